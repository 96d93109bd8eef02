"""A graph as a sparse matrix with ids."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import count, listing
from .ids import as_index, locate, require_unique
from .mismatches import describe_mismatch
from .panels import panel_hint, require_one_row_each

if TYPE_CHECKING:
    from libpysal.graph import Graph

_ORIGIN = "spatialzoo"  # the key of an `Origin` among the pandas attrs of a Graph's links


@dataclass(frozen=True)
class Origin:
    """What a graph's file or table says about its ids."""

    id_column: str | None = None
    """The column that a file's header names."""
    numbered: bool = False
    """Whether its format has no ids, so that they are row numbers."""
    unnamed: int | None = 0
    """How many islands a list of links leaves out. None if it does not say."""


@dataclass(frozen=True, eq=False)
class Adjacency:
    """Row i holds the weights of i's neighbours. A plain matrix has no ids."""

    matrix: sparse.csr_array
    ids: pd.Index | None
    checked: bool = False
    origin: Origin = Origin()

    def to_graph(self) -> "Graph":
        from libpysal.graph import Graph

        size = self.matrix.shape[0]
        ids = pd.RangeIndex(size) if self.ids is None else self.ids
        # libpysal marks an island by a link to itself of weight zero.
        islands = np.diff(self.matrix.indptr) == 0
        links = (self.matrix + sparse.diags_array(islands.astype(float))).tocsr()
        links.sort_indices()
        links = links.tocoo()
        index = pd.MultiIndex(
            levels=[ids, ids], codes=[links.row, links.col], names=["focal", "neighbor"]
        )
        weights = np.where(islands[links.row], 0.0, links.data)
        series = pd.Series(weights, index=index, name="weight")
        if self.origin != Origin():
            series.attrs[_ORIGIN] = asdict(self.origin)
        return Graph(series, is_sorted=True)

    def with_islands(self, ids: pd.Index) -> "Adjacency":
        """With those of a table's ids that can be the islands which its links leave out."""
        if self.ids is None or self.origin.unnamed == 0:
            return self
        ids = ids.dropna().unique()
        islands = ids[locate(ids, self.ids) < 0]
        if self.origin.unnamed is None:
            fits = len(ids) - len(islands) == len(self.ids)
        else:
            fits = len(islands) <= self.origin.unnamed
        if not fits or not len(islands):
            return self
        matrix = self.matrix.copy()
        matrix.resize((len(self.ids) + len(islands),) * 2)
        origin = replace(self.origin, unnamed=0)
        return replace(self, matrix=matrix, ids=self.ids.append(islands), origin=origin)

    def restricted(self, ids: pd.Index) -> "Adjacency":
        """The links among `ids`, in their order. A plain matrix must hold just those."""
        if self.ids is None:
            return Adjacency(self.aligned(ids), None)
        order = locate(ids, self.ids)
        if (order < 0).any():
            raise ValueError(
                f"The graph lacks the ids {listing(ids[order < 0])}. Pass a graph= with them."
            )
        return Adjacency(self.matrix[order][:, order], ids)

    def aligned(self, ids: pd.Index) -> sparse.csr_array:
        """The matrix with its rows and columns in the order of a table's ids."""
        size = self.matrix.shape[0]
        if self.ids is None:
            if size != len(ids):
                raise ValueError(
                    f"The graph is a {size} by {size} matrix, but the data have {len(ids)} rows. "
                    "A matrix is matched by position, so the sizes must agree."
                    + panel_hint(len(ids), size)
                )
            return self.matrix
        remedy = "Pass ids= with a column that identifies each row."
        require_one_row_each(ids, "The table", remedy)
        require_unique(ids, "The table", remedy)
        if (whole := self.with_islands(ids)) is not self:
            return whole.aligned(ids)
        order = locate(ids, self.ids)
        if size != len(ids) or (order < 0).any():
            raise ValueError(describe_mismatch(ids, self.ids, order))
        if (order == np.arange(size)).all():
            return self.matrix
        return self.matrix[order][:, order].sorted_indices()


def checked(given: Adjacency) -> Adjacency:
    """A copy that is square and sparse, with distinct ids and valid weights."""
    if given.checked:
        return given
    matrix, ids = given.matrix, given.ids
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"The graph must be a square matrix, but its shape is {matrix.shape}.")
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"The graph's weights must be real numbers, not {matrix.dtype}.")
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if max(matrix.nnz, matrix.shape[0]) < 2**31:
        matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)
    if ids is not None:
        require_unique(ids, "The graph")
    _check_weights(matrix, pd.RangeIndex(matrix.shape[0]) if ids is None else ids)
    return Adjacency(matrix, ids, checked=True, origin=given.origin)


def from_libpysal(graph: "Graph") -> Adjacency:
    links = graph.adjacency
    origin = Origin(**links.attrs.get(_ORIGIN, {}))
    return Adjacency(*_from_links(links, as_index(graph.unique_ids)), origin=origin)


def _from_links(links: pd.Series, ids: pd.Index) -> tuple[sparse.coo_array, pd.Index]:
    # Not Graph.sparse: that is cached and open to edits, and trusts the order of the levels.
    rows, columns = (
        ids.get_indexer(level)[codes]
        for level, codes in zip(links.index.levels, links.index.codes, strict=True)
    )
    if (columns < 0).any():
        refuse_unlisted(links.index.get_level_values(1)[columns < 0])
    return sparse.coo_array((links.to_numpy(float), (rows, columns)), (len(ids),) * 2), ids


def refuse_unlisted(neighbours: pd.Index) -> None:
    raise ValueError(
        f"The graph names neighbours that have no entry of their own: "
        f"{listing(neighbours.unique())}. Give every id an entry, an empty one for an island."
    )


def _check_weights(matrix: sparse.csr_array, ids: pd.Index) -> None:
    for bad, kind in (
        (~np.isfinite(matrix.data), "missing or infinite"),
        (matrix.data < 0, "negative"),
    ):
        if bad.any():
            rows = np.searchsorted(matrix.indptr, np.flatnonzero(bad), side="right") - 1
            raise ValueError(
                f"The graph has {kind} weights, at ids {listing(ids[np.unique(rows)])}. "
                "Weights must be finite and at least zero."
            )
    loops = ids[matrix.diagonal() != 0]
    if len(loops):
        raise ValueError(
            f"The graph has {count(len(loops), 'self-neighbour')}: ids {listing(loops)}. "
            "No unit may be its own neighbour; set the diagonal to zero."
        )
