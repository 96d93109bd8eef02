"""Smooth terms: each is a basis, its penalties and a constraint, and knows of no sampler."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from .._choices import learnt
from .factors import Factor
from .requests import SmoothRequest
from .splines import Axis, Line, row_products
from .table import storable

MOST_COEFFICIENTS = 3_000


@dataclass(frozen=True, eq=False)
class Smooth:
    """The term is `basis(frame) @ coefficients`, with `coefficients = transform @ free`.

    `transform` absorbs the constraint and makes the penalties diagonal: the prior precision of
    `free[j]` is the sum over k of `penalties[k, j] / sd[k]**2`. Where that is zero, the column
    is a polynomial that the penalty does not see.
    """

    request: SmoothRequest
    axes: tuple[Axis, ...]
    group: Factor | None
    """The levels of `re`, or those that each get a curve."""
    transform: np.ndarray
    penalties: np.ndarray

    @property
    def name(self) -> str:
        return self.request.name

    @property
    def unpenalised(self) -> np.ndarray:
        return ~self.penalties.any(axis=0)

    @property
    def coords(self) -> dict[str, pd.Index]:
        """The dims of the coefficients."""
        coords = self._level_coords
        if self.axes and self.request.kind != "linear":
            coords[f"{self.name}_basis"] = pd.RangeIndex(np.prod([axis.size for axis in self.axes]))
        return coords

    @property
    def sd_coords(self) -> dict[str, pd.Index]:
        """The dims of the standard deviations: none, the axes, or the levels of `by`."""
        if len(self.axes) == 2:
            return {f"{self.name}_axis": pd.Index([axis.factor.text for axis in self.axes])}
        return self._level_coords if self.axes else {}

    @property
    def _level_coords(self) -> dict[str, pd.Index]:
        if self.group is None or self.group.levels is None:
            return {}
        return {self.request.level_dim: storable(self.group.levels)}

    def basis(self, frame: pd.DataFrame, *, quiet: bool = False) -> sparse.csr_array:
        parts = [axis.basis(axis.factor.numbers(frame), quiet=quiet) for axis in self.axes]
        if self.group is not None:
            parts.insert(0, indicators(self.group.categories(frame)))
        elif self.request.by is not None:
            parts[0].data *= np.repeat(self.request.by.numbers(frame), 4)
        return reduce(row_products, parts)

    def design(self, frame: pd.DataFrame) -> np.ndarray:
        return self.basis(frame) @ self.transform


def indicators(values: pd.Categorical) -> sparse.csr_array:
    rows = len(values)
    return sparse.csr_array(
        (np.ones(rows), values.codes.astype(np.int32), np.arange(rows + 1)),
        (rows, len(values.categories)),
    )


def learn_smooth(request: SmoothRequest, frame: pd.DataFrame) -> Smooth:
    """Fix the term's knots, levels and constraint from the table."""
    if request.kind == "re":
        group = replace(request.arguments[0], categorical=True)
        size = len(group.categories(frame).categories)
        return Smooth(request, (), group, np.eye(size), np.ones((1, size)))
    if request.kind == "linear":
        return _learn_line(request, frame)
    axes = tuple(
        _axis(request, factor, frame, intervals)
        for factor, intervals in zip(request.arguments, request.intervals, strict=True)
    )
    by = request.by
    levels = by(frame) if by and by.is_coded(frame) else None
    size = np.prod([axis.size for axis in axes]) * (1 if levels is None else len(levels.categories))
    if size > MOST_COEFFICIENTS:
        raise ValueError(
            f"{request.text} has {size:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}. "
            "Use fewer knots."
        )
    bases = [axis.basis(axis.factor.numbers(frame)) for axis in axes]
    rotations = [axis.rotation() for axis in axes]
    if len(axes) == 2:
        return Smooth(request, axes, None, *_surface(request.kind, bases, rotations))
    (basis,), ((vectors, eigenvalues),) = bases, rotations
    subsets = [basis] if levels is None else [basis[levels == g] for g in levels.categories]
    if request.anchor is not None:
        subsets = [axes[0].basis(np.array([request.anchor]), quiet=True)]
    return Smooth(
        request,
        axes,
        None if levels is None else by,
        linalg.block_diag(*(_centre(vectors, subset) for subset in subsets)),
        np.kron(np.eye(len(subsets)), eigenvalues[1:]),
    )


def _axis(request: SmoothRequest, factor: Factor, frame: pd.DataFrame, intervals: int) -> Axis:
    axis = Axis.learn(factor, frame, intervals, request.order)
    layout = (float(axis.low), float(axis.high), axis.intervals, axis.order)
    return Axis(factor, *learnt(f"{request.name} along {factor.text}", lambda: layout))


def _learn_line(request: SmoothRequest, frame: pd.DataFrame) -> Smooth:
    (factor,) = request.arguments
    values = factor.numbers(frame)
    origin = values.mean() if request.anchor is None else request.anchor
    line = Line(factor, values.min(), values.max(), 0, 0, origin)
    return Smooth(request, (line,), None, np.eye(1), np.zeros((0, 1)))


def _surface(
    kind: str, bases: list[sparse.csr_array], rotations: list[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """`te` spans all products of the two bases; `ti` leaves out the main effects."""
    (across, across_values), (down, down_values) = rotations
    if kind == "ti":
        transform = np.kron(_centre(across, bases[0]), _centre(down, bases[1]))
        grid = np.meshgrid(across_values[1:], down_values[1:], indexing="ij")
        return transform - row_products(*bases).mean(axis=0) @ transform, np.reshape(grid, (2, -1))
    grid = np.meshgrid(across_values, down_values, indexing="ij")
    return _centre(np.kron(across, down), row_products(*bases)), np.reshape(grid, (2, -1))[:, 1:]


def _centre(vectors: np.ndarray, basis: sparse.csr_array) -> np.ndarray:
    """Drop the constant, and give every other column mean zero over the rows.

    B-splines sum to one, so that is a shift of the coefficients, which no penalty sees.
    """
    return vectors[:, 1:] - basis.mean(axis=0) @ vectors[:, 1:]
