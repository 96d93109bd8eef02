"""Flips of candidates, a block at a time.

Plain loops stand in for NumPy's routines, each of which would add to the time to compile.
"""

import math

import numba
import numpy as np
from llvmlite.binding import add_symbol
from numba.extending import get_cython_function_address

from ..._compiled import helper, kernel
from .target import FLIPS_A_REBUILD, Target

_STRIP = 32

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
    """Fill `models`, each after `passes` over a random one of `covers`, sets of sorted blocks.

    A block's rows of the swept matrix are all that its flips need. The rest follows afterwards,
    for the candidates that ended in another state than they began in.
    """
    matrix, last, width = target.matrix, len(state), covers.shape[2]
    swept = np.empty((last + 1, last + 1))
    small, inner = np.empty((width + 1, width + 1)), np.empty(width, np.int8)
    members, pivots = np.empty(width + 1, np.int64), np.empty(last, np.int64)
    members[width], size, flips = last, np.int64(0), np.int64(FLIPS_A_REBUILD * last)
    for step in range(len(models) * passes):
        if flips >= FLIPS_A_REBUILD * last:
            size = flips = np.int64(0)
            for i in range(last + 1):
                for j in range(last + 1):
                    swept[i, j] = matrix[i, j]
                if i < last and state[i]:
                    pivots[size], size = i, size + 1
            for start in range(0, size, width):
                _sweep_many(swept, pivots[start : min(start + width, size)])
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
