"""Small products of vectors and sparse matrices, and sums over groups of rows."""

import numpy as np
from scipy import sparse

from .compiling import inlined, kernel


@inlined
def add_multiple(total: np.ndarray, factor: float, vector: np.ndarray) -> None:
    """`vector` may be the longer."""
    for i in range(len(total)):
        total[i] += factor * vector[i]


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """`second` may be the longer."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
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
