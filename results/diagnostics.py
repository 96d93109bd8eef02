"""Residuals, and tests of the spatial dependence that is left in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

from .._messages import count, listing, require_choice, warn
from .._progress import shows_progress
from ..dependence.lag import Lag, align_lags
from ..estimators.estimate import Estimate
from ..estimators.hypotheses import LEVEL, TOLERATED_RATE
from ..models.attachment import require_spec
from ..numerics.threads import one_blas_thread
from ..specs.predictive import Request
from ..specs.responses.latent import LatentRegression
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import filter_of, refusal, require_regression
from ..weights.graphs import GraphLike, as_adjacency
from ..weights.periods import read_panel_graph
from .fits import Fit, read_fit
from .further_tests import breusch_pagan_test, durbin_test
from .linking import graph_of_new_rows
from .moran_null import least_squares_moments, moran_score, projection_moments
from .screening import z_scores
from .working_model import Term, WorkingModel


@shows_progress("Residuals")
def residuals(
    model: pm.Model,
    fit: Fit,
    data: pd.DataFrame | None = None,
    *,
    graph: GraphLike = None,
    coords: Sequence[str] | None = None,
    replace: bool = False,
    unseen: str = "error",
    random_seed: Any = None,
) -> pd.Series:
    """Residuals that are independent and standard normal if the model is right.

    Under autoregression they are the innovations over sigma, at the posterior mean; Student ones
    are mapped to the normal. In a distributional model they are normalised quantile residuals,
    randomised at point masses and within bounds. A row without a response has NaN.

    For `data` they are z-scores: the normal quantiles of each row's predictive cdf at its response.
    These screen new sales, and keep their accuracy far in the tails.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    data
        New rows, with their response. By default the model's own.
    graph, coords, replace, unseen
        For `data`, as in `predict`.
    random_seed
        For the residuals that are randomised, at point masses and within bounds.

    Returns
    -------
    pd.Series
        With the index of the rows.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> print(sz.residuals(model, fit).min().round(1))
    -3.8
    >>> new = city.frame.iloc[[0]].rename(index="new {}".format).assign(CRIME=150)
    >>> print(sz.residuals(model, fit, new, coords=("X", "Y")).round().item())
    14.0
    """
    spec = require_spec(model, "residuals")
    posterior, rng = read_fit(spec, fit), np.random.default_rng(random_seed)
    request = Request(
        data,
        np.random.default_rng(0),  # as for quantiles and scores, so that the three agree
        graph_of_new_rows(spec, data, graph, coords),
        with_response=True,
        replace=replace,
        unseen=unseen,
    )
    if data is not None:
        return z_scores(spec, posterior, request, rng)
    if graph is not None:
        raise ValueError("graph= links new rows. Pass them as data=, or leave it out.")
    values = spec.residuals(posterior.draws, rng)
    values[spec.response.unscored] = np.nan
    return pd.Series(values, spec.table.frame.index, name="residual")


@shows_progress("Testing")
def moran(model: pm.Model, fit: Fit, graph: GraphLike = None) -> pd.Series:
    """Moran's I of the residuals, and a test of dependence beyond what the model can fit.

    The null distribution allows for all that was fitted: coefficients, smooth terms, fields, group
    effects and their sds, rho and lam, and a filter's candidates. These make the residuals of a right
    model alternate, so a negative statistic can have a large p-value, and one near zero a small one.
    For least squares it is Cliff and Ord's test.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    graph
        Links the rows, and is row-standardised. By default the model's own.

    Returns
    -------
    pd.Series
        The `statistic` and a two-sided `p_value`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.linear("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> sz.moran(model, sz.estimate(model)).round(4).tolist()
    [0.2124, 0.0073]
    """
    spec = require_spec(model, "moran")
    draws = read_fit(spec, fit).draws
    weights = residual_lag(spec, graph, "moran").matrix
    errors = spec.residuals(draws, np.random.default_rng(0))
    with one_blas_thread():
        score = moran_score(spec, draws, errors, weights)
    if isinstance(fit, Estimate) and "instrument_tests" in fit.attrs:
        warn(
            "The p-value of sz.moran does not allow for instruments, and is only a guide. Fit sem "
            "or sac by GMM, and test lam with sz.wald_test."
        )
    if np.isnan(score):
        warn(
            "The model can fit nearly any pattern on this graph, so sz.moran has no p-value. "
            "Use fewer terms, or another graph."
        )
    is_plain = isinstance(spec.response, Regression) and spec.response.noise.plain
    if not is_plain or filter_of(spec) is not None:
        errors = errors - errors.mean()
    scale = np.count_nonzero(np.diff(weights.indptr)) / weights.sum()
    statistic = scale * errors @ (weights @ errors) / (errors @ errors)
    return pd.Series({"statistic": statistic, "p_value": 2 * stats.norm.sf(abs(score))})


@shows_progress("Testing")
def lm_tests(model: pm.Model, graph: GraphLike = None, *, tests: str = "spatial") -> pd.DataFrame:
    """Lagrange multiplier tests of a linear model against a lag and an error model.

    They are spdep's, and ignore what the coefficients absorb. Where that would make a test reject
    too often, as with a level for each district, a warning says so. Fixed effects always absorb
    much, so with `fe()` the statistics are the textbook's, and the p-values allow for that.

    Parameters
    ----------
    model
        From `sz.models.linear`, with normal errors and no smooth terms. It may be a panel, and have
        fixed effects. Its `islands` sets an island's lag of y.
    graph
        Links the rows, and is row-standardised. By default the model's own.
    tests
        "all" adds three rows, and a column `df`: `sarma`, against a lag and correlated errors at
        once; `durbin`, against lags of the covariates; and `breusch_pagan`, in Koenker's form,
        against a variance that depends on the covariates.

    Returns
    -------
    pd.DataFrame
        The rows are `lag`, `error`, `robust_lag` and `robust_error`, each robust one allowing for the
        other kind of dependence. The columns are `statistic` (chi-squared on 1 df) and `p_value`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.linear("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> sz.lm_tests(model)["statistic"].round(2).tolist()
    [7.86, 4.61, 3.28, 0.03]
    >>> sz.lm_tests(model, tests="all").loc["sarma"].round(2).to_dict()
    {'statistic': 7.89, 'df': 2.0, 'p_value': 0.02}
    """
    require_choice("tests", tests, ("spatial", "all"))
    spec = require_spec(model, "lm_tests")
    response = require_regression(spec, "lm_tests")
    mu = spec.predictors["mu"]
    if response.process.parameters or mu.is_penalised:
        raise ValueError(
            "sz.lm_tests needs a model from sz.models.linear, without smooth terms or dynamic=. "
            "For other models use sz.moran or sz.lr_test."
        )
    if isinstance(response, LatentRegression):
        raise refusal(spec, "lm_tests", "Use sz.moran.")
    response.noise.require_plain("sz.lm_tests", "Use sz.moran or sz.lr_test.")
    lag = residual_lag(spec, graph, "lm_tests", lags_response=True)
    weights = lag.matrix
    errors = -mu.coefficients.basis.rest[:, -1]
    columns = mu.coefficients.basis.orthogonal
    basis = columns * (1 / (np.linalg.norm(columns[:, :1]) or 1))  # all have the same length
    variance = errors @ errors / len(errors)
    lagged_fit = lag.of_response(spec.y - errors, response.links.response_mean)
    if mu.absorption is None:
        size, moments = basis.shape[1], least_squares_moments(basis, weights)
    else:
        dummies = mu.absorption.dummies
        working = WorkingModel(errors, [Term.unpenalised(x) for x in (columns, dummies.columns)])
        size, moments = len(working.coefficients), projection_moments(working, weights)
        lagged_fit = dummies.within(lagged_fit[:, None])[:, 0]
    for _ in range(2):  # the second pass takes out what rounding in the basis leaves
        lagged_fit -= basis @ (basis.T @ lagged_fit)
    trace = weights.multiply(weights + weights.T).sum()
    signal = lagged_fit @ lagged_fit / variance
    # Without covariates a lag and an error model are the same, and cannot be told apart.
    separable = signal if signal > 1e-12 * trace else np.nan
    total = signal + trace
    # Each test is a sum of two scores: that of the errors' lag, and that of the fitted values' lag.
    contrasts = pd.DataFrame(
        {
            "lag": np.array([1, 1]) / np.sqrt(total),
            "error": np.array([1, 0]) / np.sqrt(trace),
            "robust_lag": np.array([0, 1]) / np.sqrt(separable),
            "robust_error": np.array([signal, -trace]) / np.sqrt(trace * separable * total),
        }
    ).T
    scores = np.array([errors @ (weights @ errors), errors @ lagged_fit]) / variance
    signed = contrasts @ scores
    centres, sds = _null_moments(contrasts, moments, signal, len(errors), size)
    if mu.absorption is None:
        _warn_of_wrong_levels(centres, sds, len(errors), size)
    squares = signed**2 if mu.absorption is None else ((signed - centres) / sds) ** 2
    table = pd.DataFrame({"statistic": signed**2, "p_value": stats.chi2.sf(squares, 1)})
    if tests == "spatial":
        return table
    table.insert(1, "df", 1.0)
    both = ["error", "robust_lag"]  # whose scores are independent
    joint = stats.chi2.sf(squares[both].sum(skipna=False), 2)
    table.loc["sarma"] = (signed[both] ** 2).sum(skipna=False), 2, joint
    further = {
        "durbin": durbin_test(mu, lag, errors, island_mean=spec.arguments["islands"] == "mean"),
        "breusch_pagan": breusch_pagan_test(mu, errors),
    }
    for name, (statistic, freedom) in further.items():
        table.loc[name] = statistic, freedom, stats.chi2.sf(statistic, freedom)
    return table.astype({"df": int})


def _null_moments(
    contrasts: pd.DataFrame, moments: tuple[float, float], signal: float, rows: int, size: int
) -> tuple[pd.Series, pd.Series]:
    """The exact mean and sd of each test's signed root, which the textbook takes as 0 and 1."""
    mean, variance = moments
    sds = np.sqrt(contrasts**2 @ [rows**2 * variance, signal * rows / (rows - size)])
    return contrasts[0] * rows * mean, sds


def _warn_of_wrong_levels(centres: pd.Series, sds: pd.Series, rows: int, size: int) -> None:
    """Those moments tell how often each test would reject a right model."""
    critical = stats.norm.isf(LEVEL / 2)
    rates = sum(stats.norm.sf((critical + side * centres) / sds) for side in (-1, 1))
    wrong = centres.index[(rates > TOLERATED_RATE) | sds.isna().all()]
    if len(wrong):
        warn(
            f"With {count(size, 'coefficient')} for {count(rows, 'row')}, the p-values of "
            f"{listing(wrong)} are too small: the tests ignore what the coefficients absorb, above "
            "all those of clustered levels. Use sz.moran, which allows for that, or fewer terms."
        )


def residual_lag(spec: Spec, graph: GraphLike, caller: str, *, lags_response: bool = False) -> Lag:
    """The weights of `graph` on the model's rows, or else the model's own."""
    if graph is None:
        if isinstance(spec.response, Regression) and spec.response.links.neighbours:
            return spec.response.links.neighbours[0]
        graph = spec.arguments["graph"] if "ids" in spec.arguments else None
        if graph is None:
            raise ValueError(f"This model has no graph of its rows, so sz.{caller} needs graph=.")
    table = spec.table
    if isinstance(spec.response, Regression) and (panel := spec.response.links.panel) is not None:
        cells = panel.cells(table.frame)
        given = read_panel_graph(graph, panel.unit, cells.units.unique())
        return replace(panel, row_standardize=True).lag(given, cells, spec.y)
    adjacency = as_adjacency(graph, spec.arguments.get("ids"))
    island_mean = lags_response and spec.arguments["islands"] == "mean"
    if adjacency.matrix.shape[0] == len(spec.y):
        return align_lags([adjacency], table.ids[table.kept], island_mean=island_mean)[0]
    return align_lags([adjacency], table.ids, kept=table.kept, island_mean=island_mean)[0]
