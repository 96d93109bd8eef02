"""Least squares on the indicators of many groups, without forming them densely."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

_LEAST_PIVOT = 1e-9  # of a column's squares; a smaller one repeats other columns


class Dummies:
    """D, whose first block gives every row one group. Its cross-product is diagonal, and is
    eliminated first, which leaves a sparse Schur complement of the others."""

    def __init__(self, blocks: Sequence[sparse.csr_array]) -> None:
        """Raises `LinAlgError` if the columns are not independent."""
        self.blocks = list(blocks)
        self.columns = sparse.hstack(blocks, format="csr")
        self._transposed = self.columns.T.tocsr()
        self.size, self._first = self.columns.shape[1], blocks[0].shape[1]
        self.further = self.size - self._first
        """The number of columns after the first block."""
        self.counts = self._transposed.sum(axis=1)
        if self.further:
            first, others = self._transposed[: self._first], self._transposed[self._first :]
            cross = first @ others.T
            self._shares = sparse.diags_array(1 / self.counts[: self._first]) @ cross
            self._schur = sparse.csc_array(others @ others.T - cross.T @ self._shares)
            if self._factor.U.diagonal().min() < _LEAST_PIVOT * self.counts[self._first :].max():
                raise np.linalg.LinAlgError("The indicators repeat each other.")

    @cached_property
    def _factor(self) -> linalg.SuperLU:
        options = {"SymmetricMode": True}
        try:
            return linalg.splu(self._schur, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("The indicators repeat each other.") from error

    def __getstate__(self) -> dict[str, object]:
        """SuperLU's factor cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Of the regression of each column of `values` on D."""
        first, others = np.split(self._transposed @ values, [self._first])
        means = first / self.counts[: self._first, None]
        if not self.further:
            return means
        others = self._factor.solve(others - self._shares.T @ first)
        return np.vstack([means - self._shares @ others, others])

    def within(self, values: np.ndarray) -> np.ndarray:
        """The residuals of that regression."""
        return values - self.columns @ self.coefficients(values)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Gives columns of standard normals the covariance inv(D'D). It overwrites them."""
        first, others = np.split(noise, [self._first])
        first /= np.sqrt(self.counts[: self._first, None])
        if self.further:
            others[:] = self._factor.solve(self._root @ others)
            first -= self._shares @ others
        return noise

    @cached_property
    def _root(self) -> sparse.csr_array:
        """R, with R R' the Schur complement."""
        factor = self._factor
        root = sparse.csr_array(factor.L @ sparse.diags_array(np.sqrt(factor.U.diagonal())))
        return root[factor.perm_r]

    def variances(self) -> np.ndarray:
        """The diagonal of inv(D'D). It takes a dense matrix of the `further` columns."""
        first = 1 / self.counts[: self._first]
        if not self.further:
            return first
        inverse = self._factor.solve(np.eye(self.further))
        followed = (self._shares * (self._shares @ inverse)).sum(axis=1)
        return np.r_[first + followed, inverse.diagonal()]

    def carried(self, matrix: sparse.csr_array) -> sparse.csr_array | None:
        """K with `matrix @ D = D @ K`, if the matrix maps each block's columns into that block."""
        carried = []
        for block in self.blocks:
            moved = matrix @ block
            own = sparse.diags_array(1 / block.sum(axis=0)) @ (block.T @ moved)
            if abs(moved - block @ own).max() > 1e-12 * abs(matrix).max():
                return None
            carried.append(own)
        return sparse.block_diag(carried, format="csr")
