"""Unknown responses together: new rows given the observed ones, or all rows given none.

With F = B A, the innovations are F y - B mean. So the unknown y solve a least-squares problem in
their columns of F, weighted by the innovations' precisions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.chebyshev import through_few_points
from ..numerics.cholesky import Pattern, inverse_diagonal
from ..numerics.factor import on_one_pattern
from .conditionals import Conditionals
from .solving import solver

_GIBBS_STEPS = 10  # each forgets about half of the last, even at nu = 2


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

    def _innovations(self, draw: int, residuals: np.ndarray) -> np.ndarray:
        if (error := self.given.process.error) is not None:
            residuals = residuals - self.given.spatial[draw, -1] * (error.matrix @ residuals)
        return residuals[self._links[0]]

    def _solve(self, rng: np.random.Generator | None) -> np.ndarray:
        """Where the precisions do not matter: they are equal, or nothing is given."""
        given, size = self.given, len(self._links[0])

        def one(draw: int, residuals: np.ndarray) -> np.ndarray:
            noise = np.zeros(size)
            if rng is not None:
                heavy = given.nu is not None
                noise = rng.standard_t(given.nu[draw], size) if heavy else rng.normal(size=size)  # type: ignore[index]
                noise *= self._sigmas[draw]
            if self._is_all:
                return given.process.response(given.spatial[draw], -residuals, noise)
            columns = self._columns(given.spatial[draw])
            return solver(columns @ columns.T)(
                columns @ (noise - self._innovations(draw, residuals))
            )

        return self._each(one)

    @property
    def _equal(self) -> bool:
        return self.given.nu is None and self._sigmas.shape[1] == 1

    @cached_property
    def means(self) -> np.ndarray:
        """Under Student errors and given some rows, these hold the random weights of `sds`."""
        return self._solve(None) if self._equal or self._is_all else self._weighted[:, 0]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self._solve(rng) if self._equal or self._is_all else self._weighted[:, 2]

    @cached_property
    def sds(self) -> np.ndarray:
        if not self._equal:
            return self._weighted[:, 1]

        def log_variances(spatial: np.ndarray) -> np.ndarray:
            columns = self._columns(spatial)
            return np.log(inverse_diagonal(columns @ columns.T)[self._places])

        return self._sigmas * np.exp(
            through_few_points(log_variances, self.given.spatial, 1e-8) / 2
        )

    @cached_property
    def _weighted(self) -> np.ndarray:
        """Means, sds and a draw. A Student error is normal given a gamma factor of its precision,
        and Gibbs steps draw those factors with the unknown responses."""
        given, rng, system = self.given, self.rng, _WeightedSystem(self._links[1])
        shares = given.process.shares(given.spatial)

        def one(draw: int, residuals: np.ndarray) -> np.ndarray:
            known, slopes = self._innovations(draw, residuals), shares[draw] @ system.entries
            precisions = squares = np.broadcast_to(self._sigmas[draw] ** -2, known.shape)
            for _ in range(1 if given.nu is None else _GIBBS_STEPS):
                factor, mean, y = system.solve(slopes, precisions, known, rng)
                if given.nu is not None:
                    errors, nu = known + system.times(slopes, y), given.nu[draw]
                    precisions = rng.chisquare(nu + 1, len(known)) / (nu / squares + errors**2)
            return np.array([mean, system.sds(factor), y])

        return self._each(one)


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
