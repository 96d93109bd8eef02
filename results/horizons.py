"""How a lasting change in a column builds up over the periods of a dynamic panel.

After h further periods its effects are (I + B + ... + B^h) inv(A) L diag(d), where B carries y from
one period to the next. The results have the axes of `multipliers`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._messages import require_count, warn
from ..dependence.dynamics import UNSTABLE_REMEDY
from ..dependence.lag import Lag
from ..dependence.log_determinant import Tabulation
from ..dependence.process import Autoregression
from ..numerics.moments import Disc, point_weights
from ..numerics.robust import robust_sd
from ..numerics.traces import probes
from .multipliers import multipliers

type Horizon = str | int | Iterable[int]

_MOST_PERIODS = 1_000
_WILD = 4.0  # sds over robust ones
_MARGIN = 1e-4  # an estimate this near a unit root stands at the end of its range


def read_horizon(horizon: Horizon) -> str | list[int]:
    if isinstance(horizon, str):
        if horizon not in ("short", "long"):
            raise ValueError(
                f"horizon must be 'short', 'long' or a number of periods: {horizon!r}."
            )
        return horizon
    listed = []
    for each in horizon if isinstance(horizon, Iterable) else [horizon]:
        listed.append(require_count("horizon", each, 0))
        if listed[-1] > _MOST_PERIODS:  # before a long range is listed
            break
    if not listed or listed[-1] > _MOST_PERIODS:
        raise ValueError(f"horizon must be from 0 to {_MOST_PERIODS:,} periods, or 'long'.")
    return listed


def long_run(
    process: Autoregression,
    neighbours: Sequence[Lag],
    durbin: Sequence[Lag],
    spatial: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """In the end (1 - tau) y = (rho + eta) W y + ..., which is a static model."""
    dynamics = process.dynamics
    assert dynamics is not None
    growth = dynamics.fastest_growth(spatial)
    if (unstable := growth >= 1 - _MARGIN * (len(spatial) == 1)).any():
        where = f"in {unstable.mean():.0%} of the draws " if len(spatial) > 1 else ""
        raise ValueError(
            f"There are no long-run impacts: {where}the process is not stable, as some pattern of y "
            f"is multiplied by {growth.max():.4g} in each period. Pass a number of periods as "
            f"horizon=. {UNSTABLE_REMEDY}"
        )
    multiplier = 1 / (1 - growth)
    if multiplier.std() > _WILD * robust_sd(multiplier) > 0:
        warn(
            "Some draws lie so near a unit root that they rule the mean and the sd of the long-run "
            "impacts. Read the median and the quantiles, as from az.summary(..., kind='stats_median')."
        )
    rho, tau, eta = dynamics.parameters(spatial)
    static, combined = process.without_time(), (rho + eta) / (1 - tau) / dynamics.radius
    is_wide = bool(combined.min() * dynamics.radius <= -1)
    if is_wide or (not static.lags and dynamics.has_spacetime):
        table = Tabulation(neighbours, wide=is_wide).table
        static = replace(static, lags=(neighbours[0],), lag_logdet=table)
    spread = multipliers(static, durbin, combined[:, : len(static.lags)], columns)
    return spread / (1 - tau)[..., None]


def after_periods(
    process: Autoregression,
    neighbours: Sequence[Lag],
    durbin: Sequence[Lag],
    spatial: np.ndarray,
    columns: np.ndarray,
    periods: list[int],
) -> np.ndarray:
    """Along a further axis."""
    dynamics = process.dynamics
    assert dynamics is not None
    points, weights = dynamics.disc.points, _weights(neighbours, dynamics.disc, columns)
    if durbin:
        weights = np.stack([weights, weights * dynamics.radius * points], axis=1)
    else:
        weights = weights[:, None]
    growth = dynamics.growth(spatial, points)
    first = 1 / (1 - dynamics.parameters(spatial)[0] * points)
    total, found = first, {}
    for period in range(max(periods) + 1):
        if period in periods:
            found[period] = np.einsum("sp,tlcp->tslc", total, weights, optimize=True).real
        total = first + growth * total
    return np.stack([found[period] for period in periods], axis=-1)


def _weights(neighbours: Sequence[Lag], disc: Disc, columns: np.ndarray) -> np.ndarray:
    """By kind, column and point: those that give the mean diagonal and row sum of f(W) diag(d)."""
    if not neighbours:
        return np.multiply.outer([columns.mean(axis=0)] * 2, disc.points == 1)
    lag = neighbours[0]
    if (copies := lag.copies) is not None:
        lag, columns = copies.lag, columns[copies.rows].mean(axis=1)
    matrix, vectors = lag.matrix, probes([lag.matrix])
    diagonals = (np.einsum("ij,ij->i", vectors, each) for each in disc.powers(matrix, vectors))
    direct = [diagonal @ columns for diagonal in diagonals]
    total = [sums @ columns for sums in disc.powers(matrix.T.tocsr(), np.ones(lag.size))]
    moments = np.array([direct, total]).transpose(0, 2, 1) / lag.size
    return point_weights(moments)
