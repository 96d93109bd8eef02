"""A factory's arguments as JSON and plain arrays. Decoding builds only the types listed here."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .. import priors
from ..families.catalogue import FAMILIES
from ..families.family import Family
from ..families.links import Link
from ..weights.field import Field
from ..weights.graphs import Adjacency

# The fields' priors are parts of users' own models, which are not saved.
_PRIORS = {name: getattr(priors, name) for name in priors.__all__ if name not in ("CAR", "ICAR")}


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """A JSON value; anything but a scalar is [kind, contents...]. Numeric arrays go to `arrays`."""

    def each(kind: str, *parts: Any) -> list[Any]:
        return [kind, *(encode(part, arrays) for part in parts)]

    match value:
        case None | bool() | int() | float() | str():
            return value
        case np.generic():
            return encode(pd.Timestamp(value) if value.dtype.kind == "M" else value.item(), arrays)
        case np.ndarray() if value.dtype.kind in "iuf":
            arrays.append(value.ravel())
            return ["array", len(arrays) - 1, list(value.shape)]
        case tuple():
            return each("tuple", *value)
        case list() | np.ndarray() | range():
            return each("list", *value)
        case Mapping():
            return each("dict", *value.items())
        case pd.Timestamp():
            return ["time", value.isoformat()]
        case pd.Interval():
            return each("interval", value.left, value.right, value.closed)
        case pd.MultiIndex():
            return each("levels", *(value.get_level_values(i) for i in range(value.nlevels)))
        case pd.Index():
            return each(
                "index",
                value.name,
                value.to_numpy() if value.dtype.kind in "iuf" else value.tolist(),
            )
        case pd.Categorical():
            return each("categorical", value.codes, value.categories)
        case pd.Series() if value.dtype.name == "geometry":
            return each("shapes", value.index, value.to_wkb(hex=True).tolist())
        case pd.Series():
            return each("dict", *value.items())
        case pd.DataFrame():
            return each(
                "frame", value.index, {name: column.values for name, column in value.items()}
            )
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
        case "time", [text]:
            return pd.Timestamp(text)
        case "interval", [left, right, closed]:
            return pd.Interval(left, right, closed)
        case "levels", levels:
            return pd.MultiIndex.from_arrays(levels)
        case "index", [name, labels]:
            return pd.Index(labels, name=name, tupleize_cols=False)
        case "categorical", [codes, categories]:
            return pd.Categorical.from_codes(codes, categories)
        case "shapes", [index, shapes]:
            import geopandas

            return geopandas.GeoSeries.from_wkb(shapes, index)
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
