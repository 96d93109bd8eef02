"""A model again, from the arguments that its spec keeps."""

import inspect
from typing import Any

import pymc as pm

from .._choices import Choices, replaying
from .._messages import listing, warn
from ..specs.spec import Spec
from .attachment import added_deterministics, require_unchanged
from .factory import FACTORIES


def factory_arguments(spec: Spec, *, with_shapes: bool = True) -> dict[str, Any]:
    """Keywords that make its factory build this model. Without shapes, it cannot draw its maps."""
    accepted = inspect.signature(FACTORIES[spec.factory]).parameters
    arguments = spec.arguments | spec.maps.as_arguments(with_shapes=with_shapes)
    return {key: value for key, value in arguments.items() if key in accepted}


def build(factory: str, arguments: dict[str, Any], choices: Choices) -> pm.Model:
    if factory not in FACTORIES:
        raise ValueError(f"There is no model {factory!r}.")
    with replaying(choices):
        return FACTORIES[factory](**arguments)


def update(model: pm.Model, **arguments: Any) -> pm.Model:
    """A new model from the same factory call, with some arguments changed.

    Knots, default priors and all else that comes from the data are worked out afresh.

    Parameters
    ----------
    model
        From `sz.models` or `sz.load`. It stays as it is.
    arguments
        Any of its factory's, such as `formula`, `data`, `graph` or `priors`. Each replaces the old
        one whole. A new `family` gets its own default links, unless the old call chose some.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
    >>> print(*sz.update(model, durbin=True).coords["coef"])
    Intercept INC W_INC
    """
    spec = require_unchanged(model, "update")
    if lost := added_deterministics(model):
        warn(f"The new model has no {listing(lost)}, which was added to the old one. Add it again.")
    old = factory_arguments(spec)
    if "links" in old:  # they are kept with the family's defaults filled in
        usual = spec.response.family.links
        old["links"] = {
            name: link for name, link in old["links"].items() if link.name != usual[name]
        }
    return FACTORIES[spec.factory](**old | arguments)
