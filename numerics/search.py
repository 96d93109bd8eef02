"""Maxima of a smooth function of a few variables, which is evaluated at many points at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from .chebyshev import grid

type Objective = Callable[[np.ndarray], np.ndarray]

_STEP = 1e-4
_GRID_POINTS = {1: 49, 2: 19, 3: 11, 4: 7}
_COARSE_GRID_POINTS = {1: 11, 2: 11, 3: 11, 4: 5}  # beside scales, where each point costs more
_MOST_MODES = 4


@dataclass(frozen=True, eq=False)
class Mode:
    point: np.ndarray
    value: float
    converged: bool


def find_modes(objective: Objective, limits: np.ndarray, joint: int) -> list[Mode]:
    """Local maxima within +-`limits`, the highest first.

    The first `joint` variables may have several, so they are searched on a grid. The others are
    logarithms of scales, along which the objective levels off and a gradient would stall.
    """
    start = np.zeros(len(limits))
    if not len(limits):
        return [Mode(start, float(objective(start[None])[0]), True)]
    scales = range(joint, len(limits))
    start = _sweep(objective, start, limits, scales)
    modes: list[Mode] = []
    for peak in _grid_peaks(objective, start, joint):
        mode = climb(objective, peak, limits)
        for _ in range(3):
            escape = _sweep(objective, mode.point, limits, scales)
            if escape is mode.point:
                break
            mode = climb(objective, escape, limits)
        if all(np.abs(mode.point - other.point)[:joint].max() > 1e-2 for other in modes):
            modes.append(mode)
    return sorted(modes, key=lambda mode: -mode.value)


def _grid_peaks(objective: Objective, start: np.ndarray, joint: int) -> np.ndarray:
    if not joint:
        return start[None]
    count = (_GRID_POINTS if joint == len(start) else _COARSE_GRID_POINTS)[joint]
    points = np.tile(start, (count**joint, 1))
    points[:, :joint] = grid(2 * np.sinh(np.linspace(-2, 2, count)), joint)
    values = objective(points)
    highest = ndimage.maximum_filter(values.reshape((count,) * joint), size=3).ravel()
    peaks = np.flatnonzero(values == highest)
    return points[peaks[np.argsort(-values[peaks])[:_MOST_MODES]]]


def _sweep(objective: Objective, point: np.ndarray, limits: np.ndarray, axes: range) -> np.ndarray:
    for axis in axes:
        candidates = np.tile(point, (9, 1))
        candidates[1:, axis] = np.r_[-limits[axis], -5, -3, -1.5, 0, 1.5, 3, 5]
        values = objective(candidates)
        if values.max() > values[0] + 1e-4:
            point = candidates[values.argmax()]
    return point


def differences(function: Objective, points: np.ndarray, step: float = 1e-6) -> np.ndarray:
    """The gradient at each row of `points`, by central differences."""
    count, size = points.shape
    moves = step * np.stack([np.eye(size), -np.eye(size)])
    values = function((points[:, None, None] + moves).reshape(-1, size)).reshape(count, 2, size)
    return (values[:, 0] - values[:, 1]) / (2 * step)


def _along_axes(
    objective: Objective, point: np.ndarray, steps: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, and the slope and minus the curvature along each axis."""
    moves = np.diag(steps)
    values = np.maximum(objective(point + np.vstack([0 * steps, moves, -moves])), -1e30)
    above, below = values[1:].reshape(2, -1)
    return values[0], (above - below) / (2 * steps), (2 * values[0] - above - below) / steps**2


def _rough_sd(objective: Objective, point: np.ndarray) -> np.ndarray:
    """One over the root of the curvature, measured on its own scale however sharp the peak."""
    steps = np.full(len(point), 1e-2)
    for _ in range(8):
        sd = np.maximum(np.abs(_along_axes(objective, point, steps)[2]), 0.25) ** -0.5
        if (steps < sd).all():
            break
        steps = np.maximum(np.minimum(steps, sd / 4), 1e-12)
    return sd


def climb(objective: Objective, point: np.ndarray, limits: np.ndarray, flat: float = 1e-5) -> Mode:
    """To the nearest peak, until no slope is above `flat` in units of an sd."""

    # In units of each variable's sd, the first quasi-Newton steps have the right length.
    def descent(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope, _ = _along_axes(objective, scaled * units, np.minimum(units / 30, _STEP))
        return -value, -slope * units

    units = _rough_sd(objective, point)
    for _ in range(4):
        found = optimize.minimize(
            descent,
            point / units,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([-limits, limits]) / units[:, None],
            options={"ftol": 1e-13, "gtol": flat, "maxiter": 300, "maxls": 10},
        )
        point = found.x * units
        units = _rough_sd(objective, point)
        value, downhill = descent(point / units)
        at_limit = (np.abs(point) > limits - 1e-6) & (downhill * point < 0)
        if converged := value < 1e30 and (at_limit | (np.abs(downhill) < 1e-2)).all():
            break
    return Mode(point, -float(value), bool(converged))


def local_covariance(objective: Objective, point: np.ndarray, widest: float = 3.0) -> np.ndarray:
    """The inverse of minus the Hessian, with no sd above `widest`."""
    size, steps = len(point), _rough_sd(objective, point) / 10
    moves = np.diag(steps)
    sums, differences = moves[:, None] + moves, moves[:, None] - moves
    shifts = np.stack([sums, -sums, differences, -differences]).reshape(-1, size)
    values = objective(point + shifts).reshape(4, size, size)
    curvature = (values[2] + values[3] - values[0] - values[1]) / (4 * np.outer(steps, steps))
    return bounded_inverse(curvature, widest)


def bounded_inverse(curvature: np.ndarray, widest: float) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(curvature, posinf=0, neginf=0))
    return (vectors / np.maximum(eigenvalues, widest**-2)) @ vectors.T
