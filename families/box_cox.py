"""The Box-Cox families: z = ((y / mu)^nu - 1) / (nu sigma) follows a symmetric kernel.

As y is positive, the kernel is cut off at a distance 1 / (sigma |nu|) on one side. So mu is close
to the median, and sigma to the coefficient of variation.
"""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from scipy import special

from .family import Family
from .methods import Array, Tensor, numeric, spread, symbolic
from .numerics import integrate_from_zero
from .power_exponential import UNIT_VARIANCE
from .real import student_quantile
from .special import (
    LOG_ROOT_TWO_PI,
    expm1_over,
    student_cdf,
    student_df_information,
    student_log_density,
)
from .support import POSITIVE

_LINKS = {"mu": "log", "sigma": "log", "nu": "identity"}


class BoxCox(Family):
    """A subclass describes the kernel, whose methods get `tau` if the family has it."""

    support = POSITIVE
    _negligible_cut = 1e-100  # below this sigma |nu|, nothing is cut off

    @abstractmethod
    def _log_kernel(self, z: Tensor, *args: Any, **shape: Any) -> Tensor: ...

    @abstractmethod
    def _symbolic_tail(self, z: Tensor, *args: Any, **shape: Any) -> Tensor:
        """The kernel's mass beyond z > 0."""

    @abstractmethod
    def _kernel_information(self, *args: Any, **shape: Any) -> dict[str, Any]:
        """At mu = sigma = 1 and nu = 0."""

    @abstractmethod
    def _kernel_cdf(self, z: Array, *args: Any, **shape: Any) -> Array: ...

    @abstractmethod
    def _kernel_quantile(self, q: Array, *args: Any, **shape: Any) -> Array: ...

    @abstractmethod
    def _log_decay(self, z: Array, *args: Any, **shape: Any) -> Array:
        """The log of the kernel at z > 0, less that at 0."""

    @abstractmethod
    def _has_mean(self, sigma: Array, nu: Array, *args: Any, **shape: Any) -> Array:
        """For nu >= 0."""

    @symbolic
    def log_density(
        self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, **shape: Tensor
    ) -> Tensor:
        log_ratio = pt.log(y) - pt.log(mu)
        cut = sigma * abs(nu)
        matters = cut > self._negligible_cut
        tail = self._symbolic_tail(1 / pt.switch(matters, cut, 1.0), **shape)
        kernel = self._log_kernel(expm1_over(log_ratio, nu) / sigma, **shape)
        jacobian = nu * log_ratio - pt.log(sigma) - pt.log(y)
        return kernel + jacobian - pt.switch(matters, pt.log1p(-tail), 0.0)

    @symbolic
    def information(
        self, mu: Tensor, sigma: Tensor, nu: Tensor, **shape: Tensor
    ) -> dict[str, Tensor]:
        """Approximate: it ignores the cut, and takes nu's at nu = 0."""
        unit = self._kernel_information(**shape)
        return unit | {
            "mu": (unit["mu"] / sigma**2 + unit["sigma"] * nu**2) / mu**2,
            "sigma": unit["sigma"] / sigma**2,
            "nu": unit["nu"] * sigma**2,
        }

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array, **shape: Array) -> Array:
        log_ratio = np.log(np.maximum(y, 0) / mu)
        z = np.where(nu == 0, log_ratio, np.expm1(nu * log_ratio) / nu) / sigma
        tail = self._kernel_cdf(-1 / (sigma * np.abs(nu)), **shape)
        share = (self._kernel_cdf(z, **shape) - tail * (nu > 0)) / (1 - tail)
        return np.where(y <= 0, 0.0, np.where(y == np.inf, 1.0, np.clip(share, 0, 1)))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array, **shape: Array) -> Array:
        tail = self._kernel_cdf(-1 / (sigma * np.abs(nu)), **shape)
        z = sigma * self._kernel_quantile(q * (1 - tail) + tail * (nu > 0), **shape)
        y = mu * np.exp(np.where(nu == 0, z, np.log1p(np.maximum(nu * z, -1)) / nu))
        return np.where(q == 0, 0.0, np.where(q == 1, np.inf, y))

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array, **shape: Array) -> Array:
        """Infinite for -1 <= nu < 0, where the density falls only as y^(nu - 1)."""

        def integrand(v: Array, sigma: Array, nu: Array, **shape: Array) -> Array:
            # The uncut side is z = v. On the other, z = v / (1 + cut v) runs up to the cut.
            stretch = sigma * np.abs(nu) * v
            log_stretch = np.log1p(stretch)
            log_y = np.where(nu == 0, sigma * v, log_stretch / nu)
            cut_side = self._log_decay(v / (1 + stretch), **shape) - log_y - 2 * log_stretch
            return np.exp(self._log_decay(v, **shape) + log_y) + np.exp(cut_side)

        exists = np.where(nu < 0, nu < -1, self._has_mean(sigma, nu, **shape))
        safe = {"sigma": sigma, "nu": np.where(exists, nu, -2.0), **shape}
        # At y = mu = 1, this is the kernel's height over its mass.
        height = sigma * np.exp(self.log_pdf(1.0, mu=1.0, **safe))
        return mu * np.where(exists, height * integrate_from_zero(integrand, safe), np.inf)

    def guess(self, y: Array) -> dict[str, Any]:
        return {"mu": np.median(y), "sigma": spread(np.log(y)), "nu": 0.0}


class BCCGo(BoxCox):
    """Box-Cox with a normal kernel: Cole and Green's LMS distribution."""

    links: ClassVar = _LINKS
    _negligible_cut = 1 / 9

    def _log_kernel(self, z: Tensor) -> Tensor:
        return -0.5 * z**2 - LOG_ROOT_TWO_PI

    def _symbolic_tail(self, z: Tensor) -> Tensor:
        return 0.5 * pt.erfc(z * 0.5**0.5)

    def _kernel_information(self) -> dict[str, Any]:
        return {"mu": 1.0, "sigma": 2.0, "nu": 1.75}

    def _kernel_cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def _kernel_quantile(self, q: Array) -> Array:
        return special.ndtri(q)

    def _log_decay(self, z: Array) -> Array:
        return -0.5 * z**2

    def _has_mean(self, sigma: Array, nu: Array) -> Array:
        return nu >= 0


class BCTo(BoxCox):
    """Box-Cox with Student's t kernel of tau degrees of freedom."""

    links: ClassVar = {**_LINKS, "tau": "log"}

    def _log_kernel(self, z: Tensor, tau: Tensor) -> Tensor:
        return student_log_density(z, tau)

    def _symbolic_tail(self, z: Tensor, tau: Tensor) -> Tensor:
        return student_cdf(tau, -z)

    def _kernel_information(self, tau: Tensor) -> dict[str, Any]:
        # For nu, the normal kernel's: the exact one is infinite for tau <= 2.
        moments = {"mu": (tau + 1) / (tau + 3), "sigma": 2 * tau / (tau + 3)}
        return moments | {"nu": 1.75, "tau": student_df_information(tau)}

    def _kernel_cdf(self, z: Array, tau: Array) -> Array:
        return special.stdtr(tau, z)

    def _kernel_quantile(self, q: Array, tau: Array) -> Array:
        return student_quantile(q, tau)

    def _log_decay(self, z: Array, tau: Array) -> Array:
        return -(tau + 1) / 2 * np.log1p(z**2 / tau)

    def _has_mean(self, sigma: Array, nu: Array, tau: Array) -> Array:
        return nu * tau > 1

    def guess(self, y: Array) -> dict[str, Any]:
        return super().guess(y) | {"tau": 10.0}


class BCPEo(BoxCox):
    """Box-Cox with a power exponential kernel: tau is 2 for the normal, 1 for Laplace's."""

    links: ClassVar = {**_LINKS, "tau": "log"}

    def _log_kernel(self, z: Tensor, tau: Tensor) -> Tensor:
        return UNIT_VARIANCE.log_density(z, tau)

    def _symbolic_tail(self, z: Tensor, tau: Tensor) -> Tensor:
        return UNIT_VARIANCE.symbolic_tail(z, tau)

    def _kernel_information(self, tau: Tensor) -> dict[str, Any]:
        location, scale, shape = UNIT_VARIANCE.information(tau)
        return {"mu": location, "sigma": scale, "nu": (1 + 3 * tau) / 4, "tau": shape}

    def _kernel_cdf(self, z: Array, tau: Array) -> Array:
        return UNIT_VARIANCE.cdf(z, tau)

    def _kernel_quantile(self, q: Array, tau: Array) -> Array:
        return UNIT_VARIANCE.quantile(q, tau)

    def _log_decay(self, z: Array, tau: Array) -> Array:
        return -np.exp(UNIT_VARIANCE.log_power(z, tau))

    def _has_mean(self, sigma: Array, nu: Array, tau: Array) -> Array:
        return (nu > 0) | (tau > 1) | ((tau == 1) & (sigma < np.sqrt(2)))

    def guess(self, y: Array) -> dict[str, Any]:
        return super().guess(y) | {"tau": 2.0}
