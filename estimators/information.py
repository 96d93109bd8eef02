"""The expected information of an autoregressive model, without a dense inverse."""

from collections.abc import Callable

import numpy as np

from ..dependence.process import solver
from ..numerics.traces import probes
from ..solvers.conjugate.model import Model
from ..specs.variables import Draws

type _Operator = Callable[[np.ndarray], np.ndarray]


def expected_information(
    model: Model, draw: Draws, gram: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For (theta, each rho, lam, sigma) at one draw; `gram` is theta's block, times sigma^2.

    The second matrix has the information between each rho and the large grouped terms' values.
    The derivative of the innovations e in a spatial parameter is a constant less C e, with
    C = B W inv(A) inv(B) for a rho and C = M inv(B) for lam. The constants enter as further
    columns of the regression, and each pair adds tr(C_a C_b) + tr(C_a' C_b).
    """
    process, design, size = model.process, model.design, model.design.size
    spatial, sigma = model.response.spatial_draws(draw)[0], float(draw["sigma"][0])
    information = np.zeros((size + len(spatial) + 1,) * 2)
    information[:size, :size] = gram / sigma**2
    information[-1, -1] = 2 * process.size / sigma**2
    with_groups = np.zeros((design.groups.shape[1], len(process.lags)))
    if not len(spatial):
        return information, with_groups

    lag_filter, error_filter = process.filters(spatial)
    undo_lag: _Operator = solver(lag_filter) if process.lags else np.asarray
    undo_error: _Operator = solver(error_filter) if process.error else np.asarray
    if process.lags:
        mean = model.response.mean(model.spec.predictors, draw)
        gap = undo_lag(mean - lag_filter @ model.response.y)
        lags = design.working[:, size:-1] + np.column_stack([w.matrix @ gap for w in process.lags])
        filtered = error_filter @ lags
        pulled = error_filter.T @ filtered / sigma**2
        cross, with_groups = design.working[:, :size].T @ pulled, design.groups.T @ pulled
        rho = slice(size, size + len(process.lags))
        information[:size, rho], information[rho, :size] = cross, cross.T
        information[rho, rho] = filtered.T @ filtered / sigma**2

    def multiply(vectors: np.ndarray) -> list[np.ndarray]:
        """Each C times `vectors`."""
        errors = undo_error(vectors)
        responses = undo_lag(errors)
        by_rho = [error_filter @ (lag.matrix @ responses) for lag in process.lags]
        return by_rho + [lag.matrix @ errors for lag in process.error_lags]

    vectors = probes([lag.matrix for lag in (*process.lags, *process.error_lags)])
    once = multiply(vectors)
    traces = np.array(
        [
            [
                np.vdot(vectors, twice) + np.vdot(left, right)
                for left, twice in zip(once, multiply(right), strict=True)
            ]
            for right in once
        ]
    )
    information[size:-1, size:-1] += (traces + traces.T) / 2
    with_sigma = -2 * process.log_determinant_gradient(spatial[None])[0] / sigma
    information[size:-1, -1] = information[-1, size:-1] = with_sigma
    return information, with_groups
