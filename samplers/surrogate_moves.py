"""The moves of the joint solver's parameters, and the warm-up that fits their surrogate."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..solvers.joint.density import Joint
from ..solvers.joint.fitting import Peak
from ..solvers.joint.information import (
    likelihood_information,
    observed_information,
    prior_information,
)
from ..solvers.joint.layout import Layout
from ..solvers.joint.surrogate import Curvature, Surrogate
from .moves import (
    BENT_ROUNDS,
    FactoredDensity,
    Gaussian,
    HamiltonianMove,
    HyperparameterMoves,
    Position,
)

_STAGES = (0.15, 0.45, 0.4)  # shares of the warm-up; the surrogate is refitted between them
_LEAST_TO_REFIT = 20  # sweeps
_HYPER_ROUNDS = 2  # in a sweep
_ROWS_A_COEFFICIENT = 8  # below which the observed information is the worse guide


@dataclass(frozen=True, eq=False)
class GuidedJoint(FactoredDensity):
    """A joint density with its surrogate. A position's details are its gradient."""

    joint: Joint
    surrogate: Surrogate

    @property
    def working(self) -> np.ndarray:  # type: ignore[override]
        return self.surrogate.shift

    def gaussian(self, hyper: np.ndarray) -> Gaussian:
        return Gaussian(hyper, self.surrogate.factor(hyper))

    def at(self, x: np.ndarray, gaussian: Gaussian) -> Position:
        with np.errstate(all="ignore"):
            value, gradient = self.joint.likelihood(x)
            prior, slope = self.joint.prior(x, gaussian.hyper)
            value, gradient = value + prior, gradient + slope
            is_finite = math.isfinite(value + gradient.sum())
        return Position(x, gaussian, value if is_finite else -math.inf, gradient)

    def gradient(self, position: Position) -> np.ndarray:
        return position.details


@dataclass(frozen=True, eq=False)
class State:
    density: GuidedJoint
    position: Position

    @classmethod
    def start(cls, joint: Joint, surrogate: Surrogate, x: np.ndarray, h: np.ndarray) -> "State":
        density = GuidedJoint(joint, surrogate)
        return cls(density, density.at(x, density.gaussian(h)))

    @property
    def joint(self) -> Joint:
        return self.density.joint

    @property
    def x(self) -> np.ndarray:
        return self.position.x

    @property
    def h(self) -> np.ndarray:
        return self.position.gaussian.hyper

    def moved(self, x: np.ndarray, joint: Joint | None = None) -> "State":
        """At another x, or under another density with the same layout."""
        density = GuidedJoint(joint or self.joint, self.density.surrogate)
        return State(density, density.at(x, self.position.gaussian))


class Moves:
    """Once warm, they no longer change, so chains may share them."""

    def __init__(self, layout: Layout) -> None:
        self.of_x = HamiltonianMove()
        self.of_h = HyperparameterMoves(np.arange(layout.h_size), layout.competing)
        self._rounds = BENT_ROUNDS if layout.anchors.any() else 1
        self.tuning = True

    def prepare(self, state: State) -> None:
        posterior = state.density.surrogate.posterior
        self.of_h.prepare(lambda h: float(posterior(h[None])[0]), state.h)
        self.of_x.angle.restart()

    @property
    def gradients_a_sweep(self) -> float:
        return self._rounds * (self.of_x.mean_steps + _HYPER_ROUNDS * len(self.of_h))

    def sweep(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """The new state, and the chance that the move of `x` had."""
        position = state.position
        with np.errstate(all="ignore"):
            for _ in range(self._rounds):
                for _ in range(_HYPER_ROUNDS):
                    position = self.of_h(state.density, position, rng, tuning=self.tuning)
                position, chance = self.of_x(state.density, position, rng, tuning=self.tuning)
        return State(state.density, position), chance


type Sweep = Callable[[Moves, State], tuple[State, float]]


def warm_up(joint: Joint, peak: Peak, sweep: Sweep, length: int) -> tuple[Moves, State]:
    """Refits the surrogate to the chain twice, and adapts the steps throughout."""
    moves, state = Moves(joint.layout), State.start(joint, peak.surrogate, peak.x, peak.h)
    moves.prepare(state)
    for stage, share in enumerate(_STAGES, 1):
        states = []
        for _ in range(math.ceil(share * length)):
            state = sweep(moves, state)[0]
            states.append(state)
        if len(states) >= _LEAST_TO_REFIT and stage < len(_STAGES):
            surrogate = _refit(states[len(states) // 4 :])
            state = State.start(state.joint, surrogate, state.x, state.h)
            moves.prepare(state)
    moves.tuning = False
    return moves, state


def _refit(states: list[State]) -> Surrogate:
    """With the curvature at the chain's mean, and the same mean gradient as the density."""
    joint = states[-1].joint
    layout, centre = joint.layout, np.mean([state.x for state in states], axis=0)
    curvature, log_typical = likelihood_information(joint, centre), layout.log_typical(centre)
    curvature.dense[:] += prior_information(joint, centre)
    if layout.fields is None and len(layout.scale.ids) > _ROWS_A_COEFFICIENT * layout.size:
        expected = Surrogate(layout, curvature, np.zeros(len(centre)), log_typical)
        h = np.mean([state.h for state in states], axis=0)
        curvature = Curvature(observed_information(expected, joint, centre, h))
    slopes = [s.position.details + layout.penalty(s.h, log_typical).times(s.x) for s in states]
    return Surrogate(layout, curvature, curvature.times(centre) + np.mean(slopes, 0), log_typical)
