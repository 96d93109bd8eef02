"""What is left once the coefficients are integrated out, as a point in a few real variables."""

from dataclasses import dataclass

import numpy as np

from ...priors import Fixed, ScaledBeta
from ...specs.responses.regression import Regression
from ..smoothing import LOG_SCALE_LIMIT, LOGIT_LIMIT, Smoothing
from .design import Priors

_MOST_LOG = 100  # keeps exponentials finite


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """Each has a row for each point."""

    spatial: np.ndarray
    sigma: np.ndarray | None
    """None where sigma is integrated or profiled out."""
    smoothing: np.ndarray
    """The terms' hyperparameters, with each sd as the log of its ratio to sigma."""
    log_prior: np.ndarray


class Coordinates:
    """The logits of the free rho and lam; log sigma, if `explicit_sigma`; the free `smoothing`.

    The logarithms are measured from natural units, so that zero is a fair start for any data.
    """

    def __init__(
        self,
        response: Regression,
        priors: Priors,
        smoothing: Smoothing,
        *,
        explicit_sigma: bool,
        classical: bool,
    ) -> None:
        """A `classical` fit keeps each free sd above its least, taken at the first guess of sigma."""
        self._spatial, self._sigma, self._smoothing = response.spatial, priors.sigma, smoothing
        self._log_noise, self._explicit_sigma = np.log(response.noise.start), explicit_sigma
        self._lowest = (
            np.where(smoothing.free & classical, smoothing.lowest, -np.inf) - self._log_noise
        )
        self._origin = smoothing.centres - self._log_noise * (smoothing.free & smoothing.is_sd)
        self._absolute = smoothing.is_sd & ~smoothing.relative
        self.spatial_size = sum(each.region.axes for each in self._spatial.values() if each.free)
        free_sigma = explicit_sigma and not isinstance(priors.sigma, Fixed)
        self.smoothing_start = self.spatial_size + int(free_sigma)
        self.size = self.smoothing_start + int(smoothing.free.sum())
        self.limits = np.full(self.size, LOG_SCALE_LIMIT)
        self.limits[: self.spatial_size] = LOGIT_LIMIT

    def unpack(self, points: np.ndarray) -> Hyperparameters:
        spatial, log_prior = self._unpack_spatial(points)
        log_sigma = np.zeros(len(points))
        if isinstance(self._sigma, Fixed):
            log_sigma += np.log(self._sigma.broadcast("sigma", 1))
        elif self._explicit_sigma:
            log_sigma = (self._log_noise + points[:, self.spatial_size]).clip(-_MOST_LOG, _MOST_LOG)
            log_prior += self._sigma.log_density(log_sigma)

        smoothing, free = np.zeros((len(points), 0)), self._smoothing.free
        if len(free):
            smoothing = self._origin - np.outer(log_sigma, self._absolute & ~free)
            smoothing[:, free] += points[:, self.smoothing_start :]
            smoothing = smoothing.clip(np.maximum(self._lowest, -_MOST_LOG), _MOST_LOG)
            log_prior += self._smoothing.log_prior(smoothing + np.outer(log_sigma, self._absolute))
        sigma = np.exp(log_sigma) if self._explicit_sigma else None
        return Hyperparameters(spatial, sigma, smoothing, log_prior)

    def _unpack_spatial(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each rho and lam, and their log prior."""
        count, start = len(points), 0
        values, log_prior = [np.zeros((count, 0))], np.zeros(count)
        for name, each in self._spatial.items():
            if isinstance(each.prior, ScaledBeta):
                logits = points[:, start : start + each.region.axes]
                start += each.region.axes
                values.append(each.region.from_logit(logits))
                log_prior += each.prior.log_density(logits).sum(axis=1)
            else:
                values.append(np.tile(each.prior.broadcast(name, each.region.axes), (count, 1)))
        return np.hstack(values), log_prior
