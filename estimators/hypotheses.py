"""Likelihood-ratio and Wald tests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from .._messages import count, listing, suggestion, warn
from .._progress import shows_progress
from ..specs.responses.regression import Regression
from ..specs.responses.spatial import TIME_NAMES
from .estimate import Estimate
from .least_squares import LeastSquaresEstimate
from .nesting import Verdict, compare
from .outline import outline
from .restrictions import CONSTANT, Restriction, read_restrictions

LEVEL = 0.05
TOLERATED_RATE = 0.08
"""A test that would reject a true null more often than this, at that level, warns."""

_ROUNDING = 1e-4  # of a deviance, at a maximum that a search found
_NOT_NESTED = "Compare models that are not nested by AIC, or with sz.compare."


@shows_progress("Testing")
def lr_test(restricted: Estimate, full: Estimate) -> pd.Series:
    """Test a model against one that contains it. Models that are not nested are refused.

    Between least-squares fits the p-value is the exact F test's, and otherwise chi-squared. That is
    conservative on a boundary, as for normal errors within Student ones, or PO within NBI.

    Parameters
    ----------
    restricted, full
        Results of `sz.estimate` for the same response and rows, which may be in another order.

    Returns
    -------
    pd.Series
        The `statistic`, which is the fall in deviance, its `df` and its `p_value`.

    Examples
    --------
    The common-factor test, of an error model within the Durbin model:

    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> arguments = "CRIME ~ INC + HOVAL", city.frame, city.graph
    >>> error, durbin = sz.models.sem(*arguments), sz.models.sar(*arguments, durbin=True)
    >>> sz.lr_test(sz.estimate(error), sz.estimate(durbin)).round(2).tolist()
    [4.28, 2.0, 0.12]
    """
    require_estimates(restricted, full)
    require_classical("sz.lr_test", "Use sz.wald_test on the full fit.", restricted, full)
    order = same_rows(restricted, full, "A likelihood-ratio test")
    for fit in (restricted, full):
        _require_an_exact_integral(fit)
    small, large = outline(restricted, np.arange(len(order))), outline(full, order)
    freedom = full._degrees - restricted._degrees
    statistic, rows = _fall_in_deviance(restricted, full)
    penalised = any(span.penalised for each in (small, large) for span in each.spans.values())
    verdict = compare(small, large)
    reversed_nested = freedom <= 0 and compare(large, small).obstacle is None
    _require_nesting(verdict, reversed_nested, freedom, penalised)
    if statistic < -_ROUNDING and verdict.exact and not penalised and "nu" not in full._held:
        raise ValueError(
            "The full model fits worse than the restricted one, so its search missed the maximum, "
            "or a bound keeps the models from being nested. Simplify it, or use sz.compare."
        )
    statistic = max(statistic, 0.0)
    left = full._freedom
    if np.isfinite(restricted._freedom) and 0 < left < np.inf:
        ratio = np.expm1(statistic / rows) * left / freedom
        return as_result(statistic, freedom, stats.f.sf(ratio, freedom, left))
    if "stepwise" in restricted.method + full.method:
        warn(
            "A filter's terms were selected for their fit, so the p-value is too small, and only a "
            "guide. Use sz.sample and sz.compare."
        )
    elif penalised:
        warn("With smooth terms the test uses effective degrees of freedom, and is only a guide.")
    else:
        # Bartlett's factor for least squares, which the other likelihoods follow roughly.
        size = _coefficients(full) + _absorbed(full) - _absorbed(restricted)
        shrinkage = max(rows - size + freedom / 2 - 1, 0) / rows
        rate = stats.chi2.sf(stats.chi2.isf(LEVEL, freedom) * shrinkage, freedom)
        _warn_of_rate(full, rate)
    # A term that its penalty has shrunk away still had the chance to fit something.
    return as_result(statistic, max(freedom, 0.0), stats.chi2.sf(statistic, max(freedom, 1.0)))


def _require_an_exact_integral(fit: Estimate) -> None:
    response, of_mean = fit._spec.response, fit._spec.predictors["mu"].variables
    is_exact = isinstance(response, Regression) and response.is_normal
    if fit._integrated and not (is_exact and fit._integrated.keys() <= of_mean.keys()):
        raise ValueError(
            "Unless gp() is in a mean with normal errors, its likelihood is too rough an "
            "approximation for this test. Use sz.wald_test, or sz.sample and sz.compare."
        )


def _fall_in_deviance(restricted: Estimate, full: Estimate) -> tuple[float, float]:
    """And the rows behind it. Fixed effects that both models have are taken out of both."""
    rows = full._spec.response.row_count - _absorbed(restricted)
    if isinstance(restricted, LeastSquaresEstimate) and isinstance(full, LeastSquaresEstimate):
        return rows * float(np.log(restricted._squares / full._squares)), rows
    if 0 < _absorbed(restricted) == _absorbed(full):
        return 2 * (full.attrs["adjusted_loglik"] - restricted.attrs["adjusted_loglik"]), rows
    return 2 * (full.loglik - restricted.loglik), rows


def _absorbed(fit: Estimate) -> int:
    return fit._spec.predictors["mu"].absorbed if "adjusted_loglik" in fit.attrs else 0


def same_rows(restricted: Estimate, full: Estimate, test: str) -> np.ndarray:
    """The place of each of the restricted model's rows among the full model's."""
    first, second = restricted._spec, full._spec
    if _bounds(restricted) != _bounds(full):
        raise ValueError(f"{test} needs two fits with the same bounds on the response.")
    if len(first.y) == len(second.y):
        orders = [np.arange(len(first.y))]
        if first.table.labels.is_unique and second.table.labels.is_unique:
            orders.insert(0, second.table.labels.get_indexer(first.table.labels))
        if len(np.unique(first.y)) == len(first.y):  # rows that were sorted and numbered again
            orders.append(np.argsort(second.y)[np.argsort(np.argsort(first.y))])
        for order in orders:
            if (order >= 0).all() and np.allclose(first.y, second.y[order], rtol=1e-12, atol=0):
                return order
    raise ValueError(f"{test} needs two fits of the same response and rows.")


def _bounds(fit: Estimate) -> tuple[object, ...]:
    """Whatever the order of the rows."""
    limits = fit._spec.response.limits
    if limits is None:
        return ()
    return limits.word, *(np.sort(end).tobytes() for end in limits.ends(fit._spec.table.frame))


def _require_nesting(
    verdict: Verdict, reversed_nested: bool, freedom: float, penalised: bool
) -> None:
    nested = verdict.obstacle is None
    # A further term can lower the others' effective degrees of freedom by more than it adds.
    has_more = freedom > 0 or (penalised and not reversed_nested)
    if not (nested or reversed_nested):
        raise ValueError(f"The models are not nested: {verdict.obstacle}. {_NOT_NESTED}")
    if not (nested and has_more):
        raise ValueError(
            "The full model must have more parameters than the restricted one, which comes first. "
            + _NOT_NESTED
        )
    if verdict.unknown_family:
        warn(
            "It is not known whether these families are nested, as one is your own. The p-value "
            "holds only if the restricted model is a special case of the full one."
        )


def _coefficients(fit: Estimate) -> int:
    """Those of the mean, and rho and lam."""
    names = ("beta", "mu_beta", "rho", *TIME_NAMES, "lam")
    return sum(fit._values[name].size for name in names if name in fit._values)


def _warn_of_rate(fit: Estimate, rate: float) -> None:
    spec = fit._spec
    # Many coefficients do not bias a Poisson model, which has no scale to underestimate.
    is_poisson = spec.response.family.name == "PO"
    if rate > TOLERATED_RATE and not is_poisson:
        warn(
            f"With {count(_coefficients(fit), 'coefficient')} for {count(len(spec.y), 'row')} the "
            f"p-value is too small: a test at {LEVEL:.0%} would reject about {rate:.0%} of true "
            "hypotheses. Use fewer terms, or the intervals of sz.sample."
        )


def wald_test(estimate: Estimate, names: str | Sequence[str]) -> pd.Series:
    """Test that parameters are all zero, or meet linear restrictions.

    For the coefficients of a least-squares fit the p-value is the exact F test's, and otherwise
    chi-squared. It uses the fit's own covariance, so it is as robust as that is. With clustered
    errors it is Hotelling's, and warns if the restrictions exceed the square root of the clusters.

    Parameters
    ----------
    estimate
        The result of `sz.estimate`.
    names
        Each is a label of `estimate.params` ("beta[INC]", "rho"), a coefficient ("INC"), or a
        variable, which stands for all its elements. Or it is a restriction on those labels and
        coefficients, such as "INC = HOVAL" or "2 * INC + rho = 1". All are tested together.

    Returns
    -------
    pd.Series
        The `statistic`, its `df` and its `p_value`. The F statistic is `statistic / df`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> fit = sz.estimate(sz.models.linear("CRIME ~ INC + HOVAL", city.frame))
    >>> sz.wald_test(fit, "HOVAL").round(3).tolist()
    [7.046, 1.0, 0.011]
    >>> print(sz.wald_test(fit, "INC = HOVAL")["df"])
    1.0
    """
    require_estimates(estimate)
    wanted = [names] if isinstance(names, str) else list(names)
    restrictions = [each for name in wanted for each in _restrictions(estimate, name)]
    labels = list(dict.fromkeys(x for each in restrictions for x in each if x != CONSTANT))
    if not labels:
        raise ValueError("wald_test needs at least one name.")
    errors = estimate.std_errors[labels]
    if not (errors > 0).all():
        raise ValueError(
            f"{listing(errors.index[~(errors > 0)])} is fixed, so it cannot be tested."
        )
    table = pd.DataFrame(restrictions, columns=[*labels, CONSTANT]).fillna(0.0).to_numpy(float)
    gaps = table @ np.r_[estimate.params[labels], 1]
    # In standard errors, and with rows of length one, rounding is the same for all.
    weights = table[:, :-1] * errors.to_numpy()
    lengths = np.linalg.norm(weights, axis=1)
    weights, gaps = weights / lengths[:, None], gaps / lengths
    if (
        np.linalg.norm(gaps - weights @ np.linalg.lstsq(weights, gaps)[0])
        > 1e-8 * np.abs(gaps).max()
    ):
        raise ValueError(f"The restrictions {listing(wanted)} contradict each other.")
    correlation = estimate._cov_of(labels) / np.outer(errors, errors)
    eigenvalues, vectors = np.linalg.eigh(weights @ correlation @ weights.T)
    kept = eigenvalues > 1e-13 * len(gaps)  # a constrained term has fewer dimensions than labels
    freedom = float(kept.sum())
    if "cov" in estimate.attrs and np.linalg.matrix_rank(weights) > min(freedom, estimate._freedom):
        raise ValueError(
            f"Errors that are {estimate.attrs['cov']} cannot test so many restrictions at once. "
            "Test fewer, or use smaller clusters."
        )
    if not freedom:
        raise ValueError(f"The model itself decides {listing(wanted)}, so it cannot be tested.")
    statistic = float((gaps @ vectors[:, kept]) ** 2 @ (1 / eigenvalues[kept]))
    return as_result(statistic, freedom, _wald_p_value(estimate, labels, statistic, freedom))


def _restrictions(estimate: Estimate, text: str) -> list[Restriction]:
    known = estimate.params.index
    is_name = any(label in known for label in (text, f"beta[{text}]", f"mu_beta[{text}]"))
    if is_name or "=" not in str(text):
        return [{label: 1.0} for label in _labels(estimate, text)]
    return read_restrictions(text, known)


def _wald_p_value(fit: Estimate, labels: list[str], statistic: float, freedom: float) -> float:
    rows, left = fit._spec.response.row_count - _absorbed(fit), fit._freedom
    of_the_mean = all(label.startswith(("beta[", "mu_beta[")) for label in labels)
    if fit._clusters is not None:  # Hotelling's, as clusters are few
        _warn_of_many_restrictions(freedom, fit._clusters, left + 1)
        kept = left + 1 - freedom
        return stats.f.sf(statistic * kept / left / freedom, freedom, kept)
    if (of_the_mean or "cov" in fit.attrs) and 0 < left < np.inf:
        return stats.f.sf(statistic / freedom, freedom, left)
    if "stepwise" in fit.method:
        warn(
            "A filter's terms were selected for their fit, so the p-value is too small, and only a "
            "guide. Use the intervals of sz.sample."
        )
    elif fit.method == "ML":  # whose variance is the residual sum of squares over the rows
        left = max(rows - _coefficients(fit), 1)
        critical = stats.chi2.isf(LEVEL, freedom) / freedom
        _warn_of_rate(fit, stats.f.sf(critical * left / rows, freedom, left))
    return stats.chi2.sf(statistic, freedom)


def _warn_of_many_restrictions(restrictions: float, effective: float, clusters: float) -> None:
    """Hotelling's test is exact if the clusters' covariates are alike. Otherwise its level goes with
    the square of the restrictions over the clusters: where that is 1, about 0.1 to 0.2 for 0.05."""
    if restrictions**2 > effective:
        unequal = f", as unequal as {effective:,.0f} equal ones" if effective < clusters - 1 else ""
        warn(
            f"{restrictions:.0f} restrictions are many for {clusters:,.0f} clusters{unequal}. If the "
            "clusters differ in size or in their covariates, the p-value is too small: a test at "
            f"{LEVEL:.0%} can reject twice that share of true hypotheses, or far more. Test at most "
            f"{int(np.sqrt(effective))} at once, or use smaller clusters."
        )


def _labels(estimate: Estimate, name: str) -> list[str]:
    known = estimate.params.index
    if name in estimate._bulky and name.removeprefix("mu_").startswith("fe_"):
        raise ValueError(f"To test {name!r}, pass fits without and with it to sz.lr_test.")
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


def require_estimates(*fits: Estimate) -> None:
    for fit in fits:
        if not isinstance(fit, Estimate):
            raise TypeError(f"Expected the result of sz.estimate, not {type(fit).__name__}.")


def require_classical(caller: str, instead: str, *fits: Estimate) -> None:
    """For a test that takes the likelihood to be right."""
    for fit in fits:
        if fit._is_gmm:
            raise ValueError(f"{caller} needs a likelihood, which a GMM fit lacks. {instead}")
        if "cov" in fit.attrs:
            raise ValueError(
                f"{caller} holds only under classical errors, but this fit's are "
                f"{fit.attrs['cov']}. {instead}"
            )


def as_result(statistic: float, freedom: float, p_value: float) -> pd.Series:
    return pd.Series({"statistic": statistic, "df": freedom, "p_value": p_value})
