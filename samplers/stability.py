"""Dynamic panels whose data favour a process that is not stable, where the prior has no mass."""

import numpy as np

from .._messages import warn
from ..dependence.dynamics import UNSTABLE_REMEDY
from ..dependence.process import Autoregression

MOST_UNSTABLE = 2_000
"""Draws in a row outside the stable region, after which a sampler gives up."""
UNSTABLE = (
    "The data favour a process that is not stable over time, and the prior holds only stable ones. "
    f"{UNSTABLE_REMEDY} sz.estimate gives the short run without that bound."
)
_MOST_OVERSHOOT = 1.5  # widths of the soft wall; hardly any draw would then be kept
_PRESSED = 1.6  # sds from the edge; a normal that is cut at its peak has its mean at 1.3


def require_stable(process: Autoregression, mode: np.ndarray) -> None:
    if process.dynamics is not None and process.dynamics.overshoot(mode).max() > _MOST_OVERSHOOT:
        raise ValueError(UNSTABLE)


def warn_of_instability(process: Autoregression, spatial: np.ndarray) -> None:
    """`spatial` has a row for each draw."""
    if process.dynamics is None:
        return
    gaps = -process.dynamics.overshoot(spatial)
    if (gaps.mean(axis=0) < _PRESSED * gaps.std(axis=0)).any():
        warn(
            "The posterior presses against the edge of stability over time, so the data allow a "
            f"unit root, and long-run impacts mean little. {UNSTABLE_REMEDY}"
        )
