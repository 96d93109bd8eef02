"""A table of units in periods, and the weights that link its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import count, listing, warn
from ..dependence.dynamics import Dynamics
from ..dependence.lag import ZERO_LAG, Lag
from ..dependence.process import Autoregression
from ..dependence.stacking import earlier_rows, stacked_lag, time_lag, with_island_values
from ..terms.steps import Steps
from ..terms.table import Table
from ..weights.adjacency import Adjacency
from ..weights.ids import as_index, canonical, locate

CHANGED_GRAPH = "They leave that period's graph, which changes their neighbours' predictions."
PERIOD_LAG = "Such a row has the mean of its period as its spatial lag of y."

type PanelGraph = Adjacency | Mapping[object, Adjacency]
"""One for all periods, or one for each."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The unit and the period of some rows."""

    units: pd.Index
    periods: pd.Index

    def __len__(self) -> int:
        return len(self.units)

    def __getitem__(self, rows: np.ndarray | slice) -> "Cells":
        return Cells(self.units[rows], self.periods[rows])

    def __add__(self, other: "Cells") -> "Cells":
        if not len(other):
            return self
        return Cells(self.units.append(other.units), self.periods.append(other.periods))

    @cached_property
    def unit_codes(self) -> np.ndarray:
        return _codes(self.units)

    @cached_property
    def period_codes(self) -> np.ndarray:
        """They rise with time, if the periods are numbers or dates."""
        return _codes(self.periods)

    @property
    def keys(self) -> pd.Index:
        return pd.Index(self.unit_codes * (self.period_codes.max() + 1) + self.period_codes)

    def in_words(self, rows: np.ndarray) -> str:
        chosen = self[rows]
        return listing([f"{u} in {p}" for u, p in zip(chosen.units, chosen.periods, strict=True)])


def _codes(labels: pd.Index) -> np.ndarray:
    """7, 7.0 and "7" are one label."""
    codes, distinct = pd.factorize(labels, sort=labels.dtype != object)
    if labels.dtype.kind != "O" or isinstance(labels, pd.PeriodIndex):
        return codes
    merged = as_index(map(canonical, distinct))
    return pd.factorize(merged, sort=merged.dtype != object)[0][codes]


@dataclass(frozen=True, eq=False, kw_only=True)
class Panel:
    unit: str
    time: str
    """The names of the two columns."""
    graphs: tuple[PanelGraph, ...]
    error_graph: PanelGraph | None
    """None if the errors follow the first graph, or none."""
    row_standardize: bool
    island_mean: bool
    has_spacetime: bool = False
    steps: Steps | None = None
    """The calendar of a dynamic panel."""
    starts: pd.DataFrame | None = None
    start_values: np.ndarray | None = None
    """Its first period's rows, and their y. They only serve as lags."""
    late: np.ndarray | None = None
    """Which of the modelled rows have none in the period before."""

    def cells(self, frame: pd.DataFrame) -> Cells:
        return Cells(as_index(frame[self.unit]), as_index(frame[self.time]))

    def require_distinct(self, frame: pd.DataFrame, source: str) -> None:
        cells = self.cells(frame)
        if (repeated := cells.keys.duplicated()).any():
            raise ValueError(
                f"{source} has more than one row for the same {self.unit!r} and {self.time!r}: "
                f"{cells.in_words(repeated)}. Keep one row for each unit and period, or average them."
            )

    def without_starts(self, table: Table) -> Table:
        """New rows less those that stand where the model has only starting values."""
        if self.starts is None:
            return table
        cells = self.cells(table.frame)
        keys = (cells + self.cells(self.starts)).keys
        is_start = keys[: len(cells)].isin(keys[len(cells) :])
        if not is_start.any():
            return table
        reason = f"The model takes y as given in {cells.in_words(is_start)}, for the first lags."
        if is_start.all():
            raise ValueError(f"{reason} Predict later periods.")
        warn(f"{reason} The result leaves out those {count(int(is_start.sum()), 'row')}.")
        return table.without(is_start)

    def with_graphs(self, graphs: Sequence[PanelGraph]) -> "Panel":
        """With the error graph last, if it has one."""
        error = None if self.error_graph is None else graphs[-1]
        return replace(self, graphs=tuple(graphs[: len(self.graphs)]), error_graph=error)

    def process(
        self, frame: pd.DataFrame, y: np.ndarray, *, rho: bool, lam: bool
    ) -> tuple[Autoregression, tuple[Lag, ...]]:
        """With the weights of each graph. `y` has the first rows' responses; the rest are unknown."""
        cells = self.cells(frame)
        neighbours = tuple(self.lag(graph, cells, y) for graph in self.graphs)
        error = None
        if lam:
            error = neighbours[0] if self.error_graph is None else self.lag(self.error_graph, cells)
        process = Autoregression(len(frame), neighbours if rho else (), None, error)
        if self.steps is None:
            return process, neighbours
        steps = self.steps.numbers(frame)
        dynamics = Dynamics(
            has_rho=rho,
            has_spacetime=self.has_spacetime,
            neighbours=neighbours[0] if neighbours else None,
            periods=tuple(np.flatnonzero(steps == step) for step in np.unique(steps)),
        )
        lags = (*process.lags, *self._time_lags(frame, y))
        return replace(process, lags=lags, dynamics=dynamics), neighbours

    def earlier(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's row one period before, among them and then the `starts`; or -1."""
        assert self.steps is not None
        cells, steps = self.cells(frame), self.steps.numbers(frame)
        if self.starts is not None:
            cells += self.cells(self.starts)
            steps = np.r_[steps, self.steps.numbers(self.starts)]
        return earlier_rows(cells.unit_codes, steps)[: len(frame)]

    def _time_lags(self, frame: pd.DataFrame, y: np.ndarray) -> list[Lag]:
        assert self.starts is not None and self.start_values is not None and self.late is not None
        earlier, cells = self.earlier(frame), self.cells(frame)
        is_late = np.pad(self.late, (0, len(frame) - len(self.late)))
        earlier[is_late] = -1
        if (lacking := (earlier < 0) & ~is_late).any():
            raise ValueError(
                f"A dynamic model needs the period before each row, but has none for "
                f"{cells.in_words(lacking)}. Add rows for the periods in between."
            )
        lags = [time_lag(earlier, self.start_values)]
        if self.has_spacetime:
            values = np.r_[y, np.full(len(frame) - len(y), np.nan), self.start_values]
            whole = self.lag(self.graphs[0], cells + self.cells(self.starts), values, centre=0.0)
            lags.append(time_lag(earlier, self.start_values, whole))
        return lags

    def lag(
        self,
        graph: PanelGraph,
        cells: Cells,
        y: np.ndarray | None = None,
        centre: float | None = None,
    ) -> Lag:
        """With `y`, an island's lag of it is its period's mean. The lag's own constant is that less
        the `centre`, by default the mean of all."""
        codes = cells.period_codes
        periods = cells.periods[np.unique(codes, return_index=True)[1]]
        if isinstance(graph, Adjacency):
            matrices, units = [graph.matrix] * len(periods), self._places(graph, cells.units)
        else:
            matrices, units = self._by_period(graph, cells, periods)
        lag = stacked_lag(matrices, units, codes, row_standardize=self.row_standardize)
        if y is None or not self.island_mean or not lag.islands.any():
            return lag
        means = pd.Series(y).groupby(codes[: len(y)]).mean().reindex(range(len(periods)))
        means = means.ffill().bfill().to_numpy()  # a period without responses has the last one's
        return with_island_values(lag, means[codes] - (y.mean() if centre is None else centre))

    def _by_period(
        self, graphs: Mapping[object, Adjacency], cells: Cells, periods: pd.Index
    ) -> tuple[list[sparse.csr_array], np.ndarray]:
        found, adjacencies = locate(periods, as_index(graphs)), list(graphs.values())
        if (found < 0).any():
            raise ValueError(
                f"graph has no entry for the {self.time!r} {listing(periods[found < 0])}. Its keys "
                f"are {listing(graphs)}. Give a graph for each period, or one for all."
            )
        units = np.empty(len(cells), int)
        for code, (place, period) in enumerate(zip(found, periods, strict=True)):
            rows = cells.period_codes == code
            units[rows] = self._places(adjacencies[place], cells.units[rows], f" of {period}")
        return [adjacencies[place].matrix for place in found], units

    def _places(self, graph: Adjacency, units: pd.Index, which: str = "") -> np.ndarray:
        assert graph.ids is not None
        places = locate(units, graph.ids)
        if (places < 0).any():
            raise ValueError(
                f"{self.unit!r} has units that are not in the graph{which}: "
                f"{listing(units[places < 0].unique())}. Its ids are {listing(graph.ids)}. Add "
                "them to the graph, or leave their rows out."
            )
        return places

    def warn_of_absent_neighbours(self, own: Cells, new: Cells) -> None:
        """A later period's graph has only the units that have rows in it."""
        both = own + new
        units, periods = (np.split(x, [len(own)]) for x in (both.unit_codes, both.period_codes))
        last = np.flatnonzero(periods[0] == periods[0].max())
        for period in np.setdiff1d(periods[1], periods[0]):
            absent = last[~np.isin(units[0][last], units[1][periods[1] == period])]
            if len(absent):
                warn(
                    f"The new rows of {new.periods[periods[1] == period][0]} lack "
                    f"{count(len(absent), 'unit')} of the model: {listing(own.units[absent])}. Unless "
                    f"those have ceased, pass their rows too. {CHANGED_GRAPH}"
                )
                return

    def warn_of_islands(self, frame: pd.DataFrame, lags: Sequence[Lag], *, is_mean: bool) -> None:
        alone = np.all([np.diff(lag.matrix.indptr) == 0 for lag in lags], axis=0)
        if lags and alone.any():
            ending = PERIOD_LAG if is_mean else ZERO_LAG
            warn(
                f"The panel has {count(int(alone.sum()), 'row')} without neighbours in their "
                f"period: {self.cells(frame).in_words(alone)}. {ending}"
            )
