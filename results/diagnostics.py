"""Residuals, and tests of the spatial dependence that is left in them."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import sparse, stats

from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.base import Spec, require_spec
from ..weights.graphs import GraphLike, as_adjacency
from ..weights.lag import align_lag
from .fits import Fit, read_fit


def residuals(model: pm.Model, fit: Fit, *, random_seed: Any = None) -> pd.Series:
    """Residuals that are independent and standard normal if the model is right.

    Under autoregression they are the innovations over sigma, at the posterior mean; Student ones
    are mapped to the normal. In a distributional model they are normalised quantile residuals,
    randomised at point masses.
    """
    spec: Spec = require_spec(model, "residuals")
    values = spec.residuals(read_fit(spec, fit).draws, np.random.default_rng(random_seed))
    return pd.Series(values, spec.table.frame.index, name="residual")


def moran(model: pm.Model, fit: Fit, graph: GraphLike = None) -> pd.Series:
    """Moran's I of the residuals, as `statistic` and a two-sided `p_value`.

    `graph` links the rows, is row-standardised, and is the model's own by default.
    The p-value uses Cliff and Ord's
    moments for regression residuals. It is conservative on a graph that rho or lam was fitted to.
    """
    spec: Spec = require_spec(model, "moran")
    draws, weights = read_fit(spec, fit).draws, residual_weights(spec, graph, "moran")
    if isinstance(spec, AutoregressiveSpec) and spec.noise.plain:
        errors, error_filter = (
            spec.innovations(draws),
            spec.process.filters(spec.spatial(draws).mean(axis=0))[1],
        )
        columns = (
            error_filter
            @ spec.design.working[:, np.flatnonzero(~spec.design.penalties.any(axis=0))]
        )
    else:
        errors, columns = spec.residuals(draws, np.random.default_rng(0)), np.ones((len(spec.y), 1))
        errors = errors - errors.mean()
    scale = np.count_nonzero(np.diff(weights.indptr)) / weights.sum()
    ratio, basis = errors @ (weights @ errors) / (errors @ errors), np.linalg.qr(columns)[0]
    symmetric = (weights + weights.T) / 2
    lagged = symmetric @ basis
    inner, freedom = basis.T @ lagged, len(errors) - basis.shape[1]
    trace = -np.trace(inner)
    square_trace = (symmetric.data**2).sum() - 2 * (lagged**2).sum() + (inner**2).sum()
    mean = trace / freedom
    variance = (2 * square_trace + trace**2) / (freedom * (freedom + 2)) - mean**2
    p_value = 2 * stats.norm.sf(abs(ratio - mean) / np.sqrt(variance))
    return pd.Series({"statistic": scale * ratio, "p_value": p_value})


def lm_tests(model: pm.Model, graph: GraphLike = None) -> pd.DataFrame:
    """Lagrange multiplier tests of a model from `sz.models.linear`, against a lag and an error model.

    The rows are `lag`, `error`, `robust_lag` and `robust_error`, each robust one allowing for the
    other kind of dependence. The columns are `statistic` (chi-squared on 1 df) and `p_value`.
    """
    spec = require_spec(model, "lm_tests", AutoregressiveSpec)
    if spec.process.parameters or spec.smooths:
        raise ValueError(
            "sz.lm_tests needs a model from sz.models.linear, without smooth terms. "
            "For other models use sz.moran or sz.lr_test."
        )
    spec.noise.require_plain("sz.lm_tests", "Use sz.moran or sz.lr_test.")
    weights = residual_weights(spec, graph, "lm_tests")
    basis, errors = np.linalg.qr(spec.design.working[:, :-1])[0], -spec.design.working[:, -1]
    variance = errors @ errors / len(errors)
    lagged_fit = weights @ (spec.y - errors)
    lagged_fit -= basis @ (basis.T @ lagged_fit)
    trace = weights.multiply(weights + weights.T).sum()
    signal = lagged_fit @ lagged_fit / variance
    error = errors @ (weights @ errors) / variance
    lag = error + errors @ lagged_fit / variance
    # Without covariates a lag and an error model are the same, and cannot be told apart.
    separable = signal if signal > 1e-12 * trace else np.nan
    statistics = pd.Series(
        {
            "lag": lag**2 / (signal + trace),
            "error": error**2 / trace,
            "robust_lag": (lag - error) ** 2 / separable,
            "robust_error": (error - trace * lag / (signal + trace)) ** 2
            / (trace * separable / (signal + trace)),
        }
    )
    return pd.DataFrame({"statistic": statistics, "p_value": stats.chi2.sf(statistics, 1)})


def residual_weights(spec: Spec, graph: GraphLike, caller: str) -> sparse.csr_array:
    if graph is None:
        if isinstance(spec, AutoregressiveSpec) and spec.neighbours:
            return spec.neighbours[0].matrix
        if "ids" not in spec.arguments or (graph := spec.arguments["graph"]) is None:
            raise ValueError(f"This model has no graph of its rows, so sz.{caller} needs graph=.")
    table = spec.table
    adjacency = as_adjacency(graph)
    if adjacency.matrix.shape[0] == len(spec.y):
        return align_lag(adjacency, table.ids[table.kept]).matrix
    return align_lag(adjacency, table.ids, kept=table.kept).matrix
