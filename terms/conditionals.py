"""The prior of each of a term's values, given all its others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Conditional:
    """By draw and row: how far a value lies above its conditional prior's mean, and its variance."""

    gap: np.ndarray
    variance: np.ndarray

    def __add__(self, other: "Conditional") -> "Conditional":
        return Conditional(self.gap + other.gap, self.variance + other.variance)

    def times(self, factors: np.ndarray) -> "Conditional":
        return Conditional(self.gap * factors, self.variance * factors**2)

    def redrawn(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The predictor `eta`, with a new value from the conditional prior in place of its own."""
        return eta - self.gap + np.sqrt(self.variance) * rng.standard_normal(eta.shape)


type OfValues = Callable[[np.ndarray], Conditional]
"""Takes the positions of some values."""


def markov_conditionals(
    matrices: list[sparse.csr_array], weights: list[np.ndarray], values: np.ndarray, sd: np.ndarray
) -> OfValues:
    """Under the precision that is the weighted sum of the matrices, over the square of the sd."""
    by_draw = [np.broadcast_to(weight, len(sd))[:, None] for weight in weights]
    diagonals = [matrix.diagonal() for matrix in matrices]

    def conditional(positions: np.ndarray) -> Conditional:
        pulls, precision = np.zeros((2, len(sd), len(positions)))
        for matrix, diagonal, weight in zip(matrices, diagonals, by_draw, strict=True):
            rows = matrix[positions]
            touched = np.unique(rows.indices)
            pulls += weight * (rows[:, touched] @ values[:, touched].T).T
            precision += weight * diagonal[positions]
        return Conditional(pulls / precision, sd[:, None] ** 2 / precision)

    return conditional
