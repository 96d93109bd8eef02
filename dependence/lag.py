"""The weight matrix W of an autoregression, and what its spectrum allows for rho."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph, linalg

from .._messages import count, listing, warn
from ..weights.field import Field
from ..weights.graphs import GraphLike, as_adjacency

LARGEST_DENSE = 10_000
_DENSE_FROM = 200  # units
_DENSE_SHARE = 0.1  # of all pairs of units that are linked
MEAN_LAG = "The spatial lag of an island is the mean of all rows."
ZERO_LAG = "The spatial lag of an island is zero."

# For an extreme eigenvalue, small components are solved densely and the rest by ARPACK.
_SMALL_GRAPH = 5_000  # units
_DENSE_IN_SMALL_GRAPH = 1_000  # units of a component
_DENSE_IN_LARGE_GRAPH = 100  # fewer, as there may be many such components
_KRYLOV_VECTORS = 40  # twice ARPACK's default, as the extreme eigenvalues lie close together
_EIGENVALUE_TOLERANCE = 1e-10
_ZERO_EIGENVALUE = 1e-8  # a smaller one is rounding


@dataclass(frozen=True, eq=False)
class Copies:
    """A balanced panel has the same weights in every period."""

    lag: "Lag"
    rows: np.ndarray
    """By unit of that lag, and period."""


@dataclass(frozen=True, eq=False)
class Lag:
    """W, with its rows in the order of the data."""

    matrix: sparse.csr_array
    symmetric_form: sparse.csr_array | None
    """A symmetric matrix with W's eigenvalues, where a diagonal scaling gives one."""
    standardized: bool
    copies: Copies | None = None
    known: np.ndarray | None = None
    """A constant in each row's lag of y, as from a period before those that are modelled."""

    @property
    def size(self) -> int:
        return self.matrix.shape[0]

    @cached_property
    def row_sums(self) -> np.ndarray:
        return self.matrix.sum(axis=1)

    @cached_property
    def islands(self) -> np.ndarray:
        """The rows whose lag should be a mean of their neighbours, but which have none."""
        return (np.diff(self.matrix.indptr) == 0) & self.standardized

    def times(self, columns: np.ndarray) -> np.ndarray:
        """W times many columns."""
        return (self.matrix.toarray() if is_dense(self.matrix) else self.matrix) @ columns

    def of(self, values: np.ndarray, means: np.ndarray | float) -> np.ndarray:
        """The lag of a vector or of columns. An island gets `means`."""
        lagged = self.matrix @ values
        lagged[self.islands] = means
        return lagged

    def of_response(self, y: np.ndarray, mean: float) -> np.ndarray:
        return self.of(y, mean) + (0 if self.known is None else self.known)

    @cached_property
    def radius(self) -> float:
        """The spectral radius; for a standardised or acyclic W, the largest row sum."""
        if self.standardized:
            return 1.0
        if self.copies is not None:
            return self.copies.lag.radius
        largest = float(self.row_sums.max())
        if np.allclose(self.row_sums, largest, rtol=1e-12, atol=0):
            return largest
        return self._extreme_eigenvalue(+1) or largest

    @cached_property
    def lowest_rho(self) -> float:
        """One over the smallest real part of an eigenvalue: I - rho W is regular above it."""
        if self.copies is not None:
            return self.copies.lag.lowest_rho
        smallest = self._extreme_eigenvalue(-1)
        if smallest < -_ZERO_EIGENVALUE:
            return min(1 / smallest, -1 / self.radius)
        return -1 / self.radius

    def split(self, limit: float) -> tuple[np.ndarray, sparse.csr_array]:
        """Eigenvalues of the components of at most `limit` units, and the matrix of the rest.

        W is block triangular in its strongly connected components, so links between them do not
        affect the spectrum.
        """
        symmetric = self.symmetric_form is not None
        matrix = self.matrix if self.symmetric_form is None else self.symmetric_form
        component = csgraph.connected_components(matrix, connection="strong")[1]
        sizes = np.bincount(component)[component]
        eigenvalues = [np.zeros(np.count_nonzero(sizes == 1))]
        small = np.flatnonzero((sizes > 1) & (sizes <= limit))
        small = small[np.lexsort((component[small], sizes[small]))]
        links = matrix[small][:, small]
        for size, first, units in zip(
            *np.unique(sizes[small], return_index=True, return_counts=True), strict=True
        ):
            if size > LARGEST_DENSE:
                raise ValueError(
                    f"logdet='eigen' needs a dense matrix for a component of {size:,} units; "
                    f"the limit is {LARGEST_DENSE:,}. Use logdet='auto'."
                )
            blocks = _diagonal_blocks(links[first : first + units], first, size)
            eigenvalues.append(
                np.linalg.eigvalsh(blocks) if symmetric else np.linalg.eigvals(blocks)
            )
        large = np.flatnonzero(sizes > limit)
        rest = matrix if len(large) == self.size else matrix[large][:, large]
        return np.concatenate(eigenvalues, axis=None), rest

    def _extreme_eigenvalue(self, sign: int) -> float:
        limit = _DENSE_IN_SMALL_GRAPH if self.size <= _SMALL_GRAPH else _DENSE_IN_LARGE_GRAPH
        eigenvalues, rest = self.split(limit)
        extreme = np.max(sign * eigenvalues.real, initial=0.0)
        if rest.shape[0]:
            start = np.random.default_rng(0).random(rest.shape[0])
            solver, which = (
                (linalg.eigs, "LR") if self.symmetric_form is None else (linalg.eigsh, "LA")
            )
            found = solver(
                sign * rest,
                k=1,
                which=which,
                v0=start,
                ncv=_KRYLOV_VECTORS,
                tol=_EIGENVALUE_TOLERANCE,
                return_eigenvectors=False,
            )
            extreme = max(extreme, found.real.max())
        return sign * float(extreme)


def is_dense(matrix: sparse.sparray) -> bool:
    """Whether it is so large and so full that dense algebra is the quicker."""
    return matrix.shape[0] >= _DENSE_FROM and matrix.nnz > _DENSE_SHARE * matrix.shape[0] ** 2


def one_period(lags: Sequence[Lag]) -> tuple[Sequence[Lag], int]:
    """The lags of one period and the number of periods, if they repeat; else themselves and 1."""
    copies = [lag.copies for lag in lags if lag.copies is not None]
    if not copies or len(copies) < len(lags):
        return lags, 1
    if not all(np.array_equal(each.rows, copies[0].rows) for each in copies[1:]):
        return lags, 1
    return [each.lag for each in copies], copies[0].rows.shape[1]


def _diagonal_blocks(rows: sparse.csr_array, first: int, size: int) -> np.ndarray:
    links = rows.tocoo()
    block, row = np.divmod(links.row, size)
    column_block, column = np.divmod(links.col - first, size)
    inside = block == column_block
    blocks = np.zeros((rows.shape[0] // size, size, size))
    blocks[block[inside], row[inside], column[inside]] = links.data[inside]
    return blocks


def lag_of_field(field: Field) -> Lag:
    """W = inv(D) A, for which |D - alpha A| = |D| |I - alpha W|."""
    half = sparse.diags_array(field.diagonal**-0.5)
    weights = sparse.diags_array(1 / field.diagonal) @ field.adjacency
    symmetric = half @ field.adjacency @ half
    return Lag(weights.tocsr().sorted_indices(), symmetric.tocsr(), standardized=True)


def align_lag(
    graph: GraphLike,
    ids: pd.Index | None = None,
    *,
    kept: np.ndarray | None = None,
    row_standardize: bool = True,
) -> Lag:
    """W for the rows `ids` (the graph's own, if None), less those that `kept` drops."""
    return align_lags([graph], ids, kept=kept, row_standardize=row_standardize)[0]


def align_lags(
    graphs: Sequence[GraphLike],
    ids: pd.Index | None = None,
    *,
    kept: np.ndarray | None = None,
    row_standardize: bool = True,
    island_mean: bool = False,
) -> tuple[Lag, ...]:
    """`align_lag` for the graphs of one model. It warns of rows that none of them links."""
    if not graphs:
        return ()
    adjacencies = [as_adjacency(graph) for graph in graphs]
    matrices = [each.matrix if ids is None else each.aligned(ids) for each in adjacencies]
    if ids is None:
        own = adjacencies[0].ids
        ids = pd.RangeIndex(matrices[0].shape[0]) if own is None else own
    linked_before = _linked(matrices)
    if kept is not None and not kept.all():
        matrices = [matrix[kept][:, kept] for matrix in matrices]
        ids, linked_before = ids[kept], linked_before[kept]
    lags = tuple(lag_of_matrix(matrix, row_standardize) for matrix in matrices)

    alone = ~_linked(matrices)
    is_mean = island_mean and all(lag.standardized for lag in lags)
    for islands, cause in (
        (ids[alone & ~linked_before], "The graph has"),
        (ids[alone & linked_before], "The dropped rows leave"),
    ):
        if len(islands):
            warn(
                f"{cause} {count(len(islands), 'island')} without neighbours: "
                f"ids {listing(islands)}. {MEAN_LAG if is_mean else ZERO_LAG}"
            )
    return lags


def _linked(matrices: Sequence[sparse.csr_array]) -> np.ndarray:
    return np.any([np.diff(matrix.indptr) > 0 for matrix in matrices], axis=0)


def lag_of_matrix(matrix: sparse.csr_array, row_standardize: bool) -> Lag:
    if matrix.nnz == 0:
        raise ValueError("The graph has no links, so every row is an island. Use a wider graph.")
    sums = matrix.sum(axis=1)
    linked = _linked([matrix])
    weights = _scale_rows(matrix, 1 / np.where(linked, sums, 1)) if row_standardize else matrix
    standardized = row_standardize or np.allclose(sums[linked], 1, rtol=1e-13, atol=0)
    return Lag(weights, _symmetric_form(weights, sums), standardized)


def _scale_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _symmetric_form(weights: sparse.csr_array, sums: np.ndarray) -> sparse.csr_array | None:
    """If D W is symmetric for a diagonal D, then W is similar to sqrt(W * W')."""
    degrees = np.diff(weights.indptr)
    if (degrees != np.bincount(weights.indices, minlength=len(degrees))).any():
        return None
    for scale in (sums, degrees, np.ones(len(sums))):
        scaled = _scale_rows(weights, scale)
        if (abs(scaled - scaled.T) - 1e-13 * scaled).max() <= 0:
            return weights.multiply(weights.T).sqrt().tocsr()
    return None
