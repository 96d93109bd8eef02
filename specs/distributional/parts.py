"""The pieces of a predictor as the fitting code sees them: free coefficients and their prior."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ...priors import Fixed, HalfNormal, InverseGamma
from ...priors.scales import HalfStudent
from ...terms.regions import RegionTerm
from .row_kernels import add_groups, add_rows, pull_groups, pull_rows


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A part's standard deviations."""

    prior: HalfStudent | HalfNormal | InverseGamma | Fixed
    size: int
    unit: float
    """The sd at which the part's values are about as large as its predictor's unit."""
    edf: float | None = None
    least: float = 0.0
    """The smallest sd that a classical fit may choose."""

    @property
    def free(self) -> bool:
        return self.size > 0 and not isinstance(self.prior, Fixed)

    def start(self) -> np.ndarray:
        if isinstance(self.prior, Fixed):
            return np.log(self.prior.broadcast("sd", self.size))
        return np.full(self.size, np.log(max(0.2 * self.unit, self.least)))


NO_SMOOTHING = Smoothing(Fixed(1.0), 0, 1.0)


@dataclass(frozen=True, eq=False)
class DensePart:
    """The linear columns, or a spline. Its values are `(basis @ transform @ free)[rows]`."""

    name: str
    parameter: str
    basis: np.ndarray | sparse.csr_array
    transform: np.ndarray | None
    rows: np.ndarray | None
    """Where `basis` has only the distinct rows."""
    penalties: np.ndarray
    smoothing: Smoothing
    root: np.ndarray
    target: np.ndarray
    """The prior of what no penalty sees: `root @ free - target` is standard normal."""
    scale: str | None = None

    @property
    def size(self) -> int:
        return self.penalties.shape[1]

    def values(self, free: np.ndarray) -> np.ndarray:
        if self._bands is not None:
            return add_rows(None, *self._bands, self.transform @ free, None)
        values = self.basis @ (free if self.transform is None else self.transform @ free)
        return values if self.rows is None else values.take(self.rows)

    def added_to(
        self, base: np.ndarray, free: np.ndarray, factors: np.ndarray | None
    ) -> np.ndarray:
        if self._bands is not None:
            return add_rows(base, *self._bands, self.transform @ free, factors)
        if self.rows is not None:
            return add_groups(base, self.rows, self.basis @ free, factors)
        values = self.values(free)
        if factors is not None:
            values *= factors
        values += base
        return values

    @cached_property
    def _bands(self) -> tuple[np.ndarray, np.ndarray] | None:
        """A curve's first column in each row, and its four entries."""
        basis = self.basis
        if isinstance(basis, np.ndarray) or basis.nnz != 4 * basis.shape[0]:
            return None
        return basis.indices[::4].astype(np.uint32), basis.data.reshape(-1, 4)

    def pull(self, vector: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """The transpose of `values`, applied to `vector * factors`."""
        if self.rows is not None:
            vector = pull_groups(vector, self.rows, self.basis.shape[0], factors)
        elif self._bands is not None:
            return pull_rows(vector, *self._bands, self.basis.shape[1], factors) @ self.transform
        elif factors is not None:
            vector = vector * factors
        pulled = self._transposed @ vector
        return pulled if self.transform is None else pulled @ self.transform

    @cached_property
    def _transposed(self) -> np.ndarray | sparse.csc_array:
        return self.basis.T

    def design(self) -> np.ndarray:
        design = self.basis if self.transform is None else self.basis @ self.transform
        return design if self.rows is None else design[self.rows]


@dataclass(frozen=True, eq=False)
class FieldPart:
    """A value for each region: added to the predictor, or the alpha that scales `curve`.

    A term's levels are a part too. They are in every block that has the term, and reach the
    predictor through it: `values` and `added_to` take the term's values with its levels added.
    """

    parameter: str
    term: RegionTerm
    rows: np.ndarray
    smoothing: Smoothing
    curve: str | None = None

    @property
    def name(self) -> str:
        return self.term.name

    @property
    def size(self) -> int:
        return len(self.term.ids)

    @property
    def is_level(self) -> bool:
        return self.term.kind == "level"

    def whole(self, free: Mapping[str, np.ndarray]) -> np.ndarray:
        """Its values plus its levels, along the last axis."""
        if self.term.levels is None:
            return free[self.name]
        return free[self.name] + free[self.term.levels.name][..., self.term.level_of]

    def values(self, free: np.ndarray) -> np.ndarray:
        return (free if self.curve is None else self.term.factor(free)).take(self.rows)

    def added_to(
        self, base: np.ndarray, free: np.ndarray, factors: np.ndarray | None
    ) -> np.ndarray:
        values = free if self.curve is None else self.term.factor(free)
        return add_groups(base, self.rows, values, factors)

    def pull(self, vector: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        return pull_groups(vector, self.rows, self.size, factors)

    def centre(self, free: np.ndarray) -> np.ndarray:
        group = self.term.component + 1
        return free - np.bincount(group, free * self.term.shares)[group]


type Part = DensePart | FieldPart


@dataclass(eq=False)
class State:
    """Arrays are replaced, never changed in place, so copies may share them."""

    free: dict[str, np.ndarray]
    log_sd: dict[str, np.ndarray]
    eta: dict[str, np.ndarray] = field(default_factory=dict)

    def copy(self) -> "State":
        return State(dict(self.free), dict(self.log_sd), dict(self.eta))
