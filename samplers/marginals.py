"""Quantiles of a density in one or two variables, from a few evaluations of its logarithm."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

LEVELS = np.linspace(-3, 3, 17)
"""The normal scores of the quantiles."""
_DEPTH = 8.0  # how far below its peak a log density still matters
_STEEPEST = 3.5  # the fall of a log density between two nodes, near its peak
_MOST_NODES = 30

type LogDensity = Callable[[float], float]


def quantiles(log_density: LogDensity, centre: float) -> np.ndarray:
    """The evaluations close in on the peak, however narrow it is."""
    nodes = centre + np.array([-12, -7, -4, -2, -1, 0, 1, 2, 4, 7.0])
    values = np.array([log_density(node) for node in nodes])
    for _ in range(8):
        high = np.flatnonzero(values > values.max() - _DEPTH)
        if len(high) >= 9 or not len(high):
            break
        around = nodes[max(high[0] - 1, 0) : high[-1] + 2]
        middles = (around[1:] + around[:-1]) / 2
        nodes, values = np.r_[nodes, middles], np.r_[values, [log_density(x) for x in middles]]
        values, nodes = values[np.argsort(nodes)], np.sort(nodes)
    return _integrated(nodes, values, centre)[0]


def _integrated(nodes: np.ndarray, values: np.ndarray, centre: float) -> tuple[np.ndarray, float]:
    """The quantiles, and the log of the total mass."""
    if not np.isfinite(values.max()):
        return centre + LEVELS, -np.inf
    fine = np.interp(np.arange(0, len(nodes) - 1, 0.025), np.arange(len(nodes)), nodes)
    density = np.exp(PchipInterpolator(nodes, np.maximum(values - values.max(), -60))(fine))
    cdf = np.r_[0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]))]
    found = np.interp(ndtr(LEVELS), cdf / cdf[-1], fine) + 1e-9 * LEVELS
    return found, values.max() + np.log(cdf[-1] / 2)


def _explored(log_density: LogDensity, centre: float, sd: float) -> tuple[np.ndarray, float]:
    """As `_integrated`. With a good guess at the centre and the sd, it takes about seven nodes."""
    found = {node: log_density(node) for node in (centre, centre - 1.3 * sd, centre + 1.3 * sd)}
    while True:
        nodes = np.array(sorted(found))
        values = np.array([found[node] for node in nodes])
        wanted = _next_nodes(nodes, values) if np.isfinite(values.max()) else []
        if not wanted or len(found) >= _MOST_NODES:
            return _integrated(nodes, values, centre)
        found |= {node: log_density(node) for node in wanted}


def _next_nodes(nodes: np.ndarray, values: np.ndarray) -> list[float]:
    """Beyond an end that is still high, or else within steep falls near the peak."""
    falls = np.minimum(values.max() - values, 1e9)
    ends = [(0, 1), (-1, -2)]
    beyond = [nodes[a] + 1.3 * (nodes[a] - nodes[b]) for a, b in ends if falls[a] < _DEPTH - 3]
    is_near = np.minimum(falls[1:], falls[:-1]) < 0.6
    is_steep = is_near & (np.abs(np.diff(falls)) > _STEEPEST)
    return beyond or ((nodes[1:] + nodes[:-1]) / 2)[is_steep].tolist()


@dataclass(frozen=True, eq=False)
class Pair:
    """The first variable's quantiles, and at some of its values the second's."""

    first: np.ndarray
    nodes: np.ndarray
    second: np.ndarray
    """A row for each node."""

    @classmethod
    def of(
        cls,
        log_density: Callable[[float, float], float],
        point: tuple[float, float],
        sds: tuple[float, float],
    ) -> "Pair":
        """`point` and `sds` are guesses. Each cross-section starts from the nearest one."""
        sections: dict[float, np.ndarray] = {}

        def marginal(first: float) -> float:
            centre, sd = point[1], sds[1]
            if sections:
                nearest = sections[min(sections, key=lambda node: abs(node - first))]
                centre, sd = median(nearest), spread(nearest)
            sections[first], mass = _explored(lambda second: log_density(first, second), centre, sd)
            return mass

        first = _explored(marginal, point[0], sds[0])[0]
        nodes = np.array(sorted(sections))
        # Between the sections a ridge bends, which straight lines would cut.
        fine = np.interp(np.arange(0, len(nodes) - 0.9, 0.25), np.arange(len(nodes)), nodes)
        table = np.array([sections[node] for node in nodes])
        smooth = np.sort(PchipInterpolator(nodes, table)(fine), axis=1) + 1e-9 * LEVELS
        return cls(first, fine, smooth)

    def second_at(self, first: float) -> np.ndarray:
        nodes = self.nodes.tolist()
        above = bisect(nodes, first, 1, len(nodes) - 1)
        share = (first - nodes[above - 1]) / (nodes[above] - nodes[above - 1])
        low = self.second[above - 1]
        return low + min(max(share, 0.0), 1.0) * (self.second[above] - low)


def median(found: np.ndarray) -> float:
    return float(found[len(LEVELS) // 2])


def spread(found: np.ndarray) -> float:
    """About an sd, on the steeper side."""
    middle = len(LEVELS) // 2
    widths = found[middle] - found[middle - 4], found[middle + 4] - found[middle]
    return float(min(widths) / LEVELS[middle + 4])
