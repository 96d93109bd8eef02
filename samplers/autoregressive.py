"""The collapsed sampler: draw the few hyperparameters, then sigma and the coefficients exactly."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..specs.autoregressive.densities import Posterior
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.base import Draws
from .chains import Batch, Plan
from .independence import independence_chain
from .inverse_cdf import InverseCdf
from .proposals import learn_proposal

_MOST_STEPS = 12


class CollapsedSampler:
    """With one hyperparameter or none, the draws are independent and need no tuning.

    With more, they come from an independence Metropolis chain, whose proposal is learnt once from
    batches of `tune` points. It takes several steps a draw where the proposal fits poorly.
    """

    seconds_a_chain = None

    def __init__(self, spec: AutoregressiveSpec, plan: Plan, rng: np.random.Generator) -> None:
        self._posterior = posterior = Posterior(spec)
        size = posterior.coordinates.size
        self.independent = size <= 1
        self.name = "collapsed" if self.independent else "collapsed_metropolis"
        self._inverse_cdf = InverseCdf(posterior) if size == 1 else None
        if size > 1:
            batch = max(plan.tune or (3000 if spec.products.width < 40 else 600), 100 * size)
            self._proposal = learn_proposal(posterior, posterior.modes, batch, rng)
            self._steps = int(np.clip(np.ceil(0.65 / self._proposal.efficiency), 1, _MOST_STEPS))
            if spec.products.width < 40:
                self._steps += 2  # they cost next to nothing

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        if not self.independent:
            yield from self._metropolis(plan, rng)
            return
        for count in plan.batches(1000):
            cdf = self._inverse_cdf
            points = np.zeros((count, 0)) if cdf is None else cdf.draw(count, rng)[:, None]
            yield Batch(self._posterior.complete(points, rng), {})

    def _metropolis(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        posterior = self._posterior
        start = posterior.modes[0].point
        for points, rate in independence_chain(
            posterior, self._proposal, start, plan, self._steps, rng
        ):
            yield Batch(posterior.complete(points, rng), {"acceptance_rate": rate})

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return log_determinant_attrs(self._posterior.spec, draws)


def log_determinant_attrs(spec: AutoregressiveSpec, draws: Draws) -> dict[str, Any]:
    spatial = spec.spatial(draws)
    return spec.log_determinant_report(spatial.mean(axis=0), spatial.std(axis=0))
