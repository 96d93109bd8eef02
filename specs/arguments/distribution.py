"""The arguments of `gamlss` and `scaling_factors`, as a spec."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._choices import learnt
from ..._messages import listing, warn
from ...families.catalogue import find_family
from ...families.family import Family
from ...families.likelihood import Likelihood
from ...formulas.setting import Setting
from ...terms.factors import Factor
from ...terms.formula import Formula, open_columns, parse_formula, refuse_the_response
from ...terms.identification import warn_of_second_noise
from ...terms.names import assign_names
from ...terms.table import read_table
from ...weights.graphs import GraphLike
from ...weights.points import as_frame
from ..given_priors import GivenPriors
from ..places import check_planes, remember_crs, require_a_plane
from ..predictor import Predictors
from ..region_graphs import RegionGraphs
from ..responses.distribution import Distribution, read_trials
from ..spec import Spec
from .bounds import require_a_cut, require_information, stand_ins, warn_of_bounded_ties
from .predictors import PredictorReader, ScalingOptions, mapped_columns
from .ties import refuse_a_constant, warn_of_ties

_UNITLESS_LINKS = ("log", "logit", "probit", "cloglog")
# With 40 levels of 4 rows, 90% intervals covered 60% for binary rows and 79% for counts near 1.
_MANY_COEFFICIENTS = 10
_LEAST_EVENTS_A_COEFFICIENT = 5
_MANY_GROUPS, _FEW_TRIALS = 10, 20  # fixed effects, and trials for each


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionArguments:
    """As `gamlss` and `scaling_factors` describe them."""

    formula: str
    data: Any
    graph: GraphLike
    regions: Mapping[str, GraphLike] | None
    family: str | Family
    sigma: str
    nu: str
    tau: str
    links: Any
    trials: str | None
    case_weights: str | None
    priors: Any
    dropna: bool
    region: str | None = None
    coords: tuple[str, ...] | None = None
    smoothness: float = 1.5
    correlated: bool = True
    positive: bool = False


def distribution_spec(given: DistributionArguments) -> Spec:
    """A term's `edf` is left to the solver, as finding its sd takes a fit."""
    likelihood, data = Likelihood(find_family(given.family), given.links), as_frame(given.data)
    texts = {"mu": given.formula, "sigma": given.sigma, "nu": given.nu, "tau": given.tau}
    reserved = [given.trials, given.case_weights, given.region, *(given.coords or ())]
    is_scaled = given.region is not None or given.coords is not None
    formulas = _parse(
        texts, Setting(data, reserved=reserved), likelihood.family, scalable=is_scaled
    )
    assign_names(formulas.values(), region=given.region or "place")
    response = _read_response(given, formulas, likelihood)

    frame, mapped, scaling = response.table.frame, mapped_columns(formulas.values()), None
    if given.region is not None:
        mapped = list(dict.fromkeys([*mapped, given.region]))
    if given.coords is not None:
        require_a_plane(given.data, frame, map(Factor.of_column, given.coords), "coords=")
    if is_scaled:
        scaling = ScalingOptions(
            region=given.region,
            coords=given.coords,
            smoothness=given.smoothness,
            correlated=given.correlated,
            positive=given.positive,
        )
    reader = PredictorReader(
        frame=frame,
        priors=GivenPriors(given.priors),
        maps=RegionGraphs.read(given.regions, given.graph, mapped, data, frame),
        mapped=mapped,
        case_weights=response.case_weights,
        scaling=scaling,
    )
    predictors = _read_predictors(formulas, response, reader)
    _check_start(response, predictors)
    if response.is_normal and formulas["sigma"].is_intercept_alone:
        warn_of_second_noise(predictors["mu"].terms, frame)
    of_mu = predictors["mu"].coefficients.prior
    if response.discrete and not of_mu.chosen and "mu_beta" not in reader.priors.from_pymc:
        _warn_of_few_events(response, predictors["mu"].coefficients.basis.size)
    _warn_of_small_groups(response, predictors["mu"].absorbed)
    others = [f"{name} ~ {texts[name].strip('~ ')}" for name in predictors if name != "mu"]
    kept = {"data": data.copy(), "priors": reader.priors.copy, "links": likelihood.links}
    return Spec(
        factory="gamlss" if scaling is None else "scaling_factors",
        formula="; ".join([given.formula, *others]),
        response=response,
        predictors=predictors,
        arguments=vars(given) | kept | reader.maps.as_arguments(with_shapes=False),
        maps=reader.maps,
        pymc_priors=reader.priors.from_pymc,
    )


def _read_response(
    given: DistributionArguments, formulas: dict[str, Formula], likelihood: Likelihood[Family]
) -> Distribution:
    family, factor = likelihood.family, formulas["mu"].response
    assert factor is not None
    if given.trials is not None and not family.needs_trials:
        raise ValueError(f"The family {family.name} takes no trials; BI and its kin do.")
    columns = [column for each in formulas.values() for column in each.columns]
    columns += [x for x in (given.trials, given.case_weights, given.region) if x is not None]
    columns += given.coords or ()
    ends = open_columns(list(formulas.values()))
    table = read_table(given.data, dict.fromkeys(columns), dropna=given.dropna, ends=ends)
    remember_crs(given.data, table)
    check_planes(given.data, table, formulas.values())
    frame, limits = table.frame, formulas["mu"].limits
    trials, seen = read_trials(family, given.trials, frame), None
    if limits is None:
        y = factor.numbers(frame)
        refuse_a_constant(y if trials is None else y / np.maximum(trials, 1), formulas["mu"])
        family.check_support(y, trials, factor.text, frame.index)
    else:
        seen = limits.seen(frame)
        require_information(seen, limits.text)
        y = stand_ins(seen, limits, family, trials, frame)
        if limits.word == "truncated":
            require_a_cut(limits, family, frame)
    if not family.support.has_mass(y).any():
        if limits is None or seen is None:
            warn_of_ties(y, factor.source)
        else:
            warn_of_bounded_ties(seen, limits)
    weights = _read_weights(given.case_weights, frame)
    if seen is not None and seen.missing.any():  # so that they count towards no precision or edf
        weights = np.where(seen.missing, 0.0, 1.0 if weights is None else weights)
    return Distribution(
        factor=factor,
        table=table,
        y=y,
        trials=trials,
        limits=limits,
        seen=seen,
        case_weights=weights,
        likelihood=likelihood,
        trials_column=given.trials,
    )


def _read_predictors(
    formulas: dict[str, Formula], response: Distribution, reader: PredictorReader
) -> Predictors:
    likelihood, y, trials = response.likelihood, response.y, response.trials
    start = likelihood.family.start(y, trials)
    centres = {name: link.forward(start[name]) for name, link in likelihood.links.items()}
    found = {name: _unit(likelihood, name, y, centres, trials) for name in formulas}
    units = learnt("units of the predictors", lambda: found)
    predictors = {}
    for name, formula in formulas.items():
        curves_first = sorted(reader.learn_terms(formula), key=lambda term: not term.axes)
        predictors[name] = reader.on_a_link(
            name,
            formula,
            curves_first,
            centre=float(centres[name]),
            unit=units[name],
            spread=_spread(response, units[name]) if name == "mu" else None,
        )
    reader.priors.require_all_taken()
    if not any(predictor.variables for predictor in predictors.values()):
        raise ValueError("The formulas leave nothing to estimate.")
    return predictors


def _spread(response: Distribution, unit: float) -> float:
    """How much mu's predictor may vary. On a log link that is about y's coefficient of variation."""
    y = response.y
    if response.link_name("mu") != "log" or not y.mean() > 0:
        return unit
    return min(unit, float(y.std() / y.mean())) or unit


def _check_start(response: Distribution, predictors: Predictors) -> None:
    frame = response.table.frame
    etas = {name: predictor.at_origin(frame) for name, predictor in predictors.items()}
    if not np.isfinite(response.log_likelihood(etas)):
        raise ValueError(
            f"The likelihood is zero at the starting values. Check the offsets, and that the links "
            f"keep each parameter of {response.family.name} in its range."
        )


def _warn_of_small_groups(response: Distribution, effects: int) -> None:
    """The odds of a few trials each cannot be estimated, and their errors do not average out."""
    if response.trials is None or not effects:
        return
    trials = np.average(response.trials, weights=response.case_weights) * response.row_count
    if effects >= _MANY_GROUPS and trials < _FEW_TRIALS * effects:
        warn(
            f"With {trials / effects:.3g} trials for each fixed effect, the other coefficients come "
            f"out too large, by roughly {effects / trials:.0%} or more. Write re() for fe()."
        )


def _warn_of_few_events(response: Distribution, size: int) -> None:
    """Many levels then hold only zeros or only ones, and a weak prior lets them run off."""
    events = response.weighted(response.y).sum()
    if response.trials is not None:
        events = min(events, response.weighted(response.trials - response.y).sum())
    if size >= _MANY_COEFFICIENTS and events < _LEAST_EVENTS_A_COEFFICIENT * size:
        warn(
            f"The formula of mu has {size} coefficients for only {events:,.0f} events, so the "
            "effects will be exaggerated and their intervals will miss too often. Write a factor "
            "with many levels as re(group), use fewer terms, or sample with a Normal prior on "
            "'mu_beta'."
        )


def _parse(
    texts: dict[str, str], setting: Setting, family: Family, *, scalable: bool
) -> dict[str, Formula]:
    formulas: dict[str, Formula] = {}
    for parameter, text in texts.items():
        if parameter != "mu":
            setting = replace(setting, subject=f"The formula of {parameter}")
        parsed = parse_formula(text, setting, response=parameter == "mu")
        if parsed.response is not None:
            ends = [] if parsed.limits is None else parsed.limits.columns
            reserved = [*setting.reserved, *parsed.response.columns, *ends]
            setting = replace(setting, reserved=reserved)
        parsed.smooths = [replace(term, prefix=f"{parameter}_") for term in parsed.smooths]
        refuse_the_response(formulas.get("mu", parsed).response, parsed)
        if parameter in family.links:
            formulas[parameter] = parsed
        elif not parsed.is_intercept_alone:
            raise ValueError(
                f"The family {family.name} has no {parameter}, only {listing(family.links)}."
            )
    scaled = [term.text for each in formulas.values() for term in each.smooths if term.scaled]
    if scaled and not scalable:
        raise ValueError(
            f"{scaled[0]} needs regions: use sz.models.scaling_factors with region= or coords=."
        )
    if scalable and not scaled:
        raise ValueError(
            "No term is scaled. Wrap one as in scaled(ps(x)), or use sz.models.gamlss."
        )
    return formulas


def _read_weights(column: str | None, frame: pd.DataFrame) -> np.ndarray | None:
    if column is None:
        return None
    weights = Factor.of_column(column).numbers(frame)
    if (weights < 0).any() or not weights.any():
        raise ValueError(
            f"The case weights {column!r} must be at least 0, and not all 0. "
            f"See the ids {listing(frame.index[weights <= 0])}."
        )
    return weights


def _unit(
    likelihood: Likelihood[Family],
    parameter: str,
    y: np.ndarray,
    centres: dict[str, np.ndarray],
    trials: Any,
) -> float:
    """A large change in the predictor: 1 for a log or logit, else what one row can tell apart."""
    if likelihood.links[parameter].name in _UNITLESS_LINKS:
        return 1.0
    weight = np.mean(likelihood.score_and_weight(parameter, y, centres, trials)[1])
    unit = float(weight**-0.5) if weight > 0 else 1.0
    # A mean's unit must cover the spread of y, which counts and trials understate.
    link = likelihood.links[parameter].name
    if parameter == "mu" and link == "identity" and likelihood.family.links["mu"] == "log":
        return max(unit, float(np.std(y)))
    return unit
