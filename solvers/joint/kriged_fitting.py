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

_STRIDE, _SIGMA_STRIDE = 1.0, 0.7  # the most that a cycle moves a log sd or nu, and a log sigma
_RESTING = 4  # cycles
_FIRST_NOISE_SHARE = 0.05  # a start with less says too little about sigma and nu to leave it
_LEAST_NOISE_SHARE = 0.01  # with less the field passes through the rows, and sigma falls no further
_RAISE, _MOST_RAISES = 1.4, 12  # of a first log sigma


def find_kriged_peak(joint: Joint, x: np.ndarray, h: np.ndarray, *, with_priors: bool) -> Peak:
    """For a mean with a kriged field. Each cycle renews the cavities, and takes a step in `h`."""
    layout, step = joint.layout, np.zeros(len(h))
    assert layout.fields is not None
    of_fields = (np.arange(layout.smoothing.size) >= len(layout.penalties))[layout.smoothing.free]
    settled = SETTLED_WITH_PRIORS if with_priors else max(SETTLED, layout.fields.tolerance)
    x, cavities = _start(joint, x, h, with_priors)
    for cycle in range(1, MOST_CYCLES):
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
        x, value, slope = climb(objective, given, x, surrogate.curvature, no_tether, settled / 10)
        may_fall = with_priors or cavities.noise_share > _LEAST_NOISE_SHARE
        x = _with_noise_reined_in(layout, before, x, may_fall=may_fall)
        if not with_priors:
            refuse_a_vanishing_sigma(joint, x)
        cavities = cavities.renewed(x, given)
        moved = np.abs(given.factor.uncolour(x - before)).max()
        if converged := bool(cycle > 3 and max(moved, slope) < settled):
            break
    return Peak(x, h, value, converged, surrogate, objective)


def _start(
    joint: Joint, x: np.ndarray, h: np.ndarray, with_priors: bool
) -> tuple[np.ndarray, Cavities]:
    """Normal errors may have left all the noise to the field. Then sigma gets some of it back."""
    slopes = joint.layout.typical_slopes
    x, cavities = _with_mean_fitted(joint, x, h, with_priors)
    for _ in range(0 if with_priors or not slopes.any() else _MOST_RAISES):
        if cavities.noise_share > _FIRST_NOISE_SHARE:
            break
        raised = x + _RAISE * slopes / (slopes @ slopes)
        x, cavities = _with_mean_fitted(joint, raised, h, with_priors)
    return x, cavities


def _with_mean_fitted(
    joint: Joint, x: np.ndarray, h: np.ndarray, with_priors: bool
) -> tuple[np.ndarray, Cavities]:
    """By a Newton step in the mean alone, as cavities are only right about a mean that fits."""
    layout, first = joint.layout, Cavities.first(joint, x)
    given = surrogate_at(first, x, h, with_priors, first.weights).given(h)
    gradient = penalised_objective(first, h, given.penalty, np.zeros(len(x)), with_priors)(x)[1]
    gradient[layout.scale_fields] = 0
    z = given.factor.whiten(gradient)
    # The factor is triangular and theta is first, so this holds the other parameters still.
    z[layout.theta.stop : layout.dense_size] = 0
    fitted = x + given.factor.colour(z)
    return fitted, first.renewed(fitted, given)


def _with_noise_reined_in(
    layout: Layout, before: np.ndarray, x: np.ndarray, *, may_fall: bool
) -> np.ndarray:
    """Where a cavity is wide, the likelihood is flat in a small sigma, and a climb overshoots.

    So it does in nu, which has no slope near its lower bound, and would stay there.
    """
    with np.errstate(all="ignore"):
        farthest = np.abs(np.log(layout.sigma(x) / layout.sigma(before))).max()
    share, reined = _SIGMA_STRIDE / np.clip(farthest, _SIGMA_STRIDE, 700), x.copy()
    reined[layout.tail] = np.maximum(x[layout.tail], before[layout.tail] - _STRIDE)
    if not may_fall and layout.log_typical(x) < layout.log_typical(before):
        share, reined[layout.tail] = 0.0, before[layout.tail]
    for place in (layout.gamma, layout.scale_fields):
        reined[place] = before[place] + share * (x - before)[place]
    return reined
