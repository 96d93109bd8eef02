"""From a factory's arguments to a spec. All input is checked here."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._choices import recording
from ..._messages import require_choice
from ...terms.formula import parse_formula
from ...terms.predictor import Predictor
from ...terms.requests import SmoothRequest
from ...terms.table import read_table
from ...weights.graphs import GraphLike, as_adjacency
from ...weights.lag import Lag, align_lags
from ...weights.log_determinant import METHODS, Tabulation
from ...weights.points import as_frame
from ...weights.process import Autoregression
from ..noise.model import Noise, read_scale_formula
from ..search import local_covariance
from ..ties import warn_of_ties
from .algebra import CrossProducts
from .densities import Posterior
from .design import build_design
from .priors import Priors, resolve_priors
from .spec import TOLERATED_SHIFT, AutoregressiveSpec, warn_of_shift


@recording()
def build_spec(
    name: str,
    formula: str,
    data: Any,
    graph: GraphLike = None,
    *,
    rho: bool = False,
    lam: bool = False,
    error_graph: GraphLike = None,
    trend: Sequence[SmoothRequest] = (),
    trend_arguments: dict[str, Any] | None = None,
    ids: str | None = None,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    logdet: str = "auto",
    errors: str = "normal",
    sigma: str = "1",
    priors: Any = None,
    dropna: bool = False,
) -> AutoregressiveSpec:
    arguments = {
        key: value
        for key, value in locals().items()
        if key not in ("name", "rho", "lam", "trend", "trend_arguments")
    }
    require_choice("logdet", logdet, METHODS)
    require_choice("islands", islands, ("mean", "zero"))
    parsed = parse_formula(formula)
    for term in parsed.smooths:
        if term.kind == "mrf" or term.scaled:
            raise ValueError(
                f"{term.text} belongs in sz.models.gamlss or scaling_factors, not {name}."
            )
    parsed.smooths += trend
    assert parsed.response is not None
    scale = read_scale_formula(errors, sigma, parsed.response)
    table = read_table(
        data, dict.fromkeys([*parsed.columns, *scale.columns]), ids=ids, dropna=dropna
    )
    y = parsed.response.numbers(table.frame)

    graphs = _graphs(name, graph, needed=rho or lam, one_error=lam and error_graph is None)
    graphs = [as_adjacency(each) for each in graphs]
    error_graph = None if error_graph is None else as_adjacency(error_graph)
    copies = {
        "data": as_frame(data).copy(),
        "graph": tuple(graphs) or None,
        "error_graph": error_graph,
    }
    arguments = (
        deepcopy({k: v for k, v in arguments.items() if k not in copies})
        | copies
        | (trend_arguments or {})
    )
    lags_errors_alone = lam and not rho and durbin is False
    align = partial(align_lags, ids=table.ids, kept=table.kept, row_standardize=row_standardize)
    neighbours = align(graphs, island_mean=islands == "mean" and not lags_errors_alone)
    lags = neighbours if rho else ()
    error = None if not lam else neighbours[0] if error_graph is None else align([error_graph])[0]

    predictor = Predictor.learn(parsed, table.frame)
    design = build_design(
        predictor,
        table.frame,
        y,
        lags=lags,
        neighbours=neighbours,
        durbin=durbin,
        island_mean=islands == "mean",
        robust=errors == "student",
    )
    warn_of_ties(y, parsed.response.text)
    noise = Noise.learn(errors, scale, table.frame, y, design.noise)
    resolved = resolve_priors(priors, design, lags, error, noise)
    work = _tabulate(resolved, lags, error, logdet)
    process = _with_tables(Autoregression(len(y), lags, None, error), work)
    products = CrossProducts(design, process)
    plane = tuple(dict.fromkeys(factor.text for term in trend for factor in term.arguments))
    spec = AutoregressiveSpec(
        name,
        formula,
        table,
        parsed.response,
        y,
        neighbours,
        process,
        design,
        resolved,
        noise.with_priors(priors, resolved.sigma),
        products,
        plane,
        arguments,
    )
    return (
        _refine_series(spec, work)
        if any(w.table.method == "series" for w in work.values())
        else spec
    )


def _graphs(name: str, graph: GraphLike, *, needed: bool, one_error: bool) -> list[GraphLike]:
    if graph is None:
        if needed:
            raise TypeError(f"{name} needs a graph.")
        return []
    nested_numbers = isinstance(graph, list) and all(isinstance(row, list) for row in graph)
    if not isinstance(graph, tuple | list) or nested_numbers:
        return [graph]
    if len(graph) not in (1, 2):
        raise ValueError(f"graph must be one graph or a pair, but has {len(graph)}.")
    if len(graph) == 2 and one_error:
        raise ValueError(
            "The errors follow one graph, not a pair. For two lags of the response use sar, or "
            "sac with error_graph=."
        )
    return list(graph)


def _tabulate(
    priors: Priors, lags: tuple[Lag, ...], error: Lag | None, method: str
) -> dict[str, Tabulation]:
    if lags == (error,):
        wide = any(prior.wide for prior in priors.spatial.values())
        return dict.fromkeys(priors.spatial, Tabulation(lags, method, wide=wide))
    graphs = {"rho": lags, "lam": () if error is None else (error,)}
    return {
        name: Tabulation(graphs[name], method, wide=prior.wide)
        for name, prior in priors.spatial.items()
    }


def _with_tables(process: Autoregression, work: dict[str, Tabulation]) -> Autoregression:
    tables = {name: each.table for name, each in work.items()}
    return replace(process, lag_logdet=tables.get("rho"), error_logdet=tables.get("lam"))


def _refine_series(spec: AutoregressiveSpec, work: dict[str, Tabulation]) -> AutoregressiveSpec:
    """Alternate between a pilot estimate and the terms and probes that it calls for."""
    improved = True
    while improved:
        centre, sd = (
            dict(zip(("rho", "lam"), spec.process.split(values), strict=True))
            for values in _pilot(spec)
        )
        errors, changes = zip(
            *(each.refine(centre[name], sd[name], TOLERATED_SHIFT) for name, each in work.items()),
            strict=True,
        )
        improved = any(changes)
        spec = replace(spec, process=_with_tables(spec.process, work), series_error=max(errors))
    if spec.series_error > TOLERATED_SHIFT:
        warn_of_shift(spec.series_error)
    return spec


def _pilot(spec: AutoregressiveSpec) -> tuple[np.ndarray, np.ndarray]:
    """The mode and the sd of rho and lam. A fixed one gets the sd that is usual at this n."""
    posterior = Posterior(spec)
    mode = posterior.modes[0].point
    root = np.linalg.cholesky(local_covariance(posterior, mode)) if len(mode) else np.zeros((0, 0))
    spatial = posterior.coordinates.unpack(np.vstack([mode, mode + root.T])).spatial
    sd = np.linalg.norm(spatial[1:] - spatial[0], axis=0)
    return spatial[0], np.where(sd > 0, sd, len(spec.y) ** -0.5 / spec.neighbours[0].radius)
