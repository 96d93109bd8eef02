"""The penalised least-squares problem behind every fit. After one pass, nothing depends on n."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...dependence.process import Autoregression
from ...numerics.chunks import chunks
from ...numerics.factor import Elimination, Information, SparseLayout
from ...numerics.factored import cross_product, sparse_times
from ..fields import FieldPrior, eliminate
from ..reduction import Reductions
from .design import Design
from .hyperparameters import Hyperparameters

_CACHED_ENTRIES = 400_000  # a batch of matrices that stays in the processor's cache
_LOOP_FROM = 60  # columns; larger matrices are quicker one at a time, in place
_KEEP_FROM = 200  # columns; a factor that all points share is then worth keeping between batches


@dataclass(frozen=True, eq=False)
class _SharedFactor:
    diagonal: np.ndarray
    prior: np.ndarray | None
    factors: np.ndarray

    def serves(self, diagonal: np.ndarray, prior: Any) -> bool:
        return np.array_equal(diagonal, self.diagonal) and np.array_equal(prior, self.prior)  # type: ignore[arg-type]


class CrossProducts:
    """(B D)'(B D) for the working columns and the groups D, which is quadratic in lam."""

    def __init__(self, design: Design, process: Autoregression) -> None:
        self.size, self.fields = design.size, design.fields
        self._is_reduced = False
        self._last_shared: dict[bool, _SharedFactor] = {}
        """With a prior and without, as the marginal likelihood asks for them in turn."""
        self._lags, self._dense_sds = len(process.lags), len(design.penalties)
        # Expanding about lam's upper bound keeps the digits of the intercept, which vanishes there.
        self._pivot = 0.0 if process.error is None else 1 / process.error.radius
        working = self._linear_in_lam(design.working, process)
        if process.error is not None:
            working = list(map(design.demeaned, working))
        self._terms = np.array(_products(working, working))
        self._reductions = None if self.fields is None else Reductions(self.fields)
        self._left: list[Any] = []
        """What `with_outcomes` needs again, for a latent y."""
        if self.fields is not None:
            layout, groups = self.fields.layout, self._linear_in_lam(design.groups, process)
            self._entries = np.array([layout.entries_of(x) for x in _products(groups, groups)])
            self._right_sides = np.array(
                [layout.right_sides(x) for x in _products(groups, working)]
            )
            self._right_sides[1:, :, self.width :] = 0  # the constraints do not depend on lam
        if design.is_latent:
            self._left = [[each[:, : self.size] for each in working]]
            self._left += [] if self.fields is None else [[each.tocsc() for each in groups]]

    def with_outcomes(self, outcomes: np.ndarray, process: Autoregression) -> "CrossProducts":
        """With these as the last working columns."""
        new, right, size = copy(self), self._linear_in_lam(outcomes, process), self.size
        cross = np.array(_products(self._left[0], right))
        new._terms, new._last_shared = self._terms.copy(), {}
        new._terms[:, :size, size:], new._terms[:, size:, :size] = cross, cross.mT
        new._terms[:, size:, size:] = _products(right, right)
        if self.fields is not None:
            new._reductions = Reductions(self.fields)
            of_groups = np.array(_products(self._left[1], right))
            new._right_sides = self._right_sides.copy()
            new._right_sides[:, :, size : self.width] = of_groups[
                :, self.fields.layout.pattern.order
            ]
        return new

    def _linear_in_lam(self, columns: Any, process: Autoregression) -> list[Any]:
        """B times the columns, as a polynomial in pivot - lam."""
        if process.error is None:
            return [columns]
        lagged = sparse_times(process.error.matrix, columns)
        return [columns - self._pivot * lagged, lagged]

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
        each = self.width**2 + (0 if self.fields is None else self._right_sides[0].size)
        return (
            points[part] for part in chunks(len(points), each, entries=_CACHED_ENTRIES, least=8)
        )

    def information(self, spatial: np.ndarray) -> Information:
        """At one point, with all the working columns as the dense part."""
        gram = self.at(spatial[None])[0]
        if self.fields is None:
            return Information.of_dense(gram)
        if self.constant:
            return Information(gram, self._right_sides[0], self._entries[0])
        powers = (self._pivot - spatial[-1]) ** np.arange(3)
        return Information(gram, np.tensordot(powers, self._right_sides, 1), powers @ self._entries)

    def for_search(self) -> "CrossProducts":
        """Its solutions have no fields' values, and take no factorisation that a recent one took."""
        new = copy(self)
        new._is_reduced = True
        return new

    def solve(
        self, hyper: Hyperparameters, diagonal: np.ndarray, prior: np.ndarray | None = None
    ) -> "Solution":
        """Adds `diagonal` to theta's block, and `prior`, which is for one point or for each.

        That is the cross-product of pseudo-observations of (the linear columns' theta, rho, 1).
        """
        same_prior = prior is None or len(prior) == 1
        shared = (
            self.constant and same_prior and not self.fields and (diagonal == diagonal[0]).all()
        )
        ends = np.column_stack([hyper.spatial[:, : self._lags], np.ones(len(hyper.spatial))])
        last = self._last_shared.get(prior is None)
        if shared and last is not None and last.serves(diagonal[0], prior):
            return Solution(last.factors, ends)
        if self._is_reduced:
            grams, volumes = self._reduced(hyper)
        else:
            grams = self.at(hyper.spatial[:1] if shared else hyper.spatial)
        theta = np.arange(self.size)
        grams[:, theta, theta] += diagonal[: len(grams)]
        if prior is not None:
            ends_start = self.size - self.width  # both matrices end with (rho, 1)
            blocks = slice(prior.shape[1] + ends_start), slice(ends_start, None)
            for rows, columns in product(blocks, repeat=2):
                grams[:, rows, columns] += prior[:, rows, columns]
        if self.fields is None:
            factors = _cholesky(grams)
            if shared and len(factors) == 1 and self.size >= _KEEP_FROM:
                self._last_shared[prior is None] = _SharedFactor(diagonal[0], prior, factors)
            return Solution(factors, ends)
        if self._is_reduced:
            return Solution(_cholesky(grams), ends, [], volumes - self.fields.log_constant)
        found = (
            (
                replace(self.information(spatial), dense=gram),
                FieldPrior(self.fields, smoothing[self._dense_sds :]),
            )
            for gram, spatial, smoothing in zip(grams, hyper.spatial, hyper.smoothing, strict=True)
        )
        return eliminated(found, self.fields.layout, ends)

    def _reduced(self, hyper: Hyperparameters) -> tuple[np.ndarray, np.ndarray]:
        assert self._reductions is not None
        found = [
            self._reductions.at(own, partial(self.information, spatial), spatial[self._lags :])
            for spatial, own in zip(
                hyper.spatial, hyper.smoothing[:, self._dense_sds :], strict=True
            )
        ]
        return np.array([gram for gram, _ in found]), np.array([volume for _, volume in found])


def eliminated(
    points: Iterable[tuple[Information, FieldPrior | None]], layout: SparseLayout, ends: np.ndarray
) -> "Solution":
    """Each point's dense block has its prior already. A sparse part without one is flat."""
    grams, eliminations, volumes = [], [], np.full(len(ends), np.nan)
    for point, (information, prior) in enumerate(points):
        grams.append(information.dense)
        try:
            given = eliminate(information, prior, layout)
        except np.linalg.LinAlgError:
            continue
        grams[-1] -= given.lost
        volumes[point] = given.half_log_determinant
        if prior is not None:
            volumes[point] -= prior.log_constant + prior.fields.log_constant
        eliminations.append(given)
    return Solution(_cholesky(np.array(grams)), ends, eliminations, volumes)


def _products(left: list[Any], right: list[Any]) -> list[Any]:
    """The coefficients of L'R, for two polynomials of the same degree, 0 or 1."""
    if len(left) == 1:
        return [cross_product(left[0], right[0])]
    mixed = cross_product(left[0], right[1])
    other = mixed.T if left is right else cross_product(left[1], right[0])
    return [cross_product(left[0], right[0]), mixed + other, cross_product(left[1], right[1])]


@dataclass(frozen=True, eq=False)
class Solution:
    """For each point, theta's precision (times sigma^2) is L L', L being the head of `factors`."""

    factors: np.ndarray
    ends: np.ndarray
    """(rho, 1) at each point."""
    eliminations: list[Elimination] = field(default_factory=list)
    """The groups' values given theta."""
    of_groups: np.ndarray | float = 0.0
    """Their half log-determinant, less that of their prior."""

    @property
    def _size(self) -> int:
        return self.factors.shape[1] - self.ends.shape[1]

    @property
    def half_log_determinant(self) -> np.ndarray:
        pivots = self.factors.diagonal(axis1=1, axis2=2)[:, : self._size]
        return np.log(pivots).sum(axis=1) + self.of_groups

    def half_log_determinant_of(self, chosen: np.ndarray) -> np.ndarray:
        """Of the precision of some of theta, with the rest integrated out."""
        heads = np.tril(self.factors[:, : self._size, : self._size])
        is_sound = np.isfinite(heads).all(axis=(1, 2))
        heads[~is_sound] = np.eye(self._size)
        roots = np.linalg.solve(heads, np.eye(self._size)[None][:, :, chosen])
        return np.where(is_sound, -np.linalg.slogdet(roots.mT @ roots)[1] / 2, np.nan)

    @property
    def squares(self) -> np.ndarray:
        """The least penalised sum of squares."""
        tail = np.tril(self.factors[:, self._size :, self._size :])
        return ((self.ends[:, None] @ tail) ** 2).sum(axis=(1, 2))

    def theta(self, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """The best theta, or with `noise` ~ Normal(0, sigma) a draw from its conditional."""
        size = self._size
        theta = noise - (self.ends[:, None] @ self.factors[:, size:, :size])[:, 0]
        if size >= _KEEP_FROM and len(self.factors) == 1:
            # With zeros at the end the whole factor serves, so that its head need not be copied.
            padded = np.pad(theta, ((0, 0), (0, self.ends.shape[1])))
            return lapack.dtrtrs(self.factors[0], padded.T, lower=1, trans=1)[0][:size].T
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

    def groups(
        self, theta: np.ndarray, sigma: np.ndarray, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """Their best values given theta, or with `rng` a draw."""
        if not self.eliminations:
            return np.zeros((len(theta), 0))
        shape = (len(theta), self.eliminations[0].layout.size)
        noise = np.zeros(shape) if rng is None else sigma[:, None] * rng.standard_normal(shape)
        each = zip(self.eliminations, noise, np.hstack([theta, self.ends]), strict=True)
        return np.array([given.colour(z, dense) for given, z, dense in each])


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
