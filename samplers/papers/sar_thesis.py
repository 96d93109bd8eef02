"""The Metropolis-within-Gibbs sampler of the SAR thesis, section 6.4.

Its full conditional of sigma^2 leaves out the prior of beta; this one includes it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from ...priors import Fixed, InverseGamma, ScaledBeta
from ...solvers.conjugate.solver import ConjugateSolver
from ...specs.variables import Draws
from ..chains import Batch, Plan
from ..conjugate import dependence_attrs

_TUNE, _WINDOW = 1000, 10


class ThesisSampler:
    """beta, then sigma^2, from their full conditionals; then each rho and lam by a random walk."""

    name = "paper"

    def __init__(self, solver: ConjugateSolver, plan: Plan, rng: np.random.Generator) -> None:
        model = solver.model
        if model.spec.predictors["mu"].absorbed or model.process.dynamics is not None:
            raise ValueError(
                "The thesis has no fixed effects or time lags. Leave out method='paper'."
            )
        if model.design.smoothing.size:
            raise ValueError(
                "The P-spline paper has no sampler: it uses REML, which is sz.estimate. For the "
                "posterior leave out method='paper'."
            )
        if not isinstance(model.priors.sigma, InverseGamma | Fixed):
            raise ValueError("method='paper' needs an InverseGamma or Fixed prior on sigma.")
        self._model = model
        self.seconds_a_chain = 2e-4 * (plan.draws * plan.thin + (plan.tune or _TUNE))
        size, design = model.design.size, model.design
        rows = model.priors.beta.rows
        self._prior = rows.T @ rows
        # The thesis holds beta while rho moves, and theta must then move by this much.
        self._drift = -np.linalg.solve(
            design.basis.to_beta[:, :size], design.basis.to_beta[:, size:-1]
        )
        self._free = np.flatnonzero(
            [
                isinstance(p.prior, ScaledBeta)
                for p in model.response.spatial.values()
                for _ in p.region.sides
            ]
        )

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        model = self._model
        start = [
            each.prior.broadcast(name, each.region.axes)
            if isinstance(each.prior, Fixed)
            else each.region.from_logit(rng.uniform(-1, 1, each.region.axes))
            for name, each in model.response.spatial.items()
        ]
        state = (
            np.concatenate([[], *start]),
            model.response.noise.start,
            np.zeros(model.design.size),
        )
        steps = np.array(
            [
                0.1 * (p.region.upper - p.region.lower) / norm
                for p in model.response.spatial.values()
                for norm in np.abs(p.region.mixing).max(axis=1)
            ]
        )
        for _ in range(0, _TUNE if plan.tune is None else plan.tune, _WINDOW):
            rate = np.zeros(len(steps))
            for _ in range(_WINDOW):
                state, accepted = self._sweep(state, steps, rng)
                rate += accepted / _WINDOW
            steps *= np.select([rate < 0.4, rate > 0.6], [1 / 1.1, 1.1], 1.0)  # example 6.4
        for count in plan.batches():
            kept, rates = [], np.zeros(count)
            for draw in range(count):
                for _ in range(plan.thin):
                    state, accepted = self._sweep(state, steps, rng)
                    rates[draw] += accepted.sum() / max(len(self._free), 1) / plan.thin
                kept.append(state)
            spatial, sigma, theta = (np.array(values) for values in zip(*kept, strict=True))
            nothing = np.zeros((count, 0))
            draws = model.variables(spatial, sigma, smoothing=nothing, theta=theta, u=nothing)
            yield Batch(draws, {"acceptance_rate": rates})

    def _sweep(
        self,
        state: tuple[np.ndarray, float, np.ndarray],
        steps: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[tuple[np.ndarray, float, np.ndarray], np.ndarray]:
        model, (spatial, sigma, theta) = self._model, state
        size, lags, prior = model.design.size, len(model.process.lags), model.priors.sigma
        scaled = model.priors.beta.scaled
        if isinstance(prior, Fixed):
            sigma = float(prior.broadcast("sigma", 1)[0])

        gram = model.products.at(spatial[None])[0] + self._prior * (1 if scaled else sigma**2)
        root = np.linalg.cholesky(gram[:size, :size])
        target = -gram[:size, size:] @ np.append(spatial[:lags], 1)
        target += sigma * root @ rng.standard_normal(size)
        theta = linalg.cho_solve((root, True), target, check_finite=False)

        if isinstance(prior, InverseGamma):
            squares, penalty = self._squares(spatial, theta)
            shape = prior.alpha + (len(model.response.y) + size * scaled) / 2
            sigma = np.sqrt((prior.beta + (squares + penalty * scaled) / 2) / rng.gamma(shape))

        accepted = np.zeros(len(spatial))
        current = self._log_conditional(spatial, sigma, theta)
        for position in self._free:
            move = np.zeros(len(spatial))
            move[position] = steps[position] * rng.standard_normal()
            moved_theta = theta + self._drift @ move[:lags]
            proposed = self._log_conditional(spatial + move, sigma, moved_theta)
            if proposed + rng.exponential() > current:
                spatial, theta, current = spatial + move, moved_theta, proposed
                accepted[position] = 1
        return (spatial, sigma, theta), accepted

    def _squares(self, spatial: np.ndarray, theta: np.ndarray) -> tuple[float, float]:
        """Those of the innovations, and of the prior's pseudo-observations."""
        v = np.concatenate([theta, self._model.process.split(spatial)[0], [1.0]])
        return v @ self._model.products.at(spatial[None])[0] @ v, v @ self._prior @ v

    def _log_conditional(self, spatial: np.ndarray, sigma: float, theta: np.ndarray) -> float:
        """Equation 6.18, with the priors."""
        model, density = self._model, 0.0
        for name, values in zip(("rho", "lam"), model.process.split(spatial), strict=True):
            each = model.response.spatial.get(name)
            if each is not None and isinstance(each.prior, ScaledBeta):
                box = values @ each.region.mixing
                room = (box - each.region.lower) * (each.region.upper - box)
                if (room <= 0).any():
                    return -np.inf
                density += (each.prior.d - 1) * np.log(room).sum()
        squares, penalty = self._squares(spatial, theta)
        density -= (
            squares / sigma**2 + penalty / (sigma**2 if model.priors.beta.scaled else 1)
        ) / 2
        return density + model.process.log_determinant(spatial[None])[0]

    def attrs(self, draws: Draws) -> dict[str, Any]:
        return dependence_attrs(self._model, draws)
