"""Graphs that come as a table of links, or as a list of neighbours for each row."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import listing, warn
from .distances import look_like_distances
from .ids import as_index, canonical, locate

_ENDS = (
    ("from", "to"),
    ("focal", "neighbor"),
    ("focal", "neighbour"),
    ("source", "target"),
    ("origin", "destination"),
    ("node1", "node2"),
    ("i", "j"),
)
_WEIGHTS = ("weight", "weights", "w")


def link_table(graph: Any) -> pd.DataFrame | None:
    """A Series or DataFrame of links, with its two ends as the first columns. None for a matrix."""
    if not isinstance(graph, pd.Series | pd.DataFrame):
        return None
    if graph.index.nlevels == 2 and (graph.ndim == 1 or graph.shape[1] == 1):
        values = graph.to_frame(graph.name or "weight") if graph.ndim == 1 else graph
        return values.rename_axis(["from", "to"]).reset_index()
    if graph.ndim == 1:
        return None
    names = {str(name).casefold(): name for name in graph.columns}
    for first, second in _ENDS:
        if first in names and second in names and names[first] not in graph.index:
            ends = [names[first], names[second]]
            return graph[[*ends, *graph.columns.drop(ends)]]
    return graph if graph.shape[1] == 2 and len(graph) != 2 else None


def from_link_table(table: pd.DataFrame) -> tuple[sparse.csr_array, pd.Index]:
    """Each row gives its first id the neighbour in its second."""
    ends = table.iloc[:, :2]
    incomplete = ends.isna().any(axis=1)
    if incomplete.any():
        raise ValueError(
            f"The table of links lacks an id in the rows {listing(table.index[incomplete])}. "
            "Leave those rows out; an island needs none."
        )
    starts, targets = as_index(ends.iloc[:, 0]), as_index(ends.iloc[:, 1])
    ids = starts.unique()
    ids = ids.append(as_index(map(canonical, targets[locate(targets, ids) < 0].unique())))
    rows, columns = locate(starts, ids), locate(targets, ids)
    repeated = pd.MultiIndex.from_arrays([rows, columns]).duplicated()
    if repeated.any():
        raise ValueError(
            f"The table of links repeats a link in the rows {listing(table.index[repeated])}. "
            "Keep one of each, with drop_duplicates()."
        )
    matrix = sparse.csr_array((_weights(table), (rows, columns)), (len(ids),) * 2)
    if look_like_distances(matrix):
        warn(
            "The weights in the table of links look like distances, so the farthest neighbour "
            "counts most. Leave that column out, or invert it. If they are weights, pass "
            "libpysal.graph.Graph.from_adjacency of the table."
        )
    if matrix.multiply(matrix.T).count_nonzero() == 0:
        warn(
            "No link in the table runs both ways. If each row stands for a pair of neighbours, "
            "append the rows with their two ids swapped. If the links do run one way, pass a "
            "dict of neighbours."
        )
    return matrix, ids


def _weights(table: pd.DataFrame) -> np.ndarray:
    others = table.iloc[:, 2:]
    named = [name for name in others.columns if str(name).casefold() in _WEIGHTS]
    if not named:
        numbers = others.select_dtypes("number").columns
        if len(numbers):
            raise ValueError(
                f"The table of links has the columns {listing(numbers)} beside its ids. Rename one "
                "to 'weight' if it holds weights, which distances are not. Otherwise leave them out."
            )
        return np.ones(len(table))
    weights = others[named[0]].infer_objects()
    if not pd.api.types.is_numeric_dtype(weights):
        raise ValueError(
            f"The column {named[0]!r} of the table of links is not numeric. Check the decimal "
            "mark of its file."
        )
    return weights.to_numpy(float, na_value=np.nan)


def is_list_of_rows(graph: Any) -> bool:
    """Whether it is one graph, with a list for each unit, rather than a list of graphs."""
    return isinstance(graph, list) and all(
        isinstance(row, list | set | np.ndarray) and np.ndim(next(iter(row), 0)) == 0
        for row in graph
    )


def from_rows(rows: list[Any]) -> np.ndarray | sparse.csr_array:
    """A square list is a matrix, as no unit has all units as neighbours. Others hold positions."""
    size = len(rows)
    if all(len(row) == size for row in rows):
        return np.array(rows)
    units = np.repeat(np.arange(size), [len(row) for row in rows])
    numbers = np.array([number for row in rows for number in row])
    if numbers.dtype.kind not in "iuf" or (numbers % 1 != 0).any():
        raise ValueError(
            "A list of lists must be a square matrix, or hold the positions of each row's "
            "neighbours. For ids, pass a dict from each id to its neighbours."
        )
    numbers = numbers.astype(int)
    # R counts from 1, and gives an island the single neighbour 0.
    listed = (numbers != 0) | (np.bincount(units, minlength=size)[units] > 1)
    from_zero = _at_positions(units, numbers, size)
    from_one = _at_positions(units[listed], numbers[listed] - 1, size)
    readings = [matrix for matrix in (from_zero, from_one) if matrix is not None]
    if not readings:
        faults = (numbers < 0) | (numbers >= size) | (numbers == units)
        faults |= pd.MultiIndex.from_arrays([units, numbers]).duplicated()
        raise ValueError(
            f"The neighbour lists at positions {listing(np.unique(units[faults]))} must hold "
            f"distinct positions of other rows, from 0 to {size - 1}. A matrix must be square, "
            "and pairs of ids go in a DataFrame with the columns 'from' and 'to'."
        )
    return max(readings, key=lambda matrix: matrix.multiply(matrix.T).nnz)


def _at_positions(units: np.ndarray, others: np.ndarray, size: int) -> sparse.csr_array | None:
    if ((others < 0) | (others >= size) | (others == units)).any():
        return None
    matrix = sparse.csr_array((np.ones(len(units)), (units, others)), (size, size))
    return matrix if matrix.nnz == len(units) else None
