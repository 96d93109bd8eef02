"""What a fitted model is made of, in the same terms for every engine."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..families.catalogue import find_family
from ..families.family import Family
from ..priors import Fixed
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.distributional.spec import DistributionalSpec
from ..specs.noise.model import Noise
from ..specs.selection.spec import SelectionSpec
from ..terms.formula import term_label
from ..terms.linear import Columns
from ..terms.predictor import Predictor
from ..terms.regions import RegionTerm
from ..terms.smooths import Smooth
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
    spec, ones = fit._spec, np.ones(len(order))
    frame = spec.table.frame.iloc[order]
    if isinstance(spec, DistributionalSpec):
        links = spec.likelihood.links
        return Outline(
            family=spec.family,
            spans={name: _span(p, frame, links[name].name) for name, p in spec.predictors.items()},
            trials=ones if spec.trials is None else spec.trials[order],
            case_weights=ones if spec.case_weights is None else spec.case_weights[order],
        )
    assert isinstance(spec, AutoregressiveSpec | SelectionSpec)
    mu = _span(spec.predictors["mu"], frame, "identity")
    spans = _noise_spans(spec.noise, frame)
    family = find_family("TF" if spec.noise.student else "NO")
    if isinstance(spec, SelectionSpec):
        mu = replace(mu, columns=_selected(spec, fit, order))
        return Outline(family, {"mu": mu, **spans}, ones, ones)
    mu = replace(mu, columns=mu.columns | _by_term(spec.design.linear, order))
    errors = _dependence(spec, fit, "lam", order)
    return Outline(
        family=family,
        spans={"mu": mu, **spans},
        trials=ones,
        case_weights=ones,
        lags=_dependence(spec, fit, "rho", order),
        error=errors[0] if errors else None,
        island_means=spec.arguments["islands"] == "mean",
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
    curves, groupings = [], [_grouping(term, frame) for term in predictor.regional]
    for smooth in predictor.smooths:
        if not smooth.axes:
            groupings.append(Grouping(smooth.request.text, "re", smooth.basis(frame).indices))
            continue
        curves.append(curve := _curve(smooth, frame))
        columns[curve.text] = curve.design[:, smooth.unpenalised]
        sources[curve.text] = curve.sources
        if smooth.name in predictor.scales:
            groupings.append(replace(_grouping(predictor.scales[smooth.name], frame), scaled=curve))
    return Span(link, predictor.offset(frame), columns, sources, curves, groupings)


def _curve(smooth: Smooth, frame: pd.DataFrame) -> Curve:
    request, by = smooth.request, None
    if smooth.group is not None:
        by = np.asarray(smooth.group.categories(frame).codes)
    elif request.by is not None:
        by = request.by.numbers(frame)
    return Curve(
        text=request.text,
        kind=request.kind,
        axes=[axis.factor.numbers(frame) for axis in smooth.axes],
        by=by,
        grouped=smooth.group is not None,
        sources=frozenset(name for factor in request.factors for name in factor.columns),
        design=smooth.design(frame),
    )


def _grouping(term: RegionTerm, frame: pd.DataFrame) -> Grouping:
    kind = "positive scale" if term.positive else term.kind
    precision = None if term.field is None else term.precision
    return Grouping(term.text, kind, term.positions(frame), precision)


def _noise_spans(noise: Noise, frame: pd.DataFrame) -> dict[str, Span]:
    def constant(prior: object) -> Span:
        if isinstance(prior, Fixed):
            return Span("log", np.full(len(frame), np.log(prior.broadcast("value", 1)[0])))
        return Span("log", np.zeros(len(frame)), {"Intercept": np.ones((len(frame), 1))})

    scale = noise.scale
    sigma = constant(noise.sigma) if scale is None else _span(scale.predictor, frame, "log")
    return {"sigma": sigma} | ({"nu": constant(noise.nu)} if noise.student else {})


def _selected(spec: SelectionSpec, fit: Estimate, order: np.ndarray) -> dict[str, np.ndarray]:
    """The intercept, and the columns, eigenvectors and products that a filter's search took."""
    design, width = spec.design, len(spec.design.linear_names)
    multipliers, vectors = design.multipliers(design.rows.linear[order]), design.rows.vectors[order]
    linear = spec.predictors["mu"].linear(spec.table.frame)
    taken = np.flatnonzero(np.r_[1, fit._values["included"][: width - 1]])
    names, terms = ([each[i] for i in taken] for each in (linear.names, linear.terms))
    columns = _by_term(Columns(linear.values[:, taken], names, terms), order)
    for place in np.flatnonzero(fit._values["included"][width - 1 :]):
        multiplier, vector = divmod(place, vectors.shape[1])
        columns[design.names[width + place]] = multipliers[:, [multiplier]] * vectors[:, [vector]]
    return columns


def _dependence(
    spec: AutoregressiveSpec, fit: Estimate, name: str, order: np.ndarray
) -> list[Dependence]:
    """One that is fixed at zero is left out."""
    if name not in spec.priors.spatial:
        return []
    prior = spec.priors.spatial[name]
    lags = spec.process.lags if name == "rho" else spec.process.error_lags
    at_islands = spec.design.response_mean if name == "rho" else 0.0
    fixed = isinstance(prior.prior, Fixed)
    interval = (prior.region.lower, prior.region.upper) if len(lags) == 1 else (-np.inf, np.inf)
    return [
        Dependence(
            matrix=lag.matrix[order][:, order],
            lagged=lag.of(spec.y, at_islands)[order],
            value=float(value),
            fixed=fixed,
            interval=interval,
        )
        for lag, value in zip(lags, fit._values[name].ravel(), strict=True)
        if not (fixed and value == 0)
    ]
