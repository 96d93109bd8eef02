"""Families in which a power of the response, or of its distance from mu, is a beta's odds."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator

from .evaluator import for_arrays
from .family import Family
from .incomplete import draw_log_gamma, logit_beta_cdf, logit_beta_quantile
from .methods import Array, Size, Tensor, draw_shape, numeric, spread, symbolic
from .positive import into_support
from .power_exponential import MOST_RECIPROCAL
from .real import START_DF, centre_and_scale
from .special import log_beta, log_distance, log_rising, trigamma
from .support import POSITIVE

_LIMIT_FROM = 300  # GT's nu, from which its information would cancel, and the limit is used

_log_beta = for_arrays(log_beta)


class GB2(Family):
    """Generalised beta of the second kind: (y / mu)^sigma is the odds of a Beta(nu, tau)."""

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "log", "tau": "log"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> Tensor:
        logit = sigma * (pt.log(y) - pt.log(mu))
        kernel = -nu * pt.softplus(-logit) - tau * pt.softplus(logit)
        return kernel - log_beta(nu, tau) + pt.log(sigma) - pt.log(y)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> dict[str, Tensor]:
        curvature = nu * tau / (nu + tau + 1)
        # The mean square of the logit of a Beta(nu + 1, tau + 1).
        square = trigamma(nu + 1) + trigamma(tau + 1) + (pt.psi(nu + 1) - pt.psi(tau + 1)) ** 2
        return {
            "mu": curvature * (sigma / mu) ** 2,
            "sigma": (1 + curvature * square) / sigma**2,
            "nu": trigamma(nu) - trigamma(nu + tau),
            "tau": trigamma(tau) - trigamma(nu + tau),
        }

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        return logit_beta_cdf(sigma * np.log(np.maximum(y, 0) / mu), nu, tau)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        return mu * np.exp(logit_beta_quantile(q, nu, tau) / sigma)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        log_ratio = _log_beta(nu + 1 / sigma, tau - 1 / sigma) - _log_beta(nu, tau)
        return mu * np.where(sigma * tau <= 1, np.inf, np.exp(log_ratio))

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array, tau: Array
    ) -> Array:
        shape = draw_shape(size, mu, sigma, nu, tau)
        logit = draw_log_gamma(rng, shape, nu) - draw_log_gamma(rng, shape, tau)
        return into_support(mu * np.exp(logit / sigma))

    def guess(self, y: Array) -> dict[str, Any]:
        """A log-logistic."""
        sigma = np.pi / np.sqrt(3) / spread(np.log(y))
        return {"mu": np.median(y), "sigma": sigma, "nu": 1.0, "tau": 1.0}


class GT(Family):
    """McDonald and Newey's generalised t: |z|^tau / nu is the odds of a Beta(1 / tau, nu).

    Here z = (y - mu) / sigma. The peak is that of exp(-|z|^tau), and moments end at nu tau.
    """

    links: ClassVar = {"mu": "identity", "sigma": "log", "nu": "log", "tau": "log"}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> Tensor:
        logit = tau * log_distance((y - mu) / sigma) - pt.log(nu)
        constant = log_rising(1 / tau, 1 / nu) - pt.gammaln(1 + 1 / tau) - np.log(2)
        return constant - (nu + 1 / tau) * pt.softplus(logit) - pt.log(sigma)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> dict[str, Tensor]:
        a = 1 / tau
        b = pt.minimum(a, MOST_RECIPROCAL)
        log_moment = pt.gammaln(2 - b) - pt.gammaln(b) + log_rising(2 * b, 1 / nu)
        exact = trigamma(nu) - trigamma(nu + a) + a / nu * (1 / (nu + a + 1) - 2 / (nu + a))
        return {
            "mu": pt.exp(log_moment) * (nu + b) / ((nu + b + 1) * (b * sigma) ** 2),
            "sigma": tau * nu / ((nu + a + 1) * sigma**2),
            "nu": pt.switch(nu < _LIMIT_FROM, exact, a * (a + 3) / (2 * nu**4)),
        }

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        logit = tau * np.log(np.abs(y - mu) / sigma) - np.log(nu)
        tail = logit_beta_cdf(-logit, nu, 1 / tau) / 2
        return np.where(y < mu, tail, 1 - tail)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        logit = -logit_beta_quantile(2 * np.minimum(q, 1 - q), nu, 1 / tau)
        return mu + sigma * np.sign(q - 0.5) * np.exp((logit + np.log(nu)) / tau)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        return np.where(nu * tau > 1, mu + np.zeros_like(sigma), np.nan)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array, tau: Array
    ) -> Array:
        shape = draw_shape(size, mu, sigma, nu, tau)
        logit = draw_log_gamma(rng, shape, 1 / tau) - draw_log_gamma(rng, shape, nu)
        return mu + sigma * rng.choice([-1.0, 1.0], shape) * np.exp((logit + np.log(nu)) / tau)

    def guess(self, y: Array) -> dict[str, Any]:
        """Student's t, whose scale is sigma / sqrt(2) and whose degrees of freedom are 2 nu."""
        start = centre_and_scale(y)
        return start | {"sigma": start["sigma"] * np.sqrt(2), "nu": START_DF / 2, "tau": 2.0}
