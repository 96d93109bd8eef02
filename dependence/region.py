"""The values of rho for which an autoregression is stable."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .lag import Lag

_LARGEST_LOGIT = 30  # keeps rho off the boundary, to which it would be rounded


@dataclass(frozen=True)
class Region:
    """Where rho may lie: an interval for one weight matrix, or a parallelogram for two.

    Both shapes are a box in the coordinates `rho @ mixing`.
    """

    CORNERS: ClassVar[np.ndarray] = np.array([[1.0, 1.0], [1.0, -1.0]])
    """Two neighbouring corners of a pair's box, whose bounds are -1 and 1."""

    lower: float
    upper: float
    sides: tuple[tuple[float, ...], ...] = ((1.0,),)
    """The rows of `mixing`."""

    @property
    def axes(self) -> int:
        return len(self.sides)

    @cached_property
    def mixing(self) -> np.ndarray:
        return np.array(self.sides)

    @cached_property
    def corners(self) -> np.ndarray:
        """The upper end, or two neighbouring corners, as rows of rho."""
        box = self.upper * self.CORNERS[: self.axes, : self.axes]
        return box @ np.linalg.inv(self.mixing)

    def contains(self, rho: np.ndarray) -> np.ndarray:
        box = rho @ self.mixing
        return ((box > self.lower) & (box < self.upper)).all(axis=-1)

    def to_logit(self, rho: np.ndarray) -> np.ndarray:
        box = rho @ self.mixing
        tiny = np.finfo(float).tiny
        return np.log(np.maximum(box - self.lower, tiny)) - np.log(
            np.maximum(self.upper - box, tiny)
        )

    def logit_slopes(self, rho: np.ndarray) -> np.ndarray:
        box = rho @ self.mixing
        return 1 / (box - self.lower) + 1 / (self.upper - box)

    def logit_sd(self, rho: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """A bound on the sd of each logit, given that of each rho."""
        return sd @ np.abs(self.mixing) * self.logit_slopes(rho)

    def from_logit(self, logit: np.ndarray) -> np.ndarray:
        share = np.tanh(np.clip(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT) / 2)
        box = (self.lower + self.upper) / 2 + (self.upper - self.lower) / 2 * share
        return box if self.axes == 1 else box @ np.linalg.inv(self.mixing)


def stable_region(lags: Sequence[Lag]) -> Region:
    """Where the series I + rho W + (rho W)^2 + ... converges; for a pair, where norms show that."""
    if len(lags) == 1:
        return Region(-1 / lags[0].radius, 1 / lags[0].radius)
    first, second = lags
    if first.standardized and second.standardized and (first.islands | second.islands).all():
        return Region(-1.0, 1.0, ((1.0, 0.0), (0.0, 1.0)))  # each row has one rho
    return diamond(lags)


def diamond(lags: Sequence[Lag]) -> Region:
    """|rho_1| r_1 + |rho_2| r_2 < 1, with r_j a norm of W_j, which is stable for any two graphs."""
    if all((lag.matrix != lag.matrix.T).nnz == 0 for lag in lags):
        first, second = (lag.radius for lag in lags)
    else:
        first, second = (1.0 if lag.standardized else float(lag.row_sums.max()) for lag in lags)
    return Region(-1.0, 1.0, ((first, first), (second, -second)))
