"""The hyperparameters of some terms as one vector on the real line: log sds, and logits."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics.tape import Tape, UnrecordableError
from ..priors import Fixed
from ..specs.hyperparameters import Hyperparameter, Sd
from ..specs.variables import Draws

LOGIT_LIMIT, LOG_SCALE_LIMIT = 16.0, 11.0
"""How far a search may take a logit, or a log sd from its natural value."""


def slices(sizes: Iterable[int], start: int = 0) -> list[slice]:
    """One after the other."""
    ends = np.cumsum([start, *sizes], dtype=int).tolist()
    return [slice(first, last) for first, last in pairwise(ends)]


class Smoothing:
    def __init__(self, hyperparameters: Iterable[Hyperparameter] = ()) -> None:
        self.hyperparameters = list(hyperparameters)
        self._places = slices(each.size for each in self.hyperparameters)
        elements = [each for each in self.hyperparameters for _ in range(each.size)]
        sds = [each if isinstance(each, Sd) else None for each in elements]
        self.size = len(elements)
        self.free = np.array([each.free for each in elements], bool)
        self.is_sd = np.array([sd is not None for sd in sds], bool)
        self.relative = np.array([sd is not None and sd.relative for sd in sds], bool)
        self.edf = np.array([np.nan if sd is None or sd.edf is None else sd.edf for sd in sds])
        self.lowest = np.array([np.log(sd.least) if sd and sd.least else -np.inf for sd in sds])
        self.centres = np.concatenate([[], *(each.centre for each in self.hyperparameters)])
        self.start = np.concatenate([[], *(each.start for each in self.hyperparameters)])
        self._priors = [
            (each.log_prior, place)
            for each, place in zip(self.hyperparameters, self._places, strict=True)
            if not isinstance(each.prior, Fixed)
        ]

    @classmethod
    def joined(cls, several: Iterable["Smoothing"]) -> "Smoothing":
        return cls(each for smoothing in several for each in smoothing.hyperparameters)

    def place_of(self, hyperparameter: Hyperparameter) -> slice:
        return self._places[self.hyperparameters.index(hyperparameter)]

    def log_prior(self, hyper: np.ndarray) -> Any:
        """Along the last axis. Where a prior is relative, `hyper` has the log ratio to sigma."""
        return sum(prior(hyper[..., at]).sum(axis=-1) for prior, at in self._priors)

    def compiled_log_prior(self) -> Callable[[np.ndarray], float]:
        """For one point at a time, where NumPy's overhead would be all the work."""

        def by_element(*hyper: Any) -> list[Any]:
            return [sum(prior(element) for prior, at in self._priors for element in hyper[at])]

        try:
            tape = Tape(by_element, self.size)
        except UnrecordableError:  # such as a prior with a scale for each element
            return lambda hyper: float(self.log_prior(hyper))
        return lambda hyper: tape(hyper.reshape(-1, 1)).item()

    def named(self, hyper: np.ndarray) -> Draws:
        """The variables, from a row for each draw."""
        draws = {}
        for each, place in zip(self.hyperparameters, self._places, strict=True):
            draws[each.name] = each.from_real(hyper[:, place])
            if isinstance(each.prior, Fixed) and not self.relative[place].any():
                draws[each.name][:] = each.prior.value  # without the rounding errors
        return draws
