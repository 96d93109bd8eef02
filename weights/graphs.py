"""Every kind of graph that a user may pass, as a checked sparse matrix with ids."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import listing
from .adjacency import Adjacency, Origin, checked, from_libpysal, refuse_unlisted
from .files import read_adjacency
from .ids import as_index, locate, require_unique
from .link_tables import from_link_table, from_rows, is_list_of_rows, link_table
from .polygons import as_shapes, polygon_links

type GraphLike = Any
"""A libpysal `Graph` or `W`, a matrix, neighbour lists, a table of links, polygons, or a path."""


def several_graphs(graph: GraphLike) -> list[GraphLike]:
    """The items of a pair of graphs, or else the one graph."""
    return (
        list(graph) if isinstance(graph, tuple | list) and not is_list_of_rows(graph) else [graph]
    )


def as_adjacency(graph: GraphLike, id_column: str | None = None) -> Adjacency:
    """A checked copy of `graph`. Polygons take their ids from `id_column`, if they have it."""
    return checked(unpack(graph, id_column))


def unpack(graph: GraphLike, id_column: str | None = None) -> Adjacency:
    """Its matrix, which is not yet checked and may be dense, with its ids."""
    if isinstance(graph, Adjacency):
        return graph
    if isinstance(graph, str | os.PathLike):
        return read_adjacency(graph)
    if sparse.issparse(graph) or isinstance(graph, np.ndarray):
        return Adjacency(graph, None)
    if (shapes := as_shapes(graph, id_column)) is not None:
        return polygon_links(shapes)
    if (table := link_table(graph)) is not None:
        return Adjacency(*from_link_table(table), origin=Origin(unnamed=None))
    if isinstance(graph, pd.DataFrame):
        return Adjacency(*_from_labelled_matrix(graph))
    if isinstance(graph, Mapping):
        return Adjacency(*_from_neighbours(graph))
    if hasattr(graph, "unique_ids"):
        return from_libpysal(graph)
    if hasattr(graph, "id_order") and hasattr(graph, "sparse"):
        return Adjacency(graph.sparse, None if graph.id_order is None else as_index(graph.id_order))
    if is_list_of_rows(graph):
        return Adjacency(from_rows(graph), None)
    raise TypeError(
        "graph must be a libpysal Graph or W, a sparse or dense matrix, a dict or list of "
        "neighbours, a DataFrame of links, polygons or the path of a file, not "
        f"{type(graph).__name__}."
    )


def _from_labelled_matrix(frame: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    ids, columns = as_index(frame.index), as_index(frame.columns)
    require_unique(columns, "The graph")
    order = locate(ids, columns)
    if len(ids) != len(columns) or (order < 0).any():
        raise ValueError(
            "A DataFrame as a graph needs the same ids as its index and its columns. A table of "
            "links needs the columns 'from' and 'to', and may have 'weight'. This one has "
            f"{listing(frame.columns)}."
        )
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
        refuse_unlisted(as_index(targets)[columns < 0])
    return sparse.csr_array((np.array(weights, float), columns, ends), (len(ids),) * 2), ids
