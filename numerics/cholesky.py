"""Sparse Cholesky factors of many matrices that share one pattern."""

import numpy as np
from scipy import sparse

from .compiling import kernel
from .elimination import factorize
from .row_kernels import sparse_times
from .supernodes import SupernodalPattern

_HEAVY_ROW, _HEAVY = 25, 10_000  # links in the mean row, and in all


class Pattern:
    """The layout of L, where L L' is the matrix with its rows and columns in `order`.

    A matrix and its factor are both vectors of `size` entries. Vectors that the methods take and
    give are in that order too, with a column for each right-hand side.
    """

    def __init__(self, links: sparse.sparray) -> None:
        # In a barely dominant M-matrix no entry of the factor cancels or underflows.
        ones = sparse.csr_array((abs(links) + abs(links.T)) > 0, dtype=float)
        ones = ones - sparse.diags_array(ones.diagonal())
        found = factorize(sparse.diags_array(ones.sum(axis=1) + 1e-9) - ones)
        self.rank_of, self.order = found.perm_c.astype(np.int64), np.argsort(found.perm_c)
        lower = sparse.csc_array(found.L)
        lower.sort_indices()
        self.starts, self.rows = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32)
        self.size = lower.nnz
        by_row = sparse.csc_array((np.arange(lower.nnz), lower.indices, lower.indptr)).tocsr()
        self.by_row = tuple(
            a.astype(np.int64) for a in (by_row.indptr, by_row.indices, by_row.data)
        )

    @property
    def diagonal(self) -> np.ndarray:
        return self.starts[:-1]

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where the entries (row, column) of the original matrix, or their mirrors, are stored."""
        count = len(self.order)
        low, high = np.sort([self.rank_of[rows], self.rank_of[columns]], axis=0)
        stored = np.repeat(np.arange(count), np.diff(self.starts)) * count + self.rows
        return np.searchsorted(stored, low * count + high)

    def factor(self, entries: np.ndarray) -> np.ndarray:
        """Overwrites `entries`."""
        if not factor_entries(self.starts, self.rows, *self.by_row, entries):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return entries

    def forward(self, factor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """inv(L) times `vectors`, which it overwrites."""
        (forward_many if vectors.ndim == 2 else forward_one)(
            self.starts, self.rows, factor, vectors
        )
        return vectors

    def backward(self, factor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """inv(L') times `vectors`."""
        if vectors.ndim == 1:
            solved = vectors.copy()
            backward_one(self.starts, self.rows, factor, solved)
            return solved
        columns = [self.backward(factor, column) for column in vectors.T]
        return np.reshape(columns, vectors.T.shape).T

    def transposed_times(self, factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return sparse_times(self.starts, self.rows, factor, vector)

    def selected_inverse(self, factor: np.ndarray) -> np.ndarray:
        """The entries of the inverse that lie on the pattern, by Takahashi's recursion."""
        return _selected_inverse(self.starts, self.rows, factor)


def pattern_of(links: sparse.sparray) -> Pattern | SupernodalPattern:
    """Panels take some seconds to compile, and pay only where the rows have many links."""
    is_heavy = links.nnz >= max(_HEAVY_ROW * links.shape[0], _HEAVY)
    return SupernodalPattern(links) if is_heavy else Pattern(links)


def inverse_diagonal(matrix: sparse.sparray) -> np.ndarray:
    """Of a symmetric positive definite matrix."""
    pattern, lower = Pattern(matrix), sparse.tril(matrix, format="coo")
    lower.eliminate_zeros()
    entries = np.bincount(pattern.locate(lower.row, lower.col), lower.data, pattern.size)
    return pattern.selected_inverse(pattern.factor(entries))[pattern.diagonal][pattern.rank_of]


@kernel
def factor_entries(
    starts: np.ndarray,
    rows: np.ndarray,
    row_starts: np.ndarray,
    row_columns: np.ndarray,
    row_places: np.ndarray,
    entries: np.ndarray,
) -> bool:
    work = np.zeros(len(starts) - 1)
    for j in range(len(work)):
        for p in range(starts[j], starts[j + 1]):
            work[rows[p]] = entries[p]
        for t in range(row_starts[j], row_starts[j + 1] - 1):
            first, end = np.uint64(row_places[t]), np.uint64(starts[row_columns[t] + 1])
            multiplier = entries[first]
            for q in range(first, end):
                work[rows[q]] -= multiplier * entries[q]
        if not 0 < work[j] < np.inf:
            return False
        scale = 1 / np.sqrt(work[j])
        for p in range(starts[j], starts[j + 1]):
            entries[p] = work[rows[p]] * scale
    return True


@kernel
def forward_many(
    starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, vectors: np.ndarray
) -> None:
    solved = np.empty(vectors.shape[1])  # a copy, which lets the compiler use vector instructions
    for j in range(len(vectors)):
        scale = 1 / factor[starts[j]]
        for c in range(len(solved)):
            solved[c] = vectors[j, c] = vectors[j, c] * scale
        for p in range(starts[j] + 1, starts[j + 1]):
            row, entry = vectors[rows[p]], factor[p]
            for c in range(len(solved)):
                row[c] -= entry * solved[c]


@kernel
def forward_one(
    starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, vector: np.ndarray
) -> None:
    for j in range(len(vector)):
        vector[j] = solved = vector[j] / factor[starts[j]]
        for p in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            vector[rows[p]] -= factor[p] * solved


@kernel
def backward_one(
    starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, vector: np.ndarray
) -> None:
    for j in range(len(vector) - 1, -1, -1):
        total = vector[j]
        for p in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            total -= factor[p] * vector[rows[p]]
        vector[j] = total / factor[starts[j]]


@kernel
def _selected_inverse(starts: np.ndarray, rows: np.ndarray, factor: np.ndarray) -> np.ndarray:
    count = len(starts) - 1
    inverse, column, sums = np.zeros(len(factor)), np.zeros(count), np.zeros(count)
    for j in range(count - 1, -1, -1):
        first, end, pivot = starts[j] + 1, starts[j + 1], factor[starts[j]]
        for p in range(first, end):
            column[rows[p]], sums[rows[p]] = factor[p] / pivot, 0.0
        for p in range(first, end):
            k = rows[p]
            own, total = column[k], inverse[starts[k]] * column[k]
            for q in range(np.uint64(starts[k] + 1), np.uint64(starts[k + 1])):
                sums[rows[q]] += inverse[q] * own
                total += inverse[q] * column[rows[q]]
            sums[k] += total
        diagonal = 1 / pivot**2
        for p in range(first, end):
            inverse[p] = -sums[rows[p]]
            diagonal += sums[rows[p]] * column[rows[p]]
            column[rows[p]] = 0.0
        inverse[starts[j]] = diagonal
    return inverse
