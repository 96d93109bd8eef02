"""A model's named variables, and draws of them."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
import pandas as pd

RESPONSE = "y"

type Draws = dict[str, np.ndarray]
"""Each variable's values, with one leading axis of draws."""


class Role(Enum):
    COEFFICIENT = auto()
    """Zero means something, as for beta and rho."""
    SCALE = auto()
    """Of the errors, such as sigma and nu."""
    HYPERPARAMETER = auto()
    VALUES = auto()
    """A term's many coefficients, which tables leave out."""
    LATENT = auto()
    """The values of y that were not seen exactly."""
    AUXILIARY = auto()
    """PyMC's model needs it, and no result does. It can be drawn given the others."""


@dataclass(frozen=True, eq=False)
class Variable:
    role: Role
    coords: dict[str, pd.Index] = field(default_factory=dict)
    """The labels along each of its dims."""

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())


def draw_count(draws: Draws) -> int:
    return len(next(iter(draws.values())))


def posterior_mean(draws: Draws) -> Draws:
    """As one draw."""
    return {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}


def side_by_side(draws: Draws, names: list[str]) -> np.ndarray:
    """A row for each draw, with the elements of those variables that there are."""
    count = draw_count(draws)
    parts = (draws[name].reshape(count, -1) for name in names if name in draws)
    return np.hstack([np.zeros((count, 0)), *parts])
