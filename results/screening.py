"""The z-scores of new rows: the normal quantiles of their predictive cdf."""

import numpy as np
import pandas as pd
from scipy import special

from ..families.bounded import Bounded, Truncated, log_probability
from ..families.catalogue import find_family
from ..families.family import Family
from ..specs.predictive import Request
from ..specs.spec import Spec
from ..terms.limits import Seen
from .fits import Posterior
from .predictive import Mixture, mixtures, predictive_of

_LEAST = np.log(np.finfo(float).tiny)  # stands in where a family's cdf has run out of digits


def z_scores(
    spec: Spec, posterior: Posterior, request: Request, rng: np.random.Generator
) -> pd.Series:
    """`rng` places each row within its point mass, or between its bounds."""
    predictive = predictive_of(spec, posterior, request)
    frame = predictive.table.frame
    seen, values = spec.response.observe(frame), np.empty(len(frame))
    shares = rng.random(len(frame))
    for rows, mixture in mixtures(predictive, posterior.size):
        own, trials = seen[rows], mixture.parameters.get("trials")
        exact, ids = own.exact, frame.index[rows]
        trials = None if trials is None else trials[0][exact]
        mixture.family.check_support(own.low[exact], trials, spec.response.text, ids[exact])
        below, within, above = _log_thirds(mixture, own)
        values[rows] = _normal_quantiles(below, within, above, shares[rows])
    values[seen.missing | request.blanks(predictive)] = np.nan
    return pd.Series(values, frame.index, name="residual")


def _normal_quantiles(
    below: np.ndarray, within: np.ndarray, above: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """From the smaller tail, since a cdf near 1 has lost its digits."""
    lower = np.logaddexp(below, within + np.log(shares))
    upper = np.logaddexp(above, within + np.log1p(-shares))
    tail = np.minimum(lower, upper)
    return np.where(lower < upper, 1, -1) * special.ndtri_exp(
        np.where(tail > -np.inf, tail, _LEAST)
    )


def _log_thirds(mixture: Mixture, seen: Seen) -> list[np.ndarray]:
    """The log probabilities below what was seen, of it, and above it."""
    law, parameters = mixture.family, dict(mixture.parameters)
    family = law.base if isinstance(law, Bounded) else law
    lower, upper = parameters.pop("lower", None), parameters.pop("upper", None)
    first, last = np.full(len(seen.low), -np.inf), np.full(len(seen.low), np.inf)
    whole: np.ndarray | float = 0.0
    if isinstance(law, Truncated) and lower is not None and upper is not None:
        first, last = lower[0], upper[0]
        whole = _log_between(family, first, last, parameters)

    support = family.support
    if support.discrete:
        before, after = np.ceil(seen.low) - 1, np.floor(seen.high) + 1
    else:
        before = np.where(support.has_mass(seen.low), np.nextafter(seen.low, -np.inf), seen.low)
        after = np.where(support.has_mass(seen.high), np.nextafter(seen.high, np.inf), seen.high)
    below = _log_between(family, first, before, parameters)
    above = _log_between(family, after, last, parameters)
    within = np.full(below.shape, -np.inf)
    if (at_mass := seen.exact & support.has_mass(seen.low)).any():
        within[:, at_mass] = family.log_pdf(seen.low[at_mass], **_at(parameters, at_mass))
    if (bounded := ~seen.exact).any():
        ends = seen[bounded]
        within[:, bounded] = _log_between(family, ends.low, ends.high, _at(parameters, bounded))
    logs = (special.logsumexp(each - whole, axis=0) for each in (below, within, above))
    return [each - np.log(mixture.draws) for each in logs]


def _at(parameters: dict[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[:, rows] for name, values in parameters.items()}


@np.errstate(divide="ignore", invalid="ignore")
def _log_between(
    family: Family, low: np.ndarray, high: np.ndarray, parameters: dict[str, np.ndarray]
) -> np.ndarray:
    """By draw and row. The usual families of prices have short cuts to their far tails."""
    is_empty = (low > high) | (high == -np.inf) | (low == np.inf)
    if family.name == "LOGNO":
        family, (low, high) = find_family("NO"), np.log(np.maximum([low, high], 0))
    elif family.name == "TF" and (high == np.inf).all():  # it is symmetric
        low, high, parameters = -high, -low, parameters | {"mu": -parameters["mu"]}
    return np.where(is_empty, -np.inf, log_probability(family, low, high, parameters))
