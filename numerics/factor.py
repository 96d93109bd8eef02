"""A Gaussian of a few dense coefficients beside many sparse ones under linear constraints.

Its precision is factorised sparse part first. The constraints are then a projection of the whitened
sparse part, and the dense coefficients get a small Schur complement. See Rue and Held, Gaussian
Markov Random Fields, sections 2.3 and 2.4.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph

from .cholesky import pattern_of
from .chunks import chunks


@dataclass(frozen=True, eq=False)
class Information:
    """A precision, or the part of one that data give."""

    dense: np.ndarray
    right_sides: np.ndarray
    """From `SparseLayout.right_sides`, for the block between the sparse and the dense part."""
    entries: np.ndarray
    """Of the sparse part, on the layout's pattern."""

    @classmethod
    def of_dense(cls, dense: np.ndarray) -> "Information":
        return cls(dense, np.zeros((0, len(dense))), np.zeros(0))

    def of_first(self, size: int) -> "Information":
        """With only so many of the dense coefficients."""
        right_sides = np.delete(self.right_sides, slice(size, len(self.dense)), axis=1)
        return Information(self.dense[:size, :size], right_sides, self.entries)


class SparseLayout:
    """What many sparse precisions share: where they have entries, and their constraints."""

    def __init__(self, links: sparse.sparray, constraints: sparse.csr_array) -> None:
        """`constraints` has independent rows c, which stand for c @ x = 0."""
        self.size = links.shape[0]
        self.pattern = pattern_of(links)
        connected = csgraph.connected_components(links, directed=False)[1]
        self._lay_out(constraints[:, self.pattern.order].tocoo(), connected[self.pattern.order])

    def _lay_out(self, constraints: sparse.coo_array, connected: np.ndarray) -> None:
        """Constraints on unconnected groups share a column, so many small groups cost nothing.

        One that spans several groups gets a column of its own, after those.
        """
        number, bound = constraints.row, constraints.col
        home = np.zeros(constraints.shape[0], int)
        home[number] = connected[bound]
        spans = np.bincount(number, home[number] != connected[bound], len(home)) > 0

        local = np.flatnonzero(~spans)
        local = local[np.argsort(home[local], kind="stable")]
        groups, first, group_of = np.unique(home[local], return_index=True, return_inverse=True)
        column = np.zeros(len(home), int)
        column[local] = np.arange(len(local)) - first[group_of]
        self._shared = column[local].max(initial=-1) + 1
        column[spans] = self._shared + np.arange(spans.sum())

        self.constraints = np.zeros((self.size, self._shared + spans.sum()))
        self.constraints[bound, column[number]] = constraints.data
        self._group = np.minimum(np.searchsorted(groups, connected), len(groups) - 1)
        self._unused = np.tile(np.eye(self._shared), (len(groups), 1, 1))
        self._unused[group_of, column[local], column[local]] = 0
        self.group_count = max(len(groups), 1)
        self.is_one_group = self.group_count == 1
        membership = (np.maximum(self._group, 0), np.arange(self.size))
        self._members = sparse.csr_array((np.ones(self.size), membership))

    @cached_property
    def groups_by_column(self) -> np.ndarray:
        """For each column of the constraints, each coefficient's group. One that spans has one."""
        is_shared = np.arange(self.constraints.shape[1]) < self._shared
        return np.outer(is_shared, np.maximum(self._group, 0))

    def draw_along(self, basis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A standard normal vector in the span of the constraints."""
        noise = rng.standard_normal((basis.shape[1], self.group_count))
        if self.is_one_group:
            return basis.dot(noise[:, 0])
        return (basis.T * np.take_along_axis(noise, self.groups_by_column, 1)).sum(axis=0)

    def entries_of(self, matrix: sparse.sparray) -> np.ndarray:
        """Of a symmetric matrix that has none outside the links."""
        lower = sparse.tril(matrix, format="coo")
        lower.eliminate_zeros()
        return np.bincount(self.pattern.locate(lower.row, lower.col), lower.data, self.pattern.size)

    def right_sides(self, cross: np.ndarray) -> np.ndarray:
        """`cross` has a row for each sparse coefficient, and a column for each dense one."""
        return np.hstack([cross[self.pattern.order], self.constraints])

    def orthonormal(self, whitened: np.ndarray) -> tuple[np.ndarray, float]:
        """The whitened constraints made orthonormal in each group, and half their log-determinant."""
        width = self._shared
        if whitened.shape[1] == 0:
            return whitened, 0.0
        if self.is_one_group:
            return _orthonormal(whitened)
        shared, spanning = whitened[:, :width], whitened[:, width:]
        products = (shared[:, :, None] * shared[:, None, :]).reshape(self.size, -1)
        grams = (self._members @ products).reshape(-1, width, width)
        roots = np.linalg.cholesky(grams + self._unused)
        basis = np.einsum("iab,ib->ia", np.linalg.inv(roots)[self._group], shared)
        half_log_determinant = np.log(roots.diagonal(axis1=1, axis2=2)).sum()
        if spanning.shape[1] == 0:
            return basis, half_log_determinant
        rest, of_rest = _orthonormal(spanning - self.along(basis, spanning))
        return np.hstack([basis, rest]), half_log_determinant + of_rest

    def along(self, basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The part of `vectors` that lies in the span of the constraints."""
        if self.is_one_group:
            return basis.dot(basis.T.dot(vectors))  # for one column, far quicker than @
        spanning = basis[:, self._shared :]
        total = spanning.dot(spanning.T.dot(vectors))
        for column in basis.T[: self._shared]:
            column = column if vectors.ndim == 1 else column[:, None]
            total += column * (self._members @ (column * vectors))[self._group]
        return total


class Elimination:
    """The sparse part given the dense one: it is `colour(z, dense)`, for standard normal z."""

    def __init__(
        self, layout: SparseLayout, entries: np.ndarray, right_sides: np.ndarray | None = None
    ) -> None:
        """Overwrites `entries`. Raises `LinAlgError` if they are not positive definite."""
        self.layout, self._pattern = layout, layout.pattern
        right_sides = layout.constraints if right_sides is None else right_sides
        dense_size = right_sides.shape[1] - layout.constraints.shape[1]
        self._root = self._pattern.factor(entries)
        whitened = self._pattern.forward(self._root, right_sides.copy())
        self._basis, of_constraints = layout.orthonormal(whitened[:, dense_size:])
        self.half_log_determinant = np.log(entries[self._pattern.diagonal]).sum() + of_constraints
        self._pulls = whitened[:, :dense_size]

    @cached_property
    def cross(self) -> np.ndarray:
        return self._project(self._pulls)

    @property
    def lost(self) -> np.ndarray:
        """What the dense part's precision loses by it."""
        if not self.layout.is_one_group:
            return self.cross.T @ self.cross
        removed = self._basis.T @ self._pulls
        return self._pulls.T @ self._pulls - removed.T @ removed

    def pulled(self, whitened: np.ndarray) -> np.ndarray:
        """What a result of `whiten` takes from the dense part's gradient."""
        return whitened @ self._pulls

    def _project(self, vectors: np.ndarray) -> np.ndarray:
        if not self._basis.shape[1]:
            return vectors
        return vectors - self.layout.along(self._basis, vectors)

    def _backward(self, vectors: np.ndarray) -> np.ndarray:
        return self._pattern.backward(self._root, vectors)[self._pattern.rank_of]

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `colour`: the gradient with respect to z."""
        return self._project(self._pattern.forward(self._root, gradient[self._pattern.order]))

    def colour(self, z: np.ndarray, dense: np.ndarray | None = None) -> np.ndarray:
        return self._backward(self._project(z if dense is None else z - self._pulls @ dense))

    def follow(self, dense: np.ndarray) -> np.ndarray:
        """How the sparse part's mean moves with each column of `dense`."""
        return -self._backward(self.cross @ dense)

    def uncolour(
        self, x: np.ndarray, dense: np.ndarray, rng: np.random.Generator | None
    ) -> np.ndarray:
        """A z that gives x. With `rng`, the directions that the constraints remove are drawn."""
        z = self._pattern.transposed_times(self._root, x[self._pattern.order])
        z += self._project(self._pulls @ dense)
        return z if rng is None else z + self.layout.draw_along(self._basis, rng)

    def removed_squares(self, z: np.ndarray) -> float:
        """The squared length of the part of z that `colour` ignores."""
        removed = self.layout.along(self._basis, z)
        return float(removed @ removed)

    def covariance(self) -> tuple[np.ndarray, np.ndarray]:
        """S and V, where the covariance is S - V V' wherever the pattern has an entry.

        S is given as entries on that pattern.
        """
        return self._pattern.selected_inverse(self._root), self._backward(self._basis)

    def variances(self, rows: sparse.csr_array) -> np.ndarray:
        """Of each row times the sparse part. The layout must link any two columns of a row."""
        (inverse, removed), pairs = self.covariance(), (abs(rows).T @ abs(rows)).tocoo()
        entries = inverse[self._pattern.locate(pairs.row, pairs.col)]
        matrix = sparse.csr_array((entries, (pairs.row, pairs.col)), pairs.shape)
        parts = chunks(rows.shape[0], 4 * np.diff(matrix.indptr).max())
        forms = np.concatenate([((rows[at] @ matrix) * rows[at]).sum(axis=1) for at in parts])
        return np.maximum(forms - ((rows @ removed) ** 2).sum(axis=1), 0)


class Factor:
    """With P the precision, x = `colour(z)` has the covariance inv(P) under the constraints.

    In x and in z the dense coefficients come first.
    """

    def __init__(self, dense: np.ndarray, sparse_part: Elimination | None = None) -> None:
        """Overwrites `dense`, which is its block of P. Raises `LinAlgError` if P has no factor."""
        self.sparse, self.dense_size = sparse_part, len(dense)
        self.half_log_determinant = 0.0
        if sparse_part is not None:
            self.half_log_determinant = sparse_part.half_log_determinant
            dense -= sparse_part.lost
        self._dense = _cholesky(dense) if self.dense_size else dense
        self.half_log_determinant += np.log(self._dense.diagonal()).sum()

    def _solve_dense(self, vector: np.ndarray, transposed: int) -> np.ndarray:
        if not self.dense_size:
            return vector
        return blas.dtrsv(self._dense, vector, lower=1, trans=transposed)

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `colour`: the gradient with respect to z."""
        if self.sparse is None:
            return self._solve_dense(gradient, 0)
        rest = self.sparse.whiten(gradient[self.dense_size :])
        dense = self._solve_dense(gradient[: self.dense_size] - self.sparse.pulled(rest), 0)
        return np.concatenate([dense, rest])

    def colour(self, z: np.ndarray) -> np.ndarray:
        dense = self._solve_dense(z[: self.dense_size], 1)
        if self.sparse is None:
            return dense
        return np.concatenate([dense, self.sparse.colour(z[self.dense_size :], dense)])

    def uncolour(self, x: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """A z that gives x. With `rng`, the directions that the constraints remove are drawn."""
        dense = x[: self.dense_size]
        if self.sparse is None:
            return dense @ self._dense
        rest = self.sparse.uncolour(x[self.dense_size :], dense, rng)
        return np.concatenate([dense @ self._dense, rest])

    def removed_squares(self, z: np.ndarray) -> float:
        return 0.0 if self.sparse is None else self.sparse.removed_squares(z[self.dense_size :])

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        return self.colour(self.whiten(gradient))

    def dense_root(self) -> np.ndarray:
        """The upper triangular R for which R R' is the dense coefficients' covariance."""
        return lapack.dtrtri(self._dense, lower=1)[0].T if self.dense_size else self._dense


def on_one_pattern(parts: list[sparse.csr_array]) -> tuple[sparse.csr_array, np.ndarray]:
    """The union of the matrices' patterns, and a row with each matrix's entries on it."""
    pattern = sparse.csr_array(sum(map(abs, parts[1:]), abs(parts[0]))).sorted_indices()
    links = pattern.tocoo()
    return pattern, np.array([part[links.row, links.col] for part in parts])


def _orthonormal(vectors: np.ndarray) -> tuple[np.ndarray, float]:
    """And half the log-determinant of their cross products."""
    root = _cholesky(vectors.T @ vectors)
    return vectors @ lapack.dtrtri(root, lower=1)[0].T, np.log(root.diagonal()).sum()


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    # A symmetric matrix is its own transpose, which has the order in which LAPACK works in place.
    root, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed or not np.isfinite(root.trace()):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return root
