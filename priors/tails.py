"""The prior on the degrees of freedom of Student errors."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from .checks import require_number
from .mapped import Shift, mapped


@dataclass(frozen=True)
class ShiftedGamma:
    """For "nu": nu - `lower` is gamma.

    Without arguments it is that of Juarez and Steel, moved up by 1 so that the errors have a mean.
    The models' default has `alpha=1`, which gives heavy tails more weight.

    Parameters
    ----------
    alpha, beta
        The gamma's shape and rate.
    lower
        The least nu, which is at least 1.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> priors = {"nu": sz.priors.ShiftedGamma(lower=2)}  # so that the errors have a variance
    """

    alpha: float = 2.0
    beta: float = 0.1
    lower: float = 1.0

    def __post_init__(self) -> None:
        require_number(self, "alpha", least=0)
        require_number(self, "beta", least=0)
        require_number(self, "lower", least=1, strict=False)

    def to_pymc(self, name: str) -> TensorVariable:
        """A variable of the current `pm.Model`.

        Parameters
        ----------
        name
            Of the variable.

        Examples
        --------
        >>> import pymc as pm
        >>> import spatialzoo as sz
        >>> with pm.Model() as model:
        ...     nu = sz.priors.ShiftedGamma().to_pymc("nu")
        >>> [variable.name for variable in model.free_RVs]
        ['nu']
        """
        excess = pm.Gamma.dist(np.float64(self.alpha), np.float64(self.beta))
        return mapped(name, excess, Shift(), [self.lower])
