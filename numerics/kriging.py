"""Matern correlations, and the regression of a field's value at one place on its neighbours'."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .compiling import kernel

JITTER = 1e-6
"""The share of the variance that each place has to itself, so that two close ones still differ."""

_BATCH = 64  # places, whose small systems are solved side by side


def matern(distances: Any, lengthscale: Any, nu: float, exp: Any = np.exp) -> Any:
    """The correlation of distinct places, for arrays or tensors."""
    r = distances * (np.sqrt(2 * nu) / lengthscale)
    polynomial = 1.0 if nu == 0.5 else 1 + r if nu == 1.5 else 1 + r * (1 + r / 3)
    return (1 - JITTER) * polynomial * exp(-r)


def nearest(tree: KDTree, points: np.ndarray, count: int) -> np.ndarray:
    return tree.query(points, count)[1].reshape(len(points), count)


class Neighbourhoods:
    """Small sets of places, of which the last is regressed on the others."""

    def __init__(self, points: np.ndarray, members: np.ndarray, nu: float) -> None:
        """`members` has a row of positions for each set, with -1 where it lacks one."""
        self.count, self.width = members.shape
        self._nu, padded = nu, np.pad(members, ((0, -self.count % _BATCH), (0, 0)), mode="edge")
        self._distances = _distances(points, padded.reshape(-1, _BATCH, self.width))

    def regressions(self, lengthscale: float) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the others, and the variance that they leave."""
        found = np.empty((len(self._distances), _BATCH, self.width))
        for distances, own in zip(self._distances, found, strict=True):
            _regress(matern(distances, lengthscale, self._nu), own)
        found = found.reshape(-1, self.width)[: self.count]
        return found[:, :-1], found[:, -1]


@kernel
def _distances(points: np.ndarray, members: np.ndarray) -> np.ndarray:
    """By batch, pair and set. The pairs are those of a lower triangle, row by row."""
    width = members.shape[2]
    distances = np.empty((len(members), width * (width - 1) // 2, _BATCH))
    for batch in range(len(members)):
        for s in range(_BATCH):
            own, pair = members[batch, s], 0
            for i in range(width):
                for j in range(i):
                    squares = 0.0
                    for axis in range(points.shape[1]):
                        squares += (points[own[i], axis] - points[own[j], axis]) ** 2
                    is_absent = own[i] < 0 or own[j] < 0
                    distances[batch, pair, s] = 1e100 if is_absent else np.sqrt(squares)
                    pair += 1
    return distances


@kernel
def _regress(lower: np.ndarray, found: np.ndarray) -> None:
    """Cholesky's factor in place. The sets are the innermost loop, for vector instructions."""
    width, work = found.shape[1], np.empty(_BATCH)
    inverses, variances = np.empty((width, _BATCH)), np.empty(_BATCH)
    for i in range(width):
        row = i * (i - 1) // 2
        for s in range(_BATCH):
            variances[s] = 1.0
        for j in range(i):
            other = j * (j - 1) // 2
            for s in range(_BATCH):
                work[s] = lower[row + j, s]
            for k in range(j):
                left, right = lower[row + k], lower[other + k]
                for s in range(_BATCH):
                    work[s] -= left[s] * right[s]
            for s in range(_BATCH):
                lower[row + j, s] = entry = work[s] * inverses[j, s]
                variances[s] -= entry * entry
        for s in range(_BATCH):
            inverses[i, s] = 1 / np.sqrt(variances[s])
    for j in range(width - 2, -1, -1):
        weights, other = lower[row + j], j * (j - 1) // 2
        for s in range(_BATCH):
            weights[s] *= inverses[j, s]
            found[s, j] = weights[s]
        for k in range(j):
            left, right = lower[row + k], lower[other + k]
            for s in range(_BATCH):
                left[s] -= weights[s] * right[s]
    for s in range(_BATCH):
        found[s, width - 1] = variances[s]
