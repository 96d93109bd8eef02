"""What a fitted model is made of, in the same terms for every model."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..families.family import Family
from ..numerics.dummies import Dummies
from ..priors import Fixed
from ..specs.effects.by_region import ByRegion
from ..specs.effects.filter import Filter
from ..specs.effects.fixed import FixedLevels
from ..specs.effects.scaling import Scaling
from ..specs.predictor import Predictor
from ..specs.responses.regression import Regression
from ..specs.responses.spatial import TIME_NAMES
from ..specs.structure import filter_of
from ..terms.formula import term_label
from ..terms.identification import group_codes
from ..terms.linear import Columns
from ..terms.smooth import Smooth
from .estimate import Estimate


@dataclass(frozen=True, eq=False)
class Curve:
    """A spline term."""

    text: str
    kind: str
    axes: list[np.ndarray]
    by: np.ndarray | None
    grouped: bool
    """Whether `by` holds the codes of levels, rather than a number."""
    sources: frozenset[str]
    """The columns of the table that it reads."""
    design: np.ndarray


@dataclass(frozen=True, eq=False)
class Grouping:
    """Group effects, a field, or scaling factors."""

    text: str
    kind: str
    codes: np.ndarray
    precision: sparse.csr_array | None = None
    """None for independent values."""
    scaled: Curve | None = None
    slopes: np.ndarray | None = None
    """The column that its values multiply."""


@dataclass(frozen=True, eq=False)
class Span:
    """The values that one predictor can take: its offset, plus any sum of its terms."""

    link: str
    offset: np.ndarray
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    """Those without a penalty, by term."""
    sources: dict[str, frozenset[str]] = field(default_factory=dict)
    """The columns of the table that some of those terms read."""
    curves: list[Curve] = field(default_factory=list)
    groupings: list[Grouping] = field(default_factory=list)
    fixed: list[Grouping] = field(default_factory=list)
    dummies: Dummies | None = None
    """Its fixed effects, and all their columns."""

    @property
    def penalised(self) -> bool:
        return bool(self.groupings) or any(curve.kind != "linear" for curve in self.curves)


@dataclass(frozen=True, eq=False)
class Dependence:
    """A rho or a lam."""

    matrix: sparse.csr_array
    lagged: np.ndarray
    """The lag of y, with what stands in for it at the islands."""
    value: float
    fixed: bool
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Outline:
    family: Family
    spans: dict[str, Span]
    """By the family's parameter."""
    trials: np.ndarray
    case_weights: np.ndarray
    lags: list[Dependence] = field(default_factory=list)
    error: Dependence | None = None
    island_means: bool = False


def outline(fit: Estimate, order: np.ndarray) -> Outline:
    """`order` picks the rows, so that two fits have them alike."""
    spec, response, ones = fit._spec, fit._spec.response, np.ones(len(order))
    frame = spec.table.frame.iloc[order]
    spans = {name: _span(p, frame, response.link_name(name)) for name, p in spec.predictors.items()}
    found = Outline(
        family=response.family,
        spans=spans,
        trials=ones if response.trials is None else response.trials[order],
        case_weights=ones if response.case_weights is None else response.case_weights[order],
    )
    if not isinstance(response, Regression):
        return found
    spans |= {name: _constant(x, len(order)) for name, x in response.noise.priors.items()}
    mu, predictor = spans["mu"], spec.predictors["mu"]
    if (effect := filter_of(spec)) is not None:
        linear = predictor.linear(spec.table.frame)
        spans["mu"] = replace(mu, columns=_selected(effect, linear, fit, order))
        return found
    spans["mu"] = replace(mu, columns=mu.columns | _by_term(predictor.coefficients.design, order))
    errors = _dependence(response, fit, "lam", order)
    return replace(
        found,
        lags=[x for name in ("rho", *TIME_NAMES) for x in _dependence(response, fit, name, order)],
        error=errors[0] if errors else None,
        island_means=response.links.island_mean,
    )


def _by_term(linear: Columns, order: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
    terms, values = np.array(linear.terms), linear.values[order]
    return {term: values[:, terms == term] for term in dict.fromkeys(linear.terms)}


def _span(predictor: Predictor, frame: pd.DataFrame, link: str) -> Span:
    columns = _by_term(predictor.linear(frame))
    sources = {
        term_label(term): frozenset(name for factor in term for name in factor.columns)
        for term in predictor.formula.linear
    }
    curves = {each.name: _curve(each.term, frame) for each in predictor.curves}
    for effect in predictor.curves:
        curve = curves[effect.name]
        columns[curve.text] = curve.design[:, effect.term.unpenalised]
        sources[curve.text] = curve.sources
    fixed = () if predictor.absorption is None else predictor.absorption.terms
    random = [each for each in predictor.by_region if not isinstance(each, FixedLevels)]
    return Span(
        link=link,
        offset=predictor.formula.offset(frame),
        columns=columns,
        sources=sources,
        curves=list(curves.values()),
        groupings=[_grouping(effect, frame, curves) for effect in random],
        fixed=[Grouping(term.text, "fe", group_codes(term, frame)) for term in fixed],
        dummies=Dummies([term.design(frame) for term in fixed]) if fixed else None,
    )


def _curve(smooth: Smooth, frame: pd.DataFrame) -> Curve:
    request, by = smooth.request, None
    if smooth.group is not None:
        by = np.asarray(smooth.group.categories(frame).codes)
    elif request.by is not None:
        by = request.by.numbers(frame)
    return Curve(
        text=request.text,
        kind=request.word,
        axes=[axis.factor.numbers(frame) for axis in smooth.axes]
        + [steps.positions(frame).astype(float) for steps in smooth.groupings],
        by=by,
        grouped=smooth.group is not None,
        sources=frozenset(name for factor in request.factors for name in factor.columns),
        design=smooth.design(frame),
    )


def _grouping(effect: ByRegion, frame: pd.DataFrame, curves: dict[str, Curve]) -> Grouping:
    term, kind, scaled = effect.term, effect.term.request.word, None
    if isinstance(effect, Scaling):
        kind = "positive scale" if effect.positive else "scale"
        scaled = curves[effect.curve.name]
    if term.request.parts:
        kind = ":".join(f"{part.word} {part.options}" for part in term.request.parts)
    if term.regions.is_continuous:
        kind += f" {term.request.options} {[axis.text for axis in term.regions.factors]}"
    is_field = term.graph is not None and term.to_values is None
    codes = term.regions.positions(frame) if is_field else group_codes(term, frame)
    precision = term.precision() if is_field else None
    return Grouping(term.text, kind, codes, precision, scaled, term.slopes(frame))


def _constant(prior: object, rows: int) -> Span:
    if isinstance(prior, Fixed):
        return Span("log", np.full(rows, np.log(prior.broadcast("value", 1)[0])))
    return Span("log", np.zeros(rows), {"Intercept": np.ones((rows, 1))})


def _selected(
    effect: Filter, linear: Columns, fit: Estimate, order: np.ndarray
) -> dict[str, np.ndarray]:
    """The intercept, and the columns, eigenvectors and products that a filter's search took."""
    design, width = effect.design, len(effect.design.linear_names)
    multipliers, vectors = design.multipliers(design.rows.linear[order]), design.rows.vectors[order]
    taken = np.flatnonzero(np.r_[1, fit._values["included"][: width - 1]])
    names, terms = ([each[i] for i in taken] for each in (linear.names, linear.terms))
    columns = _by_term(Columns(linear.values[:, taken], names, terms), order)
    for place in np.flatnonzero(fit._values["included"][width - 1 :]):
        multiplier, vector = divmod(place, vectors.shape[1])
        columns[design.names[width + place]] = multipliers[:, [multiplier]] * vectors[:, [vector]]
    return columns


def _dependence(
    response: Regression, fit: Estimate, name: str, order: np.ndarray
) -> list[Dependence]:
    """One that is fixed at zero is left out."""
    if name not in response.spatial:
        return []
    prior = response.spatial[name]
    every_lag = [*response.process.lags, *response.process.error_lags]
    lags = [every_lag[at] for at in response.named_spatial(np.arange(len(every_lag)))[name]]
    fixed = isinstance(prior.prior, Fixed)
    interval = (prior.region.lower, prior.region.upper) if len(lags) == 1 else (-np.inf, np.inf)
    y, mean = response.y, response.links.response_mean
    return [
        Dependence(
            matrix=lag.matrix[order][:, order],
            lagged=(lag.of(y, 0.0) if name == "lam" else lag.of_response(y, mean))[order],
            value=float(value),
            fixed=fixed,
            interval=interval,
        )
        for lag, value in zip(lags, fit._values[name].ravel(), strict=True)
        if not (fixed and value == 0)
    ]
