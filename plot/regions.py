"""Values of regions, on polygons or at points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from .._messages import listing
from ..specs.spec import Spec
from ..terms.regions import Regions
from ..weights.ids import as_index, find_column, locate, require_unique
from ..weights.points import coordinate_names, read_coordinates
from ..weights.polygons import polygons_of
from ..weights.projections import are_degrees, names_latitude_first
from .common import plain


def draw_regions(
    ax: Axes,
    spec: Spec,
    regions: Regions,
    values: np.ndarray,
    shapes: Any,
    coords: Sequence[str] | None,
    style: dict[str, Any],
) -> ScalarMappable:
    graph, table = spec.maps.of(regions.column), shapes
    if shapes is None and coords is None and graph is not None:
        table = graph.shapes
    if table is None:
        return draw_rows(ax, spec, values[regions.positions(spec.table.frame)], None, coords, style)
    column = find_column(table, regions.column)
    labels = as_index(table.index if column is None else table[column])
    region = locate(labels, regions.ids)
    missing = regions.ids.delete(region[region >= 0])
    if len(missing):
        raise ValueError(
            f"shapes= lacks the regions {listing(missing)}. It is matched by its index, or by its "
            f"column {regions.column!r}."
        )
    table, region = table.set_axis(labels)[region >= 0], region[region >= 0]
    if coords is None and holds_polygons(table):
        return draw_polygons(ax, table, values[region], style)
    places = pd.DataFrame(lay_out_points(ax, table, coords)).groupby(region).mean()
    size = float(np.clip(15_000 / len(places), 1, 80))
    style = {"s": size, "edgecolors": "0.5", "linewidths": 0.2 if size > 10 else 0.0, **style}
    return ax.scatter(places[0], places[1], c=values[places.index], **style)


def draw_rows(
    ax: Axes,
    spec: Spec,
    values: np.ndarray,
    shapes: Any,
    coords: Sequence[str] | None,
    style: dict[str, Any],
) -> ScalarMappable:
    """Those with NaN are left out."""
    if shapes is None and coords is None and not hasattr(spec.arguments["data"], "geom_type"):
        coords = (spec.arguments.get("coords") or ())[:2] or None
    table, shown = row_locations(spec, shapes, coords), np.isfinite(values)
    return draw_places(ax, table[shown], coords, values[shown], style)


def row_locations(spec: Spec, shapes: Any, coords: Sequence[str] | None) -> Any:
    """A table with a row for each of the model's, in their order."""
    if shapes is None:
        own = spec.arguments["data"][spec.table.kept]
        if coords is None and not hasattr(own, "geometry"):
            raise ValueError(
                "A map needs coords= with two columns of the model's data, or shapes= (polygons, "
                "or a table of points with coords=)."
            )
        return own
    column = spec.arguments.get("ids")
    ids = spec.table.ids[spec.table.kept]
    labels = as_index(shapes[column] if column in getattr(shapes, "columns", ()) else shapes.index)
    require_unique(labels, "shapes=", "Give each id one row.")
    order = locate(ids, labels)
    if (order < 0).any():
        raise ValueError(
            f"shapes= lacks the ids {listing(ids[order < 0])}. It is matched by its index, or by "
            "the model's ids= column."
        )
    return shapes.iloc[order]


def draw_places(
    ax: Axes, table: Any, coords: Sequence[str] | None, values: np.ndarray, style: dict[str, Any]
) -> ScalarMappable:
    if coords is None and holds_polygons(table):
        return draw_polygons(ax, table, values, style)
    points = lay_out_points(ax, table, coords)
    size = float(np.clip(12_000 / len(values), 1, 80))
    defaults: dict[str, Any] = {"s": size, "linewidths": 0, "rasterized": len(values) > 5000}
    return ax.scatter(points[:, 0], points[:, 1], c=values, **(defaults | style))


def lay_out_points(ax: Axes, table: Any, coords: Sequence[str] | None) -> np.ndarray:
    """The rows' places across and up. The axes get their labels and their aspect."""
    frame = table.to_frame("geometry") if isinstance(table, pd.Series) else table
    names = coordinate_names(coords, frame)
    points = read_coordinates(frame, names)
    in_degrees = are_degrees(frame, names, points)
    if in_degrees and names_latitude_first(names):
        names, points = names[::-1], points[:, ::-1]
    if coords is not None:
        ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
    ax.set_aspect(_aspect(points[:, 1]) if in_degrees else "equal")
    return points


def _aspect(latitudes: np.ndarray) -> float:
    """A degree of longitude shrinks towards the poles."""
    middle = (latitudes.min() + latitudes.max()) / 2
    return float(1 / np.cos(np.radians(middle))) if abs(middle) < 90 else 1.0


def holds_polygons(table: Any) -> bool:
    if not hasattr(table, "geom_type"):
        return False
    dimensions = shapely.get_dimensions(table.geometry.dropna().to_numpy())
    return bool((dimensions == 2).all())


def draw_polygons(
    ax: Axes, table: Any, values: np.ndarray, style: dict[str, Any]
) -> ScalarMappable:
    limits = style.pop("vmin", None), style.pop("vmax", None)
    patches = [PathPatch(_path(polygon)) for polygon in polygons_of(table)]
    drawn = PatchCollection(patches, **{"edgecolor": "0.5", "linewidth": 0.2, **style})
    drawn.set_array(values)
    drawn.set_clim(*limits)
    ax.add_collection(drawn)
    ax.autoscale_view()
    in_degrees = table.crs is not None and table.crs.is_geographic
    ax.set_aspect(_aspect(table.total_bounds[1::2]) if in_degrees else "equal")
    ax.set_axis_off()
    return drawn


def _path(shape: Any) -> Path:
    """Holes run against their outline, which is how matplotlib knows to leave them empty."""
    parts = getattr(shape, "geoms", [shape])
    rings = [
        (ring, number == 0)
        for part in parts
        for number, ring in enumerate([part.exterior, *part.interiors])
    ]
    outlines = (
        np.asarray(ring.coords)[:: 1 if ring.is_ccw == outer else -1, :2] for ring, outer in rings
    )
    return Path.make_compound_path(*(Path(points, closed=True) for points in outlines))
