"""The posterior and the likelihood as functions of the hyperparameters alone."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaincinv, gammaln, logsumexp, ndtr

from ...numerics.costly_search import derivatives, find_costly_mode
from ...numerics.search import Mode, bounded_inverse, find_modes, local_covariance
from ...priors import Fixed, InverseGamma
from ...specs.variables import Draws
from ..fields import Fields
from .algebra import Solution
from .hyperparameters import Coordinates, Hyperparameters
from .model import Model

_LOG_2PI = np.log(2 * np.pi)
# Gauss and Hermite's rule of three points, as a wide prior's share hardly depends on sigma.
_SIGMA_NODES = np.sqrt(3) * np.array([-1, 0, 1])
_SIGMA_WEIGHTS = np.array([1, 4, 1]) / 6


class Collapsed(ABC):
    """Called with a row of `coordinates` for each point."""

    def __init__(self, model: Model, *, explicit_sigma: bool, classical: bool = False) -> None:
        self.model = model
        self.coordinates = Coordinates(
            model.response,
            model.priors,
            model.design.smoothing,
            explicit_sigma=explicit_sigma,
            classical=classical,
        )

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = []
        for batch in self.model.products.batches(points):
            hyper = self.coordinates.unpack(batch)
            values.append(self._log_density(hyper) + self.model.log_jacobian(hyper.spatial))
        return np.nan_to_num(np.concatenate(values), nan=-np.inf, neginf=-np.inf)

    @abstractmethod
    def _log_density(self, hyper: Hyperparameters) -> np.ndarray:
        """All but the log-determinant of the spatial filters."""

    @cached_property
    def modes(self) -> list[Mode]:
        limits, joint = self.coordinates.limits, self.coordinates.spatial_size
        if (fields := self._costly_fields) is None:
            return find_modes(self, limits, joint)
        smoothing, scanned = self.model.design.smoothing, np.zeros(len(limits), bool)
        scanned[self.coordinates.smoothing_start :] = ~smoothing.is_sd[smoothing.free]
        options: dict[str, Any] = {
            "tolerance": fields.tolerance,
            "scanned": scanned,
            "joint": joint,
        }
        return [find_costly_mode(self._searched, limits, self._costly(), **options)]

    def covariance(self, point: np.ndarray, widest: float = 3.0) -> np.ndarray:
        """The inverse of minus the Hessian, with no sd above `widest`."""
        if self._costly_fields is None:
            return local_covariance(self, point, widest)
        return bounded_inverse(derivatives(self._searched, point)[1], widest)

    @property
    def _costly_fields(self) -> Fields | None:
        fields = self.model.design.fields
        return fields if fields is not None and fields.is_costly else None

    @property
    def _searched(self) -> "Collapsed":
        same = copy(self)
        same.model = replace(self.model, products=self.model.products.for_search())
        return same

    def _costly(self) -> np.ndarray:
        """Which coordinates change the fields' precision."""
        design, coordinates = self.model.design, self.coordinates
        smoothing, costly = design.smoothing, np.zeros(coordinates.size, bool)
        of_fields = np.arange(smoothing.size) >= len(design.penalties)
        costly[coordinates.smoothing_start :] = of_fields[smoothing.free]
        follow_sigma = of_fields & smoothing.is_sd & ~smoothing.free & ~smoothing.relative
        costly[coordinates.spatial_size : coordinates.smoothing_start] = follow_sigma.any()
        if (lam := self.model.response.spatial.get("lam")) is not None and lam.free:
            costly[coordinates.spatial_size - 1] = True
        return costly

    def penalty(self, hyper: Hyperparameters) -> np.ndarray:
        """The dense terms' prior precision on theta, times sigma^2."""
        penalties = self.model.design.penalties
        return np.exp(-2 * hyper.smoothing[:, : len(penalties)]) @ penalties


class Posterior(Collapsed):
    """log p(y, hyperparameters), with every constant, so that its integral is the evidence.

    The default prior of the coefficients does not scale with sigma, which then has no closed
    integral. So unless `exact`, that prior is held at its peak. The result is an `envelope` of the
    posterior, which `complete` and `log_share` bring back down to it. In a dynamic panel it also
    reaches a little beyond the stable region, and `complete` rejects what lies there.
    """

    def __init__(self, model: Model, *, exact: bool = False) -> None:
        priors, size = model.priors, model.design.linear_size
        beta = priors.beta
        self.envelope = beta.default and priors.conjugate and not exact
        explicit_sigma = not self.envelope if beta.default else not priors.conjugate
        super().__init__(model, explicit_sigma=explicit_sigma)
        # Each coefficient whose prior does not scale with sigma gives one power of sigma back.
        self._powers = len(model.response.y) - model.design.absorbed - (0 if beta.scaled else size)
        volume = (model.design.basis.to_beta if beta.flat else beta.rows)[:, :size]
        flat = size if beta.flat else 0
        self._constant = (
            np.linalg.slogdet(volume)[1] - (len(model.response.y) - flat) * _LOG_2PI / 2
        )
        self._has_precision = np.arange(model.design.size) >= size
        if self.envelope:
            polynomial = priors.polynomial_precision > 0
            self._powers -= int(polynomial.sum())
            self._constant += np.log(priors.polynomial_precision[polynomial]).sum() / 2
            self._has_precision &= ~polynomial

    def _solve(self, hyper: Hyperparameters) -> tuple[Solution, np.ndarray]:
        """The solution, and the diagonal of the prior's precision in it."""
        priors, precision = self.model.priors, self.penalty(hyper)
        if self.envelope and hyper.sigma is None:
            return self.model.products.solve(hyper, precision), precision
        sigma = np.ones(1) if hyper.sigma is None else hyper.sigma
        prior = None if priors.beta.flat else self._prior_products[None]
        if prior is not None and not priors.beta.scaled:
            prior = prior * sigma[:, None, None] ** 2
        precision = precision + priors.polynomial_at(sigma)
        return self.model.products.solve(hyper, precision, prior), precision

    @cached_property
    def _prior_products(self) -> np.ndarray:
        rows = self.model.priors.beta.rows
        return rows.T @ rows

    def _sigma_given(self, solution: Solution) -> tuple[float, np.ndarray]:
        """The shape and scale of the inverse gamma of sigma^2."""
        prior = self.model.priors.sigma
        assert isinstance(prior, InverseGamma)
        return prior.alpha + self._powers / 2, prior.beta + solution.squares / 2

    def _log_density(self, hyper: Hyperparameters) -> np.ndarray:
        solution, precision = self._solve(hyper)
        density = self._constant + hyper.log_prior - solution.half_log_determinant
        density += np.log(precision[:, self._has_precision]).sum(axis=1) / 2
        if (dynamics := self.model.process.dynamics) is not None:
            density += dynamics.soft_wall(hyper.spatial)
        if hyper.sigma is not None:
            return (
                density - self._powers * np.log(hyper.sigma) - solution.squares / hyper.sigma**2 / 2
            )
        shape, scale = self._sigma_given(solution)
        assert isinstance(self.model.priors.sigma, InverseGamma)
        return (
            density + self.model.priors.sigma.log_constant + gammaln(shape) - shape * np.log(scale)
        )

    def log_share(self, points: np.ndarray) -> np.ndarray:
        """The log of the posterior over the envelope: the mean of the prior over its peak."""
        if not self.envelope:
            return np.zeros(len(points))
        shares = []
        for batch in self.model.products.batches(points):
            hyper = self.coordinates.unpack(batch)
            flat = self._solve(hyper)[0]
            shape, scale = self._sigma_given(flat)
            logs = []
            for gamma in gammaincinv(shape, ndtr(_SIGMA_NODES)):
                variance = scale / gamma
                proper = self._solve(replace(hyper, sigma=np.sqrt(variance)))[0]
                volume = flat.half_log_determinant - proper.half_log_determinant
                logs.append(volume - (proper.squares - flat.squares) / variance / 2)
            shares.append(logsumexp(logs, axis=0, b=_SIGMA_WEIGHTS[:, None]))
        return np.nan_to_num(np.concatenate(shares), nan=-np.inf, neginf=-np.inf)

    def complete(self, points: np.ndarray, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        """Every variable, with sigma and theta drawn given each point; and which draws to keep."""
        drawn = [self.draw_given(batch, rng)[1:] for batch in self.model.products.batches(points)]
        sigma, theta, u = (np.concatenate(x) if x[1:] else x[0] for x in zip(*drawn, strict=True))
        hyper = self.coordinates.unpack(points)
        draws = self.model.variables(hyper.spatial, sigma, hyper.smoothing, theta, u)
        kept = self.model.process.is_stable(hyper.spatial)
        if self.envelope:
            kept &= self._prior_fall(hyper.spatial, theta) < rng.exponential(size=len(points))
        return draws, kept

    def draw_given(
        self, points: np.ndarray, rng: np.random.Generator
    ) -> tuple[Hyperparameters, np.ndarray, np.ndarray, np.ndarray]:
        """With sigma, theta and u."""
        hyper = self.coordinates.unpack(points)
        solution, sigma = self._solve(hyper)[0], hyper.sigma
        if sigma is None:
            shape, scale = self._sigma_given(solution)
            sigma = np.sqrt(scale / rng.gamma(shape, size=len(points)))
        theta = solution.theta(
            sigma[:, None] * rng.standard_normal((len(points), self.model.design.size))
        )
        return hyper, sigma, theta, self.model.groups(solution, hyper.spatial, theta, sigma, rng)

    def _prior_fall(self, spatial: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """How far the log of the coefficients' prior lies below its peak."""
        priors, rho = self.model.priors, self.model.process.split(spatial)[0]
        linear = theta[:, : self.model.design.linear_size]
        standard = np.column_stack([linear, rho, np.ones(len(rho))]) @ priors.beta.rows.T
        return ((standard**2).sum(axis=1) + theta**2 @ priors.polynomial_precision) / 2


class Profile(Collapsed):
    """The log-likelihood at the best theta and sigma; with smooth terms, the restricted one.

    That is equation 12 of Minguez, Durban, Montero and Lee, up to a constant. Without `reml` the
    penalised coefficients alone are integrated out. Fixed effects always are.
    """

    def __init__(self, model: Model, *, explicit_sigma: bool = False, reml: bool = True) -> None:
        smoothing = model.design.smoothing
        fixed_sds = smoothing.is_sd & ~smoothing.free & ~smoothing.relative
        explicit_sigma |= isinstance(model.priors.sigma, Fixed) or bool(fixed_sds.any())
        super().__init__(model, explicit_sigma=explicit_sigma, classical=True)
        self.restricted = reml and model.spec.predictors["mu"].is_penalised
        self._penalised = model.design.penalties.any(axis=0)
        self._freedom = len(model.response.y) - model.design.absorbed
        self._freedom -= int(np.count_nonzero(~self._penalised)) if self.restricted else 0

    @cached_property
    def modes(self) -> list[Mode]:
        """A short panel's adjusted likelihood may rise again beyond a stable peak, which is the
        consistent one: see Dhaene and Jochmans, Likelihood inference in an autoregression with
        fixed effects."""
        modes, process = super().modes, self.model.process
        if process.dynamics is None or process.adjustment is None:
            return modes
        spatial = self.coordinates.unpack(np.array([mode.point for mode in modes])).spatial
        is_sound = process.is_stable(spatial) & [mode.converged for mode in modes]
        return [modes[at] for at in np.argsort(~is_sound, kind="stable")]

    def solve(self, hyper: Hyperparameters) -> tuple[Solution, np.ndarray]:
        """The penalised fit, and sigma."""
        solution = self.model.products.solve(hyper, self.penalty(hyper))
        if hyper.sigma is not None:
            return solution, hyper.sigma
        return solution, np.sqrt(solution.squares / self._freedom)

    def _log_density(self, hyper: Hyperparameters) -> np.ndarray:
        return self.at_solution(hyper, *self.solve(hyper))

    def at_solution(
        self, hyper: Hyperparameters, solution: Solution, sigma: np.ndarray
    ) -> np.ndarray:
        density = -self._freedom * (np.log(sigma) + _LOG_2PI / 2) - solution.squares / sigma**2 / 2
        if self.model.design.smoothing.size:
            density += np.log(self.penalty(hyper)[:, self._penalised]).sum(axis=1) / 2
            density -= solution.half_log_determinant
            if not self.restricted:
                density += solution.half_log_determinant_of(~self._penalised)
        return density
