"""A model again, from the arguments that its spec keeps."""

import inspect
from importlib import import_module
from typing import Any

import pymc as pm

from .._choices import Choices, replaying
from ..specs.base import Spec

models = import_module(__package__)


def factory_arguments(spec: Spec) -> tuple[str, dict[str, Any]]:
    """The factory's name, and keywords that make it build this model."""
    name = spec.name.split()[0]
    accepted = inspect.signature(getattr(models, name)).parameters
    return name, {key: value for key, value in spec.arguments.items() if key in accepted}


def build(name: str, arguments: dict[str, Any], choices: Choices) -> pm.Model:
    if name not in models.__all__:
        raise ValueError(f"There is no model {name!r}.")
    with replaying(choices):
        return getattr(models, name)(**arguments)
