"""The built-in families, by their names in gamlss."""

from .._messages import suggestion
from .binomial import BB, BI
from .box_cox import BCCGo, BCPEo, BCTo
from .counts import NBI, PO
from .family import Family
from .inflated import BEINF, ZAGA, ZINBI, ZIP
from .positive import GA, IG, LOGNO, WEI
from .proportions import BE
from .real import JSU, NO, TF, SHASHo

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        *(NO(), TF(), SHASHo(), JSU()),
        *(LOGNO(), GA(), IG(), WEI(), BCCGo(), BCTo(), BCPEo(), ZAGA()),
        *(BE(), BEINF()),
        *(PO(), NBI(), ZIP(), ZINBI(), BI(), BB()),
    )
}

_IN_OTHER_PACKAGES = {
    **dict.fromkeys(["gaussian", "normal"], "NO"),
    **dict.fromkeys(["binomial", "bernoulli", "logit"], "BI"),
    **dict.fromkeys(["betabinomial", "quasibinomial"], "BB"),
    **dict.fromkeys(["negativebinomial", "negbinomial", "nbinom2", "quasipoisson"], "NBI"),
    **dict.fromkeys(["student", "studentt"], "TF"),
    "poisson": "PO",
    "gamma": "GA",
    "inversegaussian": "IG",
    "lognormal": "LOGNO",
    "weibull": "WEI",
    "beta": "BE",
}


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
        ours = _IN_OTHER_PACKAGES.get(family.lower().replace("_", "").replace(".", "").rstrip("()"))
        hint = f"Write family={ours!r}." if ours else suggestion(family, FAMILIES)
        raise ValueError(f"Unknown family {family!r}. {hint}")
    return FAMILIES[family]
