"""Rows of a dynamic panel whose unit has none in the period before, though other units have.

Their lags in time are unknown, so each gets a fixed effect of its own. It then says nothing of the
coefficients, and yet stays in the graph, where its neighbours respond to it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..terms.constraints import ZeroSums
from ..terms.factors import Factor
from ..terms.kinds.fixed_effects import FixedEffects
from ..terms.regions import Regions
from ..terms.term import Request
from .panel import Cells, Panel
from .unseen import as_given

UNKNOWN_LAGS = "unknown_lags"
LATE_ROW = "late_row"


@dataclass(frozen=True, eq=False, kw_only=True)
class _LateRows(Regions):
    """Its first region has all other rows."""

    panel: Panel
    late: Cells

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        cells = self.panel.cells(as_given(frame, [self.panel.unit, self.panel.time]))
        keys = (self.late + cells).keys
        return keys[: len(self.late)].get_indexer(keys[len(self.late) :]) + 1

    def reach(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return self.positions(frame), np.zeros(0, int)


def late_starts(panel: Panel, frame: pd.DataFrame) -> list[FixedEffects]:
    """Their term, if there are any."""
    if panel.late is None or not panel.late.any():
        return []
    late = panel.cells(frame)[panel.late]
    late = late[np.argsort(late.keys)]
    factors = (Factor.of_column(panel.unit), Factor.of_column(panel.time))
    labels = [f"{unit} in {period}" for unit, period in zip(late.units, late.periods, strict=True)]
    ids, text = pd.Index(["all others", *labels]), "the rows without a period before"
    regions = _LateRows(factors[0], ids, LATE_ROW, text, factors[1:], panel=panel, late=late)
    term = FixedEffects(
        request=Request("fe", text, factors),
        regions=regions,
        sums=ZeroSums.none(len(ids)),
        given_name=UNKNOWN_LAGS,
    )
    return [term]
