"""The prior on an autoregressive parameter."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pytensor.tensor import TensorVariable
from scipy.special import betaln

from .checks import require_number
from .distributions import IntervalBeta


@dataclass(frozen=True)
class ScaledBeta:
    """Beta(d, d), stretched over (`lower`, `upper`), for rho or lam.

    Parameters
    ----------
    d
        1 is uniform, a larger d favours the middle, and a smaller one the ends.
    lower, upper
        By default -1 and 1 over the spectral radius of W. `lower="eigenvalue"` is one over the
        smallest eigenvalue, the SAR thesis's wider interval. With two graphs, give `d` alone.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"rho": sz.priors.ScaledBeta(5, lower=0)}  # positive, and likely near 0.5
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors=priors)
    """

    d: float = 1.01
    lower: float | Literal["eigenvalue"] | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        require_number(self, "d", least=0)
        numeric_lower = self.lower not in (None, "eigenvalue")
        if numeric_lower:
            require_number(self, "lower")
        if self.upper is not None:
            require_number(
                self, "upper", least=float(self.lower or 0) if numeric_lower else -np.inf
            )

    def log_density(self, logit: np.ndarray) -> np.ndarray:
        """The density of the logit of rho's place in its interval."""
        return -self.d * (np.logaddexp(0, logit) + np.logaddexp(0, -logit)) - betaln(self.d, self.d)

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A variable of the current `pm.Model`. The bounds must be numbers, and default to -1 and 1.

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
        ...     rho = sz.priors.ScaledBeta(lower=0).to_pymc("rho")
        """
        if self.lower == "eigenvalue":
            raise ValueError("lower='eigenvalue' needs a model's graph. Here, give it as a number.")
        lower = -1.0 if self.lower is None else self.lower
        upper = 1.0 if self.upper is None else self.upper
        if lower >= upper:
            raise ValueError(f"ScaledBeta: lower ({lower}) must be below upper ({upper}).")
        return IntervalBeta(name, self.d, lower, upper, **kwargs)
