"""The log of a gamma variable and the logit of a beta variable, in NumPy.

With a small shape, much of the mass lies where the variable itself underflows. Its cdf there is the
leading term of a series, which needs only the logarithm.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from .numerics import by_cases

type Array = np.ndarray

LEADING_GAMMA_BELOW = -36.0  # the log x from which the second term is lost in rounding
_LEADING_BETA_BELOW = -600.0  # further out, as its second term grows with the other shape


def log_gamma_cdf(t: Array, shape: Array) -> Array:
    """P(log G <= t)."""
    leading = np.exp(shape * t - special.gammaln(1 + shape))
    return np.where(t < LEADING_GAMMA_BELOW, leading, special.gammainc(shape, np.exp(t)))


def log_gamma_survival(t: Array, shape: Array) -> Array:
    """P(log G > t)."""
    leading = -np.expm1(shape * t - special.gammaln(1 + shape))
    return np.where(t < LEADING_GAMMA_BELOW, leading, special.gammaincc(shape, np.exp(t)))


def log_gamma_quantile(q: Array, shape: Array) -> Array:
    leading = (np.log(q) + special.gammaln(1 + shape)) / shape
    return np.where(leading < LEADING_GAMMA_BELOW, leading, np.log(special.gammaincinv(shape, q)))


def log_gamma_upper_quantile(q: Array, shape: Array) -> Array:
    """The inverse of `log_gamma_survival`."""
    leading = (np.log1p(-q) + special.gammaln(1 + shape)) / shape
    return np.where(leading < LEADING_GAMMA_BELOW, leading, np.log(special.gammainccinv(shape, q)))


def draw_log_gamma(rng: Generator, size: Any, shape: Array) -> Array:
    """G(shape) is G(shape + 1) U^(1 / shape), for a uniform U."""
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


def _log_beta_divisor(a: Array, b: Array) -> Array:
    """Near 0, the beta's cdf is x^a over the exponential of this."""
    return np.log(a) + special.betaln(a, b)


def logit_beta_cdf(t: Array, a: Array, b: Array) -> Array:
    """P(logit B <= t). It takes whichever of B and 1 - B is smaller, and so keeps its digits."""

    def left(t: Array, a: Array, b: Array) -> Array:
        result = special.betainc(a, b, special.expit(t))
        far = t < _LEADING_BETA_BELOW
        result[far] = np.exp(a[far] * t[far] - _log_beta_divisor(a[far], b[far]))
        return result

    def right(t: Array, a: Array, b: Array) -> Array:
        result = 1 - left(-t, b, a)
        # SciPy's complement is slow, so it serves only where the difference has lost digits.
        small = (result < 0.01) & (-t >= _LEADING_BETA_BELOW)
        result[small] = special.betaincc(b[small], a[small], special.expit(-t[small]))
        return result

    return by_cases(t < 0, left, right, t, a, b)


def logit_beta_quantile(q: Array, a: Array, b: Array) -> Array:
    def left(q: Array, a: Array, b: Array) -> Array:
        leading = (np.log(q) + _log_beta_divisor(a, b)) / a
        exact = special.logit(special.betaincinv(a, b, q))
        return np.where(leading < _LEADING_BETA_BELOW, leading, exact)

    def right(q: Array, a: Array, b: Array) -> Array:
        leading = (np.log1p(-q) + _log_beta_divisor(b, a)) / b
        exact = special.logit(special.betainccinv(b, a, q))
        return -np.where(leading < _LEADING_BETA_BELOW, leading, exact)

    return by_cases((q <= special.betainc(a, b, 0.5)) & (q < 1), left, right, q, a, b)
