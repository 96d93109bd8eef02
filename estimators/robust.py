"""Sandwich errors for least squares and maximum likelihood.

An estimate's error is `root @ z`. With each row's score in z, the covariance of z is their meat.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..dependence.solving import solver
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import filter_of
from .errors import FieldErrors, RootErrors, WithinErrors
from .estimate import Estimate
from .least_squares import LeastSquaresEstimate
from .sandwich import Kernel, square_root

_STEP = 1e-4  # standard errors, for the derivatives of the rows' log densities


def require_sandwich(spec: Spec, kind: str) -> None:
    """Before the fit, so that a refusal is quick."""
    if (obstacle := _obstacle(spec)) is not None:
        raise ValueError(f"cov={kind!r} does not apply to this {spec.name} model: {obstacle}.")


def _obstacle(spec: Spec) -> str | None:
    if filter_of(spec) is not None:
        return "a filter's terms are selected for their fit. Use the intervals of sz.sample"
    if any(each.is_penalised for each in spec.predictors.values()):
        return (
            "it has smooth terms or random effects, whose penalty a sandwich ignores. Write fe() "
            "for re() and poly() for ps(), or model the variance with sigma="
        )
    if _is_plain(spec):
        return None
    if isinstance(spec.response, Regression) and spec.response.spatial:
        return (
            "under autoregression it needs normal errors with one sigma, and every response "
            "exactly. Leave out errors= and sigma=, or use the intervals of sz.sample"
        )
    if any(each.absorbed for each in spec.predictors.values()):
        return "beside fe() it needs normal errors with one sigma. Write C() for fe()"
    if spec.arguments.get("weights") is not None:
        return "a weight may stand for one row or for many. Leave out weights=, and repeat the rows"
    return None


def _is_plain(spec: Spec) -> bool:
    """Normal errors with one sigma, and every response exactly."""
    response = spec.response
    return isinstance(response, Regression) and response.is_normal and response.noise.plain


def with_sandwich(fit: Estimate, kernel: Kernel) -> Estimate:
    spec, errors = fit._spec, fit._errors
    dense = errors.dense if isinstance(errors, FieldErrors | WithinErrors) else errors
    if not isinstance(dense, RootErrors):
        dense = RootErrors({k: x.T for k, x in errors.deviations(np.eye(errors.width)).items()})
    if _is_plain(spec):
        scores = _regression_scores(fit, dense.roots, kernel)
        size = round(fit._degrees - fit.edf["sigma"]) - spec.predictors["mu"].absorbed
    else:
        scores = _independent_scores(fit, dense)
        size = round(fit._degrees)
    kernel.warn_if_few(size)
    factor = kernel.factor(spec, size, small_sample=kernel.kind == "robust")
    root = square_root(factor * kernel.meat(scores))
    robust = RootErrors({name: each @ root for name, each in dense.roots.items()})
    changes: dict[str, Any] = {
        "attrs": fit.attrs | {"cov": kernel.words},
        "_errors": (
            replace(errors, dense=robust)
            if isinstance(errors, FieldErrors | WithinErrors)
            else robust
        ),
        "_freedom": kernel.freedom(fit._freedom),
        "_clusters": kernel.clusters,
    }
    # The exact theory of least squares no longer holds, so this is a plain Estimate.
    return Estimate(**{each.name: getattr(fit, each.name) for each in fields(fit)} | changes)


def _independent_scores(fit: Estimate, errors: RootErrors) -> np.ndarray:
    def densities(step: float) -> np.ndarray:
        draws = {name: np.repeat(x[None], errors.width, axis=0) for name, x in fit._values.items()}
        for name, each in errors.deviations(step * np.eye(errors.width)).items():
            if name not in fit._held:
                draws[name] = draws[name] + each.reshape(draws[name].shape)
        return fit._spec.pointwise_log_likelihood(draws)(slice(0, len(fit._spec.y)))

    scores = (densities(_STEP) - densities(-_STEP)).T / (2 * _STEP)
    scores[fit._spec.response.unobserved] = 0
    return scores


def _regression_scores(fit: Estimate, roots: dict[str, np.ndarray], kernel: Kernel) -> np.ndarray:
    """The innovations e fall by b + C e for each unit of rho or lam, so those scores have a linear
    and a quadratic part. The second is shared between neighbours, and is scaled to allow for it."""
    spec, draw = fit._spec, {name: values[None] for name, values in fit._values.items()}
    response, mu = spec.response, spec.predictors["mu"]
    assert isinstance(response, Regression)
    process, spatial = response.process, response.spatial_draws(draw)[0]
    e, sigma = response.innovations(spec.predictors, draw), float(fit._values["sigma"])
    error_filter = process.filters(spatial)[1]
    within = _without_effects(spec, error_filter)
    excess = e**2 - np.mean(e**2)
    scores = np.outer(excess / sigma, roots["sigma"])
    if "beta" in roots:
        scores += e[:, None] * within(
            error_filter @ (mu.coefficients.design.values @ roots["beta"])
        )
    if process.parameters:
        undo_errors, back_errors = (
            process.undo_errors(spatial, transposed=x) for x in (False, True)
        )
        undo_lags, back_lags = (process.undo_lags(spatial, transposed=x) for x in (False, True))
        u = undo_errors(e)
        parts = [  # the weights, b + C e, C e and C'e
            (
                lag.matrix,
                error_filter @ lag.of_response(spec.y, response.links.response_mean),
                error_filter @ (lag.matrix @ undo_lags(u)),
                back_errors(back_lags(lag.matrix.T @ (error_filter.T @ e))),
            )
            for lag in process.lags
        ]
        for lag in process.error_lags:
            parts.append(
                (lag.matrix, lag.matrix @ u, lag.matrix @ u, back_errors(lag.matrix.T @ e))
            )
        spatial_roots = np.vstack([roots[name] for name in response.spatial])
        for (links, *columns), root in zip(parts, spatial_roots, strict=True):
            whole, forward, backward = within(np.column_stack(columns)).T
            diagonal = whole @ e / (e @ e)  # C's mean one, by the condition for a maximum
            quadratic = e * ((forward + backward) / 2 - diagonal * e)
            own = e * (whole - forward) + kernel.quadratic_factor(links) * quadratic
            scores += np.outer(own - own.mean() + diagonal * excess, root)
    if isinstance(fit, LeastSquaresEstimate):  # whose roots have the unbiased variance
        return scores * fit._freedom / fit._squares
    return scores / sigma**2


def _without_effects(spec: Spec, error_filter: sparse.csr_array) -> Callable[..., np.ndarray]:
    """Takes the filtered dummies of the fixed effects out of columns."""
    absorption = spec.predictors["mu"].absorption
    if absorption is None:
        return np.asarray
    if "lam" not in spec.variables:
        return absorption.dummies.within
    dummies = error_filter @ absorption.dummies.columns
    solve = solver(sparse.csr_array(dummies.T @ dummies))
    return lambda columns: columns - dummies @ solve(dummies.T @ columns)
