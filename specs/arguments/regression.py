"""The arguments of `sar` and its relatives, as a spec."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..._choices import learnt, option
from ..._messages import require_choice, warn
from ...dependence.lag import Lag, align_lags
from ...dependence.log_determinant import METHODS
from ...dependence.process import Autoregression
from ...formulas.setting import Setting
from ...priors import Fixed, Flat, InverseGamma, NormalInverseGamma, ScaledBeta
from ...terms.formula import Formula, open_columns, parse_formula
from ...terms.identification import warn_of_second_noise
from ...terms.limits import Limits
from ...terms.names import assign_names
from ...terms.table import Table, read_table
from ...terms.term import Request
from ...weights.graphs import GraphLike, several_graphs
from ...weights.ids import as_index
from ...weights.matching import graphs_of_rows
from ...weights.periods import is_by_period, read_panel_graph, with_levels_as_columns
from ...weights.points import as_frame, column
from ..effects.sds import SD_PRIORS, require_sd_prior
from ..given_priors import GivenPriors
from ..late_starts import LATE_ROW, UNKNOWN_LAGS
from ..panel import Panel
from ..places import check_planes, remember_crs
from ..region_graphs import RegionGraphs
from ..responses.latent import LATENT, LATENT_DIM, LatentRegression
from ..responses.potentials import ADJUSTMENT, STABILITY
from ..responses.regression import Regression
from ..responses.scenes import Links
from ..responses.spatial import TIME_NAMES, SpatialPrior
from ..spec import Spec
from ..yardstick import ResponseScales
from .bounds import require_a_scale
from .errors import read_noise, read_scale_formula
from .latent import Latent, check_fixed_effects, read_latent, require_family
from .mean import read_mean
from .panel import require_panel_arguments, set_starts_aside, warn_of_absent_units, with_adjustments
from .predictors import PredictorReader, mapped_columns
from .ties import refuse_a_constant, warn_of_ties


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionArguments:
    """As `sar` and `sac` describe them."""

    formula: str
    data: Any
    graph: GraphLike = None
    error_graph: GraphLike = None
    regions: Mapping[str, GraphLike] | None
    ids: str | None = None
    time: str | None = None
    dynamic: bool | str = False
    durbin: bool | Sequence[str] = False
    row_standardize: bool = True
    islands: str = "mean"
    logdet: str = "auto"
    family: str = "normal"
    errors: str
    sigma: str
    priors: Any
    dropna: bool


@dataclass(frozen=True, eq=False)
class Trend:
    """The terms that a P-spline factory adds, and its arguments that ask for them."""

    terms: tuple[Request, ...]
    arguments: dict[str, Any]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.text for term in self.terms for each in term.arguments))


NO_TREND = Trend((), {})


def regression_spec(
    factory: str,
    given: RegressionArguments,
    *,
    rho: bool = False,
    lam: bool = False,
    trend: Trend = NO_TREND,
) -> Spec:
    """Its log-determinants are left to the solver, which knows where they must be accurate."""
    require_choice("logdet", given.logdet, METHODS)
    require_choice("islands", given.islands, ("mean", "zero"))
    if given.time is not None:
        given = replace(given, data=with_levels_as_columns(given.data, [given.ids, given.time]))
    formula, scale = _read_formulas(factory, given, trend)
    assert formula.response is not None
    require_family(given.family, formula, scale, given.errors, given.dynamic)
    given = _with_copies(factory, given, rho=rho, lam=lam)
    of_panel = [] if given.ids is None or given.time is None else [given.ids, given.time]
    columns = dict.fromkeys([*formula.columns, *scale.columns, *of_panel])
    ends, may_keep = open_columns([formula, scale]), given.family == "normal" and not given.dynamic
    response_column = formula.response.text if may_keep and formula.limits is None else None
    table = read_table(
        given.data, columns, ids=given.ids, dropna=given.dropna, ends=ends, response=response_column
    )
    remember_crs(given.data, table)
    check_planes(given.data, table, [formula, scale])
    latent, is_probit = read_latent(formula, table.frame, given.family), given.family == "probit"
    y = formula.response.numbers(table.frame) if latent is None else latent.start
    refuse_a_constant(y, formula)
    lagged = y if latent is None or not rho else latent.guess(formula, table.frame, is_probit)
    if given.time is None:
        process, links = _read_process(given, table, lagged, rho=rho, lam=lam)
    else:
        table, modelled, process, links = _read_panel(given, table, lagged, rho=rho, lam=lam)
        y = modelled if latent is None else y

    priors, mapped = GivenPriors(given.priors), mapped_columns([formula, scale])
    maps = RegionGraphs.read(given.regions, None, mapped, given.data, table.frame)
    reader = PredictorReader(frame=table.frame, priors=priors, maps=maps, mapped=mapped)
    mu, scales, beta_prior = read_mean(
        formula,
        y,
        process,
        links,
        reader,
        durbin=given.durbin,
        robust=given.errors == "student",
        is_probit=is_probit,
    )
    if latent is None:
        warn_of_ties(y, formula.response.source)
    else:
        check_fixed_effects(mu, latent.bounds, table.frame, is_probit=is_probit)
    sigma_prior = Fixed(1.0)
    if not is_probit:
        sigma_prior = _sigma_prior(priors, beta_prior, scales, constant=scale.is_intercept_alone)
    if latent is not None and not isinstance(sigma_prior, Fixed):
        require_a_scale(latent.bounds, formula.response.text)
    noise, of_sigma = read_noise(
        given.errors, scale, reader, start=scales.noise, sigma_prior=sigma_prior
    )
    if noise.plain and not lam and not isinstance(sigma_prior, Fixed):
        warn_of_second_noise(mu.terms, table.frame)
    spatial = _spatial_priors(priors, process)
    priors.require_all_taken()
    if mu.absorption is not None:
        process = with_adjustments(process, mu.absorption, links.panel, table.frame, spatial)
    is_vague = isinstance(beta_prior, Flat) or priors.paper
    if is_vague and mu.linear.has_intercept and "lam" in spatial and spatial["lam"].free:
        warn(
            "Under a flat prior the intercept of an error model is not identified as lam nears 1, "
            "and may have no finite posterior variance. Read its quantiles, or use the defaults."
        )
    response = Regression(
        factor=formula.response,
        table=table,
        y=y,
        noise=noise,
        process=process,
        links=replace(links, lags_covariates=mu.coefficients.matches_ids),
        spatial=spatial,
    )
    if latent is not None:
        response = _as_latent(response, latent, formula.limits)
    kept = {"priors": priors.copy, **maps.as_arguments(with_shapes=False), **trend.arguments}
    return Spec(
        factory=factory,
        formula=given.formula,
        response=response,
        predictors={"mu": mu, **of_sigma},
        arguments=vars(given) | kept,
        maps=maps,
        trend=trend.columns,
        pymc_priors=priors.from_pymc,
    )


def _as_latent(exact: Regression, latent: Latent, limits: Limits | None) -> Regression:
    """If no row meets a bound, only its predictions are cut."""
    if latent.bounds.exact.all():
        return replace(exact, limits=limits, seen=latent.bounds)
    seen, trials = (None, np.ones(len(latent.y))) if limits is None else (latent.bounds, None)
    parts = {each.name: getattr(exact, each.name) for each in fields(exact)}
    parts.update(y=latent.y, trials=trials, limits=limits, seen=seen)
    return LatentRegression(**parts, bounds=latent.bounds, start=latent.start)


def _read_formulas(
    factory: str, given: RegressionArguments, trend: Trend
) -> tuple[Formula, Formula]:
    """Those of the mean and of log sigma."""
    setting = Setting(as_frame(given.data), reserved=[given.ids, given.time, *trend.columns])
    formula = parse_formula(given.formula, replace(setting, trend=trend.columns))
    for term in formula.smooths:
        if term.scaled:
            raise ValueError(f"{term.text} belongs in sz.models.scaling_factors, not {factory}.")
    formula.smooths += trend.terms
    assert formula.response is not None
    scale = read_scale_formula(given.errors, given.sigma, formula.response, setting)
    reserved = ["beta", "coef", ADJUSTMENT]
    if scale.is_intercept_alone:
        reserved.append("sigma")
    if given.family == "probit" or formula.limits is not None:
        reserved += [LATENT, LATENT_DIM]
    if given.dynamic:
        reserved += [*TIME_NAMES, STABILITY, UNKNOWN_LAGS, LATE_ROW]
    if isinstance(given.graph, tuple | list):
        reserved.append("graph")
    assign_names([formula, scale], reserved)
    return formula, scale


def _with_copies(
    factory: str, given: RegressionArguments, *, rho: bool, lam: bool
) -> RegressionArguments:
    """The graphs are read, and the column of ids is the one that they name."""
    frame, error_graph = as_frame(given.data), given.error_graph
    graphs = _graphs(factory, given.graph, needed=rho or lam, one_error=lam and error_graph is None)
    require_panel_arguments(given.ids, given.time, given.dynamic, len(graphs))
    ids = given.ids
    if given.time is not None and ids is not None:
        units = as_index(column(frame, ids).dropna()).unique()
        graphs = [read_panel_graph(graph, ids, units) for graph in graphs]
        error_graph = None if error_graph is None else read_panel_graph(error_graph, ids, units)
    elif any(map(is_by_period, [*graphs, error_graph])):
        raise ValueError("A dict of graphs has one for each period. Pass ids= and time=.")
    elif error_graph is None:
        graphs, ids = graphs_of_rows(graphs, frame, given.ids)
    else:
        (*graphs, error_graph), ids = graphs_of_rows([*graphs, error_graph], frame, given.ids)
    return replace(
        given,
        data=frame.copy(),
        graph=tuple(graphs) or None,
        error_graph=error_graph,
        ids=ids,
        durbin=deepcopy(given.durbin),
    )


def _read_process(
    given: RegressionArguments, table: Table, y: np.ndarray, *, rho: bool, lam: bool
) -> tuple[Autoregression, Links]:
    island_mean = given.islands == "mean"
    lags_errors_alone = lam and not rho and given.durbin is False
    align = partial(
        align_lags, ids=table.ids, kept=table.kept, row_standardize=given.row_standardize
    )
    neighbours = align(given.graph or (), island_mean=island_mean and not lags_errors_alone)
    error: Lag | None = None
    if lam:
        error = neighbours[0] if given.error_graph is None else align([given.error_graph])[0]
    links = Links(
        neighbours=neighbours,
        id_column=given.ids,
        row_standardize=given.row_standardize,
        island_mean=island_mean,
        response_mean=float(y.mean()) if island_mean else 0.0,
    )
    return Autoregression(len(y), neighbours if rho else (), None, error), links


def _read_panel(
    given: RegressionArguments, table: Table, y: np.ndarray, *, rho: bool, lam: bool
) -> tuple[Table, np.ndarray, Autoregression, Links]:
    """With the rows that are modelled, and their y."""
    assert given.ids is not None and given.time is not None
    panel = Panel(
        unit=given.ids,
        time=given.time,
        graphs=given.graph or (),
        error_graph=given.error_graph,
        row_standardize=given.row_standardize,
        island_mean=given.islands == "mean",
        has_spacetime=bool(given.dynamic) and given.dynamic != "time",
    )
    panel.require_distinct(table.frame, "The table")
    given_rows = table.frame
    if given.dynamic:
        panel, table, y = set_starts_aside(panel, table, y)
    process, neighbours = panel.process(table.frame, y, rho=rho, lam=lam)
    warn_of_absent_units(panel, given_rows)
    is_mean = panel.island_mean and rho and all(lag.standardized for lag in neighbours)
    panel.warn_of_islands(table.frame, neighbours, is_mean=is_mean)
    links = Links(
        neighbours=neighbours,
        id_column=given.ids,
        row_standardize=given.row_standardize,
        island_mean=panel.island_mean,
        response_mean=float(y.mean()) if panel.island_mean else 0.0,
        panel=panel,
    )
    return table, y, process, links


def _sigma_prior(priors: GivenPriors, beta: Any, scales: ResponseScales, *, constant: bool) -> Any:
    if not constant:
        if isinstance(beta, NormalInverseGamma) and not priors.paper:
            raise ValueError(
                "priors: NormalInverseGamma needs a constant sigma. With a formula for sigma, give "
                "Normal priors for 'beta' and 'sigma_beta'."
            )
        return None
    given = priors.take("sigma", SD_PRIORS)
    require_sd_prior("sigma", given)
    if priors.weak:
        return scales.weak_sigma_prior
    if not isinstance(beta, NormalInverseGamma):
        return given or learnt("prior of sigma", lambda: scales.sigma_prior)
    if "sigma" in priors:
        raise ValueError("priors: NormalInverseGamma sets the prior of sigma too; give one.")
    return InverseGamma(beta.alpha, beta.beta)


def _spatial_priors(priors: GivenPriors, process: Autoregression) -> dict[str, SpatialPrior]:
    # Near the ends of its range the multiplier, and with it y, has no bound.
    usual = option("prior of rho and lam", ScaledBeta(2.0) if priors.weak else ScaledBeta())
    found = {}
    if process.spatial_lags:
        prior = priors.take("rho", (ScaledBeta, Fixed)) or usual
        found["rho"] = SpatialPrior.of("rho", prior, process.spatial_lags)
    if (dynamics := process.dynamics) is not None:
        if "rho" in found and found["rho"].wide:
            raise ValueError("priors: in a dynamic panel rho keeps its default lower end.")
        for name, limit in zip(
            TIME_NAMES[: dynamics.count], (1, 1 / dynamics.radius), strict=False
        ):
            prior = priors.take(name, (ScaledBeta, Fixed)) or usual
            found[name] = SpatialPrior.within(name, prior, limit)
    if process.error_lags:
        prior = priors.take("lam", (ScaledBeta, Fixed)) or usual
        found["lam"] = SpatialPrior.of("lam", prior, process.error_lags)
    return found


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
