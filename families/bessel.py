"""The Bessel function K, and the variable t whose density is exp(v t - x cosh t) / (2 K_v(x)).

SciPy's K overflows at the orders that large counts give, and has no derivative in the order. The
trapezoidal rule on this density converges geometrically, and gives both derivatives as moments.

At a distance u from the mode, the log density has dropped by `right` g(u) + `left` g(-u), where
g(u) = exp(u) - 1 - u. It is concave.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from pytensor.tensor.elemwise import Elemwise

from ..numerics.compiling import helper, kernel
from .compiled import Compiled, over_arrays
from .numerics import newton_quantile

type Array = np.ndarray

_SMALLEST, _LARGEST = 1e-100, 1e300  # of x; beyond them the results are NaN
_LARGEST_ORDER = 1e100
_NEGLIGIBLE = 40.0  # a drop in the log density
_UNDERFLOW = 750.0
_SERIES_BELOW = 0.05

# The trapezoidal step, in units of 1 / sqrt(curvature + floor), has an error below rounding.
_STEP = 0.7
_CURVATURE_FLOOR = 10.0

# A Gauss-Legendre panel spans at most this drop, so many standard deviations, and this width.
_PANEL_DROP, _PANEL_DEVIATIONS, _PANEL_WIDTH = 10.0, 3.0, 1.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@helper
def _walls(v: float, x: float) -> tuple[float, float]:
    """`left` and `right`. Their difference is v, and their product x^2 / 4."""
    steep = (math.hypot(v, x) + abs(v)) / 2
    gentle = x / 2 * (x / 2 / steep)
    return (gentle, steep) if v > 0 else (steep, gentle)


@helper
def _drop(u: float, left: float, right: float) -> float:
    if abs(u) < _SERIES_BELOW:
        s = u * u
        even = s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s / 40320)))
        odd = u * s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s / 362880)))
        return right * (even + odd) + left * (even - odd)
    growth = math.exp(u)
    return right * (growth - 1 - u) + left * (1 / growth - 1 + u)


@helper
def _is_valid(v: float, x: float) -> bool:
    return _SMALLEST <= x <= _LARGEST and abs(v) <= _LARGEST_ORDER


@kernel
def _integrals(v: float, x: float) -> tuple[float, float, float, float]:
    """log(exp(x) K_v(x)), its derivatives in v and in x, and the integral of exp(-drop)."""
    if not _is_valid(v, x):
        return np.nan, np.nan, np.nan, np.nan
    left, right = _walls(v, x)
    step = _STEP / math.sqrt(left + right + _CURVATURE_FLOOR)
    total, of_u, of_drop = 1.0, 0.0, 0.0
    for stride in (-step, step):
        count, drop = 0, 0.0
        while drop < _NEGLIGIBLE:
            count += 1
            drop = _drop(count * stride, left, right)
            height = math.exp(-drop)
            total += height
            of_u += height * count * stride
            of_drop += height * drop
    mode = math.asinh(v / x)
    excess = v * (v / (left + right + x))  # x (cosh t - 1) at the mode
    value = v * mode - excess + math.log(step * total / 2)
    return value, mode + of_u / total, -(excess + (v * of_u + of_drop) / total) / x, step * total


@kernel
def _all_integrals(v: Array, x: Array) -> Array:
    results = np.empty((4, len(v)))
    for i in range(len(v)):
        results[0, i], results[1, i], results[2, i], results[3, i] = _integrals(v[i], x[i])
    return results


@helper
def _tail(u: float, left: float, right: float) -> float:
    """The integral of exp(-drop) beyond u >= 0."""
    first = _drop(u, left, right)
    if not first < _UNDERFLOW:
        return 0.0
    total = 0.0
    while _drop(u, left, right) < first + _NEGLIGIBLE:
        growth = math.expm1(u)
        slope = right * growth + left * growth / (1 + growth)
        root_curvature = math.sqrt(right * (1 + growth) + left / (1 + growth))
        half = 0.5 / (slope / _PANEL_DROP + root_curvature / _PANEL_DEVIATIONS + 1 / _PANEL_WIDTH)
        for j in range(len(_NODES)):
            total += half * _WEIGHTS[j] * math.exp(-_drop(u + half * (1 + _NODES[j]), left, right))
        u += 2 * half
    return total


@kernel
def _all_cdfs(u: Array, v: Array, x: Array, mass: Array) -> Array:
    results = np.full(len(u), np.nan)
    for i in range(len(u)):
        if _is_valid(v[i], x[i]):
            left, right = _walls(v[i], x[i])
            if u[i] < 0:
                results[i] = _tail(-u[i], right, left) / mass[i]
            elif u[i] >= 0:
                results[i] = 1 - _tail(u[i], left, right) / mass[i]
    return results


@kernel
def _all_drops(u: Array, v: Array, x: Array) -> Array:
    results = np.empty(len(u))
    for i in range(len(u)):
        left, right = _walls(v[i], x[i])
        results[i] = _drop(u[i], left, right)
    return results


@kernel
def _all_reaches(drop: Array, v: Array, x: Array) -> Array:
    """A distance above the mode at which the log density has dropped by `drop` or somewhat more."""
    results = np.empty(len(v))
    for i in range(len(v)):
        left, right = _walls(v[i], x[i])
        by_right = math.log1p(drop[i] / right + math.sqrt(2 * drop[i] / right))
        results[i] = min(by_right, drop[i] / left + math.sqrt(2 * drop[i] / left))
    return results


class _OfBessel(Compiled):
    point, loop = _integrals, _all_integrals


class LogBesselByOrder(_OfBessel):
    result = 1


class LogBesselByArgument(_OfBessel):
    result = 2


class LogBessel(_OfBessel):
    """log(exp(x) K_v(x)), of v and x."""

    result = 0

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        slopes = LogBesselByOrder(), LogBesselByArgument()
        return [cotangents[0] * slope(*inputs) for slope in slopes]


log_bessel = Elemwise(LogBessel())


def within_range(x: Array) -> Array:
    """The nearest argument that can be computed, for draws under very wide priors."""
    return np.clip(x, _SMALLEST, _LARGEST)


def mode(v: Array, x: Array) -> Array:
    return np.arcsinh(v / x)


def drop(u: Array, v: Array, x: Array) -> Array:
    return over_arrays(_all_drops, u, v, x)


def _reach(drop: Any, v: Array, x: Array) -> Array:
    return over_arrays(_all_reaches, drop, v, x)


def _mass(v: Array, x: Array) -> Array:
    return over_arrays(_all_integrals, v, x)[3]


def cdf(t: Array, v: Array, x: Array) -> Array:
    return over_arrays(_all_cdfs, t - mode(v, x), v, x, _mass(v, x))


def quantile(q: Array, v: Array, x: Array) -> Array:
    def cdf_at(u: Array, v: Array, x: Array, mass: Array) -> Array:
        return over_arrays(_all_cdfs, u, v, x, mass)

    def density_at(u: Array, v: Array, x: Array, mass: Array) -> Array:
        return np.exp(-drop(u, v, x)) / mass

    def bracket(q: Array, v: Array, x: Array, mass: Array) -> Array:
        # By concavity, the mass beyond a point is at most its height relative to the mode.
        low, high = -_reach(-np.log(q), -v, x), _reach(1.0, v, x)
        return np.array([low, low * (1 - 2 * q), high])

    return mode(v, x) + newton_quantile(cdf_at, density_at, bracket, q, v, x, _mass(v, x))


def random(rng: Generator, size: Any, v: Array, x: Array) -> Array:
    """By rejection. The envelope is flat around the mode, and by concavity exponential beyond."""
    v, x = np.broadcast_to(v, size), np.broadcast_to(x, size)
    orders, arguments = v.ravel(), x.ravel()
    edges = np.array([-_reach(1.0, -orders, arguments), _reach(1.0, orders, arguments)])
    drops = drop(edges, orders, arguments)
    areas = np.abs(edges) * (1 + np.exp(-drops) / drops)  # of the envelope, on each side
    draws = np.full(orders.size, np.nan)
    rows = np.flatnonzero(np.isfinite(areas.sum(axis=0)))
    while rows.size:
        side = (rng.random(rows.size) * areas[:, rows].sum(axis=0) > areas[0, rows]).astype(int)
        edge, edge_drop = edges[side, rows], drops[side, rows]
        place = rng.random(rows.size) * areas[side, rows] / np.abs(edge)
        beyond = place > 1
        place = np.where(beyond, 1 + rng.standard_exponential(rows.size) / edge_drop, place)
        slack = drop(place * edge, orders[rows], arguments[rows]) - beyond * place * edge_drop
        kept = rng.standard_exponential(rows.size) > slack
        draws[rows[kept]] = (place * edge)[kept]
        rows = rows[~kept]
    return mode(v, x) + draws.reshape(v.shape)
