"""Sums of many terms at each row, each of which looks its value up in a small table.

The tables follow from a vector x by dense and then sparse products, and lie after x in one vector.
Both the sums and their transpose are one compiled pass.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy import sparse

from . import row_kernels
from .compiling import inner_loop, kernel_calling, plain
from .row_kernels import add_multiple, dot

_PIECE = 1024  # rows, so that the sum stays in the cache while the terms pass over it
NO_MULTIPLIERS = np.zeros((0, 0))
_kernel = kernel_calling(row_kernels)


class Then(IntEnum):
    """What is done to a sparse product."""

    NOTHING, ADD_ONE, EXP = range(3)


class Tables:
    """Collects the tables and terms of `Lookups`. A place is a position in the vector of tables."""

    def __init__(self, size: int, rows: int) -> None:
        self.size, self.rows, self.end = size, rows, size
        self.dense: list[tuple[np.ndarray, int, int]] = []
        self.sparse: list[tuple[sparse.csr_array, np.ndarray, int, Then]] = []
        self.columns: list[tuple[np.ndarray, int, int]] = []
        self.terms: list[tuple[np.ndarray, np.ndarray | None, int, int]] = []
        self.output = 0
        """The sum to which terms are now added."""

    def product(self, matrix: np.ndarray, first: int) -> int:
        """With the elements of x from `first` on. Gives the result's first place."""
        self.dense.append((matrix, first, self.end))
        self.end += len(matrix)
        return self.end - len(matrix)

    def sparse_product(
        self, matrix: sparse.csr_array, places: np.ndarray, then: Then = Then.NOTHING
    ) -> int:
        """With these places, one for each column. Gives the result's first place."""
        self.sparse.append((matrix, places, self.end, then))
        self.end += matrix.shape[0]
        return self.end - matrix.shape[0]

    def add_columns(self, matrix: np.ndarray, first: int) -> None:
        """Adds its product with the elements of x from `first` on."""
        self.columns += [(column, first + j, self.output) for j, column in enumerate(matrix.T)]

    def add(self, places: np.ndarray, multiplier: int, at: np.ndarray | None = None) -> None:
        """Adds each row's place, times a row of the multipliers unless that is -1.

        With `at`, a place starts the four coefficients of a cubic, which is taken there.
        """
        self.terms.append((places, at, multiplier, self.output))

    def finished(self) -> "Lookups":
        blocks, entries, stored = [], [np.zeros(0)], 0
        for matrix, first, place in self.dense:
            blocks.append((place, len(matrix), first, matrix.shape[1], stored))
            entries.append(matrix.T.ravel())
            stored += matrix.size
        products, targets = [sparse.csr_array((0, self.end))], [np.zeros((0, 2), int)]
        for matrix, sources, place, then in self.sparse:
            height, arrays = matrix.shape[0], (matrix.data, sources[matrix.indices], matrix.indptr)
            products.append(sparse.csr_array(arrays, (height, self.end)))
            targets.append(np.c_[place + np.arange(height), np.full(height, then)])
        stacked = sparse.vstack(products, format="csr")
        terms = sorted(self.terms, key=lambda term: term[1] is None)  # the cubics first

        def by_row(vectors: list[np.ndarray], dtype: type = float) -> np.ndarray:
            return np.array(vectors, dtype).reshape(len(vectors), self.rows)

        return Lookups(
            length=int(self.end),
            is_linear=all(then is not Then.EXP for *_, then in self.sparse),
            blocks=np.array(blocks, np.int64).reshape(-1, 5),
            dense=np.concatenate(entries),
            starts=stacked.indptr.astype(np.uint64),
            sources=stacked.indices.astype(np.uint32),
            entries=stacked.data.astype(float),
            targets=np.vstack(targets).astype(np.uint32),
            columns=by_row([column for column, _, _ in self.columns]),
            column_roles=np.array([each[1:] for each in self.columns], np.int64).reshape(-1, 2),
            places=by_row([term[0] for term in terms], np.uint32),
            points=by_row([term[1] for term in terms if term[1] is not None]),
            term_roles=np.array([term[2:] for term in terms], np.int64).reshape(-1, 2),
            ones=np.ones(_PIECE),
        )


class Lookups(NamedTuple):
    """Made by `Tables`."""

    length: int
    """Of the vector of tables."""
    is_linear: bool
    blocks: np.ndarray
    """Each dense product's place, height, first element of x, width, and start in `dense`."""
    dense: np.ndarray
    starts: np.ndarray
    sources: np.ndarray
    entries: np.ndarray
    targets: np.ndarray
    """Each row of the sparse products has its place, and its `Then`."""
    columns: np.ndarray
    column_roles: np.ndarray
    """The element of x that multiplies each column, and its sum."""
    places: np.ndarray
    points: np.ndarray
    term_roles: np.ndarray
    """Each term's multiplier, and its sum."""
    ones: np.ndarray

    def add_to(self, totals: np.ndarray, x: np.ndarray, multipliers: np.ndarray) -> None:
        """`totals` has a row for each sum."""
        add_terms(self, plain(x), multipliers, totals)

    def pull(self, vectors: np.ndarray, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The gradient in x of the sums' products with `vectors`."""
        return pull_terms(self, plain(vectors), plain(x), multipliers)


@inner_loop
def _tabulate(terms: Lookups, x: np.ndarray, values: np.ndarray) -> None:
    """Fills `values`, which start as zeros."""
    blocks, targets = terms.blocks, terms.targets
    add_multiple(values[: len(x)], 1.0, x)
    for b in range(len(blocks)):
        place, height, first, stored = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 4]
        table = values[place : place + height]
        for j in range(blocks[b, 3]):
            add_multiple(table, x[first + j], terms.dense[stored + j * height :])
    for i in range(len(targets)):
        value = 1.0 if targets[i, 1] == Then.ADD_ONE.value else 0.0
        for p in range(terms.starts[i], terms.starts[i + 1]):
            value += terms.entries[p] * values[terms.sources[p]]
        values[targets[i, 0]] = np.exp(value) if targets[i, 1] == Then.EXP.value else value


@inner_loop
def _untabulate(terms: Lookups, values: np.ndarray, slopes: np.ndarray) -> None:
    """The chain rule, from the slopes in the tables back to those in x."""
    blocks, targets = terms.blocks, terms.targets
    for i in range(len(targets) - 1, -1, -1):
        slope = slopes[targets[i, 0]]
        if targets[i, 1] == Then.EXP.value:
            slope *= values[targets[i, 0]]
        for p in range(terms.starts[i], terms.starts[i + 1]):
            slopes[terms.sources[p]] += terms.entries[p] * slope
    for b in range(len(blocks)):
        place, height, first, stored = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 4]
        table = slopes[place : place + height]
        for j in range(blocks[b, 3]):
            slopes[first + j] += dot(table, terms.dense[stored + j * height :])


@_kernel
def add_terms(terms: Lookups, x: np.ndarray, multipliers: np.ndarray, totals: np.ndarray) -> None:
    values = np.zeros(terms.length)
    _tabulate(terms, x, values)
    _add_rows(terms, values, multipliers, totals)


@_kernel
def pull_terms(
    terms: Lookups, vectors: np.ndarray, x: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    slopes, values = np.zeros(terms.length), np.zeros(0 if terms.is_linear else terms.length)
    _pull_rows(terms, vectors, multipliers, slopes)
    if not terms.is_linear:
        _tabulate(terms, x, values)
    _untabulate(terms, values, slopes)
    return slopes[: len(x)].copy()


@inner_loop
def _add_rows(
    terms: Lookups, values: np.ndarray, multipliers: np.ndarray, totals: np.ndarray
) -> None:
    for start in range(0, totals.shape[1], _PIECE):
        for j in range(len(terms.columns)):
            owner, output = terms.column_roles[j, 0], terms.column_roles[j, 1]
            piece = totals[output, start : start + _PIECE]
            add_multiple(piece, values[owner], terms.columns[j, start:])
        for j in range(len(terms.places)):
            multiplier, output = terms.term_roles[j, 0], terms.term_roles[j, 1]
            piece, places = totals[output, start : start + _PIECE], terms.places[j, start:]
            factors = terms.ones if multiplier < 0 else multipliers[multiplier, start:]
            if j < len(terms.points):
                _add_cubics(piece, factors, values, places, terms.points[j, start:])
            else:
                for i in range(len(piece)):
                    piece[i] += factors[i] * values[places[i]]


@inner_loop
def _pull_rows(
    terms: Lookups, vectors: np.ndarray, multipliers: np.ndarray, slopes: np.ndarray
) -> None:
    for start in range(0, vectors.shape[1], _PIECE):
        for j in range(len(terms.columns)):
            owner, output = terms.column_roles[j, 0], terms.column_roles[j, 1]
            slopes[owner] += dot(vectors[output, start : start + _PIECE], terms.columns[j, start:])
        for j in range(len(terms.places)):
            multiplier, output = terms.term_roles[j, 0], terms.term_roles[j, 1]
            piece, places = vectors[output, start : start + _PIECE], terms.places[j, start:]
            factors = terms.ones if multiplier < 0 else multipliers[multiplier, start:]
            if j < len(terms.points):
                _pull_cubics(piece, factors, slopes, places, terms.points[j, start:])
            else:
                for i in range(len(piece)):
                    slopes[places[i]] += factors[i] * piece[i]


@inner_loop
def _add_cubics(
    total: np.ndarray, factors: np.ndarray, values: np.ndarray, places: np.ndarray, at: np.ndarray
) -> None:
    linear, square, cube = values[1:], values[2:], values[3:]
    for i in range(len(total)):
        j, t = places[i], at[i]
        total[i] += factors[i] * (values[j] + t * (linear[j] + t * (square[j] + t * cube[j])))


@intrinsic
def _add_four(context: Any, vector: Any, start: Any, values: Any) -> Any:
    """To four elements from `start` on, in one instruction, which the compiler does not find."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        four = ir.VectorType(ir.DoubleType(), 4)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), four.as_pointer())
        packed = ir.Constant(four, ir.Undefined)
        for k in range(4):
            value = builder.extract_value(arguments[2], k)
            packed = builder.insert_element(packed, value, ir.IntType(32)(k))
        builder.store(builder.fadd(builder.load(place, align=8), packed), place, align=8)

    return types.void(vector, types.int64, values), generate


@inner_loop
def _pull_cubics(
    vector: np.ndarray, factors: np.ndarray, slopes: np.ndarray, places: np.ndarray, at: np.ndarray
) -> None:
    for i in range(len(vector)):
        t, value = at[i], factors[i] * vector[i]
        _add_four(slopes, places[i], (value, value * t, value * t * t, value * t * t * t))
