"""Eigenvectors of the kernel exp(-d / h), from coordinates alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree, QhullError
from scipy.spatial.distance import cdist

from ..numerics.chunks import row_blocks
from ..numerics.spectrum import (
    DENSE_ROWS,
    dense_leading,
    number_kept,
    require_room_for_vectors,
    settle,
)

_LEAST_KNOTS = 400
_LLOYD_STEPS = 8
_ROWS_AT_ONCE = 2_000
_RIDGE = 1e-10  # keeps the kernel of nearly coincident knots positive definite
_JITTER = 1e-6  # in bandwidths


@dataclass(frozen=True, eq=False)
class KernelMap:
    """The eigenvectors as functions of place, by Nystrom's formula."""

    origin: np.ndarray
    bandwidth: float
    knots: np.ndarray
    """In bandwidths from the origin."""
    means: np.ndarray
    weights: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        scaled = (points - self.origin) / self.bandwidth
        blocks = row_blocks(len(points), _ROWS_AT_ONCE)
        return np.vstack(
            [(_kernel(scaled[rows], self.knots) - self.means) @ self.weights for rows in blocks]
        )


def kernel_map(
    points: np.ndarray, threshold: float, most: int, limit: int | None = None
) -> tuple[np.ndarray, KernelMap]:
    """The eigenvalues, for a kernel with a zero diagonal, and the map. `points` must be sorted.

    `limit` keeps only the first of the vectors, which are still those that `most` gives.
    """
    origin = points.min(axis=0)
    places = np.unique(points - origin, axis=0)
    if len(places) < 2:
        raise ValueError("All rows are at one place. Check the columns that coords= names.")
    bandwidth = _longest_link(places)
    scaled = (points - origin) / bandwidth
    if len(points) <= DENSE_ROWS:
        knots = scaled
        matrix = _kernel(scaled, scaled)
        values, weights = dense_leading(matrix, most)
        means = matrix.mean(axis=0)
        weights = weights / np.maximum(values, 1)
    else:
        count = min(max(_LEAST_KNOTS, 2 * most), len(places))
        vectors = min(limit or most, most, count) if threshold == 0 else 0  # else they may be few
        require_room_for_vectors(max(5 * count**2, 2 * len(points) * vectors), most, len(points))
        knots = _knots(places / bandwidth, count)
        values, means, weights = _through_knots(scaled, knots)
    values = values - 1  # the diagonal of ones adds one to each
    kept = number_kept(values, threshold, min(most, limit or most), 1.0)
    values, weights = values[:kept], weights[:, :kept]
    unrotated = KernelMap(
        origin=origin, bandwidth=bandwidth, knots=knots, means=means, weights=weights
    )
    rotation = settle(values, unrotated(points))
    return values, replace(unrotated, weights=weights @ rotation)


def _kernel(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return np.exp(-cdist(points, knots))


def _through_knots(points: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, ...]:
    """The exact eigenvectors of the approximation K[:, knots] inv(K[knots, knots]) K[knots, :]."""
    blocks = row_blocks(len(points), _ROWS_AT_ONCE)
    means = np.sum([_kernel(points[rows], knots).sum(axis=0) for rows in blocks], 0) / len(points)
    products = np.zeros((len(knots),) * 2)
    for rows in blocks:
        block = _kernel(points[rows], knots) - means
        products += block.T @ block
    values, weights = linalg.eigh(products, _kernel(knots, knots) + _RIDGE * np.eye(len(knots)))
    return values[::-1], means, (weights / np.sqrt(np.maximum(values, 1)))[:, ::-1]


def _knots(places: np.ndarray, count: int) -> np.ndarray:
    """Centres of clusters, by k-means from a fixed start."""
    if len(places) <= count:
        return places
    rng = np.random.default_rng(0)
    knots = places[rng.choice(len(places), count, replace=False)]
    # On a lattice, rounding would otherwise decide between equally near knots.
    places = places + _JITTER * rng.standard_normal(places.shape)
    for _ in range(_LLOYD_STEPS):
        cluster = np.unique(KDTree(knots).query(places)[1], return_inverse=True)[1]
        sums = np.column_stack([np.bincount(cluster, axis) for axis in places.T])
        knots = sums / np.bincount(cluster)[:, None]
    return knots


def _longest_link(places: np.ndarray) -> float:
    """Of the minimum spanning tree, which is a part of the Delaunay triangulation."""
    size = len(places)
    try:
        ends, second = Delaunay(places - places.mean(axis=0)).vertex_neighbor_vertices
        first = np.repeat(np.arange(size), np.diff(ends))
    except QhullError:  # they lie on a line
        along = np.argsort(places[:, np.ptp(places, axis=0).argmax()])
        first, second = along[1:], along[:-1]
    lengths = np.linalg.norm(places[first] - places[second], axis=1)
    return float(
        minimum_spanning_tree(sparse.csr_array((lengths, (first, second)), (size,) * 2)).max()
    )
