"""Likelihood-ratio and Wald tests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from .._messages import listing, suggestion, warn
from .estimate import Estimate


def lr_test(restricted: Estimate, full: Estimate) -> pd.Series:
    """Test a model against one that contains it. Gives `statistic`, `df` and `p_value`."""
    _require_estimates(restricted, full)
    first, second = (pd.Series(fit._spec.y, fit._spec.table.labels) for fit in (restricted, full))
    if first.index.is_unique and second.index.is_unique and len(first) == len(second):
        second = second.reindex(first.index)
    if len(first) != len(second) or not np.allclose(first, second, rtol=1e-12, atol=0):
        raise ValueError("A likelihood-ratio test needs two fits of the same response and rows.")
    freedom = float(full.edf.sum() - restricted.edf.sum())
    statistic = 2 * (full.loglik - restricted.loglik)
    if freedom <= 0:
        raise ValueError(
            "The full model must have more parameters than the restricted one, which comes first. "
            "Compare models that are not nested by AIC, or with sz.compare."
        )
    if statistic < (-0.1 if "nu" in full._held else -1e-4):  # nu stops short of infinity
        raise ValueError(
            "The full model fits worse than the restricted one, so they are not nested."
        )
    if "ML" not in {restricted.method, full.method} or restricted.method != full.method:
        warn("With smooth terms the test uses effective degrees of freedom, and is only a guide.")
    return _result(max(statistic, 0.0), freedom)


def wald_test(estimate: Estimate, names: str | Sequence[str]) -> pd.Series:
    """Test that parameters are all zero. Gives `statistic`, `df` and `p_value`.

    A name is a label of `estimate.params` ("beta[INC]", "rho"), a coefficient ("INC"), or a
    variable, which stands for all its elements.
    """
    _require_estimates(estimate)
    wanted = [names] if isinstance(names, str) else list(names)
    labels = list(dict.fromkeys(label for name in wanted for label in _labels(estimate, name)))
    if not labels:
        raise ValueError("wald_test needs at least one name.")
    errors = estimate.std_errors[labels]
    if not (errors > 0).all():
        raise ValueError(
            f"{listing(errors.index[~(errors > 0)])} is fixed, so it cannot be tested."
        )
    correlation = estimate.cov.loc[labels, labels].to_numpy() / np.outer(errors, errors)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    kept = eigenvalues > 1e-13 * len(labels)  # a constrained term has fewer dimensions than labels
    z = (estimate.params[labels] / errors).to_numpy() @ vectors[:, kept]
    return _result(float(z**2 @ (1 / eigenvalues[kept])), float(kept.sum()))


def _labels(estimate: Estimate, name: str) -> list[str]:
    known = estimate.params.index
    if name in estimate._bulky:
        raise ValueError(
            f"{name!r} is penalised, so a Wald test does not apply. Compare AICs instead."
        )
    if name in estimate._values:
        return estimate._labels(name)
    for label in (name, f"beta[{name}]", f"mu_beta[{name}]"):
        if label in known:
            return [label]
    raise ValueError(f"The estimate has no parameter {name!r}. {suggestion(name, known)}")


def _require_estimates(*fits: Estimate) -> None:
    for fit in fits:
        if not isinstance(fit, Estimate):
            raise TypeError(f"Expected the result of sz.estimate, not {type(fit).__name__}.")


def _result(statistic: float, freedom: float) -> pd.Series:
    return pd.Series(
        {"statistic": statistic, "df": freedom, "p_value": stats.chi2.sf(statistic, freedom)}
    )
