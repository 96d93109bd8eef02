"""The Metropolis moves of one block of a distributional model.

Their surrogate is the working model of IWLS, with its weights and responses fixed at their warm-up
means.
"""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.factor import Information
from ..solvers.blocks.block import Block, Point, Prior
from ..solvers.blocks.conditional import Conditional, Weights
from ..solvers.blocks.model import State
from ..solvers.competition import competing_pairs
from ..specs.responses.distribution import Etas
from .compiled_block import CompiledBlock, CompiledDensity, compile_block
from .moves import (
    BENT_ROUNDS,
    FactoredDensity,
    Gaussian,
    HamiltonianMove,
    HyperparameterMoves,
    Position,
)

_CHEAP_INFORMATION = 2e7  # multiplications
_ACCEPTANCE = 0.9  # high, as a further step costs far less than the rest of an update


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Near `state`, a row's log-likelihood is about `target * eta - weight * eta**2 / 2`."""

    state: State
    weights: Weights
    targets: Etas

    def with_weights(self, name: str, change: Callable[[np.ndarray], np.ndarray]) -> "Surrogate":
        """With other weights for one parameter, and the same gradient at `state`."""
        old = self.weights[name, name]
        new = change(old)
        target = self.targets[name] + (new - old) * self.state.eta[name]
        return Surrogate(
            self.state, self.weights | {(name, name): new}, self.targets | {name: target}
        )


@dataclass(frozen=True, eq=False)
class _BlockDensity(FactoredDensity):
    """A block's posterior, with everything else held. A position's details are its `Point`, and
    the gradient of its prior."""

    conditional: Conditional
    information: Information
    working: np.ndarray

    def gaussian(self, hyper: np.ndarray) -> Gaussian:
        prior = Prior(self.conditional.block, hyper)
        return Gaussian(hyper, prior.factor(self.information), prior)

    def at(self, x: np.ndarray | None, gaussian: Gaussian) -> Position:
        """At `x`, or else at the state's own value."""
        point, prior = self.conditional.at(x), gaussian.prior
        log_prior, prior_gradient = prior.at(point.x)
        log_density = point.log_likelihood + log_prior + prior.log_hyperprior
        return Position(point.x, gaussian, log_density, (point, prior_gradient))

    def gradient(self, position: Position) -> np.ndarray:
        point, prior_gradient = position.details
        return self.conditional.pull(point.scores, point.x) + prior_gradient

    def etas(self, position: Position) -> Etas:
        return position.details[0].etas


class BlockMoves:
    def __init__(self, block: Block, owned: set[str]) -> None:
        """It moves the hyperparameters of the parts in `owned`."""
        self.block, response = block, block.model.response
        self._curved = bool(block.bent) or any(part.positive for part in block.fields)
        is_cheap = len(response.y) * block.dense_size**2 < _CHEAP_INFORMATION
        is_gaussian = response.is_normal and block.parameters == ["mu"] and not self._curved
        self._exact = is_cheap and is_gaussian and block.evening is None
        # A curve's information sums over many factors and so barely moves, but theirs follows it.
        self._reweighted = self._exact or any(part.curve for part in block.fields)
        self._compiled: CompiledBlock | None = None
        self._of_x = HamiltonianMove(exact=self._exact, target=_ACCEPTANCE)
        moved = block.owned(owned)
        pairs = competing_pairs(block.parts, moved)
        self._of_hyper = HyperparameterMoves(np.flatnonzero(moved), pairs)

    @cached_property
    def _alone(self) -> bool:
        """Whether nothing else moves its predictors."""
        block = self.block
        rivals = (p for p in block.model.parts.values() if p.parameter in block.parameters)
        return all(part in block.parts for part in rivals)

    def __getstate__(self) -> dict[str, object]:
        """Without what kernels hold, which each chain makes for itself."""
        return vars(self) | {"_compiled": None, "_known": None}

    def for_another_chain(self) -> "BlockMoves":
        twin = copy(self)
        twin._compiled = compile_block(self.block, Conditional(self.block, self._surrogate.state))
        twin._of_x = deepcopy(self._of_x)
        twin._of_hyper = deepcopy(self._of_hyper)
        return twin

    def prepare(self, surrogate: Surrogate) -> None:
        if self.block.evening is not None:
            (name,) = self.block.parameters
            surrogate = surrogate.with_weights(name, self.block.working_weights)
        self._surrogate = surrogate
        self._reference, hyper = self.block.gather(surrogate.state)
        conditional = Conditional(self.block, surrogate.state)
        self._information = conditional.information(surrogate.weights, self._reference)
        self._known: Gaussian | None = None
        self._working = np.zeros(0)
        if self._of_hyper:
            self._working = self._working_gradient(conditional, surrogate)
            self._of_hyper.prepare(self._surrogate_marginal, hyper)
        self._of_x.angle.restart()

    def _working_gradient(self, conditional: Conditional, surrogate: Surrogate) -> np.ndarray:
        """The surrogate posterior's gradient at x = 0."""
        (name,), at = self.block.parameters, self._reference
        rest = conditional.rests[0]
        if self._curved:
            rest = conditional.etas(at)[name] - conditional.working_response(at)[name]
        elif any(part.curve for part in self.block.fields):
            rest = conditional.etas(0 * at)[name]
        residual = surrogate.targets[name] - surrogate.weights[name, name] * rest
        return conditional.pull({name: residual}, at) + self.block.shift

    def _surrogate_marginal(self, hyper: np.ndarray) -> float:
        prior = Prior(self.block, hyper)
        try:
            factor = prior.factor(self._information)
        except np.linalg.LinAlgError:
            return -np.inf
        mean = factor.whiten(self._working)
        volume = prior.penalty.log_constant - factor.half_log_determinant
        return prior.log_hyperprior + volume + mean @ mean / 2

    def _density(self, state: State, conditional: Conditional) -> _BlockDensity | CompiledDensity:
        surrogate, information, working = self._surrogate, self._information, self._working
        if self._exact:
            score, weight = self.block.model.response.score_and_weight("mu", state.eta)
            targets = {"mu": score + weight * state.eta["mu"]}
            surrogate = Surrogate(state, {("mu", "mu"): weight}, targets)
        if self._reweighted:
            information = conditional.information(surrogate.weights, self._reference)
        if self._of_hyper and (self._exact or not self._alone):
            working = self._working_gradient(conditional, surrogate)
        if self._compiled is not None:
            return CompiledDensity(self._compiled, conditional, information, working)
        return _BlockDensity(conditional, information, working)

    def update(self, state: State, rng: np.random.Generator, *, tuning: bool) -> float:
        """Gives the acceptance probability of the coefficients' move."""
        for _ in range(BENT_ROUNDS if self.block.bent else 1):
            chance = self._update_once(state, rng, tuning=tuning)
        return chance

    def _update_once(self, state: State, rng: np.random.Generator, *, tuning: bool) -> float:
        """The hyperparameters move last, so that their proposals need no gradient."""
        conditional = Conditional(self.block, state)
        density, hyper = self._density(state, conditional), conditional.hyper
        if self._reweighted or self._known is None or self._known.hyper.tolist() != hyper.tolist():
            try:
                self._known = density.gaussian(hyper)
            except np.linalg.LinAlgError:
                return 0.0
        position, chance = self._of_x(density, density.at(None, self._known), rng, tuning=tuning)
        position = self._of_hyper(density, position, rng, tuning=tuning)
        self._known = position.gaussian
        self.block.store(state, position.x, density.etas(position), position.gaussian.hyper)
        return chance

    def scatter(self, state: State, rng: np.random.Generator) -> None:
        """Leaves the mode for a start that differs between chains."""
        block, conditional = self.block, Conditional(self.block, state)
        x, hyper = block.gather(state)
        hyper = self._of_hyper.scattered(hyper, rng)
        factor = Prior(block, hyper).factor(self._information)
        centre = factor.solve(self._working) if self._of_hyper else x
        jump = centre + factor.colour(rng.standard_normal(block.size)) - x
        floor = conditional.at().log_likelihood - 2 * block.size - 10
        for length in 0.5 ** np.arange(20):
            point: Point = conditional.at(x + length * jump)
            if point.log_likelihood > floor:
                block.store(state, point.x, point.etas, hyper)
                return
