"""The priors of a selection model, and the posterior over models that they give."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg
from scipy.special import betaln, gammaln

from ..._choices import learnt, option
from ..._messages import listing
from ...priors import BetaBinomial, Flat, GPrior, InverseGamma
from ...priors.checks import choose
from ..autoregressive.design import WEAK
from ..noise.model import Noise
from .design import Design
from .kept import Kept
from .slab import typical_c
from .target import Target

PAPER_C, PAPER_INCLUSION = 100, 0.5
# The shape and scale of c's prior. It all but rules out a c under 2, where a candidate that is in
# would look like one that is out, and the data could not tell the model's size.
_C_PRIOR = (1.0, 10.0)
# For the b of the size's prior, set by simulation; see `_size_prior`.
_ROWS_FOR_EACH, _CROWDING = 16, 1 / 3
# Beside a learnt c, sigma's prior has this shape, and a scale of this share of the outcome's sd:
# it adds a fifth of a degree of freedom, and nothing to the squares even of a very close fit.
_SIGMA_PRIOR = (0.1, 1e-5)
WIDE = 1000.0
"""A prior this many of the outcome's sds wide is flat to a millionth, and is sampled as flat."""
_LEAST_EIGENVALUE = 1e-9
_LEAST_KEPT_EIGENVALUE = 1e-12  # no flip pivots on these columns, so they may be closer
_KINDS: dict[str, tuple[type, ...]] = {
    "beta": (GPrior,),
    "included": (BetaBinomial,),
    "Intercept": (Flat,),
}


@dataclass(frozen=True)
class Priors:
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

    @property
    def first_c(self) -> float:
        """Where chains start, and stay unless c is learnt."""
        prior = self.variance
        return typical_c(prior) if isinstance(prior, InverseGamma) else prior


def resolve_priors(
    given: Any, c: Any, inclusion: Any, noise: Noise, design: Design, outcome: np.ndarray
) -> Priors:
    if isinstance(given, str) and given == "paper":
        chosen: dict[str, Any] = {"sigma": InverseGamma(0, 0), "Intercept": Flat()}
        c = PAPER_C if c is None else c
        inclusion = PAPER_INCLUSION if inclusion is None else inclusion
    else:
        chosen = choose(given, _KINDS | noise.prior_kinds((InverseGamma,)))
    _check_numbers(c, inclusion, chosen)
    rows = len(outcome)

    variance: float | InverseGamma
    if "beta" in chosen:
        noise.require_plain("The g-prior", "Use the default prior of beta.")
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
        if learns_c and design.varying and option("keep the formula's columns", True):
            kept = len(design.linear_names) - 1
        shapes = _size_prior(design.size - kept, rows - 1 - kept)
        share = BetaBinomial(*learnt("prior of the size", lambda: shapes))

    shape, scale = option("prior of sigma", _SIGMA_PRIOR if learns_c else (0.5, 1 / WEAK))
    return Priors(
        variance=variance,
        zellner="beta" in chosen,
        inclusion=share,
        kept=kept,
        sigma=chosen.get("sigma", InverseGamma(shape, 0.5 * (noise.start * scale) ** 2)),
        level_sd=np.inf if "Intercept" in chosen or learns_c else WEAK,
        wide_level=learns_c and "Intercept" not in chosen,
        wide_unit=float(outcome.std()),
    )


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


def keep_columns(products: np.ndarray, count: int, names: list[str]) -> Kept:
    if count and (involved := _collinear(products[:count, :count], names, _LEAST_KEPT_EIGENVALUE)):
        raise ValueError(
            f"The columns {listing(involved)} are all but collinear. Remove one, or centre the "
            "covariates before taking their powers or products."
        )
    return Kept.of(products, count)


def build_target(priors: Priors, products: np.ndarray, rows: int, names: list[str]) -> Target:
    """log p(y | model) + log p(model). An improper prior counts with the density 1 or 2 / sigma.

    `products` and `names` are without the kept candidates. A learnt c is left to `Target.given`.
    """
    matrix, size = products.copy(), len(names)
    matrix[-1, -1] = max(matrix[-1, -1], 0) + 2 * priors.sigma.beta
    flat = np.isinf(priors.level_sd)
    freedom = rows - flat - priors.kept
    shape = priors.sigma.alpha + freedom / 2
    constant = priors.sigma.log_constant + gammaln(shape) + shape * np.log(2)
    constant -= freedom / 2 * np.log(2 * np.pi)
    constant -= np.log(rows if flat else 1 + rows * priors.level_sd**2) / 2
    wide_peak = -np.log(2 * np.pi * (WIDE * priors.wide_unit) ** 2) / 2
    constant += priors.wide_level * wide_peak + priors.kept * (wide_peak - np.log(rows) / 2)
    by_size = constant + priors.log_model_prior(size)

    if priors.zellner:
        matrix[:-1, :-1] *= 1 + 1 / priors.first_c
        by_size -= np.log(1 + priors.first_c) / 2 * np.arange(size + 1)
        target = at_start = Target(matrix, by_size, 0.0, float(shape))
    else:
        target = Target(matrix, by_size, 0.5, float(shape))
        at_start = target.given(priors.first_c)
    _require_stable(at_start.matrix, priors, rows, names)
    return target if isinstance(priors.variance, InverseGamma) else at_start


def _require_stable(matrix: np.ndarray, priors: Priors, rows: int, names: list[str]) -> None:
    """If the full model can be solved accurately, so can every other."""
    if priors.zellner and len(names) >= rows:
        raise ValueError(
            f"The g-prior needs fewer candidates than rows, but there are {len(names):,} and "
            f"{rows:,}. Lower max_vectors, name fewer terms in varying=, or use the default prior."
        )
    if not (involved := _collinear(matrix, [*names, "the response"], _LEAST_EIGENVALUE)):
        return
    remedy = (
        "The g-prior needs independent candidates: lower max_vectors or g, name fewer terms in "
        "varying=, or use the default prior."
        if priors.zellner
        else "The prior is too wide to tell them apart: use standardize=True, or a smaller c."
    )
    raise ValueError(f"The columns {listing(involved)} are collinear. {remedy}")


def _collinear(matrix: np.ndarray, labels: list[str], least: float) -> list[str]:
    """The columns in the weakest direction, if the correlations' eigenvalue there is too small."""
    lengths = np.sqrt(np.diag(matrix))
    lengths[lengths == 0] = 1
    scaled = matrix / lengths / lengths[:, None]
    (value,), vector = linalg.eigh(scaled, subset_by_index=(0, 0))
    if value > least:
        return []
    shares = np.abs(vector[:, 0])
    return [labels[i] for i in np.argsort(-shares) if shares[i] > 0.05 * shares.max()]
