"""What `errors=` and `sigma=` ask for."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._choices import option
from ..._messages import require_choice
from ...formulas.setting import Setting
from ...priors import Fixed, ShiftedGamma
from ...terms.factors import Factor
from ...terms.formula import Formula, parse_formula, refuse_the_response
from ..predictor import Predictors
from ..responses.noise import Noise
from .predictors import PredictorReader

_TAILS = ShiftedGamma(alpha=1.0)  # a shape of 2 leaves nu = 4 so little mass that sigma is too high


def read_scale_formula(errors: str, sigma: str, response: Factor, setting: Setting) -> Formula:
    """Checks both arguments."""
    require_choice("errors", errors, ("normal", "student"))
    if not isinstance(sigma, str):
        raise TypeError(
            f"sigma must be a formula for log sigma, such as 'age', not {sigma!r}. For its prior, "
            "use priors=."
        )
    reserved = [*setting.reserved, *response.columns]
    setting = replace(setting, reserved=reserved, subject="The formula of sigma")
    formula = parse_formula(sigma, setting, response=False)
    if formula.linear[:1] != [()]:
        raise ValueError("The formula of sigma needs its intercept. Remove '- 1' or '0 +'.")
    for term in formula.smooths:
        if term.scaled or term.edf is not None:
            raise ValueError(
                f"In the formula of sigma, {term.text} needs sz.models.gamlss or scaling_factors. "
                "Here sigma takes neither scaled() nor edf=."
            )
    formula.smooths = [replace(term, prefix="sigma_") for term in formula.smooths]
    refuse_the_response(response, formula)
    return formula


def read_noise(
    errors: str, scale: Formula, reader: PredictorReader, *, start: float, sigma_prior: Any
) -> tuple[Noise, Predictors]:
    """With the predictor of log sigma, if there is one. `start` is a guess at sigma."""
    nu = None
    if errors == "student":
        usual = option("prior of nu", _TAILS)
        nu = reader.priors.take("nu", (ShiftedGamma, Fixed)) or usual
    if isinstance(nu, Fixed) and nu.broadcast("nu", 1)[0] <= 1:
        raise ValueError(f"priors: 'nu' must be fixed above 1, not at {nu.value!r}.")
    if scale.is_intercept_alone:
        return Noise(start=start, sigma=sigma_prior, nu=nu), {}
    terms = reader.learn_terms(scale)
    predictor = reader.on_a_link("sigma", scale, terms, centre=np.log(start), unit=1.0)
    return Noise(start=start, sigma=None, nu=nu), {"sigma": predictor}
