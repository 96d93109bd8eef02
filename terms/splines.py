"""Cubic B-splines on equal intervals, with a difference penalty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline

from .._choices import learnt
from .._messages import count, require_count, warn
from .factors import Factor

MOST_INTERVALS = 1_000


@dataclass(frozen=True, eq=False)
class Axis:
    """A basis over the exact range of one covariate."""

    factor: Factor
    low: float
    high: float
    intervals: int
    order: int

    @staticmethod
    def learn(term: str, factor: Factor, frame: pd.DataFrame, intervals: int, order: int) -> "Axis":
        """`term` is the name under which a saved model keeps the result."""
        factor.allow_times(frame)
        values = np.unique(factor.numbers(frame))
        if len(values) < 4:
            constant = ", so is constant" if len(values) == 1 else ""
            raise ValueError(
                f"{factor.text!r} has {count(len(values), 'distinct value')}{constant}, but a "
                "spline needs at least 4. Use it as a linear term or a factor, if at all."
            )
        if len(values) < intervals + 3:
            warn(
                f"{factor.text!r} has only {len(values)} distinct values, so its spline gets "
                f"k={len(values) - 3} intervals instead of {intervals}."
            )
        layout = (float(values[0]), float(values[-1]), min(intervals, len(values) - 3), order)
        return Axis(factor, *learnt(f"{term} along {factor.text}", lambda: layout))

    @property
    def size(self) -> int:
        return self.intervals + 3

    @property
    def cyclic(self) -> bool:
        return False

    def grid(self, points: int) -> tuple[np.ndarray, np.ndarray | pd.Index]:
        """Even values over its range, and their labels, which are times if its column holds those."""
        values, clock = np.linspace(self.low, self.high, points), self.factor.clock
        if clock is None:
            return values, values
        values = np.unique(np.rint(values)) if isinstance(clock.dtype, pd.PeriodDtype) else values
        return values, clock.dates(values)

    def basis(self, values: np.ndarray, *, quiet: bool = False) -> sparse.csr_array:
        """Outside the range the spline continues as a straight line."""
        position = (values - self.low) / (self.high - self.low) * self.intervals
        inner = np.clip(position, 0, self.intervals)
        basis = BSpline.design_matrix(inner, np.arange(-3.0, self.intervals + 4), 3)
        beyond = position - inner
        if not beyond.any():
            return basis
        if not quiet and (outside := int(np.sum(np.abs(beyond) > 1e-9))):
            warn(
                f"{self.factor.text!r} lies outside its fitted range, {self._range_in_words}, "
                f"in {count(outside, 'row')}. The spline continues linearly there."
            )
        slopes = np.where(beyond[:, None] < 0, [-0.5, 0, 0.5, 0], [0, -0.5, 0, 0.5])
        basis.data += (beyond[:, None] * slopes).ravel()
        return basis

    @property
    def _range_in_words(self) -> str:
        if self.factor.clock is None:
            return f"{self.low:g} to {self.high:g}"
        return " to ".join(self.factor.clock.times(np.array([self.low, self.high])).astype(str))

    def rotation(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal eigenvectors of the penalty D'D, the constant first, and their eigenvalues."""
        return difference_eigenbasis(self.size, self.order)


def difference_eigenbasis(size: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    differences = np.diff(np.eye(size), order, axis=0)
    _, singular, wiggly = np.linalg.svd(differences, full_matrices=False)
    polynomials = np.vander(np.linspace(-1, 1, size), order, increasing=True)
    vectors = np.column_stack([np.linalg.qr(polynomials)[0], wiggly[::-1].T])
    return vectors * np.sign(vectors[-1]), np.r_[np.zeros(order), singular[::-1] ** 2]


@dataclass(frozen=True, eq=False)
class CyclicAxis(Axis):
    """A basis that wraps around. Its range is one period, from a multiple of that period."""

    @staticmethod
    def around(
        period: float, factor: Factor, frame: pd.DataFrame, intervals: int, order: int
    ) -> "CyclicAxis":
        factor.allow_times(frame)
        values = factor.numbers(frame)
        phases = len(np.unique(np.round(values / period % 1, 9) % 1))
        if min(phases, intervals) < 4:
            raise ValueError(
                f"A cyclic spline needs k and the distinct places in its period to be at least 4, "
                f"but {factor.text!r} has {phases} in {period:g}. Check the period, or use a factor."
            )
        low = period * float(np.floor(values.min() / period))
        return CyclicAxis(factor, low, low + period, intervals, order)

    @property
    def size(self) -> int:
        return self.intervals

    @property
    def cyclic(self) -> bool:
        return True

    def basis(self, values: np.ndarray, *, quiet: bool = False) -> sparse.csr_array:
        position = (values - self.low) / (self.high - self.low) % 1 * self.intervals
        basis = BSpline.design_matrix(position, np.arange(-3.0, self.intervals + 4), 3)
        entries = (basis.data, basis.indices % self.size, basis.indptr)
        return sparse.csr_array(entries, (len(values), self.size))

    def rotation(self) -> tuple[np.ndarray, np.ndarray]:
        """The constant, and then the cosine and the sine of each frequency."""
        columns = np.arange(self.size)
        angles = 2 * np.pi * ((columns + 1) // 2) / self.size
        is_sine = (columns % 2 == 0) & (columns > 0)
        vectors = np.cos(np.outer(columns, angles) - is_sine * np.pi / 2)
        return vectors / np.linalg.norm(vectors, axis=0), (2 - 2 * np.cos(angles)) ** self.order


def read_intervals(argument: str, value: Any, axes: int) -> tuple[int, ...]:
    values = value if isinstance(value, tuple | list) else [value] * axes
    if len(values) != axes:
        raise ValueError(f"{argument} must be one number, or one for each axis, not {value!r}.")
    intervals = tuple(require_count(argument, each) for each in values)
    if max(intervals) > MOST_INTERVALS:
        raise ValueError(f"{argument} may be at most {MOST_INTERVALS:,}, not {value!r}.")
    return intervals


def centred_vectors(vectors: np.ndarray, basis: sparse.csr_array) -> np.ndarray:
    """Drops the constant, and gives every other column mean zero over the rows of `basis`.

    B-splines sum to one, so that is a shift of the coefficients, which no penalty sees.
    """
    return vectors[:, 1:] - basis.mean(axis=0) @ vectors[:, 1:]


def row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The Kronecker product of each pair of rows, for matrices with equally full rows."""
    rows = left.shape[0]
    data = left.data.reshape(rows, -1, 1) * right.data.reshape(rows, 1, -1)
    columns = left.indices.reshape(rows, -1, 1) * right.shape[1] + right.indices.reshape(
        rows, 1, -1
    )
    return sparse.csr_array(
        (data.ravel(), columns.ravel(), np.arange(rows + 1) * data[0].size),
        (rows, left.shape[1] * right.shape[1]),
    )
