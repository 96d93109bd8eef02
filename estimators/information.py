"""The information of an autoregressive model, without a dense inverse."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..dependence.lag import one_period
from ..dependence.process import Autoregression
from ..numerics.search import differences
from ..numerics.traces import probes
from ..solvers.conjugate.model import Model
from ..specs.variables import Draws


@dataclass(frozen=True, eq=False)
class _SpatialPart:
    lags: np.ndarray
    """The lags of y, as columns of the regression."""
    rest: np.ndarray
    """What those columns leave out of the information between the spatial parameters."""


def regression_information(
    model: Model, draw: Draws, gram: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For (theta, each rho, lam, sigma) at one draw; `gram` is theta's block, times sigma^2.

    The second matrix has the information between each rho and the large grouped terms' values.
    It is the expected one where that has a closed form, and otherwise the observed one.
    """
    process, design, size = model.process, model.design, model.design.size
    spatial, sigma = model.response.spatial_draws(draw)[0], float(draw["sigma"][0])
    information = np.zeros((size + len(spatial) + 1,) * 2)
    information[:size, :size] = gram / sigma**2
    information[-1, -1] = 2 * (process.size - model.spec.predictors["mu"].absorbed) / sigma**2
    if not len(spatial):
        return information, np.zeros((design.groups.shape[1], 0))

    part = (_expected if _has_closed_form(process) else _observed)(model, draw, spatial)
    filtered = design.demeaned(_filtered(process, spatial, part.lags))
    pulled = _filtered(process, spatial, filtered, transposed=True) / sigma**2
    cross, rho = design.working[:, :size].T @ pulled, slice(size, size + len(process.lags))
    information[:size, rho], information[rho, :size] = cross, cross.T
    information[rho, rho] = filtered.T @ filtered / sigma**2
    information[size:-1, size:-1] += (part.rest + part.rest.T) / 2
    with_sigma = -2 * process.log_jacobian_gradient(spatial[None], of_errors=True)[0] / sigma
    information[size:-1, -1] = information[-1, size:-1] = with_sigma
    return information, design.groups.T @ pulled


def _filtered(
    process: Autoregression, spatial: np.ndarray, columns: np.ndarray, *, transposed: bool = False
) -> np.ndarray:
    """B times the columns."""
    if process.error is None:
        return columns
    matrix = process.error.matrix
    return columns - spatial[-1] * ((matrix.T if transposed else matrix) @ columns)


def _has_closed_form(process: Autoregression) -> bool:
    adjustments = [x for x in (process.adjustment, process.error_adjustment) if x is not None]
    repeats = one_period([*process.lags, *process.error_lags])[1] > 1
    return process.dynamics is None and all(x.is_exact and repeats for x in adjustments)


def _expected(model: Model, draw: Draws, spatial: np.ndarray) -> _SpatialPart:
    """The derivative of the innovations e in a spatial parameter is a constant less C e, with
    C = B W inv(A) inv(B) for a rho and C = M inv(B) for lam. The constants enter as further
    columns of the regression, and each pair adds tr(C_a C_b) + tr(C_a' C_b).

    In a balanced panel those are one period's. Unit effects take one period away, and time effects
    the mean within each.
    """
    process, y = model.process, model.response.y
    lags = model.design.working[:, model.design.size : -1]
    if process.lags:
        mean = model.response.mean(model.spec.predictors, draw)
        gap = process.undo_lags(spatial)(mean) - y
        lags = lags + np.column_stack([lag.matrix @ gap for lag in process.lags])
    own, periods = one_period([*process.lags, *process.error_lags])
    error = None if process.error is None else own[-1]
    single = replace(process, size=own[0].size, lags=tuple(own[: len(process.lags)]), error=error)
    adjustment = process.adjustment or process.error_adjustment
    if adjustment is None:
        return _SpatialPart(lags, periods * _traces(single, spatial, centred=False))
    traces = _traces(single, spatial, centred=adjustment.levels > 0)
    return _SpatialPart(lags, periods * (1 - adjustment.share) * traces)


def _traces(process: Autoregression, spatial: np.ndarray, *, centred: bool) -> np.ndarray:
    undo_lag, undo_error = process.undo_lags(spatial), process.undo_errors(spatial)

    def multiply(vectors: np.ndarray) -> list[np.ndarray]:
        """Each C times `vectors`."""
        errors = undo_error(vectors)
        responses = undo_lag(errors)
        products = [_filtered(process, spatial, lag.times(responses)) for lag in process.lags]
        products += [lag.times(errors) for lag in process.error_lags]
        return [each - each.mean(axis=0) for each in products] if centred else products

    matrices = [lag.matrix for lag in (*process.lags, *process.error_lags)]
    vectors = probes(matrices, joined=centred)
    once = multiply(vectors)
    return np.array(
        [
            [
                np.vdot(vectors, twice) + np.vdot(left, right)
                for left, twice in zip(once, multiply(right), strict=True)
            ]
            for right in once
        ]
    )


def _observed(model: Model, draw: Draws, spatial: np.ndarray) -> _SpatialPart:
    process, design, response = model.process, model.design, model.response
    lags = design.working[:, design.size : -1]
    gradient: Callable[[np.ndarray], np.ndarray] = partial(
        process.log_jacobian_gradient, of_errors=True
    )
    each_slope = (partial(_element, gradient, position) for position in range(len(spatial)))
    rest = -np.vstack([differences(slope, spatial[None], 1e-4) for slope in each_slope])
    if process.error is not None:
        mean = response.mean(model.spec.predictors, draw)
        residuals = (process.filters(spatial)[0] @ response.y - mean)[:, None]
        errors, matrix = _filtered(process, spatial, residuals), process.error.matrix
        lagged = design.demeaned(matrix @ residuals)
        by_both = lagged.T @ _filtered(process, spatial, lags) + errors.T @ (matrix @ lags)
        rest[-1] += np.r_[2 * by_both[0], np.vdot(lagged, lagged)] / draw["sigma"][0] ** 2
    return _SpatialPart(lags, rest)


def _element(
    function: Callable[[np.ndarray], np.ndarray], position: int, points: np.ndarray
) -> np.ndarray:
    return function(points)[:, position]
