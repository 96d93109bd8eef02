"""Priors on regression coefficients, in the data's units."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from .._messages import listing
from .checks import require_number
from .distributions import Improper
from .scales import InverseGamma


@dataclass(frozen=True)
class Normal:
    """Independent normal priors on coefficients, in the data's units.

    Parameters
    ----------
    mu, sigma
        The means and the standard deviations. Each is a number, a sequence in the order of the
        coefficients, or a mapping from every coefficient's name.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> prior = sz.priors.Normal(mu=0, sigma={"Intercept": 100, "INC": 2})
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors={"beta": prior})
    """

    mu: Any = 0.0
    sigma: Any = 1.0

    def __post_init__(self) -> None:
        _keep_finite_copies(self, "mu", "sigma")
        if (_values(self.sigma) <= 0).any():
            raise ValueError(f"Normal: sigma must be above 0, not {self.sigma!r}.")

    def mean_and_root(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and R such that R'R is the precision."""
        return _by_name(self.mu, names), np.diag(1 / _by_name(self.sigma, names))

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A variable of the current `pm.Model`.

        A mapping or a Series is matched by name to the labels of `dims`, if that is one dim with
        labels. Otherwise `mu` and `sigma` both take the order of the first of them that has names.

        Parameters
        ----------
        name
            The variable's name.
        **kwargs
            For `pm.Normal`, such as `dims` or `shape`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model(coords={"coef": ["Intercept", "INC"]}):
        ...     prior = sz.priors.Normal(0, {"INC": 2, "Intercept": 100})
        ...     beta = prior.to_pymc("beta", dims="coef")
        """
        mu, sigma = self.mu, self.sigma
        named = [given for given in (mu, sigma) if _has_names(given)]
        if named:
            names = _labels_of(kwargs.get("dims")) or list(named[0].keys())
            mu = _by_name(mu, names) if _has_names(mu) else mu
            sigma = _by_name(sigma, names) if _has_names(sigma) else sigma
        return pm.Normal(name, _values(mu), _values(sigma), **kwargs)


@dataclass(frozen=True)
class NormalInverseGamma:
    """beta | sigma ~ Normal(mu, sigma^2 cov) and sigma^2 ~ InverseGamma(alpha, beta).

    Give it for "beta"; it sets the prior of sigma too. The defaults are those of the SAR thesis's
    example 6.5.

    Parameters
    ----------
    mu
        The coefficients' means, as in `Normal`.
    cov
        A diagonal, in any form that `mu` takes, or a symmetric, positive definite matrix. A
        DataFrame is matched to the coefficients by name.
    alpha, beta
        The shape and the scale, as in `InverseGamma`. With both zero the prior is improper.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> prior = sz.priors.NormalInverseGamma(cov=[100, 1], alpha=2, beta=100)
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors={"beta": prior})
    """

    mu: Any = 0.0
    cov: Any = 1e12
    alpha: float = 0.0
    beta: float = 0.0

    def __post_init__(self) -> None:
        _keep_finite_copies(self, "mu", "cov")
        InverseGamma(self.alpha, self.beta)
        cov = _values(self.cov)
        if cov.ndim == 2:
            definite = cov.shape == cov.T.shape and np.allclose(cov, cov.T, rtol=1e-8, atol=0)
            definite = definite and np.linalg.eigvalsh(cov).min() > 0
        else:
            definite = cov.ndim < 2 and bool((cov > 0).all())
        if not definite:
            raise ValueError("NormalInverseGamma: cov must be symmetric and positive definite.")

    def mean_and_root(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and R such that R'R is the inverse of `cov`."""
        cov = self.cov
        if isinstance(cov, pd.DataFrame):
            _require_names(cov.index, names)
            _require_names(cov.columns, names)
            cov = cov.loc[list(names), list(names)]
        cov = _values(cov) if _values(cov).ndim == 2 else np.diag(_by_name(cov, names))
        _require_length(len(cov), names)
        return _by_name(self.mu, names), np.linalg.inv(np.linalg.cholesky(cov))


@dataclass(frozen=True)
class Flat:
    """The improper uniform prior. A model with it has no prior predictive or marginal likelihood.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"beta": sz.priors.Flat()}
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors=priors)
    """

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A variable of the current `pm.Model`. Drawing from its prior is an error.

        Parameters
        ----------
        name
            The variable's name.
        **kwargs
            As for any PyMC distribution, such as `dims` or `shape`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model():
        ...     beta = sz.priors.Flat().to_pymc("beta", shape=3)
        """
        return Improper(name, 0.0, **kwargs)


@dataclass(frozen=True)
class Fixed:
    """Holds a variable at `value`, in `sz.sample` and in `sz.estimate`.

    Parameters
    ----------
    value
        A finite number, or one for each element of the variable, such as the rho of two graphs.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"rho": sz.priors.Fixed(0.4)}
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors=priors)
    >>> "rho" in [variable.name for variable in model.free_RVs]
    False
    """

    value: Any

    def __post_init__(self) -> None:
        if np.ndim(self.value) == 0:
            require_number(self, "value")
        _keep_finite_copies(self, "value")

    def broadcast(self, name: str, size: int) -> np.ndarray:
        values = _values(self.value)
        if values.shape not in ((), (size,)):
            raise ValueError(f"priors: {name!r} has {size} values, but Fixed has {values.size}.")
        return np.broadcast_to(values, size)

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A constant of the current `pm.Model`, which is recorded with the draws.

        Parameters
        ----------
        name
            The variable's name.
        **kwargs
            For `pm.Deterministic`, such as `dims`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model() as model:
        ...     rho = sz.priors.Fixed(0.4).to_pymc("rho")
        >>> model.deterministics
        [rho]
        """
        return pm.Deterministic(name, pm.math.constant(_values(self.value)), **kwargs)


def _values(given: Any) -> np.ndarray:
    return np.asarray(list(given.values()) if isinstance(given, Mapping) else given, dtype=float)


def _keep_finite_copies(prior: object, *fields: str) -> None:
    for field in fields:
        value = getattr(prior, field)
        if not np.isfinite(_values(value)).all():
            raise ValueError(f"{type(prior).__name__}: {field} must be finite, not {value!r}.")
        object.__setattr__(prior, field, deepcopy(value))


def _has_names(given: Any) -> bool:
    return isinstance(given, Mapping | pd.Series)


def _labels_of(dims: str | Sequence[str] | None) -> Sequence[str] | None:
    """In the current model. None unless `dims` is one dim, and that has labels."""
    listed = [dims] if isinstance(dims, str) else list(dims or ())
    return pm.modelcontext(None).coords.get(listed[0]) if len(listed) == 1 else None


def _by_name(given: Any, names: Sequence[str]) -> np.ndarray:
    if _has_names(given):
        _require_names(given.keys(), names)
        given = [given[name] for name in names]
    values = _values(given)
    if values.ndim:
        _require_length(values.size, names)
    return np.broadcast_to(values.ravel(), len(names))


def _require_names(given: Any, names: Sequence[str]) -> None:
    if differing := set(given) ^ set(names):
        raise ValueError(
            f"The prior must name exactly the coefficients {listing(names, 25)}; "
            f"it differs in {listing(sorted(map(str, differing)))}."
        )


def _require_length(length: int, names: Sequence[str]) -> None:
    if length != len(names):
        raise ValueError(
            f"The prior has {length} values for {len(names)} coefficients: {listing(names, 25)}."
        )
