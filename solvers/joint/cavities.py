"""The fit of a mean with a kriged field, by expectation propagation.

The field has about a value for each row. At the joint maximum it passes too near the outliers, so
that tails of nu = 4 come out as normal. Here the scale and the tails are fitted instead to each row's
error from the mean that the other rows give, its cavity, whose own uncertainty is integrated out. The
mean sees each row as a normal one, with the expected precision. With normal errors that is REML.

See Jylanki, Vanhatalo and Vehtari, Robust Gaussian process regression with a Student-t likelihood.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from ...numerics.convolution import Convolution, equivalent_variance
from .density import Joint
from .information import Weights, location_weight
from .surrogate import Conditional

_MOST_LEVERAGE = 0.999


@dataclass(frozen=True, eq=False)
class Cavities(Joint):
    """A stand-in for the likelihood, whose slopes are right where it was made."""

    precisions: np.ndarray
    shifts: np.ndarray
    """To the mean, an error plus its shift is normal with its precision."""
    gaps: np.ndarray
    variances: np.ndarray
    """Each row's error from its cavity's mean, and that mean's variance."""
    spread: Polynomial | None = None
    """In lam: the weighted sum of the filtered mean's variances, which the errors' squares lack."""

    @classmethod
    def first(cls, joint: Joint, x: np.ndarray) -> "Cavities":
        errors, layout = joint.errors(x), joint.layout
        precisions = np.full(len(errors), location_weight(layout.nu(x))) / layout.sigma(x) ** 2
        return cls(joint.location, layout, precisions, 0 * errors, errors, 0 * errors)

    @property
    def weights(self) -> Weights:
        return Weights(np.sqrt(self.precisions), 1 / (1 + self.precisions * self.variances))

    @property
    def noise_share(self) -> float:
        """Of the rows' degrees of freedom, what the mean leaves."""
        return float(self.weights.shares.mean())

    def renewed(self, x: np.ndarray, given: Conditional) -> "Cavities":
        """`x` and `given` are the mean's fit to these precisions and shifts."""
        layout, errors = self.layout, self.errors(x)
        spatial = self.location.spatial_values(x[layout.logits])
        of_mean, spread = self._mean_variances(x, given, spatial), None
        if self.location.process.error is not None:
            beside = spatial + np.outer([-1, 1], np.eye(len(spatial))[-1])
            each = [of_mean, *(self._mean_variances(x, given, lam) for lam in beside)]
            spread = Polynomial.fit(
                [spatial[-1], *beside[:, -1]], np.array(each) @ self.precisions, 2
            )
        leverages = np.clip(of_mean * self.precisions, 0, _MOST_LEVERAGE)
        variances = leverages / (1 - leverages) / self.precisions
        gaps = errors + variances * self.precisions * (errors + self.shifts)
        own, shifts = np.broadcast_to(layout.sigma(x) ** 2, errors.shape), np.zeros(len(errors))
        if layout.noise.student:
            scores = Convolution(gaps, np.sqrt(own), variances, layout.nu(x)).with_slopes()[1]
            own = own * equivalent_variance(variances / own, layout.nu(x))
            shifts = scores * (variances + own) - gaps
        return Cavities(self.location, layout, 1 / own, shifts, gaps, variances, spread)

    def _mean_variances(self, x: np.ndarray, given: Conditional, spatial: np.ndarray) -> np.ndarray:
        """Of each row's filtered mean."""
        layout, location, fields = self.layout, self.location, given.factor.sparse
        assert fields is not None
        moves = given.dense_directions()
        # The factor is triangular and theta is first, so these hold the other parameters still.
        moves, groups = moves[layout.theta].T, location.filtered_groups(spatial)
        columns = location.columns.chain(
            location.filtered(spatial)[:, layout.theta], x[layout.theta]
        )
        followed = columns @ moves[layout.theta] + groups @ moves[layout.mean_fields]
        padded = sparse.csr_array(groups, copy=True)
        padded.resize(groups.shape[0], fields.layout.size)
        return (followed**2).sum(axis=1) + fields.variances(padded)

    def likelihood(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        layout, location, gradient = self.layout, self.location, np.zeros(len(x))
        spatial, slopes = location.place(x[layout.logits])
        errors, lagged = location.errors(x[layout.theta], x[layout.mean_fields], spatial)
        pulls = self.precisions * (errors + self.shifts)
        nu = layout.nu(x) if layout.noise.student else None
        sums = Convolution(self.gaps, layout.sigma(x), self.variances, nu)
        log_densities, _, by_sigma, by_nu = sums.with_slopes()
        layout.pull_scale(by_sigma, x, gradient)
        if layout.nu_moves(x):
            gradient[layout.last] = by_nu.sum() * np.exp(x[layout.last])
        value = log_densities.sum() - pulls @ (errors + self.shifts) / 2
        value += self.pull_location(pulls, x, (spatial, slopes, lagged), gradient)
        if self.spread is not None:
            value -= self.spread(spatial[-1]) / 2
            gradient[layout.logits] -= slopes[:, -1] * self.spread.deriv()(spatial[-1]) / 2
        return float(value), gradient
