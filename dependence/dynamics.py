"""y_t = rho W y_t + tau y_(t-1) + eta W y_(t-1) + ..., where tau is `rho_time` and eta `rho_spacetime`.

A pattern on the map with the eigenvalue w is multiplied by (tau + eta w) / (1 - rho w) in each
period. The process counts as stable if that is below 1 in size for every w up to W's spectral
radius, for which the two real ends suffice.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

_SOFTNESS = 0.3  # of the wall, over the root of the rows: well within a posterior sd


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Its methods take `spatial`, the process's parameters along a last axis."""

    has_rho: bool
    has_spacetime: bool
    radius: float
    periods: tuple[np.ndarray, ...]
    """The rows of each, in order."""

    @property
    def count(self) -> int:
        """Of the lags that reach into the period before."""
        return 1 + self.has_spacetime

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
        return abs(self.growth(spatial, np.array([-1.0, 1.0]))).max(axis=-1)

    def is_stable(self, spatial: Any) -> Any:
        return self.fastest_growth(spatial) < 1

    def overshoot(self, spatial: np.ndarray) -> np.ndarray:
        """How far a point lies beyond each side of the stable region, in widths of the soft wall."""
        (rho, tau, eta), ends = self.parameters(spatial), np.array([-1.0, 1.0])
        rows = sum(map(len, self.periods))
        return (np.abs(tau + eta * ends) - (1 - rho * ends)) * np.sqrt(rows) / _SOFTNESS

    def soft_wall(self, spatial: np.ndarray) -> np.ndarray:
        """A log density that is zero in the stable region, and falls smoothly outside.

        Searches and proposals cope with it. Rejecting the draws outside then gives the exact prior.
        """
        return -(np.maximum(self.overshoot(spatial), 0) ** 2).sum(axis=-1) / 2
