"""Independent draws from a density on the real line, by its inverse cdf."""

import numpy as np
from scipy.special import exprel

from ..numerics.search import Objective

_TOLERANCE = 2e-5  # in the log density, at its peak


class InverseCdf:
    """The log density is interpolated by straight lines, between nodes that are added until it
    is exact to `_TOLERANCE`. Such a density is continuous, and its cdf has an explicit inverse.
    """

    def __init__(self, log_density: Objective) -> None:
        def evaluate(x: np.ndarray) -> np.ndarray:
            return np.maximum(log_density(x[:, None]), -1e100)

        nodes = np.sinh(np.linspace(-9, 9, 181))
        values = evaluate(nodes)
        unsettled = np.ones(len(nodes) - 1, bool)
        for _ in range(30):
            if not unsettled.any():
                break
            left = np.flatnonzero(unsettled)
            middles = (nodes[left] + nodes[left + 1]) / 2
            found = evaluate(middles)
            error = np.abs(found - (values[left] + values[left + 1]) / 2)
            # A narrow peak may hide in an interval, by up to about the interpolation's error.
            ceiling = np.maximum.reduce([found, values[left], values[left + 1]]) + error
            depth = np.minimum(ceiling - max(values.max(), found.max()), 0)
            rough = (error * np.exp(depth / 2) > 4 * _TOLERANCE) & (found > -1e100)
            unsettled[left] = rough
            unsettled = np.insert(unsettled, left, rough)
            nodes, values = np.insert(nodes, left + 1, middles), np.insert(values, left + 1, found)
        self._nodes, self._rises = nodes, np.diff(values)
        higher = np.maximum(values[:-1], values[1:]) - values.max()
        masses = np.diff(nodes) * np.exp(higher) * exprel(-np.abs(self._rises))
        self._cdf = np.cumsum(masses) / masses.sum()

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        interval = np.searchsorted(self._cdf[:-1], rng.random(count), side="right")
        rise = self._rises[interval]
        fall = -np.maximum(np.abs(rise), 1e-12)
        from_higher_end = np.log1p(rng.random(count) * np.expm1(fall)) / fall
        share = np.where(rise > 0, 1 - from_higher_end, from_higher_end)
        return self._nodes[interval] + share * np.diff(self._nodes)[interval]
