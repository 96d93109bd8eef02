"""What each row gets from inv(A), for many draws from few factorisations."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..dependence.lag import Lag
from ..dependence.process import Autoregression
from ..numerics.chebyshev import interpolant
from ..numerics.cholesky import Pattern
from ..specs.effects.effect import Matrix, Site
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws

TOLERANCE = 1e-5
_MOST_SPREAD_ENTRIES = 3_000_000  # rows times columns, up to which inv(A) X is interpolated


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
    """Called with some draws, it gives inv(A) times `columns @ weights`, by draw and row."""

    def __init__(
        self, process: Autoregression, rho: np.ndarray, columns: Matrix, weights: np.ndarray
    ) -> None:
        self._process, self._rho, self._columns, self._weights = process, rho, columns, weights
        self._spread = None
        if isinstance(self._columns, np.ndarray) and self._columns.size <= _MOST_SPREAD_ENTRIES:
            scales = np.abs(self._columns).max(axis=0) + 1e-300
            self._columns, self._weights = self._columns / scales, self._weights * scales
            self._spread = interpolant(self._solved, self._rho, TOLERANCE / 100)

    def _solved(self, rho: np.ndarray) -> np.ndarray:
        return self._process.undo_lags(rho)(self._columns)

    def __call__(self, part: slice) -> np.ndarray:
        rho, weights = self._rho[part], self._weights[part]
        if self._spread is not None and self._spread.series is not None:
            return self._spread.times(rho, weights)
        pairs = zip(rho, weights, strict=True)
        return np.array([self._process.undo_lags(own)(self._columns @ x) for own, x in pairs])


def spread_mean(spec: Spec, draws: Draws) -> Spread:
    """That of y, or of the latent y, given the covariates."""
    response = spec.response
    assert isinstance(response, Regression)
    mu = spec.predictors["mu"].at(Site(spec.table.frame, own=True), draws)
    rho = response.process.split(response.spatial_draws(draws))[0]
    columns = mu.columns(slice(None), [*response.island_lags.T, mu.offset])
    weights = np.column_stack([mu.coefficients, rho, np.ones(mu.count)])
    return Spread(response.process, rho, columns, weights)
