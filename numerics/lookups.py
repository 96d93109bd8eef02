"""A sum over rows of many terms, each of which looks its value up in a small table.

The tables follow from a vector x by dense and then sparse products, and lie after x in one vector.
Both the sum and its transpose are one compiled pass.
"""

from enum import IntEnum

import numpy as np
from scipy import sparse

from .compiling import helper, kernel

_PIECE = 1024  # rows, so that the sum stays in the cache while the terms pass over it
NO_MULTIPLIERS = np.zeros((0, 0))


class Then(IntEnum):
    """What is done to a sparse product."""

    NOTHING, ADD_ONE, EXP = range(3)


class Tables:
    """Collects the tables and terms of a `Lookups`. A place is a position in the vector of tables."""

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


class Lookups:
    def __init__(self, tables: Tables) -> None:
        rows, self._size = tables.rows, tables.size
        blocks, entries, stored = [], [np.zeros(0)], 0
        for matrix, first, place in tables.dense:
            blocks.append((place, len(matrix), first, matrix.shape[1], stored))
            entries.append(matrix.T.ravel())
            stored += matrix.size
        stacked = sparse.vstack(
            [sparse.csr_array((0, tables.end))]
            + [
                sparse.csr_array((m.data, places[m.indices], m.indptr), (m.shape[0], tables.end))
                for m, places, _, _ in tables.sparse
            ],
            format="csr",
        )
        targets = [
            np.c_[place + np.arange(matrix.shape[0]), np.full(matrix.shape[0], then)]
            for matrix, _, place, then in tables.sparse
        ]
        self._tables = (
            tables.end,
            np.array(blocks, np.int64).reshape(-1, 5),
            np.concatenate(entries),
            stacked.indptr.astype(np.uint64),
            stacked.indices.astype(np.uint32),
            stacked.data.astype(float),
            np.vstack([np.zeros((0, 2), int), *targets]).astype(np.uint32),
        )
        self._is_linear = all(then is not Then.EXP for *_, then in tables.sparse)

        terms = sorted(tables.terms, key=lambda term: term[1] is None)  # the cubics first
        owners = [first + np.arange(matrix.shape[1]) for matrix, first in tables.columns]
        self._terms = (
            np.array([column for m, _ in tables.columns for column in m.T]).reshape(-1, rows),
            np.concatenate([np.zeros(0, np.int64), *owners]),
            np.array([places for places, _, _ in terms], np.uint32).reshape(-1, rows),
            np.array([at for _, at, _ in terms if at is not None]).reshape(-1, rows),
            np.array([multiplier for _, _, multiplier in terms], np.int64),
        )

    def added_to(self, base: np.ndarray, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        total = np.array(base, float)
        _add(total, self._tabulated(x), multipliers, *self._terms)
        return total

    def pull(self, vector: np.ndarray, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The gradient in x of the sum's product with `vector`."""
        slopes = np.zeros(self._tables[0])
        _pull(slopes, np.ascontiguousarray(vector), multipliers, *self._terms)
        _untabulate(slopes, slopes if self._is_linear else self._tabulated(x), *self._tables[1:])
        return slopes[: self._size]

    def _tabulated(self, x: np.ndarray) -> np.ndarray:
        values = np.zeros(self._tables[0])
        values[: self._size] = x
        _tabulate(values, *self._tables[1:])
        return values


@helper
def _add_multiple(total: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * vector[i]


@helper
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _tabulate(
    values: np.ndarray,
    blocks: np.ndarray,
    dense: np.ndarray,
    starts: np.ndarray,
    places: np.ndarray,
    entries: np.ndarray,
    targets: np.ndarray,
) -> None:
    for b in range(len(blocks)):
        place, height, first, stored = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 4]
        table = values[place : place + height]
        for j in range(blocks[b, 3]):
            _add_multiple(table, values[first + j], dense[stored + j * height :])
    for i in range(len(targets)):
        value = 1.0 if targets[i, 1] == Then.ADD_ONE.value else 0.0
        for p in range(starts[i], starts[i + 1]):
            value += entries[p] * values[places[p]]
        values[targets[i, 0]] = np.exp(value) if targets[i, 1] == Then.EXP.value else value


@kernel
def _untabulate(
    slopes: np.ndarray,
    values: np.ndarray,
    blocks: np.ndarray,
    dense: np.ndarray,
    starts: np.ndarray,
    places: np.ndarray,
    entries: np.ndarray,
    targets: np.ndarray,
) -> None:
    """The chain rule, from the slopes in the tables back to those in x."""
    for i in range(len(targets)):
        slope = slopes[targets[i, 0]]
        if targets[i, 1] == Then.EXP.value:
            slope *= values[targets[i, 0]]
        for p in range(starts[i], starts[i + 1]):
            slopes[places[p]] += entries[p] * slope
    for b in range(len(blocks)):
        place, height, first, stored = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 4]
        table = slopes[place : place + height]
        for j in range(blocks[b, 3]):
            slopes[first + j] += _dot(table, dense[stored + j * height :])


@kernel
def _add(
    total: np.ndarray,
    values: np.ndarray,
    multipliers: np.ndarray,
    columns: np.ndarray,
    owners: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    multiplied: np.ndarray,
) -> None:
    ones = np.ones(_PIECE)
    for start in range(0, len(total), _PIECE):
        piece = total[start : start + _PIECE]
        for j in range(len(columns)):
            _add_multiple(piece, values[owners[j]], columns[j, start:])
        for term in range(len(places)):
            own = places[term, start:]
            factors = ones if multiplied[term] < 0 else multipliers[multiplied[term], start:]
            if term >= len(points):
                for i in range(len(piece)):
                    piece[i] += factors[i] * values[own[i]]
                continue
            at = points[term, start:]
            for i in range(len(piece)):
                j, t = np.int64(own[i]), at[i]
                cubic = values[j] + t * (values[j + 1] + t * (values[j + 2] + t * values[j + 3]))
                piece[i] += factors[i] * cubic


@kernel
def _pull(
    slopes: np.ndarray,
    vector: np.ndarray,
    multipliers: np.ndarray,
    columns: np.ndarray,
    owners: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    multiplied: np.ndarray,
) -> None:
    ones = np.ones(_PIECE)
    for start in range(0, len(vector), _PIECE):
        piece = vector[start : start + _PIECE]
        for j in range(len(columns)):
            slopes[owners[j]] += _dot(piece, columns[j, start:])
        for term in range(len(places)):
            own = places[term, start:]
            factors = ones if multiplied[term] < 0 else multipliers[multiplied[term], start:]
            if term >= len(points):
                for i in range(len(piece)):
                    slopes[own[i]] += factors[i] * piece[i]
                continue
            at = points[term, start:]
            for i in range(len(piece)):
                j, t, value = np.int64(own[i]), at[i], factors[i] * piece[i]
                slopes[j] += value
                slopes[j + 1] += value * t
                slopes[j + 2] += value * t * t
                slopes[j + 3] += value * t * t * t
