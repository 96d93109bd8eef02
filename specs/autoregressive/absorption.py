"""How much of the dependence many free coefficients absorb.

With G = W inv(A) and P the projection on the design, the score of rho has the mean -tr(P G) at the
true value. That moves its estimate, and its posterior, by about tr(P G) times its variance.
"""

import numpy as np
from scipy import linalg

from ..._messages import warn
from ...weights.process import solver
from ...weights.traces import random_signs
from .spec import AutoregressiveSpec

_FEWEST_COLUMNS, _LEAST_SHARE = 10, 0.01  # below these it is the bias of any small sample
_TOLERATED_BIAS = 0.4  # sds, at which a 90% interval covers 87%
_PROBES = 32


def warn_of_absorption(spec: AutoregressiveSpec, spatial: np.ndarray, sd: np.ndarray) -> None:
    """`spatial` is the estimate of each rho and lam, and `sd` its uncertainty."""
    process, size = spec.process, spec.design.linear_size
    if not process.lags or size < max(_FEWEST_COLUMNS, _LEAST_SHARE * process.size):
        return
    rho_sd = process.split(sd)[0]
    bias = _traces(spec, spatial) * rho_sd**2
    worst = np.argmax(np.abs(bias) - _TOLERATED_BIAS * rho_sd)
    if abs(bias[worst]) > _TOLERATED_BIAS * rho_sd[worst]:
        warn(
            f"The {size:,} coefficients absorb some of the dependence among {process.size:,} rows, "
            f"so rho is too {'low' if bias[worst] > 0 else 'high'} by about {abs(bias[worst]):.2g}, "
            f"or {abs(bias[worst]) / rho_sd[worst]:.1f} of its sd. For a factor g with many levels "
            "write re(g), or use fewer terms."
        )


def _traces(spec: AutoregressiveSpec, spatial: np.ndarray) -> np.ndarray:
    """tr(P G) for each weight matrix, with the design filtered as the errors are."""
    lag_filter, error_filter = spec.process.filters(spatial)
    size = spec.design.linear_size
    columns = spec.design.working[:, :size]
    probes = np.eye(size)
    if size > _PROBES:
        probes = random_signs(np.random.default_rng(0), (size, _PROBES)) / np.sqrt(_PROBES)
    root = np.linalg.cholesky(spec.products.at(spatial[None])[0, :size, :size])
    vectors = columns @ linalg.solve_triangular(root.T, probes)
    spread = solver(lag_filter)(vectors)
    pulled = error_filter.T @ (error_filter @ vectors)
    return np.array([np.vdot(pulled, lag.matrix @ spread) for lag in spec.process.lags])
