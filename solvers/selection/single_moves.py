"""The sweep operator, and the paper's additions, deletions and swaps."""

import math

import numpy as np

from ...numerics.compiling import helper, kernel
from .target import FLIPS_A_REBUILD, Target


@kernel
def sweep(swept: np.ndarray, pivot: int, column: np.ndarray) -> None:
    """Sweep on `pivot`, or undo that. `column` is working space."""
    size, value = len(swept), swept[pivot, pivot]
    for i in range(size):
        column[i] = swept[max(i, pivot), min(i, pivot)]
    for i in range(size):
        row, factor = swept[i], column[i] / value
        for j in range(i + 1):
            row[j] -= factor * column[j]
    for i in range(size):
        swept[max(i, pivot), min(i, pivot)] = column[i] / abs(value)
    swept[pivot, pivot] = -1 / value


@helper
def _rebuild(swept: np.ndarray, matrix: np.ndarray, state: np.ndarray, column: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            swept[i, j] = matrix[i, j]
    for i in range(len(state)):
        if state[i]:
            sweep(swept, i, column)


@helper
def _log_resizing(changes: int, room: int, others: int, chances: np.ndarray) -> float:
    """The log probability of adding, or deleting, one given set of `changes` among `room`."""
    total = 0.0
    for wanted in range(1, len(chances) + 1):
        if min(wanted, room) == changes:
            total += chances[wanted - 1] / (3 if wanted <= min(room, others) else 2)
    sets = math.lgamma(room + 1) - math.lgamma(changes + 1) - math.lgamma(room - changes + 1)
    return math.log(total) - sets


@helper
def _choose(
    state: np.ndarray,
    value: int,
    chosen: np.ndarray,
    start: int,
    stop: int,
    rng: np.random.Generator,
) -> None:
    """Fill chosen[start:stop] with distinct candidates whose state is `value`."""
    while start < stop:
        candidate = int(rng.random() * len(state))
        fresh = state[candidate] == value
        for i in range(start):
            fresh = fresh and chosen[i] != candidate
        if fresh:
            chosen[start] = candidate
            start += 1


@helper
def _score_flips(
    swept: np.ndarray, chosen: np.ndarray, count: int, work: np.ndarray, weight: float, shape: float
) -> float:
    """The change in the log posterior, apart from `by_size`, by elimination on those rows alone."""
    last = chosen[count] = len(swept) - 1
    for i in range(count + 1):
        for j in range(i + 1):
            work[i, j] = swept[max(chosen[i], chosen[j]), min(chosen[i], chosen[j])]
    change = 0.0
    for pivot in range(count):
        change -= weight * math.log(abs(work[pivot, pivot]))
        for i in range(pivot + 1, count + 1):
            for j in range(pivot + 1, i + 1):
                work[i, j] -= work[i, pivot] * work[j, pivot] / work[pivot, pivot]
    return change - shape * math.log(work[count, count] / swept[last, last])


@kernel
def add_delete_swap(
    target: Target,
    state: np.ndarray,
    constants: tuple[int, float, float],
    zeta: float,
    done: int,
    steps: int,
    models: np.ndarray,
    rates: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """ADMH-LR, `steps` iterations for each of `models`, after `done` earlier ones. Returns zeta."""
    matrix, by_size, weight, shape = target
    most, first_zeta, wanted_rate = constants
    last = len(state)
    swept, column = np.empty_like(matrix), np.empty(last + 1)
    chosen, work = np.empty(2 * most + 1, np.int64), np.empty((2 * most + 1, 2 * most + 1))
    chances = np.empty(most)
    size, flips = int(state.sum()), FLIPS_A_REBUILD * last
    for draw in range(len(models)):
        rates[draw] = 0
        for _ in range(steps):
            if flips >= FLIPS_A_REBUILD * last:
                _rebuild(swept, matrix, state, column)
                flips = 0
            wanted, ways = 1, 1.0
            for i in range(most):
                chances[i] = ways * zeta**i * (1 - zeta) ** (most - 1 - i)
                ways *= (most - 1 - i) / (i + 1)
                if i and rng.random() < zeta:
                    wanted += 1
            # Add, delete, or swap if there are enough candidates on both sides.
            move = int(rng.random() * (3 if wanted <= min(size, last - size) else 2))
            added = 0 if move == 1 else min(wanted, last - size)
            deleted = 0 if move == 0 else min(wanted, size)
            count, new_size, chance = added + deleted, size + added - deleted, 0.0
            if count:
                _choose(state, 1, chosen, 0, deleted, rng)
                _choose(state, 0, chosen, deleted, count, rng)
                ratio = _score_flips(swept, chosen, count, work, weight, shape)
                ratio += by_size[new_size] - by_size[size]
                if move == 0:
                    ratio += _log_resizing(count, new_size, last - new_size, chances)
                    ratio -= _log_resizing(count, last - size, size, chances)
                elif move == 1:
                    ratio += _log_resizing(count, last - new_size, new_size, chances)
                    ratio -= _log_resizing(count, size, last - size, chances)
                chance = 1.0 if ratio >= 0 else math.exp(ratio) if ratio < 0 else 0.0
                if rng.random() < chance:
                    for i in range(count):
                        sweep(swept, chosen[i], column)
                        state[chosen[i]] = 1 - state[chosen[i]]
                    size, flips = new_size, flips + count
            done += 1
            # Not up to 1, where a chain of fixed steps cannot reach every model.
            zeta = min(max(zeta + first_zeta / done * (chance - wanted_rate), 0.0), 0.95)
            rates[draw] += chance / steps
        for i in range(last):
            models[draw, i] = state[i]
    return zeta
