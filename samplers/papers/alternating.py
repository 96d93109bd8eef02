"""The plain scheme of Razen, Lang and Santer (section 2.2): one term at a time, then its variance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...numerics.factor import Factor
from ...priors import InverseGamma
from ...solvers.blocks.block import Block, Point, Prior, parameter_blocks
from ...solvers.blocks.conditional import Conditional
from ...solvers.blocks.model import State
from ...solvers.blocks.solver import BlockSolver
from ...solvers.parts import FieldPart
from ...specs.variables import Draws
from ..blocks import keep_draws, posterior_mode, sweep_seconds
from ..chains import Batch, Plan
from ..moves import acceptance

_TUNE = 1000


class AlternatingSampler:
    name = "paper"

    def __init__(self, solver: BlockSolver, plan: Plan, rng: np.random.Generator) -> None:
        model = self._model = solver.model
        terms = [p for p in model.parts.values() if not (isinstance(p, FieldPart) and p.is_level)]
        self._blocks = [Block(model, model.with_levels(part)) for part in terms]
        self._penalised = [
            Block(model, [p]) for p in model.parts.values() if p.smoothing.free.any()
        ]
        self._mode = posterior_mode(model, parameter_blocks(model))
        self.seconds_a_chain = sweep_seconds(model, len(self._blocks)) * (
            plan.draws * plan.thin + (plan.tune or _TUNE)
        )

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        state = self._mode.copy()

        def sweep() -> float:
            with np.errstate(all="ignore"):
                chances = [_update_coefficients(block, state, rng) for block in self._blocks]
                for block in self._penalised:
                    _update_sds(block, state, rng)
            return min(chances)

        for step in range(_TUNE if plan.tune is None else plan.tune):
            sweep()
            if step % 10 == 0:
                yield Batch({}, {})
        yield from keep_draws(self._model, state, sweep, plan)

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return {}


def _update_coefficients(block: Block, state: State, rng: np.random.Generator) -> float:
    """An IWLS proposal with the current weights, which for a Gaussian mean is a Gibbs draw."""
    (name,), conditional = block.parameters, Conditional(block, state)
    prior = Prior(block, block.gather(state)[1])

    def expand(point: Point) -> tuple[float, Factor, np.ndarray]:
        weight = block.model.response.score_and_weight(name, state.eta | point.etas)[1]
        factor = prior.factor(conditional.information({(name, name): weight}, point.x))
        log_prior, gradient = prior.at(point.x)
        step = factor.whiten(conditional.pull(point.scores, point.x) + gradient)
        return point.log_likelihood + log_prior, factor, step

    def log_proposal(factor: Factor, step: np.ndarray, move: np.ndarray) -> float:
        z = factor.uncolour(move, rng) - step
        return factor.half_log_determinant - (z @ z - factor.removed_squares(z)) / 2

    old = conditional.at()
    try:
        old_density, factor, step = expand(old)
        move = factor.colour(step + rng.standard_normal(block.size))
        new = conditional.at(old.x + move)
        new_density, back_factor, back_step = expand(new)
    except np.linalg.LinAlgError:
        return 0.0
    proposals = log_proposal(back_factor, back_step, -move) - log_proposal(factor, step, move)
    chance = acceptance(new_density - old_density + proposals)
    if rng.random() < chance:
        block.store(state, new.x, new.etas, prior.hyper)
    return chance


def _update_sds(block: Block, state: State, rng: np.random.Generator) -> None:
    """The inverse gamma full conditional; under any other prior, random-walk steps on it."""
    (part,), (x, hyper) = block.parts, block.gather(state)
    prior = part.smoothing.hyperparameters[0].prior
    if isinstance(part, FieldPart):
        rank, roughness = part.term.sums.rank, x @ (part.term.precision() @ x)
    else:
        rank, roughness = int(part.penalties.any(axis=0).sum()), (part.penalties @ x**2).sum()
    if isinstance(prior, InverseGamma) and len(hyper) == 1:
        hyper = np.log([(prior.beta + roughness / 2) / rng.gamma(prior.alpha + rank / 2)]) / 2
    else:
        current = Prior(block, hyper)
        for _ in range(5):
            step = 1.7 * rng.standard_normal(len(hyper)) / np.sqrt(rank)
            trial = Prior(block, hyper + step * part.smoothing.free)
            new, old = (each.at(x)[0] + each.log_hyperprior for each in (trial, current))
            if rng.random() < acceptance(new - old):
                hyper, current = trial.hyper, trial
    state.hyper[part.name] = hyper
