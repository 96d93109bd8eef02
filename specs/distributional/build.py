"""From a factory's arguments to a spec. All input is checked here."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._choices import learnt, recording
from ..._messages import listing, warn
from ...families.catalogue import find_family
from ...families.family import Family
from ...families.likelihood import Likelihood
from ...formulas.setting import Setting
from ...priors import Fixed, Normal
from ...terms.factors import Factor
from ...terms.formula import Formula, parse_formula, refuse_the_response
from ...terms.names import assign_names
from ...terms.predictor import Predictor
from ...terms.regions import RegionTerm, region_column, region_ids
from ...terms.smooths import learn_smooth
from ...terms.table import read_table
from ...weights.field import Field
from ...weights.graphs import GraphLike
from ...weights.ids import as_index
from ...weights.matching import field_of_regions
from ...weights.points import as_frame
from ..places import remember_crs
from ..ties import refuse_a_constant, warn_of_ties
from .fitting import fit_penalised
from .levels import with_levels
from .linear import linear_basis
from .priors import choose_priors, make_parts
from .spec import DistributionalSpec, read_trials

_UNITLESS_LINKS = ("log", "logit", "probit", "cloglog")
# With 40 levels of 4 rows, 90% intervals covered 60% for binary rows and 79% for counts near 1.
_MANY_COEFFICIENTS = 10
_LEAST_EVENTS_A_COEFFICIENT = 5


@recording()
def build_spec(
    name: str,
    formula: str,
    data: Any,
    graph: GraphLike = None,
    *,
    family: str | Family = "NO",
    sigma: str = "1",
    nu: str = "1",
    tau: str = "1",
    links: Any = None,
    trials: str | None = None,
    case_weights: str | None = None,
    region: str | None = None,
    correlated: bool = True,
    positive: bool = False,
    priors: Any = None,
    dropna: bool = False,
) -> DistributionalSpec:
    arguments = dict(locals())
    likelihood = Likelihood(find_family(family), links)
    texts = {"mu": formula, "sigma": sigma, "nu": nu, "tau": tau}
    setting = Setting(as_frame(data), reserved=[trials, case_weights, region])
    formulas = _parse(texts, setting, likelihood.family, scalable=region is not None)
    assign_names(formulas.values(), region=region)
    response = formulas["mu"].response
    assert response is not None
    if trials is not None and not likelihood.family.needs_trials:
        raise ValueError(f"The family {likelihood.family.name} takes no trials; BI and BB do.")
    columns = [column for each in formulas.values() for column in each.columns]
    columns += [column for column in (trials, case_weights, region) if column is not None]
    table = read_table(data, dict.fromkeys(columns), dropna=dropna)
    remember_crs(data, table)
    frame = table.frame
    y, counts = response.numbers(frame), read_trials(likelihood.family, trials, frame)
    refuse_a_constant(y if counts is None else y / np.maximum(counts, 1), formulas["mu"])
    likelihood.family.check_support(y, counts, response.text, frame.index)
    if not likelihood.family.support.has_mass(y).any():
        warn_of_ties(y, response.text)
    field, shapes = None, None
    if graph is not None:
        regions = {name: as_index(frame[name]).unique() for name in _mapped(formulas, region)}
        field, shapes = field_of_regions(graph, as_frame(data), regions)
    predictors = _learn(formulas, frame, field, region, correlated, positive)

    start = likelihood.family.start(y, counts)
    centres = {p: link.forward(start[p]) for p, link in likelihood.links.items()}
    found = {p: _unit(likelihood, p, y, centres, counts) for p in predictors}
    units = learnt("units of the predictors", lambda: found)
    linear = {
        p: linear_basis(predictors[p], frame, float(centres[p]), units[p]) for p in predictors
    }
    weights = _read_weights(case_weights, frame)
    predictors = {
        p: with_levels(predictors[p], linear[p].columns, frame, weights) for p in predictors
    }
    chosen = choose_priors(priors, predictors, linear)
    parts = [
        part
        for p in predictors
        for part in make_parts(p, predictors[p], linear[p], frame, units[p], chosen)
    ]
    if not parts:
        raise ValueError("The formulas leave nothing to estimate.")
    spec = DistributionalSpec(
        f"{name} ({likelihood.family.name})",
        "; ".join(formula if p == "mu" else f"{p} ~ {texts[p].strip('~ ')}" for p in predictors),
        table,
        response,
        y,
        counts,
        weights,
        likelihood,
        predictors,
        linear,
        {p: linear[p].level + predictors[p].offset(frame) for p in predictors},
        units,
        {part.name: part for part in parts},
        arguments
        | {
            "data": as_frame(data).copy(),
            "graph": field,
            "priors": deepcopy(priors),
            "links": likelihood.links,
        },
        shapes,
    )
    if not np.isfinite(spec.log_likelihood(spec.offsets)):
        raise ValueError(
            f"The likelihood is zero at the starting values. Check the offsets, and that the links "
            f"keep each parameter of {likelihood.family.name} in its range."
        )
    if spec.discrete and not isinstance(chosen.get("mu_beta"), Normal):
        _warn_of_few_events(spec)
    return _fix_edfs(spec)


def _warn_of_few_events(spec: DistributionalSpec) -> None:
    """Many levels then hold only zeros or only ones, and a weak prior lets them run off."""
    size, events = len(spec.linear["mu"].names), spec.weighted(spec.y).sum()
    if spec.trials is not None:
        events = min(events, spec.weighted(spec.trials - spec.y).sum())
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
            setting = replace(setting, reserved=[*setting.reserved, *parsed.response.columns])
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
        raise ValueError(f"{scaled[0]} needs regions: use sz.models.scaling_factors with region=.")
    if scalable and not scaled:
        raise ValueError(
            "No term is scaled. Wrap one as in scaled(ps(x)), or use sz.models.gamlss."
        )
    return formulas


def _mapped(formulas: dict[str, Formula], region: str | None) -> list[str]:
    """The columns whose values are the graph's regions."""
    fields = [term for each in formulas.values() for term in each.smooths if term.kind == "mrf"]
    return list(dict.fromkeys([*map(region_column, fields), *([] if region is None else [region])]))


def _learn(
    formulas: dict[str, Formula],
    frame: pd.DataFrame,
    field: Field | None,
    region: str | None,
    correlated: bool,
    positive: bool,
) -> dict[str, Predictor]:
    fields = [term for each in formulas.values() for term in each.smooths if term.kind == "mrf"]
    if field is None and (fields or (region is not None and correlated)):
        raise ValueError(f"{fields[0].text if fields else 'A correlated factor'} needs a graph.")
    ids = {column: region_ids(frame, column, field) for column in _mapped(formulas, region)}
    predictors = {}
    for parameter, formula in formulas.items():
        smooths, regional, scales = [], [], {}
        for request in formula.smooths:
            if request.kind in ("mrf", "re"):
                column = region_column(request)
                levels = ids[column] if column in ids else region_ids(frame, column, None)
                graph = field if request.kind == "mrf" else None
                regional.append(
                    RegionTerm(
                        request.name,
                        request.text,
                        request.kind,
                        column,
                        request.level_dim,
                        levels,
                        graph,
                        request.edf,
                    )
                )
                continue
            smooths.append(learn_smooth(request, frame))
            if request.scaled and region is not None:
                graph = field if correlated else None
                scales[request.name] = RegionTerm(
                    request.scale_name,
                    request.text,
                    "scale",
                    region,
                    request.level_dim,
                    ids[region],
                    graph,
                    None,
                    positive,
                )
        for term in (*regional, *scales.values()):
            if len(term.ids) < 2:
                raise ValueError(f"{term.text} needs at least two values of {term.column!r}.")
        predictors[parameter] = Predictor(
            formula, tuple(smooths), f"{parameter}_", tuple(regional), scales
        )
    return predictors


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
    likelihood: Likelihood,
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


def _fix_edfs(spec: DistributionalSpec) -> DistributionalSpec:
    """A term's edf depends on the working weights, so finding its sd takes a fit."""
    wanted = {name: part for name, part in spec.parts.items() if part.smoothing.edf is not None}
    if not wanted:
        return spec
    fit, parts = fit_penalised(spec), dict(spec.parts)
    for name, part in wanted.items():
        found = fit.edf[name] / part.smoothing.size
        if fit.converged and abs(found - (part.smoothing.edf or 0)) > 0.02:
            raise ValueError(
                f"The term {name} cannot have edf={part.smoothing.edf:g}; the nearest is {found:.3g}."
            )
        fixed = replace(part.smoothing, prior=Fixed(np.exp(fit.state.log_sd[name])), edf=None)
        parts[name] = replace(part, smoothing=fixed)
    return replace(spec, parts=parts)
