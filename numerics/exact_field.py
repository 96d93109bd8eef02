"""A Matern field at few places, whose precision is dense."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from .kriging import matern
from .recent import Recent


class ExactField:
    """With the methods of `VecchiaField`."""

    def __init__(self, points: np.ndarray, nu: float) -> None:
        self.points, self.nu = points, nu
        self._roots: Recent[np.ndarray] = Recent(2)

    @cached_property
    def _distances(self) -> np.ndarray:
        return cdist(self.points, self.points)

    @cached_property
    def pattern(self) -> sparse.csr_array:
        return sparse.csr_array(np.ones((len(self.points),) * 2))

    def _root(self, lengthscale: float) -> np.ndarray:
        """The lower one of the correlations."""

        def find() -> np.ndarray:
            correlations = matern(self._distances, lengthscale, self.nu)
            np.fill_diagonal(correlations, 1.0)
            return linalg.cholesky(correlations.T, lower=True, overwrite_a=True, check_finite=False)

        return self._roots.get(lengthscale, find)

    def entries(self, lengthscale: float) -> np.ndarray:
        lower = lapack.dpotri(self._root(lengthscale), lower=1)[0]
        whole = np.add(lower, lower.T, order="C")
        np.fill_diagonal(whole, lower.diagonal())
        return whole.ravel()

    def log_determinant(self, lengthscale: float) -> float:
        return -2 * np.log(self._root(lengthscale).diagonal()).sum()

    def variance_of(self, weights: np.ndarray, lengthscale: float) -> float:
        return float(np.sum((weights @ self._root(lengthscale)) ** 2))

    def regressions(self, new: np.ndarray, lengthscale: float) -> tuple[np.ndarray, np.ndarray]:
        """Of new places on all the known ones: the weights, and the variance that they leave."""
        ties = matern(cdist(self.points, new), lengthscale, self.nu)
        weights = linalg.cho_solve((self._root(lengthscale), True), ties, check_finite=False)
        return weights.T, 1 - (weights * ties).sum(axis=0)
