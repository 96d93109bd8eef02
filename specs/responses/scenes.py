"""Where rows to predict stand on a model's graph: at fitted rows, or joining them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..._messages import listing
from ...dependence.lag import Lag, align_lags
from ...dependence.process import Autoregression
from ...terms.table import Table, stack_frames
from ...weights.graphs import GraphLike, as_adjacency, several_graphs
from ...weights.ids import as_index, locate, require_unique
from ...weights.periods import read_panel_graph
from ..panel import Panel
from ..predictive import Request
from ..unseen import as_given


@dataclass(frozen=True, eq=False, kw_only=True)
class Links:
    """The weights of a model's `graph`, whether or not it has a rho, and how they were made."""

    neighbours: tuple[Lag, ...] = ()
    id_column: str | None = None
    row_standardize: bool = True
    island_mean: bool = False
    """Whether an island's lag of y, or of a covariate, is that column's mean."""
    response_mean: float = 0.0
    """An island's lag of y."""
    lags_covariates: bool = False
    panel: Panel | None = None


@dataclass(frozen=True, eq=False)
class Scene:
    """The observed rows and the wanted ones, in one table and on one graph."""

    frame: pd.DataFrame
    wanted: np.ndarray
    process: Autoregression
    neighbours: tuple[Lag, ...]


def find_scene(
    own: Table, table: Table, request: Request, process: Autoregression, links: Links
) -> Scene:
    """`own` has the model's rows, and `table` the wanted ones."""
    size = len(own.frame)
    observed, ids = own.ids[own.kept], table.ids[table.kept]
    if request.data is None:
        positions = np.arange(size)
    else:
        require_unique(ids, "The new data", "Each row needs an id of its own in the graph.")
        require_unique(
            observed, "The model's table", "New rows can only join rows with unique ids."
        )
        positions = locate(ids, observed)
    new = positions < 0
    if new.any() and not new.all():
        raise ValueError(
            f"The new data mix ids of the model ({listing(ids[~new])}) with new ones "
            f"({listing(ids[new])}). Give new rows new ids, and predict the two kinds apart."
        )
    stacked = own.frame if request.data is None else stack_frames(own.frame, table.frame)
    if new.all():
        if request.graph is None:
            raise ValueError(
                f"The ids {listing(ids)} are new to the model. Pass graph= with a graph that holds "
                "both them and the observed rows, or coords= to link them by their coordinates."
            )
        everyone = as_index([*observed, *ids])
        joined = _on_graph(request.graph, everyone, process, links)
        return Scene(stacked, size + np.arange(len(ids)), *joined)
    source = np.arange(size)
    if request.data is not None:
        source[positions] = size + np.arange(len(ids))
    if request.graph is None:
        return Scene(stacked.iloc[source], positions, process, links.neighbours)
    return Scene(
        stacked.iloc[source], positions, *_on_graph(request.graph, observed, process, links)
    )


def find_panel_scene(
    own: Table, y: np.ndarray, table: Table, request: Request, process: Autoregression, links: Links
) -> Scene:
    """Rows are known by their unit and period, and new ones need no graph of their own."""
    panel, size = links.panel, len(own.frame)
    assert panel is not None
    frame, wanted = own.frame, np.arange(size)
    places = as_given(frame, [panel.unit, panel.time])
    if request.data is not None:
        new_places = as_given(table.frame, [panel.unit, panel.time])
        panel.require_distinct(new_places, "The new table")
        cells = panel.cells(new_places)
        keys = (panel.cells(own.frame) + cells).keys
        wanted = keys[:size].get_indexer(keys[size:])
        new = wanted < 0
        if new.any() and not new.all():
            raise ValueError(
                f"The new data mix rows of the model ({cells.in_words(~new)}) with new ones "
                f"({cells.in_words(new)}). Predict the two kinds apart."
            )
        frame, source = stack_frames(own.frame, table.frame), np.arange(size)
        if new.all():
            wanted, places = size + np.arange(len(cells)), stack_frames(places, new_places)
        else:
            source[wanted] = size + np.arange(len(cells))
            frame = frame.iloc[source]
    if request.graph is None and len(frame) == size:
        return Scene(frame, wanted, process, links.neighbours)
    if request.graph is not None:
        graphs = _all_graphs(request.graph, len(panel.graphs) + (panel.error_graph is not None))
        units = panel.cells(places).units.unique()
        panel = panel.with_graphs([read_panel_graph(each, panel.unit, units) for each in graphs])
    if len(frame) > size and request.graph is None:
        panel.warn_of_absent_neighbours(panel.cells(own.frame), cells)
    has_rho, has_lam = bool(process.spatial_lags), process.error is not None
    return Scene(frame, wanted, *panel.process(places, y, rho=has_rho, lam=has_lam))


def _all_graphs(graph: GraphLike, needed: int) -> list[GraphLike]:
    graphs = several_graphs(graph)
    if len(graphs) != needed:
        raise ValueError(
            f"This model has {needed} graphs. Pass graph= as a tuple of them all, with the error "
            "graph last."
        )
    return graphs


def _on_graph(
    graph: GraphLike, ids: pd.Index, process: Autoregression, links: Links
) -> tuple[Autoregression, tuple[Lag, ...]]:
    """Units of the graph that are neither observed nor wanted leave it, as dropped rows do."""
    own_error = process.error is not None and process.error is not links.neighbours[0]
    graphs = _all_graphs(graph, len(links.neighbours) + int(own_error))
    graphs = [as_adjacency(each, links.id_column).restricted(ids) for each in graphs]
    align = partial(align_lags, ids=ids, row_standardize=links.row_standardize)
    island_mean = links.island_mean and (bool(process.lags) or links.lags_covariates)
    neighbours = align(graphs[: len(links.neighbours)], island_mean=island_mean)
    error = None
    if process.error is not None:
        error = align(graphs[-1:])[0] if own_error else neighbours[0]
    return Autoregression(len(ids), neighbours if process.lags else (), None, error), neighbours
