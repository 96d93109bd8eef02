"""The prior on the degrees of freedom of Student errors."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from .checks import require_number


@dataclass(frozen=True)
class ShiftedGamma:
    """For "nu": nu - `lower` is gamma, with shape `alpha` and rate `beta`.

    Without arguments it is that of Juarez and Steel, moved up by 1 so that the errors have a mean.
    The models' default has `alpha=1`, which gives heavy tails more weight.
    """

    alpha: float = 2.0
    beta: float = 0.1
    lower: float = 1.0

    def __post_init__(self) -> None:
        require_number(self, "alpha", least=0)
        require_number(self, "beta", least=0)
        require_number(self, "lower", least=1, strict=False)

    def to_pymc(self, name: str) -> TensorVariable:
        """A variable of the current `pm.Model`."""
        excess = pm.Gamma(f"{name}_raw", np.float64(self.alpha), np.float64(self.beta))
        return pm.Deterministic(name, self.lower + excess)
