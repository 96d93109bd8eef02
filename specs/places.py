"""The coordinate system of a model's places, which new rows must share."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._choices import Choices, learnt
from .._messages import warn
from ..terms.factors import Factor
from ..terms.formula import Formula
from ..terms.table import Table
from ..weights.points import as_frame
from ..weights.projections import are_degrees, could_be_degrees, crs_of, in_crs

CRS = "crs"
_LEAST_DEGREES, _WIDEST_SHARE = 10, 0.15  # of a city's coordinates: their size; their range over it


def remember_crs(data: Any, table: Table) -> None:
    """It is one of the model's choices, since a saved table keeps only the coordinates."""
    if (crs := crs_of(as_frame(data), table.frame.columns)) is not None:
        learnt(CRS, crs.to_wkt)


def in_crs_of_model(data: Any, choices: Choices) -> Any:
    return in_crs(data, choices.learnt.get(CRS))


def check_planes(data: Any, table: Table, formulas: Iterable[Formula]) -> None:
    """The coordinates of every `gp` term."""
    for request in (x for formula in formulas for x in formula.smooths if x.word == "gp"):
        require_a_plane(data, table.frame, request.arguments, request.text)


def require_a_plane(data: Any, frame: pd.DataFrame, axes: Iterable[Factor], owner: str) -> None:
    """A degree of longitude is shorter than one of latitude, so distances in degrees mislead."""
    numeric = [axis for axis in axes if not axis.is_coded(frame) and axis.degree is None]
    for pair in combinations(numeric, 2):
        names = (pair[0].text, pair[1].text)
        points = np.column_stack([axis.numbers(frame) for axis in pair])
        remedy = (
            "Project them: for a GeoDataFrame, data = data.to_crs(data.estimate_utm_crs()), and "
            "then the coordinates geometry.x and geometry.y."
        )
        if are_degrees(as_frame(data), names, points):
            raise ValueError(
                f"{owner} needs distances on a plane, but {names[0]} and {names[1]} are longitude "
                f"and latitude. {remedy}"
            )
        if _look_like_a_city_in_degrees(points) or _look_like_a_city_in_degrees(points[:, ::-1]):
            warn(
                f"{names[0]} and {names[1]} look like longitude and latitude, and {owner} takes "
                f"them for a plane. {remedy} If they are not degrees, subtract their means."
            )


def _look_like_a_city_in_degrees(points: np.ndarray) -> bool:
    size = np.abs(points).min(axis=0)
    is_small = np.ptp(points, axis=0).max() < _WIDEST_SHARE * size[1]
    return bool(could_be_degrees(points).all() and size[1] > _LEAST_DEGREES and is_small)
