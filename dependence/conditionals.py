"""Each response of an autoregression given all the others, without solving a system.

With F = B A, moving y_i by d moves the innovations by d F[:, i]. So its conditional density is the
product of the densities of the few innovations that it touches, over that product's integral.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..numerics.factor import on_one_pattern
from .process import Autoregression

type Rows = slice | np.ndarray

_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Conditionals:
    """Its results are by draw and row."""

    process: Autoregression
    spatial: np.ndarray
    columns: np.ndarray | sparse.csr_array
    weights: np.ndarray
    """A y - mean is `columns @ weights`, with a row of weights for each draw."""
    sigmas: Callable[[Rows], np.ndarray]
    """The innovations' scales; one column, if all rows share it."""
    nu: np.ndarray | None = None

    def innovations(self, rows: Rows) -> np.ndarray:
        values = self.weights @ self.columns[rows].T
        if self.process.error is not None:
            lagged = self.process.error.matrix[rows] @ self.columns
            values -= (self.spatial[:, -1:] * self.weights) @ lagged.T
        return values

    def mean_innovation(self) -> np.ndarray:
        """Over all rows, by draw."""
        shares = np.full(self.process.size, 1 / self.process.size)
        values = self.weights @ (shares @ self.columns)
        if self.process.error is not None:
            lagged = shares @ self.process.error.matrix @ self.columns
            values -= self.spatial[:, -1] * (self.weights @ lagged)
        return values

    def repeated(self, times: int) -> "Conditionals":
        """With each draw that many times in a row."""
        return replace(
            self,
            spatial=self.spatial.repeat(times, axis=0),
            weights=self.weights.repeat(times, axis=0),
            sigmas=lambda rows: self.sigmas(rows).repeat(times, axis=0),
            nu=None if self.nu is None else self.nu.repeat(times),
        )

    def of_draws(self, part: slice) -> "Conditionals":
        return replace(
            self,
            spatial=self.spatial[part],
            weights=self.weights[part],
            sigmas=lambda rows: self.sigmas(rows)[part],
            nu=None if self.nu is None else self.nu[part],
        )

    def log_density(self, rows: Rows) -> np.ndarray:
        if self.nu is not None:
            return self._by_kernel(rows, None)[1]
        gap, precision = self.normal(rows)
        return (np.log(precision / (2 * np.pi)) - precision * gap**2) / 2

    def gaps(self, rows: Rows) -> np.ndarray:
        """y_i less its conditional mean."""
        return (self.normal(rows) if self.nu is None else self._by_kernel(rows, None))[0]

    def random_shifts(self, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """From y_i to a draw from its conditional."""
        gap, precision = self.normal(rows, None if self.nu is None else rng)
        return rng.standard_normal(gap.shape) / np.sqrt(precision) - gap

    def normal(
        self, rows: Rows, rng: np.random.Generator | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gap and the precision. Under Student errors, those of a random one of the normals
        that mix to the conditional, which takes `rng`."""
        if self.nu is not None or not self._one_sigma:
            return self._by_kernel(rows, rng)
        lam = self.process.split(self.spatial)[1]
        shares = self.process.shares(self.spatial)
        parts = [part[rows] for part in self.process.transposed_parts]
        pull = np.zeros((len(shares), parts[0].shape[0]))
        for share, part in zip(shares.T, parts, strict=True):
            scaled = self.weights * share[:, None]
            pull += scaled @ (part @ self.columns).T
            if self.process.error is not None:
                pull -= (lam * scaled) @ (part @ self.process.error.matrix @ self.columns).T
        products = np.array([left.multiply(right).sum(axis=1) for left in parts for right in parts])
        length = (shares[:, :, None] * shares[:, None, :]).reshape(len(shares), -1) @ products
        return pull / length, length / self.sigmas(rows) ** 2

    @cached_property
    def _one_sigma(self) -> bool:
        return self.sigmas(slice(2)).shape[1] == 1

    def _by_kernel(
        self, rows: Rows, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        from .student_products import condition

        pattern, entries = on_one_pattern([part[rows] for part in self.process.transposed_parts])
        shares = self.process.shares(self.spatial)
        count = len(self.spatial)
        nu = np.full(count, np.inf) if self.nu is None else np.array(self.nu, float)
        results = np.empty((2, count, pattern.shape[0]))
        batch = pattern.indptr[:-1] // max(_ENTRIES_AT_ONCE // count, 1)
        firsts = [*np.unique(batch, return_index=True)[1], len(batch)]
        for first, last in pairwise(firsts):
            starts = pattern.indptr[first : last + 1].astype(np.int64)
            own = slice(starts[0], starts[-1])
            near, places = np.unique(pattern.indices[own], return_inverse=True)
            errors = np.ascontiguousarray(self.innovations(near))
            inverses = np.ascontiguousarray(np.ones_like(errors) / self.sigmas(near))
            results[:, :, first:last] = condition(
                starts - starts[0],
                places,
                shares @ entries[:, own],
                errors,
                inverses,
                nu,
                rng is not None,
                rng or np.random.default_rng(0),
            )
        return results[0], results[1]
