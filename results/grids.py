"""Tables in which some columns vary and all others are at a typical value."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..specs.spec import Spec
from ..terms.times import is_time
from ..weights.ids import as_index, locate

_POINTS = 100


def is_categorical(spec: Spec, column: str) -> bool:
    values = spec.table.frame[column]
    predictors = spec.predictors.values()
    factors = [factor for p in predictors for factor in p.formula.covariate_factors]
    factors += [curve.term.group for p in predictors for curve in p.curves if curve.term.group]
    coded = (factor for factor in factors if factor.levels is not None)
    return (
        values.dtype == "category"
        or values.nunique() <= 2
        or any(f.columns == [column] and len(f.levels) == values.nunique() for f in coded)  # type: ignore[arg-type]
        or any(each.column == column and each.is_column for p in predictors for each in p.regions)
    )


def grid_values(spec: Spec, columns: Sequence[str]) -> dict[str, np.ndarray]:
    """A factor's levels, the range of the first numeric column, and the quartiles of another."""
    grids = {}
    has_range = False
    for column in columns:
        values = spec.table.frame[column]
        if is_categorical(spec, column):
            levels = values.drop_duplicates().sort_values()
            grids[column] = levels.array if is_time(values.dtype) else np.asarray(levels)
        elif is_time(values.dtype):
            seen = values.drop_duplicates().sort_values()
            places = np.linspace(0, len(seen) - 1, 3 if has_range else _POINTS)
            grids[column], has_range = seen.array[np.unique(places.astype(int))], True
        elif has_range:
            grids[column] = np.unique(values.quantile([0.25, 0.5, 0.75]))
        else:
            grids[column] = np.linspace(values.min(), values.max(), _POINTS)
            has_range = True
    return grids


def typical_rows(spec: Spec, varying: pd.DataFrame) -> pd.DataFrame:
    """The other columns are at their mean, or their mode if they are categories or trials."""
    frame = varying.copy()
    trials = spec.arguments.get("trials")
    for column, values in spec.table.frame.items():
        if column not in frame.columns:
            by_mode = column == trials or is_categorical(spec, str(column))
            if by_mode:
                typical = pd.Series([values.mode()[0]], dtype=values.dtype)
            elif is_time(values.dtype):
                typical = values.sort_values().iloc[[len(values) // 2]]
            else:
                typical = pd.Series([values.mean()])
            frame[column] = typical.repeat(len(frame)).array
    return frame


def regional_values(
    spec: Spec, frame: pd.DataFrame, region_columns: Sequence[str]
) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
    """Sets of rows of `frame`, with the categories that their region settles, such as its state.

    A region without data settles none, so those come apart.
    """
    data = spec.table.frame
    if not region_columns:
        yield np.arange(len(frame)), frame
        return
    region = max(region_columns, key=lambda column: data[column].nunique())
    groups = data.groupby(region, observed=True)
    first = data.drop_duplicates(region)
    settled = [
        column
        for column in data.columns.difference(frame.columns)
        if len(first) < len(data)  # with a row in each region, every column would seem settled
        and is_categorical(spec, column)
        and groups[column].nunique().max() == 1
    ]
    codes, seen = pd.factorize(as_index(frame[region]))
    found = locate(as_index(seen), as_index(first[region]))[codes]
    known, unknown = np.flatnonzero(found >= 0), np.flatnonzero(found < 0)
    if len(known):
        values = {column: first[column].array[found[known]] for column in settled}
        yield known, with_columns(frame.iloc[known], values)
    if len(unknown):
        yield unknown, frame.iloc[unknown]


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Like `assign`, which cannot take a column called "self"."""
    frame = frame.copy()
    for name, values in columns.items():
        frame[name] = values
    return frame


def crossed(spec: Spec, grids: dict[str, np.ndarray]) -> pd.DataFrame:
    """Every combination. A column of categories stays one, as its levels may be dates."""
    rows = pd.MultiIndex.from_product(list(grids.values()), names=list(grids)).to_frame(index=False)
    levels = [name for name in grids if spec.table.frame[name].dtype == "category"]
    return rows.astype(dict.fromkeys(levels, "category"))
