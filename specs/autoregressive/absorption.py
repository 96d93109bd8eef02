"""How much of the dependence many free coefficients, or a spatial trend, absorb.

With G = W inv(A) and P the projection on the design, the score of rho has the mean -tr(P G) at the
true value. That moves its estimate, and its posterior, by about tr(P G) times its variance. Only
unpenalised columns count, as what a penalised one absorbs depends on how smooth the truth is.
"""

import numpy as np
from scipy import linalg

from ..._messages import warn
from ...dependence.process import solver
from ...numerics.traces import random_signs
from .spec import AutoregressiveSpec

_FEWEST_COLUMNS, _LEAST_SHARE = 10, 0.01  # below these it is the bias of any small sample
_TOLERATED_BIAS = 0.4  # sds, at which a 90% interval covers 87%
_PROBES = 32


def warn_of_absorption(spec: AutoregressiveSpec, spatial: np.ndarray, sd: np.ndarray) -> None:
    """`spatial` is the estimate of each rho and lam, and `sd` its uncertainty."""
    process, size = spec.process, spec.design.linear_size
    many = size >= max(_FEWEST_COLUMNS, _LEAST_SHARE * process.size)
    has_trend = bool(spec.coordinates) or any(len(term.axes) == 2 for term in spec.smooths)
    if not process.lags or not (many or has_trend):
        return
    rho_sd = process.split(sd)[0]
    shifts = _traces(spec, spatial) * rho_sd  # in sds
    worst = np.abs(shifts).argmax()
    if not abs(shifts[worst]) > _TOLERATED_BIAS:
        return
    cause, remedy = (
        "The trend absorbs",
        "Take its interval as too low, or use ps_sem, which has no such bias.",
    )
    if many:
        cause = f"The {size:,} coefficients absorb"
        remedy = "For a factor g with many levels write re(g), or use fewer terms."
    warn(
        f"{cause} some of the dependence among {process.size:,} rows, so rho is too "
        f"{'low' if shifts[worst] > 0 else 'high'} by about {abs(shifts * rho_sd)[worst]:.2g}, or "
        f"{abs(shifts[worst]):.1f} of its sd. {remedy}"
    )


def _traces(spec: AutoregressiveSpec, spatial: np.ndarray) -> np.ndarray:
    """tr(P G) for each weight matrix, with the design filtered as the errors are."""
    lag_filter, error_filter = spec.process.filters(spatial)
    free = np.flatnonzero(~spec.design.penalties.any(axis=0))
    columns, size = spec.design.working[:, free], len(free)
    probes = np.eye(size)
    if size > _PROBES:
        probes = random_signs(np.random.default_rng(0), (size, _PROBES)) / np.sqrt(_PROBES)
    root = np.linalg.cholesky(spec.products.at(spatial[None])[0][np.ix_(free, free)])
    vectors = columns @ linalg.solve_triangular(root.T, probes)
    spread = solver(lag_filter)(vectors)
    pulled = error_filter.T @ (error_filter @ vectors)
    return np.array([np.vdot(pulled, lag.matrix @ spread) for lag in spec.process.lags])
