"""The graphs of a panel as users give them: one for all periods, or one for each."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .adjacency import Adjacency
from .graphs import GraphLike, as_adjacency
from .ids import as_index, canonical, count_from, find_column
from .points import as_frame


def with_levels_as_columns(data: Any, names: Collection[str | None]) -> pd.DataFrame:
    """A panel is often indexed by its unit and period."""
    frame = as_frame(data)
    levels = [x for x in names if x is not None and x in frame.index.names and x not in frame]
    return frame.assign(**{x: frame.index.get_level_values(x) for x in levels}) if levels else frame


def is_by_period(graph: GraphLike) -> bool:
    """Whether it is a dict of graphs, and not one of each unit's neighbours or shape."""
    if not isinstance(graph, Mapping) or not graph:
        return False
    return not all(_are_neighbours(each) or _is_one_shape(each) for each in graph.values())


def _is_one_shape(entry: Any) -> bool:
    return isinstance(getattr(entry, "geom_type", None), str)


def _are_neighbours(entry: Any) -> bool:
    if isinstance(entry, Mapping):
        return all(isinstance(weight, Real) for weight in entry.values())
    if isinstance(entry, np.ndarray | pd.Index | pd.Series):
        return entry.ndim == 1
    if isinstance(entry, list | tuple | set | frozenset | range):
        return not any(isinstance(each, list | np.ndarray) for each in entry)
    return False


def read_panel_graph(
    graph: GraphLike, column: str, units: pd.Index
) -> Adjacency | dict[Any, Adjacency]:
    """With ids, which are values of the table's `column`. `units` are its distinct ones."""
    if not is_by_period(graph):
        return _with_ids(graph, column, units)
    distinct = {id(each): each for each in graph.values()}
    read = {key: _with_ids(each, column, units) for key, each in distinct.items()}
    return {period: read[id(each)] for period, each in graph.items()}


def _with_ids(graph: GraphLike, column: str, units: pd.Index) -> Adjacency:
    if isinstance(graph, pd.DataFrame) and hasattr(graph, "geom_type"):
        graph = _one_shape_each(graph, column)
    adjacency = as_adjacency(graph, column)
    if adjacency.ids is not None:
        return adjacency.with_islands(units)
    size = adjacency.matrix.shape[0]
    if size != len(units):
        raise ValueError(
            f"The graph is a {size} by {size} matrix, but {column!r} has {len(units)} units. With "
            "time= it is one period's graph, and a plain matrix has the units in sorted order."
        )
    ordered = units[as_index(map(canonical, units)).argsort()]
    if not (count_from(ordered, 0) or count_from(ordered, 1)):
        warn(
            f"The graph is a plain matrix, so its rows are taken to be the units of {column!r} in "
            f"sorted order: {listing(ordered)}. To be sure, pass it as a DataFrame with those ids."
        )
    return Adjacency(adjacency.matrix, ordered, checked=True)


def _one_shape_each(shapes: Any, column: str) -> Any:
    """The panel's own table may serve as its map."""
    name = find_column(shapes, column)
    if name is None:
        return shapes
    outlines = pd.DataFrame({"unit": shapes[name].array, "shape": shapes.geometry.to_wkb().array})
    return shapes[~outlines.duplicated().to_numpy()]
