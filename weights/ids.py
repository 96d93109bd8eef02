"""Matching one list of ids to another, although one may be text and the other numbers."""

import re
from collections.abc import Hashable, Iterable
from numbers import Real

import numpy as np
import pandas as pd

from .._messages import listing

_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]{1,100})(\.0*)?")


def as_index(ids: Iterable[Hashable]) -> pd.Index:
    """A flat index that shares no memory with `ids`; tuples stay tuples."""
    if isinstance(ids, pd.MultiIndex):
        return ids.to_flat_index()
    if isinstance(ids, pd.Index | pd.Series):
        numeric = pd.api.types.is_numeric_dtype(ids.dtype) and not ids.hasnans
        return pd.Index(ids.to_numpy(copy=True) if numeric else ids.tolist(), tupleize_cols=False)
    return pd.Index(list(ids), tupleize_cols=False)


def canonical(label: Hashable) -> Hashable:
    """The one spelling of 7, 7.0, "7" and " 007"."""
    if isinstance(label, str):
        whole = _WHOLE_NUMBER.fullmatch(label.strip())
        return int(whole[1]) if whole else label.strip()
    if isinstance(label, Real) and float(label).is_integer():
        return int(label)
    return label


def require_unique(ids: pd.Index, source: str, remedy: str = "") -> None:
    if ids.hasnans:
        rows = np.flatnonzero(ids.isna())
        raise ValueError(
            f"{source} has missing ids, at positions {listing(rows)}. {remedy}".strip()
        )
    if not ids.is_unique:
        repeated = ids[ids.duplicated()].unique()
        raise ValueError(f"{source} has duplicate ids: {listing(repeated)}. {remedy}".strip())


def locate(wanted: pd.Index, known: pd.Index) -> np.ndarray:
    """The position of each wanted id among the known ones, or -1."""
    positions = known.get_indexer(wanted)
    if (positions >= 0).all():
        return positions
    codes, distinct = pd.factorize(wanted)
    return _canonical_index(known).get_indexer(_canonical_index(distinct))[codes]


def _canonical_index(ids: pd.Index) -> pd.Index:
    if pd.api.types.is_integer_dtype(ids.dtype):
        return ids
    merged = as_index(canonical(label) for label in ids)
    if not merged.is_unique:
        clash = ids[merged.duplicated(keep=False)]
        raise ValueError(
            f"The ids {listing(clash)} become duplicates once leading zeros and spaces are "
            "ignored. Spell the ids alike in the table and in the graph."
        )
    return merged


def find_column(table: object, name: str | None) -> str | None:
    """The table's own spelling of a column's name. Shapefiles often change its case."""
    columns = list(getattr(table, "columns", ()))
    if name is None or name in columns:
        return name
    alike = [each for each in columns if str(each).casefold() == str(name).casefold()]
    return alike[0] if len(alike) == 1 else None


def id_set(ids: Iterable[Hashable]) -> set[Hashable]:
    return set(map(canonical, ids))


def count_from(ids: pd.Index, first: int) -> bool:
    """Whether the ids are `first`, `first + 1` and so on, in this order."""
    return all(canonical(label) == number for number, label in enumerate(ids, first))


def same_ids(first: Iterable[Hashable], second: Iterable[Hashable]) -> bool:
    """Whether they agree row by row."""
    return list(map(canonical, first)) == list(map(canonical, second))
