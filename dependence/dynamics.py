"""y_t = rho W y_t + tau y_(t-1) + eta W y_(t-1) + ..., where tau is `rho_time` and eta `rho_spacetime`.

A pattern on the map with the eigenvalue w is multiplied by (tau + eta w) / (1 - rho w) in each
period. The process counts as stable if that is below 1 in size on a disc that holds W's
eigenvalues, for which the two ends of its diameter suffice.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.moments import Disc
from .lag import Lag, one_period

UNSTABLE_REMEDY = (
    "Model the change in y over a period, or add fe() of the periods if it is not there."
)
_SOFTNESS = 0.3  # of the wall, over the root of the rows: well within a posterior sd


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Its methods take `spatial`, the process's parameters along a last axis."""

    has_rho: bool
    has_spacetime: bool
    neighbours: Lag | None
    periods: tuple[np.ndarray, ...]
    """The rows of each, in order."""

    @property
    def count(self) -> int:
        """Of the lags that reach into the period before."""
        return 1 + self.has_spacetime

    @property
    def radius(self) -> float:
        return 1.0 if self.neighbours is None else self.neighbours.radius

    @cached_property
    def disc(self) -> Disc:
        if self.neighbours is None:
            return Disc()
        return Disc.around(one_period([self.neighbours])[0][0].matrix, self.radius)

    @property
    def _ends(self) -> np.ndarray:
        return np.array([self.disc.lowest, 1.0])

    def parameters(self, spatial: Any) -> tuple[Any, Any, Any]:
        """rho, tau and eta, the first and last times the radius. Each keeps a last axis."""
        first = int(self.has_rho)
        tau = spatial[..., first : first + 1]
        rho = spatial[..., :1] * self.radius if self.has_rho else 0 * tau
        eta = spatial[..., first + 1 : first + 2] * self.radius if self.has_spacetime else 0 * tau
        return rho, tau, eta

    def growth(self, spatial: Any, eigenvalues: np.ndarray) -> Any:
        """For arrays or tensors. The eigenvalues are in units of the radius."""
        rho, tau, eta = self.parameters(spatial)
        return (tau + eta * eigenvalues) / (1 - rho * eigenvalues)

    def fastest_growth(self, spatial: Any) -> Any:
        return abs(self.growth(spatial, self._ends)).max(axis=-1)

    def is_stable(self, spatial: Any) -> Any:
        return self.fastest_growth(spatial) < 1

    def overshoot(self, spatial: np.ndarray) -> np.ndarray:
        """How far a point lies beyond each side of the stable region, in widths of the soft wall."""
        (rho, tau, eta), ends = self.parameters(spatial), self._ends
        rows = sum(map(len, self.periods))
        return (np.abs(tau + eta * ends) - (1 - rho * ends)) * np.sqrt(rows) / _SOFTNESS

    def soft_wall(self, spatial: np.ndarray) -> np.ndarray:
        """A log density that is zero in the stable region, and falls smoothly outside.

        Searches and proposals cope with it. Rejecting the draws outside then gives the exact prior.
        """
        return -(np.maximum(self.overshoot(spatial), 0) ** 2).sum(axis=-1) / 2
