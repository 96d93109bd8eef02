"""lam from the moments e'A e = 0, which hold whatever each row's variance is.

The two matrices A are M'M less its diagonal, and M.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from ..dependence.adjustment import level_probes
from ..dependence.region import Region
from ..numerics.dummies import Dummies

_INSIDE = 0.999  # of the way to an end of lam's interval, where the filter is singular


@dataclass(frozen=True, eq=False)
class ErrorMoments:
    matrices: list[sparse.csr_array]
    """Each A, made symmetric."""
    region: Region

    @classmethod
    def of(
        cls, weights: sparse.csr_array, region: Region, dummies: Dummies | None
    ) -> "ErrorMoments":
        squared = sparse.csr_array(weights.T @ weights)
        matrices = [squared - sparse.diags_array(squared.diagonal()), (weights + weights.T) / 2]
        if dummies is not None:
            # Demeaning correlates the residuals. This shift gives each moment a mean of zero again.
            rows = weights.shape[0]
            probes = dummies.columns @ dummies.colour(level_probes(dummies.size, rows))
            shifts = (np.vdot(probes, each @ probes) / (rows - dummies.size) for each in matrices)
            matrices = [
                x + c * sparse.eye_array(rows) for x, c in zip(matrices, shifts, strict=True)
            ]
        return cls([sparse.csr_array(each) for each in matrices], region)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """A column for each A."""
        return np.column_stack([each @ vector for each in self.matrices])

    def variance(self, variances: np.ndarray) -> np.ndarray:
        """Of the moments, for independent innovations: 2 tr(A_r V A_s V)."""
        first, both, second = (2 * variances @ (each @ variances) for each in self._products)
        return np.array([[first, both], [both, second]])

    @cached_property
    def _products(self) -> list[sparse.csr_array]:
        first, second = self.matrices
        return [first.power(2), first.multiply(second), second.power(2)]

    def solve(self, u: np.ndarray, lagged: np.ndarray, weight: np.ndarray) -> tuple[float, bool]:
        """The best lam for e = u - lam * lagged, and whether it lies inside its interval.

        The criterion is a quartic, so its minima are among the roots of a cubic.
        """
        of_u = self.times(u)
        terms = np.array([u @ of_u, -2 * lagged @ of_u, lagged @ self.times(lagged)]) / (u @ u)
        moments = [Polynomial(each) for each in terms.T]
        criterion = Polynomial(0.0)
        for (row, column), value in np.ndenumerate(weight / np.abs(weight).max()):
            criterion += moments[row] * moments[column] * value
        centre, half = (
            (self.region.upper + self.region.lower) / 2,
            (self.region.upper - self.region.lower) / 2,
        )
        ends = [centre - _INSIDE * half, centre + _INSIDE * half]
        roots = [float(x.real) for x in criterion.deriv().roots().astype(complex) if x.imag == 0]
        minima = [x for x in roots if ends[0] < x < ends[1] and criterion.deriv(2)(x) > 0]
        return min(minima or ends, key=lambda x: float(criterion(x))), bool(minima)
