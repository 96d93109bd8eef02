"""The form of a field or of group effects: a value for each region, with a sparse precision."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..numerics.factor import Elimination, SparseLayout, on_one_pattern
from ..weights.field import Field
from .constraints import ZeroSums
from .factors import Factor
from .regions import Regions
from .smooth import indicators
from .term import Request, Term

RIDGE = 1e-9
"""Of a precision's diagonal. A component without data is flat until it is constrained."""


@dataclass(frozen=True)
class Shape:
    """A hyperparameter besides the sd. Its variable is `<term>_<name>`, uniform by default."""

    name: str
    lower: float
    upper: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Grouped(Term):
    """Its values u have the precision K / sd^2, under the constraints `sums`.

    K is the sum of `matrices()` times `weights(shapes)`. Solvers see only its `pattern` and its
    `entries(shapes)`, so a kind whose K is no such sum overrides those two.
    """

    signature: ClassVar[tuple[str, ...]] = ("group",)
    shapes: ClassVar[tuple[Shape, ...]] = ()
    prior_name: ClassVar[str] = "Normal"
    """What `sz.prior_summary` calls its distribution."""

    regions: Regions
    sums: ZeroSums
    graph: Field | None = None
    levels: "Grouped | None" = None
    """Independent values, one for each of `pieces`, which are added to it."""
    given_name: str | None = None
    """For one that serves another term, and so is not named after its request."""

    def matrices(self) -> list[sparse.csr_array]:
        return [sparse.eye_array(self.size, format="csr")]

    def weights(self, shapes: Sequence[Any]) -> list[Any]:
        """One for each matrix. The shapes are numbers or PyTensor scalars."""
        return [1.0]

    def log_determinant(self, shapes: Sequence[Any], log: Callable[[Any], Any]) -> Any:
        """Of K where the constraints hold, up to a constant. `log` suits the shapes' type."""
        return 0.0

    @property
    def typical_sd(self) -> float:
        """Of its values, at an sd of 1."""
        return 1.0

    @property
    def pieces(self) -> np.ndarray | None:
        """For each region, its set among those whose means K does not see; None if it sees all."""
        return None

    def unseen(self, sd: np.ndarray, count: int, rng: np.random.Generator | None) -> np.ndarray:
        """By draw, the values of `count` new regions, if it `takes_unseen`: draws, or else means."""
        raise NotImplementedError

    @property
    def takes_unseen(self) -> bool:
        return type(self).unseen is not Grouped.unseen

    @classmethod
    def constraints(cls, size: int, graph: Field | None) -> ZeroSums:
        return ZeroSums.none(size)

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd", *(f"_{shape.name}" for shape in cls.shapes)]

    @classmethod
    def grouped_by(cls, request: Request) -> Factor | None:
        return request.arguments[0]

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        regions = Regions.learn(
            request.arguments[0], frame, graph, dim=request.level_dim, owner=request.text
        )
        own_graph = graph if cls.needs_graph else None
        sums = cls.constraints(len(regions.ids), own_graph)
        return cls(request=request, regions=regions, sums=sums, graph=own_graph)

    @property
    def name(self) -> str:
        return self.given_name or self.request.name

    @property
    def size(self) -> int:
        return len(self.regions.ids)

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {self.regions.dim: self.regions.labels}

    def basis(self, frame: pd.DataFrame) -> sparse.csr_array:
        return indicators(self.regions.positions(frame), self.size)

    @cached_property
    def _on_pattern(self) -> tuple[sparse.csr_array, np.ndarray]:
        return on_one_pattern(self.matrices())

    @property
    def pattern(self) -> sparse.csr_array:
        """Where K has entries, at any shapes."""
        return self._on_pattern[0]

    def entries(self, shapes: Sequence[float]) -> np.ndarray:
        """Those of K, in the order of `pattern.data`."""
        return np.array(self.weights(shapes), float) @ self._on_pattern[1]

    def precision(self, shapes: Sequence[float] = ()) -> sparse.csr_array:
        """K. By default each shape is in the middle of its range."""
        entries = self.entries(shapes if len(shapes) else self._middle)
        return sparse.csr_array((entries, self.pattern.indices, self.pattern.indptr))

    @property
    def _middle(self) -> list[float]:
        return [(shape.lower + shape.upper) / 2 for shape in self.shapes]

    @cached_property
    def _layout(self) -> SparseLayout:
        return SparseLayout(self.pattern, self.sums.matrix)

    def _root(self, shapes: Sequence[float]) -> Elimination:
        precision = self.precision(shapes)
        ridged = precision + RIDGE * sparse.diags_array(precision.diagonal())
        return Elimination(self._layout, self._layout.entries_of(ridged))

    @cached_property
    def log_determinant_constant(self) -> float:
        """What `log_determinant` leaves out."""
        # The elimination adds log|C inv(K) C'|, which depends on the lengths of C's rows.
        lengths = (self.sums.matrix**2).sum(axis=1)
        whole = 2 * self._root(()).half_log_determinant - np.log(lengths).sum()
        return float(whole - self.log_determinant(self._middle, np.log))

    def draw(self, shapes: Sequence[float], rng: np.random.Generator) -> np.ndarray:
        """From its prior, at an sd of 1."""
        root = self._root(shapes) if self.shapes else self._only_root
        return root.colour(rng.standard_normal(self.size))

    @cached_property
    def _only_root(self) -> Elimination:
        return self._root(())
