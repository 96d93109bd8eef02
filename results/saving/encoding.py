"""A factory's arguments as JSON and plain arrays. Decoding builds only the types listed here."""

import dataclasses
import datetime
from collections.abc import Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
from scipy import sparse

from ... import priors
from ...families.catalogue import FAMILIES
from ...families.family import Family
from ...families.links import Link
from ...weights.adjacency import Adjacency
from ...weights.field import Field
from .times import from_ticks, to_ticks

# The fields' priors are parts of users' own models, which are not saved.
_PRIORS = {name: getattr(priors, name) for name in priors.__all__ if name not in ("CAR", "ICAR")}
# Labels that their text describes in full: each one's type, and how to read it.
_AS_TEXT: dict[str, tuple[type, Any]] = {
    "date": (datetime.date, datetime.date.fromisoformat),
    "clock": (datetime.time, datetime.time.fromisoformat),
    "decimal": (Decimal, Decimal),
    "uuid": (UUID, UUID),
}


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """A JSON value; anything but a scalar is [kind, contents...]. Numeric arrays go to `arrays`."""

    def each(kind: str, *parts: Any) -> list[Any]:
        return [kind, *(encode(part, arrays) for part in parts)]

    for kind, (cls, _) in _AS_TEXT.items():
        if type(value) is cls:
            return [kind, str(value)]
    match value:
        case None | bool() | int() | float() | str():
            return value
        case _ if value is pd.NA or value is pd.NaT:
            return ["NA" if value is pd.NA else "NaT"]
        case datetime.date() | datetime.timedelta() | pd.Period():
            return each("label", pd.Index([value]))
        case np.datetime64() | np.timedelta64():
            return each("label", pd.Index([value]))
        case np.generic():
            return encode(value.item(), arrays)
        case bytes():
            return ["bytes", value.hex()]
        case np.ndarray() if value.dtype.kind in "iuf":
            arrays.append(value.ravel())
            return ["array", len(arrays) - 1, list(value.shape)]
        case tuple():
            return each("tuple", *value)
        case list() | np.ndarray() | range():
            return each("list", *value)
        case Mapping():
            return each("dict", *value.items())
        case pd.Interval():
            return each("interval", value.left, value.right, value.closed)
        case pd.MultiIndex():
            return each("levels", *(value.get_level_values(i) for i in range(value.nlevels)))
        case pd.DatetimeIndex() | pd.TimedeltaIndex() | pd.PeriodIndex():
            return each("times", value.name, *to_ticks(value))
        case pd.CategoricalIndex():
            return each("index", value.name, value.array)
        case pd.Index():
            numbers = value.dtype.kind in "iuf" and not value.hasnans
            return each("index", value.name, value.to_numpy() if numbers else value.tolist())
        case pd.Categorical():
            return each("categorical", value.codes, value.categories, value.ordered)
        case pd.Series() if value.dtype.name == "geometry":
            system = None if value.array.crs is None else value.array.crs.to_wkt()
            return each("shapes", value.index, value.to_wkb(hex=True).tolist(), system)
        case pd.Series():
            return each("dict", *value.items())
        case pd.DataFrame():
            columns = {name: _values(column) for name, column in value.items()}
            return each("frame", value.index, columns)
        case Field():
            return encode(Adjacency(value.adjacency, value.ids if value.has_ids else None), arrays)
        case Adjacency():
            return each(
                "graph", value.matrix.data, value.matrix.indices, value.matrix.indptr, value.ids
            )
        case Link():
            return value.name
        case Family() if FAMILIES.get(value.name) == value:
            return value.name
        case _ if type(value) in _PRIORS.values():
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return each("prior", type(value).__name__, fields)
    raise ValueError(
        f"A saved model holds no code, so it cannot hold a {type(value).__name__}. "
        "Save the draws alone with idata.to_netcdf(path), and build the model again."
    )


def _values(column: pd.Series) -> Any:
    """`.values` would lose a time zone."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    return column.to_numpy() if column.dtype.kind in "iuf" else pd.Index(column)


def decode(value: Any, arrays: list[np.ndarray]) -> Any:
    if not isinstance(value, list):
        return value
    kind, *parts = value
    if kind == "array":
        return arrays[parts[0]].reshape(parts[1])
    match kind, [decode(part, arrays) for part in parts]:
        case "tuple", items:
            return tuple(items)
        case "list", items:
            return items
        case "dict", items:
            return dict(items)
        case "NA" | "NaT", []:
            return pd.NA if kind == "NA" else pd.NaT
        case _, [text] if kind in _AS_TEXT:
            return _AS_TEXT[kind][1](text)
        case "bytes", [text]:
            return bytes.fromhex(text)
        case "label", [index]:
            return index[0]
        case "time", [text]:  # of format 1
            return pd.Timestamp(text)
        case "times", [name, ticks, dtype, zone]:
            return from_ticks(ticks, dtype, zone).rename(name)
        case "interval", [left, right, closed]:
            return pd.Interval(left, right, closed)
        case "levels", levels:
            return pd.MultiIndex.from_arrays(levels)
        case "index", [name, labels]:
            return pd.Index(labels, name=name, tupleize_cols=False)
        case "categorical", [codes, categories, *ordered]:  # format 1 lacks the last
            return pd.Categorical.from_codes(codes, categories, ordered=any(ordered))
        case "shapes", [index, shapes, *system]:  # likewise
            import geopandas

            return geopandas.GeoSeries.from_wkb(shapes, index, *system)
        case "frame", [index, columns]:
            return pd.DataFrame(columns, pd.RangeIndex(len(index))).set_axis(index)
        case "graph", [weights, columns, starts, ids]:
            matrix = sparse.csr_array((weights, columns, starts), (len(starts) - 1,) * 2)
            matrix.check_format(full_check=True)
            if ids is not None and len(ids) != matrix.shape[0]:
                raise ValueError("A graph's ids do not fit its size.")
            return Adjacency(matrix, ids)
        case "prior", [name, fields]:
            return _PRIORS[name](**fields)
    raise ValueError(f"It holds an unknown kind of value, {kind!r}.")
