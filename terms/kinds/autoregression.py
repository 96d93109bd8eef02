"""`ar1(time, by=None)`: a stationary autoregression of the first order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..grouped import Grouped, Noise, Shape
from ..steps import continued


class Autoregression(Grouped, word="ar1"):
    """Every value has the term's sd, and values k steps apart the correlation rho^k."""

    signature = ("time", "by")
    in_time = True
    crossable = True
    shapes = (Shape("rho", lower=-1, upper=1),)
    prior_name = "AR(1)"

    def matrices(self) -> list[sparse.csr_array]:
        inner, links = np.r_[0.0, np.ones(self.size - 2), 0], np.ones(self.size - 1)
        return [
            sparse.eye_array(self.size, format="csr"),
            sparse.diags_array(inner, format="csr"),
            sparse.diags_array([links, links], offsets=[-1, 1], format="csr"),
        ]

    def weights(self, shapes: Sequence[Any]) -> list[Any]:
        (rho,) = shapes
        return [each / (1 - rho**2) for each in (1, rho**2, -rho)]

    def log_determinant(self, shapes: Sequence[Any], log: Callable[[Any], Any]) -> Any:
        (rho,) = shapes
        return -(self.size - 1) * log(1 - rho**2)

    def unseen(
        self, values: np.ndarray, new: np.ndarray, shapes: np.ndarray, noise: Noise
    ) -> np.ndarray:
        rho = shapes
        return continued(values, new, lambda last, _: rho * last + np.sqrt(1 - rho**2) * noise())
