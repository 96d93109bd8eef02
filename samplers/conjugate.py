"""The collapsed sampler: draw the few hyperparameters, then sigma and the coefficients exactly."""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np

from ..numerics.proposals import learn_proposal
from ..solvers.conjugate.absorption import warn_of_absorption
from ..solvers.conjugate.densities import Posterior
from ..solvers.conjugate.model import Model
from ..solvers.conjugate.solver import ConjugateSolver
from ..specs.variables import Draws
from .chains import Batch, Plan
from .independence import independence_chain
from .inverse_cdf import InverseCdf
from .stability import MOST_UNSTABLE, UNSTABLE, require_stable, warn_of_instability

_MOST_STEPS = 12
_TRIAL, _LEAST_KEPT = 24, 0.25  # draws; the share of them below which the envelope is too loose


class CollapsedSampler:
    """With one hyperparameter or none, the draws are independent and need no tuning.

    With more, they come from an independence Metropolis chain, whose proposal is learnt once from
    batches of `tune` points. It takes several steps a draw where the proposal fits poorly.

    Under the default prior these are draws from an envelope, of which very few are then rejected.
    """

    seconds_a_chain = None

    def __init__(self, solver: ConjugateSolver, plan: Plan, rng: np.random.Generator) -> None:
        model = solver.model
        self._prepare(Posterior(model), plan, rng)
        if self._posterior.envelope:
            points = next(self._points(_TRIAL, 1, rng))[0]
            if self._posterior.complete(points, rng)[1].mean() < _LEAST_KEPT:
                self._prepare(Posterior(model, exact=True), plan, rng)

    def _prepare(self, posterior: Posterior, plan: Plan, rng: np.random.Generator) -> None:
        self._posterior, size = posterior, posterior.coordinates.size
        if (process := posterior.model.process).dynamics is not None:
            mode = posterior.coordinates.unpack(posterior.modes[0].point[None])
            require_stable(process, mode.spatial[0])
        self._independent = size <= 1
        self.name = "collapsed" if self._independent else "collapsed_metropolis"
        self._inverse_cdf = InverseCdf(posterior) if size == 1 else None
        if size > 1:
            narrow = posterior.model.products.width < 40 and not posterior.model.design.field_parts
            batch = max(plan.tune or (3000 if narrow else 600), 100 * size)
            self._proposal = learn_proposal(posterior, posterior.modes, batch, rng)
            self._steps = int(np.clip(np.ceil(0.65 / self._proposal.efficiency), 1, _MOST_STEPS))
            if narrow:
                self._steps += 2  # they cost next to nothing

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        batches = math.ceil(plan.draws / (1000 if self._independent else 250))
        missing, rejected = plan.draws, 0
        for points, stats in self._points(math.ceil(plan.draws / batches), plan.thin, rng):
            draws, accepted = self._posterior.complete(points, rng)
            kept = np.flatnonzero(accepted)[:missing]
            rejected = 0 if len(kept) else rejected + len(points)
            if rejected > MOST_UNSTABLE and self._posterior.model.process.dynamics is not None:
                raise ValueError(UNSTABLE)
            if len(kept) < len(points):
                draws, stats = _rows(draws, kept), _rows(stats, kept)
            yield Batch(draws, stats)
            missing -= len(kept)
            if not missing:
                return

    def _points(
        self, count: int, thin: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, Draws]]:
        """Batches of hyperparameters without end, and their statistics."""
        posterior, cdf = self._posterior, self._inverse_cdf
        while self._independent:
            yield np.zeros((count, 0)) if cdf is None else cdf.draw(count, rng)[:, None], {}
        start, steps = posterior.modes[0].point, self._steps
        chain = independence_chain(
            posterior, self._proposal, start, repeat(count), steps, thin, rng
        )
        for points, rates in chain:
            yield points, {"acceptance_rate": rates}

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return dependence_attrs(self._posterior.model, draws)


def _rows(draws: Draws, kept: np.ndarray) -> Draws:
    return {name: values[kept] for name, values in draws.items()}


def dependence_attrs(model: Model, draws: Draws) -> dict[str, Any]:
    """The log-determinant's method and error. It warns of what may have moved rho or lam."""
    spatial = model.response.spatial_draws(draws)
    mean, sd = spatial.mean(axis=0), spatial.std(axis=0)
    warn_of_absorption(model, mean, sd)
    warn_of_instability(model.process, spatial)
    return model.response.log_determinant_report(mean, sd)
