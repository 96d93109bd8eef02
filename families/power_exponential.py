"""The density proportional to exp(-|z / s|^tau), on which PE, SEP3 and BCPEo are built.

They differ in how the scale s depends on tau. G = |z / s|^tau is gamma, with the shape 1 / tau.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from .incomplete import LEADING_GAMMA_BELOW, log_gamma_survival, log_gamma_upper_quantile
from .methods import Array, Tensor
from .special import log_distance, trigamma, upper_gamma

MOST_RECIPROCAL = 1.5  # of tau, in the information about a location, which is infinite from 2


@dataclass(frozen=True)
class PowerExponential:
    log_scale: Callable[[Any, Any], Any]
    """log s, from a log-gamma function and tau."""
    log_scale_slope: Callable[[Tensor], Any]
    """The derivative of log s in 1 / tau, as a function of 1 / tau."""

    def log_density(self, z: Tensor, tau: Tensor) -> Tensor:
        log_scale = self.log_scale(pt.gammaln, tau)
        constant = log_scale + pt.gammaln(1 + 1 / tau) + np.log(2)
        return -pt.exp(tau * (log_distance(z) - log_scale)) - constant

    def symbolic_tail(self, z: Tensor, tau: Tensor) -> Tensor:
        """The mass beyond z > 0. G underflows all over the flat top that a large tau gives."""
        log_x = tau * (pt.log(z) - self.log_scale(pt.gammaln, tau))
        flat = log_x < LEADING_GAMMA_BELOW
        log_flat = pt.switch(flat, log_x, LEADING_GAMMA_BELOW)
        leading = 1 - pt.exp(log_flat / tau - pt.gammaln(1 + 1 / tau))
        x = pt.exp(pt.switch(flat, 0.0, pt.switch(log_x < 100, log_x, 100.0)))
        return 0.5 * pt.switch(flat, leading, upper_gamma(1 / tau, x))

    def information(self, tau: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """About a location, the log of a scale, and tau."""
        a = 1 / tau
        b = pt.minimum(a, MOST_RECIPROCAL)
        log_location = pt.gammaln(2 - b) - pt.gammaln(b) - 2 * self.log_scale(pt.gammaln, 1 / b)
        # Up to a constant, tau's score is -a G (slope + log G).
        centre = -self.log_scale_slope(a) - pt.psi(a) - 1 / a
        square = a * (a + 1) * ((centre - 1 / (a + 1)) ** 2 + trigamma(a + 2))
        return pt.exp(log_location) / b**2, tau, a**2 * (square - (a * centre) ** 2)

    def log_power(self, z: Array, tau: Array) -> Array:
        """log G."""
        return tau * (np.log(np.abs(z)) - self.log_scale(special.gammaln, tau))

    def cdf(self, z: Array, tau: Array) -> Array:
        tail = log_gamma_survival(self.log_power(z, tau), 1 / tau) / 2
        return np.where(z < 0, tail, 1 - tail)

    def quantile(self, q: Array, tau: Array) -> Array:
        log_power = log_gamma_upper_quantile(2 * np.minimum(q, 1 - q), 1 / tau)
        return np.sign(q - 0.5) * np.exp(log_power / tau + self.log_scale(special.gammaln, tau))

    def mean_distance(self, tau: Array) -> Array:
        log_ratio = special.gammaln(2 / tau) - special.gammaln(1 / tau)
        return np.exp(log_ratio + self.log_scale(special.gammaln, tau))

    def random(self, rng: Generator, size: Any, tau: Array) -> Array:
        """A mixture of uniforms, whose half-width to the power tau is gamma."""
        log_width = np.log(rng.standard_gamma(1 + 1 / tau, size)) / tau
        return rng.uniform(-1, 1, size) * np.exp(log_width + self.log_scale(special.gammaln, tau))


UNIT_VARIANCE = PowerExponential(
    log_scale=lambda gammaln, tau: (gammaln(1 / tau) - gammaln(3 / tau)) / 2,
    log_scale_slope=lambda a: (pt.psi(a) - 3 * pt.psi(3 * a)) / 2,
)
HALVED_POWER = PowerExponential(  # exp(-|z|^tau / 2)
    log_scale=lambda gammaln, tau: np.log(2) / tau,
    log_scale_slope=lambda a: np.log(2),
)
