"""The structure of a Markov random field on a symmetric graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph, linalg
from scipy.special import digamma

from .._messages import count
from ..numerics.chunks import chunks
from ..numerics.elimination import factorize

_EXACT_UP_TO = 4_000  # regions in one component; less where there are many such components
_VARIANCE_DRAWS = 128


@dataclass(frozen=True, eq=False)
class Field:
    """The Gaussian with precision K = D - A that sums to zero in each connected component.

    An island is independent of the rest, with variance 1, and has no constraint.
    """

    adjacency: sparse.csr_array
    """A: symmetric, with a zero diagonal."""
    ids: pd.Index
    has_ids: bool
    """False for a plain matrix, whose ids are its positions."""

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @property
    def size(self) -> int:
        return self.adjacency.shape[0]

    @property
    def rank(self) -> int:
        return self.size - len(self.component_sizes)

    @cached_property
    def islands(self) -> np.ndarray:
        """Whether each region is without neighbours."""
        return np.diff(self.adjacency.indptr) == 0

    @cached_property
    def diagonal(self) -> np.ndarray:
        """D: the sum of each region's weights, and 1 for an island."""
        return self.adjacency.sum(axis=1) + self.islands

    @cached_property
    def precision(self) -> sparse.csr_array:
        return (sparse.diags_array(self.diagonal) - self.adjacency).tocsr()

    @cached_property
    def edges(self) -> sparse.coo_array:
        """Each pair of neighbours once."""
        return sparse.triu(self.adjacency, format="coo")

    @cached_property
    def component(self) -> np.ndarray:
        """The number of each region's connected component, or -1 for an island."""
        labels = csgraph.connected_components(self.adjacency, directed=False)[1]
        component = np.full(self.size, -1)
        component[~self.islands] = np.unique(labels[~self.islands], return_inverse=True)[1]
        return component

    @cached_property
    def pieces(self) -> np.ndarray:
        """As `component`, but the islands follow with a number each."""
        after = len(self.component_sizes) + np.cumsum(self.islands) - 1
        return np.where(self.islands, after, self.component)

    @cached_property
    def component_sizes(self) -> np.ndarray:
        return np.bincount(self.component[~self.islands])

    @cached_property
    def anchors(self) -> np.ndarray:
        """The first region of each component. The constraint gives its value from the others'."""
        numbers, first = np.unique(self.component, return_index=True)
        return first[numbers >= 0]

    @cached_property
    def free(self) -> np.ndarray:
        """The `rank` regions that are not anchors."""
        return np.delete(np.arange(self.size), self.anchors)

    @cached_property
    def log_pseudo_determinant(self) -> float:
        """The log product of K's nonzero eigenvalues.

        By the matrix-tree theorem, a component's share is its size times any principal cofactor.
        """
        pivots = np.abs(self._factor.U.diagonal())
        return float(np.log(pivots).sum() + np.log(self.component_sizes).sum())

    @cached_property
    def typical_variance(self) -> float:
        """The geometric mean of the marginal variances. Large components' are estimated."""
        return float(np.exp(self._log_variances.mean()))

    def centre(self, values: np.ndarray) -> np.ndarray:
        """`values` less the mean of each component, along the last axis. Islands keep theirs."""
        values = np.asarray(values, dtype=float)
        return values - self._component_means(values)

    def draw(
        self, rng: np.random.Generator, size: int | tuple[int, ...] | None = None
    ) -> np.ndarray:
        """Exact draws with sigma = 1; the regions run along a last axis, after `size`."""
        shape = () if size is None else np.atleast_1d(size)
        draws = np.empty((*shape, self.size))
        rows = draws.reshape(-1, self.size)
        root = self._root
        for part in chunks(len(rows), root.shape[1]):
            block = rows[part]
            noise = rng.standard_normal((len(block), root.shape[1]))
            block[:] = self.centre(self._solve(root @ noise.T).T)
        return draws

    def draw_proper(self, rng: np.random.Generator, alpha: float, draws: int) -> np.ndarray:
        """Exact draws, as rows, from the unconstrained Gaussian with precision D - alpha A."""
        if not abs(alpha) < 1:
            raise ValueError(f"CAR: alpha must lie between -1 and 1, not {alpha}.")
        # D - alpha A = |alpha| (D -+ A) + (1 - |alpha|) D, and both parts have a sparse root.
        linked = self._root if alpha > 0 else abs(self._root)
        own = sparse.diags_array(np.sqrt((1 - abs(alpha)) * self.diagonal))
        root = sparse.hstack([np.sqrt(abs(alpha)) * linked, own], format="csr")
        factor = factorize(sparse.diags_array(self.diagonal) - alpha * self.adjacency)
        values = np.empty((draws, self.size))
        for row in values:
            row[:] = factor.solve(root @ rng.standard_normal(root.shape[1]))
        return values

    def scaled(self) -> "Field":
        """The field with its weights multiplied so that each component has typical variance 1."""
        factors = sparse.diags_array(np.exp(self._component_means(self._log_variances)))
        return Field((factors @ self.adjacency).tocsr(), self.ids, self.has_ids)

    def take(self, positions: np.ndarray) -> "Field":
        """The field of the regions at `positions`, in that order."""
        links = self.adjacency[positions][:, positions].sorted_indices()
        return Field(links, self.ids[positions], self.has_ids)

    @cached_property
    def _members(self) -> sparse.csr_array:
        linked = np.flatnonzero(~self.islands)
        places = (linked, self.component[linked])
        return sparse.csr_array((np.ones(len(linked)), places), (self.size, len(self.anchors)))

    def _component_means(self, values: np.ndarray) -> np.ndarray:
        """For each region, the mean of its component; for an island, zero."""
        if values.shape[-1:] != (self.size,):
            raise ValueError(
                f"Expected a last axis of {count(self.size, 'region')}, not shape {values.shape}."
            )
        sums = self._members.T @ values.reshape(-1, self.size).T
        return (self._members @ (sums / self.component_sizes[:, None])).T.reshape(values.shape)

    @cached_property
    def _root(self) -> sparse.csr_array:
        """R with R R' = K: a column for each edge, and one for each island."""
        edges = self.edges
        alone = np.flatnonzero(self.islands)
        weights = np.sqrt(edges.data)
        numbers = np.arange(edges.nnz + len(alone))
        places = (np.r_[edges.row, edges.col, alone], np.r_[numbers[: edges.nnz], numbers])
        entries = np.r_[weights, -weights, np.ones(len(alone))]
        return sparse.csr_array((entries, places), (self.size, len(numbers)))

    @cached_property
    def _factor(self) -> linalg.SuperLU:
        return factorize(self.precision[self.free][:, self.free])

    def _solve(self, targets: np.ndarray) -> np.ndarray:
        """G @ targets, where G is the covariance of the field with its anchors held at zero."""
        solution = np.zeros(targets.shape)
        solution[self.free] = self._factor.solve(targets[self.free])
        return solution

    @cached_property
    def _log_variances(self) -> np.ndarray:
        sizes = np.sort(self.component_sizes)
        limit = sizes[sizes * np.cumsum(sizes) <= _EXACT_UP_TO**2].max(initial=0)
        large = np.isin(self.component, np.flatnonzero(self.component_sizes > limit))
        if not large.any():
            return np.log(self._exact_variances())
        draws = self.draw(np.random.default_rng(0), _VARIANCE_DRAWS)
        half = _VARIANCE_DRAWS / 2  # the log of a chi-squared estimate has a known bias
        logs = np.log(np.mean(draws**2, axis=0)) - (digamma(half) - np.log(half))
        if not large.all():
            logs[~large] = np.log(self.take(np.flatnonzero(~large))._exact_variances())
        return logs

    def _exact_variances(self) -> np.ndarray:
        # G is block diagonal, so one solve gives a diagonal entry in every component.
        place = pd.Series(self.component).groupby(self.component).cumcount().to_numpy()
        place = np.where(self.islands, 0, place)
        diagonal = np.zeros(self.size)
        for part in chunks(place.max() + 1, self.size):
            probes = place[:, None] == np.arange(part.start, part.stop)
            diagonal += (self._solve(probes.astype(float)) * probes).sum(axis=1)
        row_means = self._solve(self._members @ (1 / self.component_sizes))
        return diagonal - 2 * row_means + self._component_means(row_means)
