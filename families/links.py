"""Links, which map a parameter to the scale of its additive predictor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy import special

from .._messages import listing, suggestion
from .density import Density
from .support import Interval


@dataclass(frozen=True, repr=False, eq=False)
class Link:
    """`image` holds the values that the inverse can give."""

    name: str
    image: Interval
    _forward: Callable[[np.ndarray], np.ndarray]
    _inverse: Callable[[np.ndarray], np.ndarray]
    symbolic_inverse: Callable[[Any], TensorVariable]

    def forward(self, parameter: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._forward(np.asarray(parameter, dtype=float))

    def inverse(self, eta: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._inverse(np.asarray(eta, dtype=float))

    def __repr__(self) -> str:
        return f"Link({self.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return find_link, (self.name,)


_REAL, _POSITIVE, _UNIT = Interval(), Interval(0.0), Interval(0.0, 1.0)

LINKS = {
    link.name: link
    for link in (
        Link("identity", _REAL, np.positive, np.positive, pt.as_tensor),
        Link("log", _POSITIVE, np.log, np.exp, pt.exp),
        Link("logit", _UNIT, special.logit, special.expit, pt.sigmoid),
        Link(
            "probit", _UNIT, special.ndtri, special.ndtr, lambda eta: pt.erfc(-eta * 0.5**0.5) / 2
        ),
        Link(
            "cloglog",
            _UNIT,
            lambda p: np.log(-np.log1p(-p)),
            lambda eta: -np.expm1(-np.exp(eta)),
            lambda eta: -pt.expm1(-pt.exp(eta)),
        ),
        # A negative predictor is refused: squared, it would give every fit a mirror image.
        Link(
            "sqrt",
            _POSITIVE,
            np.sqrt,
            lambda eta: np.where(eta >= 0, eta**2, np.nan),
            lambda eta: pt.switch(eta >= 0, eta**2, np.nan),
        ),
        Link("inverse", _REAL, np.reciprocal, np.reciprocal, pt.reciprocal),
    )
}


def find_link(link: str | Link) -> Link:
    name = link.name if isinstance(link, Link) else link
    if not isinstance(name, str):
        raise TypeError(f"A link is given by its name, such as 'log', not by {link!r}.")
    if name not in LINKS:
        raise ValueError(f"Unknown link {name!r}. {suggestion(name, LINKS)}")
    return LINKS[name]


def resolve_links(
    family: Density, links: Mapping[str, str | Link] | None = None
) -> dict[str, Link]:
    """The link of each parameter, in the family's order: its default, unless `links` names one."""
    links = {} if links is None else links
    if not isinstance(links, Mapping):
        raise TypeError(f"links must be a dict such as {{'mu': 'log'}}, not {links!r}.")
    for name in links:
        if name not in family.links:
            raise ValueError(
                f"links names {name!r}, but family {family.name} has only {listing(family.links)}."
            )
    return {name: find_link(links.get(name, default)) for name, default in family.links.items()}
