"""What each row gets from inv(A), for many draws from few factorisations."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..dependence.lag import Lag
from ..dependence.many_draws import SolvedColumns
from ..dependence.process import Autoregression
from ..numerics.cholesky import Pattern
from ..specs.effects.effect import Matrix, Site
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws

type OfDraws = Callable[[slice], np.ndarray]

TOLERANCE = 1e-5


class Inverses:
    """Exact diagonals, from the entries of inv(F'F) that lie on its pattern."""

    def __init__(self, process: Autoregression, durbin: Sequence[Lag]) -> None:
        self._process, identity = process, sparse.eye_array(process.size, format="csr")
        self._matrices = [identity, *(lag.matrix for lag in durbin)]
        reach = sum((abs(part.T) for part in process.transposed_parts), identity)
        links = sum((abs(each).T @ reach for each in self._matrices), reach.T @ reach)
        self._pattern = Pattern(links)
        self._entries: dict[bytes, np.ndarray] = {}

    def _spatial(self, rho: np.ndarray) -> np.ndarray:
        return np.pad(rho, (0, self._process.parameters - len(rho)))

    def _inverse(self, matrix: sparse.csr_array) -> np.ndarray:
        pattern, lower = self._pattern, sparse.tril(matrix.T @ matrix, format="coo")
        entries = np.bincount(pattern.locate(lower.row, lower.col), lower.data, pattern.size)
        return pattern.selected_inverse(pattern.factor(entries))

    def diagonals(self, rho: np.ndarray) -> np.ndarray:
        """Of each inv(A) L, which is inv(A'A) A'L."""
        matrix, pattern = self._process.filters(self._spatial(rho))[0], self._pattern
        inverse, found = self._inverse(matrix), []
        if self._process.error is None:
            self._entries[rho.tobytes()] = inverse[pattern.diagonal]
        for each in self._matrices:
            links = (each.T @ matrix).tocoo()
            products = links.data * inverse[pattern.locate(links.row, links.col)]
            found.append(np.bincount(links.row, products, self._process.size))
        return np.array(found)

    def row_sums(self, columns: np.ndarray, rho: np.ndarray) -> np.ndarray:
        undo = self._process.undo_lags(self._spatial(rho))
        return np.array([undo(each @ columns) for each in self._matrices])

    def log_variances(self, spatial: np.ndarray) -> np.ndarray:
        """Of the latent y, at a sigma of 1."""
        if (known := self._entries.get(spatial.tobytes())) is None:
            lag_filter, error_filter = self._process.filters(spatial)
            known = self._inverse(error_filter @ lag_filter)[self._pattern.diagonal]
        return np.log(known[self._pattern.rank_of])


class Spread:
    """inv(A) times some columns. `weighted` gives a function of some draws, by draw and row."""

    def __init__(self, process: Autoregression, rho: np.ndarray, columns: Matrix) -> None:
        self._process, self._rho, self._columns = process, rho, columns
        self._solved = SolvedColumns.of(lambda at, x: process.undo_lags(at)(x), rho, columns)

    def weighted(self, weights: np.ndarray) -> OfDraws:
        def of_draws(part: slice) -> np.ndarray:
            rho, own = self._rho[part], weights[part]
            if self._solved is None:
                return self._process.undo_lags_by_draw(rho, own @ self._columns.T)
            left, right = self._solved.factors(rho, own)
            return left @ right.T

        return of_draws


def spread_mean(spec: Spec, draws: Draws) -> OfDraws:
    """That of y, or of the latent y, given the covariates."""
    response = spec.response
    assert isinstance(response, Regression)
    mu = spec.predictors["mu"].at(Site(spec.table.frame, own=True), draws)
    rho = response.process.split(response.spatial_draws(draws))[0]
    columns = mu.columns(slice(None), [*response.island_lags.T, mu.offset])
    weights = np.column_stack([mu.coefficients, rho, np.ones(mu.count)])
    return Spread(response.process, rho, columns).weighted(weights)
