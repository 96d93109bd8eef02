"""The joint density of a regression's coefficients, its spatial parameters and its noise."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...priors import Fixed, ShiftedGamma
from .layout import TAIL_LIMIT, Layout
from .location import Location
from .model import Noise, student_constant

_STEP = 1e-4
_AROUND = np.array([-_STEP, 0.0, _STEP])


@dataclass(frozen=True, eq=False)
class Joint:
    """Each density comes with its gradient in `x`."""

    location: Location
    layout: Layout

    @classmethod
    def of(cls, location: Location, noise: Noise) -> "Joint":
        return cls(location, Layout(location, noise))

    def errors(self, x: np.ndarray) -> np.ndarray:
        spatial = self.location.spatial_values(x[self.layout.logits])
        return self.location.errors(x[self.layout.theta], spatial)[0]

    def likelihood(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        layout, location, gradient = self.layout, self.location, np.zeros(len(x))
        spatial, slopes = location.place(x[layout.logits])
        errors, lagged = location.errors(x[layout.theta], spatial)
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
            if isinstance(layout.noise.nu, ShiftedGamma) and x[-1] < TAIL_LIMIT:
                by_nu = rows * (special.psi((nu + 1) / 2) - special.psi(nu / 2) - 1 / nu)
                gradient[-1] = (by_nu - logs + squares / nu) / 2 * np.exp(x[-1])
        else:
            squares = pulls @ errors
            value -= (rows * np.log(2 * np.pi) + squares) / 2
        if layout.noise.scale is None:
            gradient[layout.gamma] = squares - rows
        else:
            gradient[layout.gamma] = layout.scale_columns.pull(pulls * errors - 1)
        natural, size = location.pull(pulls, spatial, lagged), layout.theta.stop
        gradient[:size] = natural[:size]
        if len(spatial):
            process = location.process
            value += process.log_determinant(spatial[None])[0]
            natural[size:] += process.log_determinant_gradient(spatial[None])[0]
            gradient[layout.logits] = slopes @ natural[size:]
        return float(value), gradient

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

        if layout.noise.scale is not None:
            standard = layout.root @ x[layout.gamma] - layout.target
            value -= standard @ standard / 2
            gradient[layout.gamma] = -standard @ layout.root
        if isinstance(tails := layout.noise.nu, ShiftedGamma):
            value += tails.alpha * x[-1] - tails.beta * np.exp(x[-1])
            gradient[-1] = tails.alpha - tails.beta * np.exp(x[-1])

        if layout.sds:
            weights = np.exp(-2 * layout.log_sds(h, log_typical))
            diagonal = weights @ layout.penalties
            own, penalised = diagonal[layout.penalised], x[layout.penalised]
            value += (np.log(own).sum() - own @ penalised**2) / 2
            gradient -= diagonal * x
            tied = (weights * layout.tied) @ layout.penalties
            by_typical += tied[layout.penalised] @ (penalised**2 - 1 / own)
        below, at, above = self.scale_priors(h, log_typical + _AROUND)
        by_typical += (above - below) / (2 * _STEP)
        gradient[layout.gamma] += by_typical * layout.scale_columns.means
        return float(value + at), gradient

    def scale_priors(self, h: np.ndarray, log_typical: np.ndarray) -> np.ndarray:
        """Those of sigma and of the sds, at several values of sigma."""
        layout, values = self.layout, np.zeros(len(log_typical))
        if len(h):
            values += layout.log_sd_prior(h, log_typical)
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
