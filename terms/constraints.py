"""Sums to zero over disjoint sets of a term's values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class ZeroSums:
    member_of: np.ndarray
    """The number of each value's sum, or -1 for a value in none."""
    weights: np.ndarray | None = None
    """Each value's weight in its sum, if they are not all equal."""

    @classmethod
    def none(cls, size: int) -> "ZeroSums":
        return cls(np.full(size, -1))

    @cached_property
    def count(self) -> int:
        return int(self.member_of.max()) + 1

    @property
    def rank(self) -> int:
        """How many values are left free."""
        return len(self.member_of) - self.count

    @cached_property
    def _members(self) -> sparse.csr_array:
        """Whether each value is in each sum."""
        bound = np.flatnonzero(self.member_of >= 0)
        shape = (len(self.member_of), self.count)
        return sparse.csr_array((np.ones(len(bound)), (bound, self.member_of[bound])), shape)

    @cached_property
    def shares(self) -> np.ndarray:
        """The weights, scaled to add up to 1 in each sum; 0 for a value in none."""
        weights = np.ones(len(self.member_of)) if self.weights is None else self.weights
        return weights * (self._members @ (1 / (weights @ self._members)))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """C, such that the constraints are C u = 0."""
        matrix = sparse.csr_array(self._members.T.multiply(self.shares))
        matrix.eliminate_zeros()
        return matrix

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each value along the last axis, the total of its set; 0 if it has none."""
        return values @ self._members @ self._members.T

    def centre(self, values: np.ndarray) -> np.ndarray:
        """Each set is shifted so that it meets its constraint."""
        return values - self.totals(values * self.shares)

    @cached_property
    def mirror(self) -> tuple[np.ndarray, np.ndarray]:
        """`rank` positions, and the vector h of Householder's reflection `x - h * totals(h * x)`.

        The reflection maps vectors that are zero elsewhere onto those that meet the constraints,
        and back.
        """
        bound = self.member_of >= 0
        unit = self.shares / np.sqrt(np.where(bound, self.totals(self.shares**2), 1))
        numbers, first = np.unique(self.member_of, return_index=True)
        is_first = np.isin(np.arange(len(unit)), first[numbers >= 0])
        normal = (unit + is_first) / np.sqrt(1 + self.totals(unit * is_first))
        return np.flatnonzero(~is_first), normal

    def reflect(self, values: np.ndarray) -> np.ndarray:
        normal = self.mirror[1]
        return values - normal * self.totals(normal * values)
