"""Where each parameter lies in the points of the joint density, and what it means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ...priors import Fixed, ShiftedGamma
from ...priors.scales import HalfStudent
from ..autoregressive.priors import FixedRatio
from .columns import MixedColumns
from .location import Location
from .model import Noise

TAIL_LIMIT = 14.0  # of the logarithm of nu's excess over its lower bound


@dataclass(frozen=True, eq=False)
class Sd:
    """One smoothing parameter."""

    prior: Any
    log_unit: float
    """The logarithm of a natural value; if it is not free, of its value or its ratio to sigma."""
    relative: bool
    """Whether its prior is on its ratio to sigma."""

    @property
    def free(self) -> bool:
        return not isinstance(self.prior, Fixed | FixedRatio)


class Layout:
    """A point `x` is (theta, the free logits, log sigma's coefficients, log(nu - lower)).

    A point `h` holds the logarithms of the free smoothing sds, in their natural units.
    """

    def __init__(self, location: Location, noise: Noise) -> None:
        self.noise, scale = noise, noise.scale
        constant = np.ones((len(noise.frame), 0 if isinstance(noise.sigma, Fixed) else 1))
        self.scale_columns = MixedColumns(constant) if scale is None else scale.columns
        sizes = [location.columns.size, len(location.shapes), self.scale_columns.size]
        ends = np.cumsum([0, *sizes, isinstance(noise.nu, ShiftedGamma)]).tolist()
        self.theta, self.logits, self.gamma, self.tail = map(slice, ends, ends[1:])
        self.size = ends[-1]
        if isinstance(noise.sigma, Fixed):
            self.log_sigma = float(np.log(noise.sigma.broadcast("sigma", 1)[0]))
        else:
            self.log_sigma = float(np.log(noise.start) if scale is None else scale.offset.mean())

        self.sds: list[Sd] = []
        for each in location.smooths:
            self._add_sds(each.prior, each.size, each.unit * noise.start, relative=True)
        parts = [] if scale is None else scale.parts
        for part in parts:
            self._add_sds(part.smoothing.prior, part.smoothing.size, part.smoothing.unit)
        self.free = np.array([sd.free for sd in self.sds], bool)
        self.tied = np.array([isinstance(sd.prior, FixedRatio) for sd in self.sds], bool)
        self._units = np.array([sd.log_unit for sd in self.sds])

        own = np.zeros((0, sizes[0])) if location.penalties is None else location.penalties
        others = [part.penalties for part in parts] or [np.zeros((0, sizes[2]))]
        gaps = np.zeros((0, sizes[1])), np.zeros((0, ends[4] - ends[3]))
        self.penalties = linalg.block_diag(own, gaps[0], *others, gaps[1])
        self.penalised = self.penalties.any(axis=0)
        self.root = linalg.block_diag(*[part.root for part in parts] or [np.zeros((0, sizes[2]))])
        self.target = np.concatenate([np.zeros(0), *(part.target for part in parts)])

    def _add_sds(self, prior: Any, size: int, unit: float, *, relative: bool = False) -> None:
        relative = relative and isinstance(prior, HalfStudent | FixedRatio)
        values = np.full(size, unit)
        if size and isinstance(prior, Fixed | FixedRatio):
            values = Fixed(prior.value).broadcast("sd", size)
        self.sds += [Sd(prior, float(np.log(value)), relative) for value in values]

    def log_typical(self, x: np.ndarray) -> Any:
        """The mean of log sigma over the rows."""
        return self.log_sigma + x[..., self.gamma] @ self.scale_columns.means

    def log_sds(self, h: np.ndarray, log_typical: Any) -> np.ndarray:
        """Of every sd, for one `h` or a row of them."""
        values = np.zeros((*h.shape[:-1], len(self.sds)))
        values[..., self.free] = np.minimum(np.maximum(h, -60), 60)
        return values + self._units + np.multiply.outer(log_typical, self.tied)

    def precision(self, h: np.ndarray, log_typical: Any) -> np.ndarray:
        """The diagonal that the penalties add."""
        return np.exp(-2 * self.log_sds(h, log_typical)) @ self.penalties

    def log_sd_prior(self, h: np.ndarray, log_typical: Any) -> Any:
        log_sds = self.log_sds(h, log_typical)
        return sum(
            sd.prior.log_density(log_sds[..., k] - sd.relative * log_typical)
            for k, sd in enumerate(self.sds)
            if sd.free
        )

    def sigma(self, x: np.ndarray) -> Any:
        """At each row, or one number."""
        if self.noise.scale is None:
            return np.exp(self.log_typical(x))
        return np.exp(self.noise.scale.offset + self.scale_columns.times(x[self.gamma]))

    def nu(self, x: np.ndarray) -> Any:
        prior = self.noise.nu
        if isinstance(prior, ShiftedGamma):
            return prior.lower + np.exp(np.minimum(x[..., -1], TAIL_LIMIT))
        return np.full(x.shape[:-1], np.inf if prior is None else prior.broadcast("nu", 1)[0])[()]
