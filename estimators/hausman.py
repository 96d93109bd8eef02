"""Hausman's test of random against fixed effects."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from .._messages import listing
from .._progress import shows_progress
from ..specs.structure import require_regression
from .estimate import Estimate
from .hypotheses import as_result, require_classical, require_estimates, same_rows

_LEAST_GAIN = 1e-3  # of a variance; a combination that gains less has no difference to test


@shows_progress("Testing")
def hausman(fixed: Estimate, random: Estimate) -> pd.Series:
    """Test that random effects are unrelated to the covariates. If they are related, use `fe()`.

    It compares the coefficients that both models have. Fixed effects estimate those rightly in any
    case, and random effects more precisely if they are unrelated. Both covariances take the fixed
    fit's sigma, and only the combinations in which random effects are the more precise count, so
    that the statistic cannot be negative.

    Parameters
    ----------
    fixed, random
        Results of `sz.estimate` for the same rows and dependence: one with `fe(unit)`, and one with
        `re(unit)` in its place.

    Returns
    -------
    pd.Series
        The `statistic`, its `df`, which is the number of those combinations, and its `p_value`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> smoking = sz.data.cigarettes()
    >>> early = smoking.frame.query("year < year.min() + 6")
    >>> panel = {"data": early, "graph": smoking.graph, "ids": "state", "time": "year"}
    >>> demand = "log(sales) ~ log(price / cpi) + log(ndi / cpi)"
    >>> fixed = sz.estimate(sz.models.sem(demand + " + fe(state)", **panel))
    >>> random = sz.estimate(sz.models.sem(demand + " + re(state)", **panel))
    >>> print(*sz.hausman(fixed, random).index)
    statistic df p_value
    """
    require_estimates(fixed, random)
    require_classical("sz.hausman", "Fit both without method= and cov=.", fixed, random)
    labels = _common_labels(fixed, random)
    wide, narrow = (fit._cov_of(labels) for fit in (fixed, random))
    if "sigma" in fixed._values and "sigma" in random._values:
        narrow = narrow * (fixed._values["sigma"] / random._values["sigma"]) ** 2
    gains, directions = linalg.eigh(wide - narrow, wide)
    kept = gains > _LEAST_GAIN
    if not kept.any():
        raise ValueError(
            "The random effects make no coefficient more precise, so there is nothing to test. "
            "Keep the fixed effects, which then cost nothing."
        )
    gaps = (fixed.params[labels] - random.params[labels]).to_numpy() @ directions[:, kept]
    statistic, freedom = float(np.sum(gaps**2 / gains[kept])), float(kept.sum())
    return as_result(statistic, freedom, stats.chi2.sf(statistic, freedom))


def _common_labels(fixed: Estimate, random: Estimate) -> list[str]:
    first, second = (require_regression(fit._spec, "hausman") for fit in (fixed, random))
    absorbing, shrinking = (fit._spec.predictors["mu"] for fit in (fixed, random))
    if absorbing.absorbed <= shrinking.absorbed or not shrinking.is_penalised:
        raise ValueError(
            "sz.hausman takes first the fit with fe(), and then the one with re() in its place."
        )
    same_rows(fixed, random, "Hausman's test")
    if list(first.spatial) != list(second.spatial):
        raise ValueError("sz.hausman needs the same kind of dependence in both fits.")
    labels = fixed._labels("beta") if "beta" in fixed._values else []
    if lacking := [label for label in labels if label not in random.params]:
        raise ValueError(
            f"The random-effects fit lacks {listing(lacking)}. Give it every covariate."
        )
    if not labels:
        raise ValueError("sz.hausman compares coefficients, but the fixed-effects fit has none.")
    return labels
