"""The coordinate system of a model's geometry, which new rows must share."""

from typing import Any

from .._choices import Choices, learnt
from ..terms.table import Table
from ..weights.points import as_frame
from ..weights.projections import crs_of, in_crs

CRS = "crs"


def remember_crs(data: Any, table: Table) -> None:
    """It is one of the model's choices, since a saved table keeps only the coordinates."""
    if (crs := crs_of(as_frame(data), table.frame.columns)) is not None:
        learnt(CRS, crs.to_wkt)


def in_crs_of_model(data: Any, choices: Choices) -> Any:
    return in_crs(data, choices.learnt.get(CRS))
