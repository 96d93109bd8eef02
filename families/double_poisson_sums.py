"""Sums of the double Poisson's terms, exp(-divergence(y, mu) / sigma) P(y | Poisson with mean y).

The divergence is half the Poisson deviance. Where the terms change slowly, a quadrature rule stands
for many of them, so the time is bounded however wide the distribution is. A count comes with its
offset from mu, which keeps the digits that a huge count lacks.
"""

import math
from typing import Any

import numpy as np
from pytensor.tensor.elemwise import Elemwise
from scipy import special

from ..numerics.compiling import helper, kernel
from .compiled import Compiled, over_arrays

type Array = np.ndarray
type Moments = tuple[float, float, float, float, float, float]
"""Sums of the terms times 1, y, the offset, its square, the drop in the exponent, and its square."""

_NO_TERMS = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_LARGEST = 1e300  # of mu and sigma, and the reciprocal of the least; beyond, the results are NaN
_NEGLIGIBLE = 44.0  # a drop in the exponent
_UNDERFLOW = 800.0
_SERIES_BELOW = 0.01  # of the offset over mu

_COUNTS = np.arange(256.0)
_LOGS = np.log(np.maximum(_COUNTS, 1))
_SATURATED = np.exp(_COUNTS * (_LOGS - 1) - special.gammaln(_COUNTS + 1))

# Far from 0, the whole sum is a smooth bell, for which the trapezoidal rule is exact to rounding.
_BELL_FROM = 60.0  # mu / sigma, and mu
_LEAST_BELL_SD = 2.0
_BELL_STEP = 0.6  # in standard deviations

# A block of counts is Gauss and Legendre's integral, with Euler and Maclaurin's terms at its ends.
_LEAST_BLOCK = 100
_BLOCK_SCALES = 2.5  # its width, in distances over which the terms change by a factor of about e
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_END_NODES = np.array([-1.5, -0.5, 0.5, 1.5])
_END_WEIGHTS = np.array([17, -291, 291, -17]) / 5760


@helper
def _is_tabled(y: float) -> bool:
    return 0 <= y < len(_COUNTS) and y == math.floor(y)


@helper
def _divergence(y: float, offset: float, mu: float, log_mu: float) -> float:
    r = offset / mu
    if abs(r) < _SERIES_BELOW:
        tail = 1 / 30 + r * (-1 / 42 + r * (1 / 56 - r / 72))
        return offset * r * (1 / 2 + r * (-1 / 6 + r * (1 / 12 + r * (-1 / 20 + r * tail))))
    if _is_tabled(y):
        return y * (_LOGS[int(y)] - log_mu) - offset
    return y * (math.log1p(r) if abs(r) < 0.5 else math.log(y) - log_mu) - offset


@helper
def _saturated(y: float) -> float:
    """P(y | Poisson with mean y). Only large y are not in the table."""
    if _is_tabled(y):
        return _SATURATED[int(y)]
    s = 1 / (y * y)
    return math.exp(-(1 / 12 - s * (1 / 360 - s / 1260)) / y) / math.sqrt(2 * math.pi * y)


@helper
def _with_term(sums: Moments, weight: float, y: float, offset: float, drop: float) -> Moments:
    term = weight * _saturated(y) * math.exp(-drop)
    return (
        sums[0] + term,
        sums[1] + term * y,
        sums[2] + term * offset,
        sums[3] + term * offset * offset,
        sums[4] + term * drop,
        sums[5] + term * drop * drop,
    )


@helper
def _block_node(j: int, width: float) -> tuple[float, float]:
    """The distance of a node from the block's first count, and its weight."""
    if j < len(_NODES):
        return width * (1 + _NODES[j]) / 2 - 0.5, width * _WEIGHTS[j] / 2
    end, k = divmod(j - len(_NODES), len(_END_NODES))
    return end * width - 0.5 + _END_NODES[k], (1 - 2 * end) * _END_WEIGHTS[k]


@helper
def _sweep(
    sums: Moments, y: float, offset: float, way: float, mu: float, sigma: float, least: float
) -> Moments:
    """Add the terms from y on, away from mu. Drops are measured from the divergence `least`."""
    log_mu = math.log(mu)
    first = drop = (_divergence(y, offset, mu, log_mu) - least) / sigma
    while drop < min(first + _NEGLIGIBLE, _UNDERFLOW):
        width = 1.0
        if y > _LEAST_BLOCK:
            slope = abs(math.log1p(offset / mu) if y < 2 * mu else math.log(y) - log_mu) / sigma
            width = np.floor(_BLOCK_SCALES / (slope + 1 / math.sqrt(sigma) / math.sqrt(y) + 4 / y))
        if width >= _LEAST_BLOCK:
            for j in range(len(_NODES) + 2 * len(_END_NODES)):
                distance, weight = _block_node(j, width)
                at, apart = y + way * distance, offset + way * distance
                own = (_divergence(at, apart, mu, log_mu) - least) / sigma
                sums = _with_term(sums, weight, at, apart, own)
        else:
            width = 1.0
            sums = _with_term(sums, 1.0, y, offset, drop)
        y += way * width
        offset += way * width
        if y < 0 or width < abs(offset) * 1e-15:  # the rest is empty, or lost in rounding
            break
        drop = (_divergence(y, offset, mu, log_mu) - least) / sigma
    return sums


@helper
def _bell(mu: float, sigma: float) -> Moments:
    log_mu, step = math.log(mu), _BELL_STEP * math.sqrt(mu) * math.sqrt(sigma)
    sums = _with_term(_NO_TERMS, step, mu, 0.0, 0.0)
    for stride in (-step, step):
        offset, drop = stride, 0.0
        while drop < _NEGLIGIBLE and mu + offset > 1:
            drop = _divergence(mu + offset, offset, mu, log_mu) / sigma
            sums = _with_term(sums, step, mu + offset, offset, drop)
            offset += stride
    return sums


@helper
def _is_valid(mu: float, sigma: float) -> bool:
    return 1 / _LARGEST <= mu <= _LARGEST and 1 / _LARGEST <= sigma <= _LARGEST


@helper
def _is_bell(mu: float, sigma: float) -> bool:
    return mu >= _BELL_FROM * max(sigma, 1.0) and mu * sigma >= _LEAST_BELL_SD**2


@helper
def _least_divergence(mu: float, sigma: float) -> float:
    """That of the largest term, without which a small sigma would make them all underflow."""
    if _is_bell(mu, sigma):
        return 0.0
    y, log_mu = np.floor(mu), math.log(mu)
    return min(_divergence(y, y - mu, mu, log_mu), _divergence(y + 1, y - mu + 1, mu, log_mu))


@kernel
def _summary(mu: float, sigma: float) -> tuple[float, ...]:
    """The log of the sum, its slopes in mu and sigma, and the information about each.

    Then the mean, and the sum as `_sweep` scales it.
    """
    if not _is_valid(mu, sigma):
        return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
    least = _least_divergence(mu, sigma)
    if _is_bell(mu, sigma):
        sums = _bell(mu, sigma)
    else:
        y = np.floor(mu)
        sums = _sweep(_NO_TERMS, y, y - mu, -1.0, mu, sigma, least)
        sums = _sweep(sums, y + 1, y - mu + 1, 1.0, mu, sigma, least)
    total = sums[0]
    offset, drop = sums[2] / total, sums[4] / total
    return (
        math.log(total) - least / sigma,
        offset / (mu * sigma),
        (drop + least / sigma) / sigma,
        (sums[3] / total - offset**2) / (mu * sigma) ** 2,
        (sums[5] / total - drop**2) / sigma**2,
        sums[1] / total,
        total,
    )


@kernel
def _all_summaries(mu: Array, sigma: Array) -> Array:
    results = np.empty((7, len(mu)))
    for i in range(len(mu)):
        summary = _summary(mu[i], sigma[i])
        for j in range(7):
            results[j, i] = summary[j]
    return results


@kernel
def _all_cdfs(y: Array, mu: Array, sigma: Array, total: Array) -> Array:
    """Each from the tail that lies away from mu."""
    results = np.full(len(y), np.nan)
    for i in range(len(y)):
        if not (_is_valid(mu[i], sigma[i]) and 0 <= y[i] < np.inf):
            continue
        least, offset = _least_divergence(mu[i], sigma[i]), y[i] - mu[i]
        if offset <= 0:
            below = _sweep(_NO_TERMS, y[i], offset, -1.0, mu[i], sigma[i], least)[0]
            results[i] = min(below / total[i], 1.0)
        else:
            above = _sweep(_NO_TERMS, y[i] + 1, offset + 1, 1.0, mu[i], sigma[i], least)[0]
            results[i] = max(1 - above / total[i], 0.0)
    return results


class _OfSum(Compiled):
    point, loop = _summary, _all_summaries


class LogTotalByMu(_OfSum):
    result = 1


class LogTotalBySigma(_OfSum):
    result = 2


class MuInformation(_OfSum):
    result = 3


class SigmaInformation(_OfSum):
    result = 4


class LogTotal(_OfSum):
    """The log of the sum of all terms, of mu and sigma."""

    result = 0

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * slope(*inputs) for slope in (LogTotalByMu(), LogTotalBySigma())]


log_total = Elemwise(LogTotal())
mu_information = Elemwise(MuInformation())
sigma_information = Elemwise(SigmaInformation())


def within_range(parameter: Array) -> Array:
    """The nearest value that can be computed, for draws under very wide priors."""
    return np.clip(parameter, 1 / _LARGEST, _LARGEST)


def mean_and_total(mu: Array, sigma: Array) -> tuple[Array, Array]:
    """The total is for `cdf`, which a search calls many times."""
    *_, mean, total = over_arrays(_all_summaries, mu, sigma)
    return mean, total


def cdf(y: Array, mu: Array, sigma: Array, total: Array) -> Array:
    inside = over_arrays(_all_cdfs, np.floor(y), mu, sigma, total)
    return np.select([y < 0, y == np.inf], [0.0, 1.0], inside)
