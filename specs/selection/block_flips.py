"""Flips of candidates, a block at a time.

Plain loops stand in for NumPy's routines, each of which would add to the time to compile.
"""

import math

import numba
import numpy as np
from llvmlite.binding import add_symbol
from numba.extending import get_cython_function_address

from ..._compiled import helper, kernel
from .target import FLIPS_A_REBUILD, MOST_C, Target

_STRIP = 32
_PIVOTS_AT_ONCE = 12  # more would shift work from the matrix product to plain loops

# np.dot cannot update in place, and a call by name, unlike one by address, can be cached.
add_symbol("spatialzoo_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_dgemm = numba.types.ExternalFunction("spatialzoo_dgemm", numba.void(*[numba.types.voidptr] * 13))


@helper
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


@helper
def _subtract_product(swept: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """swept -= left.T @ right in place, in strips that cover the lower triangle."""
    letters, scalars, sizes = np.empty(2, np.uint8), np.empty(2), np.empty(4, np.int32)
    letters[0], letters[1], scalars[0], scalars[1] = 78, 84, -1.0, 1.0  # "N" and "T"
    sizes[2], sizes[3] = len(left), len(swept)
    rank, stride = sizes[2:].ctypes, sizes[3:].ctypes
    for start in range(0, len(swept), _STRIP):
        sizes[0] = min(start + _STRIP, len(swept))
        sizes[1] = sizes[0] - start
        _dgemm(
            letters.ctypes, letters[1:].ctypes, sizes.ctypes, sizes[1:].ctypes, rank,
            scalars.ctypes, right.ctypes, stride, left[0, start:].ctypes, stride,
            scalars[1:].ctypes, swept[start].ctypes, stride,
        )  # fmt: skip


@helper
def _sweep_many(swept: np.ndarray, pivots: np.ndarray) -> float:
    """Returns the change in log|A|. One matrix product does most of the work."""
    count, width = len(pivots), len(swept)
    work = np.empty((3, count, width))
    panel, left, right = work[0], work[1], work[2]
    change = 0.0
    for i in range(count):
        pivot = pivots[i]
        for j in range(pivot):
            panel[i, j] = swept[pivot, j]
        for j in range(pivot, width):
            panel[i, j] = swept[j, pivot]
    for i in range(count):
        _sweep_rows(panel, pivots, i, left[i])
        inverse = 1 / left[i, pivots[i]]
        change -= math.log(abs(inverse))
        for j in range(width):
            right[i, j] = left[i, j] * inverse
    _subtract_product(swept, left, right)
    for i in range(count):
        pivot = pivots[i]
        for j in range(pivot):
            swept[pivot, j] = panel[i, j]
        for j in range(pivot, width):
            swept[j, pivot] = panel[i, j]
    return change


@helper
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
    rows, column = np.empty(last + 1, np.int64), np.empty(last + 1)
    for i in range(last + 1):
        rows[i] = i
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


@helper
def _rebuild(swept: np.ndarray, matrix: np.ndarray, ridge: float, state: np.ndarray) -> float:
    """Sweep afresh, with `ridge` added to the diagonal of A. Returns log|A|."""
    last = len(state)
    pivots, size = np.empty(last, np.int64), 0
    for i in range(last + 1):
        for j in range(i + 1):
            swept[i, j] = matrix[i, j]
    for i in range(last):
        swept[i, i] += ridge
        if state[i]:
            pivots[size] = i
            size += 1
    log_determinant = 0.0
    for start in range(0, size, _PIVOTS_AT_ONCE):
        log_determinant += _sweep_many(swept, pivots[start : min(start + _PIVOTS_AT_ONCE, size)])
    return log_determinant


@helper
def _pass(
    target: Target,
    swept: np.ndarray,
    state: np.ndarray,
    covers: np.ndarray,
    partners: np.ndarray,
    rounds: int,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Over a random one of `covers`. Returns the number of changes, and the change in log|A|.

    A block's rows of the swept matrix are all that its flips need. The rest follows afterwards,
    for the candidates that ended in another state than they began in.
    """
    width = covers.shape[2]
    small, inner = np.empty((width + 1, width + 1)), np.empty(width, np.int8)
    members, pivots = np.empty(width + 1, np.int64), np.empty(width, np.int64)
    members[width] = len(state)
    size, flips, change = np.int64(0), 0, 0.0
    for i in range(len(state)):
        size += state[i]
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
            change += _sweep_many(swept, pivots[:count])
        flips += count
    return flips, change


@kernel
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
    """Fill `models`, each after `passes` over `covers`, which are sets of sorted blocks."""
    last = len(state)
    swept, flips = np.zeros((last + 1, last + 1)), FLIPS_A_REBUILD * last
    for step in range(len(models) * passes):
        if flips >= FLIPS_A_REBUILD * last:
            _rebuild(swept, target.matrix, 0.0, state)
            flips = 0
        flips += _pass(target, swept, state, covers, partners, rounds, rng)[0]
        for i in range(last):
            models[step // passes, i] = state[i]


@helper
def _draw_from_swept(
    swept: np.ndarray,
    state: np.ndarray,
    root: np.ndarray,
    c: float,
    sigma: float,
    coefficients: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """The mean plus inv(A) times noise of covariance sigma^2 A. Returns the model's size."""
    last, size = len(state), 0
    shared, noise, members = np.empty(last), np.empty(last), np.empty(last, np.int64)
    for i in range(last):
        shared[i] = rng.standard_normal()
        coefficients[i] = 0
    for i in range(last):
        if state[i]:
            value = rng.standard_normal() / math.sqrt(c)
            for j in range(last):
                value += root[i, j] * shared[j]
            members[size], noise[size] = i, sigma * value
            size += 1
    for i in range(size):
        row = swept[members[i]]
        value = swept[last, members[i]] - row[members[i]] * noise[i]
        for j in range(i):
            value -= row[members[j]] * noise[j]
            coefficients[members[j]] -= row[members[j]] * noise[i]
        coefficients[members[i]] = value
    return size


@kernel
def flip_and_move_c(
    target: Target,
    root: np.ndarray,
    prior: tuple[float, float],
    c: float,
    state: np.ndarray,
    covers: np.ndarray,
    partners: np.ndarray,
    steps: int,
    passes: int,
    rounds: int,
    out: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> float:
    """Fill `out`, the models, coefficients, sigmas, cs and scores, each after `steps`. Returns c.

    A step is `passes` of flips, an exact draw of sigma and the coefficients, and one of c given
    those, from its inverse gamma `prior`. The target is without c, and `root @ root.T` is its A.
    """
    models, coefficients, sigmas, cs, scores = out
    last, shape = len(state), target.shape
    swept, by_size = np.zeros((last + 1, last + 1)), np.empty(last + 1)
    given = Target(target.matrix, by_size, target.weight, shape)
    for step in range(len(models) * steps):
        draw, charge = step // steps, math.log(c) / 2
        for size in range(last + 1):
            by_size[size] = target.by_size[size] - charge * size
        log_determinant = _rebuild(swept, target.matrix, 1 / c, state)
        for _ in range(passes):
            log_determinant += _pass(given, swept, state, covers, partners, rounds, rng)[1]
        sigma = math.sqrt(swept[last, last] / (2 * rng.standard_gamma(shape)))
        size = _draw_from_swept(swept, state, root, c, sigma, coefficients[draw], rng)
        sigmas[draw], cs[draw] = sigma, c
        scores[draw] = by_size[size] - log_determinant / 2 - shape * math.log(swept[last, last])
        squares = 0.0
        for i in range(last):
            models[draw, i] = state[i]
            squares += (coefficients[draw, i] / sigma) ** 2
        proposal = (prior[1] + squares / 2) / rng.standard_gamma(prior[0] + size / 2)
        if proposal < MOST_C:
            c = proposal
    return c
