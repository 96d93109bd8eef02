"""Splits of a model's rows into training and test sets, as positions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._memory import require_memory
from .._messages import listing, require_count
from ..terms.table import read_table
from ..weights.points import column, read_points
from ..weights.valuation import time_ranks

type Split = tuple[np.ndarray, np.ndarray]


def make_splits(
    frame: pd.DataFrame,
    folds: int | Iterable[tuple[Any, Any]],
    groups: Any,
    blocks: Sequence[str] | None,
    time: str | None,
    rng: np.random.Generator,
) -> list[Split]:
    own_splits = isinstance(folds, Iterable)
    if own_splits + (groups is not None) + (blocks is not None) + (time is not None) > 1:
        raise ValueError("Give only one of groups=, blocks=, time= and your own folds.")
    if isinstance(folds, Iterable):
        splits = [_read_split(frame, number, pair) for number, pair in enumerate(folds)]
        if not splits:
            raise ValueError("folds holds no (train, test) pair.")
        return splits
    count = require_count("folds", folds, 2 if time is None else 1)
    if time is not None:
        return _forward(time_ranks(column(frame, time)), count, time)
    if count > len(frame):
        raise ValueError(f"folds={count} is more than the model's {len(frame)} rows.")
    if groups is not None:
        fold = _by_group(_group_codes(frame, groups), count, rng)
    elif blocks is not None:
        fold = _by_block(read_points(frame, blocks, "euclidean"), count)
    else:
        fold = rng.permutation(len(frame)) % count
    _require_room(len(np.unique(fold)), len(frame))
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]


def _require_room(folds: int, rows: int) -> None:
    remedy = "Use fewer folds. sz.loo leaves out each row without fitting again."
    require_memory(folds * rows, f"The training rows of {folds:,} folds", remedy)


def _forward(ranks: np.ndarray, count: int, name: str) -> list[Split]:
    """Periods of about equal rows. Each but the first is predicted from all those before it."""
    ends = np.cumsum(np.bincount(ranks))
    if len(ends) <= count:
        raise ValueError(
            f"{name!r} has {len(ends)} distinct times, which allow at most folds={len(ends) - 1}."
        )
    _require_room(count, len(ranks) // 2)
    starts = [0]
    for left in range(count, 0, -1):
        done = ends[starts[-1] - 1] if starts[-1] else 0
        nearest = np.abs(ends - done - (len(ranks) - done) / (left + 1)).argmin() + 1
        starts.append(int(np.clip(nearest, starts[-1] + 1, len(ends) - left)))
    period = np.searchsorted(starts, ranks, side="right") - 1
    return [(np.flatnonzero(period < k), np.flatnonzero(period == k)) for k in range(1, count + 1)]


def _group_codes(frame: pd.DataFrame, groups: Any) -> np.ndarray:
    if isinstance(groups, str):
        return pd.factorize(read_table(frame, [groups], dropna=None).frame[groups], sort=True)[0]
    if isinstance(groups, pd.Series) and not groups.index.equals(frame.index):
        groups = groups.reindex(frame.index)
    codes = pd.factorize(np.asarray(groups), sort=True)[0]
    if len(codes) != len(frame) or (codes < 0).any():
        raise ValueError(
            f"groups must name a column, or give a label for each of the {len(frame)} rows."
        )
    return codes


def _by_group(codes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The largest groups first, each to the fold with the fewest rows so far."""
    sizes = np.bincount(codes)
    if len(sizes) < 2:
        raise ValueError("groups has only one level, so nothing would be left to fit.")
    fold = np.empty(len(sizes), int)
    filled = np.zeros(count)
    for group in np.argsort(-(sizes + rng.random(len(sizes)))):
        fold[group] = filled.argmin()
        filled[fold[group]] += sizes[group]
    return fold[codes]


def _by_block(points: np.ndarray, count: int) -> np.ndarray:
    """Compact blocks of equal size, by cutting across the longer side again and again."""
    fold = np.zeros(len(points), int)
    if count > 1:
        order = np.argsort(points[:, points.std(axis=0).argmax()], kind="stable")
        first = count // 2
        low, high = np.split(order, [len(points) * first // count])
        fold[low] = _by_block(points[low], first)
        fold[high] = first + _by_block(points[high], count - first)
    return fold


def _read_split(frame: pd.DataFrame, number: int, pair: Any) -> Split:
    if not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError(f"Fold {number} is not a (train, test) pair.")
    train, test = (_positions(frame, number, rows) for rows in pair)
    both = np.intersect1d(train, test)
    if len(both):
        raise ValueError(
            f"Fold {number} trains and tests on the same ids: {listing(frame.index[both])}."
        )
    return train, test


def _positions(frame: pd.DataFrame, number: int, rows: Any) -> np.ndarray:
    if isinstance(rows, pd.Series) and rows.dtype == bool and not rows.index.equals(frame.index):
        rows = rows.reindex(frame.index)
    if isinstance(rows, pd.Index):
        if frame.index.is_unique:
            unknown = rows.difference(frame.index)
            problem = f"has the unknown ids {listing(unknown)}" if len(unknown) else None
        else:
            problem = "needs unique ids"
        if problem:
            raise ValueError(
                f"Fold {number} {problem}. A pandas Index is read as ids, an array as positions."
            )
        rows = frame.index.get_indexer(rows)
    found = np.asarray(rows)
    if found.dtype == bool and len(found) == len(frame):
        found = np.flatnonzero(found)
    if (
        found.dtype.kind not in "iu"
        or not len(found)
        or found.min() < 0
        or found.max() >= len(frame)
    ):
        raise ValueError(
            f"Each side of fold {number} must be some positions from 0 to {len(frame) - 1}, a mask of "
            "all the model's rows, or a pandas Index of ids."
        )
    return np.unique(found)
