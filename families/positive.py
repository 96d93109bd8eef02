"""Families of positive responses with one or two parameters."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, spread, symbolic
from .numerics import flatten
from .reparametrised import Reparametrised
from .special import LOG_ROOT_TWO_PI, stirling_error, trigamma
from .support import POSITIVE

TINY = float(np.finfo(float).tiny)  # draws that underflow are raised to this, into the support
_SERIES_FROM_SHAPE = 1e6  # where the gamma's information would cancel
_MOST_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-10  # relative
_LEAST_START_TAIL = 0.2  # PARETO2's sigma; towards 0 the likelihood is flat
_NO_SPREAD = 1e-12  # data that vary less are constant but for rounding


def into_support(draws: Array) -> Array:
    """Positive draws, with those that underflowed or overflowed at the nearest float."""
    return np.clip(draws, TINY, np.finfo(float).max)


def gamma_cv_information(shape: Tensor) -> Tensor:
    """The information about the log of a gamma's coefficient of variation."""
    exact = shape * (shape * trigamma(shape) - 1)
    return 4 * pt.switch(shape < _SERIES_FROM_SHAPE, exact, 0.5 + 1 / (6 * shape))


class LOGNO(Family):
    """Log-normal: log y has mean mu and standard deviation sigma."""

    links: ClassVar = {"mu": "identity", "sigma": "log"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return -0.5 * ((pt.log(y) - mu) / sigma) ** 2 - pt.log(sigma) - pt.log(y) - LOG_ROOT_TWO_PI

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / sigma**2, "sigma": 2 / sigma**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return special.ndtr((np.log(np.maximum(y, 0)) - mu) / sigma)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return np.exp(mu + sigma * special.ndtri(q))

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return np.exp(mu + sigma**2 / 2)

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": np.log(y).mean(), "sigma": spread(np.log(y))}


class GA(Family):
    """Gamma, with mean mu and coefficient of variation sigma. The shape is 1 / sigma^2."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        deviance = pt.log(mu) - pt.log(y) + y / mu - 1
        constant = pt.log(y) + LOG_ROOT_TWO_PI
        return deviance * (-1 / sigma**2) - pt.log(sigma) - stirling_error(sigma**2) - constant

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        shape = 1 / sigma**2
        return {"mu": shape / mu**2, "sigma": shape * gamma_cv_information(shape)}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return special.gammainc(1 / sigma**2, np.maximum(y, 0) / (mu * sigma**2))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return mu * sigma**2 * special.gammaincinv(1 / sigma**2, q)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu + np.zeros_like(sigma)

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        standard = rng.standard_gamma(1 / sigma**2, draw_shape(size, mu, sigma))
        return np.maximum(mu * sigma**2 * standard, TINY)

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": y.mean(), "sigma": spread(y / y.mean())}


def _inverse_gaussian_cdf(a: Array, cv: Array) -> Array:
    """At a = (sqrt(y / mu) - sqrt(mu / y)) / cv. The usual factor exp(2 / cv^2) would overflow."""
    b = np.sqrt(a**2 + 4 / cv**2)
    return np.minimum(special.ndtr(a) + np.exp(-(a**2) / 2) * special.erfcx(b / np.sqrt(2)) / 2, 1)


class IG(Family):
    """Inverse Gaussian, with mean mu and variance sigma^2 mu^3."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        kernel = (y / mu - 1) ** 2 * (-0.5 / y / sigma**2)
        return kernel - pt.log(sigma) - 1.5 * pt.log(y) - LOG_ROOT_TWO_PI

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / (mu**3 * sigma**2), "sigma": 2 / sigma**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        root = np.sqrt(np.where(y <= 0, 0.0, y) / mu)
        cv = sigma * np.sqrt(mu)
        return _inverse_gaussian_cdf((root - 1 / root) / cv, cv)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        columns, shape = flatten({"q": q, "cv": sigma * np.sqrt(mu)})
        q, cv = columns.values()
        # Newton's method in a, kept inside a bracket: the cdf lies between Phi(a) and 2 Phi(a).
        low, high = special.ndtri(q / 2), special.ndtri(q)
        a = (low + high) / 2
        rows = np.flatnonzero((q > 0) & (q < 1))
        for _ in range(_MOST_NEWTON_STEPS):
            at = a[rows]
            gap = _inverse_gaussian_cdf(at, cv[rows]) - q[rows]
            slope = np.exp(-(at**2) / 2 - LOG_ROOT_TWO_PI) * (1 - at / np.hypot(at, 2 / cv[rows]))
            low[rows], high[rows] = np.where(gap < 0, (at, high[rows]), (low[rows], at))
            new = np.where(gap == 0, at, at - gap / slope)
            inside = (new >= low[rows]) & (new <= high[rows])
            a[rows] = new = np.where(inside, new, (low[rows] + high[rows]) / 2)
            scale = np.abs(at) + np.minimum(1, 1 / cv[rows])
            rows = rows[np.abs(new - at) > _NEWTON_TOLERANCE * scale]
            if not rows.size:
                break
        return mu * np.exp(2 * np.arcsinh(a * cv / 2)).reshape(shape)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu + np.zeros_like(sigma)

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        # Michael, Schucany and Haas's choice between two roots, in a form that does not cancel.
        shape = draw_shape(size, mu, sigma)
        ratio = np.exp(2 * np.arcsinh(rng.standard_normal(shape) * sigma * np.sqrt(mu) / 2))
        return mu * np.where(rng.random(shape) * (1 + ratio) < 1, ratio, 1 / ratio)

    def guess(self, y: Array) -> dict[str, Any]:
        mu = y.mean()
        excess = np.mean(mu / y) - 1
        return {"mu": mu, "sigma": np.sqrt((excess if excess > _NO_SPREAD else 1.0) / mu)}


class WEI(Family):
    """Weibull, with scale mu and shape sigma."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        z = sigma * (pt.log(y) - pt.log(mu))
        return z - pt.exp(z) + pt.log(sigma) - pt.log(y)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        constant = (1 - np.euler_gamma) ** 2 + np.pi**2 / 6
        return {"mu": (sigma / mu) ** 2, "sigma": constant / sigma**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return -np.expm1(-((np.maximum(y, 0) / mu) ** sigma))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return np.where(q < 0, np.nan, mu * (-np.log1p(-q)) ** (1 / sigma))

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu * special.gamma(1 + 1 / sigma)

    def guess(self, y: Array) -> dict[str, Any]:
        shape = np.pi / np.sqrt(6) / spread(np.log(y))
        return {"mu": np.exp(np.log(y).mean() + np.euler_gamma / shape), "sigma": shape}


def _log_weibull_scale(xp: Any, mean: Any, shape: Any) -> Any:
    gammaln = pt.gammaln if xp is pt else special.gammaln
    return xp.log(mean) - gammaln(1 + 1 / shape)


class WEI3(Family):
    """Weibull, with mean mu and shape sigma. It works in logs: a small shape's scale underflows."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        z = sigma * (pt.log(y) - _log_weibull_scale(pt, mu, sigma))
        return z - pt.exp(z) + pt.log(sigma) - pt.log(y)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        constant = (1 - np.euler_gamma - pt.psi(1 + 1 / sigma)) ** 2 + np.pi**2 / 6
        return {"mu": (sigma / mu) ** 2, "sigma": constant / sigma**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        z = sigma * (np.log(np.maximum(y, 0)) - _log_weibull_scale(np, mu, sigma))
        return -np.expm1(-np.exp(z))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return np.exp(_log_weibull_scale(np, mu, sigma) + np.log(-np.log1p(-q)) / sigma)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu + np.zeros_like(sigma)

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        return into_support(super().random(rng, size, mu=mu, sigma=sigma))

    def guess(self, y: Array) -> dict[str, Any]:
        start = WEI().start(y)
        return start | {"mu": WEI().mean(**start)}


class EXP(Reparametrised):
    """Exponential, with mean mu."""

    links: ClassVar = {"mu": "log"}
    support = POSITIVE
    base = WEI()

    def _of_base(self, xp: Any, mu: Any) -> dict[str, Any]:
        return {"mu": mu, "sigma": 1.0}

    @symbolic
    def information(self, mu: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / mu**2}


class PARETO2(Family):
    """Pareto of the second kind (Lomax): P(Y > y) = (1 + y / mu)^(-1 / sigma)."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = POSITIVE

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return -(1 + 1 / sigma) * pt.log1p(y / mu) - pt.log(mu) - pt.log(sigma)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / ((1 + 2 * sigma) * mu**2), "sigma": 1 / sigma**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return -np.expm1(-np.log1p(np.maximum(y, 0) / mu) / sigma)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return np.where(q < 0, np.nan, mu * np.expm1(-sigma * np.log1p(-q)))

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return np.where(sigma >= 1, np.inf, mu * sigma / (1 - sigma))

    def guess(self, y: Array) -> dict[str, Any]:
        # The upper quartile is 2^sigma + 1 times the median.
        median, high = np.quantile(y, [0.5, 0.75])
        sigma = max(_LEAST_START_TAIL, np.log2(high / median - 1))
        return {"mu": median / (2**sigma - 1), "sigma": sigma}
