"""Unknown responses together: new rows given the observed ones, or all rows given none.

With F = B A, the innovations are F y - B mean. So the unknown y solve a least-squares problem in
their columns of F, weighted by the innovations' precisions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ..numerics.chebyshev import through_few_points
from ..numerics.cholesky import Pattern
from ..numerics.chunks import chunks
from ..numerics.factor import on_one_pattern
from .conditionals import Conditionals
from .many_draws import SolvedColumns
from .process import Autoregression
from .solving import solver

_GIBBS_STEPS = 10  # each forgets about half of the last, even at nu = 2
_MOST_AXES = 2  # of a series; with more parameters it needs too many factorisations
_LEAST_DRAWS = 16  # at a time, which share each pass over the links


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Its results are by draw and wanted row."""

    given: Conditionals
    """With zero in place of each unknown response."""
    rows: np.ndarray
    """The unknown ones, in order."""
    wanted: np.ndarray
    rng: np.random.Generator

    @cached_property
    def _places(self) -> np.ndarray:
        return np.searchsorted(self.rows, self.wanted)

    @property
    def _is_all(self) -> bool:
        return len(self.rows) == self.given.process.size

    @cached_property
    def _links(self) -> tuple[np.ndarray, list[sparse.csr_array]]:
        """The innovations that hold an unknown response, and the parts of F' between the two."""
        parts = [part[self.rows] for part in self.given.process.transposed_parts]
        near = np.unique(np.concatenate([part.indices for part in parts]))
        return near, [part[:, near] for part in parts]

    @cached_property
    def _sigmas(self) -> np.ndarray:
        return self.given.sigmas(self._links[0])

    def _columns(self, spatial: np.ndarray) -> sparse.csr_array:
        """Transposed."""
        shares, parts = self.given.process.shares(spatial[None])[0], self._links[1]
        return sum((s * part for s, part in zip(shares[1:], parts[1:], strict=True)), parts[0])

    def _each(self, function: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        """Calls it with each draw's number and its A y - mean."""
        given = self.given
        found = (function(i, given.columns @ weights) for i, weights in enumerate(given.weights))
        return np.array([values[..., self._places] for values in found])

    def _innovations(self, spatial: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        if (error := self.given.process.error) is not None:
            residuals = residuals - spatial[-1] * (error.matrix @ residuals)
        return residuals[self._links[0]]

    @cached_property
    def _alone(self) -> Autoregression | None:
        """The process of the unknown rows, if no known one leans on them, as in a forecast."""
        process = self.given.process
        if self._is_all:
            return process
        return process.among(self.rows) if len(self._links[0]) == len(self.rows) else None

    @cached_property
    def _moving(self) -> np.ndarray:
        """Which parameters the unknown rows' columns of F depend on."""
        process = self.given.process
        _, *is_there = (part.nnz > 0 for part in self._links[1])
        # M may reach them through a W alone.
        count = len(process.lags)
        return np.array(is_there[:count] + [any(is_there[count:])] * len(process.error_lags), bool)

    def _least_squares(self, spatial: np.ndarray, innovations: np.ndarray) -> np.ndarray:
        """The unknown y that best add these to the innovations."""
        columns = self._columns(spatial)
        return solver(columns @ columns.T)(columns @ innovations)

    @cached_property
    def _mean_factors(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Of the means, as `left @ right.T`."""
        given, process = self.given, self.given.process
        points = process.split(given.spatial)[0] if self._is_all else given.spatial

        def solve(point: np.ndarray, residuals: np.ndarray) -> np.ndarray:
            if self._is_all:
                return -process.undo_lags(point)(residuals)[self._places]
            return -self._least_squares(point, self._innovations(point, residuals))[self._places]

        if points.shape[1] > _MOST_AXES or not (self._equal or self._is_all):
            return None
        solved = SolvedColumns.of(solve, points, given.columns)
        return None if solved is None else solved.factors(points, given.weights)

    def _noise(self, part: slice, rng: np.random.Generator) -> np.ndarray:
        sigmas, nu = self._sigmas[part], self.given.nu
        shape = (len(sigmas), len(self._links[0]))
        return sigmas * (
            rng.normal(size=shape) if nu is None else rng.standard_t(nu[part, None], shape)
        )

    def _solve(self, rng: np.random.Generator | None) -> np.ndarray:
        """Where the precisions do not matter: they are equal, or nothing is given."""
        given, near, alone = self.given, self._links[0], self._alone
        found = np.empty((len(given.spatial), len(self.wanted)))
        for part in chunks(len(found), len(near), least=_LEAST_DRAWS):
            spatial, some = given.spatial[part], given.of_draws(part)
            if self._is_all:
                targets = -(some.weights @ given.columns.T)
                if rng is not None:
                    targets += given.process.undo_errors_by_draw(spatial, self._noise(part, rng))
                found[part] = given.process.undo_lags_by_draw(spatial, targets)[:, self._places]
                continue
            targets = (0 if rng is None else self._noise(part, rng)) - some.innovations(near)
            if alone is None:
                solved = np.array(list(map(self._least_squares, spatial, targets)))
            else:
                solved = alone.undo_lags_by_draw(
                    spatial, alone.undo_errors_by_draw(spatial, targets)
                )
            found[part] = solved[:, self._places]
        return found

    @property
    def _equal(self) -> bool:
        return self.given.nu is None and self._sigmas.shape[1] == 1

    @cached_property
    def _all_means(self) -> np.ndarray:
        return self._solve(None) if self._equal or self._is_all else self._weighted[:, 0]

    def means(self, rows: slice) -> np.ndarray:
        """Under Student errors and given some rows, these hold the random weights of `sds`."""
        if self._mean_factors is None:
            return self._all_means[:, rows]
        left, right = self._mean_factors
        return left @ right[rows].T

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self._solve(rng) if self._equal or self._is_all else self._weighted[:, 2]

    @cached_property
    def sds(self) -> np.ndarray:
        if not self._equal:
            return self._weighted[:, 1]

        precision = _Precision(self._links[1])

        def log_variances(point: np.ndarray) -> np.ndarray:
            spatial = np.zeros((1, len(self._moving)))
            spatial[0, self._moving] = point
            return np.log(precision.variances(self.given.process.shares(spatial)[0])[self._places])

        points = self.given.spatial[:, self._moving]
        return self._sigmas * np.exp(through_few_points(log_variances, points, 1e-8) / 2)

    @cached_property
    def _weighted(self) -> np.ndarray:
        """Means, sds and a draw. A Student error is normal given a gamma factor of its precision,
        and Gibbs steps draw those factors with the unknown responses."""
        given, rng, system = self.given, self.rng, _WeightedSystem(self._links[1])
        shares = given.process.shares(given.spatial)

        def one(draw: int, residuals: np.ndarray) -> np.ndarray:
            known = self._innovations(given.spatial[draw], residuals)
            slopes = shares[draw] @ system.entries
            precisions = squares = np.broadcast_to(self._sigmas[draw] ** -2, known.shape)
            for _ in range(1 if given.nu is None else _GIBBS_STEPS):
                factor, mean, y = system.solve(slopes, precisions, known, rng)
                if given.nu is not None:
                    errors, nu = known + system.times(slopes, y), given.nu[draw]
                    precisions = rng.chisquare(nu + 1, len(known)) / (nu / squares + errors**2)
            return np.array([mean, system.sds(factor), y])

        return self._each(one)


class _Precision:
    """G'G for G' = sum_m c_m parts[m]. Its entries are quadratic in c, on one pattern."""

    def __init__(self, parts: list[sparse.csr_array]) -> None:
        reach = sum(map(abs, parts[1:]), abs(parts[0]))
        self._pattern = Pattern(reach @ reach.T)
        self._products = []
        for left, right in combinations_with_replacement(range(len(parts)), 2):
            product = parts[left] @ parts[right].T
            lower = sparse.tril(product if left == right else product + product.T, format="coo")
            places = self._pattern.locate(lower.row, lower.col)
            self._products.append((left, right, places, lower.data))

    def variances(self, shares: np.ndarray) -> np.ndarray:
        pattern, entries = self._pattern, np.zeros(self._pattern.size)
        for left, right, places, values in self._products:
            entries[places] += shares[left] * shares[right] * values
        return pattern.selected_inverse(pattern.factor(entries))[pattern.diagonal][pattern.rank_of]


class _WeightedSystem:
    """Weighted least squares in a sparse G, whose entries change and whose pattern does not."""

    def __init__(self, transposed_parts: list[sparse.csr_array]) -> None:
        links, self.entries = on_one_pattern([part.T.tocsr() for part in transposed_parts])
        self._rows, self._columns, self._shape = links.tocoo().row, links.indices, links.shape
        self._pattern = Pattern(links.T @ links)
        # Each entry is paired with itself and with those before it in its row.
        counts = np.arange(links.nnz) - links.indptr[self._rows] + 1
        self._left = np.arange(links.nnz).repeat(counts)
        self._right = self._left - (np.cumsum(counts).repeat(counts) - 1 - np.arange(counts.sum()))
        self._places = self._pattern.locate(self._columns[self._left], self._columns[self._right])

    def times(self, slopes: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.bincount(self._rows, slopes * y[self._columns], self._shape[0])

    def solve(
        self, slopes: np.ndarray, weights: np.ndarray, known: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the errors `known + G y`: the factor of y's precision, its mean, and a draw."""
        pattern, weighted = self._pattern, slopes * weights[self._rows]
        products = weighted[self._left] * slopes[self._right]
        factor = pattern.factor(np.bincount(self._places, products, pattern.size))
        pull = np.bincount(self._columns, -weighted * known[self._rows], self._shape[1])
        half = pattern.forward(factor, pull[pattern.order])
        noisy = half + rng.standard_normal(len(half))
        mean, draw = (pattern.backward(factor, each)[pattern.rank_of] for each in (half, noisy))
        return factor, mean, draw

    def sds(self, factor: np.ndarray) -> np.ndarray:
        pattern = self._pattern
        return np.sqrt(pattern.selected_inverse(factor)[pattern.diagonal][pattern.rank_of])
