"""A row's likelihood, with a normal effect on mu's predictor integrated out."""

import numpy as np
from scipy import special

from ...families.family import Family
from ...families.likelihood import Likelihood
from ..own_effects import Conditional

_NODES, _WEIGHTS = special.roots_hermitenorm(15)
_SCORING_STEPS = 4


def integrated_log_density(
    likelihood: Likelihood[Family],
    own: Conditional,
    y: np.ndarray,
    etas: dict[str, np.ndarray],
    trials: np.ndarray | None,
    case_weights: np.ndarray | None,
) -> np.ndarray:
    """By Gauss-Hermite quadrature, around the peak of the effect's prior times the likelihood."""
    shape = etas["mu"].shape
    y, etas = np.broadcast_to(y, shape).ravel(), {name: x.ravel() for name, x in etas.items()}
    trials = None if trials is None else np.broadcast_to(trials, shape).ravel()
    counts = np.broadcast_to(1.0 if case_weights is None else case_weights, shape).ravel()
    sd = np.broadcast_to(np.sqrt(own.variance), shape).ravel()
    mean = etas["mu"] - own.gap.ravel()

    def at(z: np.ndarray) -> dict[str, np.ndarray]:
        return etas | {"mu": mean + sd * z}

    with np.errstate(all="ignore"):
        # The draw's own value is from the very density whose peak is sought.
        centre = np.where(sd > 0, own.gap.ravel() / sd, 0)
        for _ in range(_SCORING_STEPS):
            score, weight = likelihood.score_and_weight("mu", y, at(centre), trials)
            precision = np.nan_to_num(1 + counts * sd**2 * weight, nan=1.0)
            reach = 2 * precision**-0.5
            centre += np.nan_to_num((counts * sd * score - centre) / precision).clip(-reach, reach)
        total = np.full(len(y), -np.inf)
        for node, mass in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            z = centre + node * precision**-0.5
            log_density = np.where(counts > 0, counts * likelihood.log_density(y, at(z), trials), 0)
            term = np.where(np.isnan(log_density), -np.inf, log_density) + (node**2 - z**2) / 2
            total = np.logaddexp(total, term + np.log(mass))
    return (total - np.log(precision) / 2).reshape(shape)
