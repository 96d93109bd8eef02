"""Assessors' measures of how level and how uniform a set of valuations is."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._messages import listing
from .._progress import shows_progress
from ..numerics.chunks import chunks

_RESAMPLES = 2_000
_FEWEST_SALES = 5  # resamples of fewer hardly differ


@shows_progress("Ratio study")
def ratio_study(
    value: Any, price: Any, by: Any = None, prob: float | None = None, *, random_seed: Any = 0
) -> pd.DataFrame:
    """Statistics of the ratios value / price, in one row `all`, or in a row for each group of `by`.

    Parameters
    ----------
    value, price, by
        The valuation, the price and the group, each with an entry for each sale. Series are matched
        by their ids, and arrays by position.
    prob
        The probability of percentile intervals, from 2,000 resamples of each group's sales. A
        group of fewer than 5 gets none.
    random_seed
        For the resamples. A group's intervals depend neither on the other groups nor on the order
        of its sales.

    Returns
    -------
    pandas.DataFrame
        `n`; `median_ratio`; `cod`, the mean absolute deviation from that median, in percent of it;
        `prd`, the mean ratio over the ratio of the totals, which is above 1 if cheap houses are
        overvalued; and `prb`, the relative change of the ratio when a house's worth doubles.
        With `prob`, each is followed by its ends, such as `cod_lower` and `cod_upper`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> print(sz.ratio_study([90, 200, 330], [100, 200, 300])["cod"].round(2).item())
    6.67
    >>> sales = sz.data.lucas(1998).frame
    >>> study = sz.ratio_study(sales["avalue"], sales["price"], prob=0.9)
    >>> study.filter(like="cod").round().iloc[0].tolist()
    [16.0, 16.0, 17.0]
    """
    if prob is not None and not (isinstance(prob, Real) and 0 < float(prob) < 1):
        raise ValueError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}.")
    given = {"value": value, "price": price} | ({} if by is None else {"by": by})
    sales = _side_by_side(given)
    for name in ("value", "price"):
        if not pd.api.types.is_numeric_dtype(sales[name]):
            raise ValueError(f"{name} must hold numbers, not {sales[name].dtype}.")
        sales[name] = numbers = sales[name].to_numpy(float, na_value=np.nan)
        bad = sales.index[~(np.isfinite(numbers) & (numbers > 0))]
        if len(bad):
            raise ValueError(
                f"{name} is not a positive number at ids {listing(bad)}. Give amounts of money, "
                "and leave out sales that have none."
            )
    if by is None:
        return pd.DataFrame([_summary(sales, prob, random_seed)], ["all"])
    bad = sales.index[sales["by"].isna()]
    if len(bad):
        raise ValueError(f"by is missing at ids {listing(bad)}. Give them a group of their own.")
    groups = dict(iter(sales.groupby("by", observed=True)))
    labels = pd.Index(list(groups), name=getattr(by, "name", None))
    return pd.DataFrame([_summary(each, prob, random_seed) for each in groups.values()], labels)


def _side_by_side(given: dict[str, Any]) -> pd.DataFrame:
    columns = {}
    ids = None
    for name, values in given.items():
        if np.ndim(values) != 1:
            raise ValueError(
                f"{name} must have one entry for each sale. Take the mean of any draws first."
            )
        values = values.to_pandas() if isinstance(values, xr.DataArray) else values
        if isinstance(values, pd.Series):
            ids = values.index if ids is None else ids
            if not values.index.equals(ids):
                odd = ids.symmetric_difference(values.index)
                if len(odd) or not (ids.is_unique and values.index.is_unique):
                    raise ValueError(
                        f"{name} must have the other columns' ids, each once. "
                        f"These are not in both: {listing(odd) or 'none'}."
                    )
                values = values.reindex(ids)
        columns[name] = pd.Series(values).array
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1 or not all(lengths.values()):
        raise ValueError(f"Each needs one entry for each sale, but the lengths are {lengths}.")
    return pd.DataFrame(columns, ids)


def _summary(sales: pd.DataFrame, prob: float | None, random_seed: Any) -> dict[str, float]:
    value, price = sales["value"].to_numpy(), sales["price"].to_numpy()
    ends = {} if prob is None else _intervals(value, price, prob, random_seed)
    summary: dict[str, float] = {"n": len(sales)}
    for name, statistic in _statistics(value, price).items():
        summary[name] = float(statistic)
        if ends:
            summary[f"{name}_lower"], summary[f"{name}_upper"] = ends[name]
    return summary


def _intervals(
    value: np.ndarray, price: np.ndarray, prob: float, random_seed: Any
) -> dict[str, np.ndarray]:
    rng, size = np.random.default_rng(random_seed), len(value)
    order = np.lexsort([value, price])
    value, price = value[order], price[order]
    blocks = []
    for part in chunks(_RESAMPLES, size):
        chosen = rng.integers(size, size=(part.stop - part.start, size))
        blocks.append(pd.DataFrame(_statistics(value[chosen], price[chosen])))
    ends = pd.concat(blocks).quantile([(1 - prob) / 2, (1 + prob) / 2])
    return {name: np.where(size < _FEWEST_SALES, np.nan, ends[name]) for name in ends}


def _statistics(value: np.ndarray, price: np.ndarray) -> dict[str, np.ndarray]:
    """The sales lie along the last axis."""
    ratio = value / price
    median = np.median(ratio, axis=-1, keepdims=True)
    deviation = ratio / median - 1
    worth = np.log2((value / median + price) / 2)
    varies = np.ptp(worth, axis=-1) > 1e-12
    worth -= worth.mean(axis=-1, keepdims=True)
    return {
        "median_ratio": median[..., 0],
        "cod": 100 * np.abs(deviation).mean(axis=-1),
        "prd": ratio.mean(axis=-1) * price.sum(axis=-1) / value.sum(axis=-1),
        "prb": np.vecdot(worth, deviation) / np.where(varies, np.vecdot(worth, worth), np.nan),
    }
