"""The sampler of a spatial filter with Student errors, or with a formula for sigma."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from ..priors import InverseGamma
from ..solvers.joint.density import Joint
from ..solvers.joint.fitting import find_peak
from ..solvers.joint.location import Location
from ..solvers.selection.kept import Kept
from ..solvers.selection.slab import move_c, move_c_given_model
from ..solvers.selection.solver import SelectionSolver
from ..solvers.selection.target import Target
from .chains import Batch, Plan
from .selection import FlipSampler
from .surrogate_moves import Moves, State, warm_up

_WARM_UP, _BURN_IN, _PASSES = 200, 50, 3
_FIRST_PASSES = 50


@dataclass(eq=False)
class _Regression:
    model: np.ndarray
    coefficients: np.ndarray
    """The level less the outcome's mean, then those of the working columns."""
    c: float


class WeightedFlipSampler(FlipSampler):
    """Given each error's precision, the flips of `FlipSampler` and an exact draw of the
    coefficients. Given those, a draw of a learnt c, and a move of the noise's parameters with the
    precisions integrated out.
    """

    name = "weighted_block_flips"

    def __init__(self, solver: SelectionSolver, plan: Plan, rng: np.random.Generator) -> None:
        super().__init__(solver, plan, rng)
        design, priors, rows = solver.design, solver.priors, len(solver.outcome)
        outcome = solver.outcome - solver.effect.level
        self._columns = np.column_stack([np.ones(rows), design.working(), outcome])
        self._model_prior = priors.log_model_prior(solver.effect.selectable)

        # The start is a draw under normal errors, with any wild responses tamed.
        model, c = self._from_the_prior(rng), solver.first_c
        for _ in range(_FIRST_PASSES):
            self._flip(solver.target_at(c), model, 1, 1, rng)
            if isinstance(priors.variance, InverseGamma):
                c = move_c_given_model(solver.target, priors.variance, c, model, rng)
        slopes, sigma = solver.draw_coefficients(model, c, rng)
        regression = _Regression(model, np.r_[0.0, slopes], c)
        self._first_c = c
        joint = Joint.of(self._location(regression), solver.scale)
        peak = find_peak(joint, joint.layout.start(np.zeros(0), sigma), with_priors=True)
        sweep = partial(self._sweep, regression=regression, rng=rng)
        length = _WARM_UP if plan.tune is None else plan.tune
        self._moves, self._state = warm_up(joint, peak, sweep, length)

    def _shares(self, c: float) -> np.ndarray:
        """The coefficients' prior precisions, times sigma squared; zero where flat."""
        priors = self._solver.priors
        return np.r_[
            priors.level_sd**-2.0,
            np.zeros(priors.kept),
            np.full(self._solver.effect.selectable, 1 / c),
        ]

    def _inside(self, model: np.ndarray) -> np.ndarray:
        """Which columns are in the regression, the level's first."""
        return np.r_[np.ones(1 + self._solver.priors.kept, bool), model == 1]

    def _location(self, regression: _Regression) -> Location:
        """With the coefficients as constants. Their prior still involves sigma."""
        errors = self._columns @ np.r_[-regression.coefficients, 1]
        shares = self._shares(regression.c)
        counted = self._inside(regression.model) & (shares > 0)
        rows = (regression.coefficients * np.sqrt(shares))[counted, None]
        location = Location.plain(np.zeros((len(errors), 0)), errors)
        return replace(location, rows=rows, scaled=np.ones(len(rows), bool))

    def _sweep(
        self, moves: Moves, state: State, regression: _Regression, rng: np.random.Generator
    ) -> tuple[State, float]:
        """Changes `regression`."""
        layout, priors = state.joint.layout, self._solver.priors
        sigma = np.exp(layout.log_typical(state.x))
        # In these units the coefficients are over sigma, and the errors have variance 1.
        weighted = (
            self._columns * (sigma * np.sqrt(state.joint.draw_weights(state.x, rng)))[:, None]
        )
        weighted[:, -1] /= sigma
        gram = weighted.T @ weighted
        shares = self._shares(regression.c)
        gram[np.diag_indices(len(shares))] += shares
        by_size = self._model_prior - np.log(regression.c) / 2 * np.arange(len(self._model_prior))
        target = Target(Kept.of(gram, 1 + priors.kept).rest, by_size, 0.5, 0.0)
        self._flip(target, regression.model, 1, _PASSES, rng)

        inside = np.flatnonzero(self._inside(regression.model))
        factor = np.linalg.cholesky(gram[np.ix_(inside, inside)])
        half = linalg.solve_triangular(factor, gram[inside, -1], lower=True)
        half += rng.standard_normal(len(inside))
        regression.coefficients = np.zeros(len(shares))
        regression.coefficients[inside] = sigma * linalg.solve_triangular(factor.T, half)
        if isinstance(priors.variance, InverseGamma):
            squares = ((regression.coefficients[1 + priors.kept :] / sigma) ** 2).sum()
            size = int(regression.model.sum())
            regression.c = move_c(priors.variance, regression.c, size, squares, rng)
        joint = Joint(self._location(regression), layout)
        return moves.sweep(state.moved(state.x, joint), rng)

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        solver, state = self._solver, self._state
        regression = _Regression(self._from_the_prior(rng), np.zeros(0), self._first_c)
        for _ in range(_BURN_IN):
            state = self._sweep(self._moves, state, regression, rng)[0]
        for count in plan.batches(50):
            kept = []
            for _ in range(count):
                for _ in range(plan.thin):
                    state = self._sweep(self._moves, state, regression, rng)[0]
                model = regression.model.copy()
                kept.append((model, regression.coefficients, regression.c, state.x, state.h))
            models, coefficients, c, x, h = (np.array(each) for each in zip(*kept, strict=True))
            level, working = solver.effect.level + coefficients[:, 0], coefficients[:, 1:]
            of_scale, others = state.joint.layout.draws(x, h)
            others |= solver.filter_draws(models, level, working, c)
            draws = solver.spec.named_draws(of_scale, others)
            yield Batch(draws, {"model_size": draws["included"].sum(axis=1)})
