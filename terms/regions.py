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
from .times import is_time


@dataclass(frozen=True, eq=False)
class Regions:
    factor: Factor
    ids: pd.Index
    dim: str
    owner: str
    """The term, as messages call it."""
    crossed_with: tuple[Factor, ...] = ()
    """With these, a region is a combination of levels, and its id is text such as "a:1"."""

    @classmethod
    def learn(
        cls,
        factors: tuple[Factor, ...],
        frame: pd.DataFrame,
        graph: Field | None,
        *,
        dim: str,
        owner: str,
    ) -> "Regions":
        """The graph's regions, also those without data; or else the factors' levels."""
        values = _values(factors, frame)
        if graph is not None:
            ids = graph.ids
        elif values.dtype == "category":
            ids = as_index(values.cat.remove_unused_categories().cat.categories)
        else:
            ids = as_index(map(canonical, np.unique(values).tolist()))
        regions = cls(factors[0], ids, dim, owner, factors[1:])
        if len(ids) < 2:
            raise ValueError(f"{owner} needs at least two values of {regions.text!r}.")
        return regions

    @property
    def factors(self) -> tuple[Factor, ...]:
        return (self.factor, *self.crossed_with)

    @property
    def text(self) -> str:
        return ":".join(factor.text for factor in self.factors)

    @property
    def column(self) -> str:
        return self.factor.columns[0]

    @property
    def is_column(self) -> bool:
        """Whether its ids are the values of `column`, and not of a function of it."""
        return isinstance(self.factor.node, ast.Name) and not self.crossed_with

    @property
    def is_ordered(self) -> bool:
        """Whether its ids are steps along a line."""
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether they are points, between which a term has values too."""
        return False

    @property
    def labels(self) -> pd.Index:
        return storable(self.ids)

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's region."""
        return self.find(_values(self.factors, frame))

    def reach(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's region, where new ones follow the known ones; and a number for each new one."""
        positions = self._locate(_values(self.factors, frame))[0]
        return positions, np.arange(len(self.ids), max(positions.max() + 1, len(self.ids)))

    def find(self, ids: Any) -> np.ndarray:
        positions, new = self._locate(ids)
        if len(new):
            raise ValueError(
                f"{self.text!r} has values that {self.owner} does not know: "
                f"{listing(new)}. Its ids are {listing(self.ids)}."
            )
        return positions

    def _locate(self, ids: Any) -> tuple[np.ndarray, pd.Index]:
        codes, seen = pd.factorize(as_index(ids), sort=True)
        found = locate(as_index(seen), self.ids)
        new = found < 0
        found[new] = len(self.ids) + np.arange(new.sum())
        return found[codes], seen[new]


def _values(factors: tuple[Factor, ...], frame: pd.DataFrame) -> pd.Series:
    if len(factors) > 1:
        first, *others = (_as_text(_values((factor,), frame)) for factor in factors)
        return first.str.cat([each.to_numpy() for each in others], sep=":").astype("category")
    (factor,) = factors
    if not isinstance(factor.node, ast.Name):
        return pd.Series(factor.numbers(frame))
    values = frame[factor.node.id]
    return values.astype("category") if is_time(values.dtype) else values


def _as_text(values: pd.Series) -> pd.Series:
    """A level with a colon is quoted, so that no two combinations are spelt alike."""
    codes, levels = pd.factorize(values)
    texts = [str(canonical(level)) for level in levels]
    quoted = [repr(text) if ":" in text else text for text in texts]
    return pd.Series(np.array(quoted, object)[codes])


def warn_of_row_numbers(graph: Field, column: str, values: pd.Series) -> None:
    if not graph.has_ids and 0 not in set(map(canonical, values.unique().tolist())):
        warn(
            f"The graph is a plain matrix, so {column!r} is read as its row numbers, from 0. No "
            "row has region 0: if your ids start at 1, pass a graph with ids, such as a DataFrame."
        )
