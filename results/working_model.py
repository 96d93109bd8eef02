"""Any fit as a penalised regression with standard normal errors, which is true to first order.

Its residuals have the covariance I - H, with H the hat matrix, whatever the family or the kind of
fit. That includes the error that a penalty leaves in a term, taken as a draw from its prior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..numerics.elimination import factorize
from ..numerics.factored import cross_product, joined
from ..numerics.traces import random_signs
from ..specs.effects.effect import Linearised

_RIDGE = 1e-9  # of a column's squares: a field repeats the intercept, as it is not constrained here
_STIFFEST = 1e5  # a field's penalty over its data's weight; a larger one would drown the ridge
_EXACT_ROWS = 1_000
_PROBES = 128  # beyond those rows; they leave an error of at most 0.09 in a z-score

type Matrix = np.ndarray | sparse.csr_array
type Product = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Term:
    columns: Matrix
    """How far each coefficient lowers each residual. Sparse for a value by group or region."""
    coefficients: np.ndarray
    """As fitted. Those of columns without a penalty do not matter."""
    penalties: Sequence[sparse.csr_array] = field(default_factory=list)
    """One for each smoothing sd, over its square. If there are several, they are diagonal."""

    @classmethod
    def unpenalised(cls, columns: Matrix) -> "Term":
        return cls(columns, np.zeros(columns.shape[1]))

    @classmethod
    def of(cls, effect: Linearised) -> "Term":
        if effect.coefficients is None:
            return cls.unpenalised(effect.columns)
        penalties = effect.penalties
        if sparse.issparse(effect.columns):
            stiffest = _STIFFEST * (effect.columns**2).sum()
            penalties = [each * min(1, stiffest / each.trace()) for each in penalties]
        return cls(effect.columns, effect.coefficients, penalties)

    @property
    def size(self) -> int:
        return len(self.coefficients)

    @property
    def penalty(self) -> sparse.csr_array:
        return sum(self.penalties, sparse.csr_array((self.size, self.size)))

    def share(self, penalty: sparse.csr_array) -> LinearOperator:
        """One of the penalties, times the generalised inverse of their sum."""
        total = self.penalty.diagonal()
        shares = sparse.diags_array(penalty.diagonal() / np.where(total > 0, total, 1))
        component = csgraph.connected_components(penalty, directed=False)[1]
        sizes = np.bincount(component)[component]
        of_level = np.bincount(component, penalty.sum(axis=1))[component]
        is_unseen = (sizes > 1) & (of_level <= _RIDGE * penalty.trace())
        members = sparse.csr_array((is_unseen / np.sqrt(sizes), (range(self.size), component)))
        levels = aslinearoperator(members)  # an intrinsic field's penalty does not see them
        return aslinearoperator(shares) - levels @ levels.T


class WorkingModel:
    """With G the terms' columns and S their penalty, V is inv(G'G + S) and H is G V G'."""

    def __init__(self, residuals: np.ndarray, terms: Sequence[Term]) -> None:
        """It fits the terms again, as a fit's own residuals need not be least squares'."""
        self.rows = len(residuals)
        self.terms = sorted(terms, key=lambda term: sparse.issparse(term.columns))
        dense = [term.columns for term in self.terms if not sparse.issparse(term.columns)]
        grouped = [term.columns for term in self.terms[len(dense) :]]
        self.dense = joined([np.zeros((self.rows, 0)), *dense])
        self._grouped = sparse.hstack([sparse.csr_array((self.rows, 0)), *grouped], format="csr")
        penalty = sparse.block_diag([term.penalty for term in self.terms], format="csr")
        self._factorise(penalty)
        start = np.concatenate([term.coefficients for term in self.terms])
        step = self.solve(self._pull(residuals) - penalty @ start)
        self.coefficients = start + step
        self.residuals = residuals - self._times(step)

    def _factorise(self, penalty: sparse.csr_array) -> None:
        """The sparse terms first, which leaves a small Schur complement."""
        width = self.dense.shape[1]
        schur = self.dense.T @ self.dense + penalty[:width, :width].toarray()
        schur += _RIDGE * np.diag(np.where(schur.diagonal() > 0, schur.diagonal(), 1))
        self._sparse = None
        if size := self._grouped.shape[1]:
            gram = self._grouped.T @ self._grouped
            ridge = _RIDGE * gram.trace() / size * sparse.eye_array(size)
            self._sparse = factorize(gram + penalty[width:, width:] + ridge)
            cross = cross_product(self._grouped, self.dense)
            self._cross = self._sparse.solve(cross)
            schur -= cross.T @ self._cross
        self._schur = linalg.lu_factor(schur)

    def _times(self, coefficients: np.ndarray) -> np.ndarray:
        dense, grouped = np.split(coefficients, [self.dense.shape[1]])
        return self.dense @ dense + self._grouped @ grouped

    def _pull(self, vectors: np.ndarray) -> np.ndarray:
        return np.concatenate([self.dense.T @ vectors, self._grouped.T @ vectors])

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """V times a vector or columns."""
        dense, grouped = np.split(vectors, [self.dense.shape[1]])
        if self._sparse is None:
            return linalg.lu_solve(self._schur, dense)
        dense = linalg.lu_solve(self._schur, dense - self._cross.T @ grouped)
        return np.concatenate([dense, self._sparse.solve(grouped) - self._cross @ dense])

    def leave(self, vectors: np.ndarray) -> np.ndarray:
        """I - H times a vector or columns."""
        return vectors - self._times(self.solve(self._pull(vectors)))

    @property
    def penalised(self) -> bool:
        return any(term.penalties for term in self.terms)

    @property
    def has_groups(self) -> bool:
        return self._sparse is not None

    @cached_property
    def probes(self) -> np.ndarray:
        """Columns P for which P'A P has the trace of any A: exactly for few rows, else nearly."""
        if self.rows <= _EXACT_ROWS:
            return np.eye(self.rows)
        signs = random_signs(np.random.default_rng(0), (self.rows, _PROBES))
        return signs.astype(float) / np.sqrt(_PROBES)

    def residual_traces(self) -> tuple[float, float]:
        """Of I - H and of its square."""
        if not (self.penalised or self.has_groups):
            freedom = self.rows - np.trace(self.solve(self.dense.T @ self.dense))
            return freedom, freedom
        left_over = self.leave(self.probes)
        return np.vdot(self.probes, left_over), np.vdot(left_over, left_over)

    def smoothing(self) -> list[tuple[float, LinearOperator]]:
        """For each sd: its penalty at the coefficients, and that penalty's part of H.

        An sd is fitted so that the first equals the trace of the second.
        """
        ends = np.cumsum([term.size for term in self.terms])
        return [
            self._smoothing(term, slice(end - term.size, end), penalty)
            for term, end in zip(self.terms, ends, strict=True)
            for penalty in term.penalties
        ]

    def _smoothing(
        self, term: Term, place: slice, penalty: sparse.csr_array
    ) -> tuple[float, LinearOperator]:
        own = self.coefficients[place]
        share = term.share(penalty)

        def forwards(vectors: np.ndarray) -> np.ndarray:
            return term.columns @ (share @ self.solve(self._pull(vectors))[place])

        def backwards(vectors: np.ndarray) -> np.ndarray:
            pulled = np.zeros((len(self.coefficients), *vectors.shape[1:]))
            pulled[place] = share @ (term.columns.T @ vectors)
            return self._times(self.solve(pulled))

        return float(own @ (penalty @ own)), operator(self.rows, forwards, backwards)


def operator(size: int, forwards: Product, backwards: Product) -> LinearOperator:
    """A square matrix, from its products with columns and those of its transpose."""
    return LinearOperator(
        (size, size), forwards, rmatvec=backwards, matmat=forwards, rmatmat=backwards, dtype=float
    )
