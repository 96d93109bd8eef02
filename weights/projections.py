"""Coordinate systems: degrees, the order of their axes, and tables that do not share one."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, warn

GEOMETRY = ("geometry.x", "geometry.y")
"""Stand for the centroids of a GeoDataFrame, wherever a column can."""

_DEGREES = (360, 90)  # the largest longitude and latitude
_LATITUDE = {"lat", "latitude", "intptlat"}
_LONGITUDE = {"lon", "long", "lng", "longitude", "intptlon"}
_PROJECTED = 100_000  # metres or feet from the origin, which few local grids reach
_FAR = 10  # diagonals of the old rows' map


def has_geometry(frame: Any) -> bool:
    return hasattr(getattr(frame, "geometry", None), "crs")


def crs_of(frame: Any, columns: Iterable[Any] = GEOMETRY) -> Any:
    """The crs of the geometry, if there is one and any of the columns stand for it."""
    used = any(name in GEOMETRY and name not in frame.columns for name in columns)
    return frame.geometry.crs if used and has_geometry(frame) else None


def in_crs(new: Any, crs: Any) -> Any:
    """New rows in the coordinate system of the old ones."""
    if crs is None or not has_geometry(new) or GEOMETRY[0] in new.columns:
        return new
    if new.crs is None:
        warn(
            "The new rows have no crs, so they are taken to be in that of the old ones. Give them "
            "theirs with set_crs."
        )
        return new
    return new.to_crs(crs)


def could_be_degrees(points: np.ndarray) -> np.ndarray:
    """For each row, whether it is in the range of a longitude and a latitude."""
    return (np.abs(points) <= _DEGREES).all(axis=1)


def names_latitude(name: object) -> bool:
    return not _LATITUDE.isdisjoint(_words(name))


def names_latitude_first(names: tuple[str, str]) -> bool:
    return names_latitude(names[0]) or not _LONGITUDE.isdisjoint(_words(names[1]))


def _words(name: object) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", str(name))]


def are_degrees(frame: pd.DataFrame, names: tuple[str, str], points: np.ndarray) -> bool:
    """Whether the names or the crs say so, and the values allow it in either order."""
    if (crs := crs_of(frame, names)) is not None:
        return bool(crs.is_geographic)
    if not (could_be_degrees(points).all() or could_be_degrees(points[:, ::-1]).all()):
        return False
    if any(map(names_latitude, names)):
        return True
    if not (has_geometry(frame) and frame.crs and frame.crs.is_geographic):
        return False
    # The columns may be copies of the geometry's coordinates, under any names.
    low, high = frame.total_bounds.reshape(2, 2)
    return any(((low <= each) & (each <= high)).all() for each in (points, points[:, ::-1]))


def warn_of_mixed_systems(points: np.ndarray, ids: pd.Index) -> None:
    """Tables that were joined may have degrees in some rows and metres in others."""
    small = could_be_degrees(points) | could_be_degrees(points[:, ::-1])
    if small.all() or not small.any():
        return
    nearest = np.linalg.norm(points[~small], axis=1).min()
    if nearest > max(_PROJECTED, np.ptp(points[~small], axis=0).max() / 2):
        warn(
            f"The coordinates at ids {listing(ids[small])} look like degrees or placeholders, but "
            f"those at ids {listing(ids[~small])} like a projection. Put all rows in one crs."
        )


def warn_of_distant_rows(old: np.ndarray, new: np.ndarray) -> None:
    """Columns carry no crs, so only their values can show that two tables have different ones."""
    centre = np.median(old, axis=0)
    diagonal = np.linalg.norm(np.ptp(old, axis=0))

    def are_far(points: np.ndarray) -> bool:
        return bool(np.median(np.linalg.norm(points - centre, axis=1)) > _FAR * diagonal > 0)

    if len(new) and are_far(new):
        cause = (
            "Their two coordinates seem to be swapped."
            if old.shape[1] == 2 and not are_far(new[:, ::-1])
            else "Check that both tables have the same crs or projection, unit and order of axes."
        )
        warn(f"The new rows lie far outside the map of the old ones. {cause}")
