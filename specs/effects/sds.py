"""The priors of terms' hyperparameters, with the defaults filled in."""

from typing import Any

import numpy as np
import pandas as pd

from ..._choices import learnt
from ...priors import Fixed, HalfNormal, InverseGamma, ScaledBeta
from ...priors.scales import HalfStudent
from ...terms.grouped import Grouped, Shape
from ...terms.term import Term
from ..given_priors import GivenPriors
from ..hyperparameters import Bounded, Hyperparameter, Sd
from ..variables import Draws
from ..yardstick import Yardstick

SD_PRIORS = (InverseGamma, HalfNormal, Fixed)


def choose_sd(
    term: Term,
    typical_sd: float,
    yardstick: Yardstick,
    priors: GivenPriors,
    coords: dict[str, pd.Index],
) -> Sd:
    """`typical_sd` is that of the term's values when its own sd is 1."""
    name, edf = f"{term.name}_sd", term.request.edf
    if edf is not None and name in priors:
        raise ValueError(f"priors: edf= already fixes {name!r}, the sd of {term.text}.")
    given = _given_sd(priors, name, paper=yardstick.paper_prior if edf is None else None)
    scale = learnt(name, lambda: yardstick.term_scale / typical_sd)
    return Sd(
        name=name,
        prior=given or HalfStudent(scale),
        coords=coords,
        unit=yardstick.unit / typical_sd,
        relative=given is None and yardstick.terms_in_sigmas,
        edf=edf,
    )


def choose_level_sd(levels: Grouped, seen: int, yardstick: Yardstick, priors: GivenPriors) -> Sd:
    """`seen` of the levels have rows. The papers have no levels, so their priors leave them be."""
    name = f"{levels.name}_sd"
    given = _given_sd(priors, name, paper=None)
    default: HalfStudent | HalfNormal = HalfStudent(yardstick.term_scale)
    if seen < levels.size and not yardstick.terms_in_sigmas:
        # A level without rows follows its prior, whose tail would rule a mean under a log link.
        default = HalfNormal(yardstick.term_scale)
    return Sd(
        name=name,
        prior=given or default,
        unit=yardstick.spread,
        relative=given is None and yardstick.terms_in_sigmas,
        # From a few levels the estimate is often zero, which would claim that they are equal.
        least=yardstick.spread / seen,
    )


def choose_shape(term: Grouped, shape: Shape, priors: GivenPriors) -> Bounded:
    name, lower, upper = f"{term.name}_{shape.name}", shape.lower, shape.upper
    prior = priors.take(name, (ScaledBeta, Fixed)) or ScaledBeta(1.0)
    if isinstance(prior, Fixed):
        inside = lower < prior.broadcast(name, 1)[0] < upper
    else:
        lower = lower if isinstance(prior.lower, str | None) else prior.lower
        upper = upper if prior.upper is None else prior.upper
        inside = shape.lower <= lower < upper <= shape.upper
    if not inside:
        raise ValueError(
            f"priors: {name!r} must stay between {shape.lower:g} and {shape.upper:g}, but the "
            f"prior is {prior}."
        )
    return Bounded(name=name, prior=prior, lower=lower, upper=upper)


def _given_sd(priors: GivenPriors, name: str, paper: InverseGamma | None) -> Any:
    prior = priors.take(name, SD_PRIORS, paper=paper)
    require_positive(name, prior)
    if isinstance(prior, InverseGamma) and not prior.proper:
        raise ValueError(
            f"priors: InverseGamma(0, 0) on {name} makes the posterior improper. "
            "Use HalfNormal, or positive parameters."
        )
    return prior


def require_positive(name: str, prior: Any) -> None:
    if isinstance(prior, Fixed) and np.min(prior.value) <= 0:
        raise ValueError(f"priors: {name!r} must be fixed above 0, not at {prior.value!r}.")


def typical_value(draws: Draws, hyperparameter: Hyperparameter) -> np.ndarray:
    return np.median(draws[hyperparameter.name], axis=0).ravel()
