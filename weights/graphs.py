"""Every kind of graph that a user may pass, as a checked sparse matrix with ids."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import count, listing
from .ids import as_index, locate, require_unique

if TYPE_CHECKING:
    from libpysal.graph import Graph

type GraphLike = Any
"""A libpysal `Graph` or `W`, a sparse or dense matrix, a dict of neighbours, or a path."""


@dataclass(frozen=True, eq=False)
class Adjacency:
    """Row i holds the weights of i's neighbours. A plain matrix has no ids."""

    matrix: sparse.csr_array
    ids: pd.Index | None
    checked: bool = False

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
        return Graph(pd.Series(weights, index=index, name="weight"), is_sorted=True)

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
                )
            return self.matrix
        require_unique(ids, "The table", "Pass ids= with a column that identifies each row.")
        order = locate(ids, self.ids)
        if size != len(ids) or (order < 0).any():
            raise ValueError(_mismatch(ids, self.ids, order))
        if (order == np.arange(size)).all():
            return self.matrix
        return self.matrix[order][:, order].sorted_indices()


def _mismatch(ids: pd.Index, graph_ids: pd.Index, order: np.ndarray) -> str:
    unknown, unused = ids[order < 0], graph_ids.delete(order[order >= 0])
    message = f"The ids of the data ({len(ids)} rows) do not match the graph's ({len(graph_ids)})."
    if len(unknown):
        message += f" Not in the graph: {listing(unknown)}."
    if len(unused):
        message += f" Not in the data: {listing(unused)}."
    message += " Rows are matched by the frame's index, or by the column that ids= names."
    if not len(unknown):
        message += " To model a part of the graph, pass graph.subgraph(frame.index)."
    return message


def as_adjacency(graph: GraphLike) -> Adjacency:
    """A checked copy of `graph`; the caller's object is left as it was."""
    if isinstance(graph, Adjacency) and graph.checked:
        return graph
    matrix, ids = unpack(graph)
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
    return Adjacency(matrix, ids, checked=True)


def unpack(graph: GraphLike) -> tuple[Any, pd.Index | None]:
    if isinstance(graph, str | os.PathLike):
        from .files import read_adjacency

        graph = read_adjacency(graph)
    if isinstance(graph, Adjacency):
        return graph.matrix, graph.ids
    if sparse.issparse(graph) or isinstance(graph, np.ndarray):
        return graph, None
    if isinstance(graph, pd.DataFrame):
        return _from_labelled_matrix(graph)
    if isinstance(graph, Mapping):
        return _from_neighbours(graph)
    if hasattr(graph, "unique_ids"):
        return _from_links(graph.adjacency, as_index(graph.unique_ids))
    if hasattr(graph, "id_order") and hasattr(graph, "sparse"):
        return graph.sparse, None if graph.id_order is None else as_index(graph.id_order)
    if isinstance(graph, list) and all(isinstance(row, list) for row in graph):
        return np.array(graph), None
    raise TypeError(
        "graph must be a libpysal Graph or W, a sparse or dense matrix, a dict of neighbours "
        f"or the path of a GAL or GWT file, not {type(graph).__name__}."
    )


def _from_links(links: pd.Series, ids: pd.Index) -> tuple[sparse.coo_array, pd.Index]:
    # Not Graph.sparse: that is cached and open to edits, and trusts the order of the levels.
    rows, columns = (
        ids.get_indexer(level)[codes]
        for level, codes in zip(links.index.levels, links.index.codes, strict=True)
    )
    if (columns < 0).any():
        _refuse_unlisted(links.index.get_level_values(1)[columns < 0])
    return sparse.coo_array((links.to_numpy(float), (rows, columns)), (len(ids),) * 2), ids


def _from_labelled_matrix(frame: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    ids, columns = as_index(frame.index), as_index(frame.columns)
    require_unique(columns, "The graph")
    order = locate(ids, columns)
    if len(ids) != len(columns) or (order < 0).any():
        raise ValueError("A DataFrame as a graph needs the same ids as its index and its columns.")
    return frame.to_numpy(float)[:, order], ids


def _from_neighbours(neighbours: Mapping[Any, Any]) -> tuple[sparse.csr_array, pd.Index]:
    ids = as_index(neighbours)
    targets: list[Any] = []
    weights: list[float] = []
    ends = [0]
    for unit, others in neighbours.items():
        if isinstance(others, str) or not isinstance(others, Iterable):
            raise TypeError(f"The neighbours of {unit!r} must be a list of ids, not {others!r}.")
        row = others if isinstance(others, Mapping) else dict.fromkeys(others, 1.0)
        targets += row.keys()
        weights += row.values()
        ends.append(len(targets))
    columns = locate(as_index(targets), ids)
    if (columns < 0).any():
        _refuse_unlisted(as_index(targets)[columns < 0])
    return sparse.csr_array((np.array(weights, float), columns, ends), (len(ids),) * 2), ids


def _refuse_unlisted(neighbours: pd.Index) -> None:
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
