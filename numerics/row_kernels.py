"""Products with a cubic spline's basis, or with groups of rows, fused with a factor for each row."""

import numpy as np
from scipy import sparse

from .compiling import kernel


@kernel
def add_rows(
    base: np.ndarray | None,
    first: np.ndarray,
    entries: np.ndarray,
    coefficients: np.ndarray,
    factors: np.ndarray | None,
) -> np.ndarray:
    """base + factors * (B @ coefficients), for a B with four entries a row from column `first`."""
    total = np.empty(len(first))
    for i in range(len(first)):
        j, b = first[i], entries[i]
        value = b[0] * coefficients[j] + b[1] * coefficients[j + 1]
        value += b[2] * coefficients[j + 2] + b[3] * coefficients[j + 3]
        value *= 1.0 if factors is None else factors[i]
        total[i] = value if base is None else base[i] + value
    return total


@kernel
def pull_rows(
    vector: np.ndarray,
    first: np.ndarray,
    entries: np.ndarray,
    size: int,
    factors: np.ndarray | None,
) -> np.ndarray:
    """B' (factors * vector)."""
    # Sums by first column never overlap in part, which would stall the processor.
    sums, total = np.zeros((size, 4)), np.zeros(size + 3)
    for i in range(len(vector)):
        j, value = first[i], vector[i] if factors is None else vector[i] * factors[i]
        for k in range(4):
            sums[j, k] += entries[i, k] * value
    for j in range(size):
        for k in range(4):
            total[j + k] += sums[j, k]
    return total[:size]


@kernel
def add_groups(
    base: np.ndarray, groups: np.ndarray, values: np.ndarray, factors: np.ndarray | None
) -> np.ndarray:
    """base + factors * values[groups]."""
    total = np.empty(len(base))
    for i in range(len(base)):
        value = values[np.uint64(groups[i])]
        total[i] = base[i] + (value if factors is None else factors[i] * value)
    return total


@kernel
def pull_groups(
    vector: np.ndarray, groups: np.ndarray, size: int, factors: np.ndarray | None
) -> np.ndarray:
    """Each group's sum of factors * vector."""
    total = np.zeros(size)
    for i in range(len(vector)):
        total[np.uint64(groups[i])] += vector[i] if factors is None else factors[i] * vector[i]
    return total


@kernel
def sparse_times(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    """A matrix in compressed rows times a vector. For small ones SciPy's checks take longer."""
    total = np.zeros(len(starts) - 1)
    for i in range(len(total)):
        value = 0.0
        for p in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            value += entries[p] * vector[np.uint64(columns[p])]
        total[i] = value
    return total


def times(matrix: sparse.csr_array, vector: np.ndarray) -> np.ndarray:
    return sparse_times(matrix.indptr, matrix.indices, matrix.data, vector)
