"""A proposal for the logarithms of a few smoothing sds, shaped like their marginal posterior."""

import math
from bisect import bisect
from collections.abc import Callable

import numpy as np

from .marginals import LEVELS, Pair, median, quantiles, spread

_FREEDOM = 12.0
_LEVELS = LEVELS.tolist()


class SdProposal:
    """Each axis is bent so that its marginal is about standard normal, and moves as a Student there.

    At the angle pi/2 a proposal is independent of the current point; smaller ones stay near it.
    """

    def __init__(
        self, log_density: Callable[[np.ndarray], float], point: np.ndarray, *, paired: bool = False
    ) -> None:
        """If `paired`, the first two compete, and the second is bent given the first."""
        point, rows = point.copy(), []
        for axis in range(len(point)):

            def along(value: float, axis: int = axis) -> float:
                return log_density(np.r_[point[:axis], value, point[axis + 1 :]])

            rows.append(quantiles(along, point[axis]))
            point[axis] = median(rows[-1])
        self._pair = None
        if paired:
            self._pair = Pair.of(
                lambda *two: log_density(np.r_[two, point[2:]]),
                (point[0], point[1]),
                (spread(rows[0]), spread(rows[1])),
            )
            rows[0] = self._pair.first
        self._quantiles: list[list[float]] = [row.tolist() for row in rows]

    def _of_axis(self, axis: int, first: float) -> list[float]:
        if axis == 1 and self._pair is not None:
            return self._pair.second_at(first).tolist()
        return self._quantiles[axis]

    def propose(
        self, point: np.ndarray, angle: float, rng: np.random.Generator
    ) -> tuple[list[float], float]:
        """A new point, and the log of the backward over the forward density."""
        values, old, moved, jacobian = point.tolist(), [], [0.0] * len(point), 1.0
        for axis, value in enumerate(values):
            score, slope = _bend(value, self._of_axis(axis, values[0]), _LEVELS)
            old.append(score)
            jacobian *= slope
        freedom, before = _FREEDOM + len(old), _FREEDOM + math.sumprod(old, old)
        kept, width = math.cos(angle), math.sin(angle) * math.sqrt(before / rng.chisquare(freedom))
        noise = rng.standard_normal(len(old)).tolist()
        new = [kept * u + width * z for u, z in zip(old, noise, strict=True)]
        for axis, score in enumerate(new):
            moved[axis], slope = _bend(score, _LEVELS, self._of_axis(axis, moved[0]))
            jacobian *= slope
        tails = freedom / 2 * math.log((_FREEDOM + math.sumprod(new, new)) / before)
        return moved, math.log(jacobian) + tails


def _bend(x: float, source: list[float], target: list[float]) -> tuple[float, float]:
    """By straight lines between the points and beyond them; and the slope. NumPy is slower here."""
    end = bisect(source, x, 1, len(source) - 1)
    slope = (target[end] - target[end - 1]) / (source[end] - source[end - 1])
    return target[end] + slope * (x - source[end]), slope
