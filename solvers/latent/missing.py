"""The likelihood of a regression whose responses are exact or missing.

The missing ones enter the errors linearly, as a field with a flat prior would, though with columns
that depend on rho. So they are eliminated together with the fields, anew at each rho and lam.
"""

import numpy as np
from scipy import sparse

from ...numerics.factor import Elimination, Information, SparseLayout
from ...specs.responses.latent import LATENT
from ...specs.variables import Draws
from ..conjugate.algebra import Solution, eliminated
from ..conjugate.densities import Profile
from ..conjugate.hyperparameters import Hyperparameters
from ..fields import FieldPrior, Fields
from .solver import LatentSolver


class FieldsAndGaps:
    """The sparse coefficients: those of any fields, and then the missing y less their starts."""

    def __init__(self, solver: LatentSolver) -> None:
        self._design, self._process = solver.normal.design, solver.normal.process
        self._rows, self._first = solver.response.unseen, self._design.groups.shape[1]
        self.size = self._first + len(self._rows)
        first, *others = (abs(part[self._rows]).T for part in self._process.transposed_parts)
        groups = abs(self._design.groups)
        groups = sum((abs(each.matrix) @ groups for each in self._process.error_lags), groups)
        reach = sparse.hstack([groups, sum(others, first)], "csr")
        parts, links = self._design.field_parts, reach.T @ reach
        self.fields = Fields(parts, links) if parts else None
        no_constraints = sparse.csr_array((0, self.size))
        self.layout = self.fields.layout if self.fields else SparseLayout(links, no_constraints)

    def information(self, spatial: np.ndarray) -> Information:
        """With all the working columns as the dense part."""
        of_lags, of_errors = self._process.filters(spatial)
        columns = of_errors @ sparse.hstack([self._design.groups, -of_lags[:, self._rows]], "csr")
        dense = of_errors @ self._design.working
        right_sides = self.layout.right_sides(columns.T @ dense)
        return Information(
            dense.T @ dense, right_sides, self.layout.entries_of(columns.T @ columns)
        )

    def values(self, coefficients: np.ndarray) -> Draws:
        of_fields, gaps = np.split(coefficients, [self._first], axis=1)
        return (self.fields.values(of_fields) if self.fields else {}) | {LATENT: gaps}

    def variances(self, given: Elimination, dense_root: np.ndarray) -> dict[str, np.ndarray]:
        (inverse, removed), pattern = given.covariance(), self.layout.pattern
        own = inverse[pattern.diagonal][pattern.rank_of] - (removed**2).sum(axis=1)
        own += (given.follow(dense_root) ** 2).sum(axis=1)
        of_fields = self.fields.variances(given, dense_root) if self.fields else {}
        return of_fields | {LATENT: own[self._first :]}


class MissingProfile(Profile):
    """Sigma is always among its coordinates, unless it is fixed."""

    def __init__(self, solver: LatentSolver, *, reml: bool) -> None:
        super().__init__(solver.normal, explicit_sigma=True, reml=reml)
        self.sparse = FieldsAndGaps(solver)
        self._freedom -= len(solver.response.unseen)

    def _costly(self) -> np.ndarray:
        return np.ones(self.coordinates.size, bool)

    def solve(self, hyper: Hyperparameters) -> tuple[Solution, np.ndarray]:
        assert hyper.sigma is not None
        design, fields, found = self.model.design, self.sparse.fields, []
        for spatial, smoothing, penalty in zip(
            hyper.spatial, hyper.smoothing, self.penalty(hyper), strict=True
        ):
            information = self.sparse.information(spatial)
            information.dense[range(design.size), range(design.size)] += penalty
            prior = FieldPrior(fields, smoothing[len(design.penalties) :]) if fields else None
            found.append((information, prior))
        ends = np.column_stack([self.model.process.split(hyper.spatial)[0], np.ones(len(found))])
        return eliminated(found, self.sparse.layout, ends), hyper.sigma

    def _log_density(self, hyper: Hyperparameters) -> np.ndarray:
        solution, sigma = self.solve(hyper)
        density = self.at_solution(hyper, solution, sigma)
        return density if self.model.design.smoothing.size else density - solution.of_groups
