"""Families on the real line that skew a symmetric density."""

from abc import abstractmethod
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, spread, symbolic
from .numerics import by_cases, newton_quantile
from .power_exponential import HALVED_POWER
from .real import START_DF, centre_and_scale, student_quantile
from .special import LOG_ROOT_TWO_PI, log_normal_cdf, student_df_information, student_log_density

_SHORT_TAIL_FROM = 2.0  # of nu |z|; beyond it, the usual formula of the skew normal's cdf cancels
_LAGUERRE_NODES = 32
# The skew normal's likelihood is stationary at nu = 0, and its skewness is less than 0.996.
_START_SKEWNESS = (0.1, 0.9)


def normal_density(z: Array) -> Array:
    return np.exp(-(z**2) / 2 - LOG_ROOT_TWO_PI)


def tilted_normal_bracket(q: Array, *shape: Array) -> Array:
    """For `newton_quantile`, and any density that is at most twice the normal's."""
    return special.ndtri([q / 2, q, (1 + q) / 2])


@cache
def _laguerre_rule() -> tuple[Array, Array]:
    return special.roots_laguerre(_LAGUERRE_NODES)


def _short_tail(z: Array, nu: Array) -> Array:
    """The integral of exp(-z^2 (1 + t^2) / 2) / (pi (1 + t^2)) over t > nu, by Laguerre's rule."""
    total = np.zeros(z.shape)
    for node, weight in zip(*_laguerre_rule(), strict=True):
        square = nu**2 + 2 * node / z**2
        total += weight / (np.sqrt(square) * (1 + square))
    return np.exp(-(z**2) * (1 + nu**2) / 2) * total / (np.pi * z**2)


def _by_owens_t(z: Array, nu: Array) -> Array:
    return np.maximum(special.ndtr(z) - 2 * special.owens_t(z, nu), 0)


def _skew_normal_cdf(z: Array, nu: Array) -> Array:
    left, slant = -np.abs(z), np.where(z > 0, -nu, nu)
    tail = by_cases(-left * slant > _SHORT_TAIL_FROM, _short_tail, _by_owens_t, left, slant)
    return np.where(z > 0, 1 - tail, tail)


def _skew_normal_density(z: Array, nu: Array) -> Array:
    return 2 * normal_density(z) * special.ndtr(nu * z)


class SN1(Family):
    """Azzalini's skew normal: z = (y - mu) / sigma has the density 2 phi(z) Phi(nu z)."""

    links: ClassVar = {"mu": "identity", "sigma": "log", "nu": "identity"}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        z = (y - mu) / sigma
        return log_normal_cdf(nu * z) - 0.5 * z**2 - pt.log(sigma) + (np.log(2) - LOG_ROOT_TWO_PI)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor) -> dict[str, Tensor]:
        """Approximate: it takes phi^2 / (Phi (1 - Phi)) for a normal curve of the same height."""
        narrowing = 1 + 8 * (nu / np.pi) ** 2
        level = 2 / np.pi / pt.sqrt(narrowing)
        return {
            "mu": (1 + nu**2 * level) / sigma**2,
            "sigma": (2 + nu**2 * level / narrowing) / sigma**2,
            "nu": level / narrowing,
        }

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        return _skew_normal_cdf((y - mu) / sigma, nu)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        z = newton_quantile(_skew_normal_cdf, _skew_normal_density, tilted_normal_bracket, q, nu)
        return mu + sigma * z

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array) -> Array:
        return mu + sigma * np.sqrt(2 / np.pi) * nu / np.hypot(1, nu)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array
    ) -> Array:
        shape = draw_shape(size, mu, sigma, nu)
        z = rng.standard_normal(shape)
        return mu + sigma * np.where(rng.standard_normal(shape) < nu * z, z, -z)

    def guess(self, y: Array) -> dict[str, Any]:
        """By the first three moments."""
        skewness = np.mean(((y - y.mean()) / spread(y)) ** 3)
        skewness = np.copysign(np.clip(abs(skewness), *_START_SKEWNESS), skewness)
        shift = np.cbrt(2 * skewness / (4 - np.pi))  # the mean of z over its standard deviation
        delta = np.sqrt(np.pi / 2) * shift / np.hypot(1, shift)
        return {
            "mu": y.mean() - spread(y) * shift,
            "sigma": spread(y) * np.hypot(1, shift),
            "nu": delta / np.sqrt(1 - delta**2),
        }


class TwoPiece(Family):
    """Fernandez and Steel's skewing: the scale is sigma / nu below the mode mu, and sigma nu above.

    So the mass below mu is 1 / (1 + nu^2). A subclass describes the symmetric kernel, of shape tau.
    """

    links: ClassVar = {"mu": "identity", "sigma": "log", "nu": "log", "tau": "log"}
    _start_tau: float

    @abstractmethod
    def _log_kernel(self, z: Tensor, tau: Tensor) -> Tensor: ...

    @abstractmethod
    def _kernel_information(self, tau: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """About a location, the log of a scale, and tau."""

    @abstractmethod
    def _kernel_cdf(self, z: Array, tau: Array) -> Array: ...

    @abstractmethod
    def _kernel_quantile(self, q: Array, tau: Array) -> Array: ...

    @abstractmethod
    def _mean_distance(self, tau: Array) -> Array:
        """E |z|, or NaN if it is infinite."""

    @abstractmethod
    def _draw_kernel(self, rng: Generator, size: Any, tau: Array) -> Array: ...

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> Tensor:
        z = (y - mu) / sigma
        kernel = self._log_kernel(pt.switch(z < 0, z * nu, z / nu), tau)
        return kernel - pt.log(sigma) - pt.log((nu + 1 / nu) / 2)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> dict[str, Tensor]:
        location, scale, shape = self._kernel_information(tau)
        return {
            "mu": location / sigma**2,
            "sigma": scale / sigma**2,
            "nu": (scale + (2 / (nu + 1 / nu)) ** 2) / nu**2,
            "tau": shape,
        }

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        z = (y - mu) / sigma
        shrinkage = np.where(z < 0, nu, 1 / nu)
        tail = 2 * self._kernel_cdf(-np.abs(z) * shrinkage, tau) / (1 + shrinkage**2)
        return np.where(z < 0, tail, 1 - tail)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        below = q * (1 + nu**2) < 1
        shrinkage = np.where(below, nu, 1 / nu)
        tail = np.where(below, q, 1 - q) * (1 + shrinkage**2) / 2
        z = self._kernel_quantile(np.minimum(tail, 0.5), tau) / shrinkage
        return mu + sigma * np.where(below, z, -z)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        return mu + sigma * (nu - 1 / nu) * self._mean_distance(tau)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array, tau: Array
    ) -> Array:
        shape = draw_shape(size, mu, sigma, nu, tau)
        below = rng.random(shape) * (1 + nu**2) < 1
        distance = np.abs(self._draw_kernel(rng, shape, tau))
        return mu + sigma * distance * np.where(below, -1 / nu, nu)

    def guess(self, y: Array) -> dict[str, Any]:
        return centre_and_scale(y) | {"nu": 1.0, "tau": self._start_tau}


class ST3(TwoPiece):
    """Two pieces of Student's t, with tau degrees of freedom."""

    _start_tau = START_DF

    def _log_kernel(self, z: Tensor, tau: Tensor) -> Tensor:
        return student_log_density(z, tau)

    def _kernel_information(self, tau: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return (tau + 1) / (tau + 3), 2 * tau / (tau + 3), student_df_information(tau)

    def _kernel_cdf(self, z: Array, tau: Array) -> Array:
        return special.stdtr(tau, z)

    def _kernel_quantile(self, q: Array, tau: Array) -> Array:
        return student_quantile(q, tau)

    def _mean_distance(self, tau: Array) -> Array:
        return np.where(tau > 1, np.sqrt(tau / np.pi) / special.poch((tau - 1) / 2, 0.5), np.nan)

    def _draw_kernel(self, rng: Generator, size: Any, tau: Array) -> Array:
        return rng.standard_t(tau, size)


class SEP3(TwoPiece):
    """Two pieces of the power exponential exp(-|z|^tau / 2)."""

    _start_tau = 2.0

    def _log_kernel(self, z: Tensor, tau: Tensor) -> Tensor:
        return HALVED_POWER.log_density(z, tau)

    def _kernel_information(self, tau: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return HALVED_POWER.information(tau)

    def _kernel_cdf(self, z: Array, tau: Array) -> Array:
        return HALVED_POWER.cdf(z, tau)

    def _kernel_quantile(self, q: Array, tau: Array) -> Array:
        return HALVED_POWER.quantile(q, tau)

    def _mean_distance(self, tau: Array) -> Array:
        return HALVED_POWER.mean_distance(tau)

    def _draw_kernel(self, rng: Generator, size: Any, tau: Array) -> Array:
        return HALVED_POWER.random(rng, size, tau)

    def guess(self, y: Array) -> dict[str, Any]:
        # With light tails, a scale from the quartiles would let an outlier swamp the first step.
        return super().guess(y) | {"sigma": spread(y)}
