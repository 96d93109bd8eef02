"""New rows join a model's graph by their coordinates alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import collected_warnings, listing
from .adjacency import Adjacency
from .ids import as_index
from .points import read_coordinates, read_points
from .projections import are_degrees, could_be_degrees, names_latitude_first
from .rules import find_reach
from .valuation import follow_rule, with_rows_below


def joined(
    graphs: Sequence[sparse.csr_array],
    old: pd.DataFrame,
    new: pd.DataFrame,
    names: tuple[str, str],
    fitted: np.ndarray,
) -> list[Adjacency]:
    """Each graph on the `fitted` ones of the `old` rows, and on the `new` ones after them.

    Both tables have their ids as the index. The rule is told from all old rows, as dropping some
    breaks it.
    """
    known, added = read_coordinates(old, names), read_coordinates(new, names)
    _require_on_the_map(known, added, new.index, names)
    is_geographic = are_degrees(old, names, known) or are_degrees(new, names, added)
    degrees = known[:, ::-1] if names_latitude_first(names) else known
    ids, columns = old.index[fitted], np.flatnonzero(fitted)
    found = []
    for graph in graphs:
        if not graph.nnz:
            raise ValueError("The model's graph has no links, so no rule to follow. Pass graph=.")
        reach, points, places = find_reach(graph, known), known, added
        if not reach.exact and could_be_degrees(degrees).all():
            with collected_warnings():  # the order of the two names is the model's own
                on_the_globe = read_points(old, names, "haversine")
                other = find_reach(graph, on_the_globe)
                if other.exact or is_geographic:
                    reach, points = other, on_the_globe
                    places = read_points(new, names, "haversine")
        below = follow_rule(reach, graph, points, old.index, places, among=columns)
        matrix = with_rows_below(graph[columns][:, columns], below[:, columns])
        found.append(Adjacency(matrix, as_index([*ids, *new.index])))
    return found


def _require_on_the_map(
    known: np.ndarray, added: np.ndarray, ids: pd.Index, names: tuple[str, str]
) -> None:
    """A row that is a whole map's width away would still get its nearest rows, and a value."""
    low, high = known.min(axis=0), known.max(axis=0)

    def are_far(points: np.ndarray) -> np.ndarray:
        gaps = np.linalg.norm(points - np.clip(points, low, high), axis=1)
        return gaps > np.linalg.norm(high - low)

    far = are_far(added)
    if not far.any():
        return
    cause = "Correct them, or leave those rows out."
    if not are_far(added[far, ::-1]).any():
        cause = "The two seem to be swapped."
    elif could_be_degrees(added[far]).all() and not could_be_degrees(known).all():
        cause = (
            "They look like longitude and latitude, or placeholders, and the model's do not. "
            "Project them as the model's rows were."
        )
    elif could_be_degrees(known).all() and not could_be_degrees(added[far]).any():
        cause = "If the model's are longitude and latitude, give the new rows those too."
    raise ValueError(
        f"The coordinates {listing(names)} put the ids {listing(ids[far])} far outside the map of "
        f"the model's rows. {cause}"
    )
