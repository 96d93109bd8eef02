"""The form of a field or of group effects: a value for each region, with a sparse precision."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._choices import learnt
from ..numerics.factor import Elimination, SparseLayout, on_one_pattern
from ..weights.field import Field
from .conditionals import OfValues, markov_conditionals
from .constraints import ZeroSums
from .fitted import Fitted
from .regions import Regions
from .smooth import indicators
from .steps import Steps
from .term import Request, Term

type Noise = Callable[[], np.ndarray]
"""Each call gives new innovations at the term's sd, by draw and series; or zeros, for a mean."""


@dataclass(frozen=True)
class Shape:
    """A hyperparameter besides the sd. Its variable is `<term>_<name>`.

    It is uniform by default. One without an upper bound is a distance between the term's places.
    """

    name: str
    lower: float
    upper: float
    coords: dict[str, pd.Index] = field(default_factory=dict)
    """Its dim, if it has several elements."""

    @property
    def size(self) -> int:
        return int(np.prod([len(labels) for labels in self.coords.values()]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Grouped(Term):
    """Its coefficients u have the precision K / sd^2, under the constraints `sums`.

    K is the sum of `matrices()` times `weights(shapes)`. Solvers see only its `pattern` and its
    `entries(shapes)`, so a kind whose K is no such sum overrides those two and `conditionals`.
    For most kinds the coefficients are the values themselves, and otherwise `to_values` gives them.
    """

    signature: ClassVar[tuple[str, ...]] = ("group", "by")
    by_groups: ClassVar[bool] = True
    shapes: ClassVar[tuple[Shape, ...]] = ()
    ridge: ClassVar[float] = 1e-9
    """Of K's diagonal. A component without data is flat until it is constrained."""
    prior_name: ClassVar[str] = "Normal"
    """What `sz.prior_summary` calls its distribution."""
    is_costly: ClassVar[bool] = False
    """Whether its precision is so slow to order and factorise that solvers should spare both."""
    is_basic: ClassVar[bool] = False
    """Whether, as a level for one column, its prior alone may part it from a like term."""
    is_blend: ClassVar[bool] = False
    """Whether it ranges from independent values to a field, and so holds both."""
    field_word: ClassVar[str | None] = None
    """If it is a sum of independent values and a field, the word of that field alone."""

    regions: Regions
    sums: ZeroSums
    graph: Field | None = None
    levels: "Grouped | None" = None
    """Independent values, one for each of `pieces`, which are added to it."""
    given_name: str | None = None
    """For one that serves another term, and so is not named after its request."""
    centre: float = 0.0
    """What is taken from the column `by` before the values multiply it."""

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

    @property
    def to_values(self) -> sparse.csr_array | None:
        """From its coefficients to its values, flattened. None if they are the same."""
        return None

    @property
    def further_values(self) -> dict[str, sparse.csr_array]:
        """Likewise for other variables with its dims, by the ending of their names."""
        return {}

    @property
    def sd_coords(self) -> dict[str, pd.Index]:
        """The dim of its sds, if it has several."""
        return {}

    @property
    def sd_numbers(self) -> np.ndarray:
        """Which of its sds each coefficient has."""
        return np.zeros(self.size, int)

    @property
    def is_independent(self) -> bool:
        """Whether its values are, under their prior."""
        return False

    @property
    def has_further_constraints(self) -> bool:
        """Whether its `eigenbasis` meets more than `sums`."""
        return False

    def holds(self, other: "Grouped") -> bool:
        """Whether it can do all that `other` can, if the two have the same groups."""
        if other.request.slope != self.request.slope:
            return False
        if self.is_blend:
            return other.is_independent or other.needs_graph
        return self.is_independent and other.is_independent

    def conditionals(
        self, values: np.ndarray, sd: np.ndarray, shapes: list[np.ndarray]
    ) -> OfValues:
        """Of each value given the others, without its constraints. All are by draw."""
        return markov_conditionals(self.matrices(), self.weights(shapes), values, sd)

    def unseen(
        self, values: np.ndarray, new: np.ndarray, shapes: np.ndarray, noise: Noise
    ) -> np.ndarray:
        """If it `takes_unseen`, the values of the `new` regions that `Regions.reach` gives.

        Both those and the known `values` are by draw, series and region.
        """
        raise NotImplementedError

    @property
    def takes_unseen(self) -> bool:
        return type(self).unseen is not Grouped.unseen

    @property
    def closed_regions(self) -> list[Regions]:
        """Those among its `groupings` for which a new one is an error."""
        return [] if self.takes_unseen else [self.regions]

    def reach(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """As for its regions. New ones are an error unless it takes them."""
        if self.takes_unseen:
            return self.regions.reach(frame)
        return self.regions.positions(frame), np.zeros(0, int)

    def at_new_rows(
        self, frame: pd.DataFrame, fitted: Fitted, rng: np.random.Generator | None
    ) -> tuple[sparse.csr_array, np.ndarray]:
        (positions, new), values = self.reach(frame), fitted.values
        if len(new):
            noise = independent_noise(fitted.sds, rng)
            values = np.hstack(
                [values, self.unseen(values[:, None], new, fitted.shapes, noise)[:, 0]]
            )
        return indicators(positions, values.shape[1], self.slopes(frame)), values

    @classmethod
    def constraints(cls, size: int, graph: Field | None) -> ZeroSums:
        return ZeroSums.none(size)

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd", *(f"_{shape.name}" for shape in cls.shapes)]

    @classmethod
    def grouped_by(cls, request: Request) -> str | None:
        return ":".join(factor.text for factor in request.arguments)

    @classmethod
    def learn_regions(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Regions:
        dim, owner = request.level_dim, request.text
        if cls.in_time or (request.in_steps and graph is None):
            return Steps.of(request.arguments[0], frame, dim=dim, owner=owner)
        return Regions.learn(request.arguments, frame, graph, dim=dim, owner=owner)

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        regions = cls.learn_regions(request, frame, graph)
        own_graph = graph if cls.needs_graph else None
        sums = cls.constraints(len(regions.ids), own_graph)
        centre = learn_centre(request, frame)
        return cls(request=request, regions=regions, sums=sums, graph=own_graph, centre=centre)

    @property
    def name(self) -> str:
        return self.given_name or self.request.name

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return len(self.sums.member_of)

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {self.regions.dim: self.regions.labels}

    def slopes(self, frame: pd.DataFrame) -> np.ndarray | None:
        """What multiplies each row's value, if anything does."""
        return None if self.request.by is None else self.request.by.numbers(frame) - self.centre

    def basis(self, frame: pd.DataFrame) -> sparse.csr_array:
        size = len(self.regions.ids)
        return indicators(self.regions.positions(frame), size, self.slopes(frame))

    def design(self, frame: pd.DataFrame) -> sparse.csr_array:
        """The columns of its coefficients."""
        return self.basis(frame) if self.to_values is None else self.basis(frame) @ self.to_values

    def typical_sds(self, frame: pd.DataFrame) -> float | np.ndarray:
        """Of what it adds to these rows, at an sd of 1."""
        slopes = self.slopes(frame)
        return self.typical_sd * (1.0 if slopes is None else float(np.sqrt(np.mean(slopes**2))))

    def eigenbasis(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal coefficients that meet its constraints and make K diagonal; that diagonal."""
        sums, precision = self.sums, self.precision().toarray()
        if not sums.count and np.count_nonzero(precision) <= self.size:
            return np.eye(self.size), precision.diagonal()
        allowed = sums.reflect(np.eye(self.size))[sums.mirror[0]]
        eigenvalues, rotation = np.linalg.eigh(allowed @ precision @ allowed.T)
        return allowed.T @ rotation, eigenvalues

    @cached_property
    def _on_pattern(self) -> tuple[sparse.csr_array, np.ndarray]:
        return on_one_pattern(self.matrices())

    @property
    def pattern(self) -> sparse.csr_array:
        """Where K has entries, at any shapes."""
        return self._on_pattern[0]

    @property
    def fingerprint(self) -> np.ndarray:
        """Numbers that differ if its structure does."""
        return self.pattern.indices

    def entries(self, shapes: Sequence[float]) -> np.ndarray:
        """Those of K, in the order of `pattern.data`."""
        return np.array(self.weights(shapes), float) @ self._on_pattern[1]

    def precision(self, shapes: Sequence[float] = ()) -> sparse.csr_array:
        """K. By default each shape is in the middle of its range."""
        entries = self.entries(shapes if len(shapes) else self.middle)
        return sparse.csr_array((entries, self.pattern.indices, self.pattern.indptr))

    @property
    def middle(self) -> list[float]:
        """Of the range of each element of its shapes."""
        return [(each.lower + each.upper) / 2 for each in self.shapes for _ in range(each.size)]

    @cached_property
    def layout(self) -> SparseLayout:
        return SparseLayout(self.pattern, self.sums.matrix)

    def _root(self, shapes: Sequence[float]) -> Elimination:
        precision = self.precision(shapes)
        ridged = precision + self.ridge * sparse.diags_array(precision.diagonal())
        return Elimination(self.layout, self.layout.entries_of(ridged))

    @cached_property
    def log_determinant_constant(self) -> float:
        """What `log_determinant` leaves out."""
        # The elimination adds log|C inv(K) C'|, which depends on the lengths of C's rows.
        lengths = (self.sums.matrix**2).sum(axis=1)
        whole = 2 * self._root(()).half_log_determinant - np.log(lengths).sum()
        return float(whole - self.log_determinant(self.middle, np.log))

    def draw(self, shapes: Sequence[float], rng: np.random.Generator) -> np.ndarray:
        """Its coefficients, from their prior at an sd of 1."""
        root = self._root(shapes) if self.shapes else self._only_root
        return root.colour(rng.standard_normal(self.size))

    @cached_property
    def _only_root(self) -> Elimination:
        return self._root(())


def independent_noise(sds: np.ndarray, rng: np.random.Generator | None) -> Noise:
    """`sds` is by draw and series."""
    if rng is None:
        return lambda: np.zeros(sds.shape)
    return lambda: sds * rng.standard_normal(sds.shape)


def learn_centre(request: Request, frame: pd.DataFrame) -> float:
    """Of the column that a term multiplies, which must be a number that varies."""
    if (by := request.by) is None:
        return 0.0
    if by.is_coded(frame) or by.degree is not None:
        group = request.arguments[0].text
        instead = f"{request.kind.words(request)[0]}({group}):re({by.columns[0]})"
        raise ValueError(
            f"{request.text} is a slope that varies, so {by.text} must be one number in each row. "
            f"For an effect of each level in each group write {instead}."
        )
    values = by.numbers(frame)
    if not np.ptp(values):
        raise ValueError(f"{request.text} has no slope, as {by.text} is constant. Remove it.")
    if not request.options.get("centre", True):
        return 0.0
    return learnt(f"centre of {request.name}", lambda: float(values.mean()))
