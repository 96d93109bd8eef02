"""A warning for new rows that would silently take the places of fitted ones."""

from typing import Any

import numpy as np
import pandas as pd

from .._messages import count, listing, warn
from ..terms.table import Table
from ..weights.ids import locate
from ..weights.points import as_frame


def warn_of_reused_ids(fitted: Table, data: Any, ids: pd.Index) -> None:
    """`ids` are those of `data`. A table that is numbered from 0 again is the usual cause."""
    known, frame = fitted.ids[fitted.kept], as_frame(data)
    if not known.is_unique:
        return
    positions = locate(ids, known)
    reused = positions >= 0
    differences = {
        name: _differ(frame[name][reused], fitted.frame[name].iloc[positions[reused]])
        for name in fitted.frame.columns
        if isinstance(frame.get(name), pd.Series)
    }
    names = [name for name, rows in differences.items() if rows.any()]
    if not names:
        return
    changed = ids[reused][np.any(list(differences.values()), axis=0)]
    warn(
        f"The data have {count(len(changed), 'row')} with the id of a fitted row, but other values "
        f"of {listing(names)}: ids {listing(changed)}. They take those rows' places and neighbours. "
        "If they are new rows, give them an index of new ids, and pass coords=, or graph= from "
        "sz.weights.extend. If this is a what-if, pass replace=True."
    )


def _differ(new: pd.Series, old: pd.Series) -> np.ndarray:
    """A missing value, such as an unknown response, differs from nothing."""
    if old.dtype == "category":
        same = new.astype(str).to_numpy() == old.astype(str).to_numpy()
        same |= new.to_numpy(object, na_value=None) == old.to_numpy(object)
    else:
        numbers = pd.to_numeric(new, errors="coerce").to_numpy(float, na_value=np.nan)
        same = np.isclose(numbers, old.to_numpy(float), rtol=1e-6, atol=0)
    return ~same & new.notna().to_numpy()
