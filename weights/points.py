"""Coordinates and ids of a table's rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from .._messages import listing, require_choice, suggestion, warn

EARTH_RADIUS_KM = 6371.0088


GEOMETRY = ("geometry.x", "geometry.y")
"""Stand for the centroids of a GeoDataFrame, wherever a column can."""


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, dict):
        return pd.DataFrame(data)
    if hasattr(data, "to_pandas"):
        return as_frame(data.to_pandas())
    raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    if not isinstance(name, str | int):
        raise TypeError(f"Expected the name of a column, not {type(name).__name__}.")
    if name not in frame.columns and name in GEOMETRY and has_geometry(frame):
        coordinate = (shapely.get_x, shapely.get_y)[GEOMETRY.index(name)]
        centres = shapely.centroid(frame.geometry.to_numpy())
        return pd.Series(coordinate(centres), frame.index, name=name)
    if name not in frame.columns:  # a formula can name the column 2020 only by its text
        name = next((label for label in frame.columns if str(label) == name), name)
    if name not in frame.columns:
        hint = suggestion(name, frame.columns)
        if any(name in re.split(r"\s*[;\t|,]\s*", str(header)) for header in frame.columns):
            hint += " The file seems to have been read with the wrong separator."
        raise ValueError(f"The data have no column {name!r}. {hint}")
    if isinstance(frame[name], pd.DataFrame):
        raise ValueError(f"The data have several columns named {name!r}; keep one.")
    return frame[name]


def has_geometry(frame: Any) -> bool:
    return hasattr(getattr(frame, "geometry", None), "crs")


def coordinate_names(coords: Any, frame: pd.DataFrame | None = None) -> tuple[str, str]:
    if coords is None and has_geometry(frame):
        return GEOMETRY
    if isinstance(coords, str) or not hasattr(coords, "__len__") or len(coords) != 2:
        raise ValueError(f"coords must name two columns, such as ('x', 'y'), not {coords!r}.")
    first, second = coords
    return first, second


def read_points(frame: pd.DataFrame, coords: Sequence[str] | None, metric: str) -> np.ndarray:
    """Points whose straight-line distances rank pairs as `metric` does."""
    require_choice("metric", metric, ("euclidean", "haversine"))
    names = coordinate_names(coords, frame)
    points = np.column_stack([_numbers(column(frame, name)) for name in names])
    for name, values in zip(names, points.T, strict=True):
        if not np.isfinite(values).all():
            raise ValueError(
                f"The coordinate {name!r} is missing or infinite at ids "
                f"{listing(frame.index[~np.isfinite(values)])}. Drop those rows first."
            )
    could_be_degrees = bool((np.abs(points) <= (360, 90)).all())
    if metric == "haversine":
        if not could_be_degrees:
            raise ValueError("metric='haversine' needs coords=(longitude, latitude), in degrees.")
        return _on_the_globe(*np.radians(points.T))
    if could_be_degrees and _labelled_as_degrees(frame, names):
        warn(
            "The coordinates look like longitude and latitude, but are taken as planar. Project "
            "them, or pass metric='haversine' to knn and distance_band."
        )
    return points


def _numbers(values: pd.Series) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(values.infer_objects()):
        raise ValueError(
            f"The coordinate {values.name!r} is not numeric. Check the decimal mark of its file."
        )
    return values.to_numpy(float, na_value=np.nan)


def _labelled_as_degrees(frame: pd.DataFrame, names: tuple[str, str]) -> bool:
    if names == GEOMETRY and has_geometry(frame):
        return bool(frame.crs and frame.crs.is_geographic)
    return any(str(name).lower() in ("lat", "latitude") for name in names)


def _on_the_globe(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    ring = np.cos(latitude)
    return EARTH_RADIUS_KM * np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    )
