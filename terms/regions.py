"""Terms with one value for each region or group: fields, random effects and scaling factors."""

import ast
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import listing, warn
from ..weights.field import Field
from ..weights.ids import as_index, canonical, locate
from .requests import SmoothRequest
from .table import storable


@dataclass(frozen=True, eq=False)
class RegionTerm:
    """Its prior precision is `precision / sd**2`, and it sums to zero in each `component`.

    With `levels`, its variable is that plus the level of each region's component.
    """

    name: str
    text: str
    kind: str
    """One of "mrf", "re", "scale" and "level"."""
    column: str
    dim: str
    ids: pd.Index
    field: Field | None = None
    """None for independent values."""
    edf: float | None = None
    positive: bool = False
    """Whether a scale's factor is exp(alpha), rather than 1 + alpha."""
    weights: np.ndarray | None = None
    """Each value's weight in its sum to zero, if they are not all equal."""
    levels: "RegionTerm | None" = None
    """Independent values, one for each of `field.pieces`."""
    constraint: np.ndarray | None = None
    """The `component` of levels."""

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {self.dim: storable(self.ids)}

    @cached_property
    def precision(self) -> sparse.csr_array:
        if self.field is None:
            return sparse.eye_array(len(self.ids), format="csr")
        return self.field.precision

    @cached_property
    def component(self) -> np.ndarray:
        """-1 for a value without a constraint."""
        if self.constraint is not None:
            return self.constraint
        if self.field is None:
            return np.full(len(self.ids), 0 if self.kind == "scale" else -1)
        return self.field.component

    @cached_property
    def rank(self) -> int:
        return len(self.ids) - int(self.component.max()) - 1

    @property
    def level_of(self) -> np.ndarray:
        """Each region's place in `levels`."""
        assert self.field is not None
        return self.field.pieces

    @cached_property
    def _members(self) -> sparse.csr_array:
        """Whether each value is in each sum."""
        bound = np.flatnonzero(self.component >= 0)
        shape = (len(self.ids), len(self.ids) - self.rank)
        return sparse.csr_array((np.ones(len(bound)), (bound, self.component[bound])), shape)

    @cached_property
    def shares(self) -> np.ndarray:
        """The weights, scaled to add up to 1 in each sum; 0 for a value in none."""
        weights = np.ones(len(self.ids)) if self.weights is None else self.weights
        return weights * (self._members @ (1 / (weights @ self._members)))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """For each value along the last axis, the total of its component; 0 if it has none."""
        return values @ self._members @ self._members.T

    @property
    def is_reflected(self) -> bool:
        """Whether it is `rank` independent normals, seen in `mirror`."""
        return self.field is None and self.weights is not None

    @cached_property
    def mirror(self) -> tuple[np.ndarray, np.ndarray]:
        """`rank` positions, and the vector h of Householder's reflection `x - h * sums(h * x)`.

        The reflection maps vectors that are zero elsewhere onto those that meet the constraints,
        and back.
        """
        bound = self.component >= 0
        unit = self.shares / np.sqrt(np.where(bound, self.sums(self.shares**2), 1))
        numbers, first = np.unique(self.component, return_index=True)
        is_first = np.isin(np.arange(len(unit)), first[numbers >= 0])
        normal = (unit + is_first) / np.sqrt(1 + self.sums(unit * is_first))
        return np.flatnonzero(~is_first), normal

    def factor(self, alpha: np.ndarray) -> np.ndarray:
        return np.exp(alpha) if self.positive else 1 + alpha

    def positions(self, frame: pd.DataFrame, *, allow_new: bool = False) -> np.ndarray:
        """Each row's region. If allowed, new levels of `re` follow the known ones."""
        codes, seen = pd.factorize(as_index(frame[self.column]), sort=True)
        found = locate(as_index(seen), self.ids)
        if (new := found < 0).any():
            if not (allow_new and self.kind == "re"):
                raise ValueError(
                    f"{self.column!r} has values that {self.text} does not know: "
                    f"{listing(seen[new])}. Its ids are {listing(self.ids)}."
                )
            found[new] = len(self.ids) + np.arange(new.sum())
        return found[codes]


def region_column(request: SmoothRequest) -> str:
    node = request.arguments[0].node
    if not isinstance(node, ast.Name):
        raise ValueError(f"{request.text} takes the name of a column.")
    return node.id


def region_ids(frame: pd.DataFrame, column: str, field: Field | None) -> pd.Index:
    """The graph's regions, also those without data; or else the column's levels."""
    values = frame[column]
    if field is None:
        if values.dtype == "category":
            return as_index(values.cat.remove_unused_categories().cat.categories)
        return as_index(map(canonical, np.unique(values).tolist()))
    if not field.has_ids and 0 not in set(map(canonical, values.unique().tolist())):
        warn(
            f"The graph is a plain matrix, so {column!r} is read as its row numbers, from 0. No "
            "row has region 0: if your ids start at 1, pass a graph with ids, such as a DataFrame."
        )
    return field.ids
