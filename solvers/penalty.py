"""The terms' normal prior on x, which has the dense coefficients first and then the fields."""

import numpy as np

from ..numerics.factor import Factor, Information, SparseLayout
from .fields import FieldPrior, Fields, eliminate

_NOTHING = np.zeros(0)


class Penalty:
    """At given hyperparameters, of which the dense terms' log sds come first."""

    def __init__(self, diagonals: np.ndarray, fields: Fields | None, hyper: np.ndarray) -> None:
        """`diagonals` has a row for each of those sds, and a column for each dense coefficient."""
        count, self.dense_size = diagonals.shape
        self.hyper, self._diagonals = hyper, diagonals
        self.diagonal = np.exp(-2 * hyper[:count]).dot(diagonals)
        self.log_constant = np.log(self.diagonal[self.diagonal > 0]).sum() / 2
        self.fields = None
        if fields is not None:
            self.fields = FieldPrior(fields, hyper[count:])
            self.log_constant += self.fields.log_constant

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For kernels: the diagonal, and the fields' entries and scales."""
        if self.fields is None:
            return self.diagonal, _NOTHING, _NOTHING
        return self.diagonal, self.fields.entries, self.fields.scales

    def times(self, x: np.ndarray) -> np.ndarray:
        """The precision times x."""
        if self.fields is None:
            return self.diagonal * x
        dense = self.diagonal * x[: self.dense_size]
        return np.concatenate([dense, self.fields.times(x[self.dense_size :])])

    def factor(
        self,
        information: Information,
        more: np.ndarray | float = 0.0,
        layout: SparseLayout | None = None,
    ) -> Factor:
        """Of the sum of the precisions, with `more` added to the dense block.

        A `layout` is for a sparse part that may have no fields. Raises `LinAlgError` if the sum
        is not positive definite.
        """
        dense = information.dense + more
        dense.flat[:: self.dense_size + 1] += self.diagonal
        if layout is not None:
            return Factor(dense, eliminate(information, self.fields, layout))
        return Factor(dense, None if self.fields is None else self.fields.eliminate(information))

    def edf(self, factor: Factor) -> tuple[np.ndarray, np.ndarray]:
        """The effective degrees of freedom of each dense coefficient, and of each field."""
        root = factor.dense_root()
        of_dense = 1 - self.diagonal * (root**2).sum(axis=1)
        if self.fields is None or factor.sparse is None:
            return of_dense, np.zeros(0)
        return of_dense, self.fields.edf(factor.sparse, root)

    def shares(self) -> np.ndarray:
        """Each dense sd's share of the precision of each dense coefficient."""
        own = self._diagonals * np.exp(-2 * self.hyper[: len(self._diagonals), None])
        return own / np.maximum(self.diagonal, 1e-300)
