"""The built-in families, by their names in gamlss."""

from .._messages import suggestion
from .binomial import BB, BI
from .box_cox import BCCGo, BCPEo, BCTo
from .counts import GEOM, NBI, NBII, PO
from .double_poisson import DPO
from .family import Family
from .generalised_beta import GB2, GT
from .generalised_gamma import GG, IGAMMA
from .generalised_inverse_gaussian import GIG
from .hurdle import ZABI, ZANBI, ZAP
from .inflated import BEINF, BEOI, BEZI, ZAGA, ZAIG, ZIBB, ZIBI, ZINBI, ZIP
from .positive import EXP, GA, IG, LOGNO, PARETO2, WEI, WEI3
from .proportions import BE, LOGITNO, SIMPLEX
from .real import GU, JSU, LO, NO, PE, RG, TF, SHASHo
from .sichel import PIG, SICHEL
from .skewed import SEP3, SN1, ST3

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        *(NO(), TF(), SHASHo(), JSU(), LO(), GU(), RG(), PE(), SN1(), ST3(), SEP3(), GT()),
        *(LOGNO(), GA(), IG(), WEI(), BCCGo(), BCTo(), BCPEo(), ZAGA(), ZAIG()),
        *(EXP(), WEI3(), IGAMMA(), PARETO2(), GG(), GIG(), GB2()),
        *(BE(), LOGITNO(), SIMPLEX(), BEINF(), BEZI(), BEOI()),
        *(PO(), GEOM(), NBI(), NBII(), PIG(), SICHEL(), DPO(), ZIP(), ZINBI(), ZAP(), ZANBI()),
        *(BI(), BB(), ZIBI(), ZIBB(), ZABI()),
    )
}

_IN_OTHER_PACKAGES = {
    **dict.fromkeys(["gaussian", "normal"], "NO"),
    **dict.fromkeys(["binomial", "bernoulli"], "BI"),
    **dict.fromkeys(["betabinomial", "quasibinomial"], "BB"),
    **dict.fromkeys(["negativebinomial", "negbinomial", "nbinom2", "quasipoisson"], "NBI"),
    **dict.fromkeys(["student", "studentt"], "TF"),
    "poisson": "PO",
    "gamma": "GA",
    "inversegaussian": "IG",
    "lognormal": "LOGNO",
    "weibull": "WEI",
    "beta": "BE",
    "exponential": "EXP",
    "geometric": "GEOM",
    "nbinom1": "NBII",
    "skewnormal": "SN1",
    "hurdlepoisson": "ZAP",
}
_BINARY_LINKS = ("probit", "logit", "cloglog")


def find_family(family: str | Family) -> Family:
    if isinstance(family, Family):
        if not hasattr(family, "links"):
            raise TypeError(f"Family {family.name} must set links, such as {{'mu': 'log'}}.")
        return family
    if isinstance(family, type) and issubclass(family, Family):
        raise TypeError(f"family must be an instance: write {family.__name__}().")
    if not isinstance(family, str):
        raise TypeError(f"family must be a name such as 'GA', or a Family, not {family!r}.")
    if family not in FAMILIES:
        word = family.lower().replace("_", "").replace(".", "").rstrip("()")
        if word in _BINARY_LINKS:
            raise ValueError(
                f"{family!r} is a link here. Write family='BI' and links={{'mu': {word!r}}}."
            )
        ours = _IN_OTHER_PACKAGES.get(word)
        hint = f"Write family={ours!r}." if ours else suggestion(family, FAMILIES)
        raise ValueError(f"Unknown family {family!r}. {hint}")
    return FAMILIES[family]
