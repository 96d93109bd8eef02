"""The `graph=` of a prediction, from `coords=` if that is given."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._messages import listing, suggestion
from ..specs.places import in_crs_of_model
from ..specs.spec import Spec
from ..weights.graphs import GraphLike, as_adjacency, several_graphs
from ..weights.ids import locate, require_unique
from ..weights.joining import joined
from ..weights.points import as_frame, column, coordinate_names, require_rows, row_ids
from ..weights.projections import GEOMETRY, crs_of, has_geometry, in_crs


def graph_of_new_rows(
    spec: Spec, data: pd.DataFrame | None, graph: GraphLike, coords: Sequence[str] | None
) -> GraphLike:
    if coords is None:
        return graph
    _require_use_of_coords(spec, data, graph)
    names = coordinate_names(coords)
    old, table = as_frame(spec.arguments["data"]), spec.table
    _require_kept(old, names)
    new = as_frame(data)
    require_rows(new)
    crs = crs_of(old, names)
    new = in_crs_of_model(new, spec.choices) if crs is None else in_crs(new, crs)
    ids = row_ids(new, spec.arguments["ids"])
    _require_new_ids(ids, table.ids[table.kept], spec.arguments["ids"])

    given = several_graphs(spec.arguments["graph"])
    if (error_graph := spec.arguments.get("error_graph")) is not None:
        given.append(error_graph)
    # Rows that dropna=True left out need no place.
    placed = table.kept | np.all([column(old, name).notna() for name in names], axis=0)
    matrices = [as_adjacency(each).aligned(table.ids)[placed][:, placed] for each in given]
    old, new = old.set_axis(table.ids)[placed], new.set_axis(ids)
    graphs = joined(matrices, old, new, names, table.kept[placed])
    return graphs[0] if len(graphs) == 1 else tuple(graphs)


def _require_use_of_coords(spec: Spec, data: pd.DataFrame | None, graph: GraphLike) -> None:
    if graph is not None:
        raise ValueError("graph= and coords= both say how new rows are linked. Pass only one.")
    if data is None:
        raise ValueError("coords= links new rows. Pass them as data=, or leave it out.")
    if not (spec.response.matches_ids or any(effect.matches_ids for effect in spec.effects)):
        raise ValueError(
            f"coords= links new rows to the model's, but this {spec.name} has no links between "
            "rows. Leave it out: the formula's columns place a new row."
        )
    if spec.arguments.get("time") is not None:
        raise ValueError(
            "A panel's graph links units, so coords= does not apply. Leave it out for later rows "
            "of its units, and pass graph= for new units."
        )


def _require_kept(old: pd.DataFrame, names: tuple[str, str]) -> None:
    for name in names:
        if name not in old.columns and not (name in GEOMETRY and has_geometry(old)):
            raise ValueError(
                f"The model's rows have no column {name!r}, so new rows cannot be linked to them. "
                f"{suggestion(name, old.columns)} A file has only the columns that the formula "
                f"uses, unless it was written by sz.save(path, model, fit, keep={names!r})."
            )


def _require_new_ids(ids: pd.Index, fitted: pd.Index, id_column: str | None) -> None:
    require_unique(fitted, "The model's table", "New rows can only join rows with unique ids.")
    require_unique(ids, "The new table", "Give each row an id of its own.")
    if len(shared := ids[locate(ids, fitted) >= 0]):
        remedy = (
            "as with new.rename(index='new {}'.format)"
            if id_column is None
            else f"in the column {id_column!r}"
        )
        raise ValueError(
            f"coords= links new rows, but the ids {listing(shared)} are those of fitted ones. Give "
            f"the new rows ids of their own, {remedy}. For the fitted rows, leave out coords=."
        )
