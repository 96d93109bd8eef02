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
LO = FAMILIES["LO"]
GU = FAMILIES["GU"]
RG = FAMILIES["RG"]
PE = FAMILIES["PE"]
SN1 = FAMILIES["SN1"]
ST3 = FAMILIES["ST3"]
SEP3 = FAMILIES["SEP3"]
GT = FAMILIES["GT"]
EXP = FAMILIES["EXP"]
GG = FAMILIES["GG"]
GIG = FAMILIES["GIG"]
IGAMMA = FAMILIES["IGAMMA"]
GB2 = FAMILIES["GB2"]
PARETO2 = FAMILIES["PARETO2"]
WEI3 = FAMILIES["WEI3"]
LOGITNO = FAMILIES["LOGITNO"]
SIMPLEX = FAMILIES["SIMPLEX"]
BEZI = FAMILIES["BEZI"]
BEOI = FAMILIES["BEOI"]
ZAIG = FAMILIES["ZAIG"]
NBII = FAMILIES["NBII"]
GEOM = FAMILIES["GEOM"]
PIG = FAMILIES["PIG"]
SICHEL = FAMILIES["SICHEL"]
DPO = FAMILIES["DPO"]
ZAP = FAMILIES["ZAP"]
ZANBI = FAMILIES["ZANBI"]
ZIBI = FAMILIES["ZIBI"]
ZABI = FAMILIES["ZABI"]
ZIBB = FAMILIES["ZIBB"]

__all__ = [
    "BB",
    "BE",
    "BEINF",
    "BEOI",
    "BEZI",
    "BI",
    "COUNTS",
    "DPO",
    "EXP",
    "GA",
    "GB2",
    "GEOM",
    "GG",
    "GIG",
    "GT",
    "GU",
    "IG",
    "IGAMMA",
    "JSU",
    "LO",
    "LOGITNO",
    "LOGNO",
    "NBI",
    "NBII",
    "NO",
    "PARETO2",
    "PE",
    "PIG",
    "PO",
    "POSITIVE",
    "REAL",
    "RG",
    "SAR",
    "SEP3",
    "SICHEL",
    "SIMPLEX",
    "SN1",
    "ST3",
    "SUCCESSES",
    "TF",
    "UNIT",
    "WEI",
    "WEI3",
    "ZABI",
    "ZAGA",
    "ZAIG",
    "ZANBI",
    "ZAP",
    "ZIBB",
    "ZIBI",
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
