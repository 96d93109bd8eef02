"""The autoregression B (A y - mean) = e, with A = I - sum_j rho_j W_j and B = I - lam M.

Its parameters travel as one vector, `spatial`: each rho_j, then lam.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..numerics.elimination import factorize
from .lag import Lag
from .log_determinant import LogDeterminant

_ITERATE_FROM = 100_000  # units; below it a factorisation is the quicker way to solve
_RESIDUAL = 1e-11  # relative, at which the iteration has converged
_MOST_ITERATIONS = 2000  # after which it gives way to a factorisation


def spatial_filter(lags: Sequence[Lag], values: np.ndarray, size: int) -> sparse.csr_array:
    matrix = sparse.eye_array(size, format="csr")
    for lag, value in zip(lags, values, strict=True):
        matrix = matrix - value * lag.matrix
    return matrix


def solver(matrix: sparse.sparray) -> Callable[[np.ndarray], np.ndarray]:
    """Solves `matrix @ x = b` for a vector or for columns b."""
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


@dataclass(frozen=True, eq=False)
class Autoregression:
    size: int
    lags: tuple[Lag, ...] = ()
    lag_logdet: LogDeterminant | None = None
    error: Lag | None = None
    error_logdet: LogDeterminant | None = None

    @property
    def error_lags(self) -> tuple[Lag, ...]:
        return () if self.error is None else (self.error,)

    @property
    def parameters(self) -> int:
        return len(self.lags) + len(self.error_lags)

    def split(self, spatial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """rho and lam, with a last axis that may be empty."""
        return spatial[..., : len(self.lags)], spatial[..., len(self.lags) :]

    def log_determinant(self, spatial: np.ndarray) -> np.ndarray:
        """log|B A| for each row of `spatial`."""
        total = np.zeros(len(spatial))
        for table, values in zip(
            (self.lag_logdet, self.error_logdet), self.split(spatial), strict=True
        ):
            if table is not None:
                total += table(values)
        return total

    def log_determinant_gradient(self, spatial: np.ndarray) -> np.ndarray:
        tables = zip((self.lag_logdet, self.error_logdet), self.split(spatial), strict=True)
        return np.hstack([table.gradient(values) for table, values in tables if table is not None])

    def filters(self, spatial: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A and B."""
        rho, lam = self.split(spatial)
        return (
            spatial_filter(self.lags, rho, self.size),
            spatial_filter(self.error_lags, lam, self.size),
        )

    def innovations(self, spatial: np.ndarray, y: np.ndarray, mean: np.ndarray) -> np.ndarray:
        rho, lam = self.split(spatial)
        residual = y - mean
        for lag, value in zip(self.lags, rho, strict=True):
            residual = residual - value * (lag.matrix @ y)
        return residual if self.error is None else residual - lam * (self.error.matrix @ residual)

    def response(self, spatial: np.ndarray, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The y that has `noise` as its innovations."""
        lag_filter, error_filter = self.filters(spatial)
        disturbed = mean + (solver(error_filter)(noise) if self.error and noise.any() else noise)
        return solver(lag_filter)(disturbed) if self.lags else disturbed

    @cached_property
    def transposed_parts(self) -> list[sparse.csr_array]:
        """The F_m', where B A = sum_m c_m F_m."""
        identity = sparse.eye_array(self.size, format="csr")
        parts = [identity, *(lag.matrix for lag in self.lags)]
        parts += [error.matrix @ part for error in self.error_lags for part in parts]
        return [part.T.tocsr() for part in parts]

    def shares(self, spatial: np.ndarray) -> np.ndarray:
        """The c_m for each row of `spatial`."""
        rho, lam = self.split(spatial)
        shares = np.column_stack([np.ones(len(spatial)), -rho])
        return np.hstack([shares, -lam * shares]) if self.error else shares
