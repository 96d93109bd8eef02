"""How each design column responds to a change in one column of the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..specs.predictor import Predictor
from ..specs.spec import Spec
from ..terms.smooth import Smooth
from ..terms.term import Term
from .fits import require_memory
from .steps import Step


@dataclass(frozen=True, eq=False)
class Slopes:
    positions: np.ndarray
    """Among the model's coefficients, which are followed by a 1 for the offset."""
    values: np.ndarray
    """By row and position."""


def slopes_of(spec: Spec, step: Step) -> Slopes:
    change = _design(spec, step.name, step.high) - _design(spec, step.name, step.low)
    return _nonzero(change if step.weights is None else change * step.weights[:, None])


def _design(spec: Spec, name: str, values: pd.Series) -> np.ndarray:
    """Every column but the Durbin ones, which are zero, with `name` set to `values`."""
    frame = spec.table.frame.copy()
    frame[name] = values.array
    predictor = spec.predictors["mu"]
    linear = predictor.linear(frame).values
    padded = np.pad(linear, ((0, 0), (0, predictor.coefficients.basis.size - linear.shape[1])))
    bases = []
    for term in terms_with_slopes(predictor):
        basis = basis_in_own_groups(term, name, frame, spec.table.frame)
        remedy = "Leave out orders= and horizon=, use by='column'"
        require_memory(4 * np.prod(basis.shape), f"The impacts of {term.text}", remedy)
        bases.append(basis.toarray())
    return np.column_stack([padded, *bases, predictor.formula.offset(frame)])


def terms_with_slopes(predictor: Predictor) -> list[Term]:
    """The curves, and the terms by group that multiply a column."""
    return [term for term in predictor.terms if term.axes or term.request.by is not None]


def basis_in_own_groups(
    term: Term, name: str, frame: pd.DataFrame, own: pd.DataFrame
) -> sparse.csr_array:
    """A row stays in its group, whatever happens to the column `name`."""
    if isinstance(term, Smooth) and term.axes:
        return term.basis(frame, quiet=True)
    is_group = any(name in x.columns for regions in term.groupings for x in regions.factors)
    return term.basis(own if is_group else frame)


def _nonzero(change: np.ndarray) -> Slopes:
    positions = np.flatnonzero(change.any(axis=0))
    values = change[:, positions]
    # A linear column's slope is constant but for rounding, and constants need no probes.
    constant = np.ptp(values, axis=0) <= 1e-9 * np.abs(values).max(axis=0, initial=0)
    values[:, constant] = values[:, constant].mean(axis=0)
    return Slopes(positions, values)
