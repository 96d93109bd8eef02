"""Priors, for the `priors=` argument of every model and for your own PyMC models."""

from .coefficients import Fixed, Flat, Normal, NormalInverseGamma
from .fields import CAR, ICAR
from .scales import Exponential, HalfNormal, HalfStudent, InverseGamma, LogNormal
from .selection import BetaBinomial, GPrior
from .shares import Beta
from .spatial import ScaledBeta
from .tails import ShiftedGamma

__all__ = [
    "CAR",
    "ICAR",
    "Beta",
    "BetaBinomial",
    "Exponential",
    "Fixed",
    "Flat",
    "GPrior",
    "HalfNormal",
    "HalfStudent",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "NormalInverseGamma",
    "ScaledBeta",
    "ShiftedGamma",
]
