"""Moran eigenvectors of a graph, a distance band or a kernel, and their values at new places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from .._messages import count, listing, require_count, warn
from .._progress import shows_progress
from ..numerics.spectrum import (
    DENSE_ROWS,
    dense_leading,
    number_kept,
    require_room_for_vectors,
    settle,
    sparse_leading,
)
from .builders import require_few_links, require_radius
from .field_input import require_symmetry
from .graphs import GraphLike, as_adjacency
from .ids import canonical, locate, require_unique
from .kernel import kernel_map
from .points import as_frame, read_points

PAPER_THRESHOLD = 0.25
_LEAST_REACH = 0.6
_FAINT = 0.3  # of the mean of the rows' sums of squares
_CHANGED_WEIGHT = 1e-6  # of the largest weight; a smaller change is rounding
_RADIUS_SLACK = 1e-9  # relative
_FEW_VECTORS = 8  # fewer are also small where they change sign, so less counts as faint


@dataclass(frozen=True, eq=False)
class Basis:
    values: np.ndarray
    vectors: np.ndarray

    @property
    def names(self) -> list[str]:
        return [f"E{number + 1}" for number in range(len(self.values))]


@dataclass(frozen=True, eq=False)
class PlaceBasis(Basis):
    at: Callable[[np.ndarray], np.ndarray]
    """The vectors at any points; at the rows' own it gives `vectors` again."""
    points: np.ndarray
    radius: float | None
    knots: int = 0
    """How many a kernel was taken at."""

    def extend(self, points: np.ndarray, labels: pd.Index) -> np.ndarray:
        distance = KDTree(self.points).query(points)[0]
        reach = self.radius or float(np.linalg.norm(np.ptp(self.points, axis=0)))
        far = labels[distance > reach]
        if len(far):
            warn(
                f"The model has no row within {reach:.4g} of {count(len(far), 'new row')}: ids "
                f"{listing(far)}. The eigenvectors say little there. Check their coordinates."
            )
        return self.at(points)


@dataclass(frozen=True, eq=False)
class GraphBasis(Basis):
    matrix: sparse.csr_array
    ids: pd.Index

    def extend(self, ids: pd.Index, graph: GraphLike) -> np.ndarray:
        """A known id keeps its values. A new one gets Nystrom's, from its links to known ones."""
        adjacency = None if graph is None else as_adjacency(graph)
        old = len(self.ids)
        if adjacency is not None and adjacency.ids is None:
            if adjacency.matrix.shape[0] != old + len(ids):
                raise ValueError(
                    f"A matrix as graph= must hold the model's {old} rows and then the {len(ids)} "
                    f"new ones, but has {adjacency.matrix.shape[0]} rows."
                )
            return self._from_links(adjacency.matrix, ids)
        require_unique(self.ids, "The model's table", "Give graph= as a matrix, new rows last.")
        known = locate(ids, self.ids)
        vectors = self.vectors[known]
        new = ids[known < 0]
        if len(new):
            if adjacency is None:
                raise ValueError(
                    f"The ids {listing(new)} are new to the model. Pass graph= with both the "
                    "model's ids and these."
                )
            require_unique(new, "The new table", "Give each new row an id of its own.")
            whole = adjacency.restricted(self.ids.append(new)).matrix
            vectors[known < 0] = self._from_links(whole, new)
        return vectors

    def _from_links(self, whole: sparse.csr_array, new: pd.Index) -> np.ndarray:
        old = len(self.ids)
        among, links = whole[:old, :old], whole[old:, :old]
        changes = (among - self.matrix).multiply(among > 0).multiply(self.matrix > 0)
        if abs(changes).max() > _CHANGED_WEIGHT * self.matrix.max():
            raise ValueError(
                "graph= gives the links among the model's rows other weights than the model's "
                "graph did. Build both alike, and do not standardise the rows."
            )
        alone = new[links.sum(axis=1) == 0]
        if len(alone):
            warn(
                f"graph= links {count(len(alone), 'new row')} to none of the model's: ids "
                f"{listing(alone)}. They get the coefficients of an island."
            )
        return (links @ self.vectors - self.matrix.mean(axis=0) @ self.vectors) / self.values


@dataclass(frozen=True, eq=False)
class _BandMap:
    """Nystrom's formula for C + I, which has C's eigenvectors and depends on the place alone."""

    points: np.ndarray
    radius: float
    weights: np.ndarray
    means: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return _within(points, self.points, self.radius) @ self.weights - self.means


@shows_progress("Eigenvectors")
def eigenvectors(
    graph: GraphLike,
    threshold: float | None = None,
    max_vectors: int = 200,
    *,
    coords: Sequence[str] | None = None,
    radius: float | None = None,
) -> pd.DataFrame:
    """Moran eigenvectors: the centred, orthonormal map patterns of the most spatial dependence.

    They are the leading eigenvectors of M C M, where C holds the links and M centres.

    Parameters
    ----------
    graph
        A symmetric graph. With `coords`, a table instead.
    threshold, max_vectors
        Vectors are kept while their eigenvalue is positive and at least `threshold` times the
        largest, up to `max_vectors`. Equal eigenvalues are kept or left together. The default
        threshold is 0.25, but 0 for the kernel, whose eigenvalues fall quickly.
    coords, radius
        Two columns of the table. C links rows at most `radius` apart. Without a radius it is
        exp(-d / h), where h is the longest link of the minimum spanning tree.

    Returns
    -------
    pd.DataFrame
        The columns E1, E2, ... by id. `attrs["eigenvalues"]` lists their eigenvalues.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> sz.weights.eigenvectors(sz.data.columbus().graph, max_vectors=3).shape
    (49, 3)
    """
    basis: Basis
    if threshold is None:
        threshold = default_threshold(kernel=coords is not None and radius is None)
    if coords is None:
        if radius is not None:
            raise ValueError("radius= needs a table and coords=, not a graph.")
        adjacency = as_adjacency(graph)
        index = pd.RangeIndex(adjacency.matrix.shape[0]) if adjacency.ids is None else adjacency.ids
        basis = graph_basis(adjacency.matrix, index, threshold, max_vectors)
    else:
        frame = as_frame(graph)
        points = read_points(frame, coords, "euclidean")
        index = frame.index
        basis = place_basis(points, radius, threshold, max_vectors)
    table = pd.DataFrame(basis.vectors, index.copy(), basis.names)
    table.attrs["eigenvalues"] = basis.values.tolist()
    return table


def default_threshold(*, kernel: bool) -> float:
    """A kernel's eigenvalues fall so quickly that the paper's threshold leaves only trends."""
    return 0.0 if kernel else PAPER_THRESHOLD


def graph_basis(matrix: sparse.csr_array, ids: pd.Index, threshold: float, most: int) -> GraphBasis:
    _check_limits(threshold, most)
    if matrix.nnz == 0:
        raise ValueError("The graph has no links, so every row is an island. Use a wider graph.")
    require_symmetry(matrix, ids, "A spatial filter")
    labels = [str(canonical(label)) for label in ids]
    order = np.lexsort((np.array(labels), np.array([len(label) for label in labels])))
    return GraphBasis(*_of_links(matrix, order, threshold, most), matrix, ids)


def place_basis(
    points: np.ndarray, radius: Any, threshold: float, most: int, limit: int | None = None
) -> PlaceBasis:
    """`limit` is that of `kernel_map`."""
    _check_limits(threshold, most)
    order = np.lexsort(points.T)
    size = len(points)
    if size < 3:
        raise ValueError(f"Eigenvectors need at least 3 rows, but the data have {size}.")
    if radius is None:
        values, at = kernel_map(points[order], threshold, most, limit)
        return PlaceBasis(
            values, vectors=at(points), at=at, points=points, radius=None, knots=len(at.knots)
        )
    # Rounding must not decide about rows that are exactly one radius apart, as on a lattice.
    radius = require_radius(radius) * (1 + _RADIUS_SLACK)
    tree = KDTree(points)
    links = tree.count_neighbors(tree, radius)
    if links == size:
        raise ValueError(
            f"radius={radius:.6g} links no rows: the closest two are "
            f"{tree.query(points, 2)[0][:, 1].min():.4g} apart. Use a larger radius, in the unit "
            "of the coordinates, or none."
        )
    if links == size**2:
        raise ValueError(
            f"radius={radius:.6g} links every row to every other, which leaves no spatial "
            "pattern. Use a smaller radius, in the unit of the coordinates, or none."
        )
    require_few_links(links, "Use a smaller radius.")
    closed = _within(points, points, radius)
    values, vectors = _of_links((closed - sparse.eye_array(size)).tocsr(), order, threshold, most)
    weights = vectors / (values + 1)
    band = _BandMap(points, radius, weights=weights, means=closed.mean(axis=0) @ weights)
    return PlaceBasis(values, vectors, at=band, points=points, radius=radius)


def _check_limits(threshold: Any, most: int) -> None:
    require_count("max_vectors", most)
    if (
        isinstance(threshold, bool)
        or not isinstance(threshold, Real)
        or not 0 <= float(threshold) <= 1
    ):
        raise ValueError(
            f"threshold is a share of the largest eigenvalue, from 0 to 1, not {threshold!r}. No "
            "eigenvector is over a threshold above 1."
        )


def _within(points: np.ndarray, others: np.ndarray, radius: float) -> sparse.csr_array:
    pairs = KDTree(points).sparse_distance_matrix(KDTree(others), radius, output_type="ndarray")
    shape = (len(points), len(others))
    return sparse.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), shape)


def _of_links(
    matrix: sparse.csr_array, order: np.ndarray, threshold: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Solved with the rows in `order`, which the caller's order must not affect."""
    matrix, rows = matrix[order][:, order], len(order)
    if rows <= max(DENSE_ROWS, 4 * most):
        require_room_for_vectors(2 * rows**2, most, rows)
        values, vectors = dense_leading(matrix.toarray(), most)
    else:
        values, vectors = sparse_leading(matrix, threshold, most)
    kept = number_kept(values, threshold, most, matrix.sum(axis=1).max())
    values, vectors = values[:kept], vectors[:, :kept]
    vectors = (vectors @ settle(values, vectors))[np.argsort(order)]
    # Centring gives a vector one small value at all the rows that it does not reach.
    squares = ((vectors - np.median(vectors, axis=0)) ** 2).sum(axis=1)
    faint = _FAINT * min(kept / _FEW_VECTORS, 1)
    reach = np.mean(squares > faint * squares.mean())
    if reach < _LEAST_REACH:
        warn(
            f"The eigenvectors reach only {reach:.0%} of the rows: they are bumps where links are "
            "dense, and coefficients hardly vary elsewhere. Give coords= without a graph or a "
            "radius, or keep more vectors through threshold= and max_vectors=."
        )
    return values, vectors
