"""The regions, or other groups, that a table's rows belong to."""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, warn
from ..weights.field import Field
from ..weights.ids import as_index, canonical, locate
from .factors import Factor
from .table import storable


@dataclass(frozen=True, eq=False)
class Regions:
    factor: Factor
    ids: pd.Index
    dim: str
    owner: str
    """The term, as messages call it."""

    @classmethod
    def learn(
        cls, factor: Factor, frame: pd.DataFrame, graph: Field | None, *, dim: str, owner: str
    ) -> "Regions":
        """The graph's regions, also those without data; or else the factor's levels."""
        values = _values(factor, frame)
        if graph is not None:
            ids = graph.ids
        elif values.dtype == "category":
            ids = as_index(values.cat.remove_unused_categories().cat.categories)
        else:
            ids = as_index(map(canonical, np.unique(values).tolist()))
        if len(ids) < 2:
            raise ValueError(f"{owner} needs at least two values of {factor.text!r}.")
        return cls(factor, ids, dim, owner)

    @property
    def column(self) -> str:
        return self.factor.columns[0]

    @property
    def is_column(self) -> bool:
        """Whether its ids are the values of `column`, and not of a function of it."""
        return isinstance(self.factor.node, ast.Name)

    @property
    def labels(self) -> pd.Index:
        return storable(self.ids)

    def positions(self, frame: pd.DataFrame, *, allow_new: bool = False) -> np.ndarray:
        """Each row's region. If allowed, new ones follow the known ones."""
        return self.find(_values(self.factor, frame), allow_new=allow_new)

    def find(self, ids: Any, *, allow_new: bool = False) -> np.ndarray:
        codes, seen = pd.factorize(as_index(ids), sort=True)
        found = locate(as_index(seen), self.ids)
        new = found < 0
        if new.any() and not allow_new:
            raise ValueError(
                f"{self.factor.text!r} has values that {self.owner} does not know: "
                f"{listing(seen[new])}. Its ids are {listing(self.ids)}."
            )
        found[new] = len(self.ids) + np.arange(new.sum())
        return found[codes]


def _values(factor: Factor, frame: pd.DataFrame) -> pd.Series:
    if isinstance(factor.node, ast.Name):
        return frame[factor.node.id]
    return pd.Series(factor.numbers(frame))


def warn_of_row_numbers(graph: Field, column: str, values: pd.Series) -> None:
    if not graph.has_ids and 0 not in set(map(canonical, values.unique().tolist())):
        warn(
            f"The graph is a plain matrix, so {column!r} is read as its row numbers, from 0. No "
            "row has region 0: if your ids start at 1, pass a graph with ids, such as a DataFrame."
        )
