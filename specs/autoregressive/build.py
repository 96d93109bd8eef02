"""From a factory's arguments to a spec. All input is checked here."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from ..._choices import recording
from ..._messages import require_choice
from ...dependence.lag import align_lags
from ...dependence.log_determinant import METHODS
from ...dependence.process import Autoregression
from ...formulas.setting import Setting
from ...terms.formula import parse_formula
from ...terms.names import assign_names
from ...terms.predictor import Predictor
from ...terms.requests import SmoothRequest
from ...terms.table import read_table
from ...weights.graphs import GraphLike, several_graphs
from ...weights.matching import graphs_of_rows
from ...weights.points import as_frame
from ..noise.model import Noise, read_scale_formula
from ..places import remember_crs
from ..ties import refuse_a_constant, warn_of_ties
from .algebra import CrossProducts
from .complete_graphs import refuse_complete_graph
from .design import build_design
from .priors import resolve_priors
from .spec import AutoregressiveSpec
from .tables import with_log_determinants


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
    plane = tuple(dict.fromkeys(factor.text for term in trend for factor in term.arguments))
    setting = Setting(as_frame(data), reserved=[ids, *plane])
    parsed = parse_formula(formula, replace(setting, trend=plane))
    for term in parsed.smooths:
        if term.kind == "mrf" or term.scaled:
            raise ValueError(
                f"{term.text} belongs in sz.models.gamlss or scaling_factors, not {name}."
            )
    parsed.smooths += trend
    assert parsed.response is not None
    scale = read_scale_formula(errors, sigma, parsed.response, setting)
    reserved = ["beta", "coef"] + ["sigma"] * scale.is_intercept_alone
    assign_names([parsed, scale], reserved + ["graph"] * isinstance(graph, tuple | list))
    graphs = _graphs(name, graph, needed=rho or lam, one_error=lam and error_graph is None)
    if error_graph is None:
        graphs, ids = graphs_of_rows(graphs, as_frame(data), ids)
    else:
        (*graphs, error_graph), ids = graphs_of_rows([*graphs, error_graph], as_frame(data), ids)
    table = read_table(
        data, dict.fromkeys([*parsed.columns, *scale.columns]), ids=ids, dropna=dropna
    )
    remember_crs(data, table)
    y = parsed.response.numbers(table.frame)
    refuse_a_constant(y, parsed)

    copies = {
        "data": as_frame(data).copy(),
        "graph": tuple(graphs) or None,
        "error_graph": error_graph,
        "ids": ids,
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
    for lag in neighbours if rho or durbin is not False else ():
        refuse_complete_graph(lag, predictor, table.frame)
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
    noise = Noise.learn(errors, scale, table.frame, design.noise)
    resolved = resolve_priors(priors, design, lags, error, noise)
    process = Autoregression(len(y), lags, None, error)
    spec = AutoregressiveSpec(
        name=name,
        formula=formula,
        table=table,
        response=parsed.response,
        y=y,
        neighbours=neighbours,
        process=process,
        design=design,
        priors=resolved,
        noise=noise.with_priors(priors, resolved.sigma),
        products=CrossProducts(design, process),
        coordinates=plane,
        arguments=arguments,
    )
    return with_log_determinants(spec, logdet)


def _graphs(name: str, graph: GraphLike, *, needed: bool, one_error: bool) -> list[GraphLike]:
    if graph is None:
        if needed:
            raise TypeError(f"{name} needs a graph.")
        return []
    graph = several_graphs(graph)
    if len(graph) not in (1, 2):
        raise ValueError(f"graph must be one graph or a pair, but has {len(graph)}.")
    if len(graph) == 2 and one_error:
        raise ValueError(
            "The errors follow one graph, not a pair. For two lags of the response use sar, or "
            "sac with error_graph=."
        )
    return graph
