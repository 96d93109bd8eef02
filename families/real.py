"""Families on the whole real line."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, spread, symbolic
from .power_exponential import UNIT_VARIANCE
from .special import LOG_ROOT_TWO_PI, student_df_information, student_log_density

START_DF = 10.0  # tails that are heavy, but only a little
_QUARTILE_RANGE = 1.4  # of Student's distribution with about so many degrees of freedom


class NO(Family):
    """Normal, with mean mu and standard deviation sigma."""

    links: ClassVar = {"mu": "identity", "sigma": "log"}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return -0.5 * ((y - mu) / sigma) ** 2 - pt.log(sigma) - LOG_ROOT_TWO_PI

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / sigma**2, "sigma": 2 / sigma**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return special.ndtr((y - mu) / sigma)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return mu + sigma * special.ndtri(q)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu + np.zeros_like(sigma)

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        return mu + sigma * rng.standard_normal(draw_shape(size, mu, sigma))


def student_quantile(q: Array, df: Array) -> Array:
    # SciPy's versions disagree at q = 0.
    return np.where(q == 0, -np.inf, special.stdtrit(df, q))


def centre_and_scale(y: Array) -> dict[str, Any]:
    """A guess of mu and sigma from quartiles, because heavy tails ruin the moments."""
    low, median, high = np.quantile(y, [0.25, 0.5, 0.75])
    return {"mu": median, "sigma": (high - low) / _QUARTILE_RANGE or spread(y)}


class TF(Family):
    """Student's t, with location mu, scale sigma and nu degrees of freedom."""

    links: ClassVar = {"mu": "identity", "sigma": "log", "nu": "log"}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        return student_log_density((y - mu) / sigma, nu) - pt.log(sigma)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor) -> dict[str, Tensor]:
        scale = (nu + 3) * sigma**2
        return {"mu": (nu + 1) / scale, "sigma": 2 * nu / scale, "nu": student_df_information(nu)}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        return special.stdtr(nu, (y - mu) / sigma)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        return mu + sigma * student_quantile(q, nu)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array) -> Array:
        return np.where(nu > 1, mu + np.zeros_like(sigma), np.nan)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array
    ) -> Array:
        return mu + sigma * rng.standard_t(nu, draw_shape(size, mu, sigma, nu))

    def guess(self, y: Array) -> dict[str, Any]:
        return centre_and_scale(y) | {"nu": START_DF}


class SHASHo(Family):
    """Sinh-arcsinh: sinh(tau asinh((y - mu) / sigma) - nu) is standard normal."""

    links: ClassVar = {"mu": "identity", "sigma": "log", "nu": "identity", "tau": "log"}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> Tensor:
        z = (y - mu) / sigma
        square = pt.sinh(tau * pt.arcsinh(z) - nu) ** 2
        kernel = 0.5 * (pt.log1p(square) - square - pt.log1p(z**2))
        return kernel + pt.log(tau) - pt.log(sigma) - LOG_ROOT_TWO_PI

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        return special.ndtr(np.sinh(tau * np.arcsinh((y - mu) / sigma) - nu))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        return mu + sigma * np.sinh((np.arcsinh(special.ndtri(q)) + nu) / tau)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        bessel = special.kv((1 / tau + 1) / 2, 0.25) + special.kv((1 / tau - 1) / 2, 0.25)
        return mu + sigma * np.sinh(nu / tau) * bessel * np.exp(0.25) / np.sqrt(8 * np.pi)


def _johnson_frame(xp: Any, mu: Any, sigma: Any, nu: Any, tau: Any) -> tuple[Any, Any]:
    """The location and scale that give the mean mu and the standard deviation sigma."""
    variance = 1 / tau**2
    shift = nu / tau
    scale = sigma / xp.sqrt(0.5 * xp.expm1(variance) * (xp.exp(variance) * xp.cosh(2 * shift) + 1))
    return mu - scale * xp.exp(variance / 2) * xp.sinh(shift), scale


class JSU(Family):
    """Johnson's SU, with mean mu, standard deviation sigma, skewness nu and tail weight 1 / tau."""

    links: ClassVar = {"mu": "identity", "sigma": "log", "nu": "identity", "tau": "log"}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> Tensor:
        location, scale = _johnson_frame(pt, mu, sigma, nu, tau)
        z = (y - location) / scale
        kernel = -0.5 * ((tau * pt.arcsinh(z) - nu) ** 2 + pt.log1p(z**2))
        return kernel + pt.log(tau) - pt.log(scale) - LOG_ROOT_TWO_PI

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        location, scale = _johnson_frame(np, mu, sigma, nu, tau)
        return special.ndtr(tau * np.arcsinh((y - location) / scale) - nu)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        location, scale = _johnson_frame(np, mu, sigma, nu, tau)
        return location + scale * np.sinh((special.ndtri(q) + nu) / tau)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        return mu + np.zeros(np.broadcast(sigma, nu, tau).shape)

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": y.mean(), "sigma": spread(y), "tau": 2.0}


class LO(Family):
    """Logistic, with mean mu and standard deviation sigma pi / sqrt(3)."""

    links: ClassVar = {"mu": "identity", "sigma": "log"}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        z = (y - mu) / sigma
        return z - 2 * pt.softplus(z) - pt.log(sigma)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / (3 * sigma**2), "sigma": (3 + np.pi**2) / (9 * sigma**2)}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return special.expit((y - mu) / sigma)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return mu + sigma * special.logit(q)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu + np.zeros_like(sigma)

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": y.mean(), "sigma": spread(y) * np.sqrt(3) / np.pi}


class Gumbel(Family):
    """exp(side (y - mu) / sigma) is a standard exponential variable."""

    links: ClassVar = {"mu": "identity", "sigma": "log"}
    _side: int

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        z = self._side * (y - mu) / sigma
        return z - pt.exp(z) - pt.log(sigma)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        constant = (1 - np.euler_gamma) ** 2 + np.pi**2 / 6
        return {"mu": 1 / sigma**2, "sigma": constant / sigma**2}

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu - self._side * np.euler_gamma * sigma

    def guess(self, y: Array) -> dict[str, Any]:
        sigma = spread(y) * np.sqrt(6) / np.pi
        # The best mu for that sigma, at which no row's exponential can overflow.
        log_mean = special.logsumexp(self._side * y / sigma) - np.log(y.size)
        return {"mu": self._side * sigma * log_mean, "sigma": sigma}


class GU(Gumbel):
    """Gumbel's distribution of minima, skewed to the left, with mode mu and scale sigma."""

    _side = 1

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return -np.expm1(-np.exp((y - mu) / sigma))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return mu + sigma * np.log(-np.log1p(-q))


class RG(Gumbel):
    """Gumbel's distribution of maxima, skewed to the right, with mode mu and scale sigma."""

    _side = -1

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return np.exp(-np.exp((mu - y) / sigma))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return mu - sigma * np.log(-np.log(q))


class PE(Family):
    """Power exponential, with mean mu, standard deviation sigma and exponent nu: 2 is normal."""

    links: ClassVar = {"mu": "identity", "sigma": "log", "nu": "log"}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        return UNIT_VARIANCE.log_density((y - mu) / sigma, nu) - pt.log(sigma)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor) -> dict[str, Tensor]:
        location, scale, shape = UNIT_VARIANCE.information(nu)
        return {"mu": location / sigma**2, "sigma": scale / sigma**2, "nu": shape}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        return UNIT_VARIANCE.cdf((y - mu) / sigma, nu)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        return mu + sigma * UNIT_VARIANCE.quantile(q, nu)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array) -> Array:
        return mu + np.zeros(np.broadcast(sigma, nu).shape)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array
    ) -> Array:
        return mu + sigma * UNIT_VARIANCE.random(rng, draw_shape(size, mu, sigma, nu), nu)

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": y.mean(), "sigma": spread(y), "nu": 2.0}
