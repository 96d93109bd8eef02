"""A row's likelihood, with a normal effect on mu's predictor integrated out."""

import numpy as np
from scipy import special

from ...terms.conditionals import Conditional
from .rows import Etas, ExactRows

_NODES, _WEIGHTS = special.roots_hermitenorm(15)
_SCORING_STEPS = 4


def integrated_log_density(
    rows: ExactRows, own: Conditional, etas: Etas, case_weights: np.ndarray | None
) -> np.ndarray:
    """By Gauss-Hermite quadrature, around the peak of the effect's prior times the likelihood."""
    counts = np.asarray(1.0 if case_weights is None else case_weights)
    sd, mean = np.sqrt(own.variance), etas["mu"] - own.gap

    def at(z: np.ndarray) -> dict[str, np.ndarray]:
        return etas | {"mu": mean + sd * z}

    with np.errstate(all="ignore"):
        # The draw's own value is from the very density whose peak is sought.
        centre = np.where(sd > 0, own.gap / sd, 0)
        for _ in range(_SCORING_STEPS):
            score, weight = rows.score_and_weight("mu", at(centre))
            precision = np.nan_to_num(1 + counts * sd**2 * weight, nan=1.0)
            reach = 2 * precision**-0.5
            centre += np.nan_to_num((counts * sd * score - centre) / precision).clip(-reach, reach)
        total = np.full(mean.shape, -np.inf)
        for node, mass in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            z = centre + node * precision**-0.5
            log_density = np.where(counts > 0, counts * rows.log_density(at(z)), 0)
            term = np.where(np.isnan(log_density), -np.inf, log_density) + (node**2 - z**2) / 2
            total = np.logaddexp(total, term + np.log(mass))
    return total - np.log(precision) / 2
