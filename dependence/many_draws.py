"""Solving with a spatial filter for many draws, without a factorisation for each.

The solution for a few fixed columns is smooth in rho, and is interpolated between a few
factorisations. Any other is iterated. Both check their error, and where they fail, as at the very
edge of stability, each draw gets its factorisation after all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..numerics.chebyshev import Interpolant, interpolant
from ..numerics.chunks import row_blocks
from .lag import Lag
from .solving import Solve

_TOLERANCE = 1e-10
_MOST_TERMS = 2_000  # factorisations times columns; a longer series costs more than iterating
_MOST_ENTRIES = 40_000_000  # of a series
_DRAWS_FOR_A_FACTOR = 10  # iterating so many costs about one factorisation
_DRAWS_AT_ONCE = 32
_FEWEST_DRAWS = 4  # that are worth iterating


@dataclass(frozen=True, eq=False)
class SolvedColumns:
    """The solutions for some columns, as a series in the parameters."""

    series: Interpolant
    scales: np.ndarray

    @classmethod
    def of(
        cls,
        solve: Callable[[np.ndarray, np.ndarray], np.ndarray],
        points: np.ndarray,
        columns: np.ndarray | sparse.sparray,
    ) -> "SolvedColumns | None":
        """`solve` takes a row of `points` and columns. None if no short series will do."""
        if not isinstance(columns, np.ndarray):
            return None
        most = min(_MOST_TERMS / columns.shape[1], _MOST_ENTRIES / columns.size)
        most = min(most, len(points) / _DRAWS_FOR_A_FACTOR)
        # So that the error of each column is judged against its own size.
        scales = np.abs(columns).max(axis=0) + 1e-300
        scaled = columns / scales
        series = interpolant(lambda point: solve(point, scaled), points, _TOLERANCE, most)
        return None if series.series is None else cls(series, scales)

    def factors(self, points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`left @ right.T` has each draw's solution for `columns @ weights`."""
        return self.series.factors(points, weights * self.scales)


def solve_by_draw(
    lags: Sequence[Lag],
    rho: np.ndarray,
    targets: np.ndarray,
    exact: Callable[[np.ndarray], Solve],
    periods: Sequence[np.ndarray] | None = None,
) -> np.ndarray:
    """inv(I - sum_j rho_j W_j) times each draw's row of `targets`.

    `exact` gives the solver for one rho. The rows of each of `periods` reach none of a later one.
    """
    if not lags:
        return targets
    found, left = np.empty(targets.shape), np.arange(len(rho))
    if len(rho) >= _FEWEST_DRAWS:
        left = _iterate(lags, rho, targets, periods or [np.arange(lags[0].size)], found)
    for draw in left:
        found[draw] = exact(rho[draw])(targets[draw])
    return found


def _iterate(
    lags: Sequence[Lag],
    rho: np.ndarray,
    targets: np.ndarray,
    periods: Sequence[np.ndarray],
    found: np.ndarray,
) -> np.ndarray:
    """Fills `found`, the easiest draws first. Returns those from the first failure on."""
    from .sweeps import sweep

    stacked = sparse.vstack([lag.matrix for lag in lags], format="csr")
    matrix = (stacked.indptr.astype(np.int64), stacked.indices.astype(np.int64), stacked.data)
    order, ends = np.concatenate(periods), np.cumsum([0, *map(len, periods)])
    by_size = np.argsort(np.abs(rho).sum(axis=1))
    for part in row_blocks(len(rho), _DRAWS_AT_ONCE):
        draws = by_size[part]
        given = (np.ascontiguousarray(each[draws].T) for each in (rho, targets))
        solved, is_settled = sweep(order, ends, *matrix, *given)
        if not is_settled:
            return by_size[part.start :]
        found[draws] = solved.T
    return by_size[:0]
