"""The autoregression B (A y - mean) = e, with A = I - sum_j rho_j W_j and B = I - lam M.

Its parameters travel as one vector, `spatial`: each rho_j, then lam. In a dynamic panel the last
W_j step back in time. They leave A block triangular, and so add nothing to its determinant.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..numerics.search import differences
from .adjustment import Adjustment
from .dynamics import Dynamics
from .lag import Lag
from .log_determinant import LogDeterminant
from .many_draws import solve_by_draw
from .solving import Solve, filter_solver, period_solver, solver, spatial_filter

_BY_PERIOD_FROM = 3_000  # rows of a dynamic panel


@dataclass(frozen=True, eq=False)
class Autoregression:
    size: int
    lags: tuple[Lag, ...] = ()
    lag_logdet: LogDeterminant | None = None
    error: Lag | None = None
    error_logdet: LogDeterminant | None = None
    dynamics: Dynamics | None = None
    adjustment: Adjustment | None = None
    """What fixed effects take from the Jacobian of A."""
    error_adjustment: Adjustment | None = None
    """Likewise for B. Where the effects are integrated out, that happens by itself."""

    @property
    def spatial_lags(self) -> tuple[Lag, ...]:
        """Those within a period."""
        return self.lags if self.dynamics is None else self.lags[: -self.dynamics.count]

    def without_time(self) -> "Autoregression":
        return replace(self, lags=self.spatial_lags, dynamics=None, adjustment=None)

    @property
    def error_lags(self) -> tuple[Lag, ...]:
        return () if self.error is None else (self.error,)

    @property
    def parameters(self) -> int:
        return len(self.lags) + len(self.error_lags)

    def split(self, spatial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """rho and lam, with a last axis that may be empty."""
        return spatial[..., : len(self.lags)], spatial[..., len(self.lags) :]

    def by_table(self, spatial: np.ndarray) -> list[tuple[LogDeterminant, slice]]:
        """Each log-determinant, and the place of its parameters."""
        places = (slice(len(self.spatial_lags)), slice(len(self.lags), spatial.shape[-1]))
        pairs = zip((self.lag_logdet, self.error_logdet), places, strict=True)
        return [(table, place) for table, place in pairs if table is not None]

    def log_determinant(self, spatial: np.ndarray) -> np.ndarray:
        """log|B A| for each row of `spatial`."""
        parts = (table(spatial[:, place]) for table, place in self.by_table(spatial))
        return sum(parts, np.zeros(len(spatial)))

    def log_determinant_gradient(self, spatial: np.ndarray) -> np.ndarray:
        gradient = np.zeros(spatial.shape)
        for table, place in self.by_table(spatial):
            gradient[:, place] = table.gradient(spatial[:, place])
        return gradient

    def log_jacobian(self, spatial: np.ndarray, *, of_errors: bool = False) -> np.ndarray:
        """With the `adjustment`, and if `of_errors` with the errors' too."""
        total = np.zeros(len(spatial))
        for table, place, adjustment in self._adjusted(spatial, of_errors):
            values = table(spatial[:, place])
            total += values
            if adjustment is not None:
                total += adjustment.within_periods(spatial[:, place], values, np.log)
        if self.dynamics is not None and self.adjustment is not None:
            total += self.adjustment.across_periods(self.dynamics, spatial)
        return total

    def log_jacobian_gradient(self, spatial: np.ndarray, *, of_errors: bool = False) -> np.ndarray:
        gradient = self.log_determinant_gradient(spatial)
        for _, place, adjustment in self._adjusted(spatial, of_errors):
            if adjustment is not None:
                own = gradient[:, place]
                own += adjustment.slope_within_periods(spatial[:, place], own)
        if self.dynamics is not None and self.adjustment is not None:
            gradient += differences(partial(self.adjustment.across_periods, self.dynamics), spatial)
        return gradient

    def _adjusted(
        self, spatial: np.ndarray, of_errors: bool
    ) -> list[tuple[LogDeterminant, slice, Adjustment | None]]:
        of_lam = self.error_adjustment if of_errors else None
        return [
            (table, place, self.adjustment if place.start is None else of_lam)
            for table, place in self.by_table(spatial)
        ]

    def is_stable(self, spatial: np.ndarray) -> np.ndarray:
        """Over time, for each row of `spatial`."""
        if self.dynamics is None:
            return np.ones(len(spatial), bool)
        return self.dynamics.is_stable(spatial)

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
        disturbed = mean + (self.undo_errors(spatial)(noise) if noise.any() else noise)
        return self.undo_lags(spatial)(disturbed)

    def undo_lags(self, spatial: np.ndarray, *, transposed: bool = False) -> Solve:
        """Multiplies by the inverse of A."""
        rho = self.split(spatial)[0]
        if self.dynamics is None:
            return filter_solver(self.lags, rho, transposed=transposed) if self.lags else np.asarray
        matrix, periods = spatial_filter(self.lags, rho, self.size), self.dynamics.periods
        if transposed:
            matrix, periods = matrix.T.tocsr(), periods[::-1]
        return solver(matrix) if self.size < _BY_PERIOD_FROM else period_solver(matrix, periods)

    def undo_errors(self, spatial: np.ndarray, *, transposed: bool = False) -> Solve:
        """Multiplies by the inverse of B."""
        if self.error is None:
            return np.asarray
        return filter_solver(self.error_lags, self.split(spatial)[1], transposed=transposed)

    def undo_lags_by_draw(self, spatial: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Both have a row for each draw."""
        periods = None if self.dynamics is None else self.dynamics.periods
        return solve_by_draw(self.lags, self.split(spatial)[0], targets, self.undo_lags, periods)

    def undo_errors_by_draw(self, spatial: np.ndarray, targets: np.ndarray) -> np.ndarray:
        exact = partial(filter_solver, self.error_lags)
        return solve_by_draw(self.error_lags, self.split(spatial)[1], targets, exact)

    def among(self, rows: np.ndarray) -> "Autoregression":
        """With only the links between these rows, which are in order. It serves to solve."""

        def cut(lag: Lag) -> Lag:
            return Lag(lag.matrix[rows][:, rows], None, standardized=False)

        dynamics = self.dynamics
        if dynamics is not None:
            places = np.full(self.size, -1)
            places[rows] = np.arange(len(rows))
            periods = (places[each][places[each] >= 0] for each in dynamics.periods)
            dynamics = replace(dynamics, periods=tuple(each for each in periods if len(each)))
        error = None if self.error is None else cut(self.error)
        return Autoregression(len(rows), tuple(map(cut, self.lags)), error=error, dynamics=dynamics)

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
