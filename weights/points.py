"""Coordinates and ids of a table's rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from .._messages import listing, require_choice, suggestion, warn
from .ids import as_index
from .projections import (
    GEOMETRY,
    are_degrees,
    could_be_degrees,
    crs_of,
    has_geometry,
    names_latitude_first,
    warn_of_mixed_systems,
)

EARTH_RADIUS_KM = 6371.0088


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, dict):
        return pd.DataFrame(data)
    if hasattr(data, "to_pandas"):
        return as_frame(data.to_pandas())
    raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")


def require_rows(frame: pd.DataFrame) -> None:
    if not len(frame):
        raise ValueError("The data have no rows.")


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    if not isinstance(name, str | int):
        raise TypeError(f"Expected the name of a column, not {type(name).__name__}.")
    if name not in frame.columns and name in GEOMETRY and has_geometry(frame):
        coordinate = (shapely.get_x, shapely.get_y)[GEOMETRY.index(name)]
        centres = shapely.centroid(frame.geometry.to_numpy())
        centres[shapely.is_empty(centres)] = None  # so that they count as missing
        return pd.Series(coordinate(centres), frame.index, name=name)
    if name not in frame.columns:  # a formula can name the column 2020 only by its text
        name = next((label for label in frame.columns if str(label) == name), name)
    if name not in frame.columns:
        raise ValueError(
            f"The data have no column {name!r}. {suggestion(name, frame.columns)}"
            + _misreading(name, [str(header) for header in frame.columns])
        )
    if isinstance(frame[name], pd.DataFrame):
        raise ValueError(f"The data have several columns named {name!r}; keep one.")
    return frame[name]


def _misreading(name: str | int, headers: list[str]) -> str:
    """A sentence on how a file may have lost its column `name` when it was read, or nothing."""
    if name in {header.strip() for header in headers}:
        return " Remove the spaces around the names with data.rename(columns=str.strip)."
    if any(name in re.split(r"\s*[;\t|,]\s*", header) for header in headers):
        return " The file seems to have been read with the wrong separator."
    # pandas makes up such names, also for a first column that is a saved index.
    if len(headers) == 1 or any(header.startswith("Unnamed: ") for header in headers[1:]):
        return " If the file has lines above the columns' names, read it with skiprows=."
    return ""


def row_ids(frame: pd.DataFrame, name: str | None) -> pd.Index:
    """The frame's index, or else the named column or level of the index."""
    if name is None:
        return as_index(frame.index)
    if isinstance(name, str) and name not in frame.columns and name in frame.index.names:
        return as_index(frame.index.get_level_values(name))
    return as_index(column(frame, name))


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
    if metric == "haversine":
        return _on_the_globe(*np.radians(_longitudes_and_latitudes(frame, names).T))
    points = read_coordinates(frame, names)
    warn_unless_planar(frame, names, points)
    return points


def warn_unless_planar(frame: pd.DataFrame, names: tuple[str, str], points: np.ndarray) -> None:
    """Of points that are about to be measured with straight lines."""
    if are_degrees(frame, names, points):
        warn(
            "The coordinates look like longitude and latitude, but are taken as planar. Project "
            "them, as with frame.to_crs(frame.estimate_utm_crs()), or pass metric='haversine' to "
            "knn and distance_band."
        )
    warn_of_mixed_systems(points, frame.index)


def read_coordinates(frame: pd.DataFrame, names: tuple[str, str]) -> np.ndarray:
    """The two columns as they are, whatever their unit."""
    points = np.column_stack([_numbers(column(frame, name)) for name in names])
    for name, values in zip(names, points.T, strict=True):
        if not np.isfinite(values).all():
            fault = (
                f"coordinate {name!r} is missing or infinite"
                if name in frame.columns
                else "shape is missing, empty or infinite"
            )
            raise ValueError(
                f"The {fault} at ids {listing(frame.index[~np.isfinite(values)])}. "
                "Drop those rows first."
            )
    return points


def _longitudes_and_latitudes(frame: pd.DataFrame, names: tuple[str, str]) -> np.ndarray:
    crs = crs_of(frame, names)
    if crs is not None and crs.is_projected:
        frame = frame.to_crs(crs.geodetic_crs)
    points = read_coordinates(frame, names)
    if names_latitude_first(names):
        warn(
            f"coords={names!r} has the latitude first, so the two are swapped. Pass "
            f"coords={names[::-1]!r}."
        )
        points = points[:, ::-1]
    outside = ~could_be_degrees(points)
    if outside.any():
        swapped = could_be_degrees(points[:, ::-1]).all()
        raise ValueError(
            "metric='haversine' needs coords=(longitude, latitude), in degrees, but the ids "
            f"{listing(frame.index[outside])} are out of range. "
            + ("The two seem to be swapped." if swapped else "For a projection, leave out metric.")
        )
    return points


def _numbers(values: pd.Series) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(values.infer_objects()):
        raise ValueError(
            f"The coordinate {values.name!r} is not numeric. Check the decimal mark of its file."
        )
    return values.to_numpy(float, na_value=np.nan)


def _on_the_globe(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    ring = np.cos(latitude)
    return EARTH_RADIUS_KM * np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    )
