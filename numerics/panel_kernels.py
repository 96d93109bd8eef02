"""The arithmetic of a factor in panels, by SciPy's BLAS and LAPACK.

Of a panel, `width` columns and `height` rows are stored; `below` of those rows lie under its square.
Fortran takes every argument by its address, so the sizes stand in a small array.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from .compiling import helper, kernel


class Panels(NamedTuple):
    firsts: np.ndarray
    """Each panel's first column."""
    owner: np.ndarray
    """Each column's panel."""
    row_starts: np.ndarray
    rows: np.ndarray
    entry_starts: np.ndarray


def _fortran(library: str, name: str, arguments: int) -> Any:
    """By a symbol's name, as numba would not cache a kernel that held an address."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"spatialzoo_{name}", address)
    return types.ExternalFunction(f"spatialzoo_{name}", types.void(*[types.uintp] * arguments))


_dpotrf, _dpotri = (_fortran("lapack", name, 5) for name in ("dpotrf", "dpotri"))
_dtrsm, _dsyrk = _fortran("blas", "dtrsm", 11), _fortran("blas", "dsyrk", 10)
_dgemm, _dsymm = _fortran("blas", "dgemm", 13), _fortran("blas", "dsymm", 12)


@helper
def _at(array: np.ndarray, position: int) -> int:
    return np.uintp(array.ctypes.data) + np.uintp(position * array.itemsize)  # type: ignore[return-value]


@helper
def _addresses(array: np.ndarray) -> tuple[int, int, int, int]:
    return _at(array, 0), _at(array, 1), _at(array, 2), _at(array, 3)


# The constants that the routines take, as (L, R, N, T) and (0, 1, -1).
_LETTERS = np.frombuffer(b"LRNT", np.uint8)
_NUMBERS = np.array([0.0, 1.0, -1.0])


@helper
def _shape(panels: Panels, s: int, sizes: np.ndarray) -> tuple[int, int, int]:
    """(width, height, below), which it also writes into `sizes`."""
    width = panels.firsts[s + 1] - panels.firsts[s]
    height = panels.row_starts[s + 1] - panels.row_starts[s]
    sizes[0], sizes[1], sizes[2] = width, height, height - width
    return width, height, height - width


@helper
def _most_below(panels: Panels) -> int:
    most, sizes = 1, np.zeros(4, np.int32)
    for s in range(len(panels.firsts) - 1):
        most = max(most, _shape(panels, s, sizes)[2])
    return most


@helper
def _exchange(
    panels: Panels, s: int, entries: np.ndarray, square: np.ndarray, places: np.ndarray, read: bool
) -> None:
    """Takes the lower half of `square`, whose rows and columns are those below panel s, from the
    later panels' entries; or if `read`, copies those into it."""
    rows, owner = panels.rows, -1
    first = panels.row_starts[s] + panels.firsts[s + 1] - panels.firsts[s]
    below = panels.row_starts[s + 1] - first
    for a in range(below):
        column = rows[first + a]
        if panels.owner[column] != owner:
            owner = panels.owner[column]
            place = panels.row_starts[owner] + column - panels.firsts[owner]
            for b in range(a, below):
                while rows[place] != rows[first + b]:
                    place += 1
                places[b] = place - panels.row_starts[owner]
        height = panels.row_starts[owner + 1] - panels.row_starts[owner]
        target = np.uint64(panels.entry_starts[owner] + (column - panels.firsts[owner]) * height)
        source = np.uint64(a * below)
        if read:
            for c in range(np.uint64(a), np.uint64(below)):
                square[source + c] = entries[target + places[c]]
        else:
            for c in range(np.uint64(a), np.uint64(below)):
                entries[target + places[c]] -= square[source + c]


@kernel
def locate(panels: Panels, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    places = np.empty(len(rows), np.int64)
    for at in range(len(rows)):
        row, column = max(rows[at], columns[at]), min(rows[at], columns[at])
        s = panels.owner[column]
        start, end = panels.row_starts[s], panels.row_starts[s + 1]
        low, high = start, end - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if panels.rows[middle] < row else (low, middle)
        before = (column - panels.firsts[s]) * (end - start)
        places[at] = panels.entry_starts[s] + before + low - start
    return places


@kernel
def factor(panels: Panels, entries: np.ndarray) -> bool:
    most, sizes = _most_below(panels), np.zeros(4, np.int32)
    square, places = np.empty(most * most), np.empty(most, np.uint64)
    lower, right, plain, turned = _addresses(_LETTERS)
    w, h, b, failed = _addresses(sizes)
    zero, one = _at(_NUMBERS, 0), _at(_NUMBERS, 1)
    for s in range(len(panels.firsts) - 1):
        width, height, below = _shape(panels, s, sizes)
        start = panels.entry_starts[s]
        top, rest = _at(entries, start), _at(entries, start + width)
        _dpotrf(lower, w, top, h, failed)
        if sizes[3] or not entries[start + (width - 1) * (height + 1)] < np.inf:
            return False
        if below:
            _dtrsm(right, lower, turned, plain, b, w, one, top, h, rest, h)
            _dsyrk(lower, plain, b, w, one, rest, h, zero, _at(square, 0), b)
            _exchange(panels, s, entries, square, places, False)
    return True


@kernel
def selected_inverse(panels: Panels, root: np.ndarray) -> np.ndarray:
    """With Y the rows below times the square's inverse, and Z the inverse among those rows, a panel
    of the inverse has -Z Y below, and the inverse of the square's product plus Y'Z Y on top."""
    most, sizes, inverse = _most_below(panels), np.zeros(4, np.int32), root.copy()
    square, places = np.empty(most * most), np.empty(most, np.uint64)
    lower, right, plain, turned = _addresses(_LETTERS)
    w, h, b, failed = _addresses(sizes)
    zero, one, minus, left = _at(_NUMBERS, 0), _at(_NUMBERS, 1), _at(_NUMBERS, 2), lower
    for s in range(len(panels.firsts) - 2, -1, -1):
        width, _, below = _shape(panels, s, sizes)
        start = panels.entry_starts[s]
        top, rest = _at(inverse, start), _at(inverse, start + width)
        _dpotri(lower, w, top, h, failed)
        if below:
            own = root[start : panels.entry_starts[s + 1]].copy()
            _dtrsm(right, lower, plain, plain, b, w, one, _at(own, 0), h, _at(own, width), h)
            _exchange(panels, s, inverse, square, places, True)
            _dsymm(left, lower, b, w, minus, _at(square, 0), b, _at(own, width), h, zero, rest, h)
            _dgemm(turned, plain, w, w, b, minus, _at(own, width), h, rest, h, one, top, h)
            own[0] = 0.0  # numba would free an array after the last mention of its name
    return inverse


@kernel
def forward(panels: Panels, root: np.ndarray, vectors: np.ndarray) -> None:
    """To Fortran, `vectors` is transposed."""
    count, sizes = vectors.shape[1], np.zeros(4, np.int32)
    moved, flat, sizes[3] = np.empty((_most_below(panels), count)), vectors.reshape(-1), count
    lower, right, plain, turned = _addresses(_LETTERS)
    w, h, b, c = _addresses(sizes)
    zero, one = _at(_NUMBERS, 0), _at(_NUMBERS, 1)
    for s in range(len(panels.firsts) - 1):
        width, _, below = _shape(panels, s, sizes)
        start, own = panels.entry_starts[s], _at(flat, panels.firsts[s] * count)
        _dtrsm(right, lower, turned, plain, c, w, one, _at(root, start), h, own, c)
        if below:
            rest = _at(root, start + width)
            _dgemm(plain, turned, c, b, w, one, own, c, rest, h, zero, _at(moved, 0), c)
        for a in range(below):
            row = vectors[panels.rows[panels.row_starts[s] + width + a]]
            for column in range(count):
                row[column] -= moved[a, column]


@kernel
def backward(panels: Panels, root: np.ndarray, vectors: np.ndarray) -> None:
    count, sizes = vectors.shape[1], np.zeros(4, np.int32)
    known, flat, sizes[3] = np.empty((_most_below(panels), count)), vectors.reshape(-1), count
    lower, right, plain, _ = _addresses(_LETTERS)
    w, h, b, c = _addresses(sizes)
    one, minus = _at(_NUMBERS, 1), _at(_NUMBERS, 2)
    for s in range(len(panels.firsts) - 2, -1, -1):
        width, _, below = _shape(panels, s, sizes)
        start, own = panels.entry_starts[s], _at(flat, panels.firsts[s] * count)
        for a in range(below):
            row = vectors[panels.rows[panels.row_starts[s] + width + a]]
            for column in range(count):
                known[a, column] = row[column]
        if below:
            rest = _at(root, start + width)
            _dgemm(plain, plain, c, w, b, minus, _at(known, 0), c, rest, h, one, own, c)
        _dtrsm(right, lower, plain, plain, c, w, one, _at(root, start), h, own, c)


@helper
def _gathered(panels: Panels, s: int, vector: np.ndarray, work: np.ndarray) -> tuple[int, int]:
    """Copies the elements at a panel's rows into `work`, and gives its width and height."""
    first, height = panels.row_starts[s], panels.row_starts[s + 1] - panels.row_starts[s]
    for a in range(height):
        work[a] = vector[panels.rows[first + a]]
    return panels.firsts[s + 1] - panels.firsts[s], height


@helper
def _dot(root: np.ndarray, start: int, work: np.ndarray, first: int, end: int) -> float:
    total = 0.0
    for a in range(np.uint64(first), np.uint64(end)):
        total += root[np.uint64(start) + a] * work[a]
    return total


@kernel
def forward_one(panels: Panels, root: np.ndarray, vector: np.ndarray) -> None:
    """For one vector, a call of BLAS would cost more than its work."""
    work = np.empty(len(vector))
    for s in range(len(panels.firsts) - 1):
        width, height = _gathered(panels, s, vector, work)
        for column in range(width):
            start = panels.entry_starts[s] + column * height
            work[column] = solved = work[column] / root[start + column]
            for a in range(np.uint64(column + 1), np.uint64(height)):
                work[a] -= root[np.uint64(start) + a] * solved
        for b in range(height):
            vector[panels.rows[panels.row_starts[s] + b]] = work[b]


@kernel
def backward_one(panels: Panels, root: np.ndarray, vector: np.ndarray) -> None:
    work = np.empty(len(vector))
    for s in range(len(panels.firsts) - 2, -1, -1):
        width, height = _gathered(panels, s, vector, work)
        for column in range(width - 1, -1, -1):
            start = panels.entry_starts[s] + column * height
            known = _dot(root, start, work, column + 1, height)
            work[column] = (work[column] - known) / root[start + column]
            vector[panels.firsts[s] + column] = work[column]


@kernel
def transposed_times(panels: Panels, root: np.ndarray, vector: np.ndarray) -> np.ndarray:
    products, work = np.empty(len(vector)), np.empty(len(vector))
    for s in range(len(panels.firsts) - 1):
        width, height = _gathered(panels, s, vector, work)
        for column in range(width):
            start = panels.entry_starts[s] + column * height
            products[panels.firsts[s] + column] = _dot(root, start, work, column, height)
    return products
