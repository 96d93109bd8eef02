"""Families of unbounded counts."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from .family import Family
from .incomplete import logit_beta_cdf
from .methods import Array, Size, Tensor, draw_shape, numeric, symbolic
from .numerics import count_quantile
from .reparametrised import Reparametrised
from .special import log1p_over, log_rising
from .support import COUNTS

_LARGEST_POISSON_MEAN = 1e18
_NEARLY_POISSON = 1e-8  # below this sigma mu, the score of sigma cancels, and its limit is used
_START_SIGMAS = (0.05, 10)  # a fit begins away from the ends, where the likelihood is flat


def search_quantile(family: Family, q: Array, guess: Array, **parameters: Array) -> Array:
    upper = parameters.get("trials", np.inf)
    found = count_quantile(family.cdf, q, guess, 0.0, upper, parameters)
    return np.where((q >= 0) & (q <= 1), found, np.nan)


def guess_quantile(q: Array, mu: Array, sigma: Array | float) -> Array:
    """Wilson and Hilferty's cube, for a negative binomial's mean and variance."""
    ninth = (1 / mu + sigma) / 9
    return mu * np.maximum(1 - ninth + special.ndtri(q) * np.sqrt(ninth), 0) ** 3


def draw_poisson(rng: Generator, mean: Array, shape: Any) -> Array:
    # NumPy refuses the huge means that wide priors give. Their noise is negligible.
    usual = mean < _LARGEST_POISSON_MEAN
    return np.where(usual, rng.poisson(np.where(usual, mean, 0), shape), mean)


class PO(Family):
    """Poisson, with mean mu."""

    links: ClassVar = {"mu": "log"}
    support = COUNTS

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor) -> Tensor:
        return y * pt.log(mu) - mu - pt.gammaln(y + 1)

    @symbolic
    def information(self, mu: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / mu}

    def scores_at_zero(self, mu: Tensor) -> dict[str, Any]:
        return {"mu": -1.0}

    @numeric
    def mass_above(self, k: Array, mu: Array) -> Array:
        return special.gammainc(k + 1, mu)

    @numeric
    def cdf(self, y: Array, mu: Array) -> Array:
        return np.where(y < 0, 0.0, special.gammaincc(np.floor(y) + 1, mu))

    @numeric
    def quantile(self, q: Array, mu: Array) -> Array:
        return search_quantile(self, q, guess_quantile(q, mu, 0.0), mu=mu)

    @numeric
    def mean(self, mu: Array) -> Array:
        return mu.copy()

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array) -> Array:
        return draw_poisson(rng, mu, draw_shape(size, mu))

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": max(y.sum(), 0.5) / y.size}


class NBI(Family):
    """Negative binomial, with mean mu and variance mu + sigma mu^2."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = COUNTS

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        kernel = y * pt.log(mu) - (1 + sigma * y) * log1p_over(mu, sigma)
        return kernel + log_rising(y, sigma) - pt.gammaln(y + 1)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        """Approximate for sigma: right in the limits of a small sigma and of a small mu."""
        excess = 1 + sigma * mu
        return {"mu": 1 / (mu * excess), "sigma": mu**2 / (2 * excess * (excess + sigma))}

    def scores_at_zero(self, mu: Tensor, sigma: Tensor) -> dict[str, Any]:
        slope = 1 / (1 + sigma * mu)
        of_sigma = (pt.log1p(sigma * mu) / sigma - mu * slope) / sigma
        return {"mu": -slope, "sigma": pt.switch(sigma * mu < _NEARLY_POISSON, mu**2 / 2, of_sigma)}

    @numeric
    def mass_above(self, k: Array, mu: Array, sigma: Array) -> Array:
        return logit_beta_cdf(np.log(sigma) + np.log(mu), k + 1, 1 / sigma)

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        k, size, odds = np.broadcast_arrays(np.floor(y) + 1, 1 / sigma, sigma * mu)
        result = np.where(y < 0, 0.0, special.betainc(size, k, 1 / (1 + odds)))
        near = (odds < 1e-5) & (k > 0)  # 1 + odds has lost too many digits
        result[near] = special.betaincc(k[near], size[near], odds[near] / (1 + odds[near]))
        return np.where(y == np.inf, 1.0, result)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return search_quantile(self, q, guess_quantile(q, mu, sigma), mu=mu, sigma=sigma)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu + np.zeros_like(sigma)

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        shape = draw_shape(size, mu, sigma)
        return draw_poisson(rng, mu * (sigma * rng.standard_gamma(1 / sigma, shape)), shape)

    def guess(self, y: Array) -> dict[str, Any]:
        mu = max(y.sum(), 0.5) / y.size
        return {"mu": mu, "sigma": np.clip((y.var() - mu) / mu**2, *_START_SIGMAS)}


class NBII(Reparametrised):
    """Negative binomial, with mean mu and variance (1 + sigma) mu."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = COUNTS
    base = NBI()

    def _of_base(self, xp: Any, mu: Any, sigma: Any) -> dict[str, Any]:
        return {"mu": mu, "sigma": sigma / mu}

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        """Approximate, as it rests on that of `NBI`, whose two scores are uncorrelated."""
        base = self.base.information(mu=mu, sigma=sigma / mu)
        of_sigma = base["sigma"] / mu**2
        return {"mu": base["mu"] + of_sigma * (sigma / mu) ** 2, "sigma": of_sigma}

    def guess(self, y: Array) -> dict[str, Any]:
        start = self.base.start(y)
        return start | {"sigma": start["sigma"] * start["mu"]}


class GEOM(Reparametrised):
    """Geometric, with mean mu and variance mu + mu^2."""

    links: ClassVar = {"mu": "log"}
    support = COUNTS
    base = NBI()

    def _of_base(self, xp: Any, mu: Any) -> dict[str, Any]:
        return {"mu": mu, "sigma": 1.0}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor) -> Tensor:
        """Without the gamma functions of `NBI`, which cancel."""
        return y * pt.log(mu) - (y + 1) * pt.log1p(mu)

    @symbolic
    def information(self, mu: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / (mu * (1 + mu))}

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": self.base.start(y)["mu"]}
