"""Figures. Each takes a model and its fit, draws on `ax` or on new axes, and returns them."""

from .calibration import calibration
from .centile_curves import centiles
from .checks import residuals, worm
from .comparisons import coefficients
from .curves import effect
from .filters import inclusion
from .forests import impacts
from .maps import map
from .variograms import variogram
from .waterfall import explain

__all__ = [
    "calibration",
    "centiles",
    "coefficients",
    "effect",
    "explain",
    "impacts",
    "inclusion",
    "map",
    "residuals",
    "variogram",
    "worm",
]
