"""Counts that may vary less than a Poisson's, or more."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator

from . import double_poisson_sums as sums
from .counts import PO, guess_quantile
from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, symbolic
from .numerics import count_quantile
from .support import COUNTS

_LEAST_START_SIGMA = 0.1  # nearer 0, counts that hardly vary make the likelihood flat


class DPO(Family):
    """Efron's double Poisson, normalised exactly. Its mean is about mu, its variance about sigma mu."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = COUNTS

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        log_y = pt.log(pt.switch(y > 0, y, 1.0))
        divergence = y * (log_y - pt.log(mu)) - (y - mu)
        saturated = y * (log_y - 1) - pt.gammaln(y + 1)
        return saturated - divergence / sigma - sums.log_total(mu, sigma)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        return {"mu": sums.mu_information(mu, sigma), "sigma": sums.sigma_information(mu, sigma)}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array) -> Array:
        _, total = sums.mean_and_total(mu, sigma)
        return sums.cdf(y, mu, sigma, total)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array) -> Array:
        mean, total = sums.mean_and_total(mu, sigma)
        # No wider than an exponential, as the guess would be 0 for most q.
        guess = guess_quantile(q, mean, np.minimum((sigma - 1) / mean, 1))
        parameters = {"mu": mu, "sigma": sigma, "total": total}
        found = count_quantile(sums.cdf, q, guess, 0.0, np.inf, parameters)
        return np.where((q >= 0) & (q <= 1), found, np.nan)

    @numeric
    def mean(self, mu: Array, sigma: Array) -> Array:
        return sums.mean_and_total(mu, sigma)[0]

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array) -> Array:
        q = rng.random(draw_shape(size, mu, sigma))
        return self.quantile(q, mu=sums.within_range(mu), sigma=sums.within_range(sigma))

    def guess(self, y: Array) -> dict[str, Any]:
        mu = PO().start(y)["mu"]
        return {"mu": mu, "sigma": max(y.var() / mu, _LEAST_START_SIGMA)}
