"""Residuals split by one or two covariates, and their Z and Q statistics."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

from .._messages import require_count, warn
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..numerics.threads import one_blas_thread
from ..specs.spec import Spec
from ..specs.variables import Draws
from ..terms.table import read_table
from ..terms.times import is_time
from .fits import Fit, read_fit
from .linearisation import linearise

_FEWEST_ROWS = 20  # for the approximations to the skewness and the kurtosis
_MOST_GROUPS = 100
_TOLERATED_INFLATION = 1.25  # of a Z's variance, at which a test at 5% rejects 8%


def split_rows(
    spec: Spec, by: str | Sequence[str] | None, bins: int
) -> list[dict[str, np.ndarray]]:
    """For each column of `by`, its groups' labels and rows: levels, or bins of equal size."""
    names = [] if by is None else [by] if isinstance(by, str) else list(by)
    if len(names) > 2:
        raise ValueError(f"by= takes one or two columns, not {len(names)}.")
    bins = require_count("bins", bins)
    source = spec.arguments["data"][spec.table.kept]
    splits = []
    for name, values in read_table(source, names, dropna=None).frame.items():
        if values.dtype == "category" or values.nunique() <= bins:
            _require_few_groups(by, values.nunique())
            groups = {
                f"{name} = {level}": (values == level).to_numpy()
                for level in values.drop_duplicates().sort_values()
            }
        else:
            form = "" if is_time(values.dtype) else ".6g"
            ranks = values.rank().to_numpy() if is_time(values.dtype) else values.to_numpy()
            codes = pd.qcut(ranks, bins, labels=False, duplicates="drop")
            _require_few_groups(by, len(np.unique(codes)))
            members = (codes == code for code in np.unique(codes))
            groups = {
                f"{name} {values[rows].min():{form}} to {values[rows].max():{form}}": rows
                for rows in members
            }
        splits.append(groups)
    _require_few_groups(by, math.prod(map(len, splits)))
    return splits or [{"all": np.ones(len(spec.y), bool)}]


def _require_few_groups(by: object, groups: int) -> None:
    if groups > _MOST_GROUPS:
        raise ValueError(
            f"by={by!r} makes over {_MOST_GROUPS} groups: {groups:,}. Use fewer bins or levels."
        )


def absorption(spec: Spec, draws: Draws, values: np.ndarray) -> tuple[float, float]:
    """The variance that the residuals should have, and how far their dependence inflates a Z's.

    The mean's terms take their edf from the residuals' squares. A sigma that is fitted to those
    squares gives it back, so any variance between the two is right.
    """
    with one_blas_thread():
        working = linearise(spec, draws, values, as_selected=True)
        trace, square_trace = working.residual_traces()
    variance = np.clip(np.mean(values**2), trace / len(values), 1)
    return float(variance), len(values) * square_trace / trace**2


def z_statistics(values: np.ndarray, variance: float) -> np.ndarray:
    """Standard normal scores of the mean, the variance, the skewness and the kurtosis."""
    n = len(values)
    if n < _FEWEST_ROWS:
        return np.full(4, np.nan)
    shrink = 2 / (9 * (n - 1))  # Wilson and Hilferty's cube root of a chi-square
    spread = ((values.var(ddof=1) / variance) ** (1 / 3) - 1 + shrink) / np.sqrt(shrink)
    shape = stats.skewtest(values).statistic, stats.kurtosistest(values).statistic
    return np.array([values.mean() * np.sqrt(n), spread, *shape])


@shows_progress("Residuals")
def q_statistics(
    model: pm.Model,
    fit: Fit,
    by: str | Sequence[str] | None = None,
    *,
    bins: int = 4,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Royston and Wright's Z statistics of the residuals in each group, and their Q statistics.

    The columns test the `mean`, `variance`, `skewness` and `kurtosis`, and so point to mu, sigma, nu
    and tau; a Z beyond 2 suggests a misfit. A group needs 20 rows. The last rows are `Q`, the sum of
    squares, its `df` and its `p_value`. That df is the number of groups, with nothing taken off for
    the fit, so the test is conservative for a moment that the model lets vary with `by`.
    The variance's Z allows for the degrees of freedom of the mean. If those are so many that the
    residuals are far from independent, a warning says so.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    by
        One or two columns of the model's data that split the rows. By default they are one group.
    bins
        How many groups of equal size a numeric column makes.
    random_seed
        For the residuals that are randomised, at point masses.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> table = sz.q_statistics(model, fit, "INC", bins=2)
    >>> table.loc["p_value", ["mean", "variance"]].round(2).tolist()
    [0.96, 0.41]
    """
    spec = require_spec(model, "q_statistics")
    draws = read_fit(spec, fit).draws
    values = spec.residuals(draws, np.random.default_rng(random_seed))
    variance, inflation = absorption(spec, draws, values)
    if inflation > _TOLERATED_INFLATION:
        warn(
            "The model has so many coefficients for its rows that the residuals are far from "
            "independent, and the p-values are only a guide. Check new rows with sz.cross_validate, "
            "or write re(g) for a factor g with many levels."
        )
    rows = {}
    for cell in itertools.product(*(groups.items() for groups in split_rows(spec, by, bins))):
        members = np.all([mask for _, mask in cell], axis=0)
        rows[", ".join(label for label, _ in cell)] = [
            *z_statistics(values[members], variance),
            members.sum(),
        ]
    table = pd.DataFrame(rows, ["mean", "variance", "skewness", "kurtosis", "n"]).T
    z = table.drop(columns="n")
    total = (z**2).sum()
    freedom = z.count()
    footer = pd.DataFrame({"Q": total, "df": freedom, "p_value": stats.chi2.sf(total, freedom)}).T
    return pd.concat([table, footer])
