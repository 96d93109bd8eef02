"""Two ways to advance the chain of a latent y: all compiled, or by the conjugate algebra."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..numerics.factor import on_one_pattern
from ..priors import Fixed, InverseGamma, ScaledBeta
from ..solvers.conjugate.densities import Posterior
from ..solvers.latent.kernels import LagModel, Links, RhoPrior, run_lag_model, sweep
from ..solvers.latent.solver import LatentSolver
from ..specs.responses.latent import LATENT
from ..specs.variables import Draws

_SINGLE_FROM = 5_000  # unseen rows, from which their draws are kept in single precision
_PROPOSALS = {"dense": 12, "sparse": 2}  # evaluations in a batch cost little until they factorise
_REACH = 1.3  # of each half of a proposal, in conditional sds at one hyperparameter


@dataclass(eq=False)
class State:
    latent: np.ndarray
    """Less the moves' origin."""
    point: np.ndarray

    def copy(self) -> "State":
        return State(self.latent.copy(), self.point.copy())


class _Moves:
    def __init__(self, solver: LatentSolver, origin: np.ndarray) -> None:
        response, rows = solver.response, solver.response.unseen
        self._model, self._origin, self._start = solver.normal, origin, response.start - origin
        pattern, self._parts = on_one_pattern([x[rows] for x in response.process.transposed_parts])
        low, high = ((end - origin)[rows] for end in (response.bounds.low, response.bounds.high))
        places = (pattern.indptr.astype(np.uint64), pattern.indices.astype(np.uint32))
        self._links = Links(rows.astype(np.uint32), low, high, *places)
        self._kind = np.float32 if len(rows) >= _SINGLE_FROM else np.float64

    def _with_origin(self, unseen: np.ndarray) -> Draws:
        unseen += self._origin[self._links.unseen]
        return {LATENT: unseen.astype(self._kind, copy=False)}


class CompiledMoves(_Moves):
    """For at most one rho, and no other hyperparameter."""

    seconds_a_sweep = None

    @staticmethod
    def suits(solver: LatentSolver) -> bool:
        model, process = solver.normal, solver.normal.process
        is_plain = process.error is None and len(process.lags) <= 1
        has_terms = model.design.smoothing.size > 0
        return is_plain and not has_terms and isinstance(model.priors.sigma, InverseGamma | Fixed)

    def __init__(self, solver: LatentSolver) -> None:
        response, model = solver.response, solver.normal
        super().__init__(
            solver, np.zeros(len(response.y)) if response.is_probit else response.start
        )
        size, rows, lags = model.design.size, model.priors.beta.rows, model.process.lags
        self._rotation = np.linalg.eigh(rows[:, :size].T @ rows[:, :size])[1]
        matrix = lags[0].matrix if lags else sparse.csr_array((len(response.y),) * 2)
        rest, ends = (
            np.pad(x[:, size:], ((0, 0), (1 - len(lags), 0))) for x in (model.design.working, rows)
        )
        sigma = model.priors.sigma
        sigma_prior = [sigma.alpha, sigma.beta] if isinstance(sigma, InverseGamma) else []
        self._lag_model = LagModel(
            columns=np.ascontiguousarray((model.design.working[:, :size] @ self._rotation).T),
            constants=np.array([rest[:, 1] + self._start, rest[:, 0] - matrix @ self._start]),
            prior_rows=np.ascontiguousarray(rows[:, :size] @ self._rotation),
            prior_ends=np.ascontiguousarray(ends[:, ::-1]),
            is_scaled=model.priors.beta.scaled,
            sigma_prior=np.array(sigma_prior, float),
            rescales=response.is_probit,
            parts=np.pad(self._parts, ((0, 1 - len(lags)), (0, 0))),
            lag_starts=matrix.indptr.astype(np.uint64),
            lag_columns=matrix.indices.astype(np.uint32),
            lag_weights=matrix.data.astype(float),
        )
        self._prior, rho = RhoPrior(0.0, -1.0, 1.0, np.zeros(1), -1.0, 1.0, 1.0), 0.0
        if (table := model.process.lag_logdet) is not None:
            prior, region = response.spatial["rho"].prior, response.spatial["rho"].region
            is_free = isinstance(prior, ScaledBeta)
            rho = (region.lower + region.upper) / 2 if is_free else prior.broadcast("rho", 1)[0]  # type: ignore[union-attr]
            self._prior = RhoPrior(
                shape=float(prior.d) if isinstance(prior, ScaledBeta) else 0.0,
                lower=float(region.lower),
                upper=float(region.upper),
                series=np.ascontiguousarray(table.series),
                series_lower=float(table.region.lower),
                series_upper=float(table.region.upper),
                reach=float(table.reach),
            )
        first_sigma = (
            sigma.broadcast("sigma", 1)[0] if isinstance(sigma, Fixed) else response.noise.start
        )
        self.start = State(self._start.copy(), np.array([0.0, rho, first_sigma]))

    def adapt(self, state: State) -> None:
        """Nothing is tuned."""

    def advance(self, state: State, count: int, sweeps: int, rng: np.random.Generator) -> Draws:
        model, size = self._model, len(self._rotation)
        found, unseen = np.empty((count, size + 2)), np.empty((count, len(self._links.unseen)))
        arguments = (self._lag_model, self._prior, self._links, state.latent, state.point)
        run_lag_model(*arguments, sweeps, found, unseen, rng)
        spatial, nothing = found[:, size : size + len(model.process.lags)], np.zeros((count, 0))
        theta = found[:, :size] @ self._rotation.T
        return model.variables(
            spatial, found[:, -1], nothing, theta, nothing, self._with_origin(unseen)
        )


class CollapsedMoves(_Moves):
    """Given the latent y, the hyperparameters move with all coefficients integrated out.

    They choose among several proposals around a common centre, as in Tjelmeland, Using all
    Metropolis-Hastings proposals to estimate mean values.
    """

    def __init__(self, solver: LatentSolver) -> None:
        super().__init__(solver, solver.response.start)
        self._posterior = Posterior(solver.normal, exact=True)
        self._proposals = _PROPOSALS["sparse" if solver.normal.design.field_parts else "dense"]
        self.start = State(self._start.copy(), np.zeros(self._posterior.coordinates.size))
        self.seconds_a_sweep = 1e-3 + 1e-7 * len(self._start)
        self.adapt(self.start)

    def _given(self, latent: np.ndarray) -> tuple[Posterior, np.ndarray]:
        """With the working columns of the outcomes."""
        model, posterior = self._model, copy(self._posterior)
        changes = np.column_stack([*(lag.matrix @ latent for lag in model.process.lags), -latent])
        outcomes = model.design.basis.rest + changes
        posterior.model = replace(
            model, products=model.products.with_outcomes(outcomes, model.process)
        )
        return posterior, outcomes

    def adapt(self, state: State) -> None:
        """Takes the state to the mode given its latent y, and the proposals from the curvature."""
        posterior, size = self._given(state.latent)[0], len(state.point)
        self._root = np.zeros((0, 0))
        if size:
            state.point = posterior.modes[0].point
            covariance = posterior.covariance(state.point, widest=1.0)
            self._root = _REACH / np.sqrt(size) * np.linalg.cholesky(covariance).T

    def advance(self, state: State, count: int, sweeps: int, rng: np.random.Generator) -> Draws:
        kept = []
        for _ in range(count):
            for _ in range(sweeps):
                found = self._sweep(state, rng)
            kept.append((*found, state.latent[self._links.unseen]))
        spatial, sigma, smoothing, theta, u, unseen = map(np.array, zip(*kept, strict=True))
        latent = self._with_origin(unseen)
        return self._model.variables(spatial, sigma, smoothing, theta, u, latent)

    def _sweep(self, state: State, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        (posterior, outcomes), design = self._given(state.latent), self._model.design
        if len(state.point):
            steps = rng.standard_normal((1 + self._proposals, len(state.point))) @ self._root
            points = state.point + steps - steps[0]
            state.point = points[(posterior(points) + rng.gumbel(size=len(points))).argmax()]
        hyper, sigma, theta, u = posterior.draw_given(state.point[None], rng)
        process, spatial = self._model.process, hyper.spatial[0]
        residuals = -outcomes @ np.append(process.split(spatial)[0], 1)
        residuals -= design.working[:, : design.size] @ theta[0]
        if u.size:
            residuals -= design.groups @ u[0]
        if process.error is not None:
            residuals -= spatial[-1] * (process.error.matrix @ residuals)
        entries = process.shares(hyper.spatial)[0] @ self._parts
        sweep(self._links, entries, state.latent, residuals, sigma[0], rng)
        return spatial, sigma[0], hyper.smoothing[0], theta[0], u[0]
