"""A checked copy of the columns that a model uses."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import count, listing, warn
from ..formulas.spelling import quoted
from ..weights.ids import as_index
from ..weights.points import as_frame, column, require_rows
from .text import warn_of_two_spellings
from .times import no_number


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    """The kept rows, with their index. Columns are integers, floats, categoricals or times."""
    ids: pd.Index
    """The graph's id of every row that was given, dropped ones too."""
    kept: np.ndarray

    @property
    def labels(self) -> pd.Index:
        """The index, in a form that ArviZ can hold and save."""
        return storable(self.frame.index)

    def without(self, rows: np.ndarray) -> "Table":
        """`rows` is a mask of the kept ones."""
        kept = self.kept.copy()
        kept[self.kept] = ~rows
        return Table(self.frame[~rows], self.ids, kept)


def storable(labels: pd.Index) -> pd.Index:
    flat = as_index(labels)
    return flat if flat.dtype.kind in "iufM" else pd.Index([str(label) for label in flat])


def read_table(
    data: Any,
    names: Collection[str],
    *,
    ids: str | None = None,
    dropna: bool | None = False,
    ends: Mapping[str, bool] | None = None,
    response: str | None = None,
) -> Table:
    """`dropna` is None for a caller that has no such option.

    The columns in `ends` may be infinite, and if their entry is True, missing. `response` is one
    whose missing values the model could keep.
    """
    ends = ends or {}
    source = as_frame(data)
    require_rows(source)
    row_ids = as_index(source.index if ids is None else _id_column(source, ids))
    frame = pd.DataFrame(
        {name: plain_column(column(source, name)) for name in names},
        index=pd.RangeIndex(len(source)),
    )
    missing = frame.isna()
    missing[[name for name in frame.columns if ends.get(name)]] = False
    kept = ~missing.any(axis=1).to_numpy()
    for name in frame.columns:
        if frame[name].dtype == "category" and column(source, name).dtype != "category":
            warn_of_two_spellings(name, frame[name].array)
        if not dropna and missing[name].any():
            source_name = quoted(name)
            keep = f" To keep and predict them, write interval({source_name}, {source_name})."
            if name in ends:
                raise ValueError(
                    f"The bound {name!r} is missing (NaN) in {_rows(row_ids[missing[name]])}. Where "
                    "a row has none, fill in np.inf for an upper bound and -np.inf for a lower one."
                )
            raise ValueError(
                f"The column {name!r} is missing (NaN) in {_rows(row_ids[missing[name]])}. "
                f"Fill the values in, or {'' if dropna is None else 'pass dropna=True to '}leave "
                f"those rows out.{keep if name == response else ''}"
            )
        is_number = frame[name].dtype.kind == "f" and name not in ends
        if is_number and (infinite := np.isinf(frame[name]) & kept).any():
            raise ValueError(
                f"The column {name!r} is infinite in {_rows(row_ids[infinite])}. "
                "Correct the values, or leave those rows out."
            )
    if not kept.any():
        raise ValueError(
            f"Every row has a missing value, in {listing(frame.columns[missing.any()])}."
        )
    frame.index = source.index.copy(deep=True)
    if not kept.all():
        warn(f"dropna=True leaves out {_rows(row_ids[~kept])}.")
        frame = frame[kept]
    return Table(frame, row_ids, kept)


def _id_column(source: pd.DataFrame, name: str) -> pd.Series | pd.Index:
    if isinstance(name, str) and name not in source.columns and name in source.index.names:
        return source.index.get_level_values(name)
    return column(source, name)


def _rows(ids: pd.Index) -> str:
    return f"{count(len(ids), 'row')}, with id {listing(ids)}"


def plain_column(values: pd.Series) -> Any:
    """Any of pandas' many dtypes as int64, float64, a categorical, or an array of times."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array.copy()
    if values.dtype == object:
        values = values.where(values.notna(), None).infer_objects()
    kind = types.infer_dtype(values, skipna=True)
    if kind in ("integer", "boolean") and not values.hasnans:
        return values.to_numpy(np.int64, copy=True)
    if kind in ("integer", "boolean", "floating", "mixed-integer-float", "decimal", "empty"):
        return values.to_numpy(float, na_value=np.nan, copy=True)
    if kind in ("string", "mixed", "mixed-integer") and values.dtype.name != "geometry":
        return pd.Categorical(values.astype(object).map(str, na_action="ignore").to_numpy(object))
    if kind in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(values, copy=True).array
    if kind == "period":
        return pd.PeriodIndex(values, copy=True).array
    raise no_number(values)


def stack_frames(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The columns of `second`, under the rows of `first`, where those that it lacks are False."""
    first = first.reindex(columns=second.columns, fill_value=False)
    stacked = pd.concat([first, second], ignore_index=True)
    for name in second.columns:
        if "category" in (first[name].dtype, second[name].dtype):
            stacked[name] = pd.Categorical(stacked[name].astype(object))
    return stacked.set_axis(as_index([*as_index(first.index), *as_index(second.index)]))
