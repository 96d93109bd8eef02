"""`family="probit"`, `censored()` and `interval()` in a regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import count, listing, warn
from ...families.catalogue import FAMILIES
from ...terms.formula import Formula
from ...terms.limits import Seen, as_binary
from ...terms.linear import LinearTerms
from ..predictor import Predictor
from .bounds import require_information, warn_of_bounded_ties
from .latent_pilot import expected_latent

_PROBIT_START = 0.8  # the mean size of a standard normal
_ROWS_AN_EFFECT = 20  # in a probit; with T rows each, the coefficients are about 1 / T too large
_INSIDE = 0.5  # sds of the response, by which a latent value starts beyond its bound


@dataclass(frozen=True, eq=False)
class Latent:
    y: np.ndarray
    bounds: Seen
    start: np.ndarray

    def guess(self, formula: Formula, frame: pd.DataFrame, is_probit: bool) -> np.ndarray:
        """Unlike `start`, it has about the mean of the latent y."""
        if self.bounds.exact.all():
            return self.start
        columns, offset = LinearTerms(formula.linear, {})(frame).values, formula.offset(frame)
        return expected_latent(columns, offset, self.bounds, self.start, is_probit=is_probit)


def require_family(
    family: object, formula: Formula, scale: Formula, errors: str, dynamic: object
) -> None:
    if family not in ("normal", "probit"):
        is_ours = isinstance(family, str) and family in FAMILIES
        advice = f"For {family!r} use" if is_ours else "Other families are in"
        raise ValueError(
            f"family must be 'normal' or 'probit', not {family!r}. {advice} sz.models.gamlss, where "
            "mrf() or bym2() gives the dependence."
        )
    limits = formula.limits
    if limits is None and family == "normal":
        return
    what = "family='probit'" if limits is None else limits.text
    if limits is not None and family == "probit":
        raise ValueError(
            f"A probit takes two outcomes, not {limits.text}. Pass dropna=True to leave out rows "
            "without one; sz.predict then gives their probabilities."
        )
    if limits is not None and limits.word == "truncated":
        raise ValueError(
            f"This factory does not take {what}. Pass the formula to sz.models.gamlss, with mrf() "
            "or gp() for any dependence: an autoregression has no place for unrecorded rows."
        )
    if errors != "normal" or not scale.is_intercept_alone:
        raise ValueError(
            f"{what} needs normal errors with one sigma here. Leave out errors= and sigma=, or use "
            "sz.models.gamlss, with mrf() or te(x, y) for the dependence."
        )
    if dynamic:
        raise ValueError(f"dynamic= needs every y exactly, which {what} lacks. Leave it out.")
    for term in formula.smooths:
        if term.word == "ps_monotone" or term.edf is not None:
            raise ValueError(
                f"Beside {what} a spline takes neither shape= nor edf=. Leave that out of "
                f"{term.text}, or use sz.models.gamlss."
            )


def read_latent(formula: Formula, frame: pd.DataFrame, family: str) -> Latent | None:
    """None if every response is exact. A probit's `formula` gets a response of 0 and 1."""
    assert formula.response is not None
    if family == "probit":
        formula.response = as_binary(formula.response, frame)
        y = formula.response.numbers(frame)
        return Latent(y, Seen.of_signs(y), _PROBIT_START * (2 * y - 1))
    if (limits := formula.limits) is None:
        return None
    seen = limits.seen(frame)
    require_information(seen, limits.text)
    y = seen.typical
    warn_of_bounded_ties(seen, limits)
    sides = 1.0 * np.isinf(seen.high) - np.isinf(seen.low)
    return Latent(y, seen, y + _INSIDE * (y[~seen.missing].std() or 1.0) * sides)


def check_fixed_effects(
    mu: Predictor, bounds: Seen, frame: pd.DataFrame, *, is_probit: bool
) -> None:
    """A group's effect runs off unless its rows bound it on both sides."""
    for term in () if mu.absorption is None else mu.absorption.terms:
        groups = term.regions.positions(frame)
        sides = [np.bincount(groups, np.isfinite(end)) > 0 for end in (bounds.low, bounds.high)]
        if (free := ~(sides[0] & sides[1])).any():
            cause = "one outcome" if is_probit else "no exact response"
            raise ValueError(
                f"{term.text} has {count(int(free.sum()), 'group')} with {cause} in all its rows, "
                f"whose effect has no bound: {listing(term.regions.ids[free])}. Write re() for fe()."
            )
    if is_probit and len(frame) < _ROWS_AN_EFFECT * mu.absorbed and mu.absorption is not None:
        warn(
            f"{mu.absorption.text} leaves a probit only {len(frame) / mu.absorbed:.2g} rows for each "
            "effect, so the coefficients come out too large. Write re() for fe()."
        )
