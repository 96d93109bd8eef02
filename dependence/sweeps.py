"""Gauss-Seidel sweeps that solve x = b + sum_j rho_j W_j x for many draws side by side."""

import numpy as np

from ..numerics.compiling import kernel

_SETTLED = 1e-13  # the change in a sweep, relative to the solution's size
_MOST_SWEEPS = 600  # enough for a rho of 0.97, and about the cost of a factorisation


@kernel
def sweep(
    order: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    rho: np.ndarray,
    targets: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """The solutions by row and draw, and whether they have all settled.

    Row i of W_j is row `j * rows + i` of the sparse matrix (`starts`, `columns`, `weights`). The rows
    `order[ends[k]:ends[k + 1]]` are a period, and reach none that come after it.
    """
    rows, draws = targets.shape
    found = targets.copy()
    new, change, size = np.empty(draws), np.empty(draws), np.empty(draws)
    for period in range(len(ends) - 1):
        is_settled = False
        for _ in range(_MOST_SWEEPS):
            for i in range(draws):
                change[i] = size[i] = 0.0
            for row in order[ends[period] : ends[period + 1]]:
                for i in range(draws):
                    new[i] = targets[row, i]
                for j in range(len(rho)):
                    for entry in range(starts[j * rows + row], starts[j * rows + row + 1]):
                        column, weight = np.uint64(columns[entry]), weights[entry]
                        for i in range(draws):
                            new[i] += weight * rho[j, i] * found[column, i]
                for i in range(draws):
                    change[i] += abs(new[i] - found[row, i])
                    size[i] += abs(new[i])
                    found[row, i] = new[i]
            is_settled = True
            for i in range(draws):
                is_settled &= change[i] <= _SETTLED * size[i] < np.inf
            if is_settled:
                break
        if not is_settled:
            return found, False
    return found, True
