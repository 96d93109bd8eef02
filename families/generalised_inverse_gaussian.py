"""The generalised inverse Gaussian, whose logarithm is the variable of `bessel`, shifted."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator

from . import bessel
from .bessel import log_bessel
from .evaluator import for_arrays
from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, spread, symbolic
from .positive import into_support
from .support import POSITIVE


def log_mean(nu: Any, x: Any) -> Tensor:
    """log E exp(t), or log(K_(nu + 1)(x) / K_nu(x))."""
    return log_bessel(nu + 1, x) - log_bessel(nu, x)


def scale_information(nu: Any, x: Any) -> Tensor:
    """The information about the log of a scale: E[x cosh t]."""
    return x * pt.exp(log_mean(nu, x)) - nu


log_mean_of = for_arrays(log_mean)


def draw_with_unit_mean(rng: Generator, size: Any, nu: Array, x: Array) -> Array:
    x = bessel.within_range(x)
    return np.exp(bessel.random(rng, size, nu, x) - log_mean_of(nu, x))


class GIG(Family):
    """Generalised inverse Gaussian, with mean mu.

    A multiple w of y has a density proportional to w^(nu - 1) exp(-(w + 1 / w) / (2 sigma^2)).
    At nu = -1/2 it is inverse Gaussian, with the coefficient of variation sigma.
    """

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "identity"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        x = 1 / sigma**2
        t = pt.log(y) - pt.log(mu) + log_mean(nu, x)
        return nu * t - 2 * x * pt.sinh(t / 2) ** 2 - log_bessel(nu, x) - pt.log(2 * y)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor) -> dict[str, Tensor]:
        return {"mu": scale_information(nu, 1 / sigma**2) / mu**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        x = 1 / sigma**2
        return bessel.cdf(np.log(np.maximum(y, 0) / mu) + log_mean_of(nu, x), nu, x)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        x = 1 / sigma**2
        return mu * np.exp(bessel.quantile(q, nu, x) - log_mean_of(nu, x))

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array) -> Array:
        return mu + np.zeros(np.broadcast(sigma, nu).shape)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array
    ) -> Array:
        shape = draw_shape(size, mu, sigma, nu)
        return into_support(mu * draw_with_unit_mean(rng, shape, nu, 1 / sigma**2))

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": y.mean(), "sigma": spread(np.log(y)), "nu": -0.5}
