"""The Metropolis moves of one block of a distributional model.

Both lean on a Gaussian surrogate of the likelihood: the working model of IWLS, with its weights and
responses fixed at their warm-up means. Where the surrogate is poor they take smaller steps.
"""

import math
from copy import copy
from dataclasses import dataclass

import numpy as np

from ..specs.distributional.block import Block, Point, Prior
from ..specs.distributional.conditional import Conditional, Weights
from ..specs.distributional.factor import Factor, Information
from ..specs.distributional.parts import FieldPart, State
from ..specs.distributional.spec import Etas
from .smoothing_proposal import SdProposal

_QUARTER_TURN = math.pi / 2
_TURN = 1.85  # a little more than a quarter offsets the autocorrelation that rejections add
_MOST_STEPS = 16
_SDS_AT_ONCE = 3
_CHEAP_INFORMATION = 2e7  # multiplications


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Near `state`, a row's log-likelihood is about `target * eta - weight * eta**2 / 2`."""

    state: State
    weights: Weights
    targets: Etas


class Stride:
    """A step size that warm-up steers towards an acceptance rate."""

    def __init__(self, target: float, largest: float, size: float) -> None:
        self.size, self._target, self._largest, self._count = size, target, largest, 0

    def learn(self, acceptance: float) -> None:
        self._count += 1
        # It may pass its largest value, so that a good surrogate keeps full steps through bad luck.
        grown = self.size * math.exp((acceptance - self._target) / (1 + self._count / 4) ** 0.6)
        self.size = min(max(grown, 1e-4 * self._largest), 1.5 * self._largest)

    def restart(self) -> None:
        self._count = min(self._count, 10)

    @property
    def value(self) -> float:
        return min(self.size, self._largest)


def acceptance(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0


class _Position:
    def __init__(self, point: Point, prior: Prior, factor: Factor) -> None:
        self.point, self.prior, self.factor = point, prior, factor
        log_prior, self.prior_gradient = prior.at(point.x)
        self.log_density = point.log_likelihood + log_prior


class BlockMoves:
    def __init__(self, block: Block, owned: set[str]) -> None:
        """It moves the sds of the parts in `owned`."""
        self.block, spec = block, block.spec
        moved = [
            part.smoothing.free and part.name in owned
            for part in block.parts
            for _ in range(part.smoothing.size)
        ]
        free = np.flatnonzero(moved)
        self._groups = np.array_split(free, -(-len(free) // _SDS_AT_ONCE)) if len(free) else []
        self._angle, self._sd_angles = (
            Stride(0.82, _QUARTER_TURN, 1.0),
            [Stride(0.35, _TURN, _TURN) for _ in self._groups],
        )
        cheap = (
            len(spec.y) * block.dense_size**2 < _CHEAP_INFORMATION and len(block.parameters) == 1
        )
        self._curved = any(
            isinstance(part, FieldPart) and part.term.positive for part in block.parts
        )
        gaussian = (
            spec.family.name in ("NO", "LOGNO") and spec.likelihood.links["mu"].name == "identity"
        )
        self._exact = cheap and gaussian and block.parameters == ["mu"] and not self._curved
        # A curve's information sums over many factors and so barely moves, but theirs follows it.
        self._reweighted = self._exact or any(part.curve for part in block.fields)
        self._alone = all(
            part in block.parts
            for part in spec.parts.values()
            if part.parameter in block.parameters
        )

    def for_another_chain(self) -> "BlockMoves":
        twin = copy(self)
        twin._angle, twin._sd_angles = copy(self._angle), [copy(each) for each in self._sd_angles]
        return twin

    def prepare(self, surrogate: Surrogate) -> None:
        block, self._surrogate = self.block, surrogate
        self._reference, log_sd = block.gather(surrogate.state)
        conditional = Conditional(block, surrogate.state)
        self._information = conditional.information(surrogate.weights, self._reference)
        self._known: tuple[Prior, Factor] | None = None
        self._proposals = []
        if self._groups:
            self._working = self._working_gradient(conditional, surrogate)
        for group in self._groups:

            def marginal(values: np.ndarray, group: np.ndarray = group) -> float:
                trial = log_sd.copy()
                trial[group] = values
                return self._surrogate_marginal(trial)

            self._proposals.append(SdProposal(marginal, log_sd[group]))
        for stride in (self._angle, *self._sd_angles):
            stride.restart()

    def _working_gradient(self, conditional: Conditional, surrogate: Surrogate) -> np.ndarray:
        """The surrogate posterior's gradient at x = 0. It must not depend on the current x."""
        (name,), at = self.block.parameters, self._reference
        rest = conditional.rest[name]
        if self._curved:
            rest = conditional.etas(at)[name] - conditional.working_response(at)[name]
        elif any(part.curve for part in self.block.fields):
            rest = conditional.etas(0 * at)[name]
        residual = surrogate.targets[name] - surrogate.weights[name, name] * rest
        return conditional.pull({name: residual}, at) + self.block.shift

    def _surrogate_marginal(self, log_sd: np.ndarray) -> float:
        prior = Prior(self.block, log_sd)
        try:
            factor = prior.factor(self._information)
        except np.linalg.LinAlgError:
            return -np.inf
        mean = factor.whiten(self._working)
        return (
            prior.log_sd_density
            + prior.log_constant
            - factor.half_log_determinant
            + mean @ mean / 2
        )

    def update(self, state: State, rng: np.random.Generator, *, tuning: bool) -> float:
        """Gives the acceptance probability of the coefficients' move."""
        block, conditional = self.block, Conditional(self.block, state)
        log_sd, surrogate, information = block.gather(state)[1], self._surrogate, self._information
        if self._exact:
            score, weight = block.spec.score_and_weight("mu", state.eta)
            surrogate = Surrogate(
                state, {("mu", "mu"): weight}, {"mu": score + weight * state.eta["mu"]}
            )
        if self._reweighted:
            information = conditional.information(surrogate.weights, self._reference)
        if self._reweighted or self._known is None or (self._known[0].log_sd != log_sd).any():
            prior = Prior(block, log_sd)
            try:
                self._known = prior, prior.factor(information)
            except np.linalg.LinAlgError:
                return 0.0
        position = _Position(conditional.at(), *self._known)

        if self._groups:
            stale = self._exact or not self._alone
            working = self._working_gradient(conditional, surrogate) if stale else self._working
            for number, stride in enumerate(self._sd_angles):
                position, chance = self._move_sds(
                    number, conditional, position, information, working, rng
                )
                if tuning:
                    stride.learn(chance)
        position, chance = self._move_coefficients(conditional, position, rng)
        if tuning:
            self._angle.learn(chance)
        self._known = position.prior, position.factor
        block.store(state, position.point, position.prior.log_sd)
        return chance

    def _move_sds(
        self,
        number: int,
        conditional: Conditional,
        old: _Position,
        information: Information,
        working: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[_Position, float]:
        """New sds, with x carried to the same place in the surrogate's new Gaussian.

        For a Gaussian likelihood that is a step on the sds' marginal, with x integrated out.
        """
        block, group, log_sd = self.block, self._groups[number], old.prior.log_sd.copy()
        log_sd[group], log_ratio = self._proposals[number].propose(
            log_sd[group], self._sd_angles[number].value, rng
        )
        prior = Prior(block, log_sd)
        try:
            factor = prior.factor(information)
        except np.linalg.LinAlgError:
            return old, 0.0
        z = old.factor.uncolour(old.point.x, rng) - old.factor.whiten(working)
        new = _Position(conditional.at(factor.colour(z + factor.whiten(working))), prior, factor)
        for sign, each in ((1, new), (-1, old)):
            volume = each.factor.half_log_determinant + each.factor.removed_squares(z) / 2
            log_ratio += sign * (each.log_density + each.prior.log_sd_density - volume)
        chance = acceptance(log_ratio)
        return (new if rng.random() < chance else old), chance

    def _move_coefficients(
        self, conditional: Conditional, old: _Position, rng: np.random.Generator
    ) -> tuple[_Position, float]:
        """Hamiltonian steps that rotate the surrogate's Gaussian exactly.

        One step of a quarter turn is the IWLS proposal, and for a Gaussian likelihood a Gibbs draw.
        """
        angle, steps, factor = _QUARTER_TURN, 1, old.factor
        if not self._exact:
            # Smaller steps now and then get out of places that curve more sharply.
            angle = self._angle.value * (0.5 if rng.random() < 0.05 else 1.0)
            steps = min(max(int(_TURN / angle + rng.random()), 1), _MOST_STEPS)
            angle = min(_TURN / steps, 1.25 * angle)
        kick, drift = math.tan(angle / 2), math.sin(angle)

        def force(position: _Position) -> np.ndarray:
            point = position.point
            return factor.whiten(conditional.pull(point.scores, point.x) + position.prior_gradient)

        velocity = rng.standard_normal(self.block.size)
        energy = velocity @ velocity / 2 - old.log_density
        new, pull = old, force(old)
        for _ in range(steps):
            velocity += kick * pull
            new = _Position(
                conditional.at(new.point.x + drift * factor.colour(velocity)), old.prior, factor
            )
            if not math.isfinite(new.log_density):
                return old, 0.0
            pull = force(new)
            velocity += kick * pull
        chance = acceptance(energy - velocity @ velocity / 2 + new.log_density)
        return (new if rng.random() < chance else old), chance

    def scatter(self, state: State, rng: np.random.Generator) -> None:
        """Leaves the mode for a start that differs between chains."""
        block, conditional = self.block, Conditional(self.block, state)
        x, log_sd = block.gather(state)
        for group, proposal in zip(self._groups, self._proposals, strict=True):
            log_sd[group] = proposal.propose(log_sd[group], _QUARTER_TURN, rng)[0]
        prior = Prior(block, log_sd)
        factor = prior.factor(self._information)
        centre = factor.solve(self._working) if self._groups else x
        jump, floor = (
            centre + factor.colour(rng.standard_normal(block.size)) - x,
            conditional.at().log_likelihood,
        )
        for length in 0.5 ** np.arange(20):
            if (
                point := conditional.at(x + length * jump)
            ).log_likelihood > floor - 2 * block.size - 10:
                block.store(state, point, log_sd)
                return
