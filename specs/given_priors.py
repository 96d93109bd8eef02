"""The user's `priors=`, from which each part of a model takes what is meant for it."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import fields
from typing import Any

from pytensor.tensor import TensorVariable

from .._messages import suggestion
from ..priors import InverseGamma


class GivenPriors:
    def __init__(self, given: Any) -> None:
        self.paper = isinstance(given, str) and given == "paper"
        self.weak = isinstance(given, str) and given == "weak"
        """Whether the defaults are to be on the scale of the data, rather than wide."""
        if not (given is None or self.paper or self.weak or isinstance(given, Mapping)):
            raise ValueError(
                f"priors must be None, 'weak', 'paper' or a dict of priors, not {given!r}."
            )
        self._given = dict(given) if isinstance(given, Mapping) else {}
        self._offered: list[str] = []
        self.from_pymc: dict[str, TensorVariable] = {}
        """PyMC's own distributions. Only its graph has them; the spec keeps the defaults."""
        self.copy = given
        """Out of the reach of later changes."""
        if isinstance(given, Mapping):
            self.copy = {name: _copied(prior) for name, prior in given.items()}

    def take(
        self, name: str, kinds: tuple[type, ...], *, paper: Any = None, pymc: bool = True
    ) -> Any:
        """The prior of a variable that accepts these `kinds`, or None for its default."""
        self._offered.append(name)
        if self.paper or name not in self._given:
            return paper if self.paper else None
        prior = self._given[name]
        if pymc and isinstance(prior, TensorVariable):
            self.from_pymc[name] = prior
            return None
        if not isinstance(prior, kinds):
            ours = " or ".join(kind.__name__ for kind in kinds if kind is not Mapping)
            others = ", or a distribution such as pm.Gamma.dist(2, 1)" if pymc else ""
            raise TypeError(
                f"priors: {name!r} takes {ours} from sz.priors{others}, not {type(prior).__name__}."
            )
        return prior

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def require_all_taken(self) -> None:
        for name in self._given:
            if name not in self._offered:
                raise ValueError(
                    f"priors: this model has no variable {name!r}. "
                    f"{suggestion(name, self._offered)}"
                )


def _copied(prior: Any) -> Any:
    return prior if isinstance(prior, TensorVariable) else deepcopy(prior)


def in_words(prior: Any) -> str:
    arguments = []
    for field in fields(prior):
        value = getattr(prior, field.name)
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        arguments.append(f"{field.name}={text}")
    call = f"{type(prior).__name__}({', '.join(arguments)})"
    return f"{call} on its square" if isinstance(prior, InverseGamma) else call
