"""The distinct points at which a table's rows lie."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._messages import listing
from .factors import Factor
from .regions import Regions

_LEAST_PLACES = 3
_SPACED = 6  # the neighbour whose distance tells the spacing


@dataclass(frozen=True, eq=False)
class Places(Regions):
    """Their ids are numbers, in the order of their coordinates."""

    points: np.ndarray = field(kw_only=True)

    @classmethod
    def of(
        cls, factors: tuple[Factor, ...], frame: pd.DataFrame, *, dim: str, owner: str
    ) -> "Places":
        for factor in factors:
            if factor.is_coded(frame) or factor.degree is not None:
                raise ValueError(
                    f"{owner} needs coordinates, but {factor.text} is not one number in each row. "
                    "For groups use re() or mrf()."
                )
        points = np.unique(_points(factors, frame), axis=0)
        if len(points) < _LEAST_PLACES:
            raise ValueError(
                f"{owner} needs at least {_LEAST_PLACES} distinct places, and the rows have "
                f"{len(points)}. Remove it."
            )
        return cls(factors[0], pd.RangeIndex(len(points)), dim, owner, factors[1:], points=points)

    @property
    def is_column(self) -> bool:
        return False

    @property
    def is_continuous(self) -> bool:
        return True

    @property
    def text(self) -> str:
        return ", ".join(factor.text for factor in self.factors)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def spacing(self) -> float:
        """About the distance from a place to the next, even if rounding has made twins of many."""
        count = min(_SPACED, len(self.points) - 1)
        distances = self.tree.query(self.points, count + 1)[0][:, -1]
        return float(np.median(distances)) / count ** (1 / self.points.shape[1])

    @cached_property
    def extent(self) -> float:
        """About the map's diameter, without its few most remote places."""
        distances = np.linalg.norm(self.points - self.points.mean(axis=0), axis=1)
        return max(2 * float(np.quantile(distances, 0.95)), self.spacing)

    def points_of(self, frame: pd.DataFrame) -> np.ndarray:
        return _points(self.factors, frame)

    def match(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's place, where new ones follow the known ones; and those new points."""
        gaps, positions = self.tree.query(points)
        new, which = np.unique(points[gaps > 0], axis=0, return_inverse=True)
        positions[gaps > 0] = len(self.points) + which.ravel()
        return positions, new

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        positions, new = self.match(self.points_of(frame))
        if len(new):
            rows = frame.index[positions >= len(self.points)]
            raise ValueError(
                f"The ids {listing(rows)} lie at places that {self.owner} was not fitted to. "
                "Use sz.predict or sz.effect, which krige."
            )
        return positions

    def find(self, ids: Any) -> np.ndarray:
        raise ValueError(
            f"{self.owner} has places, not regions. Pass a table with {self.text} as at= of sz.effect."
        )


def _points(factors: tuple[Factor, ...], frame: pd.DataFrame) -> np.ndarray:
    return np.column_stack([factor.numbers(frame) for factor in factors]) + 0.0  # no minus zero
