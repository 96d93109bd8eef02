"""The values of rho for which an autoregression is stable."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .lag import Lag


@dataclass(frozen=True)
class Region:
    """Where rho may lie: an interval for one weight matrix, or a diamond for two.

    The diamond is |rho_1| r_1 + |rho_2| r_2 < 1, with r_j a norm of W_j. Its sides are given by
    a sum and a difference, so both shapes are a box in the coordinates `rho @ mixing`.
    """

    lower: float
    upper: float
    norms: tuple[float, ...] = (1.0,)

    @property
    def axes(self) -> int:
        return len(self.norms)

    @cached_property
    def mixing(self) -> np.ndarray:
        signs = np.array([[1.0, 1.0], [1.0, -1.0]])[: self.axes, : self.axes]
        return np.array(self.norms)[:, None] * signs

    def contains(self, rho: np.ndarray) -> np.ndarray:
        box = rho @ self.mixing
        return ((box > self.lower) & (box < self.upper)).all(axis=-1)

    def to_logit(self, rho: np.ndarray) -> np.ndarray:
        box, tiny = rho @ self.mixing, np.finfo(float).tiny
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
        # The clip keeps rho off the boundary, to which it would be rounded.
        share = np.tanh(np.clip(logit, -30, 30) / 2)
        box = (self.lower + self.upper) / 2 + (self.upper - self.lower) / 2 * share
        return box if self.axes == 1 else box @ np.linalg.inv(self.mixing)


def stable_region(lags: Sequence[Lag]) -> Region:
    """Where the series I + rho W + (rho W)^2 + ... converges."""
    if len(lags) == 1:
        return Region(-1 / lags[0].radius, 1 / lags[0].radius)
    # The spectral radius of a sum is bounded by the sum of the radii only if these are norms.
    if all((lag.matrix != lag.matrix.T).nnz == 0 for lag in lags):
        return Region(-1.0, 1.0, tuple(lag.radius for lag in lags))
    return Region(
        -1.0, 1.0, tuple(1.0 if lag.standardized else float(lag.row_sums.max()) for lag in lags)
    )
