"""How well a model fits, and how much freedom its terms take."""

from dataclasses import dataclass

import numpy as np

from .._messages import count
from ..specs.effects.by_region import ByRegion
from ..specs.effects.effect import Effect, Site
from ..specs.effects.fixed import FixedLevels
from ..specs.effects.scaling import Scaling
from ..specs.responses.distribution import Distribution
from ..specs.responses.latent import LATENT, LatentRegression
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import filter_of
from ..specs.variables import Draws, posterior_mean
from .reported import Reported
from .term_freedom import term_freedom

_LATENT_DRAWS = 200  # over which the variance of a latent y is averaged


@dataclass(frozen=True)
class RSquared:
    value: float
    meaning: str
    is_latent: bool = False


def r_squared(spec: Spec, draws: Draws) -> RSquared | None:
    """In the sample, at the posterior mean. None if the response has none that means anything."""
    response, centre = spec.response, posterior_mean(draws)
    if isinstance(response, LatentRegression) and not response.is_only_missing:
        return _of_latent(spec, response, draws)
    y, weights = spec.y, (~response.unobserved).astype(float)
    meaning = "the squared correlation of y and its fitted mean"
    if isinstance(response, Distribution):
        if response.limits is not None and not _is_only_missing(response):
            return None
        site = Site(spec.table.frame, own=True)
        etas = {name: each.at(site, centre)()[0] for name, each in spec.predictors.items()}
        fitted = response.family.mean(**response.rows.keywords(etas))
        weights = response.weighted(weights)
        if response.trials is not None:
            y, fitted = (each / np.maximum(response.trials, 1) for each in (y, fitted))
            weights = weights * response.trials
    else:
        fitted = spec.fitted(centre)
    if isinstance(response, Regression) and response.spatial:
        meaning += ", given the neighbours' y"
    if spec.predictors["mu"].absorption is not None:
        meaning += ", with the fixed effects"
    counted = weights > 0
    if not np.isfinite(fitted[counted]).all():
        return None
    moments = np.cov(y[counted], fitted[counted], aweights=weights[counted])
    if moments[1, 1] <= 1e-20 * moments[0, 0]:
        return RSquared(0.0, meaning)
    return RSquared(float(moments[0, 1] ** 2 / (moments[0, 0] * moments[1, 1])), meaning)


def _is_only_missing(response: Distribution) -> bool:
    seen, limits = response.seen, response.limits
    assert seen is not None
    assert limits is not None
    return limits.word == "interval" and bool((seen.exact | seen.missing).all())


def _of_latent(spec: Spec, response: LatentRegression, draws: Draws) -> RSquared:
    """McKelvey and Zavoina's."""
    meaning = "McKelvey and Zavoina's, the explained share of the latent y's variance"
    noise = np.mean(response.typical_sigma(spec.predictors, draws) ** 2)
    if not response.spatial:
        explained = response.mean(spec.predictors, draws).var()
        return RSquared(float(explained / (explained + noise)), meaning, is_latent=True)
    unseen = draws[LATENT][:: 1 + len(draws[LATENT]) // _LATENT_DRAWS]
    latent = np.tile(response.start, (len(unseen), 1))
    latent[:, response.unseen] = unseen
    share = 1 - noise / latent.var(axis=1).mean()
    return RSquared(
        max(float(share), 0.0), f"{meaning}, given the neighbours' latent y", is_latent=True
    )


@dataclass(frozen=True)
class TermLine:
    name: str
    """Of its variable."""
    text: str
    size: str
    edf: float = np.nan
    is_fixed: bool = False


def term_lines(spec: Spec, reported: Reported | None = None) -> list[TermLine]:
    """One for each smooth, field, set of fixed effects, or surface of a filter."""
    edf = {} if reported is None else _freedom(reported)
    lines = _surfaces(spec, reported)
    for parameter, predictor in spec.predictors.items():
        ending = "" if parameter == "mu" else f" in {parameter}"
        for effect in predictor.effects:
            if (term := effect.term) is None:
                continue
            text = (
                f"factors of {effect.curve.smooth.text}"
                if isinstance(effect, Scaling)
                else term.text
            )
            is_fixed = isinstance(effect, FixedLevels)
            own = np.nan if is_fixed else edf.get(effect.name, np.nan)
            lines.append(TermLine(effect.name, text + ending, _size(spec, effect), own, is_fixed))
    return lines


def _freedom(reported: Reported) -> dict[str, float]:
    if reported.estimate is not None:
        return {str(name): float(edf) for name, edf in reported.estimate.edf.items()}
    return term_freedom(reported.spec, reported.posterior.draws)


def _size(spec: Spec, effect: Effect) -> str:
    shape = spec.variables[effect.name].shape
    noun = "coefficient"
    if isinstance(effect, ByRegion):
        noun = "place" if effect.term.regions.is_continuous else "level"
        noun = noun if len(shape) == 1 else "value"
    return count(int(np.prod(shape)), noun)


def _surfaces(spec: Spec, reported: Reported | None) -> list[TermLine]:
    """The edf of one is the mean number of eigenvectors that it has."""
    if (effect := filter_of(spec)) is None:
        return []
    design, lines = effect.design, []
    first = len(design.linear_names) - 1
    for owner in dict.fromkeys(design.owners[first:].tolist()):
        members = first + np.flatnonzero(design.owners[first:] == owner)
        edf = np.nan
        if reported is not None:
            edf = float(reported.posterior.draws["included"][:, members].sum(axis=1).mean())
        text = f"filter of {design.linear_names[owner]}"
        lines.append(TermLine(text, text, count(len(members), "eigenvector"), edf))
    return lines
