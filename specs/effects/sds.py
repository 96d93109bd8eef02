"""The priors of terms' hyperparameters, with the defaults filled in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._choices import learnt
from ..._messages import count
from ...priors import (
    Beta,
    Exponential,
    Fixed,
    HalfNormal,
    HalfStudent,
    InverseGamma,
    LogNormal,
    ScaledBeta,
)
from ...terms.fitted import Fitted
from ...terms.grouped import Grouped, Shape
from ...terms.places import Places
from ...terms.term import Term
from ..given_priors import GivenPriors
from ..hyperparameters import Bounded, Distance, Hyperparameter, Sd
from ..variables import Draws, side_by_side
from ..yardstick import Yardstick

SD_PRIORS = (InverseGamma, HalfNormal, HalfStudent, Exponential, Fixed)
_DEFAULT_FREEDOM = 3.0
_LEAST_LOG_WIDTH = 1.0


def choose_sd(
    term: Term,
    typical_sd: float | np.ndarray,
    yardstick: Yardstick,
    priors: GivenPriors,
    coords: dict[str, pd.Index],
) -> Sd:
    """`typical_sd` is that of the term's values when its own sd is 1."""
    name, edf = f"{term.name}_sd", term.request.edf
    if edf is not None and name in priors:
        raise ValueError(f"priors: edf= already fixes {name!r}, the sd of {term.text}.")
    given = _given_sd(priors, name, paper=yardstick.paper_prior if edf is None else None)
    scale = learnt(name, lambda: np.asarray(yardstick.term_scale / typical_sd).tolist())
    sd = Sd(
        name=name,
        prior=given or HalfStudent(_DEFAULT_FREEDOM, scale),
        coords=coords,
        unit=yardstick.unit / typical_sd,
        relative=given is None and yardstick.terms_in_sigmas,
        edf=edf,
    )
    require_sd_prior(name, given, sd.size)
    return sd


def choose_level_sd(levels: Grouped, seen: int, yardstick: Yardstick, priors: GivenPriors) -> Sd:
    """`seen` of the levels have rows. The papers have no levels, so their priors leave them be."""
    name = f"{levels.name}_sd"
    given = _given_sd(priors, name, paper=None)
    require_sd_prior(name, given)
    default: HalfStudent | HalfNormal = HalfStudent(_DEFAULT_FREEDOM, yardstick.term_scale)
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


def choose_shape(term: Grouped, shape: Shape, priors: GivenPriors) -> Hyperparameter:
    name, lower, upper = f"{term.name}_{shape.name}", shape.lower, shape.upper
    if np.isinf(upper):
        return _choose_distance(term, name, priors)
    prior = priors.take(name, (Beta, ScaledBeta, Fixed)) or ScaledBeta(1.0)
    if isinstance(prior, Fixed):
        values = prior.broadcast(name, shape.size)
        inside = bool(((lower < values) & (values < upper)).all())
    elif isinstance(prior, Beta):
        inside, lower, upper = lower <= 0 and upper >= 1, 0.0, 1.0
    else:
        lower = lower if isinstance(prior.lower, str | None) else prior.lower
        upper = upper if prior.upper is None else prior.upper
        inside = shape.lower <= lower < upper <= shape.upper
    if not inside:
        raise ValueError(
            f"priors: {name!r} must stay between {shape.lower:g} and {shape.upper:g}, but the "
            f"prior is {prior}."
        )
    return Bounded(name=name, prior=prior, coords=shape.coords, lower=lower, upper=upper)


def _choose_distance(term: Grouped, name: str, priors: GivenPriors) -> Distance:
    """The data tell only lengthscales between the places' spacing and their extent apart. By
    default those two are two sds from the middle, whatever the unit."""
    places, (middle,) = term.regions, term.middle
    assert isinstance(places, Places)
    given = priors.take(name, (LogNormal, HalfNormal, HalfStudent, Exponential, Fixed))
    require_sd_prior(name, given)
    width = max(np.log(places.extent / places.spacing) / 4, _LEAST_LOG_WIDTH)
    default = learnt(name, lambda: [float(np.log(middle)), float(width)])
    return Distance(name=name, prior=given or LogNormal(*default), unit=middle)


def _given_sd(priors: GivenPriors, name: str, paper: InverseGamma | None) -> Any:
    prior = priors.take(name, SD_PRIORS, paper=paper)
    if isinstance(prior, InverseGamma) and not prior.proper:
        raise ValueError(
            f"priors: InverseGamma(0, 0) on {name} makes the posterior improper. "
            "Use HalfNormal, or positive parameters."
        )
    return prior


def require_sd_prior(name: str, prior: Any, size: int = 1) -> None:
    """That it suits a variable of `size` standard deviations."""
    if isinstance(prior, Fixed) and np.min(prior.value) <= 0:
        raise ValueError(f"priors: {name!r} must be fixed above 0, not at {prior.value!r}.")
    if (
        isinstance(prior, HalfStudent)
        and np.ndim(prior.sigma)
        and not 1 < np.size(prior.sigma) == size
    ):
        raise ValueError(f"priors: {name!r} has {count(size, 'sd')}. Give its prior one scale.")


def typical_value(draws: Draws, hyperparameter: Hyperparameter) -> np.ndarray:
    return np.median(draws[hyperparameter.name], axis=0).ravel()


def fitted_variables(draws: Draws, name: str, hyperparameters: Sequence[Hyperparameter]) -> Fitted:
    """Those of a term, whose sd comes before its shapes."""
    names = [each.name for each in hyperparameters]
    return Fitted(
        values=draws[name].reshape(len(draws[name]), -1),
        sds=side_by_side(draws, names[:1]),
        shapes=side_by_side(draws, names[1:]),
    )
