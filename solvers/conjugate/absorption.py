"""How much of the dependence many free coefficients, or a spatial trend, absorb.

With G = W inv(A) and P the projection on the design, the score of rho has the mean -tr(P G) at the
true value. That moves its estimate, and its posterior, by about tr(P G) times its variance. Only
unpenalised columns count, as what a penalised one absorbs depends on how smooth the truth is.
"""

import numpy as np
from scipy import linalg

from ..._messages import warn
from ...numerics.traces import random_signs
from ...specs.responses.spatial import TIME_NAMES
from .model import Model

_FEWEST_COLUMNS, _LEAST_SHARE = 10, 0.01  # below these it is the bias of any small sample
_TOLERATED_BIAS = 0.4  # sds, at which a 90% interval covers 87%
_PROBES = 32


def warn_of_absorption(model: Model, spatial: np.ndarray, sd: np.ndarray) -> None:
    """`spatial` is the estimate of each rho and lam, and `sd` its uncertainty."""
    process, size = model.process, model.design.linear_size
    many = size >= max(_FEWEST_COLUMNS, _LEAST_SHARE * process.size)
    terms = model.spec.predictors["mu"].terms
    has_trend = bool(model.spec.trend) or any(len(term.axes) >= 2 for term in terms)
    if not process.lags or not (many or has_trend):
        return
    rho_sd = process.split(sd)[0]
    shifts = _traces(model, spatial) * rho_sd  # in sds
    worst = np.abs(shifts).argmax()
    if not abs(shifts[worst]) > _TOLERATED_BIAS:
        return
    name = ["rho"] * len(process.spatial_lags) + list(TIME_NAMES)
    cause = "The trend absorbs"
    remedy = "Take its interval as too low, or use ps_sem, which has no such bias."
    if many:
        cause = f"The {size:,} coefficients absorb"
        remedy = "For a factor g with many levels write fe(g) or re(g), or use fewer terms."
    warn(
        f"{cause} some of the dependence among {process.size:,} rows, so {name[worst]} is too "
        f"{'low' if shifts[worst] > 0 else 'high'} by about {abs(shifts * rho_sd)[worst]:.2g}, or "
        f"{abs(shifts[worst]):.1f} of its sd. {remedy}"
    )


def _traces(model: Model, spatial: np.ndarray) -> np.ndarray:
    """tr(P G) for each weight matrix, with the design filtered as the errors are."""
    error_filter = model.process.filters(spatial)[1]
    free = np.flatnonzero(~model.design.penalties.any(axis=0))
    columns, size = model.design.working[:, free], len(free)
    probes = np.eye(size)
    if size > _PROBES:
        probes = random_signs(np.random.default_rng(0), (size, _PROBES)) / np.sqrt(_PROBES)
    root = np.linalg.cholesky(model.products.at(spatial[None])[0][np.ix_(free, free)])
    vectors = columns @ linalg.solve_triangular(root.T, probes)
    spread = model.process.undo_lags(spatial)(vectors)
    pulled = error_filter.T @ (error_filter @ vectors)
    return np.array([np.vdot(pulled, lag.matrix @ spread) for lag in model.process.lags])
