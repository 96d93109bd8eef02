"""Columns of dates and periods, as numbers and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

_DAY = pd.Timedelta(days=1)
_EPOCH = pd.Timestamp("1970-01-01")
_DAYS = "(pd.to_datetime({0}) - pd.to_datetime({0}).min()) / pd.Timedelta(days=1)"
_LENGTH = "pd.to_timedelta({0}) / pd.Timedelta(days=1)"
_AS_NUMBERS = {
    "date": _DAYS,
    "datetime": _DAYS,
    "datetime64": _DAYS,
    "timedelta": _LENGTH,
    "timedelta64": _LENGTH,
    "period": "{0}.astype('int64')",
}


def is_time(dtype: Any) -> bool:
    return isinstance(dtype, pd.PeriodDtype) or types.is_datetime64_any_dtype(dtype)


def no_number(values: pd.Series) -> TypeError:
    """The error for a column that is wanted as numbers or as text, and is neither."""
    kind, name = types.infer_dtype(values, skipna=True), f"data[{values.name!r}]"
    remedy = "Convert it to numbers or to text."
    if kind in _AS_NUMBERS:
        remedy = (
            f"For a level for each, use {name}.astype('category'); for a number, "
            f"{_AS_NUMBERS[kind].format(name)}."
        )
    if is_time(values.dtype):
        remedy = f"As they are, ps(), rw() and ar1() take them. {remedy}"
    return TypeError(f"The column {values.name!r} holds {kind} values. {remedy}")


def times_in(values: pd.Series) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """The column's dates or periods, also if they are categories. None if it has others."""
    plain = pd.Index(values)
    if isinstance(plain, pd.CategoricalIndex):
        categories = plain.categories
        if categories.inferred_type == "date":
            categories = pd.to_datetime(categories)
        plain = categories.take(plain.codes)
    return plain if is_time(plain.dtype) else None


@dataclass(frozen=True)
class Clock:
    """It counts periods, or else days or calendar months since 1970."""

    dtype: Any
    months: bool = False
    month_ends: bool = False
    universal: bool = False
    """Whether zoned times count as elapsed, and not as the wall clock shows them."""

    @classmethod
    def of(cls, times: pd.DatetimeIndex | pd.PeriodIndex, *, calendar: bool = False) -> "Clock":
        """With `calendar`, dates that all fall on one day of their months count in months."""
        if isinstance(times, pd.PeriodIndex):
            return cls(times.dtype)
        local = times.tz_localize(None)
        if (local - local.normalize()).nunique() > 1:
            return cls(times.dtype, universal=True)
        month_ends = calendar and bool(local.is_month_end.all())
        months = month_ends or (calendar and local.day.nunique() == 1)
        return cls(times.dtype, months=months, month_ends=month_ends)

    def numbers(self, values: pd.Series) -> np.ndarray:
        times = times_in(values)
        if isinstance(self.dtype, pd.PeriodDtype):
            if times is None or times.dtype != self.dtype:
                raise ValueError(
                    f"{values.name!r} must hold periods of {self.dtype}, as in the model's data."
                )
            return times.asi8.astype(float)
        zone = getattr(self.dtype, "tz", None)
        if not isinstance(times, pd.DatetimeIndex) or (times.tz is None) != (zone is None):
            raise ValueError(
                f"{values.name!r} must hold dates {'with' if zone else 'without'} a time zone, as "
                "in the model's data. Convert it with pd.to_datetime."
            )
        if zone is not None:
            times = times.tz_convert("UTC" if self.universal else zone).tz_localize(None)
        if not self.months:
            return np.asarray((times - _EPOCH) / _DAY)
        days = times.day - (times.days_in_month if self.month_ends else 1)
        return np.asarray(12 * (times.year - 1970) + times.month - 1 + days / 64)

    def dates(self, numbers: np.ndarray) -> pd.DatetimeIndex:
        """As `times`, but a period is given by its start."""
        times = self.times(numbers)
        return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times

    def times(self, numbers: np.ndarray) -> pd.Index:
        """Dates come without their zone, which files cannot hold in a dim."""
        if isinstance(self.dtype, pd.PeriodDtype):
            return pd.PeriodIndex.from_ordinals(np.rint(numbers).astype(int), freq=self.dtype.freq)
        if not self.months:
            return (_EPOCH + pd.to_timedelta(numbers, unit="D")).round("ms").as_unit("ns")
        months = np.floor(numbers).astype(int)
        starts = pd.PeriodIndex.from_ordinals(months, freq="M").to_timestamp().as_unit("ns")
        days = starts.days_in_month - 1 if self.month_ends else np.rint(64 * (numbers - months))
        return starts + pd.to_timedelta(days, unit="D")
