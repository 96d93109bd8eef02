"""Given models: their scores, and exact draws of their coefficients."""

import math

import numpy as np

from ...numerics.compiling import helper, kernel
from .target import Target


@helper
def _factorise(
    matrix: np.ndarray, ridge: float, model: np.ndarray, members: np.ndarray, root: np.ndarray
) -> int:
    """The Cholesky factor of the model's rows and the last, afresh. Returns the model's size."""
    size = 0
    for i in range(len(model)):
        if model[i]:
            members[size] = i
            size += 1
    members[size] = len(model)
    for i in range(size + 1):
        row = root[i]
        for j in range(i + 1):
            other, inner = root[j], 0.0
            for k in range(j):
                inner += row[k] * other[k]
            rest = matrix[members[i], members[j]] - inner
            row[j] = rest / other[j] if j < i else math.sqrt(rest + ridge if i < size else rest)
    return size


@helper
def _score(target: Target, root: np.ndarray, size: int) -> float:
    value = target.by_size[size] - 2 * target.shape * math.log(root[size, size])
    for i in range(size):
        value -= 2 * target.weight * math.log(root[i, i])
    return value


@kernel
def log_posteriors(target: Target, models: np.ndarray) -> np.ndarray:
    root, members = np.empty_like(target.matrix), np.empty(len(target.matrix), np.int64)
    values = np.empty(len(models))
    for draw in range(len(models)):
        values[draw] = _score(
            target, root, _factorise(target.matrix, 0.0, models[draw], members, root)
        )
    return values


@kernel
def draw_coefficients(
    target: Target,
    models: np.ndarray,
    ridges: np.ndarray,
    noise: np.ndarray,
    sigma: np.ndarray,
    coefficients: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Exact draws given each model, from standard normal `noise`, and gamma variates in `sigma`.

    For an included candidate `noise` becomes L' coefficients / sigma, where L L' = A. Each
    draw's ridge is 1 / c, or zero if the target holds c already.
    """
    root, members = np.empty_like(target.matrix), np.empty(len(target.matrix), np.int64)
    rest, size, score = np.empty(len(root)), 0, 0.0
    for draw in range(len(models)):
        changed = draw == 0 or ridges[draw] != ridges[draw - 1]
        for i in range(models.shape[1]):
            changed = changed or models[draw, i] != models[draw - 1, i]
        if changed:
            size = _factorise(target.matrix, ridges[draw], models[draw], members, root)
            score = _score(target, root, size)
            if ridges[draw]:
                score += size / 2 * math.log(ridges[draw])
        scores[draw], sigma[draw] = score, root[size, size] / math.sqrt(2 * sigma[draw])
        for i in range(size):
            noise[draw, members[i]] += root[size, i] / sigma[draw]
            rest[i] = noise[draw, members[i]] * sigma[draw]
        for i in range(size - 1, -1, -1):
            row = root[i]
            value = coefficients[draw, members[i]] = rest[i] / row[i]
            for j in range(i):
                rest[j] -= value * row[j]
