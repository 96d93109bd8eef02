"""A fit's labels and attributes in forms that netCDF holds, and exactly as they were again.

netCDF has no time zones, periods or categories among its labels, and no booleans, None or dicts
among its attributes. It gives a list of one item back as that item. So other programs get the
nearest plain form, and the originals go into the file's description.
"""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._messages import warn
from .encoding import encode

type Originals = dict[str, Any]
"""A group's `labels` and `attributes`, by variable, where None is the group itself."""


def to_plain(group: xr.Dataset) -> tuple[xr.Dataset, Originals]:
    """A copy that netCDF can hold, and what `restore` needs to undo the changes."""
    group = group.drop_encoding().copy()
    labels = _special_labels(group)
    for name, index in labels.items():
        variable = group.variables[name]
        plain = xr.Variable(variable.dims, _plain_labels(index), variable.attrs)
        if isinstance(index, pd.MultiIndex):
            group = group.drop_vars([name, *group.get_index(name).names]).assign_coords(
                {name: plain}
            )
        else:
            group = group.assign({name: plain})

    attributes = {}
    owners: dict[Any, xr.Dataset | xr.Variable] = {None: group, **group.variables}
    for name, owner in owners.items():
        others = {key: value for key, value in owner.attrs.items() if not isinstance(value, str)}
        owner.attrs = owner.attrs | {key: _plain_value(value) for key, value in others.items()}
        if kept := {key: value for key, value in others.items() if _can_be_kept(key, value)}:
            attributes[name] = kept
    return group, {"labels": labels, "attributes": attributes}


def restore(group: xr.Dataset, originals: Originals | None) -> xr.Dataset:
    """`originals` is None for a file of format 1, which has none."""
    group = group.copy()
    if originals is None:
        group.attrs = {key: _from_json(value) for key, value in group.attrs.items()}
        return group
    for name, index in originals["labels"].items():
        plain = group.variables[name]
        if isinstance(index, pd.MultiIndex):
            group = group.assign_coords(xr.Coordinates.from_pandas_multiindex(index, name))
        else:
            group = group.assign({name: (plain.dims, index)})
        group.variables[name].attrs = plain.attrs
    for name, values in originals["attributes"].items():
        owner = group if name is None else group.variables[name]
        owner.attrs = owner.attrs | values
    return group


def _special_labels(group: xr.Dataset) -> dict[Any, pd.Index]:
    """The values of each variable with one dim that holds neither plain numbers nor text."""
    stacked = [index for index in group.indexes.values() if isinstance(index, pd.MultiIndex)]
    levels = {name for index in stacked for name in index.names}
    found = {}
    for name, variable in group.variables.items():
        numbers = isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iufcb"
        if variable.ndim != 1 or numbers or name in levels:
            continue
        index = variable.to_index()
        if index.inferred_type != "string" or index.hasnans:
            found[name] = index
    return found


def _plain_labels(index: pd.Index) -> np.ndarray:
    """Dates stay dates, in UTC if they have a zone. All else becomes text."""
    if isinstance(index, pd.DatetimeIndex):
        dates = index if index.tz is None else index.tz_convert(None)
        # xarray reads dates as nanoseconds, which reach only from 1677 to 2262.
        with suppress(pd.errors.OutOfBoundsDatetime):
            return dates.as_unit("ns").to_numpy()
    return np.array([str(label) for label in index], dtype=object)


def _plain_value(value: Any) -> Any:
    """Numbers, and lists of numbers or of names such as ArviZ's `sample_dims`, stay as they are."""
    listed = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    items = list(listed) if isinstance(listed, list | tuple) else [listed]
    if items and all(isinstance(item, str) for item in items):
        return items
    if items and all(type(item) is float or _is_small_integer(item) for item in items):
        return listed
    return json.dumps(listed, default=str, skipkeys=True)


def _is_small_integer(value: Any) -> bool:
    return type(value) is int and abs(value) < 2**63  # a seed may have 128 bits


def _can_be_kept(key: str, value: Any) -> bool:
    try:
        encode(value, [])
    except ValueError:
        warn(
            f"The fit's attribute {key!r} is saved as text, since a file holds no code and so no "
            f"such {type(value).__name__}. Use numbers, text, dates, lists and dicts to keep it whole."
        )
        return False
    return True


def _from_json(value: Any) -> Any:
    """Format 1 wrote lists, booleans and None as JSON.

    It wrote dicts so too, but they stay text: samplers record their own settings as such text.
    """
    if isinstance(value, str) and (value in ("true", "false", "null") or value.startswith("[")):
        with suppress(ValueError):
            if json.dumps(parsed := json.loads(value)) == value:
                return parsed
    return value
