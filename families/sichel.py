"""Poisson counts whose rate is generalised inverse Gaussian.

The rate is `scale` exp(t), for the variable t of `bessel` at the order nu and x = 1 / sigma. With
stretch = sqrt(1 + 2 sigma scale), the probability of y holds K_(y + nu)(stretch / sigma).
"""

import math
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from scipy import special

from ..numerics.compiling import helper, kernel
from . import bessel
from .bessel import log_bessel
from .compiled import over_arrays
from .counts import NBI, draw_poisson, guess_quantile, search_quantile
from .evaluator import for_arrays
from .family import Family
from .generalised_gamma import standard_cdf, standard_density
from .generalised_inverse_gaussian import (
    draw_with_unit_mean,
    log_mean,
    log_mean_of,
    scale_information,
)
from .methods import Array, Size, Tensor, draw_shape, numeric, symbolic
from .numerics import by_cases
from .reparametrised import Reparametrised
from .support import COUNTS

_MOST_SUMMED = 2**14  # for larger counts, quadrature is quicker than the sum of the probabilities
_MOST_TERMS = 2**16  # with those that are summed to get an upper tail
_UPPER_TAIL = 1e-3  # a smaller one is summed itself, as 1 less the sum below carries its rounding
_NEGLIGIBLE = 1e-20
_RESCALE_ABOVE = 1e8
_HERMITE_NODES = 48


def _log_mass(y: Tensor, log_scale: Tensor, sigma: Tensor, nu: Any) -> Tensor:
    """The log probability of y, but for the term -`log_bessel`(nu, 1 / sigma)."""
    scale = pt.exp(log_scale)
    stretch = pt.sqrt(1 + 2 * sigma * scale)
    poisson = y * log_scale - 2 * scale / (1 + stretch) - pt.gammaln(y + 1)
    return (
        poisson - (y + nu) * pt.log1p(2 * sigma * scale) / 2 + log_bessel(y + nu, stretch / sigma)
    )


@for_arrays
def _log_mass_of_zero(log_scale: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
    return _log_mass(pt.constant(0.0, dtype="float64"), log_scale, sigma, nu) - log_bessel(
        nu, 1 / sigma
    )


@helper
def _fill_masses(
    masses: Array,
    last: int,
    log_first: float,
    rate: float,
    x: float,
    nu: float,
    pivot: int,
    ratio: float,
) -> tuple[int, bool]:
    """Write the probabilities up to `last`, and all the rest if that is in the upper tail.

    That of k + 1 is rate r_k / (k + 1) times that of k, where r_k = K_(k + nu + 1)(x) / K_(k + nu)(x).
    The recurrence of r is stable away from the order 0, so it runs both ways from the `ratio` at
    `pivot`. Returns the last count written, and whether the rest is negligible.
    """
    masses[pivot] = ratio  # up to the pivot, each place holds r_k until its probability is known
    for k in range(pivot, 0, -1):
        masses[k - 1] = 1 / (masses[k] - 2 * (k + nu) / x)
    mass, log_unit, unit, total = 1.0, log_first, math.exp(log_first), 0.0
    for k in range(len(masses)):
        ratio = masses[k] if k <= pivot else 1 / ratio + 2 * (k + nu) / x
        masses[k] = mass * unit
        total += masses[k]
        if total < 1 - _UPPER_TAIL:
            if k >= last:
                return k, False
        elif masses[k] * (k + 1) < _NEGLIGIBLE:
            return k, True
        mass *= rate * ratio / (k + 1)
        if mass > _RESCALE_ABOVE:
            log_unit += math.log(mass)
            mass, unit = 1.0, math.exp(log_unit)
    return len(masses) - 1, False


@helper
def _accumulate(masses: Array, end: int, complete: bool) -> None:
    """Turn the probabilities up to `end` into the cdf."""
    total, k = 0.0, 0
    while k <= end and not (complete and total + masses[k] > 1 - _UPPER_TAIL):
        total += masses[k]
        masses[k] = min(total, 1.0)
        k += 1
    above = 0.0
    for j in range(end, k - 1, -1):
        mass = masses[j]
        masses[j] = 1 - above
        above += mass


@kernel
def _sums(
    y: Array, log_first: Array, rate: Array, x: Array, nu: Array, pivot: Array, ratio: Array
) -> Array:
    """Neighbours with the same parameters, as in the sum for a score, share one table."""
    results, table = np.full(len(y), np.nan), np.empty(_MOST_TERMS)
    start = 0
    while start < len(y):
        stop, last = start + 1, y[start]
        while stop < len(y) and (rate[stop], x[stop], nu[stop]) == (
            rate[start],
            x[start],
            nu[start],
        ):
            last = max(last, y[stop])
            stop += 1
        if math.isfinite(log_first[start] + ratio[start]):
            end, complete = _fill_masses(
                table,
                int(last),
                log_first[start],
                rate[start],
                x[start],
                nu[start],
                int(pivot[start]),
                ratio[start],
            )
            _accumulate(table, end, complete)
            for i in range(start, stop):
                results[i] = table[min(int(y[i]), end)]
        start = stop
    return results


def _summed_cdf(y: Array, log_scale: Array, sigma: Array, nu: Array) -> Array:
    """For whole numbers y from 0 to `_MOST_SUMMED`."""
    stretch = np.sqrt(1 + 2 * sigma * np.exp(log_scale))
    rate, x = np.exp(log_scale) / stretch, stretch / sigma
    pivot = np.clip(np.ceil(-nu) - 1, 0, _MOST_TERMS - 1)
    ratio = np.exp(log_mean_of(pivot + nu, x))
    return over_arrays(_sums, y, _log_mass_of_zero(log_scale, sigma, nu), rate, x, nu, pivot, ratio)


@cache
def _hermite_rule() -> tuple[Array, Array]:
    """Nodes as a column, and weights for an integrand that is near the normal density."""
    nodes, weights = special.roots_hermitenorm(_HERMITE_NODES)
    return nodes[:, None], (weights * np.exp(nodes**2 / 2))[:, None]


def _integrated_cdf(y: Array, log_scale: Array, sigma: Array, nu: Array) -> Array:
    """For large y. The count is at most y if the rate is below a gamma variable of shape y + 1.

    The mean is taken over the narrower of the two, which is nearly normal.
    """
    nodes, weights = _hermite_rule()

    def over_gamma(shift: Array, k: Array, nu: Array, x: Array) -> Array:
        masses = weights * standard_density(nodes, k)
        return (masses * bessel.cdf(shift + k * nodes, nu, x)).sum(axis=0) / masses.sum(axis=0)

    def over_rate(shift: Array, k: Array, nu: Array, x: Array) -> Array:
        u = nodes / np.sqrt(np.hypot(nu, x))
        masses = weights * np.exp(-bessel.drop(u, nu, x))
        above = standard_cdf((shift - bessel.mode(nu, x) - u) / k, -k)
        return (masses * above).sum(axis=0) / masses.sum(axis=0)

    shift, k, x = np.log1p(y) - log_scale, 1 / np.sqrt(y + 1), 1 / sigma
    return by_cases(np.hypot(nu, x) < y, over_gamma, over_rate, shift, k, nu, x)


def _mean_information(mu: Tensor, of_rate: Tensor) -> Tensor:
    """Approximate: right in the limits where either the Poisson noise or the rate's dominates."""
    return 1 / (mu * (1 + mu / of_rate))


class SICHEL(Family):
    """Sichel's distribution: Poisson, with a rate from `GIG`(mu, sqrt(sigma), nu). The mean is mu."""

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "identity"}
    support = COUNTS

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        log_scale = pt.log(mu) - log_mean(nu, 1 / sigma)
        return _log_mass(y, log_scale, sigma, nu) - log_bessel(nu, 1 / sigma)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor) -> dict[str, Tensor]:
        return {"mu": _mean_information(mu, scale_information(nu, 1 / sigma))}

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        k, log_scale = np.floor(y), np.log(mu) - log_mean_of(nu, 1 / sigma)
        summed = (k >= 0) & (k <= _MOST_SUMMED)
        result = _summed_cdf(np.where(summed, k, 0), log_scale, sigma, nu)
        large = np.broadcast_to((k > _MOST_SUMMED) & (k < np.inf), result.shape)
        if large.any():
            arrays = np.broadcast_arrays(k, log_scale, sigma, nu)
            result[large] = _integrated_cdf(*(array[large] for array in arrays))
        return np.select([y < 0, y == np.inf, np.isnan(y)], [0.0, 1.0, np.nan], result)

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        squared_cv = np.expm1(log_mean_of(nu + 1, 1 / sigma) - log_mean_of(nu, 1 / sigma))
        return search_quantile(
            self, q, guess_quantile(q, mu, squared_cv), mu=mu, sigma=sigma, nu=nu
        )

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array) -> Array:
        return mu + np.zeros(np.broadcast(sigma, nu).shape)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array
    ) -> Array:
        shape = draw_shape(size, mu, sigma, nu)
        return draw_poisson(rng, mu * draw_with_unit_mean(rng, shape, nu, 1 / sigma), shape)

    def guess(self, y: Array) -> dict[str, Any]:
        return NBI().guess(y) | {"nu": -0.5}


class PIG(Reparametrised):
    """Poisson with an inverse Gaussian rate, with mean mu and variance mu + sigma mu^2."""

    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = COUNTS
    base = SICHEL()

    def _of_base(self, xp: Any, mu: Any, sigma: Any) -> dict[str, Any]:
        return {"mu": mu, "sigma": sigma, "nu": -0.5}

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        """Quicker than the base's, as K is elementary at the orders 1/2 and -1/2."""
        return _log_mass(y, pt.log(mu), sigma, -0.5) - pt.log(np.pi / 2 * sigma) / 2

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor) -> dict[str, Tensor]:
        """Approximate. For sigma it is that of `NBI`: too large, by up to 4 times at sigma = 10."""
        of_sigma = NBI().information(mu=mu, sigma=sigma)["sigma"]
        return {"mu": _mean_information(mu, 1 / sigma + 0.5), "sigma": of_sigma}

    def guess(self, y: Array) -> dict[str, Any]:
        return NBI().guess(y)
