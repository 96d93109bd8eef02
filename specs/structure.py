"""For functions that apply to some models only: the part that they need, or a refusal."""

from .effects.filter import Filter
from .responses.distribution import Distribution
from .responses.regression import Regression
from .spec import Spec


def filter_of(spec: Spec) -> Filter | None:
    first = spec.predictors["mu"].effects[0]
    return first if isinstance(first, Filter) else None


def require_filter(spec: Spec, caller: str) -> Filter:
    if (found := filter_of(spec)) is None:
        raise refusal(spec, caller, "Use sz.effect or sz.predict.")
    return found


def require_regression(spec: Spec, caller: str) -> Regression:
    """That of `sar` and its relatives."""
    if not isinstance(spec.response, Regression) or filter_of(spec) is not None:
        raise refusal(
            spec,
            caller,
            "Use sz.effect or sz.local_coefficients for the effects of covariates, sz.moran for "
            "dependence in the residuals, and sz.compare to choose between models.",
        )
    return spec.response


def require_distribution(spec: Spec, caller: str) -> Distribution:
    if not isinstance(spec.response, Distribution):
        instead = "Use sz.quantiles for centiles, and sz.compare or sz.lr_test to choose terms."
        raise refusal(spec, caller, instead)
    return spec.response


def refusal(spec: Spec, caller: str, instead: str) -> ValueError:
    return ValueError(f"sz.{caller} does not apply to a {spec.name} model. {instead}")
