"""What a sampler asks of a `Factor`, as functions that other kernels can call.

They are for small problems, on which `Factor` spends most of its time between array operations.
"""

from typing import NamedTuple

import numpy as np

from .cholesky import Pattern, backward_one, factor_entries, forward_one
from .compiling import helper, inner_loop
from .factor import SparseLayout
from .row_kernels import add_multiple, dot

_MOST_DENSE, _MOST_CONSTRAINTS = 200, 24  # beyond which LAPACK's blocks are the quicker
_LEAST_SIDE_BY_SIDE = 4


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
    """Overwrites `dense` and `entries`. The log-determinant is not finite if there is no factor."""
    is_sound = factor_entries(shape.starts, shape.rows, *shape.by_row, entries)
    count, size = len(dense), len(shape.order)
    columns = np.empty((count + len(shape.groups), size))
    _forward_columns(shape, entries, sides, np.empty((size, len(columns))), columns)
    cross, basis, sums = columns[:count], columns[count:], np.empty(shape.group_count)
    half = _orthonormalise(shape, basis, cross, sums) if is_sound else np.nan
    for j in range(size):
        half += np.log(entries[shape.starts[j]])
    _subtract_products(dense, cross)
    return Root(entries, basis, cross, dense, half + _cholesky(dense))


@inner_loop
def _forward_columns(
    shape: Shape, entries: np.ndarray, sides: np.ndarray, work: np.ndarray, columns: np.ndarray
) -> None:
    """inv(L) times `sides`, transposed. Many columns are solved side by side, and a few in turn."""
    side_by_side = len(columns) >= _LEAST_SIDE_BY_SIDE
    if side_by_side:
        row_starts, row_columns, row_places = shape.by_row
        for i in range(len(work)):
            row, scale = work[i], 1 / entries[shape.starts[i]]
            for c in range(len(row)):
                row[c] = scale * sides[i, c]
            for p in range(row_starts[i], row_starts[i + 1] - 1):
                add_multiple(row, -scale * entries[row_places[p]], work[row_columns[p]])
    solved = work if side_by_side else sides
    for c in range(len(columns)):
        for i in range(len(work)):
            columns[c, i] = solved[i, c]
        if not side_by_side:
            forward_one(shape.starts, shape.rows, entries, columns[c])


@inner_loop
def _orthonormalise(shape: Shape, basis: np.ndarray, cross: np.ndarray, sums: np.ndarray) -> float:
    """Also takes their span out of `cross`. Gives half the log-determinant of their products."""
    half = 0.0
    for c in range(len(basis)):
        _project(shape, basis[:c], basis[c], sums)
        _sum_by_group(shape, c, basis[c], basis[c], sums)
        for g in range(len(sums)):
            if sums[g]:  # a group may have fewer constraints than another
                half += np.log(sums[g]) / 2
                sums[g] = 1 / np.sqrt(sums[g])
        for i in range(basis.shape[1]):
            basis[c, i] *= sums[shape.groups[c, i]]
    for c in range(len(cross)):
        _project(shape, basis, cross[c], sums)
    return half


@inner_loop
def _subtract_products(matrix: np.ndarray, rows: np.ndarray) -> None:
    """`rows @ rows.T`, from the lower triangle. Each pass over six rows makes eight products."""
    last = len(rows) - 1
    for i in range(0, len(rows), 2):
        a, b = rows[i], rows[min(i + 1, last)]
        for j in range(0, i + 2, 4):
            p, q = rows[j], rows[min(j + 1, last)]
            r, u = rows[min(j + 2, last)], rows[min(j + 3, last)]
            ap = aq = ar = au = bp = bq = br = bu = 0.0
            for k in range(len(a)):
                ap, bp = ap + a[k] * p[k], bp + b[k] * p[k]
                aq, bq = aq + a[k] * q[k], bq + b[k] * q[k]
                ar, br = ar + a[k] * r[k], br + b[k] * r[k]
                au, bu = au + a[k] * u[k], bu + b[k] * u[k]
            products = (ap, aq, ar, au, bp, bq, br, bu)
            for k in range(8):
                if j + k % 4 <= i + k // 4 <= last:
                    matrix[i + k // 4, j + k % 4] -= products[k]


@inner_loop
def _cholesky(matrix: np.ndarray) -> float:
    """In its lower triangle. Gives half the log-determinant."""
    half = 0.0
    for j in range(len(matrix)):
        done = matrix[j, :j]
        matrix[j, j] = np.sqrt(matrix[j, j] - dot(done, done))
        scale = 1 / matrix[j, j]
        half -= np.log(scale)
        for i in range(j + 1, len(matrix)):
            matrix[i, j] = (matrix[i, j] - dot(done, matrix[i])) * scale
    return half


@inner_loop
def whiten(shape: Shape, root: Root, gradient: np.ndarray, z: np.ndarray, sums: np.ndarray) -> None:
    """Fills z. Here and below, `sums` is scratch space for a number in each group."""
    count = len(root.dense)
    rest, given = z[count:], gradient[count:]
    for i in range(len(rest)):
        rest[i] = given[shape.order[i]]
    forward_one(shape.starts, shape.rows, root.entries, rest)
    _project(shape, root.basis, rest, sums)
    for i in range(count):
        known = dot(rest, root.cross[i]) + dot(z[:i], root.dense[i])
        z[i] = (gradient[i] - known) / root.dense[i, i]


@inner_loop
def add_coloured(
    shape: Shape, root: Root, factor: float, z: np.ndarray, x: np.ndarray, sums: np.ndarray
) -> None:
    """Adds `factor * colour(z)` to x. Overwrites z."""
    count = len(root.dense)
    rest, target = z[count:], x[count:]
    for i in range(count - 1, -1, -1):
        value = z[i] / root.dense[i, i]
        x[i] += factor * value
        add_multiple(z[:i], -value, root.dense[i])
        add_multiple(rest, -value, root.cross[i])
    _project(shape, root.basis, rest, sums)
    backward_one(shape.starts, shape.rows, root.entries, rest)
    for i in range(len(rest)):
        target[shape.order[i]] += factor * rest[i]


@inner_loop
def uncolour(shape: Shape, root: Root, x: np.ndarray, noise: np.ndarray, z: np.ndarray) -> None:
    """Fills z. `noise` has a standard normal for each column of constraints and each group."""
    count = len(root.dense)
    rest, given = z[count:], x[count:]
    for j in range(len(rest)):
        total = 0.0
        for p in range(np.uint64(shape.starts[j]), np.uint64(shape.starts[j + 1])):
            total += root.entries[p] * given[shape.order[shape.rows[p]]]
        rest[j] = total
    for i in range(count):
        z[i] = 0.0
        add_multiple(z[: i + 1], x[i], root.dense[i])
        add_multiple(rest, x[i], root.cross[i])
    for c in range(len(root.basis)):
        _add_by_group(shape, c, rest, 1.0, noise[c], root.basis[c])


@inner_loop
def removed_squares(shape: Shape, root: Root, z: np.ndarray, sums: np.ndarray) -> float:
    total = 0.0
    for c in range(len(root.basis)):
        _sum_by_group(shape, c, root.basis[c], z[len(root.dense) :], sums)
        total += dot(sums, sums)
    return total


@inner_loop
def _project(shape: Shape, basis: np.ndarray, vector: np.ndarray, sums: np.ndarray) -> None:
    for c in range(len(basis)):
        _sum_by_group(shape, c, basis[c], vector, sums)
        _add_by_group(shape, c, vector, -1.0, sums, basis[c])


@inner_loop
def _sum_by_group(
    shape: Shape, column: int, first: np.ndarray, second: np.ndarray, sums: np.ndarray
) -> None:
    """Their products, in each group of a column of constraints."""
    if len(sums) == 1:
        sums[0] = dot(first, second)
        return
    for g in range(len(sums)):
        sums[g] = 0.0
    for i in range(len(first)):
        sums[shape.groups[column, i]] += first[i] * second[i]


@inner_loop
def _add_by_group(
    shape: Shape, column: int, total: np.ndarray, sign: float, sums: np.ndarray, vector: np.ndarray
) -> None:
    if len(sums) == 1:
        add_multiple(total, sign * sums[0], vector)
        return
    for i in range(len(total)):
        total[i] += sign * sums[shape.groups[column, i]] * vector[i]
