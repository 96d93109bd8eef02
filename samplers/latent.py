"""The sampler of a probit, a Tobit, or a regression with missing responses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from ..solvers.latent.solver import LatentSolver
from ..specs.variables import Draws, Role, side_by_side
from .chains import Batch, Plan
from .conjugate import dependence_attrs
from .latent_moves import CollapsedMoves, CompiledMoves

_WARM_UP = 600  # sweeps; the last half tell how fast the chain mixes
_LEAST_PILOT = 20
_LAGS = np.array([1, 2, 4])
_WANTED_SHARE = {"compiled": 0.5, "collapsed": 0.33}  # effective draws for each draw
_MOST_SWEEPS = {"compiled": 60, "collapsed": 16}
_BURN_IN = 15  # draws, in which a chain forgets the state that all chains share
_MOST_ENTRIES = 2_000_000  # of latent values in one batch


class LatentSampler:
    """A Gibbs sampler that takes as many sweeps a draw as its warm-up shows it to need."""

    name = "latent_gibbs"

    def __init__(self, solver: LatentSolver, plan: Plan, rng: np.random.Generator) -> None:
        self._solver, is_compiled = solver, CompiledMoves.suits(solver)
        moves = self._moves = CompiledMoves(solver) if is_compiled else CollapsedMoves(solver)
        self._batch = int(
            np.clip(_MOST_ENTRIES // len(solver.spec.y), 1, 1000 if is_compiled else 100)
        )
        self._state, length = moves.start.copy(), _WARM_UP if plan.tune is None else plan.tune
        for _ in range(2):
            moves.advance(self._state, 1, max(length // 4, 1), rng)
            moves.adapt(self._state)
        kind = "compiled" if is_compiled else "collapsed"
        wanted = np.ceil(
            _WANTED_SHARE[kind] / self._efficiency(max(length // 2, _LEAST_PILOT), rng)
        )
        self._sweeps = int(np.clip(wanted, 1, _MOST_SWEEPS[kind]))
        self.seconds_a_chain = None
        if moves.seconds_a_sweep is not None:
            self.seconds_a_chain = moves.seconds_a_sweep * self._sweeps * plan.draws * plan.thin

    def _efficiency(self, sweeps: int, rng: np.random.Generator) -> float:
        """The least share of the sweeps that are effective draws, were they an AR(1).

        An effective sample size of so short a chain is now and then ten times too small.
        """
        names = self._solver.spec.names(Role.COEFFICIENT, Role.SCALE, Role.HYPERPARAMETER)
        counts = Plan(sweeps, None, 1).batches(self._batch)
        parts = [side_by_side(self._moves.advance(self._state, x, 1, rng), names) for x in counts]
        values = np.vstack(parts)
        values = stats.zscore(values[:, np.ptp(values, axis=0) > 0])
        correlations = [(values[lag:] * values[:-lag]).sum(axis=0) / sweeps for lag in _LAGS]
        decay = np.max(np.maximum(correlations, 0) ** (1 / _LAGS[:, None]), initial=0)
        return float((1 - decay) / (1 + decay))

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        state = self._state.copy()
        self._moves.advance(state, 1, _BURN_IN * self._sweeps, rng)
        for count in plan.batches(self._batch):
            yield Batch(self._moves.advance(state, count, self._sweeps * plan.thin, rng), {})

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return dependence_attrs(self._solver.normal, draws) | {"sweeps_a_draw": self._sweeps}
