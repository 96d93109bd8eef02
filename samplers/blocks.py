"""The sampler of the block solver."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from .._progress import counted
from ..solvers.blocks.block import Block, Prior, parameter_blocks
from ..solvers.blocks.conditional import Conditional, Weights, observed_weights
from ..solvers.blocks.fitting import fit_penalised, joint_block
from ..solvers.blocks.model import Model, State
from ..solvers.blocks.solver import BlockSolver
from ..solvers.parts import FieldPart, dense_and_fields
from ..specs.variables import Draws
from .block_moves import BlockMoves, Surrogate
from .chains import Batch, Plan
from .rescaling import Rescaling

_TUNE = 240
_SHARED_WARM_UP = 0.55  # of it, which a pilot chain runs once for all
_BURN_IN, _LEAST_SHARED = 0.27, 40  # the pilot's share that is left out; its fewest sweeps
_MOST_BELOW = 5  # how far a log sd may start below its natural value
_ENTANGLED = 0.4  # one less the canonical correlation of two parameters' coefficients


class BlockSampler:
    """Each sweep updates each parameter's terms together: their coefficients, then their sds."""

    name = "block_iwls"

    def __init__(self, solver: BlockSolver, plan: Plan, rng: np.random.Generator) -> None:
        model = solver.model
        self._model, blocks = model, parameter_blocks(model, as_guides=True)
        self._start = posterior_mode(model, blocks)
        self._moves = _Moves(model, blocks, self._start)
        tune = _TUNE if plan.tune is None else plan.tune
        shared = int(_SHARED_WARM_UP * tune)
        if shared >= _LEAST_SHARED:
            self._fit_surrogate(shared, rng)
            tune -= shared
        self._tune = tune
        self.seconds_a_chain = sweep_seconds(model, len(blocks)) * (plan.draws * plan.thin + tune)

    def _fit_surrogate(self, sweeps: int, rng: np.random.Generator) -> None:
        """To a pilot chain, whose steps and last state the others start from."""
        moves, average = self._moves.for_another_chain(), _Average(self._model)
        state = moves.scattered(self._start, rng)
        for step in counted(range(sweeps)):
            moves.sweep(state, rng, tuning=True)
            if step >= _BURN_IN * sweeps and step % 3 == 0:
                average.add(state)
        moves.prepare(average.surrogate())
        self._moves, self._start = moves, state

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        moves = self._moves.for_another_chain()
        state = moves.scattered(self._start, rng)
        for step in range(self._tune):
            moves.sweep(state, rng, tuning=True)
            if step % 10 == 0:
                yield Batch({}, {})
        yield from keep_draws(self._model, state, partial(moves.sweep, state, rng), plan)

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return {}


class _Moves:
    """All those of a sweep."""

    def __init__(self, model: Model, blocks: list[Block], mode: State) -> None:
        self._of_blocks, seen = [], set[str]()
        for block in blocks:
            self._of_blocks.append(BlockMoves(block, set(block.place_of) - seen))
            seen |= set(block.place_of)
        self._across = _across_parameters(model, mode)
        self._rescalings = [
            Rescaling(model, part)
            for part in model.parts.values()
            if isinstance(part, FieldPart) and part.curve and not part.is_level
        ]
        self.prepare(_Average(model).add(mode).surrogate())

    def prepare(self, surrogate: Surrogate) -> None:
        for each in self._of_blocks:
            each.prepare(surrogate)
        for rescaling in self._rescalings:
            rescaling.prepare(surrogate)

    def for_another_chain(self) -> "_Moves":
        twin = copy(self)
        twin._of_blocks = [each.for_another_chain() for each in self._of_blocks]
        twin._across = [each.for_another_chain() for each in self._across]
        twin._rescalings = [each.for_another_chain() for each in self._rescalings]
        return twin

    @np.errstate(all="ignore")
    def scattered(self, start: State, rng: np.random.Generator) -> State:
        state = start.copy()
        for each in self._of_blocks:
            with suppress(np.linalg.LinAlgError):
                each.scatter(state, rng)
        return state

    @np.errstate(all="ignore")
    def sweep(self, state: State, rng: np.random.Generator, *, tuning: bool = False) -> float:
        """Gives the least of the blocks' acceptance probabilities."""
        chances = [
            each.update(state, rng, tuning=tuning) for each in self._of_blocks + self._across
        ]
        for rescaling in self._rescalings:
            rescaling.update(state, rng, tuning=tuning)
        return min(chances)


def _across_parameters(model: Model, mode: State) -> list[BlockMoves]:
    """One more move, where updating the parameters in turn would crawl."""
    if (block := joint_block(model, with_priors=True)) is None:
        return []
    weights = observed_weights(model, mode.eta, block.parameters)
    x, hyper = block.gather(mode)
    information = Conditional(block, mode).information(weights, x)
    precision = information.dense + block.precision + np.diag(Prior(block, hyper).penalty.diagonal)
    owner = np.array([part.parameter for part in block.parts for _ in range(part.size)])
    with suppress(np.linalg.LinAlgError):
        apart = precision * (owner[:, None] == owner)
        if 0 < linalg.eigvalsh(precision, apart)[0] < _ENTANGLED:
            moves = BlockMoves(block, set())
            moves.prepare(Surrogate(mode, weights, {}))
            return [moves]
    return []


def posterior_mode(model: Model, blocks: list[Block]) -> State:
    """A rough one. An sd at zero would be a poor start, so each is lifted a little."""
    state = fit_penalised(model, blocks=blocks, most_cycles=15, tolerance=0.05).state
    for name, part in model.parts.items():
        lifted = np.maximum(state.hyper[name], part.smoothing.centres - _MOST_BELOW)
        state.hyper[name] = np.where(part.smoothing.free, lifted, state.hyper[name])
    return state


def sweep_seconds(model: Model, blocks: int) -> float:
    """A rough guess, which only decides whether chains are worth their own processes."""
    regions = sum(part.size for part in model.parts.values() if isinstance(part, FieldPart))
    return blocks * (1.5e-4 + 6e-8 * len(model.response.y)) + 5e-7 * regions


def keep_draws(
    model: Model, state: State, sweep: Callable[[], float], plan: Plan
) -> Iterator[Batch]:
    for count in plan.batches(int(np.clip(0.3 / sweep_seconds(model, 2) / plan.thin, 1, 100))):
        kept, rates = [], np.zeros(count)
        for draw in range(count):
            rates[draw] = sum(sweep() for _ in range(plan.thin)) / plan.thin
            kept.append(state.copy())
        # Rounding errors would otherwise add up, in the constraints and in the predictors.
        for name, part in model.parts.items():
            if isinstance(part, FieldPart):
                state.free[name] = part.term.sums.centre(state.free[name])
        state.eta = {name: model.eta(name, state.free) for name in model.spec.predictors}
        free = {name: np.array([each.free[name] for each in kept]) for name in model.parts}
        hyper = {name: np.array([each.hyper[name] for each in kept]) for name in model.parts}
        yield Batch(model.variables(free, hyper), {"acceptance_rate": rates})


class _Average:
    """The mean of the working model over states."""

    def __init__(self, model: Model) -> None:
        self._model, self.count = model, 0
        dense = dense_and_fields(model.parts.values())[0]
        self._bends = {part.name: part.bend for part in dense if part.bend is not None}
        self._sums: dict[tuple[str, str], np.ndarray] = {}

    def add(self, state: State) -> "_Average":
        terms = {("free", name): values for name, values in state.free.items()}
        terms |= {("free", name): bend(state.free[name]) for name, bend in self._bends.items()}
        terms |= {("hyper", name): values for name, values in state.hyper.items()}
        with np.errstate(all="ignore"):
            observed = observed_weights(self._model, state.eta, list(state.eta), mixed=False)
        for name, eta in state.eta.items():
            score, expected = self._model.response.score_and_weight(name, state.eta)
            terms |= {("score", name): score, ("eta", name): eta}
            terms |= {("expected", name): expected, ("observed", name): observed[name, name]}
        self._sums = {key: self._sums.get(key, 0) + values for key, values in terms.items()}
        self.count += 1
        return self

    def surrogate(self) -> Surrogate:
        def means(kind: str) -> dict[str, np.ndarray]:
            return {
                name: total / self.count for (key, name), total in self._sums.items() if key == kind
            }

        state = State(means("free"), means("hyper"))
        state.free |= {name: bend.inverse(state.free[name]) for name, bend in self._bends.items()}
        state.eta = {
            name: self._model.eta(name, state.free) for name in self._model.spec.predictors
        }
        weights: Weights = {}
        targets, observed = means("score"), means("observed")
        for name, expected in means("expected").items():
            # The observed curvature fits the data in hand better, if it is a curvature at all.
            concave = np.mean(observed[name] >= 0) > 0.97 and np.isfinite(observed[name]).all()
            weights[name, name] = np.maximum(observed[name], expected / 20) if concave else expected
            targets[name] += weights[name, name] * means("eta")[name]
        return Surrogate(state, weights, targets)
