"""The marginal likelihood, by quadrature over the hyperparameters (SAR thesis, section 6.1)."""

import numpy as np
from scipy.special import logsumexp

from ..._messages import warn
from ...numerics.chebyshev import Interpolant, grid, interpolant
from ...numerics.proposals import StudentMixture
from ...numerics.threads import one_blas_thread
from .densities import Posterior
from .model import Model
from .tables import log_prior_share

_STEPS = {1: (0.2, 0.1, 0.05, 0.01), 2: (0.3, 0.2, 0.1, 0.05), 3: (0.45, 0.3, 0.2, 0.13)}
_REACH = {1: 8.0, 2: 6.0, 3: 4.6}  # in arcsinh of standard deviations
_NEGLIGIBLE = 30.0  # how far below the largest a node's log mass is left out
_MANY_COEFFICIENTS = 100
_SHARE_TOLERANCE = 1e-7  # relative to the log share, which is some hundreds


def log_evidence(model: Model) -> float:
    posterior = Posterior(model)
    size = posterior.coordinates.size
    if size > 3:
        raise ValueError(
            f"The marginal likelihood of this model is an integral over {size} parameters, and "
            "quadrature handles 3. Compare it by leave-one-out, with sz.compare."
        )
    if size == 0:
        return posterior.modes[0].value + float(posterior.log_share(np.zeros((1, 0)))[0])
    with one_blas_thread():
        mixture = StudentMixture.at_modes(posterior, posterior.modes)
        shares = _LogShares(posterior)
        value = change = np.inf
        for step in _STEPS[size]:
            previous, value = value, _trapezoid(posterior, shares, mixture, step)
            if (change := abs(value - previous)) < (1e-3 if model.design.smoothing.size else 1e-5):
                break
    if change > 0.01:
        warn(
            f"The quadrature has not settled: the log marginal likelihood may be off by {change:.2g}."
        )
    return value + log_prior_share(model)


class _LogShares:
    """Each takes four factorisations. It changes gently, so large ones are made at few points."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        is_large = posterior.model.design.size >= _MANY_COEFFICIENTS
        self._interpolates = is_large and posterior.envelope and posterior.coordinates.size == 1
        self._known: list[Interpolant] = []

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """A finer grid covers nearly the same range, so only its ends need new factorisations."""
        if not self._interpolates:
            return self._posterior.log_share(points)
        shares, is_left = np.empty(len(points)), np.ones(len(points), bool)
        for known in self._known:
            is_inside = is_left & (np.abs(points - known.centre) <= known.half).all(axis=1)
            shares[is_inside] = known(points[is_inside])
            is_left &= ~is_inside
        if is_left.any():
            with np.errstate(invalid="ignore"):  # where a share is zero, nothing is interpolated
                new = interpolant(self._at, points[is_left], _SHARE_TOLERANCE)
            shares[is_left] = new(points[is_left])
            if new.series is not None:
                self._known.append(new)
        return shares

    def _at(self, point: np.ndarray) -> np.ndarray:
        return self._posterior.log_share(point[None])[0]


def _trapezoid(
    posterior: Posterior, shares: _LogShares, mixture: StudentMixture, step: float
) -> float:
    """Each mode gets a grid that widens outwards, and the share of the density that is nearest."""
    size = posterior.coordinates.size
    nodes = grid(np.arange(-_REACH[size], _REACH[size], step), size)
    nodes = nodes[(nodes**2).sum(axis=1) < 1.3 * _REACH[size] ** 2]
    volumes = np.log(step * np.cosh(nodes)).sum(axis=1)
    parts = []
    for position, (mean, root) in enumerate(zip(mixture.means, mixture.roots, strict=True)):
        points = mean + np.sinh(nodes) @ root.T
        share = mixture.log_parts(points)[position] - mixture.log_density(points)
        masses = posterior(points) + share + volumes
        matter = masses > masses.max() - _NEGLIGIBLE
        masses = masses[matter] + shares(points[matter])
        parts.append(logsumexp(masses) + np.linalg.slogdet(root)[1])
    return float(logsumexp(parts))
