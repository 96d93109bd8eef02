"""The fit of a mean with a kriged field, which alternates with its cavities."""

import numpy as np

from .cavities import Cavities
from .density import Joint
from .fitting import (
    MOST_CYCLES,
    SETTLED,
    SETTLED_WITH_PRIORS,
    Peak,
    best_hyperparameters,
    climb,
    lowest_hyperparameters,
    penalised_objective,
    refuse_a_vanishing_sigma,
    surrogate_at,
)
from .layout import Layout

_STRIDE, _SIGMA_STRIDE = 1.0, 0.7  # the most that a cycle moves a log sd, and a log sigma
_RESTING = 4  # cycles


def find_kriged_peak(joint: Joint, x: np.ndarray, h: np.ndarray, *, with_priors: bool) -> Peak:
    """For a mean with a kriged field. Each cycle renews the cavities, and takes a step in `h`."""
    layout, cavities, step = joint.layout, Cavities.first(joint, x), np.zeros(len(h))
    assert layout.fields is not None
    of_fields = (np.arange(layout.smoothing.size) >= len(layout.penalties))[layout.smoothing.free]
    settled = SETTLED_WITH_PRIORS if with_priors else max(SETTLED, layout.fields.tolerance)
    for cycle in range(MOST_CYCLES):
        before, surrogate = x, surrogate_at(cavities, x, h, with_priors, cavities.weights)
        if cycle > 2 and len(h):
            # Once the fields' hyperparameters rest, most cycles spare their factorisations.
            is_resting = cycle > 3 and not step[of_fields].any()
            best = best_hyperparameters(
                surrogate, h, cycle, with_priors, hold=is_resting and bool(cycle % _RESTING)
            )
            turns_back = (best - h) * step < 0
            step = np.where(turns_back, (best - h) / 2, best - h).clip(-_STRIDE, _STRIDE)
            h = np.maximum(h + step, lowest_hyperparameters(layout, with_priors))
        given, no_tether = surrogate.given(h), np.zeros(layout.size)
        objective = penalised_objective(
            cavities, h, given.penalty, np.zeros(layout.size), with_priors
        )
        if cycle:
            x, value, slope = climb(
                objective, given, x, surrogate.curvature, no_tether, settled / 10
            )
            x = _with_sigma_reined_in(layout, before, x)
        if not with_priors:
            refuse_a_vanishing_sigma(joint, x)
        cavities = cavities.renewed(x, given)
        moved = np.abs(given.factor.uncolour(x - before)).max()
        if converged := bool(cycle > 3 and max(moved, slope) < settled):
            break
    return Peak(x, h, value, converged, surrogate, objective)


def _with_sigma_reined_in(layout: Layout, before: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Where a cavity is wide, the likelihood is flat in a small sigma, and a climb overshoots."""
    with np.errstate(all="ignore"):
        farthest = np.abs(np.log(layout.sigma(x) / layout.sigma(before))).max()
    share, reined = _SIGMA_STRIDE / np.clip(farthest, _SIGMA_STRIDE, 700), x.copy()
    for place in (layout.gamma, layout.scale_fields):
        reined[place] = before[place] + share * (x - before)[place]
    return reined
