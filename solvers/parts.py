"""Effects as the solvers see them: free coefficients, their columns and their prior."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..numerics.factored import Factored, Tall
from ..specs.effects.by_region import ByRegion
from ..specs.effects.coefficients import Coefficients
from ..specs.effects.curve import Curve
from ..specs.effects.scaling import Scaling
from ..specs.hyperparameters import Hyperparameter
from ..specs.predictor import Predictor
from ..specs.variables import Draws
from ..terms.bend import Bend
from ..terms.grouped import Grouped
from ..terms.smooth import indicators
from .smoothing import Smoothing

MOST_DENSE_GROUPS = 100
"""Up to which a regression's solvers find a grouped term quicker as dense columns."""
_MOST_DISTINCT_ENTRIES = 30_000  # up to which a dense matrix of distinct rows is the quicker


@dataclass(frozen=True, eq=False, kw_only=True)
class DensePart:
    """Few coefficients, with diagonal penalties. Its values are `(basis @ transform @ free)[rows]`."""

    name: str
    parameter: str
    basis: np.ndarray | sparse.csr_array
    transform: np.ndarray | None = None
    rows: np.ndarray | None = None
    """Where `basis` has only the distinct rows."""
    penalties: np.ndarray
    smoothing: Smoothing
    root: np.ndarray
    target: np.ndarray
    """The prior of what no penalty sees: `root @ free - target` is standard normal."""
    to_coefficients: np.ndarray
    origin: np.ndarray | float = 0.0
    """The term's own coefficients are `origin + to_coefficients @ free`."""
    scale: str | None = None
    """The part whose factors multiply it."""
    bend: Bend | None = None
    """If it has one, all of that holds for `bend(free)`. The prior is still that of `free`."""
    is_factored: bool = False
    """Whether its `design` is too large to multiply out."""

    def bent(self, free: np.ndarray) -> np.ndarray:
        return free if self.bend is None else self.bend(free)

    def chain(self, slopes: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Derivatives in the free coefficients, from those in the bent ones along the last axis."""
        return slopes if self.bend is None else self.bend.chain(slopes, free)

    def coefficients(self, free: np.ndarray) -> np.ndarray:
        return self.origin + self.bent(free) @ self.to_coefficients.T

    def on_distinct_rows(self, covariates: pd.DataFrame) -> "DensePart":
        """With a dense matrix of the rows that differ in `covariates`, if they are few."""
        grouped = covariates.reset_index(drop=True).groupby(list(covariates), observed=True)
        rows = grouped.ngroup().to_numpy(np.intp)
        if (rows.max() + 1) * self.size > _MOST_DISTINCT_ENTRIES:
            return self
        first = np.unique(rows, return_index=True)[1]
        return replace(self, basis=self.basis[first] @ self.transform, transform=None, rows=rows)

    @property
    def size(self) -> int:
        return self.penalties.shape[1]

    def values(self, free: np.ndarray) -> np.ndarray:
        return self.linear_values(self.bent(free))

    def linear_values(self, free: np.ndarray) -> np.ndarray:
        values = self.basis @ (free if self.transform is None else self.transform @ free)
        return values if self.rows is None else values.take(self.rows)

    def design(self) -> Tall:
        if self.is_factored:
            return Factored(self.basis, self.transform)
        design = self.basis if self.transform is None else self.basis @ self.transform
        return design if self.rows is None else design[self.rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldPart:
    """A value for each region: added to the predictor, or the alpha that scales `curve`.

    A term's levels are a part too. They are in every block that has the term, and reach the
    predictor through it: `values` takes the term's values with its levels added.
    """

    parameter: str
    effect: ByRegion
    term: Grouped
    """The effect's own, or that of its levels."""
    cells: sparse.csr_array
    """From the term's values to the rows, which are equally full."""
    smoothing: Smoothing

    @cached_property
    def rows(self) -> np.ndarray:
        """Each row's value, if it has one alone."""
        return self.cells.indices.astype(np.intp)

    @cached_property
    def is_plain(self) -> bool:
        """Whether each row has one of its coefficients, as it is."""
        return self.is_gathered and self.term.to_values is None

    @cached_property
    def is_gathered(self) -> bool:
        return self.cells.nnz == self.cells.shape[0] and bool((self.cells.data == 1).all())

    @cached_property
    def name(self) -> str:
        return self.term.name

    @cached_property
    def size(self) -> int:
        return self.term.size

    @cached_property
    def is_level(self) -> bool:
        return self.term is not self.effect.term

    @property
    def shapes(self) -> tuple[Hyperparameter, ...]:
        return () if self.is_level else self.effect.shapes

    @cached_property
    def curve(self) -> str | None:
        return self.effect.curve.name if isinstance(self.effect, Scaling) else None

    @cached_property
    def positive(self) -> bool:
        return isinstance(self.effect, Scaling) and self.effect.positive

    def coefficients(self, free: np.ndarray) -> np.ndarray:
        return free

    def values(self, free: np.ndarray) -> np.ndarray:
        values = self.effect.outer.apply(free)
        return values.take(self.rows) if self.is_gathered else self.cells @ values

    @cached_property
    def basis(self) -> sparse.csr_array:
        """The columns of its coefficients."""
        return self.cells if self.term.to_values is None else self.cells @ self.term.to_values

    def diagonalised(self) -> DensePart:
        """In the eigenvectors of its precision that meet its constraints."""
        vectors, eigenvalues = self.term.eigenbasis()
        return DensePart(
            name=self.name,
            parameter=self.parameter,
            basis=self.basis,
            transform=vectors,
            penalties=eigenvalues[None],
            smoothing=self.smoothing,
            root=np.zeros((0, len(eigenvalues))),
            target=np.zeros(0),
            to_coefficients=vectors,
        )


type Part = DensePart | FieldPart


def linear_part(parameter: str, effect: Coefficients) -> DensePart:
    """Of a predictor on a link."""
    basis, rows = effect.basis, effect.prior.rows
    columns, transform = basis.orthogonal, None
    if isinstance(columns, Factored):
        columns, transform = columns.basis, columns.transform
    return DensePart(
        name=effect.name,
        parameter=parameter,
        basis=columns,
        transform=transform,
        is_factored=transform is not None,
        penalties=np.zeros((0, basis.size)),
        smoothing=Smoothing(),
        root=rows[:, :-1],
        target=-rows[:, -1],
        to_coefficients=basis.to_beta[:, :-1],
        origin=basis.to_beta[:, -1],
    )


def term_parts(
    parameter: str, predictor: Predictor, frame: pd.DataFrame, *, dense_groups: int = 0
) -> list[Part]:
    """Those of all but the linear terms. A term with up to `dense_groups` values is made dense."""
    parts: list[Part] = []
    for effect in predictor.effects:
        if isinstance(effect, Curve):
            scaling = predictor.scalings.get(effect.name)
            parts.append(_curve_part(parameter, effect, frame, scaling.name if scaling else None))
        elif isinstance(effect, ByRegion):
            fields = _field_parts(parameter, effect, frame)
            is_small = effect.term.size <= dense_groups and not effect.shapes
            parts += [part.diagonalised() if is_small else part for part in fields]
    return parts


def _curve_part(parameter: str, effect: Curve, frame: pd.DataFrame, scale: str | None) -> DensePart:
    smooth = effect.smooth
    root = np.diag(np.sqrt(effect.polynomial_precision))[smooth.unpenalised]
    return DensePart(
        name=effect.name,
        parameter=parameter,
        basis=smooth.basis(frame),
        transform=smooth.transform,
        penalties=smooth.penalties,
        smoothing=Smoothing(effect.hyperparameters),
        root=root,
        target=np.zeros(len(root)),
        to_coefficients=smooth.transform,
        scale=scale,
        bend=smooth.bend,
    )


def _field_parts(parameter: str, effect: ByRegion, frame: pd.DataFrame) -> list[FieldPart]:
    """The term, then its levels."""
    term = effect.term
    own = FieldPart(
        parameter=parameter,
        effect=effect,
        term=term,
        cells=term.basis(frame),
        smoothing=Smoothing([effect.sd, *effect.shapes]),
    )
    if term.levels is None or term.pieces is None or effect.level_sd is None:
        return [own]
    cells = indicators(term.pieces[own.rows], term.levels.size, own.cells.data)
    return [
        own,
        replace(own, term=term.levels, cells=cells, smoothing=Smoothing([effect.level_sd])),
    ]


def dense_and_fields(parts: Iterable[Part]) -> tuple[list[DensePart], list[FieldPart]]:
    parts = list(parts)
    dense = [part for part in parts if isinstance(part, DensePart)]
    return dense, [part for part in parts if isinstance(part, FieldPart)]


def field_columns(fields: Iterable[FieldPart], rows: int) -> sparse.csr_array:
    return sparse.hstack([sparse.csr_array((rows, 0)), *(part.basis for part in fields)], "csr")


def term_coefficients(parts: Iterable[Part], free: np.ndarray) -> Draws:
    """Each part's, from rows that have their free coefficients side by side."""
    coefficients, start = {}, 0
    for part in parts:
        coefficients[part.name] = part.coefficients(free[:, start : start + part.size])
        start += part.size
    return coefficients
