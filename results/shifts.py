"""How far a predictor moves at each row, for each draw, when one column of the data changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..numerics.squares import as_dense
from ..specs.effects.effect import Matrix
from ..specs.effects.filter import Filter
from ..specs.predictor import Predictor
from ..specs.spec import Spec
from ..specs.variables import Draws, draw_count
from .grids import with_columns
from .slopes import basis_in_own_groups, terms_with_slopes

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
    spec: Spec, predictor: Predictor, draws: Draws, name: str, low: pd.Series, high: pd.Series
) -> list[Shift]:
    if name not in predictor.columns:
        return []
    own, count = spec.table.frame, draw_count(draws)
    before, after = (with_columns(own, {name: values.array}) for values in (low, high))
    offsets = predictor.formula.offset(after) - predictor.formula.offset(before)
    found = [Shift(offsets[:, None], np.ones((count, 1)))]
    found += _of_linear_terms(
        predictor, draws, predictor.linear(after).values - predictor.linear(before).values
    )
    for term in terms_with_slopes(predictor):
        start, end = (basis_in_own_groups(term, name, frame, own) for frame in (before, after))
        factors = None
        if (scaling := predictor.scalings.get(term.name)) is not None:
            factors = draws[scaling.name], scaling.term.regions.positions(own)
        found.append(Shift(end - start, draws[term.name].reshape(count, -1), factors=factors))
    return [each for each in map(_without_zeros, found) if each.columns.shape[1]]


def _of_linear_terms(predictor: Predictor, draws: Draws, change: np.ndarray) -> Iterator[Shift]:
    if not change.any():
        return
    beta, width, first = draws[predictor.beta], change.shape[1], predictor.effects[0]
    yield Shift(change, beta[:, :width])
    if isinstance(first, Filter):
        design = first.design
        surfaces = design.surfaces(beta, centred=True)
        for column in (each for each in design.varying if change[:, each].any()):
            yield Shift(change[:, [column]] * design.rows.vectors, surfaces[:, column, 1:])
    elif lagged := predictor.coefficients.durbin.lagged:
        by_graph = beta[:, width:].reshape(len(beta), -1, len(lagged))
        for graph in range(by_graph.shape[1]):
            yield Shift(change[:, lagged], by_graph[:, graph], lag=1 + graph)


def _without_zeros(shift: Shift) -> Shift:
    kept = np.flatnonzero(abs(shift.columns).sum(axis=0))
    columns = shift.columns[:, kept]
    if len(kept) <= _MOST_DENSE_COLUMNS:
        columns = as_dense(columns)
    return replace(shift, columns=columns, coefficients=shift.coefficients[:, kept])
