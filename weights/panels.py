"""Telling a stacked panel, a table that repeats each place, from other faults of ids."""

import numpy as np
import pandas as pd

from .._messages import listing, warn

_NEARLY_ALL = 0.95  # of the rows; sales of the same house, or flats in one building, are fewer

PANEL_ADVICE = (
    "For a panel, pass one period's graph to sar or one of its relatives, with ids= and time= as "
    "the columns of the unit and the period."
)


def require_one_row_each(ids: pd.Index, source: str, remedy: str = "") -> None:
    """Refuses ids that nearly all repeat. `remedy` is for a table that is no panel after all."""
    if ids.is_unique or ids.hasnans or ids.duplicated(keep=False).mean() < _NEARLY_ALL:
        return
    raise ValueError(
        f"{source} has duplicate ids: {listing(ids[ids.duplicated()].unique())}. Its "
        f"{len(ids):,} rows repeat {ids.nunique():,} ids, as a stacked panel does. {PANEL_ADVICE} "
        f"If it is no panel: {remedy}"
    )


def panel_hint(rows: int, units: int) -> str:
    """A sentence for a table with a multiple of the graph's units, or else nothing."""
    if not 0 < units < rows or rows % units:
        return ""
    return f" The table may be a stacked panel of {rows // units} periods. {PANEL_ADVICE}"


def warn_of_repeated_places(places: np.ndarray) -> None:
    """Each row of `places` holds the numbers that locate one row of a table."""
    table = pd.DataFrame(places)
    if table.duplicated(keep=False).mean() >= _NEARLY_ALL:
        warn(
            f"The {len(table):,} rows repeat only {len(table.drop_duplicates()):,} places, as a "
            "stacked panel does, so a row's nearest neighbours are its own place again. Build "
            f"the graph from the rows of one period. {PANEL_ADVICE}"
        )
