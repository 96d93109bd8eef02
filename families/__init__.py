"""Response distributions. Each built-in family is an instance of `Family`, such as `GA`."""

from .autoregressive import SAR
from .catalogue import FAMILIES
from .family import Family
from .special import student_cdf, upper_gamma
from .support import COUNTS, POSITIVE, REAL, SUCCESSES, UNIT, Interval, Support

NO = FAMILIES["NO"]
TF = FAMILIES["TF"]
SHASHo = FAMILIES["SHASHo"]
JSU = FAMILIES["JSU"]
LOGNO = FAMILIES["LOGNO"]
GA = FAMILIES["GA"]
IG = FAMILIES["IG"]
WEI = FAMILIES["WEI"]
BCCGo = FAMILIES["BCCGo"]
BCTo = FAMILIES["BCTo"]
BCPEo = FAMILIES["BCPEo"]
ZAGA = FAMILIES["ZAGA"]
BE = FAMILIES["BE"]
BEINF = FAMILIES["BEINF"]
PO = FAMILIES["PO"]
NBI = FAMILIES["NBI"]
ZIP = FAMILIES["ZIP"]
ZINBI = FAMILIES["ZINBI"]
BI = FAMILIES["BI"]
BB = FAMILIES["BB"]

__all__ = [
    "BB",
    "BE",
    "BEINF",
    "BI",
    "COUNTS",
    "GA",
    "IG",
    "JSU",
    "LOGNO",
    "NBI",
    "NO",
    "PO",
    "POSITIVE",
    "REAL",
    "SAR",
    "SUCCESSES",
    "TF",
    "UNIT",
    "WEI",
    "ZAGA",
    "ZINBI",
    "ZIP",
    "BCCGo",
    "BCPEo",
    "BCTo",
    "Family",
    "Interval",
    "SHASHo",
    "Support",
    "student_cdf",
    "upper_gamma",
]
