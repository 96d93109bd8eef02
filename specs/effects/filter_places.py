"""Where a filter's eigenvectors come from, and their values at other rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._choices import Choices
from ..._messages import listing
from ...terms.table import Table, read_table
from ...weights.graphs import GraphLike, as_adjacency
from ...weights.ids import locate
from ...weights.moran import GraphBasis, PlaceBasis
from ...weights.points import as_frame, read_points
from ...weights.projections import warn_of_distant_rows
from ..places import in_crs_of_model

_SAME_PLACE = 1e-4  # of the map's width


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterPlaces:
    basis: GraphBasis | PlaceBasis
    table: Table
    """The model's rows."""
    id_column: str | None
    coords: tuple[str, ...] | None
    """Beside a graph, they only place the rows on maps."""

    @property
    def on_graph(self) -> bool:
        return isinstance(self.basis, GraphBasis)

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that the eigenvectors come from."""
        return () if self.on_graph else self.coords or ()

    def fingerprint(self) -> list[np.ndarray]:
        """The eigenvectors' last digits depend on the machine, so this takes their source."""
        basis = self.basis
        if isinstance(basis, GraphBasis):
            return [basis.matrix.data, basis.matrix.indices]
        return [basis.points, np.array([basis.radius or 0.0, basis.knots])]

    def read(self, data: Any, choices: Choices) -> Table:
        """Rows with no more than what locates them."""
        if data is None:
            return self.table
        ids = self.id_column if self.on_graph else None
        table = read_table(in_crs_of_model(data, choices), self.columns, ids=ids, dropna=None)
        self.refuse_moved_ids(data, table)
        return table

    def refuse_moved_ids(self, data: Any, table: Table) -> None:
        """New rows that are numbered from zero again would silently get old rows' coefficients."""
        if data is None or self.coords is None or not isinstance(self.basis, GraphBasis):
            return
        frame, coords = as_frame(data), list(self.coords)
        if not set(coords) <= set(frame.columns) or not self.basis.ids.is_unique:
            return
        known = locate(table.ids, self.basis.ids)
        before = self.table.frame[coords].to_numpy(float)
        shifts = np.abs(frame[coords].to_numpy(float) - before[known])
        moved = (known >= 0) & (shifts > _SAME_PLACE * np.ptp(before, axis=0).max()).any(axis=1)
        if moved.any():
            raise ValueError(
                f"The ids {listing(table.ids[moved])} are the model's, but have other coordinates. "
                "Give new rows new ids, and pass graph= with both the old and the new."
            )

    def vectors_at(self, table: Table, graph: GraphLike) -> np.ndarray:
        if graph is not None and not self.on_graph:
            raise ValueError("This model's eigenvectors come from coordinates. Leave out graph=.")
        if table is self.table:
            if graph is not None:
                raise ValueError("graph= locates new rows. Pass them as data=, or leave it out.")
            return self.basis.vectors
        if isinstance(self.basis, GraphBasis):
            links = None if graph is None else as_adjacency(graph, self.id_column)
            return self.basis.extend(table.ids, links)
        points = read_points(table.frame, self.columns, "euclidean")
        warn_of_distant_rows(self.table.frame[list(self.columns)].to_numpy(float), points)
        return self.basis.extend(points, table.ids)
