"""Priors, for the `priors=` argument of every model and for your own PyMC models."""

from .coefficients import Fixed, Flat, Normal, NormalInverseGamma
from .fields import CAR, ICAR
from .scales import HalfNormal, InverseGamma
from .selection import BetaBinomial, GPrior
from .spatial import ScaledBeta
from .tails import ShiftedGamma

__all__ = [
    "CAR",
    "ICAR",
    "BetaBinomial",
    "Fixed",
    "Flat",
    "GPrior",
    "HalfNormal",
    "InverseGamma",
    "Normal",
    "NormalInverseGamma",
    "ScaledBeta",
    "ShiftedGamma",
]
