"""Flips of candidates, a block at a time.

Plain loops stand in for NumPy's routines, each of which would add to the time to compile.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from llvmlite.binding import add_symbol
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ...numerics.compiling import helper, kernel
from .target import FLIPS_A_REBUILD, MOST_C, Target

_STRIP = 32
_LANES = 24  # numbers that stay in the vector registers
_ROOM = 2 * _LANES  # for a block and the outcome
# c is reflected, not drawn, in this share of the steps of a model with this many candidates. Their
# number moves slowly and holds c with it, so c needs the help.
_REFLECTED, _REFLECTED_SIZE = 0.6, 5
_PAIRED = 0.25  # the share of passes in which the other blocks flip pairs too

# np.dot cannot update in place, and a call by name, unlike one by address, can be cached.
add_symbol("spatialzoo_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_dgemm = numba.types.ExternalFunction("spatialzoo_dgemm", numba.void(*[numba.types.voidptr] * 13))


@intrinsic
def _subtract_rows(
    typing: Any, out: Any, row: Any, start: Any, source: Any, column: Any, count: Any, factor: Any
) -> Any:
    """out[row, lanes] -= factor * source[:count, column] @ source[:count, lanes].

    The lanes are the `_LANES` columns from `start`, which stay in registers meanwhile. At this size
    that is several times as fast as BLAS, or as the loops that the compiler makes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, row, start, source, column, count, factor = arguments
        lanes = ir.VectorType(ir.DoubleType(), _LANES)
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None)

        def address(array: Any, i: Any, j: Any, kind: Any = lanes) -> Any:
            view = context.make_array(matrix)(context, builder, array)
            pointer = cgutils.get_item_pointer(context, builder, matrix, view, [i, j])
            return builder.bitcast(pointer, kind.as_pointer())

        total = cgutils.alloca_once_value(builder, builder.load(address(out, row, start), align=8))
        with cgutils.for_range(builder, count) as loop:
            weight = builder.load(address(source, loop.index, column, ir.DoubleType()))
            first = builder.insert_element(
                lanes(None), builder.fmul(weight, factor), loop.index.type(0)
            )
            weights = builder.shuffle_vector(first, first, zeros)
            values = builder.load(address(source, loop.index, start), align=8)
            product = builder.fmul(weights, values, flags=["contract"])
            builder.store(builder.fsub(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), address(out, row, start), align=8)

    matrix, index = numba.float64[:, ::1], numba.intp
    return numba.void(matrix, index, index, matrix, index, index, numba.float64), generate


@helper
def _aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """Its start is that of a cache line, which vectors then do not straddle."""
    flat = np.zeros(rows * columns + 8)
    first = -(np.int64(flat.ctypes.data) // 8) % 8
    return flat[first : first + rows * columns].reshape((rows, columns))


@helper
def _sweep_block(small: np.ndarray, last: int, pivot: int) -> None:
    """`sweep`, for the whole rows up to `last`. The row `_ROOM` is working space."""
    old, inverse = small[_ROOM:], 1 / small[pivot, pivot]
    for j in range(_ROOM):
        old[0, j] = small[pivot, j]
    for i in range(last + 1):
        _subtract_rows(small, i, 0, old, i, 1, inverse)
        _subtract_rows(small, i, _LANES, old, i, 1, inverse)
    for i in range(last + 1):
        small[i, pivot] = small[pivot, i] = old[0, i] * abs(inverse)
    small[pivot, pivot] = -inverse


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
                _sweep_block(swept, last, i)
                state[i], size = 1 - state[i], new_size
                if j != i:
                    _sweep_block(swept, last, j)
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
    small, inner = _aligned_zeros(_ROOM + 1, _ROOM), np.empty(width, np.int8)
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


@helper
def _factorise(
    matrix: np.ndarray, ridge: float, members: np.ndarray, count: int, work: np.ndarray
) -> int:
    """The first `count` rows of the upper Cholesky factor of `members`, with `ridge` added.

    They are shifted right, so that the other members' columns start a strip of `_LANES`.
    Returns the shift. What lies left of the diagonal has no meaning.
    """
    shift = -count % _LANES
    for i in range(count):
        # Unsigned indices are not checked for being negative, which lets the loops use vectors.
        own, stop, moved = np.uint64(i), np.uint64(len(members)), np.uint64(shift)
        source = np.uint64(members[i])
        for j in range(own, stop):
            work[own, moved + j] = matrix[source, np.uint64(members[j])]
        work[i, shift + i] += ridge
        for start in range((shift + i) // _LANES * _LANES, shift + len(members), _LANES):
            _subtract_rows(work, i, start, work, shift + i, i, 1.0)
        inverse = 1 / math.sqrt(work[i, shift + i])
        for j in range(own, stop):
            work[own, moved + j] *= inverse
    return shift


@helper
def _sweep_afresh(
    matrix: np.ndarray,
    ridge: float,
    state: np.ndarray,
    block: np.ndarray,
    work: np.ndarray,
    small: np.ndarray,
) -> tuple[int, np.ndarray]:
    """Fill `small` with a block's swept rows. Returns the model's size and the block's state."""
    last, width = len(state), len(block)
    members, inner, count = np.empty(last + 1, np.int64), np.empty(width, np.int8), np.int64(0)
    for i in range(width):
        inner[i] = state[block[i]]
        state[block[i]] = 0  # until the caller copies the block's state back
    for i in range(last):
        members[count] = i
        count += state[i]
    for i in range(width + 1):
        members[count + i] = block[i] if i < width else last
    start = count + _factorise(matrix, ridge, members[: count + width + 1], count, work)
    own, row = members[count:], work[count, start:]
    for i in range(width + 1):
        source = np.uint64(own[i])
        for j in range(i + 1):
            row[j] = matrix[source, np.uint64(own[j])]
        if i < width:
            row[i] += ridge
        for strip in range(start, start + i + 1, _LANES):
            _subtract_rows(work, count, strip, work, start + i, count, 1.0)
        for j in range(i + 1):
            small[i, j] = small[j, i] = row[j]
    for i in range(width):
        if inner[i]:
            _sweep_block(small, width, i)
            count += 1
    return int(count), inner


@helper
def _draw_afresh(
    target: Target,
    c: float,
    state: np.ndarray,
    work: np.ndarray,
    coefficients: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Fill `coefficients` with an exact draw. Returns its sigma, and the model's score."""
    last = len(state)
    members, values, size = np.empty(last + 1, np.int64), np.empty(last), np.int64(0)
    for i in range(last):
        members[size], coefficients[i] = i, 0
        size += state[i]
    members[size] = last
    shift = _factorise(target.matrix, 1 / c, members[: size + 1], size, work)
    residual = target.matrix[last, last]
    for i in range(size):
        residual -= work[i, shift + size] ** 2
    sigma = math.sqrt(residual / (2 * rng.standard_gamma(target.shape)))
    score = target.by_size[size] - target.shape * math.log(residual)
    for i in range(size - 1, -1, -1):
        row, later = work[i, shift + i + 1 :], values[i + 1 : size]
        value = work[i, shift + size] + sigma * rng.standard_normal()
        for j in range(len(later)):
            value -= row[j] * later[j]
        values[i] = coefficients[members[i]] = value / work[i, shift + i]
        score -= math.log(work[i, shift + i])
    return sigma, score


@helper
def _move_c(c: float, shape: float, scale: float, reflect: bool, rng: np.random.Generator) -> float:
    """A step that keeps an inverse gamma: a draw, or a reflection of log c in its mode."""
    if reflect:
        proposal = (scale / shape) ** 2 / c
        ratio = shape * math.log(c / proposal) + scale / c - scale / proposal
        if ratio < -rng.standard_exponential():
            return c
    else:
        proposal = scale / rng.standard_gamma(shape)
    return proposal if proposal < MOST_C else c


@kernel
def flip_and_move_c(
    target: Target,
    prior: tuple[float, float],
    c: float,
    state: np.ndarray,
    covers: np.ndarray,
    partners: np.ndarray,
    passes: int,
    rounds: int,
    out: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> float:
    """Fill `out`, the models, coefficients, sigmas, cs and scores, each after `passes`. Returns c.

    After each pass come exact draws of sigma and the coefficients, and one of c given those, from
    its inverse gamma `prior`. A new c would spoil a swept matrix, so none is kept.
    """
    models, coefficients, sigmas, cs, scores = out
    last = len(state)
    work = _aligned_zeros(last + 1, _LANES * math.ceil(last / _LANES) + _ROOM)
    small, by_size = _aligned_zeros(_ROOM + 1, _ROOM), np.empty(last + 1)
    given = Target(target.matrix, by_size, target.weight, target.shape)
    for step in range(len(models) * passes):
        draw, charge = step // passes, math.log(c) / 2
        for size in range(last + 1):
            by_size[size] = target.by_size[size] - charge * size
        cover = int(rng.random() * len(covers))
        for block in range(covers.shape[1]):
            members = covers[cover, block]
            size, inner = _sweep_afresh(given.matrix, 1 / c, state, members, work, small)
            # Pairs gain little outside the first block, which holds the slowest candidates.
            turns = rounds if block == 0 or rng.random() < _PAIRED else 1
            _flip_in_block(given, small, inner, size, partners[cover, block], turns, rng)
            for i in range(len(members)):
                state[members[i]] = inner[i]
        sigmas[draw], scores[draw] = _draw_afresh(given, c, state, work, coefficients[draw], rng)
        cs[draw] = c
        size, squares = 0, 0.0
        for i in range(last):
            models[draw, i] = state[i]
            size += state[i]
            squares += (coefficients[draw, i] / sigmas[draw]) ** 2
        reflect = size >= _REFLECTED_SIZE and rng.random() < _REFLECTED
        c = _move_c(c, prior[0] + size / 2, prior[1] + squares / 2, reflect, rng)
    return c
