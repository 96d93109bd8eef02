"""What a regression's PyMC model has beside its likelihood: two potentials, for fixed effects and
for stability over time."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...dependence.dynamics import Dynamics
from ...dependence.process import Autoregression
from ...ops.log_determinant import symbolic_log_determinant

ADJUSTMENT, STABILITY = "fixed_effects_jacobian", "stability"
_OFF_ZERO = 1e-12  # samplers start at zero, which has no angle


def add_potentials(process: Autoregression, rho: TensorVariable) -> None:
    """`rho` has the parameters of all lags of y."""
    adjustment, dynamics = process.adjustment, process.dynamics
    if dynamics is not None:
        pm.Potential(STABILITY, pt.switch(dynamics.is_stable(rho), 0.0, -np.inf))
    if adjustment is None:
        return
    total = pt.as_tensor(np.float64(0))
    if process.lag_logdet is not None:
        within = rho[: len(process.spatial_lags)]
        log_determinant = symbolic_log_determinant(process.lag_logdet, within)
        total += adjustment.within_periods(within, log_determinant, pt.log)
    if dynamics is not None and adjustment.series is not None:
        total += _across_periods(adjustment.series, dynamics, rho)
    pm.Potential(ADJUSTMENT, total)


def _across_periods(
    series: np.ndarray, dynamics: Dynamics, spatial: TensorVariable
) -> TensorVariable:
    """The growth at the disc's points is complex, and is taken as a length and an angle."""
    (rho, tau, eta), points = dynamics.parameters(spatial), dynamics.disc.points
    above = tau + eta * points.real + _OFF_ZERO, eta * points.imag
    below = 1 - rho * points.real, -rho * points.imag
    lengths = pt.sqrt((above[0] ** 2 + above[1] ** 2) / (below[0] ** 2 + below[1] ** 2))
    angles = pt.arctan2(above[1], above[0]) - pt.arctan2(below[1], below[0])
    steps = np.arange(1.0, len(series) + 1)[:, None]
    terms = (
        np.abs(series) * pt.minimum(lengths, 1) ** steps * pt.cos(steps * angles + np.angle(series))
    )
    return terms.sum()
