"""How far a predictor moves at each row, for each draw, when one column of the data changes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import sparse

from ..numerics.squares import as_dense
from ..specs.effects.effect import Matrix
from ..specs.effects.filter import Filter
from ..specs.predictor import Predictor
from ..specs.spec import Spec
from ..specs.variables import Draws, draw_count
from ..terms.smooth import Smooth
from ..terms.term import Term
from .slopes import Change, change_of, changes_of_levels, is_only_coded, set_to
from .steps import Step

_MOST_DENSE_COLUMNS = 100


@dataclass(frozen=True, eq=False)
class Shift:
    """One term's part. Called with some draws, it gives the values by draw and row."""

    columns: Matrix
    coefficients: np.ndarray
    lag: int = 0
    """Counts from 1 the graph over which a Durbin term passes it on. It is not yet lagged."""
    factors: tuple[np.ndarray, np.ndarray] | None = None
    """Of a scaled term: their draws, and each row's place among them."""

    def __call__(self, part: slice) -> np.ndarray:
        values = self.coefficients[part] @ self.columns.T
        return values if self.factors is None else values * self.factors[0][part, self.factors[1]]

    def times(self, weights: np.ndarray) -> "Shift":
        return replace(self, columns=sparse.diags_array(weights, format="csr") @ self.columns)


def shifts(
    spec: Spec, predictor: Predictor, draws: Draws, steps: Sequence[Step]
) -> Iterator[list[Shift]]:
    """For each step. The levels of one factor share the very same linear `columns`."""
    frame = spec.table.frame
    for name, group in groupby(steps, lambda step: step.name):
        own = list(group)
        if name not in predictor.columns:
            yield from ([] for _ in own)
            continue
        for step, change in zip(own, _changes(predictor, frame, own), strict=True):
            found = [*_of_linear_terms(predictor, draws, change)]
            found += map(_without_zeros, _of_other_terms(predictor, frame, draws, step))
            found = [each for each in found if each.columns.shape[1]]
            yield found if step.weights is None else [each.times(step.weights) for each in found]


def terms_with_slopes(predictor: Predictor) -> list[Term]:
    """The curves, and the terms by group that multiply a column."""
    return [term for term in predictor.terms if term.axes or term.request.by is not None]


def _changes(predictor: Predictor, frame: pd.DataFrame, steps: list[Step]) -> Iterable[Change]:
    """For steps in one column."""
    name, low = steps[0].name, steps[0].low
    if len(low) == 1 and len(steps) > 1 and is_only_coded(predictor, name):
        return changes_of_levels(predictor, frame, name, low, [step.high for step in steps])
    return (change_of(predictor, frame, name, step.low, step.high) for step in steps)


def _of_linear_terms(predictor: Predictor, draws: Draws, change: Change) -> Iterator[Shift]:
    positions, beta, first = change.positions, draws[predictor.beta], predictor.effects[0]
    if not len(positions):
        return
    yield Shift(change.basis, change.weights(beta[:, positions]))
    if isinstance(first, Filter):
        design = first.design
        for number in np.flatnonzero(np.isin(positions, design.varying)).tolist():
            surface = design.surfaces(beta, centred=True)[:, positions[number], 1:]
            columns = change.column(number)[:, None] * design.rows.vectors
            yield _without_zeros(Shift(columns, surface))
    elif lagged := predictor.coefficients.durbin.lagged:
        places = pd.Index(lagged).get_indexer(pd.Index(positions))
        by_graph = beta[:, change.width :].reshape(len(beta), -1, len(lagged))
        for graph in range(by_graph.shape[1] if (places >= 0).any() else 0):
            weights = change.weights(by_graph[:, graph, places] * (places >= 0))
            yield Shift(change.basis, weights, lag=1 + graph)


def _of_other_terms(
    predictor: Predictor, own: pd.DataFrame, draws: Draws, step: Step
) -> Iterator[Shift]:
    """And of the offset."""
    name, formula, count = step.name, predictor.formula, draw_count(draws)
    terms = [term for term in terms_with_slopes(predictor) if name in term.columns]
    if not terms and not any(name in each.columns for each in formula.offsets):
        return
    before, after = (set_to(own, name, values) for values in (step.low, step.high))
    yield Shift((formula.offset(after) - formula.offset(before))[:, None], np.ones((count, 1)))
    for term in terms:
        start, end = (_basis_in_own_groups(term, name, frame, own) for frame in (before, after))
        factors = None
        if (scaling := predictor.scalings.get(term.name)) is not None:
            factors = draws[scaling.name], scaling.term.regions.positions(own)
        yield Shift(end - start, draws[term.name].reshape(count, -1), factors=factors)


def _basis_in_own_groups(
    term: Term, name: str, frame: pd.DataFrame, own: pd.DataFrame
) -> sparse.csr_array:
    """A row stays in its group, whatever happens to the column `name`."""
    if isinstance(term, Smooth) and term.axes:
        return term.basis(frame, quiet=True)
    is_group = any(name in x.columns for regions in term.groupings for x in regions.factors)
    return term.basis(own if is_group else frame)


def _without_zeros(shift: Shift) -> Shift:
    kept = np.flatnonzero(abs(shift.columns).sum(axis=0))
    columns = shift.columns[:, kept]
    if len(kept) <= _MOST_DENSE_COLUMNS:
        columns = as_dense(columns)
    return replace(shift, columns=columns, coefficients=shift.coefficients[:, kept])
