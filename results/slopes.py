"""How each design column responds to a change in one column of the data."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import warn
from ..specs.predictor import Predictor
from ..specs.spec import Spec
from ..terms.factors import Factor
from ..terms.smooth import Smooth
from ..terms.term import Term
from ..terms.times import is_time
from .fits import require_memory

_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Slopes:
    label: str
    positions: np.ndarray
    """Among the model's coefficients, which are followed by a 1 for the offset."""
    values: np.ndarray
    """By row and position."""


def variable_slopes(spec: Spec) -> Iterator[Slopes]:
    """Derivatives for a numeric variable; for a factor, each level less the first."""
    predictor = spec.predictors["mu"]
    frame = spec.table.frame
    groups = [factor for regions in predictor.regions for factor in regions.factors]
    factors = [factor for factor in predictor.formula.covariate_factors if factor not in groups]
    for name in dict.fromkeys(name for factor in factors for name in factor.columns):
        if name in spec.trend or is_time(frame[name].dtype):  # these are not something to change
            continue
        users = [factor for factor in factors if name in factor.columns]
        coded = [f for f in users if f.levels is not None and isinstance(f.node, ast.Name)]
        if coded or frame[name].dtype == "category":
            first, *levels = _levels(frame[name], coded)
            reference = _design(spec, name, _filled(frame[name], first))
            for level in levels:
                changed = _design(spec, name, _filled(frame[name], level))
                yield _nonzero(f"{name}[T.{level}]", changed - reference)
        elif set(frame[name]) == {0, 1}:
            at_0, at_1 = (_design(spec, name, _filled(frame[name], value)) for value in (0, 1))
            yield _nonzero(name, at_1 - at_0)
        elif any(map(_jumps, users)):
            warn(f"{name!r} enters through a step, so it has no marginal effect and is left out.")
        else:
            yield _derivative(spec, name)


def _levels(values: pd.Series, coded: list[Factor]) -> list[object]:
    known = coded[0].levels if coded else None
    return list(values.cat.remove_unused_categories().cat.categories if known is None else known)


def _filled(values: pd.Series, level: object) -> pd.Series:
    return pd.Series([level] * len(values), dtype=values.dtype)


def _jumps(factor: Factor) -> bool:
    steps = ast.Compare | ast.FloorDiv | ast.Mod | ast.BitAnd | ast.BitOr
    return factor.categorical or any(isinstance(node, steps) for node in ast.walk(factor.node))


def _derivative(spec: Spec, name: str) -> Slopes:
    values = spec.table.frame[name].to_numpy(float)
    spread = values.std() or 1.0
    # A positive variable may be under a log or a root, so no step may take it past zero.
    step = _STEP * (
        np.where(values > 0, np.minimum(values, spread), spread) if values.min() >= 0 else spread
    )
    above, below = values + step, np.maximum(values - step, 0 if values.min() >= 0 else -np.inf)
    change = _design(spec, name, pd.Series(above)) - _design(spec, name, pd.Series(below))
    return _nonzero(name, change / (above - below)[:, None])


def _design(spec: Spec, name: str, values: pd.Series) -> np.ndarray:
    """Every column but the Durbin ones, which are zero, with `name` set to `values`."""
    frame = spec.table.frame.copy()
    frame[name] = values.array
    predictor = spec.predictors["mu"]
    linear = predictor.linear(frame).values
    padded = np.pad(linear, ((0, 0), (0, predictor.coefficients.basis.size - linear.shape[1])))
    bases = [_basis(term, name, frame, spec).toarray() for term in terms_with_slopes(predictor)]
    return np.column_stack([padded, *bases, predictor.formula.offset(frame)])


def terms_with_slopes(predictor: Predictor) -> list[Term]:
    """The curves, and the terms by group that multiply a column."""
    return [term for term in predictor.terms if term.axes or term.request.by is not None]


def _basis(term: Term, name: str, frame: pd.DataFrame, spec: Spec) -> sparse.csr_array:
    """A row stays in its group, whatever happens to the column `name`."""
    if isinstance(term, Smooth) and term.axes:
        return term.basis(frame, quiet=True)
    is_group = any(name in x.columns for regions in term.groupings for x in regions.factors)
    basis = term.basis(spec.table.frame if is_group else frame)
    require_memory(4 * np.prod(basis.shape), f"The impacts of {term.text}", "Use by='column'")
    return basis


def _nonzero(label: str, change: np.ndarray) -> Slopes:
    positions = np.flatnonzero(change.any(axis=0))
    values = change[:, positions]
    # A linear column's slope is constant but for rounding, and constants need no probes.
    constant = np.ptp(values, axis=0) <= 1e-9 * np.abs(values).max(axis=0, initial=0)
    values[:, constant] = values[:, constant].mean(axis=0)
    return Slopes(label, positions, values)
