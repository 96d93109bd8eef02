"""Polynomial interpolation of smooth functions that are costly to evaluate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft


def nodes(count: int) -> np.ndarray:
    """Chebyshev points from 1 down to -1. Those for `2 * count - 1` include these."""
    return np.cos(np.linspace(0, np.pi, count))


def coefficients(values: np.ndarray, axes: int = 1) -> np.ndarray:
    """The series through `values`, whose first `axes` axes run over `nodes`."""
    for axis in range(axes):
        values = np.moveaxis(fft.dct(values, type=1, axis=axis), axis, 0) / (values.shape[axis] - 1)
        values[[0, -1]] /= 2
        values = np.moveaxis(values, 0, axis)
    return values


def polynomials(x: np.ndarray, count: int) -> np.ndarray:
    """The first `count` Chebyshev polynomials at each x."""
    if len(x) > 20:
        return chebyshev.chebvander(x, count - 1)
    return np.cos(np.arccos(np.clip(x, -1, 1))[:, None] * np.arange(count))


def evaluate(series: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A series in one or more variables at `points` (one row each); further axes are kept."""
    first = polynomials(points[:, 0], series.shape[0])
    values = first @ series if series.ndim < 3 else np.tensordot(first, series, 1)
    for axis in range(1, points.shape[1]):
        values = np.einsum(
            "ij,ij...->i...", polynomials(points[:, axis], series.shape[axis]), values
        )
    return values


def grid(axis: np.ndarray, axes: int) -> np.ndarray:
    return np.stack(np.meshgrid(*[axis] * axes, indexing="ij"), axis=-1).reshape(-1, axes)


def remainder(series: np.ndarray, axes: int) -> float:
    """The size of the last terms, which estimates the error of the interpolation."""
    return max(float(np.abs(series.take([-2, -1], axis=axis)).max()) for axis in range(axes))


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Called with a row for each point. Without a `series` it calls the function itself."""

    function: Callable[[np.ndarray], np.ndarray]
    series: np.ndarray | None
    centre: np.ndarray
    half: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.series is None:
            distinct, which = np.unique(points, axis=0, return_inverse=True)
            return np.array([self.function(point) for point in distinct])[which.ravel()]
        if not points.shape[1]:
            return np.broadcast_to(self.series, (len(points), *self.series.shape))
        return evaluate(self.series, (points - self.centre) / self.half)

    def factors(self, points: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a series of matrices: `left @ right.T` has that at each point, times its vector."""
        assert self.series is not None
        products = vectors
        for axis in reversed(range(points.shape[1])):
            x = (points[:, axis] - self.centre[axis]) / self.half[axis]
            own = polynomials(x, self.series.shape[axis])
            products = (own[:, :, None] * products[:, None, :]).reshape(len(points), -1)
        return products, self._by_row

    @cached_property
    def _by_row(self) -> np.ndarray:
        assert self.series is not None
        return np.moveaxis(self.series, -2, 0).reshape(self.series.shape[-2], -1)


def interpolant(
    function: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    tolerance: float = 1e-9,
    most_calls: float = np.inf,
) -> Interpolant:
    """Over the range of `points`, from as few calls of `function` as will do."""
    distinct, axes = len(np.unique(points, axis=0)) if points.size else 1, points.shape[1]
    centre, half = (points.max(0) + points.min(0)) / 2, np.ptp(points, axis=0) / 2 + 1e-12
    if not axes:
        return Interpolant(function, function(centre), centre, half)
    known: dict[bytes, np.ndarray] = {}
    count = 5
    while count**axes < min(distinct, most_calls):
        values = []
        for node in grid(nodes(count), axes):
            if (key := node.round(12).tobytes()) not in known:
                known[key] = function(centre + half * node)
            values.append(known[key])
        series = coefficients(np.reshape(values, (count,) * axes + values[0].shape), axes)
        if remainder(series, axes) <= tolerance * np.abs(series).max():
            return Interpolant(function, series, centre, half)
        count = 2 * count - 1
    return Interpolant(function, None, centre, half)


def through_few_points(
    function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, tolerance: float = 1e-9
) -> np.ndarray:
    return interpolant(function, points, tolerance)(points)
