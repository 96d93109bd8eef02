"""Which of a table's columns holds the ids of its graph."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from .._messages import listing, warn
from .adjacency import Adjacency
from .field import Field
from .field_input import read_field
from .graphs import GraphLike, as_adjacency, unpack
from .ids import as_index, count_from, find_column, id_set, locate, same_ids
from .mismatches import likely_cause
from .points import column, require_rows, row_ids
from .polygons import as_shapes


def graphs_of_rows(
    graphs: Sequence[GraphLike], frame: pd.DataFrame, ids: str | None
) -> tuple[list[Adjacency], str | None]:
    """The graphs with the ids of the frame's rows, and the column that holds those."""
    require_rows(frame)
    adjacencies = [as_adjacency(graph, ids) for graph in graphs]
    for graph in graphs:
        if _is_map(graph) and find_column(graph, ids) is None:
            _require_same_order(graph, frame, row_ids(frame, ids))
    for adjacency in adjacencies:
        if ids is None:
            ids = _column_of_header(adjacency, frame)
    labels = row_ids(frame, ids)
    return [_on_rows(adjacency, frame, labels) for adjacency in adjacencies], ids


def _is_map(graph: GraphLike) -> bool:
    return isinstance(graph, pd.DataFrame) and hasattr(graph, "geom_type")


def _require_same_order(shapes: pd.DataFrame, frame: pd.DataFrame, labels: pd.Index) -> None:
    """Two tables may both be numbered from 0, while a column shows their orders to differ."""
    if not (shapes.index.is_unique and labels.is_unique):
        return
    order = locate(labels, as_index(shapes.index))
    for name, theirs in _possible_ids(shapes).items():
        own = find_column(frame, name)
        if own is None or (order < 0).any():
            continue
        values = as_index(column(frame, own))
        if id_set(values) == id_set(theirs) and not same_ids(values, theirs[order]):
            raise ValueError(
                f"Matched by their index, the polygons disagree with the data in the column "
                f"{own!r}. Pass ids={own!r} to match them by that."
            )


def _possible_ids(table: pd.DataFrame) -> dict[Any, pd.Index]:
    """The columns of distinct whole numbers or texts."""
    found = {}
    for name, values in table.items():
        kind = pd.api.types.infer_dtype(values)
        is_whole = kind == "floating" and bool((values % 1 == 0).all())
        if (is_whole or kind in ("integer", "string", "categorical")) and values.is_unique:
            found[name] = as_index(values)
    return found


def _column_of_header(graph: Adjacency, frame: pd.DataFrame) -> str | None:
    """The column that a file names, unless the index is to be used."""
    name = find_column(frame, graph.origin.id_column)
    if name is None or graph.ids is None:
        return None
    values = as_index(column(frame, name))
    index = as_index(frame.index)
    if same_ids(values, index) or not _fits(graph, values):
        return None
    # Whatever column they are told to name, R's writers may put row numbers in the file.
    may_be_numbers = count_from(graph.ids, 1) and not count_from(values, 1)
    by_index = "pass frame.rename_axis('row') and ids='row'"
    if _fits(graph, index):
        warn(
            f"The graph's file names the id column {name!r}, but the frame's index holds the same "
            "ids in another order. "
            + (
                "As the file's ids may be mere row numbers, which R writes, rows are matched by "
                f"the index. Pass ids={name!r} if GeoDa wrote the file; to keep the index, "
                if may_be_numbers
                else f"Rows are matched by that column. Pass ids={name!r} to say so; for the index, "
            )
            + f"{by_index}."
        )
        return None if may_be_numbers else name
    if may_be_numbers:
        raise ValueError(
            f"The graph's file names the id column {name!r}, but its ids may be mere row numbers "
            f"from 1, which R writes. Pass ids={name!r} if they are that column's. If they are "
            f"row numbers, pass frame.set_axis(range(1, {len(frame) + 1})).rename_axis('row') "
            "and ids='row'."
        )
    return name


def _fits(graph: Adjacency, labels: pd.Index) -> bool:
    if not labels.is_unique or labels.hasnans or len(id_set(labels)) < len(labels):
        return False
    ids = graph.with_islands(labels).ids
    return ids is not None and id_set(ids) == id_set(labels)


def _on_rows(graph: Adjacency, frame: pd.DataFrame, labels: pd.Index) -> Adjacency:
    if graph.ids is None or not labels.is_unique or labels.hasnans:
        return graph
    is_numbered = graph.origin.numbered and count_from(graph.ids, 1)
    if is_numbered and len(graph.ids) == len(labels) and count_from(labels, 0):
        return replace(graph, ids=labels)  # neither side has ids, so both are in order
    graph = graph.with_islands(labels)
    try:
        graph.aligned(labels)
    except ValueError as error:
        fitting = [name for name, values in _possible_ids(frame).items() if _fits(graph, values)]
        if not fitting:
            raise
        raise ValueError(
            f"{error} The column {fitting[0]!r} holds the graph's ids: if it means them, pass "
            f"ids={fitting[0]!r}."
        ) from None
    return graph


def field_of_regions(
    graph: GraphLike, frame: pd.DataFrame, regions: dict[str, pd.Index]
) -> tuple[Field, Any]:
    """The field, and its polygons if it came as such. `regions` has each region column's values."""
    if isinstance(graph, Field):
        return graph, None
    shapes = as_shapes(graph, _column_of_regions(graph, regions) if _is_map(graph) else None)
    given = unpack(graph if shapes is None else shapes)
    for name, values in regions.items():
        given = given.with_islands(values)
        if given.ids is not None and given.ids.is_unique:
            _check_regions(given.ids, given.origin.id_column, frame, name, values)
    return read_field(given), shapes


def _column_of_regions(shapes: pd.DataFrame, regions: dict[str, pd.Index]) -> str | None:
    """The column of the polygons that holds their ids, or None for their index."""
    named = {name: find_column(shapes, name) for name in regions}
    found = [name for name in named.values() if name is not None]
    if len(found) > 1 and not all(same_ids(shapes[found[0]], shapes[name]) for name in found):
        raise ValueError(
            f"A model has one graph, but the polygons have other ids in each of {listing(found)}. "
            "Keep one of those columns."
        )
    if found:
        return found[0]
    if shapes.index.name is not None:
        return None
    for name, values in regions.items():
        wanted = id_set(values)
        for other, ids in _possible_ids(shapes).items():
            if not wanted <= id_set(ids) or same_ids(ids, shapes.index):
                continue
            message = (
                f"The polygons have no column {name!r}, so they are matched by their index, "
                f"although their column {other!r} holds all its values. If that has their ids, "
                f"pass shapes.set_index({other!r})."
            )
            if not wanted <= id_set(shapes.index):
                raise ValueError(message)
            warn(f"{message} If the index has, pass shapes.geometry.")
    return None


def _check_regions(
    ids: pd.Index, id_column: str | None, frame: pd.DataFrame, name: str, values: pd.Index
) -> None:
    unknown = values[locate(values, ids) < 0]
    if len(unknown) and (cause := likely_cause(values, ids, name)):
        raise ValueError(
            f"{name!r} has values that the graph does not know: {listing(unknown)}. Its ids are "
            f"{listing(ids)}.{cause}"
        )
    other = find_column(frame, id_column)
    if other in (None, name) or same_ids(column(frame, other), column(frame, name)):
        return
    if id_set(column(frame, other).dropna()) <= id_set(ids):
        warn(
            f"The graph's file names the id column {other!r}, but the regions are taken from "
            f"{name!r}. Use {other!r}, or drop that column if the file holds other ids."
        )
