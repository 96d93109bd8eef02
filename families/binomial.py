"""Families of successes in a known number of trials."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from .counts import search_quantile
from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, symbolic
from .numerics import flatten, take
from .positive import TINY
from .special import log_rising
from .support import PROBABILITY, SUCCESSES

_TERMS_AT_ONCE = 2**16  # of a sum of probabilities, over all rows
_START_CORRELATIONS = (0.02, 0.8)  # a fit begins away from the ends, where the likelihood is flat


def _log_choose(y: Tensor, trials: Tensor) -> Tensor:
    return pt.gammaln(trials + 1) - pt.gammaln(y + 1) - pt.gammaln(trials - y + 1)


def _share(y: Array, trials: Array) -> float:
    return (y.sum() + 0.5) / (np.broadcast_to(trials, y.shape).sum() + 1)


class BI(Family):
    """Binomial, with probability mu."""

    links: ClassVar = {"mu": "logit"}
    ranges: ClassVar = {"mu": PROBABILITY}  # closed, as a probit of 9 already rounds to 1
    support = SUCCESSES
    needs_trials = True

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, trials: Tensor) -> Tensor:
        successes = pt.switch(y > 0, y * pt.log(mu), 0.0)
        failures = pt.switch(y < trials, (trials - y) * pt.log1p(-mu), 0.0)
        return successes + failures + _log_choose(y, trials)

    @symbolic
    def information(self, mu: Tensor, trials: Tensor) -> dict[str, Tensor]:
        return {"mu": trials / (mu * (1 - mu))}

    def scores_at_zero(self, mu: Tensor, trials: Tensor) -> dict[str, Any]:
        return {"mu": -trials / (1 - mu)}

    @numeric
    def mass_above(self, k: Array, mu: Array, trials: Array) -> Array:
        return np.where(k >= trials, 0.0, special.betainc(k + 1, trials - k, mu))

    @numeric
    def cdf(self, y: Array, mu: Array, trials: Array) -> Array:
        k = np.floor(y)
        inside = special.betainc(trials - k, k + 1, 1 - mu)
        return np.where(y < 0, 0.0, np.where(y >= trials, 1.0, inside))

    @numeric
    def quantile(self, q: Array, mu: Array, trials: Array) -> Array:
        guess = trials * mu + special.ndtri(q) * np.sqrt(trials * mu * (1 - mu))
        return search_quantile(self, q, guess, mu=mu, trials=trials)

    @numeric
    def mean(self, mu: Array, trials: Array) -> Array:
        return trials * mu

    @numeric
    def random(self, rng: Generator, size: Size = None, *, mu: Array, trials: Array) -> Any:
        return rng.binomial(trials.astype(np.int64), mu, size)

    def guess(self, y: Array, trials: Array) -> dict[str, Any]:
        return {"mu": _share(y, trials)}


class BB(Family):
    """Beta-binomial: the probability is beta, with shapes mu / sigma and (1 - mu) / sigma."""

    links: ClassVar = {"mu": "logit", "sigma": "log"}
    support = SUCCESSES
    needs_trials = True

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, trials: Tensor) -> Tensor:
        successes = y * pt.log(mu) + log_rising(y, sigma / mu)
        failures = (trials - y) * pt.log1p(-mu) + log_rising(trials - y, sigma / (1 - mu))
        return successes + failures - log_rising(trials, sigma) + _log_choose(y, trials)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, trials: Tensor) -> dict[str, Tensor]:
        """Approximate: that of the quasi-likelihood."""
        return {"mu": trials * (1 + sigma) / (mu * (1 - mu) * (1 + trials * sigma))}

    def scores_at_zero(self, mu: Tensor, sigma: Tensor, trials: Tensor) -> dict[str, Any]:
        """That of the quasi-likelihood, to go with `information`."""
        return {"mu": -trials * (1 + sigma) / ((1 - mu) * (1 + trials * sigma))}

    def _accumulate(self, y: Any, q: Any, **parameters: Array) -> tuple[Array, Array]:
        """Add up the probabilities from 0 until y, or until they reach q: the last y, and the sum.

        Each follows from the one before by a ratio. With few rows, many are taken in one step.
        """
        first = self.log_pdf(0.0, **parameters)
        columns, shape = flatten({"y": y, "q": q, "log": first, **parameters})
        log_mass = columns.pop("log").copy()
        count, total = np.zeros(log_mass.size), np.zeros(log_mass.size)
        rows = np.flatnonzero(np.isfinite(log_mass))
        start = 0
        count[~np.isfinite(log_mass)] = total[~np.isfinite(log_mass)] = np.nan
        while rows.size:
            part = take(columns, rows)
            mu, sigma, n = part["mu"], part["sigma"], part["trials"]
            last = np.fmin(part["y"], n)
            width = int(np.clip(_TERMS_AT_ONCE // rows.size, 1, max(last.max() - start + 1, 1)))
            k = np.arange(start, start + width, dtype=float)[:, None]
            ratio = (n - k) * (mu + k * sigma) / ((k + 1) * (1 - mu + (n - k - 1) * sigma))
            logs = np.cumsum(np.vstack([log_mass[rows], np.log(ratio)]), axis=0)
            sums = total[rows] + np.cumsum(np.exp(logs[:-1]), axis=0)
            stop = (k >= last) | (sums >= part["q"])
            done = stop.any(axis=0)
            at = np.where(done, stop.argmax(axis=0), width - 1)
            count[rows] = start + at
            total[rows] = sums[at, np.arange(rows.size)]
            log_mass[rows] = logs[-1]
            rows = rows[~done]
            start += width
        return count.reshape(shape), total.reshape(shape)

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, trials: Array) -> Array:
        _, total = self._accumulate(np.floor(y), np.inf, mu=mu, sigma=sigma, trials=trials)
        inside = np.where(np.isnan(y), np.nan, np.minimum(total, 1))
        return np.where(y < 0, 0.0, np.where(y >= trials, 1.0, inside))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, trials: Array) -> Array:
        # A little slack, so that rounding in the sum does not step past a q that is a cdf.
        count, _ = self._accumulate(np.inf, q * (1 - 1e-13), mu=mu, sigma=sigma, trials=trials)
        return np.where(q == 1, trials, np.where((q >= 0) & (q < 1), count, np.nan))

    @numeric
    def mean(self, mu: Array, sigma: Array, trials: Array) -> Array:
        return trials * mu + np.zeros_like(sigma)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, trials: Array
    ) -> Any:
        a, b = np.maximum(mu / sigma, TINY), np.maximum((1 - mu) / sigma, TINY)
        return rng.binomial(trials.astype(np.int64), rng.beta(a, b, draw_shape(size, a, trials)))

    def guess(self, y: Array, trials: Array) -> dict[str, Any]:
        mu = _share(y, trials)
        excess = np.mean((y - trials * mu) ** 2 / (mu * (1 - mu)) - trials)
        correlation = np.clip(excess / np.mean(trials * (trials - 1)), *_START_CORRELATIONS)
        return {"mu": mu, "sigma": correlation / (1 - correlation)}
