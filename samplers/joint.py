"""The sampler of an autoregression with Student errors, or with a formula for sigma."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg
from scipy.special import softmax

from .._messages import listing, warn
from ..numerics.proposals import StudentMixture
from ..solvers.joint.batches import BatchedJoint
from ..solvers.joint.density import Joint
from ..solvers.joint.fitting import Peak
from ..solvers.joint.information import observed_information
from ..solvers.joint.solver import JointSolver
from ..specs.variables import Draws
from .chains import Batch, Plan
from .conjugate import dependence_attrs
from .independence import NearlyNormal, independence_chain
from .stability import MOST_UNSTABLE, UNSTABLE, require_stable
from .surrogate_moves import Moves, State, warm_up

_WARM_UP, _BURN_IN = 300, 20
_MANY_ROWS, _TRIAL = 100, 600  # for each coefficient; points
_CHEAP_REGRESSION = 1e6  # rows times squared columns


class JointSampler:
    """Moves all coefficients at once, guided by a normal surrogate of the posterior.

    With many rows and no smooth terms the surrogate is so close that it proposes the draws itself.
    Otherwise the moves are Hamiltonian, after one warm-up that the chains share. A small model, or
    one with several modes, also gets a jump of rho and lam with the coefficients integrated out.
    """

    name = "surrogate_hamiltonian"
    seconds_a_chain: float | None = None

    def __init__(self, solver: JointSolver, plan: Plan, rng: np.random.Generator) -> None:
        self._solver, joint = solver, solver.joint
        layout, spatial, rows = joint.layout, joint.location.spatial, len(solver.spec.y)
        peaks = solver.find_peaks(with_priors=True)
        peaks = [peak for peak in peaks if peak.value > peaks[0].value - 20]
        has_rival = len(peaks) > 1 and peaks[1].value > peaks[0].value - 10
        if has_rival and joint.location.process.parameters == 1:
            warn(
                f"The posterior of {listing(spatial)} has several modes, as a gross "
                "outlier causes, and the chains may not weigh them rightly. See sz.residuals."
            )
        process = joint.location.process
        require_stable(process, joint.location.spatial_values(peaks[0].x[layout.logits]))
        self._direct = None
        is_smooth = not layout.smoothing.size and process.dynamics is None
        if len(peaks) == 1 and is_smooth and rows > _MANY_ROWS * layout.size:
            self._direct = _Direct.attempt(joint, peaks[0], rng)
        if self._direct is not None:
            self.name = "surrogate_metropolis"
            return
        self._jumps = None
        is_worthwhile = rows * solver.normal.products.width**2 < _CHEAP_REGRESSION or len(peaks) > 1
        is_linear = not (joint.location.fields or joint.location.columns.bent)
        if len(joint.location.shapes) and is_worthwhile and is_linear:
            self._jumps = _logit_proposal(peaks)
        length = _WARM_UP if plan.tune is None else plan.tune
        self._moves, self._state = warm_up(joint, peaks[0], partial(self._sweep, rng=rng), length)
        seconds_a_gradient = 3e-4 + 1e-8 * rows * (2 + len(solver.spec.predictors))
        seconds = self._moves.gradients_a_sweep * seconds_a_gradient
        self.seconds_a_chain = seconds * plan.draws * plan.thin

    def _sweep(self, moves: Moves, state: State, rng: np.random.Generator) -> tuple[State, float]:
        if self._jumps is not None:
            state = _jump(state, self._jumps, rng)
        return moves.sweep(state, rng)

    def _stable_sweep(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """The chain's visits to the stable region have the posterior that is cut to it."""
        location, logits = state.joint.location, state.joint.layout.logits
        for _ in range(MOST_UNSTABLE):
            state, chance = self._sweep(self._moves, state, rng)
            if location.process.is_stable(location.spatial_values(state.x[None, logits]))[0]:
                return state, chance
        raise ValueError(UNSTABLE)

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        if (direct := self._direct) is not None:
            source = direct.density, direct.proposal, direct.proposal.mean
            for x, rates in independence_chain(
                *source, plan.batches(), direct.steps, plan.thin, rng
            ):
                draws = self._solver.variables(x, x[:, :0])
                yield Batch(draws, {"acceptance_rate": rates})
            return
        state = self._state
        for _ in range(_BURN_IN):
            state = self._sweep(self._moves, state, rng)[0]
        for count in plan.batches(100):
            states, rates = [], np.zeros(count)
            for draw in range(count):
                for _ in range(plan.thin):
                    state, chance = self._stable_sweep(state, rng)
                    rates[draw] += chance / plan.thin
                states.append(state)
            x, h = np.array([s.x for s in states]), np.array([s.h for s in states])
            yield Batch(self._solver.variables(x, h), {"acceptance_rate": rates})

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return dependence_attrs(self._solver.normal, draws)


@dataclass(frozen=True, eq=False)
class _Direct:
    density: BatchedJoint
    proposal: NearlyNormal
    steps: int

    @classmethod
    def attempt(cls, joint: Joint, peak: Peak, rng: np.random.Generator) -> "_Direct | None":
        """None, unless an importance sample from the surrogate is efficient."""
        information = observed_information(peak.surrogate, joint, peak.x, peak.h)
        proposal = NearlyNormal(peak.x, linalg.inv(np.linalg.cholesky(information)))
        density, (points, log_proposal) = BatchedJoint(joint), proposal.draw(_TRIAL, rng)
        weights = softmax(density(points) - log_proposal)
        efficiency = 1 / (_TRIAL * weights @ weights)
        return cls(density, proposal, math.ceil(1 / efficiency)) if efficiency > 0.35 else None


def _logit_proposal(peaks: list[Peak]) -> StudentMixture:
    logits, roots = peaks[0].surrogate.layout.logits, []
    for peak in peaks:
        root = peak.surrogate.factor(peak.h).dense_root()[logits]
        roots.append(1.2 * np.linalg.cholesky(root @ root.T))
    means = np.array([peak.x[logits] for peak in peaks])
    return StudentMixture(np.full(len(peaks), 1 / len(peaks)), means, np.array(roots))


def _jump(state: State, proposal: StudentMixture, rng: np.random.Generator) -> State:
    """Given the errors' precisions the model is a weighted regression, with a closed marginal."""
    joint, x = state.joint, state.x.copy()
    location, layout = joint.location, joint.layout
    size, log_typical = layout.theta.stop, layout.log_typical(x)
    roots = np.sqrt(joint.draw_weights(x, rng))[:, None]
    prior = location.rows * np.exp(-log_typical * location.scaled)[:, None]
    penalty = np.diag(layout.penalty(state.h, log_typical).diagonal[:size])
    points = np.vstack([x[layout.logits], proposal.draw(1, rng)])
    weights = (
        -proposal.log_density(points) - np.logaddexp(0, [points, -points]).sum(0) @ location.shapes
    )
    fits = []
    for position, logits in enumerate(points):
        spatial = location.spatial_values(logits)
        rows = np.vstack([location.filtered(spatial) * roots, prior])
        columns, target = rows[:, :size], -rows[:, size:] @ location.ends(spatial)
        try:
            factor = np.linalg.cholesky(columns.T @ columns + penalty)
        except np.linalg.LinAlgError:
            return state
        half = linalg.solve_triangular(factor, target @ columns, lower=True, check_finite=False)
        weights[position] += location.process.log_jacobian(spatial[None])[0]
        if location.process.dynamics is not None:
            weights[position] += location.process.dynamics.soft_wall(spatial)
        weights[position] -= np.log(factor.diagonal()).sum() + (target @ target - half @ half) / 2
        fits.append((factor, half))
    chosen = int(weights[1] + rng.standard_exponential() > weights[0])
    (factor, half), x[layout.logits] = fits[chosen], points[chosen]
    noisy = half + rng.standard_normal(size)
    x[:size] = linalg.solve_triangular(factor, noisy, lower=True, trans=1, check_finite=False)
    return state.moved(x)
