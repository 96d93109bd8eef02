"""The Gaussian of a block: a few dense coefficients, beside sparse fields that sum to zero.

Its precision is factorised fields first. The constraints are then a projection of the whitened
fields, and the dense coefficients get a small Schur complement.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph

from ...numerics.cholesky import Pattern
from .parts import FieldPart

_RIDGE = 1e-9  # of the prior's diagonal: a component without data is flat until it is constrained


@dataclass(frozen=True, eq=False)
class Information:
    """The likelihood's curvature. The fields' rows are in the pattern's order."""

    dense: np.ndarray
    right_sides: np.ndarray
    """Between the fields and the dense coefficients, with the constraints as further columns."""
    entries: np.ndarray


class FieldLayout:
    """What a set of fields' matrices share: their pattern, their priors and their constraints."""

    def __init__(self, fields: list[FieldPart]) -> None:
        starts = np.cumsum([0, *(part.size for part in fields)])
        self.size = int(starts[-1])
        self.rows = [start + part.rows for start, part in zip(starts[:-1], fields, strict=True)]
        self.pairs = [(a, b) for a in range(len(fields)) for b in range(a + 1)]
        self.prior = sparse.block_diag([part.term.precision for part in fields], format="csr")
        links = abs(self.prior)
        for a, b in self.pairs:
            links += sparse.csr_array(
                (np.ones(len(self.rows[a])), (self.rows[a], self.rows[b])), links.shape
            )
        self.levelled, self.levels = _level_positions(fields, starts)
        # Their covariance is needed even where no row joins them.
        links += sparse.csr_array(
            (np.ones(len(self.levels)), (self.levelled, self.levels)), links.shape
        )
        self.pattern = Pattern(links)
        self.pair_places = [self.pattern.locate(self.rows[a], self.rows[b]) for a, b in self.pairs]
        self.owner = np.repeat(np.arange(len(fields)), np.diff(starts))
        lower = sparse.tril(self.prior, format="coo")
        self.prior_places, self.prior_owner = (
            self.pattern.locate(lower.row, lower.col),
            self.owner[lower.row],
        )
        self.prior_entries = lower.data * np.where(lower.row == lower.col, 1 + _RIDGE, 1)
        self.prior_counts = np.where(lower.row == lower.col, 1, 2)
        self._lay_out_constraints(fields, links)

    def _lay_out_constraints(self, fields: list[FieldPart], links: sparse.csr_array) -> None:
        """Constraints in unconnected groups of regions share a column, so islands cost nothing.

        One that spans several groups gets a column of its own, after those.
        """
        order = self.pattern.order
        component = np.concatenate([part.term.component for part in fields])[order]
        shares = np.concatenate([part.term.shares for part in fields])[order]
        connected = csgraph.connected_components(links, directed=False)[1][order]
        bound = np.flatnonzero(shares > 0)
        number = np.unique((self.owner[order] * self.size + component)[bound], return_inverse=True)[
            1
        ]
        home = np.zeros(number.max(initial=-1) + 1, int)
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
        self.constraints[bound, column[number]] = shares[bound]
        self.group = np.minimum(np.searchsorted(groups, connected), len(groups) - 1)
        self.unused = np.tile(np.eye(self._shared), (len(groups), 1, 1))
        self.unused[group_of, column[local], column[local]] = 0
        self.members = sparse.csr_array(
            (np.ones(self.size), (np.maximum(self.group, 0), np.arange(self.size)))
        )

    def orthonormal(self, whitened: np.ndarray) -> tuple[np.ndarray, float]:
        """The whitened constraints made orthonormal in each group, and half their log-determinant."""
        width = self._shared
        if whitened.shape[1] == 0:
            return whitened, 0.0
        if len(self.unused) <= 1:
            return _orthonormal(whitened)
        shared, spanning = whitened[:, :width], whitened[:, width:]
        products = (shared[:, :, None] * shared[:, None, :]).reshape(self.size, -1)
        roots = np.linalg.cholesky(
            (self.members @ products).reshape(-1, width, width) + self.unused
        )
        basis = np.einsum("iab,ib->ia", np.linalg.inv(roots)[self.group], shared)
        half_log_determinant = np.log(roots.diagonal(axis1=1, axis2=2)).sum()
        if spanning.shape[1] == 0:
            return basis, half_log_determinant
        rest, of_rest = _orthonormal(spanning - self.along(basis, spanning))
        return np.hstack([basis, rest]), half_log_determinant + of_rest

    def along(self, basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The part of `vectors` that lies in the span of the constraints."""
        if len(self.unused) <= 1:
            return basis.dot(basis.T.dot(vectors))  # for one column, far quicker than @
        spanning = basis[:, self._shared :]
        total = spanning.dot(spanning.T.dot(vectors))
        for column in basis.T[: self._shared]:
            column = column if vectors.ndim == 1 else column[:, None]
            total += column * (self.members @ (column * vectors))[self.group]
        return total


def _level_positions(fields: list[FieldPart], starts: np.ndarray) -> np.ndarray:
    """Two rows: the position of each region that has a level, and that of its level."""
    start_of = {part.name: start for part, start in zip(fields, starts, strict=False)}
    positions = [np.zeros((2, 0), int)]
    for part in fields:
        if (levels := part.term.levels) is not None and levels.name in start_of:
            regions = start_of[part.name] + np.arange(part.size)
            positions.append(np.array([regions, start_of[levels.name] + part.term.level_of]))
    return np.hstack(positions)


def _orthonormal(vectors: np.ndarray) -> tuple[np.ndarray, float]:
    """And half the log-determinant of their cross products."""
    root = _cholesky(vectors.T @ vectors)
    return vectors @ lapack.dtrtri(root, lower=1)[0].T, np.log(root.diagonal()).sum()


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    root, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if failed or not np.isfinite(root.trace()):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return root


class Factor:
    """With P the precision, x = `colour(z)` has the covariance inv(P) under the constraints."""

    def __init__(
        self,
        information: Information,
        dense_prior: np.ndarray,
        layout: FieldLayout | None,
        field_precisions: np.ndarray,
    ) -> None:
        self._layout, self._size = layout, len(dense_prior)
        self.half_log_determinant = 0.0
        schur = information.dense + dense_prior
        if layout is not None:
            entries = information.entries.copy()
            entries[layout.prior_places] += (
                layout.prior_entries * field_precisions[layout.prior_owner]
            )
            self._sparse = layout.pattern.factor(entries)
            whitened = layout.pattern.forward(entries, information.right_sides.copy())
            self._basis, self.half_log_determinant = layout.orthonormal(whitened[:, self._size :])
            self.half_log_determinant += np.log(entries[layout.pattern.diagonal]).sum()
            self._cross = self._project(whitened[:, : self._size])
            schur -= self._cross.T @ self._cross
        self._dense = _cholesky(schur) if self._size else schur
        self.half_log_determinant += np.log(self._dense.diagonal()).sum()

    def _project(self, vectors: np.ndarray) -> np.ndarray:
        assert self._layout is not None
        return vectors - self._layout.along(self._basis, vectors)

    def _solve_dense(self, vector: np.ndarray, transposed: int) -> np.ndarray:
        return blas.dtrsv(self._dense, vector, lower=1, trans=transposed) if self._size else vector

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `colour`: the gradient with respect to z."""
        if (layout := self._layout) is None:
            return self._solve_dense(gradient, 0)
        ordered = gradient[self._size :][layout.pattern.order]
        fields = self._project(layout.pattern.forward(self._sparse, ordered))
        return np.concatenate(
            [self._solve_dense(gradient[: self._size] - fields @ self._cross, 0), fields]
        )

    def colour(self, z: np.ndarray) -> np.ndarray:
        dense = self._solve_dense(z[: self._size], 1)
        if (layout := self._layout) is None:
            return dense
        fields = layout.pattern.backward(
            self._sparse, self._project(z[self._size :]) - self._cross @ dense
        )
        return np.concatenate([dense, fields[layout.pattern.rank_of]])

    def uncolour(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A z that gives x. The directions that the constraints remove are drawn afresh."""
        dense = x[: self._size]
        if (layout := self._layout) is None:
            return dense @ self._dense
        fields = layout.pattern.transposed_times(
            self._sparse, x[self._size :][layout.pattern.order]
        )
        fields += self._cross @ dense + layout.along(self._basis, rng.standard_normal(layout.size))
        return np.concatenate([dense @ self._dense, fields])

    def removed_squares(self, z: np.ndarray) -> float:
        """The squared length of the part of z that `colour` ignores."""
        if self._layout is None:
            return 0.0
        removed = self._layout.along(self._basis, z[self._size :])
        return float(removed @ removed)

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        return self.colour(self.whiten(gradient))

    def variances(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The dense coefficients' covariance; each region's variance; each field's E[u'K u].

        A region's variance is that of its value plus its level.
        """
        root = lapack.dtrtri(self._dense, lower=1)[0].T if self._size else self._dense
        if (layout := self._layout) is None:
            return root @ root.T, np.zeros(0), np.zeros(0)
        pattern = layout.pattern
        inverse = pattern.selected_inverse(self._sparse)
        variances = inverse[pattern.diagonal][pattern.rank_of]
        with_level = inverse[pattern.locate(layout.levelled, layout.levels)]
        terms = inverse[layout.prior_places] * layout.prior_entries * layout.prior_counts
        squares = np.bincount(layout.prior_owner, terms)
        for sign, whitened in ((-1, self._basis), (1, self._cross @ root)):
            vectors = pattern.backward(self._sparse, whitened)[pattern.rank_of]
            variances += sign * (vectors**2).sum(axis=1)
            with_level += sign * (vectors[layout.levelled] * vectors[layout.levels]).sum(axis=1)
            pulled = layout.prior @ vectors + _RIDGE * layout.prior.diagonal()[:, None] * vectors
            squares += sign * np.bincount(layout.owner, (vectors * pulled).sum(axis=1))
        variances[layout.levelled] += variances[layout.levels] + 2 * with_level
        return root @ root.T, np.maximum(variances, 0), squares
