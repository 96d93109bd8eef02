"""The penalised least-squares problem behind every fit. After one pass, nothing depends on n."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ...dependence.process import Autoregression
from ...numerics.chunks import chunks
from .design import Design
from .hyperparameters import Hyperparameters

_CACHED_ENTRIES = 400_000  # a batch of matrices that stays in the processor's cache
_LOOP_FROM = 60  # columns; larger matrices are quicker one at a time, in place


class CrossProducts:
    """(B D)'(B D) for the working columns D, which is quadratic in lam."""

    def __init__(self, design: Design, process: Autoregression) -> None:
        self.size = design.size
        self._lags = len(process.lags)
        if process.error is None:
            self._pivot, self._terms = 0.0, (design.working.T @ design.working)[None]
            return
        # Expanding about lam's upper bound keeps the digits of the intercept, which vanishes there.
        self._pivot = 1 / process.error.radius
        lagged = process.error.matrix @ design.working
        filtered = design.working - self._pivot * lagged
        mixed = filtered.T @ lagged
        self._terms = np.array([filtered.T @ filtered, mixed + mixed.T, lagged.T @ lagged])

    @property
    def width(self) -> int:
        return self._terms.shape[1]

    @property
    def constant(self) -> bool:
        return len(self._terms) == 1

    def at(self, spatial: np.ndarray) -> np.ndarray:
        """A new matrix for each row of `spatial`."""
        if self.constant:
            return np.repeat(self._terms, len(spatial), axis=0)
        return np.tensordot((self._pivot - spatial[:, -1:]) ** np.arange(3), self._terms, 1)

    def batches(self, points: np.ndarray) -> Iterator[np.ndarray]:
        parts = chunks(len(points), self.width**2, entries=_CACHED_ENTRIES, least=8)
        return (points[part] for part in parts)

    def solve(
        self, hyper: Hyperparameters, diagonal: np.ndarray, rows: np.ndarray | None = None
    ) -> "Solution":
        """Adds `diagonal` to theta's block, and the cross-product of `rows`.

        `rows` are pseudo-observations of (the linear columns' theta, rho, 1), for one point or all.
        """
        shared = (
            self.constant and (diagonal == diagonal[0]).all() and (rows is None or len(rows) == 1)
        )
        grams = self.at(hyper.spatial[:1] if shared else hyper.spatial)
        theta = np.arange(self.size)
        grams[:, theta, theta] += diagonal[: len(grams)]
        if rows is not None:
            place = np.r_[: rows.shape[1], self.size : self.width]
            grams[:, place[:, None], place] += rows.mT @ rows
        ends = np.column_stack([hyper.spatial[:, : self._lags], np.ones(len(hyper.spatial))])
        return Solution(_cholesky(grams), ends)


@dataclass(frozen=True, eq=False)
class Solution:
    """For each point, theta's precision (times sigma^2) is L L', L being the head of `factors`."""

    factors: np.ndarray
    ends: np.ndarray
    """(rho, 1) at each point."""

    @property
    def _size(self) -> int:
        return self.factors.shape[1] - self.ends.shape[1]

    @property
    def half_log_determinant(self) -> np.ndarray:
        return np.log(self.factors.diagonal(axis1=1, axis2=2)[:, : self._size]).sum(axis=1)

    @property
    def squares(self) -> np.ndarray:
        """The least penalised sum of squares."""
        tail = np.tril(self.factors[:, self._size :, self._size :])
        return ((self.ends[:, None] @ tail) ** 2).sum(axis=(1, 2))

    def theta(self, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """The best theta, or with `noise` ~ Normal(0, sigma) a draw from its conditional."""
        size = self._size
        theta = noise - (self.ends[:, None] @ self.factors[:, size:, :size])[:, 0]
        if size >= _LOOP_FROM:
            heads = np.broadcast_to(self.factors[:, :size, :size], (len(theta), size, size))
            return np.array(
                [
                    lapack.dtrtrs(L, b, lower=1, trans=1)[0]
                    for L, b in zip(heads, theta, strict=True)
                ]
            )
        for last in reversed(range(size)):
            theta[:, last] /= self.factors[:, last, last]
            theta[:, :last] -= self.factors[:, last, :last] * theta[:, last, None]
        return theta


def _cholesky(grams: np.ndarray) -> np.ndarray:
    """Lower factors, with anything above the diagonal; NaN for a matrix that has none."""
    if grams.shape[1] < _LOOP_FROM:
        try:
            return np.linalg.cholesky(grams)
        except np.linalg.LinAlgError:
            pass
    factors = grams.mT  # in Fortran's order, so that LAPACK works in place
    for factor in factors:
        if lapack.dpotrf(factor, lower=1, clean=0, overwrite_a=1)[1]:
            factor[:] = np.nan
    return factors
