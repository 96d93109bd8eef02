"""How the linear columns respond to a change in one column of the data."""

import ast
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from ..numerics.chunks import chunks
from ..numerics.factored import Factored, as_sparse
from ..numerics.squares import as_dense
from ..specs.effects.effect import Matrix
from ..specs.predictor import Predictor
from .grids import with_columns

_LEAST_SINGULAR_VALUE = 1e-13  # over the largest; a smaller one is rounding
_FEW = 100  # columns, which are quicker dense


@dataclass(frozen=True, eq=False)
class Change:
    """The linear columns at `positions` move by `basis @ mix`, and the others stay."""

    width: int
    """The number of linear columns."""
    positions: np.ndarray
    basis: Matrix
    mix: np.ndarray | None = None
    """None for the identity."""

    def weights(self, coefficients: np.ndarray) -> np.ndarray:
        """Of the basis, from a coefficient for each position."""
        return coefficients if self.mix is None else coefficients @ self.mix.T

    def column(self, number: int) -> np.ndarray:
        if self.mix is None:
            return as_dense(self.basis[:, [number]])[:, 0]
        return self.basis @ self.mix[:, number]


def set_to(frame: pd.DataFrame, name: str, values: pd.Series) -> pd.DataFrame:
    """A single value is given to every row."""
    filled = values.repeat(len(frame)) if len(values) == 1 else values
    return with_columns(frame, {name: filled.array})


def change_of(
    predictor: Predictor, frame: pd.DataFrame, name: str, low: pd.Series, high: pd.Series
) -> Change:
    before, after = (predictor.linear(set_to(frame, name, x)).values for x in (low, high))
    if isinstance(after, Factored):
        moved = as_sparse(after) - as_sparse(before)
        positions = np.unique(moved.indices)
        basis = moved[:, positions]
        return Change(
            moved.shape[1], positions, basis if len(positions) > _FEW else basis.toarray()
        )
    change = after - before
    positions = np.flatnonzero(change.any(axis=0))
    return Change(change.shape[1], positions, change[:, positions])


def is_only_coded(predictor: Predictor, name: str) -> bool:
    """Whether the linear terms read the column through its dummies alone."""
    users = [x for term in predictor.formula.linear for x in term if name in x.columns]
    return all(each.levels is not None and isinstance(each.node, ast.Name) for each in users)


def changes_of_levels(
    predictor: Predictor, frame: pd.DataFrame, name: str, low: pd.Series, highs: list[pd.Series]
) -> list[Change]:
    """From one level to each of the others, for a column that `is_only_coded`.

    Every level's dummy multiplies the same few columns: a constant, and those that it is crossed
    with. As many rows as these tell how, so only they are coded at each level.
    """
    basis = _shared_basis(predictor, frame, name, low, highs[0])
    if not (width := basis.shape[1]):
        return [Change(0, np.zeros(0, int), basis)] * len(highs)
    rows = linalg.qr(basis.T, mode="r", pivoting=True)[1][:width]
    basis, few = basis @ np.linalg.inv(basis[rows]), frame.iloc[rows]
    before, found = predictor.linear(set_to(few, name, low), dense=True).values, []
    for part in chunks(len(highs), before.size):
        levels = pd.concat(highs[part]).repeat(width)
        copies = few.iloc[np.tile(np.arange(width), len(highs[part]))]
        after = predictor.linear(set_to(copies, name, levels), dense=True).values
        for mix in after.reshape(-1, *before.shape) - before:
            positions = np.flatnonzero(mix.any(axis=0))
            found.append(Change(mix.shape[1], positions, basis, mix[:, positions]))
    return found


def _shared_basis(
    predictor: Predictor, frame: pd.DataFrame, name: str, low: pd.Series, high: pd.Series
) -> np.ndarray:
    """Orthogonal columns that span the change from one level to another."""
    crossed = [term for term in predictor.formula.linear if any(name in x.columns for x in term)]
    if crossed and all(name in x.columns for term in crossed for x in term):
        return np.ones((len(frame), 1))
    columns = as_dense(change_of(predictor, frame, name, low, high).basis)
    if not columns.shape[1]:
        return columns
    return linalg.orth(columns / np.abs(columns).max(axis=0), _LEAST_SINGULAR_VALUE)
