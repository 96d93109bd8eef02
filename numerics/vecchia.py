"""A Matern field's sparse precision, from each place's regression on a few that come before it.

See Vecchia, Estimation and model identification for continuous spatial processes; and for the order,
Guinness, Permutation and grouping methods for sharpening Gaussian process approximations.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from scipy.spatial import KDTree

from .compiling import kernel
from .kriging import Neighbourhoods, nearest
from .recent import Recent

_BLOCK = 128  # places, of which the search for the next one keeps the farthest
_DIGITS = 9  # to which distances tie, so that a lattice has the same order in any unit


class VecchiaField:
    """Its precision is U'U, where a row of U has one regression's errors at unit variance."""

    def __init__(self, points: np.ndarray, nu: float, neighbours: int) -> None:
        self.points, self.nu, self._neighbours = points, nu, neighbours
        self._roots: Recent[np.ndarray] = Recent(2)
        self._entries: Recent[np.ndarray] = Recent(2)

    @cached_property
    def _standard(self) -> np.ndarray:
        lowest = self.points.min(axis=0)
        return ((self.points - lowest) / np.ptp(self.points, axis=0).max()).round(_DIGITS)

    @cached_property
    def _order(self) -> np.ndarray:
        """Each place is the farthest from those before it."""
        axes = np.argsort(-np.ptp(self._standard, axis=0), kind="stable")
        along = np.argsort(self._standard[:, axes[0]], kind="stable")
        return along[_farthest_first(np.ascontiguousarray(self._standard[along][:, axes]))]

    @cached_property
    def members(self) -> np.ndarray:
        """For each place: its neighbours, with -1 for those that it lacks, and then itself."""
        earlier = _nearest_earlier(self._standard[self._order], self._neighbours)
        members = np.empty((len(earlier), self._neighbours + 1), int)
        members[self._order, :-1] = np.where(earlier < 0, -1, self._order[earlier])
        members[:, -1] = np.arange(len(members))
        return members

    @cached_property
    def _sets(self) -> Neighbourhoods:
        return Neighbourhoods(self.points, self.members, self.nu)

    @cached_property
    def _columns(self) -> np.ndarray:
        """Of U. An absent neighbour has the weight zero, so it may stand anywhere."""
        return np.where(self.members < 0, self.members[:, -1:], self.members).astype(np.uint32)

    def _as_matrix(self, rows: np.ndarray) -> sparse.csr_array:
        starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
        columns = self._columns.ravel().astype(np.int32)
        return sparse.csr_array((rows.ravel(), columns, starts), (len(rows),) * 2)

    @cached_property
    def _uses(self) -> sparse.csc_array:
        """By column of U, the flat positions of its entries."""
        positions = np.arange(self.members.size, dtype=np.uint32)
        return self._as_matrix(positions.reshape(self.members.shape)).tocsc()

    @cached_property
    def pattern(self) -> sparse.csr_array:
        ones = self._as_matrix(np.ones(self.members.shape))
        return (ones.T.tocsr() @ ones).T.tocsr()  # the conversion sorts it

    def _root(self, lengthscale: float) -> np.ndarray:
        def find() -> np.ndarray:
            weights, variances = self._sets.regressions(lengthscale)
            return np.column_stack([-weights, np.ones(len(weights))]) / np.sqrt(variances)[:, None]

        return self._roots.get(lengthscale, find)

    def entries(self, lengthscale: float) -> np.ndarray:
        """Those of the precision, on `pattern`."""
        uses, pattern = (self._uses.indptr, self._uses.indices, self._uses.data), self.pattern
        places = (self._columns, *uses, pattern.indptr, pattern.indices)
        return self._entries.get(lengthscale, lambda: _square(self._root(lengthscale), *places))

    def log_determinant(self, lengthscale: float) -> float:
        """Of the precision."""
        return 2 * np.log(self._root(lengthscale)[:, -1]).sum()

    def variance_of(self, weights: np.ndarray, lengthscale: float) -> float:
        """Of a weighted sum of the values."""
        root = self._as_matrix(self._root(lengthscale))[self._order][:, self._order]
        root.sum_duplicates()
        whitened = linalg.spsolve_triangular(root.T, weights[self._order], lower=False)
        return float(whitened @ whitened)


def _nearest_earlier(points: np.ndarray, count: int) -> np.ndarray:
    """In each tree most points come before those that search it."""
    found, end = np.full((len(points), count), -1), len(points)
    while end > 1:
        tree, start = KDTree(points[:end]), 3 * end // 4
        left, asked = np.arange(start, end), count + count // 2
        while len(left):
            near = nearest(tree, points[left], min(asked, end))
            is_earlier = near < left[:, None]
            first = np.argsort(~is_earlier, axis=1, kind="stable")[:, :count]
            chosen = np.take_along_axis(np.where(is_earlier, near, -1), first, axis=1)
            found[left, : chosen.shape[1]] = chosen
            left, asked = left[is_earlier.sum(axis=1) < np.minimum(left, count)], 2 * asked
        end = start
    return found


@kernel
def _farthest_first(points: np.ndarray) -> np.ndarray:
    """The points are sorted along their first axis, so a new one changes the gaps in a strip alone."""
    count = len(points)
    gaps, order = np.full(count, np.inf), np.empty(count, np.int64)
    farthest, chosen = np.arange(0, count, _BLOCK), count // 2
    for step in range(count):
        order[step], reach, gaps[chosen] = chosen, gaps[chosen], -1.0
        low = high = chosen
        while low > 0 and (points[low - 1, 0] - points[chosen, 0]) ** 2 < reach:
            low -= 1
        while high < count - 1 and (points[high + 1, 0] - points[chosen, 0]) ** 2 < reach:
            high += 1
        for i in range(low, high + 1):
            squares = 0.0
            for axis in range(points.shape[1]):
                squares += (points[i, axis] - points[chosen, axis]) ** 2
            gaps[i] = min(gaps[i], squares)
        for block in range(low // _BLOCK, high // _BLOCK + 1):
            for i in range(block * _BLOCK, min((block + 1) * _BLOCK, count)):
                if gaps[i] > gaps[farthest[block]]:
                    farthest[block] = i
        for block in range(len(farthest)):
            if gaps[farthest[block]] > gaps[chosen]:
                chosen = farthest[block]
    return order


@kernel
def _square(
    root: np.ndarray,
    columns: np.ndarray,
    use_starts: np.ndarray,
    use_rows: np.ndarray,
    use_places: np.ndarray,
    starts: np.ndarray,
    others: np.ndarray,
) -> np.ndarray:
    """U'U, a row at a time."""
    entries, work, flat = np.empty(len(others)), np.zeros(len(root)), root.reshape(-1)
    for a in range(len(root)):
        for use in range(use_starts[a], use_starts[a + 1]):
            row, factor = use_rows[use], flat[use_places[use]]
            for b in range(root.shape[1]):
                work[columns[row, b]] += factor * root[row, b]
        for p in range(np.uint64(starts[a]), np.uint64(starts[a + 1])):
            other = np.uint32(others[p])
            entries[p], work[other] = work[other], 0.0
    return entries
