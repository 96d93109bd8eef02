"""The rule by which a graph links and weights its rows, told from the graph and their places."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

_TIE = 1e-9  # distances that differ by a smaller share are equal
_ROUNDING = 1e-3  # of weights, which may have come from a file with few digits
_LOCAL_SHARE = 0.8  # of the links of a map or a triangulation, that reach no farther than
_LOCAL_REACH = 3  # this many times a row's usual number of neighbours
# Of the usual distance between rows; links to earlier rows are long while those are few.
_NEAR = 0.8


@dataclass(frozen=True, eq=False)
class Links:
    """Each link's row, its neighbour, and the distance between them. They are sorted by row."""

    rows: np.ndarray
    columns: np.ndarray
    lengths: np.ndarray

    @classmethod
    def between(
        cls, rows: np.ndarray, columns: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> "Links":
        return cls(rows, columns, np.linalg.norm(starts[rows] - ends[columns], axis=1))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each link, the sum over its row."""
        return np.bincount(self.rows, values)[self.rows]

    @property
    def degrees(self) -> np.ndarray:
        return np.bincount(self.rows)[self.rows]


@dataclass(frozen=True)
class Reach:
    """Which old rows a new one is linked to: those within `radius`, or else the `k` nearest."""

    k: int
    radius: float | None = None
    exact: bool = True
    """Whether it gives the old rows their own links."""
    local: bool = True
    """Whether those links join rows that are near each other at all."""


type Weighting = Callable[[Links], np.ndarray]


def links_of(matrix: sparse.csr_array, points: np.ndarray) -> Links:
    rows = np.repeat(np.arange(len(points)), np.diff(matrix.indptr))
    return Links.between(rows, matrix.indices, points, points)


def find_reach(matrix: sparse.csr_array, points: np.ndarray) -> Reach:
    links = links_of(matrix, points)
    tree = KDTree(points)
    degrees = np.diff(matrix.indptr)
    most = int(degrees.max())
    usual = round(degrees[degrees > 0].mean())

    def within_nearest(k: int) -> np.ndarray:
        farthest = tree.query(points, [min(k + 1, len(points))])[0][:, 0]
        return links.lengths <= farthest[links.rows] * (1 + _TIE)

    if degrees.min() == most and within_nearest(most).all():
        return Reach(most)
    radius = float(links.lengths.max()) * (1 + _TIE)
    if tree.count_neighbors(tree, radius) - len(points) == matrix.nnz:
        return Reach(usual, radius)
    # As from `earlier`: no cycles, and k links for all but the first rows. A new row comes last.
    acyclic = csgraph.connected_components(matrix, connection="strong")[0] == len(points)
    if acyclic and np.median(degrees[degrees > 0]) == most:
        is_near = np.median(links.lengths) < _NEAR * _usual_distance(points)
        return Reach(most, exact=False, local=bool(is_near))
    local = within_nearest(_LOCAL_REACH * usual).mean() >= _LOCAL_SHARE
    return Reach(usual, exact=False, local=bool(local))


def _usual_distance(points: np.ndarray) -> float:
    """Between any two rows."""
    others = np.random.default_rng(0).permutation(points)
    return float(np.median(np.linalg.norm(points - others, axis=1)))


def find_weighting(links: Links, weights: np.ndarray) -> Weighting | None:
    """One weight for all, a function of distance, or either with a fixed sum in each row."""
    if _agree(weights, weights.mean()):
        return lambda new: np.full(len(new.rows), np.median(weights))
    totals = links.totals(weights)
    if not _agree(totals, totals.mean()):
        return _kernel(links, weights, by_row=False) or _interpolation(links, weights)
    shape = (
        _equal if _agree(weights, totals / links.degrees) else _kernel(links, weights, by_row=True)
    )
    if shape is None:
        return None
    return lambda new: np.median(totals) * shape(new) / new.totals(shape(new))


def usual_weighting(links: Links, weights: np.ndarray) -> Weighting:
    """Equal weights, which give each row the old rows' median total."""
    totals = np.bincount(links.rows, weights)
    return lambda new: np.median(totals[totals > 0]) / new.degrees


def _equal(links: Links) -> np.ndarray:
    return np.ones(len(links.rows))


def _agree(first: np.ndarray, second: np.ndarray | float) -> bool:
    return bool(np.allclose(first, second, rtol=_ROUNDING, atol=0))


def _kernel(links: Links, weights: np.ndarray, *, by_row: bool) -> Weighting | None:
    """A power of distance, an exponential or a Gaussian; `by_row` up to a factor for each row."""
    if not links.lengths.any():
        return None
    # An inverse distance would be infinite for a second sale of the same house.
    shortest = links.lengths[links.lengths > 0].min()

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (links.totals(values) / links.degrees if by_row else values.mean())

    logs = np.log(weights)
    for transform in (lambda d: np.log(np.maximum(d, shortest)), np.positive, np.square):
        feature = centred(transform(links.lengths))
        slope = feature @ centred(logs) / (feature @ feature or np.inf)
        if np.abs(centred(logs) - slope * feature).max() < _ROUNDING:
            level = np.mean(logs - slope * transform(links.lengths))
            return lambda new: _exp(level + slope * transform(new.lengths))
    return None


def _exp(logs: np.ndarray) -> np.ndarray:
    """Positive even for a row far from all others, so that it can be standardised."""
    return np.maximum(np.exp(logs), np.finfo(float).tiny ** 0.5)


def _interpolation(links: Links, weights: np.ndarray) -> Weighting | None:
    """Any other function that falls with distance."""
    order = np.argsort(links.lengths)
    lengths, falling = links.lengths[order], weights[order]
    if (np.diff(falling) > _ROUNDING * falling[:-1]).any():
        return None
    return lambda new: np.interp(new.lengths, lengths, falling)
