"""Predictions under autoregression, at the model's rows or at rows that join its graph."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..._messages import listing
from ...dependence.conditionals import Conditionals
from ...dependence.lag import Lag, align_lags
from ...dependence.process import Autoregression
from ...terms.predictor import PredictorRows
from ...terms.table import Table, stack_frames
from ...weights.graphs import GraphLike, as_adjacency, several_graphs
from ...weights.ids import as_index, locate, require_unique
from ..base import Draws, Predictive, Request, draw_count
from .spec import AutoregressiveSpec
from .unknowns import Unknowns

_LEAST_COMPONENTS = 400


@dataclass(frozen=True, eq=False)
class _Scene:
    """The observed rows and the wanted ones, in one table and on one graph."""

    frame: pd.DataFrame
    wanted: np.ndarray
    process: Autoregression
    neighbours: tuple[Lag, ...]


def predictive(spec: AutoregressiveSpec, draws: Draws, request: Request) -> Predictive:
    table, rng = request.rows(spec), request.rng
    scene = _scene(spec, table, request)
    wanted, known = scene.wanted, np.zeros(len(scene.frame))
    first = len(spec.y) if request.given == "neighbours" and spec.process.parameters else 0
    known[:first] = spec.y[:first]
    given = _conditionals(spec, scene, draws, known, rng)
    if all(part[wanted].count_nonzero() == 0 for part in scene.process.transposed_parts[1:]) and (
        first or not spec.process.parameters
    ):  # nothing depends on the wanted rows, so each is a location plus its own error
        return spec.noise.predictive(
            draws,
            table,
            lambda r: (known[wanted[r]] - given.innovations(wanted[r]), given.sigmas(wanted[r])),
        )

    count, components, mixed = draw_count(draws), None, given
    if spec.noise.student:
        components = count * (repeats := -(-_LEAST_COMPONENTS // count))
        if first and repeats > 1:
            repeated = {name: values.repeat(repeats, axis=0) for name, values in draws.items()}
            mixed = _conditionals(spec, scene, repeated, known, rng)
    if first == len(known):

        def moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            gap, precision = mixed.normal(wanted[rows], rng if components else None)
            return known[wanted[rows]] - gap, precision**-0.5

        def mean(rows: slice) -> np.ndarray:
            return known[wanted[rows]] - given.gaps(wanted[rows])

        return Predictive.normal(table, moments, mean=mean, components=components)

    joint = Unknowns(mixed, first, wanted, rng)
    repeats = len(mixed.weights) // count
    return Predictive.normal(
        table,
        lambda rows: (joint.means[:, rows], joint.sds[:, rows]),
        mean=lambda rows: joint.means[:, rows].reshape(count, repeats, -1).mean(axis=1),
        draw=lambda rng: joint.draw(rng)[::repeats],
        components=components,
    )


def _conditionals(
    spec: AutoregressiveSpec, scene: _Scene, draws: Draws, y: np.ndarray, rng: np.random.Generator
) -> Conditionals:
    rows = PredictorRows(spec.design.predictor, scene.frame, draws, rng=rng)
    covariates = rows.linear.values[:, spec.design.lagged]
    durbin = (lag.of(covariates, spec.design.lagged_means) for lag in scene.neighbours)
    bases = (basis.toarray() for basis in rows.bases.values())
    lags = (lag.of(y, spec.design.response_mean) for lag in scene.process.lags)
    return Conditionals(
        scene.process,
        spec.spatial(draws),
        np.column_stack([rows.linear.values, *durbin, *bases, *lags, y - rows.offset]),
        spec.residual_weights(rows.draws),
        spec.noise.sigmas(draws, scene.frame, rng),
        draws.get("nu"),
    )


def _scene(spec: AutoregressiveSpec, table: Table, request: Request) -> _Scene:
    own, size = spec.table, len(spec.y)
    if not spec.matches_ids:
        return _Scene(table.frame, np.arange(len(table.frame)), spec.process, ())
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
                "both them and the observed rows."
            )
        everyone = as_index([*observed, *ids])
        return _Scene(
            stacked, size + np.arange(len(ids)), *_on_graph(spec, request.graph, everyone)
        )
    source = np.arange(size)
    if request.data is not None:
        source[positions] = size + np.arange(len(ids))
    links = (
        (spec.process, spec.neighbours)
        if request.graph is None
        else _on_graph(spec, request.graph, observed)
    )
    return _Scene(stacked.iloc[source], positions, *links)


def _on_graph(
    spec: AutoregressiveSpec, graph: GraphLike, ids: pd.Index
) -> tuple[Autoregression, tuple[Lag, ...]]:
    """Units of the graph that are neither observed nor wanted leave it, as dropped rows do."""
    process = spec.process
    own_error = process.error is not None and process.error is not spec.neighbours[0]
    graphs = several_graphs(graph)
    if len(graphs) != len(spec.neighbours) + own_error:
        raise ValueError(
            f"This model has {len(spec.neighbours) + own_error} graphs. Pass graph= as a tuple of them "
            "all, with the error graph last."
        )
    graphs = [as_adjacency(each, spec.arguments["ids"]).restricted(ids) for each in graphs]
    align = partial(align_lags, ids=ids, row_standardize=spec.arguments["row_standardize"])
    island_mean = spec.arguments["islands"] == "mean" and bool(process.lags or spec.design.lagged)
    neighbours = align(graphs[: len(spec.neighbours)], island_mean=island_mean)
    error = None
    if process.error is not None:
        error = align(graphs[-1:])[0] if own_error else neighbours[0]
    return Autoregression(len(ids), neighbours if process.lags else (), None, error), neighbours
