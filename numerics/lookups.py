"""A sum over rows of many terms, each of which looks its value up in a small table.

The tables follow from a vector x by dense and then sparse products, and lie after x in one vector.
Both the sum and its transpose are one compiled pass.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from . import row_kernels
from .compiling import helper, kernel_calling, plain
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
        self.columns: list[tuple[np.ndarray, int]] = []
        self.terms: list[tuple[np.ndarray, np.ndarray | None, int]] = []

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
        self.columns.append((matrix, first))

    def add(self, places: np.ndarray, multiplier: int, at: np.ndarray | None = None) -> None:
        """Adds each row's place, times a row of the multipliers unless that is -1.

        With `at`, a place starts the four coefficients of a cubic, which is taken there.
        """
        self.terms.append((places, at, multiplier))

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
        owners = [first + j for matrix, first in self.columns for j in range(matrix.shape[1])]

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
            columns=by_row([column for matrix, _ in self.columns for column in matrix.T]),
            owners=np.array(owners, np.int64),
            places=by_row([places for places, _, _ in terms], np.uint32),
            points=by_row([at for _, at, _ in terms if at is not None]),
            multiplied=np.array([multiplier for _, _, multiplier in terms], np.int64),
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
    owners: np.ndarray
    """The element of x that multiplies each of the columns."""
    places: np.ndarray
    points: np.ndarray
    multiplied: np.ndarray

    def added_to(self, base: np.ndarray, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        total = np.empty(len(base))
        add_terms(self, plain(base), plain(x), multipliers, total)
        return total

    def pull(self, vector: np.ndarray, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The gradient in x of the sum's product with `vector`."""
        return pull_terms(self, plain(vector), plain(x), multipliers)


@helper
def _tabulate(terms: Lookups, x: np.ndarray) -> np.ndarray:
    blocks, targets, values = terms.blocks, terms.targets, np.zeros(terms.length)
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
    return values


@helper
def _untabulate(terms: Lookups, x: np.ndarray, slopes: np.ndarray) -> None:
    """The chain rule, from the slopes in the tables back to those in x."""
    blocks, targets = terms.blocks, terms.targets
    values = slopes if terms.is_linear else _tabulate(terms, x)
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
def add_terms(
    terms: Lookups, base: np.ndarray, x: np.ndarray, multipliers: np.ndarray, total: np.ndarray
) -> None:
    values, ones = _tabulate(terms, x), np.ones(_PIECE)
    for start in range(0, len(total), _PIECE):
        piece, given = total[start : start + _PIECE], base[start:]
        for i in range(len(piece)):
            piece[i] = given[i]
        for j in range(len(terms.columns)):
            add_multiple(piece, x[terms.owners[j]], terms.columns[j, start:])
        for term, multiplier in enumerate(terms.multiplied):
            places = terms.places[term, start:]
            factors = ones if multiplier < 0 else multipliers[multiplier, start:]
            if term >= len(terms.points):
                for i in range(len(piece)):
                    piece[i] += factors[i] * values[places[i]]
                continue
            points = terms.points[term, start:]
            for i in range(len(piece)):
                j, t = np.int64(places[i]), points[i]
                cubic = values[j] + t * (values[j + 1] + t * (values[j + 2] + t * values[j + 3]))
                piece[i] += factors[i] * cubic


@_kernel
def pull_terms(
    terms: Lookups, vector: np.ndarray, x: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    slopes, ones = np.zeros(terms.length), np.ones(_PIECE)
    for start in range(0, len(vector), _PIECE):
        piece = vector[start : start + _PIECE]
        for j in range(len(terms.columns)):
            slopes[terms.owners[j]] += dot(piece, terms.columns[j, start:])
        for term, multiplier in enumerate(terms.multiplied):
            places = terms.places[term, start:]
            factors = ones if multiplier < 0 else multipliers[multiplier, start:]
            if term >= len(terms.points):
                for i in range(len(piece)):
                    slopes[places[i]] += factors[i] * piece[i]
                continue
            points = terms.points[term, start:]
            for i in range(len(piece)):
                j, t, value = np.int64(places[i]), points[i], factors[i] * piece[i]
                slopes[j] += value
                slopes[j + 1] += value * t
                slopes[j + 2] += value * t * t
                slopes[j + 3] += value * t * t * t
    _untabulate(terms, x, slopes)
    return slopes[: len(x)].copy()
