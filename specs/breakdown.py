"""mu's predictor, term by term: a baseline, and each term's departure from its mean."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._messages import collected_warnings
from ..numerics.chunks import chunks
from ..numerics.squares import as_dense
from ..terms.formula import term_label
from ..terms.linear import LinearTerms
from .effects.coefficients import Coefficients
from .effects.effect import Effect, Rows, Share, Site
from .effects.filter import Filter
from .effects.scaling import Scaling
from .late_starts import UNKNOWN_LAGS
from .predictive import Terms
from .predictor import Predictor
from .variables import Draws, draw_count

BASELINE, OFFSET, PATTERN = "baseline", "offset", "spatial pattern"
NEIGHBOURS, PAST, NEIGHBOURS_AND_PAST = "neighbours", "past", "neighbours and past"
_RESERVED = {BASELINE, OFFSET, PATTERN, NEIGHBOURS, PAST, NEIGHBOURS_AND_PAST}


@dataclass(frozen=True, eq=False)
class _Part:
    """The terms of one effect."""

    columns: dict[str, tuple[str, ...]]
    """By label, those of the table that the term shows."""
    departures: Callable[[Rows], Iterator[np.ndarray]]
    """For each term, by draw and row."""
    mean: np.ndarray
    """Of the whole effect over the model's rows, by draw."""


def break_down(
    predictor: Predictor,
    draws: Draws,
    site: Site,
    own: pd.DataFrame,
    *,
    wanted: np.ndarray | None = None,
    case_weights: np.ndarray | None = None,
) -> Terms:
    """At the `wanted` rows of the site, by default all. `own` has the model's rows.

    Call it before the predictor is evaluated there: new levels then get the same random values.
    """
    weights = np.ones(len(own)) if case_weights is None else case_weights
    weights = weights / weights.sum()
    site, home = replace(site, rng=deepcopy(site.rng)), Site(own, own=True)
    positions = np.arange(len(site.frame)) if wanted is None else wanted
    count, parts = draw_count(draws), []
    with collected_warnings():  # the prediction itself gives them
        for effect in predictor.effects:
            if effect.name == UNKNOWN_LAGS:  # it stands in for lags, and so counts with the past
                continue
            there, fitted = effect.at(site, draws), effect.at(home, draws)
            if there is None or fitted is None:
                continue
            if isinstance(effect, Coefficients | Filter):
                parts.append(_of_columns(effect, there, fitted, own, weights))
            else:
                parts.append(_of_term(effect, there, _mean(fitted, weights, count)))
        if predictor.formula.offsets:
            parts.append(_of_offset(predictor, site.frame, own, weights))
    baseline = sum((part.mean for part in parts), np.zeros(count))
    columns: dict[str, tuple[str, ...]] = {BASELINE: ()}
    for part in parts:
        for label, shown in part.columns.items():
            columns[_unused(label, columns)] = shown

    def values(rows: slice) -> np.ndarray:
        at = positions[rows]
        found = np.empty((count, len(at), len(columns)))
        found[..., 0] = baseline[:, None]
        departures = (each for part in parts for each in part.departures(at))
        for number, departure in enumerate(departures, start=1):
            found[..., number] = departure
        return found

    widths = [each.design.size for each in predictor.effects if isinstance(each, Filter)]
    return Terms(columns, values, width=max([count * len(columns), *widths]))


def with_dependence(
    terms: Terms, label: str, mean: Callable[[slice], np.ndarray], typical: np.ndarray
) -> Terms:
    """With a last term for what takes the predictor to the `mean`; `typical` is the baseline."""

    def values(rows: slice) -> np.ndarray:
        found = terms.values(rows)
        found[..., 0] = typical[:, None]
        return np.dstack([found, mean(rows) - found.sum(axis=2)])

    return replace(terms, columns=terms.columns | {label: ()}, values=values)


def _unused(label: str, taken: dict[str, tuple[str, ...]]) -> str:
    while label in taken:
        label += "_"
    return label


def _column_means(share: Share, weights: np.ndarray, *, width: int) -> np.ndarray:
    assert share.columns is not None
    blocks = (weights[rows] @ share.columns(rows) for rows in chunks(len(weights), width))
    return sum(blocks, np.zeros(1))


def _mean(share: Share, weights: np.ndarray, count: int) -> np.ndarray:
    """Over the rows, by draw."""
    if share.coefficients is not None:
        return share.coefficients @ _column_means(share, weights, width=16)  # they are sparse
    blocks = (share(rows) @ weights[rows] for rows in chunks(len(weights), count))
    return sum(blocks, np.zeros(count))


def _of_term(effect: Effect, share: Share, mean: np.ndarray) -> _Part:
    assert effect.term is not None
    label = f"factor of {effect.term.text}" if isinstance(effect, Scaling) else effect.term.text
    shown = tuple(dict.fromkeys([*effect.term.columns, *effect.further_columns]))
    return _Part({label: shown}, lambda rows: iter([share(rows) - mean[:, None]]), mean)


def _of_offset(
    predictor: Predictor, frame: pd.DataFrame, own: pd.DataFrame, weights: np.ndarray
) -> _Part:
    formula = predictor.formula
    values, mean = formula.offset(frame), np.atleast_1d(formula.offset(own) @ weights)
    shown = tuple(dict.fromkeys(name for factor in formula.offsets for name in factor.columns))
    return _Part({OFFSET: shown}, lambda rows: iter([values[rows] - mean]), mean)


def _of_columns(
    effect: Coefficients | Filter,
    there: Share,
    fitted: Share,
    own: pd.DataFrame,
    weights: np.ndarray,
) -> _Part:
    """The columns of one term, such as a factor's dummies, count together."""
    beta, columns = there.coefficients, there.columns
    assert beta is not None and columns is not None
    owners = np.array(_owners(effect, own))
    members = {x: np.flatnonzero(owners == x) for x in dict.fromkeys(owners.tolist()) if x}
    means = _column_means(fitted, weights, width=len(owners))

    def departures(rows: Rows) -> Iterator[np.ndarray]:
        centred = as_dense(columns(rows)) - means
        return (beta[:, each] @ centred[:, each].T for each in members.values())

    read = _columns_read(effect.terms)
    shown = {label: read.get(label.removesuffix(f":{PATTERN}"), ()) for label in members}
    return _Part(shown, departures, beta @ means)


def _owners(effect: Coefficients | Filter, own: pd.DataFrame) -> list[str]:
    """The label of each column's term. The intercept never departs from its mean, and has none."""
    if isinstance(effect, Coefficients):
        return [_label(term) for term in effect.design.terms]
    linear = [_label(term) for term in effect.terms(own).terms]
    varying = [f"{linear[i]}:{PATTERN}" if i else PATTERN for i in effect.design.varying]
    return linear + [label for label in varying for _ in effect.design.vector_names]


def _label(term: str) -> str:
    if term == "Intercept":
        return ""
    return f"`{term}`" if term in _RESERVED else term


def _columns_read(linear: LinearTerms) -> dict[str, tuple[str, ...]]:
    return {
        _label(term_label(term)): tuple(dict.fromkeys(x for factor in term for x in factor.columns))
        for term in linear.terms
    }
