"""The likelihood of given rows, as a function of each parameter's predictor at them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...families.bounded import Truncated, cdf_at_ends, log_probability
from ...families.family import Family
from ...families.likelihood import Likelihood
from ...terms.limits import Seen

type Etas = dict[str, np.ndarray]
"""The value of each parameter's predictor, with the rows along the last axis."""

_STEP = 2e-5  # in a predictor's unit
_LEAST_SHARE, _MOST_SHARE = 0.02, 50.0  # of an exact row's information, that a bounded row is given


@dataclass(frozen=True, eq=False)
class ExactRows:
    likelihood: Likelihood[Family]
    y: np.ndarray
    trials: np.ndarray | None

    def __getitem__(self, rows: slice) -> Self:
        trials = None if self.trials is None else self.trials[rows]
        return replace(self, y=self.y[rows], trials=trials)

    def keywords(self, etas: Etas) -> dict[str, np.ndarray]:
        """Of the family's methods."""
        trials = {} if self.trials is None else {"trials": self.trials}
        return self.likelihood.parameters(etas) | trials

    def log_density(self, etas: Etas) -> np.ndarray:
        return self.likelihood.log_density(self.y, etas, self.trials)

    def score_and_weight(self, parameter: str, etas: Etas) -> tuple[np.ndarray, np.ndarray]:
        return self.likelihood.score_and_weight(parameter, self.y, etas, self.trials)

    def given(self, parameters: Sequence[str], etas: Etas) -> Callable[..., Sequence[np.ndarray]]:
        """As `Likelihood.given`."""
        return self.likelihood.given_rows(parameters, self.y, etas, self.trials)

    def levels(self, etas: Etas) -> tuple[np.ndarray, np.ndarray]:
        """The cdf just below each response, and at it."""
        return cdf_at_ends(self.likelihood.family, self.y, self.y, self.keywords(etas))

    def random(self, etas: Etas, rng: np.random.Generator) -> np.ndarray:
        """New responses, which are not censored."""
        return self.likelihood.family.random(rng, **self.keywords(etas))


@dataclass(frozen=True, eq=False)
class BoundedRows(ExactRows):
    """A row that is not exact has the probability of its interval. A truncated row's density is
    divided by that of its window. Their slopes are difference quotients of the family's cdf."""

    ends: Seen
    """Of those intervals or windows."""
    is_truncated: bool
    units: dict[str, float]
    """A large change in each predictor."""

    def __getitem__(self, rows: slice) -> Self:
        return replace(super().__getitem__(rows), ends=self.ends[rows])

    @cached_property
    def _bounded(self) -> np.ndarray:
        return np.flatnonzero(~self.ends.exact)

    def _log_probability(self, etas: Etas) -> np.ndarray:
        """What the bounds add, at the rows that have any."""
        rows = self._bounded
        with np.errstate(all="ignore"):
            own = {name: x[..., rows] if np.ndim(x) else x for name, x in etas.items()}
            parameters = self.likelihood.parameters(own)
        if self.trials is not None:
            parameters["trials"] = self.trials[rows]
        ends = self.ends[rows]
        values = log_probability(self.likelihood.family, ends.low, ends.high, parameters)
        return np.where(values > -np.inf, -values, values) if self.is_truncated else values

    def _joined(self, of_exact: np.ndarray, of_bounds: np.ndarray) -> np.ndarray:
        if self.is_truncated:
            of_bounds = of_bounds + of_exact[..., self._bounded]
        of_exact[..., self._bounded] = of_bounds
        return of_exact

    def log_density(self, etas: Etas) -> np.ndarray:
        return self._joined(super().log_density(etas), self._log_probability(etas))

    @np.errstate(invalid="ignore")
    def _expansion(self, parameter: str, etas: Etas) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the bounds add, its slope, and minus its curvature."""
        step = _STEP * self.units[parameter]
        moved = (etas | {parameter: etas[parameter] + side * step} for side in (-1, 0, 1))
        below, at, above = map(self._log_probability, moved)
        slope, curvature = (above - below) / (2 * step), (2 * at - above - below) / step**2
        is_sound = np.isfinite(curvature)
        return at, np.where(is_sound, slope, 0), np.where(is_sound, curvature, 0)

    def score_and_weight(self, parameter: str, etas: Etas) -> tuple[np.ndarray, np.ndarray]:
        score, weight = super().score_and_weight(parameter, etas)
        _, slope, curvature = self._expansion(parameter, etas)
        usual = weight.mean(axis=-1, keepdims=True) + 0 * curvature
        weight = self._joined(weight, curvature)
        own = np.clip(weight[..., self._bounded], _LEAST_SHARE * usual, _MOST_SHARE * usual)
        weight[..., self._bounded] = own
        return self._joined(score, slope), weight

    def given(self, parameters: Sequence[str], etas: Etas) -> Callable[..., Sequence[np.ndarray]]:
        of_exact = super().given(parameters, etas)

        def evaluate(*moving: np.ndarray) -> list[np.ndarray]:
            moved = etas | dict(zip(parameters, moving, strict=True))
            expansions = [self._expansion(name, moved) for name in parameters]
            of_bounds = [expansions[0][0], *(slope for _, slope, _ in expansions)]
            return list(map(self._joined, of_exact(*moving), of_bounds))

        return evaluate

    def levels(self, etas: Etas) -> tuple[np.ndarray, np.ndarray]:
        family, keywords, ends = self.likelihood.family, self.keywords(etas), self.ends
        first, last = cdf_at_ends(family, ends.low, ends.high, keywords)
        if not self.is_truncated:
            return first, last
        below, upto = super().levels(etas)
        return (below - first) / (last - first), (upto - first) / (last - first)

    def random(self, etas: Etas, rng: np.random.Generator) -> np.ndarray:
        if not self.is_truncated:
            return super().random(etas, rng)
        law = Truncated(self.likelihood.family)
        return law.random(rng, self.ends.low, self.ends.high, **self.keywords(etas))
