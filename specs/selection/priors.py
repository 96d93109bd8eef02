"""The priors of a selection model, and the posterior over models that they give."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg
from scipy.special import betaln, gammaln

from ..._messages import listing
from ...priors import BetaBinomial, Flat, GPrior, InverseGamma
from ...priors.checks import choose
from ..autoregressive.design import WEAK
from ..noise.model import Noise
from .target import Target

DEFAULT_C, DEFAULT_INCLUSION = 100, 0.5
_LEAST_EIGENVALUE = 1e-9
_KINDS: dict[str, tuple[type, ...]] = {
    "beta": (GPrior,),
    "included": (BetaBinomial,),
    "Intercept": (Flat,),
}


@dataclass(frozen=True)
class Priors:
    variance: float
    """c, or g."""
    zellner: bool
    inclusion: float | BetaBinomial
    sigma: InverseGamma
    level_sd: float
    """The sd, over sigma, of the predictor's mean around that of the response; inf if flat."""

    def log_model_prior(self, candidates: int) -> np.ndarray:
        """Of one model of each size."""
        inside = np.arange(candidates + 1)
        outside, prior = candidates - inside, self.inclusion
        if isinstance(prior, BetaBinomial):
            a, b = prior.alpha, prior.beta
            return betaln(a + inside, b + outside) - betaln(a, b)
        return inside * np.log(prior) + outside * np.log1p(-prior)


def resolve_priors(given: Any, c: Any, inclusion: Any, noise: Noise) -> Priors:
    kinds = _KINDS | noise.prior_kinds((InverseGamma,))
    paper = isinstance(given, str) and given == "paper"
    chosen = {"sigma": InverseGamma(0, 0), "Intercept": Flat()} if paper else choose(given, kinds)
    if isinstance(c, bool) or not isinstance(c, Real) or not 0 < float(c) < np.inf:
        raise ValueError(f"c must be a positive number, not {c!r}.")
    if not isinstance(inclusion, Real) or not 0 < float(inclusion) < 1:
        raise ValueError(
            f"inclusion must lie strictly between 0 and 1, not {inclusion!r}. To learn it, pass "
            "priors={'included': sz.priors.BetaBinomial()}."
        )
    for name, argument, changed in (
        ("beta", "c", c != DEFAULT_C),
        ("included", "inclusion", inclusion != DEFAULT_INCLUSION),
    ):
        if changed and name in chosen:
            raise ValueError(f"priors[{name!r}] replaces {argument}=. Give one of them.")
    slopes: Any = chosen.get("beta")
    if slopes is not None:
        noise.require_plain("The g-prior", "Use the default prior of beta.")
    return Priors(
        float(c if slopes is None else slopes.g or len(noise.frame)),
        slopes is not None,
        chosen.get("included", float(inclusion)),  # type: ignore[arg-type]
        chosen.get("sigma", InverseGamma(0.5, 0.5 * (noise.start / WEAK) ** 2)),  # type: ignore[arg-type]
        np.inf if "Intercept" in chosen else WEAK,
    )


def build_target(priors: Priors, products: np.ndarray, rows: int, names: list[str]) -> Target:
    """log p(y | model) + log p(model). An improper prior counts with the density 1 or 2 / sigma."""
    matrix, size = products.copy(), len(names)
    if priors.zellner:
        matrix[:-1, :-1] *= 1 + 1 / priors.variance
    else:
        matrix[:-1, :-1] += np.eye(size) / priors.variance
    matrix[-1, -1] += 2 * priors.sigma.beta
    _require_stable(matrix, priors, rows, names)
    flat = np.isinf(priors.level_sd)
    freedom = rows - flat
    shape = priors.sigma.alpha + freedom / 2
    constant = priors.sigma.log_constant + gammaln(shape) + shape * np.log(2)
    constant -= freedom / 2 * np.log(2 * np.pi)
    constant -= np.log(rows if flat else 1 + rows * priors.level_sd**2) / 2
    charge = np.log(priors.variance + priors.zellner) / 2
    by_size = constant - charge * np.arange(size + 1) + priors.log_model_prior(size)
    return Target(matrix, by_size, 0.0 if priors.zellner else 0.5, float(shape))


def _require_stable(matrix: np.ndarray, priors: Priors, rows: int, names: list[str]) -> None:
    """If the full model can be solved accurately, so can every other."""
    if priors.zellner and len(names) >= rows:
        raise ValueError(
            f"The g-prior needs fewer candidates than rows, but there are {len(names):,} and "
            f"{rows:,}. Lower max_vectors, name fewer terms in varying=, or use the default prior."
        )
    lengths = np.sqrt(np.diag(matrix))
    lengths[lengths == 0] = 1
    scaled = matrix / lengths / lengths[:, None]
    (value,), vector = linalg.eigh(scaled, subset_by_index=(0, 0))
    if value > _LEAST_EIGENVALUE:
        return
    shares = np.abs(vector[:, 0])
    labels = [*names, "the response"]
    involved = [labels[i] for i in np.argsort(-shares) if shares[i] > 0.05 * shares.max()]
    remedy = (
        "The g-prior needs independent candidates: lower max_vectors or g, name fewer terms in "
        "varying=, or use the default prior."
        if priors.zellner
        else "The prior is too wide to tell them apart: use standardize=True, or a smaller c."
    )
    raise ValueError(f"The columns {listing(involved)} are collinear. {remedy}")
