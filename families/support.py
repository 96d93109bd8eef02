"""Where a response, or a parameter, may lie."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable


@dataclass(frozen=True)
class Interval:
    """The range of a parameter, for the `ranges` of a `Family`.

    Parameters
    ----------
    lower, upper
        Its ends.
    closed
        Whether it includes its ends, which must then be finite.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> degrees_of_freedom = sz.families.Interval(lower=2)
    >>> degrees_of_freedom.contains(2), degrees_of_freedom.contains(2.5)
    (False, True)
    """

    lower: float = -np.inf
    upper: float = np.inf
    closed: bool = False

    def contains(self, value: Any) -> Any:
        """Elementwise, for arrays and tensors alike. NaN lies in no interval."""
        if self.closed:
            return (value >= self.lower) & (value <= self.upper)
        return (value > self.lower) & (value < self.upper)

    @property
    def inner_point(self) -> float:
        if np.isfinite(self.lower):
            return (self.lower + self.upper) / 2 if np.isfinite(self.upper) else self.lower + 1.0
        return self.upper - 1.0 if np.isfinite(self.upper) else 0.0


@dataclass(frozen=True)
class Support:
    """The values that a response can take, for the `support` of a `Family`.

    `sz.families` has the usual ones: `REAL`, `POSITIVE`, `UNIT` (strictly between 0 and 1), `COUNTS`
    and `SUCCESSES` (from 0 to the number of trials).

    Parameters
    ----------
    description
        The values in words, for the error about a response that lies outside them.
    lower, upper
        A continuous support is the open interval between them.
    discrete
        Whether it is instead the whole numbers from `lower` to `upper` or the number of trials.
    atoms
        The point masses of a continuous support.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> rainfall = sz.families.Support("numbers of at least 0", lower=0, atoms=(0,))
    >>> rainfall.contains([-1, 0, 2.5]).tolist()
    [False, True, True]
    >>> sz.families.POSITIVE.contains([-1, 0, 2.5]).tolist()
    [False, False, True]
    """

    description: str
    lower: float = -np.inf
    upper: float = np.inf
    discrete: bool = False
    atoms: tuple[float, ...] = ()

    @property
    def interior(self) -> Interval:
        return Interval(self.lower, self.upper)

    def contains(self, y: ArrayLike, trials: ArrayLike | None = None) -> np.ndarray:
        limit = None if trials is None else np.asarray(trials, dtype=float)
        return self._contains(np, np.asarray(y, dtype=float), limit)

    def symbolic_contains(self, y: Any, trials: Any = None) -> TensorVariable:
        return self._contains(pt, y, trials)

    def has_mass(self, y: ArrayLike) -> np.ndarray:
        """Where the density at `y` is a probability, so that the cdf jumps."""
        return self.contains(y) if self.discrete else np.isin(y, self.atoms)

    def _contains(self, xp: Any, y: Any, trials: Any) -> Any:
        if self.discrete:
            upper = min(self.upper, np.finfo(float).max) if trials is None else trials
            return (y >= self.lower) & (y <= upper) & (xp.floor(y) >= y)
        inside = self.interior.contains(y)
        for atom in self.atoms:
            inside = inside | ((y >= atom) & (y <= atom))
        return inside


PROBABILITY = Interval(0.0, 1.0, closed=True)

REAL = Support("any finite number")
POSITIVE = Support("numbers above 0", 0.0)
UNIT = Support("numbers strictly between 0 and 1", 0.0, 1.0)
COUNTS = Support("the whole numbers 0, 1, 2, ...", 0.0, discrete=True)
SUCCESSES = Support("the whole numbers from 0 to the number of trials", 0.0, discrete=True)
