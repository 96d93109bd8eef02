"""Why the ids of a table are not those of its graph."""

import re

import numpy as np
import pandas as pd

from .._messages import listing
from .ids import canonical, id_set
from .panels import panel_hint


def describe_mismatch(ids: pd.Index, graph_ids: pd.Index, order: np.ndarray) -> str:
    """`order` holds each id's position in the graph, or -1."""
    unknown = ids[order < 0]
    unused = graph_ids.delete(order[order >= 0])
    message = f"The ids of the data ({len(ids)} rows) do not match the graph's ({len(graph_ids)})."
    if len(unknown):
        message += f" Not in the graph: {listing(unknown)}."
    if len(unused):
        message += f" Not in the data: {listing(unused)}."
    if not len(unknown) or not len(unused):
        message += f" In both: {listing(ids[order >= 0])}."
    message += " Rows are matched by the frame's index, or by the column that ids= names."
    if not len(unknown):
        return (
            f"{message} To model a part of the graph, pass graph.subgraph(frame.index), with the "
            "graph from sz.weights.read for a file, or from sz.weights.contiguity for polygons."
        )
    if cause := likely_cause(ids, graph_ids) or panel_hint(len(ids), len(graph_ids)):
        return message + cause
    if not len(unused):
        message += " The graph may be of fewer rows, or have lost its islands."
    return message


def likely_cause(ids: pd.Index, graph_ids: pd.Index, region_column: str | None = None) -> str:
    """A sentence or two on ids of a table's rows or regions that its graph lacks, or nothing."""
    own, theirs = id_set(ids), id_set(graph_ids)
    for first in (0, 1):
        if theirs != set(range(first, len(theirs) + first)):
            continue
        numbers = f" The graph's ids look like row numbers from {first}"
        if own <= set(range(1 - first, len(theirs) + 1 - first)):
            step = "+ 1" if first else "- 1"
            shifted = (
                f"frame.set_axis(frame.index {step})"
                if region_column is None
                else f"frame[{region_column!r}] {step}"
            )
            return (
                f"{numbers}, but the data count from {1 - first}. If both are in the same order, "
                f"use {shifted}."
            )
        if region_column is not None:
            return f"{numbers}. Give the graph the regions' ids, or the regions those numbers."
        if len(own) == len(theirs) and own.isdisjoint(theirs):
            return (
                f"{numbers}. If the table is in the graph's order, use "
                f"frame.set_axis(range({first}, {len(own) + first}))."
            )
    if _reduced(own, r"[\W_]") <= _reduced(theirs, r"[\W_]"):
        return " They differ only in case, spaces or punctuation: spell them alike."
    digits = _reduced(own, r"\D")
    if len(digits) == len(own) and digits <= _reduced(theirs, r"\D"):
        return " One side has letters around the same numbers: remove them."
    return ""


def _reduced(ids: set[object], ignored: str) -> set[object]:
    return {canonical(re.sub(ignored, "", str(label)).casefold()) for label in ids}
