"""Graphs from points. Every link has weight 1, and ids come from the index."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from .._memory import require_memory
from .._messages import require_count
from .._progress import shows_progress
from .adjacency import Adjacency
from .ids import as_index, canonical, require_unique
from .panels import require_one_row_each, warn_of_repeated_places
from .points import EARTH_RADIUS_KM, as_frame, read_points

if TYPE_CHECKING:
    from libpysal.graph import Graph

MOST_LINKS = 200_000_000
_NUMBERS_A_LINK = 8  # its ends and weight, in the search, the matrix and libpysal's table


@shows_progress("Building the graph")
def knn(
    data: pd.DataFrame,
    coords: Sequence[str] | None = None,
    k: int = 6,
    *,
    metric: str = "euclidean",
) -> "Graph":
    """Link each row to its `k` nearest rows. The graph is usually not symmetric.

    Ties are broken alike whatever the order of the rows.

    Parameters
    ----------
    data
        A table with a unique index, which gives the graph's ids.
    coords
        The names of two columns. Leave it out for a GeoDataFrame.
    k
        The number of neighbours, which must be less than the number of rows.
    metric
        "euclidean", or "haversine" if `coords` are longitude and latitude, in degrees.

    Returns
    -------
    libpysal.graph.Graph
        Every link has weight 1.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> graph = sz.weights.knn(sz.data.columbus().frame, ("X", "Y"), k=4)
    >>> set(graph.cardinalities.tolist())
    {4}
    """
    ids, points = ids_and_points(data, coords, metric)
    size = len(ids)
    k = require_count("k", k)
    if k >= size:
        raise ValueError(f"k must be less than the number of rows, {size}, but is {k}.")
    require_few_links(size * k, "Use a smaller k.")
    warn_of_repeated_places(points)
    order = order_by_place(points, ids)
    nearest = KDTree(points[order]).query(points[order], k + 1)[1]
    # Among coincident points a row need not come first in its own list, or be in it at all.
    others = nearest != np.arange(size)[:, None]
    others[others.all(axis=1), -1] = False
    return graph_of_links(np.repeat(order, k), order[nearest[others]], ids)


@shows_progress("Building the graph")
def distance_band(
    data: pd.DataFrame, coords: Sequence[str] | None, radius: float, *, metric: str = "euclidean"
) -> "Graph":
    """Link rows at most `radius` apart. A row with no other so near is an island.

    Parameters
    ----------
    data, coords, metric
        As for `knn`. For a GeoDataFrame, `coords` may be None.
    radius
        In the coordinates' unit, or in km for "haversine".

    Returns
    -------
    libpysal.graph.Graph
        It is symmetric, and every link has weight 1.

    Examples
    --------
    >>> import pandas as pd, spatialzoo as sz
    >>> cities = pd.DataFrame(
    ...     {"lon": [12.57, 13.00, 18.07], "lat": [55.68, 55.60, 59.33]},
    ...     index=["Copenhagen", "Malmo", "Stockholm"],
    ... )
    >>> graph = sz.weights.distance_band(cities, ("lon", "lat"), 50, metric="haversine")
    >>> graph.cardinalities.to_dict()
    {'Copenhagen': 1, 'Malmo': 1, 'Stockholm': 0}
    """
    ids, points = ids_and_points(data, coords, metric)
    radius = require_radius(radius)
    if metric == "haversine":
        radius = 2 * EARTH_RADIUS_KM * np.sin(min(radius / EARTH_RADIUS_KM, np.pi) / 2)
    tree = KDTree(points)
    require_few_links(tree.count_neighbors(tree, radius), "Use a smaller radius.")
    warn_of_repeated_places(points)
    first, second = tree.query_pairs(radius, output_type="ndarray").T
    return graph_of_links(np.r_[first, second], np.r_[second, first], ids)


@shows_progress("Building the graph")
def delaunay(data: pd.DataFrame, coords: Sequence[str] | None = None) -> "Graph":
    """Link rows whose Voronoi cells touch.

    Coincident rows are linked to each other and share their neighbours. Collinear rows form a chain.

    Parameters
    ----------
    data, coords
        As for `knn`. The coordinates are taken as planar.

    Returns
    -------
    libpysal.graph.Graph
        It is symmetric, and every link has weight 1.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> graph = sz.weights.delaunay(sz.data.columbus().frame, ("X", "Y"))
    >>> graph.n, graph.n_components
    (49, 1)
    """
    ids, points = ids_and_points(data, coords, "euclidean")
    warn_of_repeated_places(points)
    places, place, touching = touching_cells(points)
    sharing = np.bincount(place, minlength=len(places))
    require_few_links(
        int(sharing @ (touching @ sharing + sharing)) - len(ids),
        f"Up to {sharing.max():,} rows share a place, and all of them are linked. Use knn.",
    )
    shape = (len(ids), len(places))
    member = sparse.csr_array((np.ones(len(ids)), (np.arange(len(ids)), place)), shape)
    rows, columns = (member @ (touching + sparse.eye_array(len(places))) @ member.T).nonzero()
    return graph_of_links(rows[rows != columns], columns[rows != columns], ids)


def touching_cells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """The distinct places, that of each point, and which of their Voronoi cells touch."""
    places, place = np.unique(points, axis=0, return_inverse=True)
    places -= places.mean(axis=0)  # Qhull loses points that lie far from the origin
    size = len(places)
    try:
        mesh = Delaunay(places)
    except QhullError:
        along = np.argsort(places[:, np.ptp(places, axis=0).argmax()])
        touching = sparse.csr_array((np.ones(size - 1), (along[1:], along[:-1])), (size, size))
    else:
        ends, neighbours = mesh.vertex_neighbor_vertices
        touching = sparse.csr_array((np.ones(len(neighbours)), neighbours, ends), (size, size))
        vertex = np.arange(size)
        vertex[mesh.coplanar[:, 0]] = mesh.coplanar[:, 2]  # too close for Qhull to tell apart
        place = vertex[place]
    return places, place, touching + touching.T


def ids_and_points(
    data: pd.DataFrame, coords: Sequence[str] | None, metric: str
) -> tuple[pd.Index, np.ndarray]:
    frame = as_frame(data)
    if len(frame) < 2:
        raise ValueError(f"A graph needs at least two rows, but the data have {len(frame)}.")
    ids = as_index(frame.index)
    remedy = "Use set_index or reset_index to make it unique."
    require_one_row_each(ids, "The frame's index", remedy)
    require_unique(ids, "The frame's index", remedy)
    return ids, read_points(frame, coords, metric)


def order_by_place(points: np.ndarray, ids: pd.Index) -> np.ndarray:
    order = np.lexsort(points.T)
    if np.diff(points[order], axis=0).any(axis=1).all():
        return order
    return np.lexsort([[str(canonical(label)) for label in ids], *points.T])


def require_radius(radius: Any) -> float:
    if isinstance(radius, bool) or not isinstance(radius, Real) or not 0 < float(radius) < np.inf:
        raise ValueError(f"radius must be a positive number, not {radius!r}.")
    return float(radius)


def require_few_links(links: int, remedy: str) -> None:
    if links > MOST_LINKS:
        raise ValueError(
            f"The graph would have {links:,} links, and the limit is {MOST_LINKS:,}. {remedy}"
        )
    require_memory(_NUMBERS_A_LINK * links, f"A graph of {links:,} links", remedy)


def graph_of_links(rows: np.ndarray, columns: np.ndarray, ids: pd.Index) -> "Graph":
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(ids),) * 2)
    return Adjacency(matrix, ids).to_graph()
