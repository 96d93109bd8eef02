"""What fixed effects take from the Jacobian: tr(P log A), with P the projection on their dummies.

Without it the score of rho has a mean that grows with their number. In a balanced panel the result
is the likelihood of Lee and Yu, Estimation of spatial autoregressive panel data models with fixed
effects. With lags in time, A has them too, and the series of its logarithm gives the correction of
Lancaster, Orthogonal parameters and panel data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.chunks import chunks
from ..numerics.dummies import Dummies
from ..numerics.moments import Disc, lasting_part, point_weights
from ..numerics.search import differences
from ..numerics.traces import probes, random_signs
from .dynamics import Dynamics
from .lag import Lag

_MOST_STEPS = 100  # of the series in time; a longer panel has next to no bias
_EXACT_ENTRIES = 1_000_000  # rows times levels, up to which the traces are exact
_PROBES_A_SHARE = 400  # times levels over rows: the probes then move rho by under 0.05 sd
_LEAST_PROBES = 8
_NEARLY_ONE = 0.999  # where the lasting eigenvalues are put, so that they make no pole
_TANGENT = 0.1  # of growth beyond 1; an explosive process has next to no bias


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustment:
    """It is added to the log-likelihood. Values have a row for each point."""

    disc: Disc
    share: float = 0.0
    """The part of the log-determinant that the units' effects take in a balanced panel."""
    levels: int = 0
    """The number of further dummies that W maps to themselves, as it does those of periods."""
    moments: np.ndarray | None = None
    """Where there is no such closed form, the trace of P times each of the disc's powers of W."""
    series: np.ndarray | None = None
    """Row h - 1 has the weights for tr(P L^h f(W)) / h, where L steps back in time."""

    @property
    def is_exact(self) -> bool:
        return self.moments is None

    def within_periods(self, rho: Any, log_determinant: Any, log: Callable[[Any], Any]) -> Any:
        """For arrays or tensors."""
        return self._beside_share(rho, log) - self.share * log_determinant

    def _beside_share(self, rho: Any, log: Callable[[Any], Any] = np.log) -> Any:
        total = rho.sum(axis=-1) * self.disc.radius
        if self.moments is None:
            return -self.levels * log(1 - total) if self.levels else 0 * total
        centre, lasting = self.disc.centre, lasting_part(self.moments).item()
        ratio, orders = total * (1 - centre) / (1 - total * centre), np.arange(1, len(self.moments))
        terms = ratio[..., None] ** orders * (
            (self.moments[1:] - lasting * _NEARLY_ONE**orders) / orders
        )
        closed = self.moments[0] * log(1 - total * centre) + lasting * log(1 - _NEARLY_ONE * ratio)
        return terms.sum(axis=-1) - closed

    def slope_within_periods(self, rho: np.ndarray, of_log_determinant: np.ndarray) -> np.ndarray:
        if self.moments is None:
            rest = self.levels / (1 - rho.sum(axis=-1, keepdims=True)) if self.levels else 0
        else:
            rest = differences(self._beside_share, rho)
        return rest - self.share * of_log_determinant

    def across_periods(self, dynamics: Dynamics, spatial: np.ndarray) -> np.ndarray:
        """Beyond the stable region the series would outgrow any likelihood. It goes on along its
        tangent there, and then levels off."""
        if self.series is None:
            return np.zeros(len(spatial))
        fastest = np.maximum(dynamics.fastest_growth(spatial), 1)[:, None]
        growth = dynamics.growth(spatial, self.disc.points) / fastest
        power, terms = np.ones_like(growth), np.empty((len(self.series), len(spatial)))
        for step, weights in enumerate(self.series):
            power *= growth
            terms[step] = (power @ weights).real
        beyond = _TANGENT * np.tanh((fastest[:, 0] - 1) / _TANGENT)
        return terms.sum(axis=0) + beyond * (np.arange(1, len(terms) + 1) @ terms)


def panel_adjustment(
    lags: Sequence[Lag],
    dynamics: Dynamics | None,
    *,
    of_units: bool,
    of_periods: bool,
    periods: int,
) -> Adjustment | None:
    """For effects of the units, the periods or both. None unless it has a closed form."""
    copies = [lag.copies for lag in lags]
    if of_units and (not lags or None in copies):
        return None
    if of_periods and not all(np.allclose(lag.row_sums, 1, rtol=1e-12, atol=0) for lag in lags):
        return None
    disc, series = Disc() if dynamics is None else dynamics.disc, None
    if dynamics is not None and of_units and copies[0] is not None:
        matrix = copies[0].lag.matrix
        vectors = probes([matrix])
        spectrum = point_weights(
            np.array([np.vdot(vectors, x) for x in disc.powers(matrix, vectors)])
        )
        spectrum[0] -= of_periods
        steps = np.arange(1, min(periods, _MOST_STEPS + 1))
        series = np.outer(1 / steps - 1 / periods, spectrum)
    levels = of_periods * (periods - of_units)
    return Adjustment(disc=disc, share=of_units / periods, levels=levels, series=series)


def general_adjustment(
    dummies: Dummies, lag: Lag | None, dynamics: Dynamics | None, back: sparse.csr_array | None
) -> Adjustment:
    """For any groups. `back` is the lag in time, if there are `dynamics`."""
    rows, disc, steps = dummies.columns.shape[0], Disc(1.0 if lag is None else lag.radius), 0
    if dynamics is not None:
        disc, steps = dynamics.disc, min(len(dynamics.periods) - 1, _MOST_STEPS)
    # Without weights nothing depends on the eigenvalue, so any will do.
    matrix = disc.radius * sparse.eye_array(rows, format="csr") if lag is None else lag.matrix
    signs, parts = level_probes(dummies.size, rows), []
    for part in chunks(signs.shape[1], rows * (1 + steps)):
        vectors = dummies.columns @ dummies.colour(signs[:, part].copy())
        shifted = [vectors]
        while back is not None and len(shifted) <= steps:
            shifted.append(back.T @ shifted[-1])
        left = np.reshape(shifted, (1 + steps, -1))
        parts.append([left @ each.ravel() for each in disc.powers(matrix, vectors)])
    moments = np.sum(parts, axis=0).T
    series = point_weights(moments[1:]) / np.arange(1, steps + 1)[:, None] if steps else None
    return Adjustment(disc=disc, moments=moments[0], series=series)


def level_probes(levels: int, rows: int) -> np.ndarray:
    """They belong to the levels, so that the order of the rows does not matter."""
    count = max(_PROBES_A_SHARE * levels // rows, _LEAST_PROBES)
    if levels <= count or rows * levels <= _EXACT_ENTRIES:
        return np.eye(levels)
    return random_signs(np.random.default_rng(0), (levels, count)).astype(float) / np.sqrt(count)
