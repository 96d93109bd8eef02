"""A proposal that resembles a density of a few variables, learnt by importance sampling."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, softmax

from .search import Mode, Objective, local_covariance

_FREEDOM = 6.0  # tails heavier than any of the posterior's, which are exponential
_LEVELS = np.linspace(-2.1, 2.1, 8)


@dataclass(frozen=True, eq=False)
class StudentMixture:
    shares: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @classmethod
    def at_modes(cls, log_density: Objective, modes: list[Mode]) -> "StudentMixture":
        """The Laplace approximation at each mode that holds any mass."""
        modes = [mode for mode in modes if mode.value > modes[0].value - 20]
        roots = np.linalg.cholesky([local_covariance(log_density, mode.point) for mode in modes])
        shares = softmax([mode.value for mode in modes] + np.linalg.slogdet(roots)[1])
        means = np.array([mode.point for mode in modes])
        return cls(0.8 * shares + 0.2 / len(modes), means, roots)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        part = rng.choice(len(self.shares), size=count, p=self.shares)
        noise = rng.standard_normal((count, self.means.shape[1]))
        noise *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.means[part] + np.einsum("nij,nj->ni", self.roots[part], noise)

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """Each component's share of the density, by component and point."""
        size = points.shape[1]
        standard = (points - self.means[:, None]) @ np.linalg.inv(self.roots).mT
        power = (_FREEDOM + size) / 2
        constant = gammaln(power) - gammaln(_FREEDOM / 2) - size / 2 * np.log(_FREEDOM * np.pi)
        constant += np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return constant[:, None] - power * np.log1p((standard**2).sum(axis=2) / _FREEDOM)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return logsumexp(self.log_parts(points), axis=0)

    @classmethod
    def fit(cls, points: np.ndarray, weights: np.ndarray, components: int) -> "StudentMixture":
        """Weighted EM, from slices across the longest axis."""
        size, effective = points.shape[1], 1 / (weights @ weights)
        overall = np.cov(points.T, aweights=weights, ddof=0) + 1e-9 * np.eye(size)
        order = np.argsort(points @ np.linalg.eigh(overall)[1][:, -1])
        part = np.empty(len(points), int)
        part[order] = np.minimum(np.cumsum(weights[order]) * components, components - 1)
        membership = (part == np.arange(components)[:, None]) + 1e-6
        for _ in range(1 if components == 1 else 12):
            masses = membership * weights
            totals = masses.sum(axis=1)
            means = masses @ points / totals[:, None]
            deviations = points - means[:, None]
            # A little of the overall covariance keeps a thinly supported component from collapsing.
            scatter = (deviations * masses[..., None]).mT @ deviations + overall / effective
            covariances = scatter / (totals + 1 / effective)[:, None, None]
            mixture = cls(totals / totals.sum(), means, np.linalg.cholesky(0.85 * covariances))
            membership = softmax(mixture.log_parts(points), axis=0) + 1e-9
        return mixture


@dataclass(frozen=True, eq=False)
class Proposal:
    """A Student mixture, bent along each axis so that its margins have the target's skew."""

    mixture: StudentMixture
    quantiles: np.ndarray
    """For each axis, the points that `_LEVELS` map to. The map is linear between and beyond."""
    efficiency: float
    """The effective share of an importance sample from it."""

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the log density at each."""
        straight = self.mixture.draw(count, rng)
        points, log_slope = _bend(
            straight, np.broadcast_to(_LEVELS, self.quantiles.shape), self.quantiles
        )
        return points, self.mixture.log_density(straight) - log_slope

    def log_density(self, points: np.ndarray) -> np.ndarray:
        levels = np.broadcast_to(_LEVELS, self.quantiles.shape)
        straight, log_slope = _bend(points, self.quantiles, levels)
        return self.mixture.log_density(straight) + log_slope


def _bend(
    points: np.ndarray, source: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each axis by straight lines from its `source` to its `target`, and the log Jacobian."""
    piece = (points[..., None] > source[:, 1:-1]).sum(axis=-1)
    axes = np.arange(len(source))
    slope = (np.diff(target) / np.diff(source))[axes, piece]
    return target[axes, piece] + slope * (points - source[axes, piece]), np.log(slope).sum(axis=1)


def learn_proposal(
    log_density: Objective, modes: list[Mode], batch: int, rng: np.random.Generator
) -> Proposal:
    """Refit to a weighted sample of `batch` points, until the efficiency stops improving."""
    size = len(modes[0].point)
    identity = np.tile(_LEVELS, (size, 1))
    proposal = Proposal(StudentMixture.at_modes(log_density, modes), identity, 0.0)
    best, samples = proposal, []
    for round_ in range(8):
        points, log_proposal = proposal.draw(batch, rng)
        weights = softmax(log_density(points) - log_proposal)
        efficiency = float(1 / (batch * weights @ weights))
        settled = round_ >= 2 and 0.3 < efficiency < 1.15 * best.efficiency
        if efficiency > 0.9 * best.efficiency:
            best = Proposal(proposal.mixture, proposal.quantiles, efficiency)
        if efficiency > 0.85 or settled:
            break
        # Capping the weights trades a little bias in the proposal, which is harmless, for stability.
        weights = np.minimum(weights, max(batch**-0.5, np.sort(weights)[-2 * size - 2]))
        samples.append((points, weights * weights.sum() / (weights @ weights)))
        proposal = _refit(*(np.concatenate(parts) for parts in zip(*samples, strict=True)))
    return best


def _refit(points: np.ndarray, weights: np.ndarray) -> Proposal:
    size, effective = points.shape[1], weights.sum()
    weights = weights / effective
    quantiles = np.quantile(points, ndtr(_LEVELS), axis=0, weights=weights, method="inverted_cdf").T
    quantiles = quantiles + (1e-2 * np.ptp(quantiles, axis=1)[:, None] + 1e-9) * _LEVELS
    straight = _bend(points, quantiles, np.tile(_LEVELS, (size, 1)))[0]
    components = int(np.clip(effective / (15 * size * (size + 3)), 1, 6))
    return Proposal(StudentMixture.fit(straight, weights, components), quantiles, 0.0)
