"""The block sampler of the distributional engine."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg

from ..specs.base import Draws
from ..specs.distributional.block import Block, Prior, parameter_blocks
from ..specs.distributional.conditional import Conditional, Weights, observed_weights
from ..specs.distributional.fitting import fit_penalised, joint_block
from ..specs.distributional.parts import FieldPart, State
from ..specs.distributional.spec import DistributionalSpec
from .block_moves import BlockMoves, Surrogate
from .chains import Batch, Plan
from .rescaling import Rescaling

_TUNE = 240
_ENTANGLED = 0.4  # one less the canonical correlation of two parameters' coefficients


class BlockSampler:
    """Each sweep updates each parameter's terms together: their sds, then their coefficients."""

    name = "block_iwls"

    def __init__(self, spec: DistributionalSpec, plan: Plan, rng: np.random.Generator) -> None:
        self._spec, self._blocks = spec, parameter_blocks(spec)
        self._mode = posterior_mode(spec, self._blocks)
        self._owned = [
            {part.name for part in block.parts}
            - {part.name for earlier in self._blocks[:position] for part in earlier.parts}
            for position, block in enumerate(self._blocks)
        ]
        self._moves = [
            BlockMoves(block, owned) for block, owned in zip(self._blocks, self._owned, strict=True)
        ]
        self._surrogate = _Average(spec).add(self._mode).surrogate()
        for moves in self._moves:
            moves.prepare(self._surrogate)
        self._joint = self._joint_moves()
        self.seconds_a_chain = sweep_seconds(spec, len(self._blocks)) * (
            plan.draws * plan.thin + (plan.tune or _TUNE)
        )

    def _joint_moves(self) -> BlockMoves | None:
        """One more move, across parameters, where updating them in turn would crawl."""
        if (block := joint_block(self._spec, with_priors=True)) is None:
            return None
        weights = observed_weights(self._spec, self._mode.eta, block.parameters)
        x, log_sd = block.gather(self._mode)
        information = Conditional(block, self._mode).information(weights, x)
        precision = information.dense + block.precision + np.diag(Prior(block, log_sd).diagonal)
        owner = np.array([part.parameter for part in block.parts for _ in range(part.size)])
        with suppress(np.linalg.LinAlgError):
            if (
                0
                < linalg.eigvalsh(precision, precision * (owner[:, None] == owner))[0]
                < _ENTANGLED
            ):
                moves = BlockMoves(block, set())
                moves.prepare(Surrogate(self._mode, weights, {}))
                return moves
        return None

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        spec, state = self._spec, self._mode.copy()
        moves = [each.for_another_chain() for each in self._moves]
        joint = [] if self._joint is None else [self._joint.for_another_chain()]
        rescalings = [
            Rescaling(spec, part)
            for part in spec.parts.values()
            if isinstance(part, FieldPart) and part.term.kind == "scale"
        ]

        def sweep(tuning: bool = False) -> float:
            with np.errstate(all="ignore"):
                chances = [each.update(state, rng, tuning=tuning) for each in (*moves, *joint)]
                for rescaling in rescalings:
                    rescaling.update(state, rng, tuning=tuning)
            return min(chances)

        for rescaling in rescalings:
            rescaling.prepare(self._surrogate)
        with np.errstate(all="ignore"):
            for each in moves:
                with suppress(np.linalg.LinAlgError):
                    each.scatter(state, rng)
        tune, average = _TUNE if plan.tune is None else plan.tune, _Average(spec)
        for step in range(tune):
            sweep(tuning=True)
            if 0.15 * tune <= step < 0.55 * tune and step % 3 == 0:
                average.add(state)
            if step == int(0.55 * tune) and average.count >= 10:
                surrogate = average.surrogate()
                for each in moves:
                    each.prepare(surrogate)
                for rescaling in rescalings:
                    rescaling.prepare(surrogate)
            if step % 10 == 0:
                yield Batch({}, {})
        yield from keep_draws(spec, state, sweep, plan)

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return {}


def posterior_mode(spec: DistributionalSpec, blocks: list[Block]) -> State:
    """A rough one. An sd at zero would be a poor start, so each is lifted a little."""
    state = fit_penalised(spec, blocks=blocks, most_cycles=15, tolerance=0.05).state
    for name, part in spec.parts.items():
        if part.smoothing.free:
            state.log_sd[name] = np.maximum(state.log_sd[name], np.log(part.smoothing.unit) - 5)
    return state


def sweep_seconds(spec: DistributionalSpec, blocks: int) -> float:
    """A rough guess, which only decides whether chains are worth their own processes."""
    regions = sum(part.size for part in spec.parts.values() if isinstance(part, FieldPart))
    return blocks * (3e-4 + 1e-7 * len(spec.y)) + 1e-6 * regions


def keep_draws(
    spec: DistributionalSpec, state: State, sweep: Callable[[], float], plan: Plan
) -> Iterator[Batch]:
    for count in plan.batches(int(np.clip(0.3 / sweep_seconds(spec, 2) / plan.thin, 1, 100))):
        kept, rates = [], np.zeros(count)
        for draw in range(count):
            rates[draw] = np.mean([sweep() for _ in range(plan.thin)])
            kept.append(state.copy())
        # Rounding errors would otherwise add up, in the constraints and in the predictors.
        for name, part in spec.parts.items():
            if isinstance(part, FieldPart):
                state.free[name] = part.centre(state.free[name])
        state.eta = {name: spec.eta(name, state.free) for name in spec.predictors}
        free = {name: np.array([each.free[name] for each in kept]) for name in spec.parts}
        log_sd = {name: np.array([each.log_sd[name] for each in kept]) for name in spec.parts}
        yield Batch(spec.variables(free, log_sd), {"acceptance_rate": rates})


class _Average:
    """The mean of the working model over states."""

    def __init__(self, spec: DistributionalSpec) -> None:
        self._spec, self.count = spec, 0
        self._sums: dict[tuple[str, str], np.ndarray] = {}

    def add(self, state: State) -> "_Average":
        terms = {("free", name): values for name, values in state.free.items()}
        terms |= {("log_sd", name): values for name, values in state.log_sd.items()}
        with np.errstate(all="ignore"):
            observed = observed_weights(self._spec, state.eta, list(state.eta), mixed=False)
        for name, eta in state.eta.items():
            score, expected = self._spec.score_and_weight(name, state.eta)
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

        state = State(means("free"), means("log_sd"))
        state.eta = {name: self._spec.eta(name, state.free) for name in self._spec.predictors}
        weights: Weights = {}
        targets, observed = means("score"), means("observed")
        for name, expected in means("expected").items():
            # The observed curvature fits the data in hand better, if it is a curvature at all.
            concave = np.mean(observed[name] >= 0) > 0.97 and np.isfinite(observed[name]).all()
            weights[name, name] = np.maximum(observed[name], expected / 20) if concave else expected
            targets[name] += weights[name, name] * means("eta")[name]
        return Surrogate(state, weights, targets)
