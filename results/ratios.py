"""Assessors' measures of how level and how uniform a set of valuations is."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._messages import listing


def ratio_study(value: Any, price: Any, by: Any = None) -> pd.DataFrame:
    """Statistics of the ratios value / price, in one row `all`, or in a row for each group of `by`.

    Parameters
    ----------
    value, price, by
        The valuation, the price and the group, each with an entry for each sale. Series are matched
        by their ids, and arrays by position.

    Returns
    -------
    pandas.DataFrame
        `n`; `median_ratio`; `cod`, the mean absolute deviation from that median, in percent of it;
        `prd`, the mean ratio over the ratio of the totals, which is above 1 if cheap houses are
        overvalued; and `prb`, the relative change of the ratio when a house's worth doubles.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> print(sz.ratio_study([90, 200, 330], [100, 200, 300])["cod"].round(2).item())
    6.67
    """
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
        return pd.DataFrame([_statistics(sales)], ["all"])
    bad = sales.index[sales["by"].isna()]
    if len(bad):
        raise ValueError(f"by is missing at ids {listing(bad)}. Give them a group of their own.")
    groups = dict(iter(sales.groupby("by", observed=True)))
    labels = pd.Index(list(groups), name=getattr(by, "name", None))
    return pd.DataFrame(map(_statistics, groups.values()), labels)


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


def _statistics(sales: pd.DataFrame) -> dict[str, float]:
    value, price = sales["value"].to_numpy(), sales["price"].to_numpy()
    ratio = value / price
    median = np.median(ratio)
    deviation = ratio / median - 1
    worth = np.log2((value / median + price) / 2)
    varies = np.ptp(worth) > 1e-12
    worth = worth - worth.mean()
    return {
        "n": len(ratio),
        "median_ratio": median,
        "cod": 100 * np.abs(deviation).mean(),
        "prd": ratio.mean() * price.sum() / value.sum(),
        "prb": worth @ deviation / (worth @ worth) if varies else np.nan,
    }
