"""The maximum of the joint density, or of the penalised likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..._messages import listing
from ...numerics.search import find_modes
from ..autoregressive.hyperparameters import LOG_SCALE_LIMIT
from .density import Joint
from .information import likelihood_information, location_weight, prior_information
from .surrogate import Conditional, Surrogate

type Climbable = Callable[[np.ndarray], tuple[float, np.ndarray]]

_UNDAMPED_CYCLES, _MOST_CYCLES = 8, 60
_FIRST_SD, _TETHER = -1.0, 0.3
_STALLED_TAIL = -4.0  # near its lower bound nu has no slope, whether or not it belongs there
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


def _alternate(joint: Joint, x: np.ndarray, with_priors: bool, restricted: bool) -> Peak:
    layout, converged = joint.layout, False
    h = np.full(np.count_nonzero(layout.free), _FIRST_SD)
    for cycle in range(_MOST_CYCLES):
        information = likelihood_information(joint, x)
        if with_priors:
            information += prior_information(joint, x)
        else:  # nu and the logits flatten out towards their limits
            bounded = np.r_[layout.logits, layout.tail].astype(int)
            information[bounded, bounded] += 0.01
        log_typical, before = float(layout.log_typical(x)), x
        diagonal = layout.precision(h, log_typical)
        surrogate = Surrogate(layout, information, information @ x + diagonal * x, log_typical)
        if cycle and len(h):
            criterion = surrogate.posterior if with_priors else surrogate.marginal
            best = find_modes(criterion, np.full(len(h), LOG_SCALE_LIMIT), 0)[0].point
            h = best if cycle < _UNDAMPED_CYCLES else (h + best) / 2
        conditional = surrogate.given(h)
        leverages = (
            _leverages(joint, x, conditional) if restricted else np.zeros(len(layout.noise.frame))
        )
        objective = _objective(joint, h, layout.precision(h, log_typical), leverages, with_priors)
        # The leverages are those of this x, so sigma must not stray far before they are renewed.
        tether = information[layout.gamma, layout.gamma] * _TETHER * (restricted and cycle > 0)
        if layout.noise.scale is None:
            tether = 0 * tether
        x, value, slope = _climb(objective, conditional, x, layout.gamma, tether)
        if not with_priors:
            _refuse_a_vanishing_sigma(joint, x)
        moved = np.abs((x - before) @ conditional.factor).max(initial=0)
        if converged := bool(cycle and max(moved, slope) < (0.1 if with_priors else 2e-3)):
            break
    return Peak(x, h, value, converged, surrogate, objective)


def _refuse_a_vanishing_sigma(joint: Joint, x: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        sigma = joint.layout.sigma(x)
    if np.ndim(sigma) and (vanished := sigma < _VANISHED * np.median(sigma)).any():
        raise ValueError(
            "The likelihood has no maximum: the mean fits the ids "
            f"{listing(joint.layout.noise.frame.index[vanished])} exactly, and their sigma goes to "
            "zero. Merge rare levels, simplify the formula of sigma, or use sz.sample."
        )


def _objective(
    joint: Joint, h: np.ndarray, diagonal: np.ndarray, leverages: np.ndarray, with_priors: bool
) -> Climbable:
    restriction = np.zeros(joint.layout.size)
    restriction[joint.layout.gamma] = joint.layout.scale_columns.pull(leverages)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = joint.likelihood(x)
        more, slope = joint.prior(x, h) if with_priors else (-diagonal @ x**2 / 2, -diagonal * x)
        return value + more + restriction @ x, gradient + slope + restriction

    return objective


def _leverages(joint: Joint, x: np.ndarray, given: Conditional) -> np.ndarray:
    """Each row's share of the mean's degrees of freedom."""
    layout, location = joint.layout, joint.location
    columns = location.filtered(location.spatial_values(x[layout.logits]))[:, layout.theta]
    inverse = np.linalg.inv(given.factor[layout.theta, layout.theta])
    squares = ((columns @ inverse.T) ** 2).sum(axis=1)
    return squares * location_weight(layout.nu(x)) / layout.sigma(x) ** 2


def _climb(
    objective: Climbable, conditional: Conditional, x: np.ndarray, held: slice, tether: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The best point, its value, and the steepest slope left there, in standard deviations."""

    def descent(z: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = objective(point := conditional.point(z))
            away = (point - x)[held]
            value -= away @ tether @ away / 2
            gradient[held] -= tether @ away
        if not np.isfinite(value + gradient.sum()):
            return 1e30, np.zeros(len(z))
        return -value, -conditional.pull(gradient)

    options = {"ftol": 1e-15, "gtol": 1e-6, "maxiter": 60}
    found = optimize.minimize(
        descent, conditional.standard(x), jac=True, method="L-BFGS-B", options=options
    )
    return conditional.point(found.x), -float(found.fun), float(np.abs(found.jac).max())
