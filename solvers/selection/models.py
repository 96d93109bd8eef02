"""The posterior over a filter's models, as its priors and its cross-products give it."""

import numpy as np
from scipy import linalg
from scipy.special import gammaln

from ..._messages import listing
from ...priors import InverseGamma
from ...specs.effects.filter_priors import WIDE, FilterPriors
from .kept import Kept
from .slab import typical_c
from .target import Target

_LEAST_EIGENVALUE = 1e-9
_LEAST_KEPT_EIGENVALUE = 1e-12  # no flip pivots on these columns, so they may be closer


def keep_columns(products: np.ndarray, count: int, names: list[str]) -> Kept:
    if count and (involved := _collinear(products[:count, :count], names, _LEAST_KEPT_EIGENVALUE)):
        raise ValueError(
            f"The columns {listing(involved)} are all but collinear. Remove one, or centre the "
            "covariates before taking their powers or products."
        )
    return Kept.of(products, count)


def build_target(priors: FilterPriors, products: np.ndarray, rows: int, names: list[str]) -> Target:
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
        matrix[:-1, :-1] *= 1 + 1 / first_c(priors)
        by_size -= np.log(1 + first_c(priors)) / 2 * np.arange(size + 1)
        target = at_start = Target(matrix, by_size, 0.0, float(shape))
    else:
        target = Target(matrix, by_size, 0.5, float(shape))
        at_start = target.given(first_c(priors))
    _require_stable(at_start.matrix, priors, rows, names)
    return target if isinstance(priors.variance, InverseGamma) else at_start


def _require_stable(matrix: np.ndarray, priors: FilterPriors, rows: int, names: list[str]) -> None:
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


def first_c(priors: FilterPriors) -> float:
    """Where chains start, and stay unless c is learnt."""
    prior = priors.variance
    return typical_c(prior) if isinstance(prior, InverseGamma) else prior
