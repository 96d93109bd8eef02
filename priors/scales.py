"""Priors on standard deviations. `log_density` is that of the sd's logarithm."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.special import betaln, gammaln

from .checks import require_number
from .distributions import Improper, RootInverseGamma


@dataclass(frozen=True)
class HalfNormal:
    """A half-normal prior on a standard deviation.

    Parameters
    ----------
    sigma
        The scale, above 0, in the units of that standard deviation.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"sigma": sz.priors.HalfNormal(20)}
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors=priors)
    """

    sigma: float = 1.0

    def __post_init__(self) -> None:
        require_number(self, "sigma", least=0)

    def log_density(self, log_sd: np.ndarray) -> np.ndarray:
        z = log_sd - np.log(self.sigma)
        return np.log(2 / np.pi) / 2 + z - np.exp(2 * z) / 2

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A variable of the current `pm.Model`.

        Parameters
        ----------
        name
            The variable's name.
        **kwargs
            For `pm.HalfNormal`, such as `dims` or `shape`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model():
        ...     sigma = sz.priors.HalfNormal(20).to_pymc("sigma")
        """
        return pm.HalfNormal(name, np.float64(self.sigma), **kwargs)


@dataclass(frozen=True)
class LogNormal:
    """A normal prior on the logarithm of a lengthscale.

    Parameters
    ----------
    mu
        The logarithm of its median.
    sigma
        The sd of its logarithm, above 0.

    Examples
    --------
    >>> import numpy as np, spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"gp_X_Y_lengthscale": sz.priors.LogNormal(np.log(5), 0.5)}
    >>> model = sz.models.linear("CRIME ~ INC + gp(X, Y)", city.frame, priors=priors)
    """

    mu: float = 0.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        require_number(self, "mu", least=-np.inf)
        require_number(self, "sigma", least=0)

    def log_density(self, log_sd: np.ndarray) -> np.ndarray:
        z = (log_sd - self.mu) / self.sigma
        return -(np.log(2 * np.pi) + z**2) / 2 - np.log(self.sigma)

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A variable of the current `pm.Model`.

        Parameters
        ----------
        name
            The variable's name.
        **kwargs
            For `pm.LogNormal`, such as `dims` or `shape`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model():
        ...     lengthscale = sz.priors.LogNormal(2, 0.5).to_pymc("lengthscale")
        """
        return pm.LogNormal(name, np.float64(self.mu), np.float64(self.sigma), **kwargs)


@dataclass(frozen=True)
class InverseGamma:
    """An inverse gamma prior on the *variance*. The model's variable is still the standard deviation.

    Parameters
    ----------
    alpha, beta
        The shape and the scale, both above 0. With both zero it is the improper prior that is flat
        in the logarithm.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"sigma": sz.priors.InverseGamma(2, 100)}  # sigma^2 has the mean 100
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors=priors)
    """

    alpha: float
    beta: float

    def __post_init__(self) -> None:
        require_number(self, "alpha", least=0, strict=False)
        require_number(self, "beta", least=0, strict=False)
        if (self.alpha == 0) != (self.beta == 0):
            raise ValueError("InverseGamma: alpha and beta must both be above 0, or both be 0.")

    @property
    def proper(self) -> bool:
        return self.alpha > 0

    @property
    def log_constant(self) -> float:
        return float(self.alpha * np.log(self.beta) - gammaln(self.alpha)) if self.proper else 0.0

    def log_density(self, log_sd: np.ndarray) -> np.ndarray:
        kernel = -2 * self.alpha * log_sd - self.beta * np.exp(-2 * log_sd)
        return np.log(2) + self.log_constant + kernel

    def to_pymc(self, name: str, *, start: float | None = None, **kwargs: Any) -> TensorVariable:
        """The standard deviation, as a variable of the current `pm.Model`.

        Parameters
        ----------
        name
            The variable's name.
        start
            Where samplers begin. By default sqrt(beta / alpha), or 1 for the improper prior.
        **kwargs
            As for any PyMC distribution, such as `dims` or `shape`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model():
        ...     sigma = sz.priors.InverseGamma(2, 100).to_pymc("sigma", start=10)
        """
        if self.proper:
            start = start or np.sqrt(self.beta / self.alpha)
            return RootInverseGamma(name, self.alpha, self.beta, start, **kwargs)
        kwargs.setdefault("default_transform", pm.distributions.transforms.log)
        return Improper(name, 1.0, start or 1.0, **kwargs)


@dataclass(frozen=True)
class HalfStudent:
    """A half-Student prior on a standard deviation. The defaults of terms have `nu=3`.

    Parameters
    ----------
    nu
        The degrees of freedom, above 0. With 1 it is the half-Cauchy.
    sigma
        The scale, above 0. For a term with several sds it may be a list, with one for each.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"sigma": sz.priors.HalfStudent(4, 20)}
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors=priors)
    """

    nu: float = 3.0
    sigma: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        require_number(self, "nu", least=0)
        if isinstance(self.sigma, list | tuple | np.ndarray):
            object.__setattr__(self, "sigma", tuple(HalfStudent(1, x).sigma for x in self.sigma))
        else:
            require_number(self, "sigma", least=0)

    @cached_property
    def _constants(self) -> tuple[Any, float]:
        log_width = np.log(math.sqrt(self.nu) * np.asarray(self.sigma, float))[()]
        return log_width, math.log(2) - betaln(0.5, self.nu / 2)

    def log_density(self, log_sd: np.ndarray) -> np.ndarray:
        log_width, log_constant = self._constants
        z = log_sd - log_width
        return z + log_constant - (self.nu + 1) / 2 * np.logaddexp(0, 2 * z)

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A variable of the current `pm.Model`.

        Parameters
        ----------
        name
            The variable's name.
        **kwargs
            For `pm.HalfStudentT`, such as `dims` or `shape`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model():
        ...     sd = sz.priors.HalfStudent(3, 2.5).to_pymc("sd")
        """
        scale = np.asarray(self.sigma, float)
        return pm.HalfStudentT(name, nu=np.float64(self.nu), sigma=scale, **kwargs)


@dataclass(frozen=True)
class Exponential:
    """An exponential prior on a standard deviation, which is its penalised-complexity prior.

    Parameters
    ----------
    lam
        The rate, above 0. For P(sd > u) = p it is -log(p) / u.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"sigma": sz.priors.Exponential(0.1)}
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors=priors)
    """

    lam: float = 1.0

    def __post_init__(self) -> None:
        require_number(self, "lam", least=0)

    def log_density(self, log_sd: np.ndarray) -> np.ndarray:
        z = log_sd + math.log(self.lam)
        return z - np.exp(z)

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A variable of the current `pm.Model`.

        Parameters
        ----------
        name
            The variable's name.
        **kwargs
            For `pm.Exponential`, such as `dims` or `shape`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model():
        ...     sd = sz.priors.Exponential(4.6).to_pymc("sd")
        """
        return pm.Exponential(name, np.float64(self.lam), **kwargs)


type SdPrior = HalfNormal | HalfStudent | Exponential | InverseGamma
