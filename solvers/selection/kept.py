"""The formula's own columns, when every model has them under a prior as good as flat."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg


@dataclass(frozen=True, eq=False)
class Kept:
    """The first columns X of some cross-products, integrated out. There may be none."""

    lower: np.ndarray
    """The Cholesky factor of X'X."""
    cross: np.ndarray
    """inv(lower) X' times the other columns and the outcome."""
    rest: np.ndarray
    """The cross-products of what X leaves of those."""

    @classmethod
    def of(cls, products: np.ndarray, count: int) -> "Kept":
        lower = np.linalg.cholesky(products[:count, :count])
        cross = linalg.solve_triangular(lower, products[:count, count:], lower=True)
        return cls(lower, cross, products[count:, count:] - cross.T @ cross)

    def draw(self, others: np.ndarray, sigma: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """X's coefficients, given each row of the other columns' coefficients."""
        noise = sigma[:, None] * rng.standard_normal((len(sigma), len(self.lower)))
        whitened = self.cross[:, -1] - others @ self.cross[:, :-1].T + noise
        return linalg.solve_triangular(self.lower.T, whitened.T).T
