"""Metropolis chains whose proposals do not depend on the state, so that they come in batches."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.search import Objective

_BURN_IN = 30  # draws; the chain forgets its start at its first acceptance


class Source(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the log density at each, up to a constant."""


@dataclass(frozen=True, eq=False)
class NearlyNormal:
    """A Student distribution, with tails just heavy enough to cover those of a posterior."""

    mean: np.ndarray
    root: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.mean)
        freedom = 3 * size + 10
        z = rng.standard_normal((count, size)) * np.sqrt(
            freedom / rng.chisquare(freedom, (count, 1))
        )
        return self.mean + z @ self.root, -(freedom + size) / 2 * np.log1p((z**2).sum(1) / freedom)


def independence_chain(
    log_density: Objective,
    proposal: Source,
    state: np.ndarray,
    counts: Iterable[int],
    steps: int,
    thin: int,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of `counts` draws, `steps` steps apart before thinning, with their acceptance rates."""
    weight, burn_in, steps = -np.inf, _BURN_IN * steps, steps * thin
    for count in counts:
        points, log_proposal = proposal.draw(burn_in + count * steps, rng)
        weights = log_density(points) - log_proposal
        thresholds = weights + rng.exponential(size=len(points))
        accepted = np.zeros(len(points), bool)
        for step, threshold in enumerate(thresholds):
            if threshold > weight:
                state, weight, accepted[step] = points[step], weights[step], True
            points[step] = state
        rates = accepted[burn_in:].reshape(count, steps).mean(axis=1)
        yield points[burn_in + steps - 1 :: steps], rates
        burn_in = 0
