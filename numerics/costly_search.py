"""The maximum of a function in which a change of some variables takes a large factorisation.

Those are searched with as few values as will do, and at each of them the others are at their best.
"""

from itertools import combinations

import numpy as np
from scipy import optimize

from .search import Mode, Objective, climb, find_modes

_STEP = 0.01  # in a logarithm or a logit
_FIRST_RADIUS, _LAST_RADIUS = 1.0, 0.05
_SCAN = (0.0, -3.0, -1.5, 1.5)
_MOST_NEWTON_STEPS = 12
_LEAST_CURVATURE = 1e-3
_FLAT = 3e-3  # a slope, in units of an sd, that leaves under 1e-5 to gain
_FAILED = -1e12


def find_costly_mode(
    objective: Objective,
    limits: np.ndarray,
    costly: np.ndarray,
    *,
    tolerance: float,
    scanned: np.ndarray,
    joint: int = 0,
) -> Mode:
    """As `find_modes`, to within `tolerance` of the highest value.

    The `scanned` variables, which are costly too, may have their peak far from zero beyond a plain.
    """
    profile = _Profile(objective, limits, costly, joint)
    point, bounds = np.zeros(np.count_nonzero(costly)), limits[costly]
    profile.thorough(point)
    for axis in np.eye(len(point))[scanned[costly]]:
        point = max((point + each * axis for each in _SCAN), key=profile)
    if len(point):
        options = {"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": _LAST_RADIUS}
        point = optimize.minimize(
            lambda x: -profile(x),
            point,
            method="COBYQA",
            bounds=np.column_stack([-bounds, bounds]),
            options=options,
        ).x
    for _ in range(3):
        point, converged = _newton(profile, point, bounds, tolerance, _MOST_NEWTON_STEPS)
        before, mode = profile(point), profile.thorough(point)
        if mode.value < before + tolerance:
            break
    return Mode(mode.point, mode.value, converged and mode.converged)


def step_towards_mode(
    objective: Objective, point: np.ndarray, limits: np.ndarray, tolerance: float
) -> np.ndarray:
    """For a search that is repeated anyway: one of Newton's, unless it would gain under `tolerance`."""
    return _newton(
        _Profile(objective, limits, np.ones(len(point), bool), 0), point, limits, tolerance, 1
    )[0]


class _Profile:
    """A function of the costly variables alone."""

    def __init__(
        self, objective: Objective, limits: np.ndarray, costly: np.ndarray, joint: int
    ) -> None:
        self._objective, self._costly, self._limits = objective, costly, limits[~costly]
        self._joint = int(np.count_nonzero(~costly[:joint]))
        self._known: dict[bytes, Mode] = {}
        self.best = Mode(np.zeros(len(limits)), -np.inf, False)

    def _whole(self, held: np.ndarray, others: np.ndarray) -> np.ndarray:
        points = np.empty((len(others), len(self._costly)))
        points[:, self._costly], points[:, ~self._costly] = held, others
        return points

    def _given(self, held: np.ndarray) -> Objective:
        return lambda others: self._objective(self._whole(held, others))

    def _kept(self, held: np.ndarray, found: Mode) -> Mode:
        mode = Mode(self._whole(held, found.point[None])[0], found.value, found.converged)
        if (known := self._known.get(held.tobytes())) is not None and known.value > mode.value:
            return known
        self._known[held.tobytes()] = mode
        self.best = mode if mode.value >= self.best.value else self.best
        return mode

    def thorough(self, held: np.ndarray) -> Mode:
        """With the others searched from afar, and not only from their last best values."""
        return self._kept(held, find_modes(self._given(held), self._limits, self._joint)[0])

    def __call__(self, held: np.ndarray) -> float:
        if held.tobytes() not in self._known:
            if len(self._limits):
                start = self.best.point[~self._costly]
                self._kept(held, climb(self._given(held), start, self._limits, _FLAT))
            else:
                self.thorough(held)
        return max(self._known[held.tobytes()].value, _FAILED)


def _newton(
    profile: _Profile,
    point: np.ndarray,
    limits: np.ndarray,
    tolerance: float,
    steps: int,
) -> tuple[np.ndarray, bool]:
    for _ in range(steps if len(point) else 0):
        slope, curvature = derivatives(lambda x: np.array([*map(profile, x)]), point)
        free = ~((np.abs(point) >= limits) & (slope * point > 0))
        eigenvalues, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
        step = np.zeros(len(point))
        step[free] = vectors @ (
            slope[free] @ vectors / np.maximum(abs(eigenvalues), _LEAST_CURVATURE)
        )
        if slope @ step / 2 < tolerance:
            return point, True
        step /= max(np.abs(step).max() / _FIRST_RADIUS, 1)
        trials = (np.clip(point + length * step, -limits, limits) for length in (1, 0.3, 0.1, 0.01))
        better = next((each for each in trials if profile(each) > profile(point)), None)
        if better is None:
            return point, bool(slope @ step < 0.1)
        gain, point = profile(better) - profile(point), better
        if gain < tolerance:  # as along a ridge that never ends
            return point, True
    return point, not len(point)


def derivatives(objective: Objective, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient, and minus the Hessian, from the fewest points that lie evenly around one."""
    size, pairs = len(point), list(combinations(range(len(point)), 2))
    axes = np.eye(size)
    moves = _STEP * np.vstack([axes, *(axes[a] + axes[b] for a, b in pairs)])
    values = np.maximum(objective(point + np.vstack([np.zeros(size), moves, -moves])), _FAILED)
    above, below = values[1:].reshape(2, -1)
    falls = (2 * values[0] - above - below) / _STEP**2
    curvature = np.diag(falls[:size])
    for (a, b), fall in zip(pairs, falls[size:], strict=True):
        curvature[a, b] = curvature[b, a] = (fall - falls[a] - falls[b]) / 2
    return (above - below)[:size] / (2 * _STEP), curvature
