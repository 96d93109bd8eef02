"""The maximum of the joint density, or of the penalised likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize

from ..._messages import listing
from ...numerics.search import Objective
from ...numerics.traces import random_signs
from ..penalty import Penalty
from .density import Joint
from .information import Weights, likelihood_information, location_weight, prior_information
from .layout import Layout
from .surrogate import Conditional, Curvature, Surrogate

type Climbable = Callable[[np.ndarray], tuple[float, np.ndarray]]

_UNDAMPED_CYCLES, MOST_CYCLES = 8, 60
_BENT_CYCLES = 25  # the sd of a monotone curve that is flat wanders for good, and is then held
SETTLED, SETTLED_WITH_PRIORS = 2e-3, 0.1  # standard deviations that a cycle may still move x
_FIRST_SD, _TETHER = -1.0, 0.3
_STALLED_TAIL = -4.0  # near its lower bound nu has no slope, whether or not it belongs there
_PROBES = 32  # for leverages beside sparse fields; their sum errs by a quarter of its root
_VANISHED = 1e-5  # of the median sigma


@dataclass(frozen=True, eq=False)
class Peak:
    x: np.ndarray
    h: np.ndarray
    value: float
    converged: bool
    surrogate: Surrogate
    objective: Climbable
    """What was maximised, given `h`."""


def find_peak(joint: Joint, x: np.ndarray, *, with_priors: bool, restricted: bool = True) -> Peak:
    """Alternate between climbing in `x` and choosing the sds on the normal surrogate there.

    If `restricted`, each row's sigma gets back the degrees of freedom that the mean
    uses there, as in REML. Otherwise sigma would vanish at rows that a flexible mean interpolates.
    """
    peak, tail = _alternate(joint, x, with_priors, restricted), joint.layout.tail
    if (peak.x[tail] < _STALLED_TAIL).any():
        again = peak.x.copy()
        again[tail] = 0
        peak = max(peak, _alternate(joint, again, with_priors, restricted), key=lambda p: p.value)
    return peak


def surrogate_at(
    joint: Joint, x: np.ndarray, h: np.ndarray, with_priors: bool, weights: Weights | None = None
) -> Surrogate:
    """With its peak at `x`; or with `weights`, with the likelihood's own slope there."""
    layout, curvature = joint.layout, likelihood_information(joint, x, weights)
    if with_priors:
        curvature.dense[:] += prior_information(joint, x)
    else:  # nu and the logits flatten out towards their limits
        bounded = np.r_[layout.logits, layout.tail].astype(int)
        curvature.dense[bounded, bounded] += 0.01
        curvature.dense[:] += np.diag(layout.anchors[: layout.dense_size])
    log_typical = float(layout.log_typical(x))
    penalty = layout.penalty(h, log_typical)
    shift = curvature.times(x) + penalty.times(x)
    if weights is not None:
        shift += penalised_objective(joint, h, penalty, np.zeros(len(x)), with_priors)(x)[1]
    return Surrogate(layout, curvature, shift, log_typical)


def best_hyperparameters(
    surrogate: Surrogate, h: np.ndarray, cycle: int, with_priors: bool, hold: bool = False
) -> np.ndarray:
    layout = surrogate.layout
    addition: Objective = partial(_anchor, layout)
    if with_priors:
        addition = partial(layout.log_hyperprior, log_typical=surrogate.log_typical)
    best = surrogate.best(addition, h, hold=hold)
    return np.where(layout.anchored_h, h, best) if cycle >= _BENT_CYCLES else best


def lowest_hyperparameters(layout: Layout, with_priors: bool) -> np.ndarray | float:
    smoothing = layout.smoothing
    return -np.inf if with_priors else (smoothing.lowest - smoothing.centres)[smoothing.free]


def _alternate(joint: Joint, x: np.ndarray, with_priors: bool, restricted: bool) -> Peak:
    layout, converged = joint.layout, False
    h, settled = (
        np.full(layout.h_size, _FIRST_SD),
        SETTLED_WITH_PRIORS if with_priors else SETTLED,
    )
    for cycle in range(MOST_CYCLES):
        before, surrogate = x, surrogate_at(joint, x, h, with_priors)
        if cycle and len(h):
            best = best_hyperparameters(surrogate, h, cycle, with_priors)
            damped = best if cycle < _UNDAMPED_CYCLES else (h + best) / 2
            h = np.maximum(damped, lowest_hyperparameters(layout, with_priors))
        conditional, restriction = surrogate.given(h), np.zeros(layout.size)
        if restricted:
            layout.pull_scale(_leverages(joint, x, conditional), x, restriction)
        objective = penalised_objective(joint, h, conditional.penalty, restriction, with_priors)
        # The leverages are those of this x, so sigma must not stray far before they are renewed.
        tethered = np.zeros(layout.size)
        if restricted and cycle > 0 and layout.scale.varies:
            tethered[layout.gamma] = tethered[layout.scale_fields] = np.sqrt(_TETHER)
        x, value, slope = climb(objective, conditional, x, surrogate.curvature, tethered)
        if not with_priors:
            refuse_a_vanishing_sigma(joint, x)
        moved = np.abs(conditional.factor.uncolour(x - before)).max(initial=0)
        if converged := bool(cycle and max(moved, slope) < settled):
            break
    return Peak(x, h, value, converged, surrogate, objective)


def _anchor(layout: Layout, h: np.ndarray) -> np.ndarray:
    """A monotone curve that is flat says nothing of its sd, so a standard normal holds its log."""
    return -(h[:, layout.anchored_h] ** 2).sum(axis=1) / 2


def refuse_a_vanishing_sigma(joint: Joint, x: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        sigma = joint.layout.sigma(x)
    if np.ndim(sigma) and (vanished := sigma < _VANISHED * np.median(sigma)).any():
        raise ValueError(
            "The likelihood has no maximum: the mean fits the ids "
            f"{listing(joint.layout.scale.ids[vanished])} exactly, and their sigma goes to "
            "zero. Merge rare levels, simplify the formula of sigma, or use sz.sample."
        )


def penalised_objective(
    joint: Joint, h: np.ndarray, penalty: Penalty, restriction: np.ndarray, with_priors: bool
) -> Climbable:
    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = joint.likelihood(x)
        if with_priors:
            more, slope = joint.prior(x, h)
        else:
            slope = -penalty.times(x) - joint.layout.anchors * x
            more = slope @ x / 2
        of_lam, by_lam = joint.restriction(x)
        return value + more + of_lam + restriction @ x, gradient + slope + by_lam + restriction

    return objective


def _leverages(joint: Joint, x: np.ndarray, given: Conditional) -> np.ndarray:
    """Each row's share of the mean's degrees of freedom."""
    layout, location, factor = joint.layout, joint.location, given.factor
    spatial = location.spatial_values(x[layout.logits])
    # The factor is triangular and theta is first, so these hold the other parameters still.
    moves = given.dense_directions()[layout.theta].T
    columns = location.columns.chain(location.filtered(spatial)[:, layout.theta], x[layout.theta])
    effects = columns @ moves[layout.theta]
    if location.fields and factor.sparse is not None:
        groups = location.filtered_groups(spatial)
        signs = random_signs(np.random.default_rng(0), (_PROBES, factor.sparse.layout.size))
        probes = np.column_stack([factor.sparse.colour(z / np.sqrt(_PROBES)) for z in signs])
        followed = effects + groups @ moves[layout.mean_fields]
        effects = np.hstack([followed, groups @ probes[: groups.shape[1]]])
    return (effects**2).sum(axis=1) * location_weight(layout.nu(x)) / layout.sigma(x) ** 2


def climb(
    objective: Climbable,
    conditional: Conditional,
    x: np.ndarray,
    curvature: Curvature,
    tethered: np.ndarray,
    flat: float = 1e-6,
) -> tuple[np.ndarray, float, float]:
    """The best point, its value, and the steepest slope left there, in standard deviations.

    A move is penalised by the `curvature`, after each element is multiplied by `tethered`.
    """

    def descent(z: np.ndarray) -> tuple[float, np.ndarray]:
        point = conditional.point(z)
        with np.errstate(all="ignore"):
            value, gradient = objective(point)
            if tethered.any():
                pull = tethered * curvature.times(tethered * (point - x))
                value -= (point - x) @ pull / 2
                gradient -= pull
        if not np.isfinite(value + gradient.sum()):
            return 1e30, np.zeros(len(z))
        return -value, -conditional.factor.whiten(gradient)

    options = {"ftol": 1e-15, "gtol": flat, "maxiter": 60}
    found = optimize.minimize(
        descent, conditional.standard(x), jac=True, method="L-BFGS-B", options=options
    )
    return conditional.point(found.x), -float(found.fun), float(np.abs(found.jac).max())
