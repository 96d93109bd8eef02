"""Families of shares, strictly between 0 and 1."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, spread, symbolic
from .numerics import integrate_from_zero, newton_quantile
from .positive import TINY
from .skewed import normal_density, tilted_normal_bracket
from .special import LOG_ROOT_TWO_PI, trigamma
from .support import UNIT


def _into_support(draws: Array) -> Array:
    return np.clip(draws, TINY, 1 - 2.0**-53)


def _relative_spread(y: Array) -> float:
    """The standard deviation, as a share of the largest that the mean allows."""
    share = y.std() / np.sqrt(y.mean() * (1 - y.mean()))
    return min(share, 0.9) if share > 1e-12 else 0.5


class Beta(Family):
    """Beta, with mean mu. A subclass says how sigma sets the sum of the two shapes."""

    support = UNIT

    @abstractmethod
    def _total(self, sigma: Any) -> Any: ...

    @abstractmethod
    def _total_slope(self, sigma: Tensor) -> Any: ...

    def _shapes(self, mu: Any, sigma: Any) -> tuple[Any, Any, Any]:
        """The usual two shapes, and their sum."""
        total = self._total(sigma)
        return mu * total, (1 - mu) * total, total

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        a, b, total = self._shapes(mu, sigma)
        constant = pt.gammaln(total) - pt.gammaln(a) - pt.gammaln(b)
        return (a - 1) * pt.log(y) + (b - 1) * pt.log1p(-y) + constant

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        a, b, total = self._shapes(mu, sigma)
        of_a, of_b = trigamma(a), trigamma(b)
        of_total = mu**2 * of_a + (1 - mu) ** 2 * of_b - trigamma(total)
        return {"mu": total**2 * (of_a + of_b), "sigma": of_total * self._total_slope(sigma) ** 2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return special.betainc(*self._shapes(mu, sigma)[:2], np.clip(y, 0, 1))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return special.betaincinv(*self._shapes(mu, sigma)[:2], q)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu + np.zeros_like(sigma)

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        a, b, _ = self._shapes(mu, sigma)
        draws = rng.beta(np.maximum(a, TINY), np.maximum(b, TINY), draw_shape(size, a))
        return _into_support(draws)


class BE(Beta):
    """Beta, with mean mu and variance sigma^2 mu (1 - mu)."""

    links: ClassVar = {"mu": "logit", "sigma": "logit"}

    def _total(self, sigma: Any) -> Any:
        return (1 - sigma) * (1 + sigma) / sigma**2

    def _total_slope(self, sigma: Tensor) -> Any:
        return -2 / sigma**3

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": y.mean(), "sigma": _relative_spread(y)}


class BetaByPrecision(Beta):
    """Beta, with mean mu and variance mu (1 - mu) / (1 + sigma): the base of BEZI and BEOI."""

    links: ClassVar = {"mu": "logit", "sigma": "log"}

    def _total(self, sigma: Any) -> Any:
        return sigma

    def _total_slope(self, sigma: Tensor) -> Any:
        return 1.0

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": y.mean(), "sigma": 1 / _relative_spread(y) ** 2 - 1}


def _logit(p: Tensor) -> Tensor:
    return pt.log(p) - pt.log1p(-p)


class LOGITNO(Family):
    """Logit-normal: logit y is normal, with mean logit mu and standard deviation sigma."""

    links: ClassVar = {"mu": "logit", "sigma": "log"}
    support = UNIT

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        kernel = -0.5 * ((_logit(y) - _logit(mu)) / sigma) ** 2
        return kernel - pt.log(sigma) - pt.log(y) - pt.log1p(-y) - LOG_ROOT_TWO_PI

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        return {"mu": 1 / (sigma * mu * (1 - mu)) ** 2, "sigma": 2 / sigma**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        return special.ndtr((special.logit(np.clip(y, 0, 1)) - special.logit(mu)) / sigma)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        return special.expit(special.logit(mu) + sigma * special.ndtri(q))

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        """By quadrature, outwards from where logit y is 0 if the step there is the sharper."""

        def integrand(v: Array, centre: Array, sigma: Array) -> Array:
            origin = np.where(sigma > 1, np.clip(-centre / sigma, -sigma, sigma), 0.0)
            sides = (origin - v, origin + v)
            left, right = (normal_density(z) * special.expit(centre + sigma * z) for z in sides)
            return left + right

        return integrate_from_zero(integrand, {"centre": special.logit(mu), "sigma": sigma})

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        noise = sigma * rng.standard_normal(draw_shape(size, mu, sigma))
        return _into_support(special.expit(special.logit(mu) + noise))

    def guess(self, y: Array) -> dict[str, Any]:
        logits = special.logit(y)
        return {"mu": special.expit(logits.mean()), "sigma": spread(logits)}


def _simplex_residual(xp: Any, y: Any, mu: Any) -> Any:
    """The signed root of the unit deviance."""
    return (y - mu) / (xp.sqrt(y * (1 - y)) * mu * (1 - mu))


def _simplex_tilt(a: Array, skew: Array, cv: Array) -> Array:
    return 1 + skew * a / np.hypot(a, 2 / cv)


def _simplex_density(a: Array, skew: Array, cv: Array) -> Array:
    return normal_density(a) * _simplex_tilt(a, skew, cv)


def _simplex_cdf(a: Array, skew: Array, cv: Array) -> Array:
    """As the inverse Gaussian's, which it is for a skew of -1."""
    shift = skew * np.exp(-(a**2) / 2) * special.erfcx(np.hypot(a, 2 / cv) / np.sqrt(2)) / 2
    return np.clip(special.ndtr(a) - shift, 0, 1)


class SIMPLEX(Family):
    """Barndorff-Nielsen and Jorgensen's simplex distribution, with mean mu and dispersion sigma.

    The odds of y are a mixture of an inverse Gaussian, whose coefficient of variation is
    cv = sigma sqrt(mu (1 - mu)), and its size-biased form. So the residual over sigma, a, has the
    density phi(a) (1 + skew a / sqrt(a^2 + 4 / cv^2)), with skew = 2 mu - 1.
    """

    links: ClassVar = {"mu": "logit", "sigma": "log"}
    support = UNIT

    @staticmethod
    def _shape(mu: Array, sigma: Array) -> tuple[Array, Array]:
        return 2 * mu - 1, sigma * np.sqrt(mu * (1 - mu))

    @staticmethod
    def _response(a: Array, mu: Array, cv: Array) -> Array:
        return special.expit(special.logit(mu) + 2 * np.arcsinh(a * cv / 2))

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        kernel = -0.5 * (_simplex_residual(pt, y, mu) / sigma) ** 2
        return kernel - pt.log(sigma) - 1.5 * (pt.log(y) + pt.log1p(-y)) - LOG_ROOT_TWO_PI

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        product = mu * (1 - mu)
        return {"mu": 3 / product + 1 / (sigma**2 * product**3), "sigma": 2 / sigma**2}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        a = _simplex_residual(np, np.where(y <= 0, 0.0, np.minimum(y, 1)), mu) / sigma
        return _simplex_cdf(a, *self._shape(mu, sigma))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        skew, cv = self._shape(mu, sigma)
        a = newton_quantile(_simplex_cdf, _simplex_density, tilted_normal_bracket, q, skew, cv)
        return self._response(a, mu, cv)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return mu + np.zeros_like(sigma)

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        shape = draw_shape(size, mu, sigma)
        skew, cv = self._shape(mu, sigma)
        a = rng.standard_normal(shape)
        kept = 2 * rng.random(shape) < _simplex_tilt(a, skew, cv)
        return _into_support(self._response(np.where(kept, a, -a), mu, cv))

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": y.mean(), "sigma": spread(_simplex_residual(np, y, y.mean()))}
