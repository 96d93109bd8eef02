"""All that is known of earlier formats: what their models meant, in today's arguments and choices."""

from collections.abc import Mapping
from typing import Any

from ..._choices import Choices
from ...dependence.region import diamond
from ...models.attachment import require_spec
from ...models.rebuilding import build
from ...priors import GPrior, ScaledBeta, ShiftedGamma
from ...solvers.conjugate.tables import SUPPORT
from ...specs.arguments.selection import STRICT_SEARCH
from ...specs.arguments.ties import VARYING_RESPONSE
from ...specs.responses.regression import Regression
from ...specs.yardstick import ResponseScales
from ...weights.polygons import SHARED_VERTICES
from .format_1_formulas import format_1_readings

type Description = dict[str, Any]
"""A file's `format`, `factory`, `arguments`, `options`, `learnt` and `checks`."""


def upgraded(description: Description) -> Description:
    return _from_format_1(description) if description["format"] == 1 else description


def _from_format_1(description: Description) -> Description:
    """It stored the arguments alone, so everything else is what the defaults were."""
    factory, arguments = description["factory"], description["arguments"]
    upgrade = _FORMAT_1.get(factory, _autoregression_1)
    options: _Options = {VARYING_RESPONSE: False, SHARED_VERTICES: True}
    options |= format_1_readings(arguments)
    arguments, choices = upgrade(factory, arguments, options)
    return {
        "factory": factory,
        "arguments": arguments,
        "options": options | choices.options,
        "learnt": choices.learnt,
        "checks": None,
    }


type _Options = dict[str, Any]
type _Upgraded = tuple[dict[str, Any], Choices]

_NOISE_1 = {"prior of nu": ShiftedGamma(alpha=2.0)}


def _autoregression_1(factory: str, arguments: dict[str, Any], common: _Options) -> _Upgraded:
    """An island's lag was zero, and a pair's support the diamond. The default priors scaled with
    sigma, and followed least squares under any errors."""
    if factory != "pspline":
        arguments = arguments | {"islands": "zero"}
    # A prior on rho that is not flat spares the search for a pair's support.
    plain_priors = {"rho": ScaledBeta(2)} if factory.endswith(("sar", "sac")) else None
    plain = arguments | {"errors": "normal", "priors": plain_priors}
    spec = require_spec(build(factory, plain, Choices(common)), "load")
    assert isinstance(spec.response, Regression)

    learnt = {"spread and noise": spec.choices.learnt["spread and noise"]}
    if len(spec.response.process.lags) == 2:
        learnt[SUPPORT] = diamond(spec.response.process.lags).sides
    priors = arguments["priors"] or {}
    if isinstance(priors, Mapping):
        spread, noise = learnt["spread and noise"]
        weak_sd = ResponseScales(spread, noise, reach=0.0).weak_sd
        priors = {"beta": GPrior(len(spec.y) * weak_sd**2), **priors}
    return arguments | {"priors": priors}, Choices(_NOISE_1, learnt)


def _distribution_1(factory: str, arguments: dict[str, Any], common: _Options) -> _Upgraded:
    """A field summed to zero over the regions of each component, with rows or without."""
    return arguments, Choices({"component_levels": False, "factors_centred_on_rows": False})


def _filter_1(factory: str, arguments: dict[str, Any], common: _Options) -> _Upgraded:
    """The default priors followed the response's mean and sd under any errors, and the stepwise
    search had one level for all candidates."""
    options = _NOISE_1 | {STRICT_SEARCH: False}
    if arguments.get("errors", "normal") == "normal":
        return arguments, Choices(options)
    plain = arguments | {"errors": "normal", "priors": None}
    known = require_spec(build(factory, plain, Choices(common)), "load").choices.learnt
    learnt = {name: known[name] for name in ("response level", "response scale")}
    return arguments, Choices(options, learnt)


_FORMAT_1 = {
    "gamlss": _distribution_1,
    "scaling_factors": _distribution_1,
    "spatial_filter": _filter_1,
}
