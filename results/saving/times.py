"""Dates, periods and durations as whole numbers and a few words, and back, without loss."""

import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

type Times = pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex


def to_ticks(times: Times) -> tuple[np.ndarray, str, str | float | None]:
    """The count of units since 1970 (in UTC, if there is a time zone), the dtype, and the zone."""
    if isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        return times.asi8, f"datetime64[{times.unit}]", _zone_name(times.tz)
    return times.asi8, str(times.dtype), None


def from_ticks(ticks: np.ndarray, dtype: str, zone: str | float | None) -> Times:
    if dtype.startswith("period"):
        return pd.PeriodIndex.from_ordinals(ticks, freq=pd.PeriodDtype(dtype).freq)
    if not dtype.startswith(("datetime64[", "timedelta64[")):
        raise ValueError(f"It holds an unknown kind of time, {dtype!r}.")
    times = pd.Index(ticks.astype(np.int64).view(dtype))
    if zone is None:
        return times
    if isinstance(zone, str):
        # pandas would take "dateutil/..." as the path of any file; ZoneInfo knows only zones.
        return times.tz_localize("UTC").tz_convert(ZoneInfo(zone).key)
    return times.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))


def _zone_name(zone: Any) -> str | float:
    """Its name in the IANA database, or its fixed offset in seconds."""
    path = str(getattr(zone, "_filename", ""))  # dateutil keeps no other name
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo; pytz
    if name := name or path.partition("zoneinfo/")[2]:
        return name
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    raise ValueError(
        f"The time zone {zone} has no name that another machine would know. Build the model on "
        "dates in a named zone, as from .tz_convert('Europe/Berlin')."
    )
