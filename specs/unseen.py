"""New rows with a level of a factor, or a region, of which the model knows nothing.

Such a value is replaced by a known one, and a further column of the table marks its rows. Effects
then average over the known values there.
"""

import ast
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from ..numerics.chunks import chunks
from ..terms.factors import Factor
from ..terms.regions import Regions
from ..weights.ids import as_index, locate

CHOICES = ("error", "nan", "average")
_MARK, _GIVEN = "\0unseen ", "\0given "  # no formula can hold such names

type Shares = Mapping[str, pd.Series]
"""For each marked column, its values in the model's rows with their shares."""


def with_marks(
    frame: pd.DataFrame, own: pd.DataFrame, factors: Iterable[Factor], regions: Iterable[Regions]
) -> tuple[pd.DataFrame, Shares]:
    """`own` has the model's rows, and `regions` are those of terms that take no new ones."""
    coded = (x for x in factors if x.levels is not None and isinstance(x.node, ast.Name))
    known = [(factor.columns[0], factor.levels) for factor in coded]
    known += [(each.column, each.ids) for each in regions if each.is_column]
    frame, shares = frame.copy(), {}
    for column, ids in known:
        is_new = locate(as_index(frame[column]), ids) < 0
        if is_new.any():
            counts = own[column].astype(object).value_counts(normalize=True, sort=False)
            frame[_MARK + column] = is_new | frame.get(_MARK + column, False)
            frame[_GIVEN + column] = frame.get(_GIVEN + column, frame[column])
            frame[column] = _replaced(frame[column], is_new, counts.index[0])
            shares[column] = counts
    return frame, shares


def _replaced(
    values: pd.Series, rows: np.ndarray | slice, known: object
) -> pd.Categorical | np.ndarray:
    changed = values.to_numpy(object, copy=True)
    changed[rows] = known
    numbers = pd.Series(changed).infer_objects()
    is_numeric = numbers.dtype.kind in "iuf" and values.dtype != "category"
    return numbers.to_numpy() if is_numeric else pd.Categorical(changed)


def as_given(frame: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    """Those columns, with their unseen values back in place."""
    return pd.DataFrame({name: frame.get(_GIVEN + name, frame[name]).array for name in columns})


def marked_rows(frame: pd.DataFrame) -> np.ndarray:
    marks = [name for name in frame.columns if str(name).startswith(_MARK)]
    return frame[marks].to_numpy(bool).any(axis=1)


def spread_over_levels(
    frame: pd.DataFrame, shares: Shares, columns: Collection[str]
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """With each row that is marked in `columns` once for each level; and the matrix that averages."""
    source, weights = np.arange(len(frame)), np.ones(len(frame))
    rows = len(frame)
    for column in (name for name in shares if name in columns):
        is_marked, levels = frame[_MARK + column].to_numpy(bool), shares[column]
        copies = np.repeat(np.arange(len(frame)), np.where(is_marked, len(levels), 1))
        frame, source, weights = frame.iloc[copies].copy(), source[copies], weights[copies]
        changed = is_marked[copies]
        frame[column] = _replaced(frame[column], changed, np.tile(levels.index, is_marked.sum()))
        weights[changed] *= np.tile(levels.to_numpy(), is_marked.sum())
    return frame, sparse.csr_array((weights, (source, np.arange(len(source)))), (rows, len(source)))


def averaged_columns(
    columns_of: Callable[[pd.DataFrame], np.ndarray],
    frame: pd.DataFrame,
    shares: Shares,
    read: Collection[str],
) -> np.ndarray:
    """Dense columns, which read the table's columns `read`."""
    values, wanted = columns_of(frame), {name: x for name, x in shares.items() if name in read}
    marked = np.flatnonzero(marked_rows(frame)) if wanted else np.zeros(0, int)
    copies = np.prod([len(levels) for levels in wanted.values()], dtype=int)
    for part in chunks(len(marked), copies * values.shape[1]) if len(marked) else ():
        spread, average = spread_over_levels(frame.iloc[marked[part]], wanted, read)
        values[marked[part]] = average @ columns_of(spread)
    return values
