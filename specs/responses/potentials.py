"""What a regression's PyMC model has beside its likelihood: two potentials, for fixed effects and
for stability over time."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...dependence.process import Autoregression
from ...numerics.moments import POINTS
from ...ops.log_determinant import symbolic_log_determinant

ADJUSTMENT, STABILITY = "fixed_effects_jacobian", "stability"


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
    if dynamics is not None and len(adjustment.series):
        steps = np.arange(1.0, len(adjustment.series) + 1)[:, None]
        growth = pt.clip(dynamics.growth(rho, POINTS), -1, 1)
        total += (growth**steps * adjustment.series).sum()
    pm.Potential(ADJUSTMENT, total)
