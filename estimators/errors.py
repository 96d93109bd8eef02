"""The normal approximation around an estimate, as a linear map of standard normal noise."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.factor import Elimination
from ..solvers.conjugate.within import Within
from ..solvers.fields import Fields
from ..solvers.latent.missing import FieldsAndGaps
from ..specs.variables import Draws


class Errors(Protocol):
    @property
    def width(self) -> int:
        """The number of standard normals behind one draw."""

    @property
    def shared_width(self) -> int:
        """The first so many of those reach every variable; the others only the values by group."""

    def deviations(self, noise: np.ndarray) -> Draws:
        """For each variable that varies, a flat row of errors for each row of `noise`."""

    def sd(self) -> dict[str, np.ndarray]:
        """Each variable's standard errors, flat; NaN where it has none."""


@dataclass(frozen=True, eq=False)
class RootErrors:
    """A variable's error is `root @ z`, for one z that all share."""

    roots: dict[str, np.ndarray]

    @property
    def width(self) -> int:
        return next(iter(self.roots.values())).shape[1]

    @property
    def shared_width(self) -> int:
        return self.width

    def deviations(self, noise: np.ndarray) -> Draws:
        return {name: noise @ root.T for name, root in self.roots.items()}

    def sd(self) -> dict[str, np.ndarray]:
        return {name: np.linalg.norm(root, axis=1) for name, root in self.roots.items()}


@dataclass(frozen=True, eq=False)
class FieldErrors:
    """`dense` has every variable's error with the fields at their best. This adds the fields' own."""

    dense: RootErrors
    fields: Fields | FieldsAndGaps
    given: Elimination
    scale: float = 1.0
    """By which the elimination's standard deviations are multiplied."""

    @property
    def width(self) -> int:
        return self.dense.width + self.fields.size

    @property
    def shared_width(self) -> int:
        return self.dense.width

    def deviations(self, noise: np.ndarray) -> Draws:
        shared, own = np.split(noise, [self.dense.width], axis=1)
        deviations = self.dense.deviations(shared)
        coefficients = self.scale * np.array([self.given.colour(z) for z in own])
        for name, values in self.fields.values(coefficients).items():
            if name in deviations:  # independent rows keep no latent values
                deviations[name] += values
        return deviations

    def sd(self) -> dict[str, np.ndarray]:
        errors, no_root = self.dense.sd(), np.zeros((self.given.cross.shape[1], 0))
        for name, variances in self.fields.variances(self.given, no_root).items():
            if name in errors:
                errors[name] = np.sqrt(errors[name] ** 2 + self.scale**2 * variances)
        return errors


@dataclass(frozen=True, eq=False)
class WithinErrors:
    """Likewise for fixed effects that were taken out by demeaning."""

    dense: RootErrors
    within: Within
    lam: np.ndarray
    sigma: float

    @property
    def width(self) -> int:
        return self.dense.width + self.within.absorption.size

    @property
    def shared_width(self) -> int:
        return self.dense.width

    def deviations(self, noise: np.ndarray) -> Draws:
        shared, own = np.split(noise, [self.dense.width], axis=1)
        still = np.zeros((len(noise), self.within.of_working.shape[1]))
        values = self.within.effects(still, np.tile(self.lam, (len(noise), 1)), self.sigma * own)
        deviations = self.dense.deviations(shared)
        for name, each in self.within.as_variables(values).items():
            deviations[name] += each
        return deviations

    def sd(self) -> dict[str, np.ndarray]:
        errors, variances = self.dense.sd(), self.sigma**2 * self.within.variances(self.lam)
        for name, each in self.within.as_variables(variances[None]).items():
            errors[name] = np.sqrt(errors[name] ** 2 + each[0])
        return errors
