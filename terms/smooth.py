"""The form of a curve or a surface: few coefficients, with penalties that are diagonal."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse

from .bend import Bend
from .factors import Factor
from .splines import row_products
from .table import storable
from .term import Request, Term

MOST_COEFFICIENTS = 3_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Smooth(Term):
    """The term is `basis(frame) @ coefficients`, with `coefficients = transform @ free`.

    `transform` absorbs the constraint and makes the penalties diagonal: the prior precision of
    `free[j]` is the sum over k of `penalties[k, j] / sd[k]**2`. Where that is zero, the column
    is a polynomial that the penalty does not see.
    """

    transform: np.ndarray
    penalties: np.ndarray
    group: Factor | None = None
    """The factor whose levels each get a curve."""
    bend: Bend | None = None
    """If it has one, the coefficients are `transform @ bend(free)`."""

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd", "_basis", "_axis"] if cls.column_count > 1 else ["_sd", "_basis"]

    @classmethod
    def grouped_by(cls, request: Request) -> str | None:
        return None if request.by is None else request.by.text

    @classmethod
    def holds_lines(cls, request: Request) -> bool:
        """Whether the straight line in each of its columns is among its unpenalised ones."""
        return request.options.get("order", 2) > 1 and request.options.get("period") is None

    @property
    def unpenalised(self) -> np.ndarray:
        return ~self.penalties.any(axis=0)

    @property
    def coords(self) -> dict[str, pd.Index]:
        size = np.prod([axis.size for axis in self.axes])
        return self.level_coords | {f"{self.name}_basis": pd.RangeIndex(size)}

    @property
    def sd_coords(self) -> dict[str, pd.Index]:
        """The dims of the standard deviations: the levels of `by`, and the axes of a surface."""
        axes = {f"{self.name}_axis": pd.Index([axis.factor.text for axis in self.axes])}
        return self.level_coords | (axes if len(self.axes) > 1 else {})

    @property
    def level_coords(self) -> dict[str, pd.Index]:
        if self.group is None or self.group.levels is None:
            return {}
        return {self.request.level_dim: storable(self.group.levels)}

    def basis_at(self, values: list[np.ndarray], *, quiet: bool = False) -> sparse.csr_array:
        """That of one curve, from the values along each axis."""
        pairs = zip(self.axes, values, strict=True)
        return reduce(row_products, (axis.basis(each, quiet=quiet) for axis, each in pairs))

    def basis(self, frame: pd.DataFrame, *, quiet: bool = False) -> sparse.csr_array:
        basis = self.basis_at([axis.factor.numbers(frame) for axis in self.axes], quiet=quiet)
        if self.group is not None:
            levels = self.group.categories(frame)
            return row_products(indicators(levels.codes, len(levels.categories)), basis)
        if self.request.by is not None:
            basis.data *= np.repeat(self.request.by.numbers(frame), np.diff(basis.indptr))
        return basis

    def design(self, frame: pd.DataFrame) -> np.ndarray:
        """The columns of the free coefficients."""
        return self.basis(frame) @ self.transform

    def mean_squares(self, frame: pd.DataFrame) -> np.ndarray:
        """Of each column of `design`."""
        basis = self.basis(frame)
        gram = (basis.T @ basis) / len(frame)
        return np.einsum("ij,ij->j", self.transform, gram @ self.transform)


def indicators(
    positions: np.ndarray, size: int, slopes: np.ndarray | None = None
) -> sparse.csr_array:
    """A 1 in each row, or its slope, at its position."""
    rows = len(positions)
    values = np.ones(rows) if slopes is None else slopes
    entries = (values, positions.astype(np.int32), np.arange(rows + 1))
    return sparse.csr_array(entries, (rows, size))


def split_by_level(request: Request, frame: pd.DataFrame) -> tuple[Factor | None, list[np.ndarray]]:
    """`by` if it is a factor, and the rows of each curve."""
    if request.by is None or not request.by.is_coded(frame):
        return None, [np.arange(len(frame))]
    levels = request.by.categories(frame)
    return request.by, [np.flatnonzero(levels == level) for level in levels.categories]


def require_few_coefficients(request: Request, size: int) -> None:
    if size > MOST_COEFFICIENTS:
        raise ValueError(
            f"{request.text} has {size:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}. "
            "Use fewer knots."
        )
