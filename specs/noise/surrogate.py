"""A normal stand-in for the joint density, in which the smoothing sds have a closed marginal."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .layout import Layout


@dataclass(frozen=True, eq=False)
class Conditional:
    """The surrogate given the sds: `x` is `mean + inv(factor)' z`, for standard normal z."""

    factor: np.ndarray
    whitened_mean: np.ndarray
    log_marginal: float
    """Of the sds, without their prior."""

    def point(self, z: np.ndarray) -> np.ndarray:
        return lapack.dtrtrs(self.factor, self.whitened_mean + z, lower=1, trans=1)[0]

    def standard(self, x: np.ndarray) -> np.ndarray:
        return x @ self.factor - self.whitened_mean

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient in x as one in z."""
        return lapack.dtrtrs(self.factor, gradient, lower=1)[0]

    @property
    def log_volume(self) -> float:
        return -float(np.log(self.factor.diagonal()).sum())

    @property
    def variances(self) -> np.ndarray:
        return (lapack.dtrtri(self.factor, lower=1)[0] ** 2).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The log density `shift @ x - x @ information @ x / 2`, plus that of the penalties."""

    layout: Layout
    information: np.ndarray
    shift: np.ndarray
    log_typical: float

    def given(self, h: np.ndarray) -> Conditional:
        diagonal = self.layout.precision(h, self.log_typical)
        precision = self.information.copy()
        # The small ridge keeps a direction that nothing informs from failing on rounding errors.
        precision.flat[:: len(precision) + 1] += diagonal + 1e-12 * precision.diagonal()
        factor, failed = lapack.dpotrf(precision.T, lower=1, overwrite_a=1)
        if failed:
            return Conditional(np.eye(len(factor)), np.zeros(len(factor)), -np.inf)
        whitened = lapack.dtrtrs(factor, self.shift, lower=1)[0]
        value = (whitened @ whitened + np.log(diagonal[self.layout.penalised]).sum()) / 2
        return Conditional(factor, whitened, value - np.log(factor.diagonal()).sum())

    def marginal(self, points: np.ndarray) -> np.ndarray:
        """The log likelihood of each row of sds."""
        return np.array([self.given(h).log_marginal for h in points])

    def posterior(self, points: np.ndarray) -> np.ndarray:
        return self.marginal(points) + self.layout.log_sd_prior(points, self.log_typical)
