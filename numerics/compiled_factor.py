"""What a sampler asks of a `Factor`, as functions that other kernels can call.

They are for small problems, on which `Factor` spends most of its time between array operations.
"""

from typing import NamedTuple

import numpy as np

from .cholesky import Pattern, backward_one, factor_entries, forward_many, forward_one
from .compiling import helper
from .factor import SparseLayout
from .row_kernels import add_multiple, dot, sparse_times

_MOST_DENSE, _MOST_CONSTRAINTS = 200, 24  # beyond which LAPACK's blocks are the quicker


class Shape(NamedTuple):
    """The arrays of a `SparseLayout`, which are empty if there is none."""

    starts: np.ndarray
    rows: np.ndarray
    by_row: tuple[np.ndarray, np.ndarray, np.ndarray]
    order: np.ndarray
    groups: np.ndarray
    """For each column of constraints, the one of them that binds each coefficient."""
    group_count: int


class Root(NamedTuple):
    entries: np.ndarray
    """Of the sparse part's Cholesky factor."""
    basis: np.ndarray
    """The whitened constraints, made orthonormal, with a row for each of their columns."""
    cross: np.ndarray
    """As `Elimination.cross`, but transposed."""
    dense: np.ndarray
    half_log_determinant: float


def shape_of(layout: SparseLayout | None, dense_size: int) -> Shape | None:
    """None if the problem is too large to gain."""
    if dense_size > _MOST_DENSE:
        return None
    if layout is None:
        none, nowhere = np.zeros(1, np.int64), np.zeros(0, np.uint32)
        return Shape(none, nowhere, (none, none, none), nowhere, nowhere.reshape(0, 0), 1)
    pattern, width = layout.pattern, layout.constraints.shape[1]
    if not isinstance(pattern, Pattern) or width > _MOST_CONSTRAINTS:
        return None
    groups = layout.groups_by_column.astype(np.uint32)
    order = pattern.order.astype(np.uint32)
    return Shape(pattern.starts, pattern.rows, pattern.by_row, order, groups, layout.group_count)


@helper
def factorise(shape: Shape, dense: np.ndarray, entries: np.ndarray, sides: np.ndarray) -> Root:
    """Overwrites `dense` and `entries`. The log-determinant is NaN if there is no factor."""
    size, width = len(shape.order), len(shape.groups)
    is_sound = factor_entries(shape.starts, shape.rows, *shape.by_row, entries)
    whitened = sides.copy()
    forward_many(shape.starts, shape.rows, entries, whitened)
    columns = np.empty((len(dense) + width, size))
    for i in range(size):
        for c in range(len(columns)):
            columns[c, i] = whitened[i, c]
    cross, basis = columns[: len(dense)], columns[len(dense) :]

    half = 0.0 if is_sound else np.nan
    for j in range(size):
        half += np.log(entries[shape.starts[j]])
    for c in range(width):
        _project(shape, basis[:c], basis[c])
        squares = _sums(shape, c, basis[c], basis[c])
        for g in range(len(squares)):
            half += np.log(squares[g]) / 2 if squares[g] else 0.0
            squares[g] = 1 / np.sqrt(squares[g]) if squares[g] else 0.0
        for i in range(size):
            basis[c, i] *= squares[shape.groups[c, i]]
    for c in range(len(cross)):
        _project(shape, basis, cross[c])

    lost = np.dot(cross, cross.T) if size and len(dense) else np.zeros(dense.shape)
    for i in range(len(dense)):
        for j in range(i + 1):
            rest = dense[i, j] - lost[i, j] - dot(dense[i, :j], dense[j])
            dense[i, j] = rest / dense[j, j] if j < i else np.sqrt(rest)
        half += np.log(dense[i, i])
    return Root(entries, basis, cross, dense, half)


@helper
def whiten(shape: Shape, root: Root, gradient: np.ndarray) -> np.ndarray:
    z = np.empty(len(gradient))
    count = len(root.dense)
    rest = z[count:]
    for i in range(len(rest)):
        rest[i] = gradient[count + shape.order[i]]
    forward_one(shape.starts, shape.rows, root.entries, rest)
    _project(shape, root.basis, rest)
    for i in range(count):
        known = dot(rest, root.cross[i]) + dot(z[:i], root.dense[i])
        z[i] = (gradient[i] - known) / root.dense[i, i]
    return z


@helper
def colour(shape: Shape, root: Root, z: np.ndarray) -> np.ndarray:
    x = z.copy()
    count = len(root.dense)
    rest = z[count:].copy()
    for i in range(count - 1, -1, -1):
        x[i] /= root.dense[i, i]
        add_multiple(x[:i], -x[i], root.dense[i])
        add_multiple(rest, -x[i], root.cross[i])
    _project(shape, root.basis, rest)
    backward_one(shape.starts, shape.rows, root.entries, rest)
    for i in range(len(rest)):
        x[count + shape.order[i]] = rest[i]
    return x


@helper
def uncolour(shape: Shape, root: Root, x: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """`noise` has a standard normal for each column of constraints and each group."""
    z = np.zeros(len(x))
    count = len(root.dense)
    rest = z[count:]
    for i in range(len(rest)):
        rest[i] = x[count + shape.order[i]]
    product = sparse_times(shape.starts, shape.rows, root.entries, rest)
    for i in range(len(rest)):
        rest[i] = product[i]
    for i in range(count):
        add_multiple(z[: i + 1], x[i], root.dense[i])
        add_multiple(rest, x[i], root.cross[i])
    for c in range(len(root.basis)):
        _add_by_group(shape, c, rest, 1.0, noise[c], root.basis[c])
    return z


@helper
def removed_squares(shape: Shape, root: Root, z: np.ndarray) -> float:
    total = 0.0
    for c in range(len(root.basis)):
        sums = _sums(shape, c, root.basis[c], z[len(root.dense) :])
        total += dot(sums, sums)
    return total


@helper
def _project(shape: Shape, basis: np.ndarray, vector: np.ndarray) -> None:
    for c in range(len(basis)):
        _add_by_group(shape, c, vector, -1.0, _sums(shape, c, basis[c], vector), basis[c])


@helper
def _sums(shape: Shape, column: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of their products, in each group of a column of constraints."""
    sums = np.zeros(shape.group_count)
    if len(sums) == 1:
        sums[0] = dot(first, second)
        return sums
    for i in range(len(first)):
        sums[shape.groups[column, i]] += first[i] * second[i]
    return sums


@helper
def _add_by_group(
    shape: Shape, column: int, total: np.ndarray, sign: float, sums: np.ndarray, vector: np.ndarray
) -> None:
    if len(sums) == 1:
        add_multiple(total, sign * sums[0], vector)
        return
    for i in range(len(total)):
        total[i] += sign * sums[shape.groups[column, i]] * vector[i]
