"""What fixed effects take from the Jacobian: tr(P log A), with P the projection on their dummies.

Without it the score of rho has a mean that grows with their number. In a balanced panel the result
is the likelihood of Lee and Yu, Estimation of spatial autoregressive panel data models with fixed
effects. With lags in time, A has them too, and the series of its logarithm gives the correction of
Lancaster, Orthogonal parameters and panel data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.chunks import chunks
from ..numerics.dummies import Dummies
from ..numerics.moments import POINTS, point_weights, powers
from ..numerics.traces import probes, random_signs
from .dynamics import Dynamics
from .lag import Lag

_MOST_STEPS = 100  # of the series in time; a longer panel has next to no bias
_EXACT_ENTRIES = 1_000_000  # rows times levels, up to which the traces are exact
_PROBES_A_SHARE = 400  # times levels over rows: the probes then move rho by under 0.05 sd
_LEAST_PROBES = 8
_TANGENT = 0.1  # of growth beyond 1; an explosive process has next to no bias


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustment:
    """It is added to the log-likelihood. Values have a row for each point."""

    share: float = 0.0
    """The part of the log-determinant that the units' effects take in a balanced panel."""
    weights: np.ndarray
    """The rest: row h, times a function f at the `POINTS`, gives tr(P L^h f(W)), where L steps back
    in time."""
    radius: float = 1.0

    @cached_property
    def is_exact(self) -> bool:
        """Whether it is all in closed form, as W maps the dummies onto each other."""
        return not self.weights[0, :-1].any()

    @property
    def levels(self) -> float:
        """The number of dummies, beside the `share`, that W maps to themselves."""
        return float(self.weights[0, -1])

    def within_periods(self, rho: Any, log_determinant: Any, log: Callable[[Any], Any]) -> Any:
        """For arrays or tensors."""
        used = self.weights[0] != 0
        rest = log(1 - rho.sum(axis=-1)[..., None] * self.radius * POINTS[used])
        return -self.share * log_determinant - (rest * self.weights[0, used]).sum(axis=-1)

    def slope_within_periods(self, rho: np.ndarray, of_log_determinant: np.ndarray) -> np.ndarray:
        points = self.radius * POINTS
        rest = (points / (1 - rho.sum(axis=-1)[..., None] * points)) @ self.weights[0]
        return rest[..., None] - self.share * of_log_determinant

    @property
    def series(self) -> np.ndarray:
        """Across periods it is the sum of these times the growth at each point, to the power h."""
        return self.weights[1:] / np.arange(1, len(self.weights))[:, None]

    def across_periods(self, dynamics: Dynamics, spatial: np.ndarray) -> np.ndarray:
        """Beyond the stable region the series would outgrow any likelihood. It goes on along its
        tangent there, and then levels off."""
        fastest = np.maximum(dynamics.fastest_growth(spatial), 1)
        growth = dynamics.growth(spatial, POINTS) / fastest[:, None]
        beyond = _TANGENT * np.tanh((fastest[:, None] - 1) / _TANGENT)
        total = np.zeros_like(growth)
        for power, weights in reversed(list(enumerate(self.series, 1))):
            total = (total + weights * (1 + power * beyond)) * growth
        return total.sum(axis=1)


def panel_adjustment(
    lags: Sequence[Lag], *, of_units: bool, of_periods: bool, periods: int, dynamic: bool
) -> Adjustment | None:
    """For effects of the units, the periods or both. None unless it has a closed form."""
    copies = [lag.copies for lag in lags]
    if of_units and (not lags or None in copies):
        return None
    if of_periods and not all(np.allclose(lag.row_sums, 1, rtol=1e-12, atol=0) for lag in lags):
        return None
    steps = min(periods - 1, _MOST_STEPS) if dynamic and of_units else 0
    weights = np.zeros((1 + steps, len(POINTS)))
    radius = lags[0].radius if lags else 1.0
    if steps and copies[0] is not None:
        matrix = copies[0].lag.matrix / radius
        vectors = probes([matrix])
        spectrum = point_weights(np.array([np.vdot(vectors, x) for x in powers(matrix, vectors)]))
        spectrum[-1] -= of_periods
        weights[1:] = np.outer(1 - np.arange(1, steps + 1) / periods, spectrum)
    weights[0, -1] = of_periods * (periods - of_units)
    return Adjustment(share=of_units / periods, weights=weights, radius=radius)


def general_adjustment(
    dummies: Dummies, lag: Lag | None, back: sparse.csr_array | None, periods: int
) -> Adjustment:
    """For any groups. `back` is the lag in time, if there is one."""
    rows, radius = dummies.columns.shape[0], 1.0 if lag is None else lag.radius
    steps = 0 if back is None else min(periods - 1, _MOST_STEPS)
    weights = np.zeros((1 + steps, len(POINTS)))
    signs = _probes(dummies.size, rows)
    for part in chunks(signs.shape[1], rows * (1 + steps)):
        vectors = dummies.columns @ dummies.colour(signs[:, part].copy())
        shifted = [vectors]
        while back is not None and len(shifted) <= steps:
            shifted.append(back.T @ shifted[-1])
        left = np.reshape(shifted, (1 + steps, -1))
        if lag is None:  # nothing then depends on the eigenvalue
            weights[1:, -1] += left[1:] @ vectors.ravel()
        else:
            moments = [left @ each.ravel() for each in powers(lag.matrix / radius, vectors)]
            weights += point_weights(np.transpose(moments))
    return Adjustment(weights=weights, radius=radius)


def _probes(levels: int, rows: int) -> np.ndarray:
    """They belong to the levels, so that the order of the rows does not matter."""
    count = max(_PROBES_A_SHARE * levels // rows, _LEAST_PROBES)
    if levels <= count or rows * levels <= _EXACT_ENTRIES:
        return np.eye(levels)
    return random_signs(np.random.default_rng(0), (levels, count)).astype(float) / np.sqrt(count)
