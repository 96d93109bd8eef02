"""The pairs of rho at which rho_1 W_1 + rho_2 W_2 has a spectral radius below 1.

That set is symmetric about zero, and its boundary is found along a fan of directions. A window on
it is a parallelogram within it, which a box of two logits covers smoothly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .lag import Lag
from .region import Region

_DIRECTIONS = 24  # in each of two quadrants
_LARGEST_DENSE = 100
_POWER_STEPS = 240
_MARGIN = 1.01  # a finite run of the power method understates the radius by less
_LEAST_RADIUS = 0.25  # nearly equal graphs would otherwise leave their difference unbounded
_COMMON_SHARE = 0.1  # of the rows, for a pair of row sums to count as a regime
_NEGLIGIBLE_SHARE = 0.005  # of the points, for which no window is worth changing
_NEARLY_AS_DEEP = 1.02  # windows within this factor of the best depth are told apart by area
_BOUNDS_MEET = 1e-9  # closer bounds on a radius leave nothing to compute
_AT_FLOOR = 1e-6  # a computed radius within this share of its lower bound is that bound


@dataclass(frozen=True, eq=False)
class StableSet:
    first: Lag
    second: Lag

    def window(self, points: np.ndarray, current: Region) -> Region:
        """The window that holds most of `points`, and holds them deepest; `current` if it will do."""
        held_now = current.contains(points).mean()
        if held_now >= 1 - _NEGLIGIBLE_SHARE:
            return current
        sizes = np.abs(points @ self._windows).max(axis=2)  # 1 on a window's sides
        held = (sizes < 1).mean(axis=1)
        if held.max() <= held_now + _NEGLIGIBLE_SHARE:
            return current
        depths = np.where(held == held.max(), sizes.mean(axis=1), np.inf)
        # Of those with a corner in the right direction, the widest leaves the most room.
        deepest = depths < _NEARLY_AS_DEEP * depths.min()
        areas = np.where(deepest, 1 / np.abs(np.linalg.det(self._windows)), 0)
        first, second = self._windows[areas.argmax()].tolist()
        return Region(-1.0, 1.0, (tuple(first), tuple(second)))

    def share_of(self, window: Region) -> float:
        """The part of the set's area that a window covers."""
        following = np.vstack([self._boundary[1:], -self._boundary[:1]])
        area = np.abs(np.linalg.det(np.stack([self._boundary, following], axis=1))).sum()
        return float(4 / abs(np.linalg.det(window.mixing)) / area)

    @cached_property
    def _boundary(self) -> np.ndarray:
        """Points on half of it."""
        shares = np.arange(_DIRECTIONS) / _DIRECTIONS
        fan = np.column_stack([np.r_[1 - shares, -shares], np.r_[shares, 1 - shares]])
        directions = fan / [self.first.radius, self.second.radius]
        radii = np.maximum(_spectral_radii(self.first, self.second, directions), _LEAST_RADIUS)
        radii[[0, _DIRECTIONS]] = 1  # each matrix alone
        return directions / radii[:, None]

    @cached_property
    def _windows(self) -> np.ndarray:
        """A `Region.mixing` for each two corners on the boundary, shrunk until it lies within."""
        corners = self._boundary[np.transpose(np.triu_indices(len(self._boundary), 1))]
        mixings = np.linalg.inv(corners) @ Region.CORNERS
        nearest = np.abs(self._boundary @ mixings).max(axis=2).min(axis=1)
        return mixings / nearest[:, None, None]


def _spectral_radii(first: Lag, second: Lag, directions: np.ndarray) -> np.ndarray:
    """An upper bound for each direction, which is exact where the row sums decide it."""
    sums = np.column_stack([first.row_sums, second.row_sums])
    distinct, counts = np.unique(sums.round(12), axis=0, return_counts=True)
    ceiling = np.array([np.max(distinct @ np.abs(direction)) for direction in directions])
    if all((lag.matrix != lag.matrix.T).nnz == 0 for lag in (first, second)):
        ceiling = np.minimum(ceiling, 1.0)  # here the radius is a norm
    floor = np.zeros(len(directions))
    if first.standardized and second.standardized:
        regimes = distinct[counts >= _COMMON_SHARE * first.size]
        floor = np.abs(regimes @ directions.T).max(axis=0)

    radii = ceiling.copy()
    unsettled = ceiling > floor + _BOUNDS_MEET
    if unsettled.any():
        found = _growth(first.matrix, second.matrix, directions[unsettled])
        at_floor = found < floor[unsettled] * (1 + _AT_FLOOR)
        radii[unsettled] = np.where(at_floor, floor[unsettled], _MARGIN * found)
    return np.minimum(radii, ceiling)


def _growth(
    first: sparse.csr_array, second: sparse.csr_array, directions: np.ndarray
) -> np.ndarray:
    """The factor by which each direction's matrix stretches a vector in the long run."""
    if first.shape[0] <= _LARGEST_DENSE:
        matrices = np.tensordot(directions, np.array([first.toarray(), second.toarray()]), 1)
        return np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    start = np.random.default_rng(0).standard_normal(first.shape[0])
    vectors = np.tile(start[:, None], len(directions))
    log_stretches = []
    for _ in range(_POWER_STEPS):
        vectors = first @ vectors * directions[:, 0] + second @ vectors * directions[:, 1]
        lengths = np.sqrt(np.einsum("ij,ij->j", vectors, vectors)) + 1e-300
        vectors /= lengths
        log_stretches.append(np.log(lengths))
    return np.exp(np.mean(log_stretches[-_POWER_STEPS // 4 :], axis=0))
