"""Which polygons are neighbours, on maps whose outlines need not fit exactly."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from .._choices import option
from .._messages import count, listing, warn
from .._progress import shows_progress
from .adjacency import Adjacency, checked, from_libpysal
from .ids import as_index, find_column, require_unique
from .panels import require_one_row_each, warn_of_repeated_places
from .points import column

if TYPE_CHECKING:
    from libpysal.graph import Graph

SHARED_VERTICES = "polygons must share a vertex"
"""The option under which a model keeps the graph of the first release."""

# Gaps, as shares of the width of the smaller polygon, which is the root of its area.
_ROUNDING = 1e-6  # nobody draws such a gap on purpose
_NARROW = 1e-3  # a slip of the pen, even at a single point
_WIDEST = 1e-2  # a slip only where two outlines run side by side
_SIDE_BY_SIDE = 0.2  # the length, in widths, over which they must do so
_ACROSS_A_CORNER = 2  # the gap there, in gaps between sides


@shows_progress("Building the graph")
def contiguity(
    shapes: Any, ids: str | Sequence[Any] | None = None, *, tolerance: float | None = None
) -> "Graph":
    """Link polygons that touch or overlap, if only at a point (queen contiguity).

    Parameters
    ----------
    shapes
        A GeoDataFrame or GeoSeries of polygons. They may be invalid, or have been repaired.
    ids
        A column's name, or the ids themselves. By default the index.
    tolerance
        Polygons at most this far apart are linked too, in the unit of the coordinates. By default
        only the thin gaps of outlines that were drawn apart are closed, and a warning names them.

    Returns
    -------
    libpysal.graph.Graph
        It is symmetric, and every link has weight 1.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> sz.weights.contiguity(sz.data.munich().shapes).n
    411
    """
    if not hasattr(shapes, "geometry"):
        raise TypeError(f"shapes must be a GeoDataFrame or GeoSeries, not {type(shapes).__name__}.")
    if tolerance is not None and not 0 <= tolerance < np.inf:
        raise ValueError(f"tolerance must be a distance of at least 0, not {tolerance!r}.")
    if isinstance(ids, str):
        ids = column(shapes, ids)
    labels = as_index(shapes.index if ids is None else ids)
    if len(labels) != len(shapes):
        raise ValueError(f"There are {len(labels)} ids for {len(shapes)} shapes.")
    return polygon_links(shapes.geometry.set_axis(labels), tolerance).to_graph()


def as_shapes(graph: Any, id_column: str | None = None) -> Any:
    """Polygons as a GeoSeries, indexed by `id_column` if they have it. None for any other graph."""
    if isinstance(graph, Mapping) and hasattr(next(iter(graph.values()), None), "geom_type"):
        import geopandas

        return geopandas.GeoSeries(list(graph.values()), index=as_index(graph))
    if not isinstance(graph, pd.Series | pd.DataFrame) or not hasattr(graph, "geom_type"):
        return None
    name = find_column(graph, id_column)
    if name is None:
        return graph.geometry.copy()
    return graph.geometry.set_axis(as_index(column(graph, name)))


def polygon_links(shapes: Any, tolerance: float | None = None) -> Adjacency:
    """The contiguity of a GeoSeries, with its index as the ids."""
    ids = as_index(shapes.index)
    remedy = "Dissolve the parts of a region into one row."
    require_one_row_each(ids, "The table of shapes", remedy)
    require_unique(ids, "The table of shapes", remedy)
    if option(SHARED_VERTICES, False):
        return Adjacency(_shared_vertices(shapes.reset_index(drop=True)), ids)
    polygons = polygons_of(shapes)
    warn_of_repeated_places(shapely.bounds(polygons))
    tree = shapely.STRtree(shapes.to_numpy())  # a line that a repair left is still a border
    if tolerance is None:
        pairs = _guessed_pairs(tree, polygons, ids)
    else:
        pairs = tree.query(tree.geometries, "dwithin", distance=tolerance)
    first, second = pairs[:, pairs[0] != pairs[1]]
    links = sparse.csr_array((np.ones(len(first)), (first, second)), (len(ids),) * 2)
    return Adjacency(((links + links.T) > 0).astype(float), ids)


def polygons_of(shapes: Any) -> np.ndarray:
    """Each row's polygon, without the stray lines and points that a repair leaves beside it."""
    polygons = shapes.geometry.to_numpy().copy()
    absent = shapely.is_missing(polygons) | shapely.is_empty(polygons)
    if absent.any():
        raise ValueError(
            f"The shapes at ids {listing(shapes.index[absent])} are missing or empty. Fill them "
            "in, or leave those rows out."
        )
    mixed = shapely.get_type_id(polygons) == shapely.GeometryType.GEOMETRYCOLLECTION
    for row in np.flatnonzero(mixed):
        parts = shapely.get_parts(shapely.get_parts(polygons[row]))
        areas = parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]
        polygons[row] = shapely.multipolygons(areas) if len(areas) else None
    others = shapely.get_dimensions(polygons) != 2
    if others.any():
        raise ValueError(
            f"The shapes at ids {listing(shapes.index[others])} are not polygons. "
            "For points use knn, delaunay or distance_band."
        )
    unbounded = ~np.isfinite(shapely.length(polygons))
    if unbounded.any():
        raise ValueError(
            f"The shapes at ids {listing(shapes.index[unbounded])} have missing or infinite "
            "coordinates. A projection from the wrong crs leaves those."
        )
    return polygons


def _shared_vertices(shapes: Any) -> sparse.csr_array:
    from libpysal.graph import Graph

    queen = from_libpysal(Graph.build_contiguity(shapes, rook=False))
    return checked(queen).aligned(shapes.index)


def _guessed_pairs(tree: shapely.STRtree, polygons: np.ndarray, ids: pd.Index) -> np.ndarray:
    """Pairs that meet, and those that miss by no more than their outlines are seen to be off."""
    shapes = tree.geometries
    widths = np.sqrt(shapely.area(polygons))
    pairs = tree.query(shapes, "dwithin", distance=_ACROSS_A_CORNER * _WIDEST * widths)
    pairs = np.unique(np.sort(pairs[:, pairs[0] != pairs[1]], axis=0), axis=1)
    meet = shapely.intersects(*shapes[pairs])

    apart = pairs[:, ~meet]
    bridges = shapely.shortest_line(*shapes[apart])
    gaps = shapely.length(bridges)
    width = widths[apart].min(axis=0)
    rounded = gaps <= _ROUNDING * width
    slips = ~rounded & (gaps <= _WIDEST * width) & _cross_no_polygon(tree, bridges, apart)
    wide = slips & (gaps > _NARROW * width)
    firsts, seconds = polygons[apart[:, wide]]
    slips[wide] = _run_side_by_side(firsts, seconds, width[wide])

    slack = np.zeros(len(polygons))
    for side in apart:
        np.maximum.at(slack, side[slips], _ACROSS_A_CORNER * gaps[slips])
    # Outlines that overlap show no gap of their own, but are as far off as those beside them.
    for side, other in (pairs, pairs[::-1]):
        np.maximum.at(slack, side, slack[other])
    near = gaps <= np.minimum(slack[apart].max(axis=0), _ACROSS_A_CORNER * _WIDEST * width)
    guessed = near & ~rounded
    if guessed.any():
        named = [f"{ids[first]} with {ids[second]}" for first, second in apart[:, guessed].T]
        warn(
            f"Outlines miss each other by up to {gaps[guessed].max():.3g}, in "
            f"{count(len(named), 'pair')} of polygons: {listing(named)}. They are taken as "
            "neighbours. To decide yourself, use sz.weights.contiguity(shapes, tolerance=), with "
            "the widest gap to close, or 0."
        )
    return np.hstack([pairs[:, meet], apart[:, rounded | guessed]])


def _cross_no_polygon(tree: shapely.STRtree, bridges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """On an exact map, two polygons that nearly meet have a short border of others between them."""
    reach = shapely.length(bridges) / 10
    bridge, found = tree.query(shapely.centroid(bridges), "dwithin", distance=reach)
    third = (found != pairs[:, bridge]).all(axis=0)
    return ~np.isin(np.arange(len(bridges)), bridge[third])


def _run_side_by_side(first: np.ndarray, second: np.ndarray, width: np.ndarray) -> np.ndarray:
    margins = shapely.buffer(shapely.boundary(second), _WIDEST * width, quad_segs=1)
    stretches = shapely.intersection(shapely.boundary(first), margins)
    return shapely.length(stretches) >= _SIDE_BY_SIDE * width
