"""The joint density of a regression's coefficients, its spatial parameters and its noise."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...numerics.search import differences
from ...priors import Fixed
from ...specs.responses.noise import student_constant
from ..penalty import Penalty
from .layout import Layout
from .location import Location
from .scale import Scale

_STEP = 1e-4
_AROUND = np.array([-_STEP, 0.0, _STEP])


@dataclass(frozen=True, eq=False)
class Joint:
    """Each density comes with its gradient in `x`."""

    location: Location
    layout: Layout

    @classmethod
    def of(cls, location: Location, scale: Scale) -> "Joint":
        return cls(location, Layout(location, scale))

    def errors(self, x: np.ndarray) -> np.ndarray:
        spatial = self.location.spatial_values(x[self.layout.logits])
        return self.location.errors(x[self.layout.theta], x[self.layout.mean_fields], spatial)[0]

    def likelihood(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        layout, location, gradient = self.layout, self.location, np.zeros(len(x))
        spatial, slopes = location.place(x[layout.logits])
        errors, lagged = location.errors(x[layout.theta], x[layout.mean_fields], spatial)
        rows, sigma = len(errors), layout.sigma(x)
        pulls = errors * sigma**-2
        value = -rows * layout.log_typical(x)
        if layout.noise.student:
            nu = layout.nu(x)
            spread = pulls * errors
            spread += nu
            pulls *= nu + 1
            pulls /= spread
            logs, squares = np.log(spread).sum() - rows * np.log(nu), pulls @ errors
            value += rows * student_constant(nu) - (nu + 1) / 2 * logs
            if layout.nu_moves(x):
                by_nu = rows * (special.psi((nu + 1) / 2) - special.psi(nu / 2) - 1 / nu)
                gradient[layout.last] = (by_nu - logs + squares / nu) / 2 * np.exp(x[layout.last])
        else:
            squares = pulls @ errors
            value -= (rows * np.log(2 * np.pi) + squares) / 2
        if layout.scale.varies:
            layout.pull_scale(pulls * errors - 1, x, gradient)
        else:
            gradient[layout.gamma] = squares - rows
        value += self.pull_location(pulls, x, (spatial, slopes, lagged), gradient)
        return float(value), gradient

    def pull_location(
        self, pulls: np.ndarray, x: np.ndarray, at: tuple[np.ndarray, ...], gradient: np.ndarray
    ) -> float:
        """The log Jacobian. It writes its gradient, and that of the errors' `pulls`, in place."""
        (spatial, slopes, lagged), layout, location = at, self.layout, self.location
        natural, gradient[layout.mean_fields] = location.pull(pulls, spatial, lagged)
        size = layout.theta.stop
        gradient[:size] = location.columns.chain(natural[:size], x[:size])
        if not len(spatial):
            return 0.0
        natural[size:] += location.process.log_jacobian_gradient(spatial[None])[0]
        gradient[layout.logits] = slopes @ natural[size:]
        return location.process.log_jacobian(spatial[None])[0]

    def restriction(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """What integrating the fixed effects out would add for lam, which a maximum lacks."""
        process, gradient = self.location.process, np.zeros(len(x))
        if process.error_adjustment is None:
            return 0.0, gradient
        spatial, slopes = self.location.place(x[self.layout.logits])
        at = spatial[None]
        value = process.log_jacobian(at, of_errors=True) - process.log_jacobian(at)
        slope = process.log_jacobian_gradient(at, of_errors=True) - process.log_jacobian_gradient(
            at
        )
        gradient[self.layout.logits] = slopes @ slope[0]
        return float(value[0]), gradient

    def prior(self, x: np.ndarray, h: np.ndarray) -> tuple[float, np.ndarray]:
        """Of `x` and `h` together, up to a constant."""
        layout, location, gradient = self.layout, self.location, np.zeros(len(x))
        log_typical, logits, size = layout.log_typical(x), x[layout.logits], layout.theta.stop
        spatial, slopes = location.place(logits)

        units = np.exp(-log_typical * location.scaled)
        standard = location.rows @ np.concatenate([x[:size], location.ends(spatial)]) * units
        value = -standard @ standard / 2 - location.scaled.sum() * log_typical
        by_typical = (standard**2 - 1) @ location.scaled
        natural = -(standard * units) @ location.rows[:, :-1]
        gradient[:size] = natural[:size]
        if len(logits):
            value -= location.shapes @ (np.logaddexp(0, logits) + np.logaddexp(0, -logits))
            by_rho = slopes[:, : len(natural) - size] @ natural[size:]
            gradient[layout.logits] = by_rho - location.shapes * np.tanh(logits / 2)
        dynamics = location.process.dynamics
        if dynamics is not None and not dynamics.is_stable(spatial):
            value += dynamics.soft_wall(spatial)
            gradient[layout.logits] += slopes @ differences(dynamics.soft_wall, spatial[None])[0]

        if layout.scale.varies:
            standard = layout.root @ x[layout.gamma] - layout.target
            value -= standard @ standard / 2
            gradient[layout.gamma] = -standard @ layout.root
        if (tails := layout.tail_prior) is not None:
            value += tails.alpha * x[layout.last] - tails.beta * np.exp(x[layout.last])
            gradient[layout.last] = tails.alpha - tails.beta * np.exp(x[layout.last])

        if layout.smoothing.size:
            penalty = layout.penalty(h, log_typical)
            pulled = penalty.times(x)
            value += penalty.log_constant - pulled @ x / 2
            gradient -= pulled
            if layout.tied.any():
                by_typical += self._by_log_sds(penalty, x) @ layout.tied[layout.smoothing.is_sd]
        below, at, above = self.scale_priors(h, log_typical + _AROUND)
        by_typical += (above - below) / (2 * _STEP)
        gradient += by_typical * layout.typical_slopes
        return float(value + at), gradient

    def _by_log_sds(self, penalty: Penalty, x: np.ndarray) -> np.ndarray:
        """The gradient of the penalty's log density."""
        dense, rest = np.split(x, [self.layout.dense_size])
        slopes = penalty.shares() @ (penalty.diagonal * dense**2 - 1)
        if penalty.fields is None or self.layout.fields is None:
            return slopes
        return np.r_[slopes, penalty.fields.squares(rest) - self.layout.fields.sd_ranks]

    def scale_priors(self, h: np.ndarray, log_typical: np.ndarray) -> np.ndarray:
        """Those of sigma and of the sds, at several values of sigma."""
        layout, values = self.layout, np.zeros(len(log_typical))
        if len(h):
            values += layout.log_hyperprior(h, log_typical)
        if layout.noise.sigma is not None and not isinstance(layout.noise.sigma, Fixed):
            values += layout.noise.sigma.log_density(log_typical)
        return values

    def draw_weights(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each error's precision. A Student error is normal, given a gamma factor of that."""
        errors, precision = self.errors(x), self.layout.sigma(x) ** -2
        if not self.layout.noise.student:
            return np.broadcast_to(precision, errors.shape)
        nu = self.layout.nu(x)
        return rng.chisquare(nu + 1, len(errors)) / (nu / precision + errors**2)
