"""Families in which a power of the response is gamma.

They rest on w = log(k^2 G) / k, where G is gamma with the shape 1 / k^2. It is standard normal at
k = 0, and -w has the law of -k.
"""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from . import incomplete
from .evaluator import for_arrays
from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, spread, symbolic
from .numerics import by_cases, newton_quantile
from .positive import GA, gamma_cv_information, into_support
from .reparametrised import Reparametrised
from .skewed import normal_density
from .special import LOG_ROOT_TWO_PI, exp_remainder, polynomial, stirling_error, trigamma
from .support import POSITIVE

_EXPANSION_BELOW = 0.005  # of |k|; SciPy's incomplete gamma loses its tails for larger shapes
_NORMAL_BELOW = 1e-7  # of |k|; rounding would then harm a draw more than the lack of skewness
_FARTHEST = 50.0  # of |w|; the tails of a nearly normal w underflow before it
_LIMIT_FROM_SHAPE = 1e3  # where the information about nu would cancel

# The first three coefficients of Temme's expansion, as series in eta (DLMF 8.12).
_TEMME = (
    (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515),
    (-1 / 540, -1 / 288, 1 / 378, -77 / 77760),
    (25 / 6048,),
)


def _log_density(w: Tensor, k: Tensor) -> Tensor:
    return -(w**2) * exp_remainder(k * w) - stirling_error(k**2) - LOG_ROOT_TWO_PI


def _log_mean(sigma: Tensor, nu: Tensor) -> Tensor:
    """log E exp(sigma w) at k = sigma nu: a ratio of gamma functions, in Stirling's form."""
    gain, square = sigma**2 * nu, (sigma * nu) ** 2
    log_gain = pt.log1p(gain)
    ratio = pt.switch(pt.eq(gain, 0), 1.0, log_gain / gain)
    leading = sigma**2 * (1 + gain) * ratio**2 * exp_remainder(-log_gain)
    return leading - log_gain / 2 + stirling_error(square / (1 + gain)) - stirling_error(square)


_exp_remainder_of = for_arrays(exp_remainder)
_log_density_of = for_arrays(_log_density)
_log_mean_of = for_arrays(_log_mean)


def standard_density(w: Array, k: Array) -> Array:
    return np.exp(_log_density_of(w, k))


def _expanded_cdf(w: Array, k: Array) -> Array:
    w = np.clip(w, -_FARTHEST, _FARTHEST)
    root = w * np.sqrt(2 * _exp_remainder_of(k * w))
    series = polynomial(k**2, [polynomial(k * root, terms) for terms in _TEMME])
    return np.maximum(special.ndtr(root) - normal_density(root) * k * series, 0)


def _exact_cdf(w: Array, k: Array) -> Array:
    shape = 1 / k**2
    tails = incomplete.log_gamma_cdf, incomplete.log_gamma_survival
    return by_cases(k > 0, *tails, k * w + np.log(shape), shape)


def standard_cdf(w: Array, k: Array) -> Array:
    return by_cases(np.abs(k) < _EXPANSION_BELOW, _expanded_cdf, _exact_cdf, w, k)


def _expanded_quantile(q: Array, k: Array) -> Array:
    def bracket(q: Array, k: Array) -> Array:
        z = special.ndtri(q)
        trial = z - k * (z**2 + 2) / 6  # Cornish and Fisher's first term
        return np.array([trial - 1, trial, trial + 1])

    return newton_quantile(_expanded_cdf, standard_density, bracket, q, k)


def _exact_quantile(q: Array, k: Array) -> Array:
    shape = 1 / k**2
    inverses = incomplete.log_gamma_quantile, incomplete.log_gamma_upper_quantile
    return (by_cases(k > 0, *inverses, q, shape) - np.log(shape)) / k


class GG(Family):
    """Generalised gamma: (y / mu)^nu is gamma, with mean 1 and coefficient of variation sigma |nu|.

    It is `GA` at nu = 1, and log-normal at nu = 0.
    """

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "identity"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        w = (pt.log(y) - pt.log(mu)) / sigma
        return _log_density(w, sigma * nu) - pt.log(sigma) - pt.log(y)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor) -> dict[str, Tensor]:
        shape = 1 / (sigma * nu) ** 2
        bias = pt.psi(shape + 1) - pt.log(shape)
        of_log_nu = 1 + shape * ((4 * shape + 1) * trigamma(shape + 1) + bias**2 - 4)
        return {
            "mu": 1 / (sigma * mu) ** 2,
            "sigma": gamma_cv_information(shape) / sigma**2,
            "nu": pt.switch(shape < _LIMIT_FROM_SHAPE, of_log_nu * shape, 5 / 12) * sigma**2,
        }

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        return standard_cdf(np.log(np.maximum(y, 0) / mu) / sigma, sigma * nu)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        k = sigma * nu
        w = by_cases(np.abs(k) < _EXPANSION_BELOW, _expanded_quantile, _exact_quantile, q, k)
        return mu * np.exp(sigma * w)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array) -> Array:
        return mu * np.where(sigma**2 * nu <= -1, np.inf, np.exp(_log_mean_of(sigma, nu)))

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array
    ) -> Array:
        size, k = draw_shape(size, mu, sigma, nu), sigma * nu
        shape = 1 / np.maximum(np.abs(k), _NORMAL_BELOW) ** 2
        skewed = (incomplete.draw_log_gamma(rng, size, shape) - np.log(shape)) / k
        w = np.where(np.abs(k) < _NORMAL_BELOW, rng.standard_normal(size), skewed)
        return into_support(mu * np.exp(sigma * w))

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": np.exp(np.log(y).mean()), "sigma": spread(np.log(y)), "nu": 0.0}


class IGAMMA(Reparametrised):
    """Inverse gamma, with mode mu. The coefficient of variation of 1 / y is sigma."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = POSITIVE
    base = GG()

    def _of_base(self, xp: Any, mu: Any, sigma: Any) -> dict[str, Any]:
        return {"mu": mu * (1 + sigma**2), "sigma": sigma, "nu": -1.0}

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        of_sigma = gamma_cv_information(1 / sigma**2) / sigma**2 + 4 / (1 + sigma**2) ** 2
        return {"mu": 1 / (sigma * mu) ** 2, "sigma": of_sigma}

    def guess(self, y: Array) -> dict[str, Any]:
        gamma = GA().start(1 / y)
        return gamma | {"mu": 1 / (gamma["mu"] * (1 + gamma["sigma"] ** 2))}
