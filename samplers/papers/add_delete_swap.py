"""The sampler over a filter's models that Gargallo, Miguel and Salvador use."""

from collections.abc import Iterator
from numbers import Real

import numpy as np

from ..._messages import require_count
from ...priors import InverseGamma
from ...solvers.selection.single_moves import add_delete_swap
from ...solvers.selection.slab import move_c_given_model
from ...solvers.selection.solver import SelectionSolver
from ..chains import Batch, Plan
from ..selection import ModelSampler

_WARM_UP = 10_000
_STEPS_A_MOVE = 100  # of a learnt c, after which the matrix is swept afresh


class AddDeleteSwapSampler(ModelSampler):
    """ADMH-LR of Lamnisos, Griffin and Steel, as Gargallo, Miguel and Salvador give it.

    An iteration adds, deletes or swaps 1 + Binomial(`max_changes` - 1, zeta) candidates. zeta starts
    at `zeta`, and moves by `zeta` / t times the distance from `target_acceptance`.
    """

    name = "admh_lr"

    def __init__(
        self,
        solver: SelectionSolver,
        plan: Plan,
        rng: np.random.Generator,
        max_changes: int = 4,
        zeta: float = 0.5,
        target_acceptance: float = 0.3,
    ) -> None:
        super().__init__(solver, plan)
        for name, value in (("zeta", zeta), ("target_acceptance", target_acceptance)):
            if not isinstance(value, Real) or not 0 < value < 1:
                raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
        if require_count("max_changes", max_changes) > 100:
            raise ValueError(f"max_changes can be at most 100, not {max_changes}.")
        self._constants = int(max_changes), float(zeta), float(target_acceptance)

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        solver, state = self._solver, self._from_the_prior(rng)
        prior, c = solver.priors.variance, solver.first_c
        learns_c = isinstance(prior, InverseGamma)
        zeta, done = self._constants[1], 0

        def run_at_c(count: int, steps: int) -> tuple[np.ndarray, ...]:
            nonlocal zeta, done
            models, rates = np.empty((count, len(state)), np.int8), np.empty(count)
            zeta = add_delete_swap(
                solver.target_at(c), state, self._constants, zeta, done, steps, models, rates, rng
            )
            done += count * steps
            return models, rates, np.full(count, c)

        def run(count: int, steps: int) -> tuple[np.ndarray, ...]:
            nonlocal c
            if not isinstance(prior, InverseGamma):
                return run_at_c(count, steps)
            parts = []
            for some in Plan(count, None, 1).batches(max(_STEPS_A_MOVE // steps, 1)):
                parts.append(run_at_c(some, steps))
                c = move_c_given_model(solver.target, prior, c, state, rng)
            return tuple(np.concatenate(each) for each in zip(*parts, strict=True))

        tune = _WARM_UP if plan.tune is None else plan.tune
        for steps in Plan(tune, None, 1).batches(_STEPS_A_MOVE if learns_c else tune + 1):
            run(1, steps)
        for count in plan.batches(max(20_000 // plan.thin, 1)):
            models, rates, cs = run(count, plan.thin)
            yield self._batch(*solver.draw_given(models, rng, cs), acceptance_rate=rates)
