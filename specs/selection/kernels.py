"""Compiled moves among models. They share one file, as numba's cache does not see other files.

The state is the lower triangle of `Target.matrix`, swept on the included candidates. A flip is
then scored from three of its entries, and only an accepted one costs a pass over it.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from llvmlite.binding import add_symbol
from numba.extending import get_cython_function_address

_kernel = numba.njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")
_FLIPS_A_REBUILD = 20  # for each candidate; rebuilding clears the rounding errors
_STRIP = 32

# np.dot cannot update in place, and a call by name, unlike one by address, can be cached.
add_symbol("spatialzoo_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_dgemm = numba.types.ExternalFunction("spatialzoo_dgemm", numba.void(*[numba.types.voidptr] * 13))


class Target(NamedTuple):
    """A model of k candidates has the log posterior

    by_size[k] - weight * log|A| - shape * log(s - b' inv(A) b),

    with its rows of `matrix` = [[A, b], [b', s]]. For `flip_by_blocks`, a shape of zero stands for
    a known sigma of 1, and the last term is then + b' inv(A) b / 2.
    """

    matrix: np.ndarray
    by_size: np.ndarray
    weight: float
    shape: float


@_kernel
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


@_kernel
def _rebuild(swept: np.ndarray, matrix: np.ndarray, state: np.ndarray, column: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            swept[i, j] = matrix[i, j]
    for i in range(len(state)):
        if state[i]:
            sweep(swept, i, column)


@_kernel
def _sweep_rows(panel: np.ndarray, pivots: np.ndarray, own: int, column: np.ndarray) -> None:
    """`sweep` on `pivots[own]`, for the whole rows `pivots`. The old row is left in `column`."""
    width, pivot = panel.shape[1], pivots[own]
    inverse = 1 / panel[own, pivot]
    for j in range(width):
        column[j] = panel[own, j]
    for i in range(len(panel)):
        factor = column[pivots[i]] * inverse
        for j in range(width):
            panel[i, j] -= factor * column[j]
    for i in range(len(panel)):
        panel[i, pivot] = column[pivots[i]] * abs(inverse)
    for j in range(width):
        panel[own, j] = column[j] * abs(inverse)
    panel[own, pivot] = -inverse


@_kernel
def _subtract_product(swept: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """swept -= left.T @ right in place, in strips that cover the lower triangle."""
    letters, scalars = np.array([78, 84], np.uint8), np.array([-1.0, 1.0])  # "N" and "T"
    sizes = np.array([0, 0, len(left), len(swept)], np.int32)
    rank, stride = sizes[2:].ctypes, sizes[3:].ctypes
    for start in range(0, len(swept), _STRIP):
        sizes[0] = min(start + _STRIP, len(swept))
        sizes[1] = sizes[0] - start
        _dgemm(
            letters.ctypes, letters[1:].ctypes, sizes.ctypes, sizes[1:].ctypes, rank,
            scalars.ctypes, right.ctypes, stride, left[0, start:].ctypes, stride,
            scalars[1:].ctypes, swept[start].ctypes, stride,
        )  # fmt: skip


@_kernel
def _sweep_many(swept: np.ndarray, pivots: np.ndarray) -> None:
    """One matrix product does most of the work."""
    count, width = len(pivots), len(swept)
    work = np.empty((3, count, width))
    panel, left, right = work[0], work[1], work[2]
    for i in range(count):
        pivot = pivots[i]
        for j in range(pivot):
            panel[i, j] = swept[pivot, j]
        for j in range(pivot, width):
            panel[i, j] = swept[j, pivot]
    for i in range(count):
        _sweep_rows(panel, pivots, i, left[i])
        inverse = 1 / left[i, pivots[i]]
        for j in range(width):
            right[i, j] = left[i, j] * inverse
    _subtract_product(swept, left, right)
    for i in range(count):
        pivot = pivots[i]
        for j in range(pivot):
            swept[pivot, j] = panel[i, j]
        for j in range(pivot, width):
            swept[j, pivot] = panel[i, j]


@_kernel
def _flip_in_block(
    target: Target,
    swept: np.ndarray,
    state: np.ndarray,
    size: int,
    partners: np.ndarray,
    rounds: int,
    rng: np.random.Generator,
) -> int:
    """Propose each candidate alone, then with one of its `partners` or with any other.

    Each move is its own reverse. `swept` and `state` are the block's. Returns the model's size.
    """
    _, by_size, weight, shape = target
    last, choices = len(state), partners.shape[1]
    rows, column = np.arange(last + 1), np.empty(last + 1)
    for turn in range(rounds):
        for i in range(last):
            pivot, product, total = swept[i, i], swept[last, i], swept[last, last]
            gain, new_size, j = product**2 / pivot, size + 1 - 2 * state[i], i
            if turn % 2:
                choice = rng.random() * (choices + 1)
                j = partners[i, int(choice)] if choice < choices else int((choice - choices) * last)
            if j != i:
                link = swept[i, j]
                second = swept[j, j] - link**2 / pivot
                gain += (swept[last, j] - link * product / pivot) ** 2 / second
                pivot *= second
                new_size += 1 - 2 * state[j]
            ratio = by_size[new_size] - by_size[size] - weight * math.log(abs(pivot))
            ratio += -shape * math.log(1 - gain / total) if shape else gain / 2
            if ratio > -rng.standard_exponential():
                _sweep_rows(swept, rows, i, column)
                state[i], size = 1 - state[i], new_size
                if j != i:
                    _sweep_rows(swept, rows, j, column)
                    state[j] = 1 - state[j]
    return size


@_kernel
def flip_by_blocks(
    target: Target,
    state: np.ndarray,
    covers: np.ndarray,
    partners: np.ndarray,
    passes: int,
    rounds: int,
    models: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill `models`, each after `passes` over a random one of `covers`, sets of sorted blocks.

    A block's rows of the swept matrix are all that its flips need. The rest follows afterwards,
    for the candidates that ended in another state than they began in.
    """
    matrix, last, width = target.matrix, len(state), covers.shape[2]
    swept = np.empty_like(matrix)
    small, inner = np.empty((width + 1, width + 1)), np.empty(width, np.int8)
    members, pivots = np.full(width + 1, last), np.empty(width, np.int64)
    size, flips = int(state.sum()), _FLIPS_A_REBUILD * last
    for step in range(len(models) * passes):
        if flips >= _FLIPS_A_REBUILD * last:
            swept, flips, inside = matrix.copy(), 0, np.nonzero(state)[0]
            for start in range(0, size, width):
                _sweep_many(swept, inside[start : start + width])
        cover = int(rng.random() * len(covers))
        for block in range(covers.shape[1]):
            for i in range(width):
                members[i] = covers[cover, block, i]
                inner[i] = state[members[i]]
            for i in range(width + 1):
                for j in range(i + 1):
                    small[i, j] = small[j, i] = swept[members[i], members[j]]
            size = _flip_in_block(target, small, inner, size, partners[cover, block], rounds, rng)
            count = 0
            for i in range(width):
                if inner[i] != state[members[i]]:
                    pivots[count], state[members[i]] = members[i], inner[i]
                    count += 1
            if count:
                _sweep_many(swept, pivots[:count])
            flips += count
        for i in range(last):
            models[step // passes, i] = state[i]


@_kernel
def _log_resizing(changes: int, room: int, others: int, chances: np.ndarray) -> float:
    """The log probability of adding, or deleting, one given set of `changes` among `room`."""
    total = 0.0
    for wanted in range(1, len(chances) + 1):
        if min(wanted, room) == changes:
            total += chances[wanted - 1] / (3 if wanted <= min(room, others) else 2)
    sets = math.lgamma(room + 1) - math.lgamma(changes + 1) - math.lgamma(room - changes + 1)
    return math.log(total) - sets


@_kernel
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


@_kernel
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


@_kernel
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
    size, flips = int(state.sum()), _FLIPS_A_REBUILD * last
    for draw in range(len(models)):
        rates[draw] = 0
        for _ in range(steps):
            if flips >= _FLIPS_A_REBUILD * last:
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


@_kernel
def _factorise(matrix: np.ndarray, model: np.ndarray, members: np.ndarray, root: np.ndarray) -> int:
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
            row[j] = rest / other[j] if j < i else math.sqrt(rest)
    return size


@_kernel
def _score(target: Target, root: np.ndarray, size: int) -> float:
    value = target.by_size[size] - 2 * target.shape * math.log(root[size, size])
    for i in range(size):
        value -= 2 * target.weight * math.log(root[i, i])
    return value


@_kernel
def log_posteriors(target: Target, models: np.ndarray) -> np.ndarray:
    root, members = np.empty_like(target.matrix), np.empty(len(target.matrix), np.int64)
    values = np.empty(len(models))
    for draw in range(len(models)):
        values[draw] = _score(target, root, _factorise(target.matrix, models[draw], members, root))
    return values


@_kernel
def draw_coefficients(
    target: Target,
    models: np.ndarray,
    noise: np.ndarray,
    sigma: np.ndarray,
    coefficients: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Exact draws given each model, from standard normal `noise`, and gamma variates in `sigma`.

    For an included candidate `noise` becomes L' coefficients / sigma, where L L' = A.
    """
    root, members = np.empty_like(target.matrix), np.empty(len(target.matrix), np.int64)
    rest, size, score = np.empty(len(root)), 0, 0.0
    for draw in range(len(models)):
        changed = draw == 0
        for i in range(models.shape[1]):
            changed = changed or models[draw, i] != models[draw - 1, i]
        if changed:
            size = _factorise(target.matrix, models[draw], members, root)
            score = _score(target, root, size)
        scores[draw], sigma[draw] = score, root[size, size] / math.sqrt(2 * sigma[draw])
        for i in range(size):
            noise[draw, members[i]] += root[size, i] / sigma[draw]
            rest[i] = noise[draw, members[i]] * sigma[draw]
        for i in range(size - 1, -1, -1):
            row = root[i]
            value = coefficients[draw, members[i]] = rest[i] / row[i]
            for j in range(i):
                rest[j] -= value * row[j]
