"""Exact Metropolis moves on a joint density, which its normal surrogate guides.

In the surrogate's standard coordinates z, Hamilton's equations are a rotation, so only the
surrogate's error limits the step. With many rows one gradient gives an independent draw.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.search import find_modes
from ..specs.autoregressive.hyperparameters import LOG_SCALE_LIMIT
from ..specs.noise.density import Joint
from ..specs.noise.information import (
    likelihood_information,
    observed_information,
    prior_information,
)
from ..specs.noise.surrogate import Conditional, Surrogate
from .proposals import Proposal, learn_proposal

_TURN = math.pi / 2
_MOST_STEPS, _MOST_TRIES = 24, 6
_WANTED_RATE = 0.85
_ROWS_A_COEFFICIENT = 8  # below which the observed information is the worse guide


@dataclass(frozen=True, eq=False)
class State:
    joint: Joint
    x: np.ndarray
    h: np.ndarray
    given: Conditional
    likelihood: tuple[float, np.ndarray]
    value: float
    gradient: np.ndarray

    @classmethod
    def at(
        cls,
        joint: Joint,
        x: np.ndarray,
        h: np.ndarray,
        given: Conditional,
        likelihood: tuple[float, np.ndarray] | None = None,
    ) -> "State":
        with np.errstate(all="ignore"):
            likelihood = likelihood or joint.likelihood(x)
            prior, slope = joint.prior(x, h)
            value, gradient = likelihood[0] + prior, likelihood[1] + slope
            finite = math.isfinite(value + gradient.sum() + given.log_marginal)
        return cls(joint, x, h, given, likelihood, value if finite else -math.inf, gradient)


@dataclass(frozen=True, eq=False)
class Moves:
    surrogate: Surrogate
    step: float = _TURN
    proposal: Proposal | None = None

    def sweep(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """The new state, and the chance that the move of `x` had."""
        if len(state.h):
            if self.proposal is not None:
                state = self._jump_sds(state, self.proposal, rng)
            state = self._nudge_sd(state, rng)
        return self._rotate(state, rng)

    def _rotate(self, start: State, rng: np.random.Generator) -> tuple[State, float]:
        given, state = start.given, start
        # Now and then a shorter step, which frees a chain from a corner that is more curved.
        longest = self.step / (4 if self.step < 1 and rng.random() < 0.1 else 1)
        count = math.ceil(_TURN / longest - 1e-9)
        angle, count = _TURN / count * rng.uniform(0.9, 1.2), min(count, _MOST_STEPS)
        z, momentum = given.standard(start.x), rng.standard_normal(len(start.x))
        energy, force = momentum @ momentum / 2 - start.value, given.pull(start.gradient) + z
        cos, sin = math.cos(angle), math.sin(angle)
        for _ in range(count):
            momentum += angle / 2 * force
            z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
            state = State.at(start.joint, given.point(z), start.h, given)
            if state.value < start.value - 1000 - 10 * len(z):
                return start, 0.0
            force = given.pull(state.gradient) + z
            momentum += angle / 2 * force
        chance = math.exp(min(float(energy + state.value - momentum @ momentum / 2), 0))
        return state if rng.random() < chance else start, chance

    def _carry(
        self, state: State, h: np.ndarray, given: Conditional, more: float, rng: np.random.Generator
    ) -> State:
        """Propose other sds with the same z. `more` is the log ratio of the proposal's densities."""
        new = State.at(state.joint, given.point(state.given.standard(state.x)), h, given)
        change = new.value + given.log_volume - state.value - state.given.log_volume
        return new if change + more > -rng.standard_exponential() else state

    def _jump_sds(self, state: State, proposal: Proposal, rng: np.random.Generator) -> State:
        """A short chain on the surrogate's marginal, whose end the exact density then judges."""
        surrogate, tries = self.surrogate, min(math.ceil(0.8 / proposal.efficiency), _MOST_TRIES)
        points = np.vstack([state.h, proposal.draw(tries, rng)[0]])
        givens = [state.given, *map(surrogate.given, points[1:])]
        values = np.array([each.log_marginal for each in givens])
        values += surrogate.layout.log_sd_prior(points, surrogate.log_typical)
        weights, chosen = values - proposal.log_density(points), 0
        for position in range(1, len(points)):
            if weights[position] + rng.standard_exponential() > weights[chosen]:
                chosen = position
        if not chosen:
            return state
        return self._carry(state, points[chosen], givens[chosen], values[0] - values[chosen], rng)

    def _nudge_sd(self, state: State, rng: np.random.Generator) -> State:
        """A random walk in one sd, which works where the surrogate is poor."""
        h = state.h.copy()
        h[rng.integers(len(h))] += rng.standard_normal() * rng.choice([0.4, 1.5])
        return self._carry(state, h, self.surrogate.given(h), 0.0, rng)

    def start(self, joint: Joint, x: np.ndarray, h: np.ndarray) -> State:
        return State.at(joint, x, h, self.surrogate.given(h))


type Sweep = Callable[[Moves, State], tuple[State, float]]


def warm_up(
    moves: Moves, state: State, sweep: Sweep, length: int, rng: np.random.Generator
) -> tuple[Moves, State]:
    """Refit the surrogate to the chain twice, and adapt the step throughout."""
    for stage, share in enumerate((0.15, 0.45, 0.4)):
        if stage != 1:
            moves = _with_proposal(moves, rng)
        states, log_step, log_steps = [], math.log(moves.step), []
        for turn in range(math.ceil(share * length)):
            state, chance = sweep(moves, state)
            log_step += (chance - _WANTED_RATE) / math.sqrt(turn + 2)
            log_step = min(max(log_step, -7.0), math.log(1.3 * _TURN))
            moves = replace(moves, step=math.exp(log_step))
            states.append(state)
            log_steps.append(log_step)
        if len(states) >= 20:
            moves = replace(moves, step=math.exp(np.mean(log_steps[len(states) // 3 :])))
            if stage < 2:
                moves = replace(
                    moves, surrogate=_refit(moves.surrogate, states[len(states) // 4 :])
                )
                state = moves.start(state.joint, state.x, state.h)
    return moves, state


def _with_proposal(moves: Moves, rng: np.random.Generator) -> Moves:
    size, posterior = int(moves.surrogate.layout.free.sum()), moves.surrogate.posterior
    if not size:
        return moves
    modes = find_modes(posterior, np.full(size, LOG_SCALE_LIMIT), 0)
    return replace(moves, proposal=learn_proposal(posterior, modes, 60 * size + 60, rng))


def _refit(surrogate: Surrogate, states: list[State]) -> Surrogate:
    """With the curvature at the chain's mean, and the same mean gradient as the density."""
    layout, joint = surrogate.layout, states[-1].joint
    centre = np.mean([state.x for state in states], axis=0)
    information = likelihood_information(joint, centre) + prior_information(joint, centre)
    log_typical = float(layout.log_typical(centre))
    if len(layout.noise.frame) > _ROWS_A_COEFFICIENT * layout.size:
        expected = Surrogate(layout, information, np.zeros(len(centre)), log_typical)
        information = observed_information(
            expected, joint, centre, np.mean([s.h for s in states], axis=0)
        )
    slopes = [s.gradient + layout.precision(s.h, log_typical) * s.x for s in states]
    return Surrogate(layout, information, information @ centre + np.mean(slopes, 0), log_typical)
