"""The priors of a spatial filter, with the defaults filled in."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import betaln

from ..._choices import learnt, option
from ...priors import BetaBinomial, Flat, GPrior, InverseGamma
from ...terms.candidates import Candidates
from ..given_priors import GivenPriors
from ..yardstick import WEAK

PAPER_C, PAPER_INCLUSION = 100, 0.5
# The shape and scale of c's prior. It all but rules out a c under 2, where a candidate that is in
# would look like one that is out, and the data could not tell the model's size.
_C_PRIOR = (1.0, 10.0)
# For the b of the size's prior, set by simulation; see `_size_prior`.
_ROWS_FOR_EACH, _CROWDING = 16, 1 / 3
# Beside a learnt c, sigma's prior has this shape, and a scale of this share of the outcome's sd:
# it adds a fifth of a degree of freedom, and nothing to the squares even of a very close fit.
_SIGMA_PRIOR = (0.1, 1e-5)
_WEAK_SHARE = 0.5  # of the outcome's sd: the most that the scale of sigma's weak prior may be
WIDE = 1000.0
"""A prior this many of the outcome's sds wide is flat to a millionth, and is sampled as flat."""


@dataclass(frozen=True)
class FilterPriors:
    variance: float | InverseGamma
    """c or g, or the prior of a learnt c."""
    zellner: bool
    inclusion: float | BetaBinomial
    kept: int
    """How many candidates, from the first, are in every model. Their prior is wide."""
    sigma: InverseGamma
    level_sd: float
    """The sd, over sigma, of the predictor's mean around that of the response; inf if it is flat
    or wide."""
    wide_level: bool
    wide_unit: float
    """The outcome's sd."""

    def log_model_prior(self, candidates: int) -> np.ndarray:
        """Of one model of each size, both counted without the kept candidates."""
        inside = np.arange(candidates + 1)
        outside, prior = candidates - inside, self.inclusion
        if isinstance(prior, BetaBinomial):
            a, b = prior.alpha, prior.beta
            return betaln(a + inside, b + outside) - betaln(a, b)
        return inside * np.log(prior) + outside * np.log1p(-prior)


def resolve_priors(
    given: GivenPriors,
    design: Candidates,
    outcome: np.ndarray,
    *,
    c: Any,
    inclusion: Any,
    spread: float,
    constant_sigma: bool,
    plain_noise: bool,
) -> FilterPriors:
    """`spread` is that of the outcome, without its wild values under Student errors."""
    found = {
        "beta": given.take("beta", (GPrior,)),
        "included": given.take("included", (BetaBinomial,), pymc=False),
        "Intercept": given.take("Intercept", (Flat,), paper=Flat(), pymc=False),
    }
    if constant_sigma or given.paper:
        found["sigma"] = given.take("sigma", (InverseGamma,), paper=InverseGamma(0, 0))
    chosen = {name: prior for name, prior in found.items() if prior is not None}
    if given.paper:
        c = PAPER_C if c is None else c
        inclusion = PAPER_INCLUSION if inclusion is None else inclusion
    _check_numbers(c, inclusion, chosen)
    rows = len(outcome)

    variance: float | InverseGamma
    if "beta" in chosen:
        if not plain_noise:
            raise ValueError(
                "The g-prior needs normal errors with a constant sigma. Use the default prior of beta."
            )
        variance = float(chosen["beta"].g or rows)
    elif c is None:
        variance = InverseGamma(*option("prior of c", _C_PRIOR))
    else:
        variance = float(c)
    learns_c = isinstance(variance, InverseGamma)

    kept = 0
    share = chosen.get("included", None if inclusion is None else float(inclusion))
    if share is None:
        # Selection would give a modest slope a confident zero. Without eigenvectors, though, it
        # is all that the model does.
        # Weak priors select them too, as a column that is kept has a flat prior.
        if (
            learns_c
            and design.varying
            and not given.weak
            and option("keep the formula's columns", True)
        ):
            kept = len(design.linear_names) - 1
        shapes = _size_prior(design.size - kept, rows - 1 - kept)
        share = BetaBinomial(*learnt("prior of the size", lambda: shapes))

    shape, scale = option("prior of sigma", _SIGMA_PRIOR if learns_c else (0.5, 1 / WEAK))
    sigma = InverseGamma(shape, 0.5 * (spread * scale) ** 2)
    level_sd = np.inf if "Intercept" in chosen or learns_c else WEAK
    if given.weak:
        sigma = learnt("weak prior of sigma", lambda: _weak_sigma(design, outcome, spread))
        level_sd = option("weak prior sd of the level", 1.0)
    return FilterPriors(
        variance=variance,
        zellner="beta" in chosen,
        inclusion=share,
        kept=kept,
        sigma=chosen.get("sigma", sigma),
        level_sd=level_sd,
        wide_level=learns_c and "Intercept" not in chosen and not given.weak,
        wide_unit=float(outcome.std()),
    )


def _weak_sigma(design: Candidates, outcome: np.ndarray, spread: float) -> InverseGamma:
    """It adds to the squares no more than about two rows do under least squares."""
    linear = design.rows.linear
    columns = (linear[:, 1:] - linear[:, 1:].mean(axis=0)) / linear[:, 1:].std(axis=0)
    deviations = outcome - outcome.mean()
    residuals = deviations - columns @ np.linalg.lstsq(columns, deviations)[0]
    noise = float(residuals.std()) or spread
    return InverseGamma(1.0, min(_WEAK_SHARE * spread, noise) ** 2)


def _size_prior(candidates: int, freedom: int) -> tuple[float, float]:
    """Beta(1, b) for the share of the candidates that are in.

    With few rows b is small, as a pattern that is missed would inflate sigma. With many, a larger b
    costs little, and cuts off the slow ridge towards dense models with a small c. With more
    candidates than rows it is larger still, as some of so many fit the noise.
    """
    with_many_rows = min(freedom / _ROWS_FOR_EACH, candidates / 2)
    when_crowded = _CROWDING * candidates * (candidates / freedom) ** 2
    return 1.0, max(1.0, with_many_rows, when_crowded)


def _check_numbers(c: Any, inclusion: Any, chosen: dict[str, Any]) -> None:
    if c is not None and (
        isinstance(c, bool) or not isinstance(c, Real) or not 0 < float(c) < np.inf
    ):
        raise ValueError(f"c must be a positive number, or None to learn it, not {c!r}.")
    if inclusion is not None and (not isinstance(inclusion, Real) or not 0 < float(inclusion) < 1):
        raise ValueError(
            f"inclusion must lie strictly between 0 and 1, not {inclusion!r}. None learns it."
        )
    for name, argument, changed in (
        ("beta", "c", c not in (None, PAPER_C)),
        ("included", "inclusion", inclusion not in (None, PAPER_INCLUSION)),
    ):
        if changed and name in chosen:
            raise ValueError(f"priors[{name!r}] replaces {argument}=. Give one of them.")
