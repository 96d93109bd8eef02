"""A family that is another one in other parameters, or with some of them fixed."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator

from .family import Family
from .methods import Array, Size, Tensor, numeric, symbolic


class Reparametrised(Family):
    """A subclass maps its parameters to those of `base`, and gives its own information and guess."""

    base: Family

    @abstractmethod
    def _of_base(self, xp: Any, *args: Any, **parameters: Any) -> dict[str, Any]:
        """The parameters of the base. `xp` is NumPy for arrays, and PyTensor for tensors."""

    @symbolic
    def log_density(self, y: Tensor, **parameters: Tensor) -> Tensor:
        return self.base.log_density(y, **self._of_base(pt, **parameters))

    @numeric
    def cdf(self, y: Array, **parameters: Array) -> Array:
        return self.base.cdf(y, **self._of_base(np, **parameters))

    @numeric
    def quantile(self, q: Array, **parameters: Array) -> Array:
        return self.base.quantile(q, **self._of_base(np, **parameters))

    @numeric
    def mean(self, **parameters: Array) -> Array:
        return self.base.mean(**self._of_base(np, **parameters))

    @numeric
    def random(self, rng: Generator, size: Size = None, **parameters: Array) -> Array:
        return self.base.random(rng, size, **self._of_base(np, **parameters))
