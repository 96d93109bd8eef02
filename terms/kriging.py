"""A field at new places: its regression on the known ones, and a rest that they leave open."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ..numerics.chebyshev import coefficients, nodes, polynomials
from ..numerics.chunks import chunks
from ..numerics.exact_field import ExactField
from ..numerics.kriging import Neighbourhoods, nearest
from ..numerics.vecchia import VecchiaField
from .fitted import Fitted
from .places import Places

_NEIGHBOURS = {0.5: 30, 1.5: 45, 2.5: 45}
_LEAST_NODES, _NODES_A_UNIT = 4, 3  # at which the weights are exact, over the log lengthscales

type _Regressions = Callable[[float], tuple[np.ndarray | sparse.csr_array, np.ndarray]]
"""From a lengthscale to the weights, and the share of the variance that they leave."""


@dataclass(frozen=True, eq=False)
class Kriging:
    places: Places
    field: ExactField | VecchiaField

    def weights(
        self, points: np.ndarray, lengthscale: float
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """Of the known places at any points, and the share of the variance that they leave."""
        (positions, new), size = self.places.match(points), len(self.places.ids)
        blocks, left = [sparse.eye_array(size, format="csr")], [np.zeros(size)]
        for part in self._batches(len(new), 1):
            near, regressions = self._regressions(new[part])
            weights, variances = regressions(lengthscale)
            blocks.append(sparse.csr_array(weights) @ blocks[0][near])
            left.append(variances)
        return sparse.vstack(blocks, "csr")[positions], np.concatenate(left)[positions]

    def values(self, new: np.ndarray, fitted: Fitted, name: str | None) -> np.ndarray:
        """By draw and new place. With the term's `name` they have the rest too."""
        lengthscales, shares = interpolation(fitted.shapes[:, 0])
        values = np.zeros((len(new), len(shares)))
        for part in self._batches(len(new), len(shares)):
            near, regressions = self._regressions(new[part])
            known = np.ascontiguousarray(fitted.values[:, near].T)
            log_variances = np.zeros(values[part].shape)
            for lengthscale, share in zip(lengthscales, shares.T, strict=True):
                weights, variances = regressions(lengthscale)
                values[part] += share * (weights @ known)
                log_variances += np.outer(np.log(variances), share)
            if name is not None:
                scores = _scores(name, new[part], len(shares))
                values[part] += fitted.sds[:, 0] * np.exp(log_variances / 2) * scores
        return values.T

    def _batches(self, count: int, draws: int) -> list[slice]:
        return chunks(count, draws + _NEIGHBOURS[self.field.nu] ** 2) if count else []

    def _regressions(self, new: np.ndarray) -> tuple[np.ndarray, _Regressions]:
        """With the known places to which the weights refer."""
        field, points = self.field, self.places.points
        if isinstance(field, ExactField):
            return np.arange(len(points)), lambda scale: field.regressions(new, scale)
        members = nearest(self.places.tree, new, _NEIGHBOURS[field.nu])
        near, columns = np.unique(members, return_inverse=True)
        with_own = np.column_stack([columns, len(near) + np.arange(len(new))])
        sets = Neighbourhoods(np.vstack([points[near], new]), with_own, field.nu)
        starts = np.arange(0, members.size + 1, members.shape[1])

        def regressions(lengthscale: float) -> tuple[sparse.csr_array, np.ndarray]:
            weights, variances = sets.regressions(lengthscale)
            return sparse.csr_array((weights.ravel(), columns.ravel(), starts)), variances

        return near, regressions


def interpolation(lengthscales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few of them, and for each draw the share of each."""
    distinct, which = np.unique(lengthscales, return_inverse=True)
    logs = np.log(lengthscales)
    count = _LEAST_NODES + int(np.ceil(_NODES_A_UNIT * np.ptp(logs)))
    if len(distinct) <= count:
        return distinct, np.eye(len(distinct))[which]
    centre, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
    shares = polynomials((logs - centre) / half, count) @ coefficients(np.eye(count))
    return np.exp(centre + half * nodes(count)), shares


def even_scores(count: int) -> np.ndarray:
    """Evenly spread quantiles of a normal, whose own mean is 0 and whose own variance is 1."""
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    return scores / (scores.std() or 1.0)


def _scores(name: str, points: np.ndarray, draws: int) -> np.ndarray:
    """Their order belongs to the place, so a row has the same alone and in any batch."""
    scores, term = even_scores(draws), zlib.crc32(name.encode())
    seeds = ([term, *bits] for bits in np.ascontiguousarray(points).view(np.uint64).tolist())
    return np.array([np.random.default_rng(seed).permutation(scores) for seed in seeds])
