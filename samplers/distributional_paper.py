"""The plain scheme of Razen, Lang and Santer (section 2.2): one term at a time, then its variance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..priors import InverseGamma
from ..specs.base import Draws
from ..specs.distributional.block import Block, Point, Prior, parameter_blocks
from ..specs.distributional.conditional import Conditional
from ..specs.distributional.factor import Factor
from ..specs.distributional.parts import FieldPart, State
from ..specs.distributional.spec import DistributionalSpec
from .block_moves import acceptance
from .chains import Batch, Plan
from .distributional import keep_draws, posterior_mode, sweep_seconds

_TUNE = 1000


class AlternatingSampler:
    name = "paper"

    def __init__(self, spec: DistributionalSpec, plan: Plan, rng: np.random.Generator) -> None:
        self._spec = spec
        terms = [p for p in spec.parts.values() if not (isinstance(p, FieldPart) and p.is_level)]
        self._blocks = [Block(spec, spec.with_levels(part)) for part in terms]
        self._penalised = [Block(spec, [p]) for p in spec.parts.values() if p.smoothing.free]
        self._mode = posterior_mode(spec, parameter_blocks(spec))
        self.seconds_a_chain = sweep_seconds(spec, len(self._blocks)) * (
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
        yield from keep_draws(self._spec, state, sweep, plan)

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return {}


def _update_coefficients(block: Block, state: State, rng: np.random.Generator) -> float:
    """An IWLS proposal with the current weights, which for a Gaussian mean is a Gibbs draw."""
    (name,), conditional = block.parameters, Conditional(block, state)
    prior = Prior(block, block.gather(state)[1])

    def expand(point: Point) -> tuple[float, Factor, np.ndarray]:
        weight = block.spec.score_and_weight(name, state.eta | point.etas)[1]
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
        block.store(state, new, prior.log_sd)
    return chance


def _update_sds(block: Block, state: State, rng: np.random.Generator) -> None:
    """The inverse gamma full conditional; under any other prior, random-walk steps on it."""
    (part,), (x, log_sd) = block.parts, block.gather(state)
    prior = part.smoothing.prior
    if isinstance(part, FieldPart):
        rank, roughness = part.term.rank, x @ (part.term.precision @ x)
    else:
        rank, roughness = int(block.penalised.sum()), (part.penalties @ x**2).sum()
    if isinstance(prior, InverseGamma) and len(log_sd) == 1:
        log_sd = np.log([(prior.beta + roughness / 2) / rng.gamma(prior.alpha + rank / 2)]) / 2
    else:
        current = Prior(block, log_sd)
        for _ in range(5):
            trial = Prior(block, log_sd + 1.7 * rng.standard_normal(len(log_sd)) / np.sqrt(rank))
            new, old = (each.at(x)[0] + each.log_sd_density for each in (trial, current))
            if rng.random() < acceptance(new - old):
                log_sd, current = trial.log_sd, trial
    state.log_sd[part.name] = log_sd
