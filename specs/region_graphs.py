"""The graph of each column that holds regions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._messages import listing, suggestion
from ..terms.regions import warn_of_row_numbers
from ..weights.field import Field
from ..weights.graphs import GraphLike
from ..weights.ids import as_index
from ..weights.matching import field_of_regions


@dataclass(frozen=True, eq=False)
class RegionGraph:
    field: Field
    shapes: Any
    """The regions' polygons, if the graph came as those."""

    @property
    def as_given(self) -> Any:
        return self.field if self.shapes is None else self.shapes


@dataclass(frozen=True, eq=False)
class RegionGraphs:
    by_column: dict[str, RegionGraph] = field(default_factory=dict)
    default: RegionGraph | None = None
    """For the columns that have none of their own."""

    @classmethod
    def read(
        cls,
        regions: Mapping[str, GraphLike] | None,
        default: GraphLike,
        columns: Iterable[str],
        data: pd.DataFrame,
        frame: pd.DataFrame,
    ) -> "RegionGraphs":
        """`columns` are those that need a graph, and `frame` has the model's rows of `data`."""
        if not isinstance(regions, Mapping | None) or not all(
            isinstance(key, str) for key in regions or ()
        ):
            raise TypeError(
                "regions must be a dict from the name of a column to the graph of its regions, "
                f"such as {{'district': graph}}, not {type(regions).__name__}."
            )
        regions = regions or {}
        for column in regions:
            if column not in data.columns and column not in frame.columns:
                raise ValueError(
                    f"regions: the data have no column {column!r}. "
                    f"{suggestion(column, map(str, data.columns))}"
                )
        values = {column: as_index(frame[column]).unique() for column in columns}

        def read_graph(graph: GraphLike, served: Iterable[str]) -> RegionGraph:
            own = {column: values[column] for column in served if column in values}
            found = RegionGraph(*field_of_regions(graph, data, own))
            for column in own:
                warn_of_row_numbers(found.field, column, frame[column])
            return found

        by_column = {column: read_graph(graph, [column]) for column, graph in regions.items()}
        others = [column for column in values if column not in regions]
        return cls(by_column, None if default is None else read_graph(default, others))

    def of(self, column: str) -> RegionGraph | None:
        return self.by_column.get(column, self.default)

    def require(self, column: str, owner: str) -> Field:
        if (graph := self.of(column)) is None:
            known = f" It has only {listing(self.by_column)}." if self.by_column else ""
            raise ValueError(
                f"{owner} needs a graph of its regions: pass regions={{{column!r}: graph}}.{known}"
            )
        return graph.field

    def as_arguments(self, *, with_shapes: bool) -> dict[str, Any]:
        """Keywords that give a factory these graphs."""

        def argument(graph: RegionGraph) -> Any:
            return graph.as_given if with_shapes else graph.field

        regions = {column: argument(graph) for column, graph in self.by_column.items()}
        arguments: dict[str, Any] = {"regions": regions or None}
        if self.default is not None:
            arguments["graph"] = argument(self.default)
        return arguments
