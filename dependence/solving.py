"""Solving with a spatial filter, I - sum_j rho_j W_j."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import linalg

from ..numerics.elimination import factorize
from .lag import Lag, is_dense, one_period

type Solve = Callable[[np.ndarray], np.ndarray]

_ITERATE_FROM = 100_000  # units; below it a factorisation is the quicker way to solve
_RESIDUAL = 1e-11  # relative, at which the iteration has converged
_MOST_ITERATIONS = 2000  # after which it gives way to a factorisation
_NEAR = 0.2  # of the way from a shared value to its bound, which each iteration then gains
_NEAR_ERROR = 1e-7


def spatial_filter(lags: Sequence[Lag], values: np.ndarray, size: int) -> sparse.csr_array:
    matrix = sparse.eye_array(size, format="csr")
    for lag, value in zip(lags, values, strict=True):
        matrix = matrix - value * lag.matrix
    return matrix


def solver(matrix: sparse.sparray) -> Solve:
    """Solves `matrix @ x = b` for a vector or for columns b."""
    if is_dense(matrix):
        return partial(lu_solve, lu_factor(matrix.toarray()), check_finite=False)
    if matrix.shape[0] < _ITERATE_FROM:
        return factorize(matrix).solve

    def solve(target: np.ndarray) -> np.ndarray:
        if target.ndim == 2:
            return np.column_stack([solve(np.ascontiguousarray(column)) for column in target.T])
        scale = np.abs(target).max() or 1.0
        solution, failed = linalg.bicgstab(
            matrix, target / scale, rtol=_RESIDUAL, maxiter=_MOST_ITERATIONS
        )
        return factorize(matrix).solve(target) if failed else solution * scale

    return solve


def filter_solver(lags: Sequence[Lag], values: np.ndarray, *, transposed: bool = False) -> Solve:
    """The `solver` of their filter. A balanced panel needs only one period's factor."""
    own, count = one_period(lags)
    matrix = spatial_filter(own, values, own[0].size)
    solve_one = solver(matrix.T if transposed else matrix)
    if count == 1 or lags[0].copies is None:
        return solve_one
    rows = lags[0].copies.rows

    def solve(target: np.ndarray) -> np.ndarray:
        found, stacked = np.empty(target.shape), target[rows]
        found[rows] = solve_one(stacked.reshape(len(rows), -1)).reshape(stacked.shape)
        return found

    return solve


def period_solver(matrix: sparse.csr_array, periods: Sequence[np.ndarray]) -> Solve:
    """For a matrix whose rows in each of `periods` reach only that one and those before it.

    One factor of the whole would fill in across the periods.
    """
    bands = [matrix[rows] for rows in periods]
    solvers = [solver(band[:, rows]) for band, rows in zip(bands, periods, strict=True)]

    def solve(target: np.ndarray) -> np.ndarray:
        found = np.zeros(target.shape)
        for rows, band, solve_one in zip(periods, bands, solvers, strict=True):
            found[rows] = solve_one(target[rows] - band @ found)
        return found

    return solve


def solve_each(
    matrix: sparse.csr_array, radius: float, values: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """inv(I - value matrix) times a column, for each of the values and of the columns.

    Values that lie near each other share a factor, and iterate on their difference.
    """
    centre, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
    gain = half / max(1 / radius - abs(centre), 1e-300)
    if gain > _NEAR:
        found = np.empty(targets.shape)
        for side in (values <= centre, values > centre):
            found[:, side] = solve_each(matrix, radius, values[side], targets[:, side])
        return found
    solve = solver(sparse.eye_array(matrix.shape[0], format="csr") - centre * matrix)
    found = solve(targets)
    for _ in range(int(np.log(_NEAR_ERROR) / np.log(max(gain, 1e-300)))):
        found = solve(targets + (matrix @ found) * (values - centre))
    return found
