"""The prior on a share, such as the spatial one of a field."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.special import betaln

from .checks import require_number


@dataclass(frozen=True)
class Beta:
    """A beta prior between 0 and 1: for a field's `_phi`, or a correlation that must be positive.

    Parameters
    ----------
    alpha, beta
        Both above 0. The mean is alpha / (alpha + beta).

    Examples
    --------
    >>> import spatialzoo as sz
    >>> sz.priors.Beta(3, 1)  # most of the variance is spatial
    Beta(alpha=3, beta=1)
    """

    alpha: float = 1.0
    beta: float = 1.0

    def __post_init__(self) -> None:
        require_number(self, "alpha", least=0)
        require_number(self, "beta", least=0)

    def log_density(self, logit: np.ndarray) -> np.ndarray:
        """That of the share's logit."""
        kernel = self.alpha * np.logaddexp(0, -logit) + self.beta * np.logaddexp(0, logit)
        return -kernel - betaln(self.alpha, self.beta)

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """A variable of the current `pm.Model`.

        Parameters
        ----------
        name
            The variable's name.
        **kwargs
            For `pm.Beta`, such as `dims` or `shape`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model():
        ...     phi = sz.priors.Beta(3, 1).to_pymc("phi")
        """
        return pm.Beta(name, np.float64(self.alpha), np.float64(self.beta), **kwargs)
