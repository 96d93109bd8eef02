"""The arguments of `sar` and its relatives, as a spec."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._choices import learnt, option
from ..._messages import require_choice, warn
from ...dependence.lag import Lag, align_lags
from ...dependence.log_determinant import METHODS
from ...dependence.process import Autoregression
from ...formulas.setting import Setting
from ...priors import Fixed, Flat, GPrior, InverseGamma, Normal, NormalInverseGamma, ScaledBeta
from ...terms.durbin import Durbin
from ...terms.formula import Formula, parse_formula
from ...terms.identification import warn_of_second_noise
from ...terms.linear import LinearTerms
from ...terms.names import assign_names
from ...terms.table import Table, read_table
from ...terms.term import Request
from ...weights.graphs import GraphLike, several_graphs
from ...weights.matching import graphs_of_rows
from ...weights.points import as_frame
from ..effects.coefficients import CoefficientPrior, Coefficients
from ..effects.linear_basis import LinearBasis, orthogonalise
from ..effects.sds import SD_PRIORS, require_sd_prior
from ..given_priors import GivenPriors
from ..places import remember_crs
from ..predictor import Predictor
from ..region_graphs import RegionGraphs
from ..responses.regression import Regression
from ..responses.scenes import Links
from ..responses.spatial import SpatialPrior
from ..spec import Spec
from ..yardstick import ResponseScales
from .complete_graphs import refuse_complete_graph
from .errors import read_noise, read_scale_formula
from .predictors import PredictorReader, mapped_columns
from .response_scales import measure_scales
from .ties import refuse_a_constant, warn_of_ties

_CENTRE = "; an intercept is centred on the response's mean, less its lag's"


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionArguments:
    """As `sar` and `sac` describe them."""

    formula: str
    data: Any
    graph: GraphLike = None
    error_graph: GraphLike = None
    regions: Mapping[str, GraphLike] | None
    ids: str | None = None
    durbin: bool | Sequence[str] = False
    row_standardize: bool = True
    islands: str = "mean"
    logdet: str = "auto"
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
    formula, scale = _read_formulas(factory, given, trend)
    assert formula.response is not None
    given = _with_copies(factory, given, rho=rho, lam=lam)
    columns = dict.fromkeys([*formula.columns, *scale.columns])
    table = read_table(given.data, columns, ids=given.ids, dropna=given.dropna)
    remember_crs(given.data, table)
    y = formula.response.numbers(table.frame)
    refuse_a_constant(y, formula)
    process, links = _read_process(given, table, y, rho=rho, lam=lam)

    priors, mapped = GivenPriors(given.priors), mapped_columns([formula, scale])
    maps = RegionGraphs.read(given.regions, None, mapped, given.data, table.frame)
    reader = PredictorReader(frame=table.frame, priors=priors, maps=maps, mapped=mapped)
    mu, scales, beta_prior = _read_mean(formula, y, process, links, given, reader)
    warn_of_ties(y, formula.response.text)
    sigma_prior = _sigma_prior(priors, beta_prior, scales, constant=scale.is_intercept_alone)
    noise, of_sigma = read_noise(
        given.errors, scale, reader, start=scales.noise, sigma_prior=sigma_prior
    )
    if noise.plain and not lam and not isinstance(sigma_prior, Fixed):
        warn_of_second_noise(mu.terms, table.frame)
    spatial = _spatial_priors(priors, process)
    priors.require_all_taken()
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


def _read_formulas(
    factory: str, given: RegressionArguments, trend: Trend
) -> tuple[Formula, Formula]:
    """Those of the mean and of log sigma."""
    setting = Setting(as_frame(given.data), reserved=[given.ids, *trend.columns])
    formula = parse_formula(given.formula, replace(setting, trend=trend.columns))
    for term in formula.smooths:
        if term.scaled:
            raise ValueError(f"{term.text} belongs in sz.models.scaling_factors, not {factory}.")
    formula.smooths += trend.terms
    assert formula.response is not None
    scale = read_scale_formula(given.errors, given.sigma, formula.response, setting)
    reserved = ["beta", "coef"]
    if scale.is_intercept_alone:
        reserved.append("sigma")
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
    if error_graph is None:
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


def _read_mean(
    formula: Formula,
    y: np.ndarray,
    process: Autoregression,
    links: Links,
    given: RegressionArguments,
    reader: PredictorReader,
) -> tuple[Predictor, ResponseScales, Any]:
    """With the scales of the default priors, and the prior that the user gave beta."""
    frame, terms = reader.frame, reader.learn_terms(formula)
    linear = LinearTerms.beside(formula.linear, terms)
    own = linear(frame)
    is_lagged = bool(process.lags) or given.durbin is not False
    if is_lagged and not formula.offsets:  # an offset parts y from its lag
        for lag in links.neighbours:
            refuse_complete_graph(lag, own.values)
    durbin = Durbin.learn(own, given.durbin, island_mean=links.island_mean)
    if durbin.lagged and not links.neighbours:
        raise ValueError("durbin= lags the covariates, which needs a graph.")
    design = durbin.extend(own, links.neighbours)

    outcomes = _outcomes(formula, y, y - formula.offset(frame), process, links)
    found = orthogonalise(design, terms, frame, subject="the formula", outcomes=outcomes)
    scales = measure_scales(
        found,
        terms,
        frame,
        process.lags,
        outcome=outcomes[-1][2],
        intercept=linear.has_intercept,
        robust=given.errors == "student",
    )
    basis = LinearBasis.around_least_squares(design, found, scales.noise, len(process.lags))
    kinds = (Normal, Flat, NormalInverseGamma, GPrior, Mapping) if basis.size else (GPrior,)
    beta = reader.priors.take("beta", kinds, paper=NormalInverseGamma(), pymc=bool(basis.size))
    prior = CoefficientPrior.of(beta, basis, scales.yardstick(), _CENTRE)
    coefficients = Coefficients(prefix="", terms=linear, basis=basis, prior=prior, durbin=durbin)
    effects = reader.effects(terms, basis, scales.yardstick(wide=prior.default))
    return Predictor("", formula, linear, (coefficients, *effects), scales.spread), scales, beta


def _outcomes(
    formula: Formula, y: np.ndarray, outcome: np.ndarray, process: Autoregression, links: Links
) -> list[tuple[str, str, np.ndarray]]:
    """The lags of y, and y less its offset, each with the remedy if the columns give it exactly."""
    assert formula.response is not None
    text, lags = formula.response.text, process.lags
    names = [f"W {text}"] if len(lags) == 1 else [f"W1 {text}", f"W2 {text}"]
    remedy = "This lag of the response adds nothing, so rho is not identified."
    lagged = [(names[j], remedy, lag.of(y, links.response_mean)) for j, lag in enumerate(lags)]
    remedy = "The response must vary, and have some noise that the covariates leave."
    return [*lagged, (text, remedy, outcome)]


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
    if not isinstance(beta, NormalInverseGamma):
        return given or learnt("prior of sigma", lambda: scales.sigma_prior)
    if "sigma" in priors:
        raise ValueError("priors: NormalInverseGamma sets the prior of sigma too; give one.")
    return InverseGamma(beta.alpha, beta.beta)


def _spatial_priors(priors: GivenPriors, process: Autoregression) -> dict[str, SpatialPrior]:
    usual = option("prior of rho and lam", ScaledBeta())
    return {
        name: SpatialPrior.of(name, priors.take(name, (ScaledBeta, Fixed)) or usual, lags)
        for name, lags in (("rho", process.lags), ("lam", process.error_lags))
        if lags
    }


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
