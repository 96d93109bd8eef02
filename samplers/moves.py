"""Exact Metropolis moves that a Gaussian surrogate of the posterior guides.

In the surrogate's standard coordinates z, Hamilton's equations are a rotation, so only the
surrogate's error limits the step. Where it is poor, the moves learn to take smaller ones.
See Shahbaba, Lan, Johnson and Neal, Split Hamiltonian Monte Carlo.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .smoothing_proposal import SdProposal

QUARTER_TURN = math.pi / 2
BENT_ROUNDS = 4
"""Of the moves in a sweep, beside a monotone spline: a Gaussian fits its flat stretches poorly."""
_TURN = 1.85  # a little more than a quarter offsets the autocorrelation that rejections add
_MOST_STEPS = 16
_STEP_ACCEPTANCE = 0.82
_HYPER_ACCEPTANCE = 0.35
_HYPER_AT_ONCE = 3
_SHORT_STEP_SHARE = 0.05  # such steps get a chain out of places that curve more sharply


class Gaussian(NamedTuple):
    """The surrogate's, at given hyperparameters."""

    hyper: np.ndarray
    factor: Any
    """Of its precision, in the form that the density uses."""
    prior: Any = None
    """Whatever the density wants to keep of those."""


class Position(NamedTuple):
    x: np.ndarray
    gaussian: Gaussian
    log_density: float
    """Of x and the hyperparameters together."""
    details: Any
    """Whatever the density needs for its gradient."""


class Density(ABC):
    """A posterior with its surrogate."""

    working: np.ndarray
    """The surrogate's gradient at x = 0. It must not depend on the current x."""

    @abstractmethod
    def gaussian(self, hyper: np.ndarray) -> Gaussian:
        """Raises `LinAlgError` if there is none."""

    @abstractmethod
    def at(self, x: np.ndarray, gaussian: Gaussian) -> Position: ...

    @abstractmethod
    def trajectory(
        self, old: Position, angle: float, steps: int, rng: np.random.Generator
    ) -> tuple[Position, float]:
        """Leapfrog steps, each of which turns the surrogate by `angle`; and their end's chance."""

    @abstractmethod
    def carry(
        self, old: Position, gaussian: Gaussian, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """The x that has the same z in another Gaussian, and the log of the volumes' ratio."""


class FactoredDensity(Density):
    """One whose Gaussians have a `Factor`."""

    @abstractmethod
    def gradient(self, position: Position) -> np.ndarray: ...

    def trajectory(
        self, old: Position, angle: float, steps: int, rng: np.random.Generator
    ) -> tuple[Position, float]:
        factor, kick, drift = old.gaussian.factor, math.tan(angle / 2), math.sin(angle)
        velocity = rng.standard_normal(len(old.x))
        energy = velocity @ velocity / 2 - old.log_density
        new, force = old, factor.whiten(self.gradient(old))
        for _ in range(steps):
            velocity += kick * force
            new = self.at(new.x + drift * factor.colour(velocity), old.gaussian)
            if not math.isfinite(new.log_density):
                return old, 0.0
            force = factor.whiten(self.gradient(new))
            velocity += kick * force
        return new, acceptance(float(energy - velocity @ velocity / 2) + new.log_density)

    def carry(
        self, old: Position, gaussian: Gaussian, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        before, after = old.gaussian.factor, gaussian.factor
        z = before.uncolour(old.x, rng) - before.whiten(self.working)
        volumes = [f.half_log_determinant + f.removed_squares(z) / 2 for f in (before, after)]
        return after.colour(z + after.whiten(self.working)), volumes[0] - volumes[1]


class StepSize:
    """Warm-up steers it towards an acceptance rate."""

    def __init__(self, *, target: float, largest: float, first: float) -> None:
        self._size, self._target, self._largest = first, target, largest
        self._count = 0

    def learn(self, acceptance: float) -> None:
        self._count += 1
        # It may pass its largest value, so that a good surrogate keeps full steps through bad luck.
        grown = self._size * math.exp((acceptance - self._target) / (1 + self._count / 4) ** 0.6)
        self._size = min(max(grown, 1e-4 * self._largest), 1.5 * self._largest)

    def restart(self) -> None:
        self._count = min(self._count, 10)

    @property
    def value(self) -> float:
        return min(self._size, self._largest)


def acceptance(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0


class HamiltonianMove:
    """Moves x. One step of a quarter turn is the IWLS proposal, and for a Gaussian a Gibbs draw."""

    def __init__(self, *, exact: bool = False, target: float = _STEP_ACCEPTANCE) -> None:
        """It is `exact` if the surrogate is the density itself. `target` is its acceptance rate."""
        self._exact = exact
        self.angle = StepSize(target=target, largest=QUARTER_TURN, first=1.0)

    @property
    def mean_steps(self) -> float:
        return min(_TURN / self.angle.value, _MOST_STEPS)

    def __call__(
        self, density: Density, old: Position, rng: np.random.Generator, *, tuning: bool
    ) -> tuple[Position, float]:
        """The next position, and the chance that the move had."""
        angle, steps = QUARTER_TURN, 1
        if not self._exact:
            angle = self.angle.value * (0.5 if rng.random() < _SHORT_STEP_SHARE else 1.0)
            steps = min(max(int(_TURN / angle + rng.random()), 1), _MOST_STEPS)
            angle = min(_TURN / steps, 1.25 * angle)
        new, chance = density.trajectory(old, angle, steps, rng)
        if tuning:
            self.angle.learn(chance)
        return (new if rng.random() < chance else old), chance


class HyperparameterMoves:
    """Each proposes a few, and carries x to the same place in the surrogate's new Gaussian.

    For a Gaussian likelihood that is a step on their marginal, with x integrated out.
    """

    def __init__(self, free: np.ndarray, pairs: Sequence[tuple[int, int]] = ()) -> None:
        """`free` has the positions of those that it moves, and `pairs` of some that compete."""
        alone = np.setdiff1d(free, np.ravel(pairs).astype(int))
        count = math.ceil(len(alone) / _HYPER_AT_ONCE)
        self._groups = [np.array(pair) for pair in pairs]
        self._groups += np.array_split(alone, count) if count else []
        self._pair_count = len(pairs)
        self._angles = [
            StepSize(target=_HYPER_ACCEPTANCE, largest=_TURN, first=_TURN) for _ in self._groups
        ]
        self._proposals: list[SdProposal] = []

    def __len__(self) -> int:
        return len(self._groups)

    def prepare(self, marginal: Callable[[np.ndarray], float], hyper: np.ndarray) -> None:
        """Shapes the proposals like the surrogate's log `marginal`, around `hyper`."""
        self._proposals = []
        for number, (group, angle) in enumerate(zip(self._groups, self._angles, strict=True)):

            def along(values: np.ndarray, group: np.ndarray = group) -> float:
                trial = hyper.copy()
                trial[group] = values
                return marginal(trial)

            self._proposals.append(
                SdProposal(along, hyper[group], paired=number < self._pair_count)
            )
            angle.restart()

    def scattered(self, hyper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw from the proposals, for a start that differs between chains."""
        hyper = hyper.copy()
        for group, proposal in zip(self._groups, self._proposals, strict=True):
            hyper[group] = proposal.propose(hyper[group], QUARTER_TURN, rng)[0]
        return hyper

    def __call__(
        self, density: Density, position: Position, rng: np.random.Generator, *, tuning: bool
    ) -> Position:
        for group, proposal, angle in zip(self._groups, self._proposals, self._angles, strict=True):
            hyper = position.gaussian.hyper.copy()
            hyper[group], log_ratio = proposal.propose(hyper[group], angle.value, rng)
            new, log_change = _carried(density, position, hyper, rng)
            chance = acceptance(log_ratio + log_change)
            if tuning:
                angle.learn(chance)
            if rng.random() < chance:
                position = new
        return position


def _carried(
    density: Density, old: Position, hyper: np.ndarray, rng: np.random.Generator
) -> tuple[Position, float]:
    """The position with the same z, and the log of its density over the old one's, both in z."""
    try:
        gaussian = density.gaussian(hyper)
    except np.linalg.LinAlgError:
        return old, -math.inf
    x, log_volume = density.carry(old, gaussian, rng)
    new = density.at(x, gaussian)
    return new, new.log_density - old.log_density + log_volume
