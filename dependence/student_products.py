"""The density in d that is a product of Student densities of z_j + a_j d, by quadrature.

It may have several peaks. The rule is the trapezoid in t, with d = centre + scale sinh(t), whose
error falls exponentially with the distance of the density's poles from the real line. The step
follows from that distance, and gives four digits or more.

Draws are taken side by side, as *lanes*. The loops over lanes
call no library function, so that the compiler turns them into vector instructions.
"""

import math

import numpy as np
from scipy import special

from ..numerics.compiling import helper, kernel

_LONGEST_STEP = 0.35
_SHORTEST_STEP = 0.004
_NODES_A_SIDE = 6_000
_DEPTH = 15.0  # how far below the peak a log density still matters
_FACTORS_AT_ONCE = 8  # then the product's logarithm is taken, well before it overflows
_CENTRING_TURNS = 4  # of reweighted least squares; the grid needs only a rough centre
_SCALE_IN_SDS = 2.5  # the nodes are about evenly spaced this far from the centre
_FARTHEST_POLE = 6.25  # a squared distance; a larger nu earns no longer step
_STEP_PER_DISTANCE = 0.43  # of the nearest pole from the real line, for four digits
_NEGLIGIBLE_SLOPE = 1e-12  # an error with a smaller one does not depend on d
_LANES = 128  # the compiler would unroll a much shorter loop, and then not vectorise it
_LINE = 8  # numbers in a line of the cache

# Where each quantity's lanes begin in the state `w`. In one vector, the compiler sees that they do
# not overlap. A node has the first three.
_STATE, _NODE_STATE = 24 * _LANES, 3 * _LANES
_PLACES = range(0, _STATE, _LANES)
_POINT, _MASS, _LOG, _NU, _INVERSE_NU, _TOUCHED = _PLACES[:6]
_PULL, _PRECISION, _CENTRE, _SCALE, _ABOVE, _BELOW, _NEAREST, _STEP, _GROWTH, _DECAY = _PLACES[6:16]
_POWER, _INVERSE_POWER, _DISTANCE, _REACH, _IS_OPEN, _PRODUCT, _BEST, _MOMENT = _PLACES[16:]

_LOG_TWO = math.log(2)
_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_ONE_BITS = int(np.float64(1).view(np.int64))
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # adding it leaves the nearest integer in the lowest bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


@helper
def _log(x: float) -> float:
    """To ten digits, for x > 0: its binary exponent, and the series of artanh for the rest."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    rest = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    t = s * s
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11)))))
    return np.int32(exponent) * _LOG_TWO + 2 * s * series


@helper
def _exp(x: float) -> float:
    """To nine digits, for x <= 1: a power of two, and Taylor's series for the rest."""
    x = max(x, -700.0)
    exponent = np.float64(x * (1 / _LOG_TWO) + _ROUNDER).view(np.int64) - _ROUNDER_BITS
    r = x - np.int32(exponent) * _LOG_TWO
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * tail)))
    return series * np.int64(_ONE_BITS + (exponent << _MANTISSA_BITS)).view(np.float64)


@helper
def _space(z: np.ndarray, a: np.ndarray, size: int, w: np.ndarray) -> None:
    """Finds a centre near a peak, the scale, the step, and how far the outermost peaks may lie."""
    for i in range(_LANES):
        w[_CENTRE + i] = w[_ABOVE + i] = w[_BELOW + i] = w[_NEAREST + i] = 0.0
    for turn in range(_CENTRING_TURNS):
        for i in range(_LANES):
            w[_PULL + i] = w[_PRECISION + i] = 0.0
        for j in range(size):
            for i in range(_LANES):
                away = z[j, i] + a[j, i] * w[_CENTRE + i]
                weight = a[j, i] * ((w[_NU + i] + 1) / (w[_NU + i] + away * away) if turn else 1.0)
                w[_PULL + i] += weight * z[j, i]
                w[_PRECISION + i] += weight * a[j, i]
        for i in range(_LANES):
            w[_CENTRE + i] = -w[_PULL + i] / w[_PRECISION + i]
    for i in range(_LANES):
        w[_SCALE + i] = _SCALE_IN_SDS / math.sqrt(w[_PRECISION + i])
    for j in range(size):
        for i in range(_LANES):
            away, width = z[j, i] + a[j, i] * w[_CENTRE + i], w[_SCALE + i] * a[j, i]
            peak = -away / (a[j, i] if a[j, i] else 1.0)  # without a slope, the error is zero
            w[_ABOVE + i] = max(w[_ABOVE + i], peak)
            w[_BELOW + i] = max(w[_BELOW + i], -peak)
            w[_NEAREST + i] = max(w[_NEAREST + i], width * width + away * away)
    for i in range(_LANES):
        pole = min(w[_NU + i], _FARTHEST_POLE)
        step = _STEP_PER_DISTANCE * math.sqrt(pole / (w[_NEAREST + i] + pole))
        w[_STEP + i] = max(min(_LONGEST_STEP, step), _SHORTEST_STEP)
        w[_GROWTH + i] = _exp(w[_STEP + i])
        w[_DECAY + i] = 1 / w[_GROWTH + i]


@helper
def _log_products(z: np.ndarray, a: np.ndarray, size: int, w: np.ndarray) -> None:
    """Of the densities at the lanes' points, without their constants."""
    for i in range(_LANES):
        w[_LOG + i], w[_PRODUCT + i] = 0.0, 1.0
    for j in range(size):
        for i in range(_LANES):
            away = z[j, i] + a[j, i] * w[_POINT + i]
            w[_PRODUCT + i] *= 1 + away * away * w[_INVERSE_NU + i]
        if (j + 1) % _FACTORS_AT_ONCE == 0 or j + 1 == size:
            for i in range(_LANES):
                w[_LOG + i] -= (w[_NU + i] + 1) / 2 * _log(w[_PRODUCT + i])
                w[_PRODUCT + i] = 1.0


@helper
def _grid(z: np.ndarray, a: np.ndarray, size: int, w: np.ndarray, nodes: np.ndarray) -> int:
    """Fills `nodes` with points, their widths and their log densities, and returns their number.

    A lane that needs fewer points than the others has no width at the rest.
    """
    count = 0
    for i in range(_LANES):
        w[_BEST + i] = -math.inf
    for side in range(2):
        for i in range(_LANES):
            w[_POWER + i] = w[_GROWTH + i] if side else 1.0
            w[_INVERSE_POWER + i] = w[_DECAY + i] if side else 1.0
            w[_REACH + i] = w[_BELOW + i] if side else w[_ABOVE + i]
            w[_IS_OPEN + i] = 1.0
        for _ in range(_NODES_A_SIDE):
            for i in range(_LANES):
                w[_DISTANCE + i] = w[_SCALE + i] * (w[_POWER + i] - w[_INVERSE_POWER + i]) / 2
                w[_POINT + i] = w[_CENTRE + i] + (1 - 2 * side) * w[_DISTANCE + i]
            _log_products(z, a, size, w)
            for i in range(_LANES):
                width = w[_STEP + i] * w[_SCALE + i] * (w[_POWER + i] + w[_INVERSE_POWER + i]) / 2
                was_open, log = w[_IS_OPEN + i], w[_LOG + i]
                best = max(w[_BEST + i], log)
                matters = log > best - _DEPTH * (1 + w[_INVERSE_NU + i])
                is_open = was_open * ((w[_DISTANCE + i] < w[_REACH + i]) | matters)
                w[_POWER + i] *= 1 + is_open * (w[_GROWTH + i] - 1)
                w[_INVERSE_POWER + i] *= 1 + is_open * (w[_DECAY + i] - 1)
                w[_MASS + i], w[_BEST + i], w[_IS_OPEN + i] = was_open * width, best, is_open
            for i in range(_NODE_STATE):
                nodes[count, i] = w[i]
            still_open = 0.0
            for i in range(_LANES):
                still_open += w[_IS_OPEN + i]
            count += 1
            if not still_open:
                break
    return count


@helper
def _weigh(nodes: np.ndarray, count: int, w: np.ndarray) -> None:
    """Turns the widths into masses, and finds their sum and their moment."""
    for i in range(_LANES):
        w[_MASS + i] = w[_MOMENT + i] = 0.0
    for k in range(count):
        for i in range(_LANES):
            mass = nodes[k, _MASS + i] * _exp(nodes[k, _LOG + i] - w[_BEST + i])
            nodes[k, _MASS + i] = mass
            w[_MASS + i] += mass
            w[_MOMENT + i] += mass * nodes[k, _POINT + i]


@helper
def _chosen(nodes: np.ndarray, count: int, lane: int, mass: float) -> float:
    """The point at which the masses add up to this one."""
    for k in range(count - 1):
        mass -= nodes[k, _MASS + lane]
        if mass < 0:
            return nodes[k, _POINT + lane]
    return nodes[count - 1, _POINT + lane]


@kernel
def _random_numbers(
    starts: np.ndarray, slopes: np.ndarray, nus: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """By draw: what chooses each row's d, and a chi-square for each error that depends on it."""
    choices, squares = np.empty((len(nus), len(starts) - 1)), np.zeros(slopes.shape)
    for draw, nu in enumerate(nus):
        for row in range(len(starts) - 1):
            size = 0
            for entry in range(starts[row], starts[row + 1]):
                size += abs(slopes[draw, entry]) > _NEGLIGIBLE_SLOPE
            choices[draw, row] = rng.standard_t(nu) if size == 1 else rng.random()
            for entry in range(starts[row], starts[row + 1]):
                if abs(slopes[draw, entry]) > _NEGLIGIBLE_SLOPE:
                    squares[draw, entry] = rng.chisquare(nu + 1)
    return choices, squares


@kernel
def _integrate(
    starts: np.ndarray,
    places: np.ndarray,
    slopes: np.ndarray,
    errors: np.ndarray,
    inverse_sigmas: np.ndarray,
    nus: np.ndarray,
    constants: np.ndarray,
    choices: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    results: np.ndarray,
) -> None:
    """By draw and row: the mean of d, or with `choices` a random d; and the log density at zero."""
    z, a, w, nodes = room
    for first in range(0, len(nus), _LANES):
        last = len(nus) - 1  # which also fills the lanes that are left over
        for i in range(_LANES):
            w[_NU + i] = nus[min(first + i, last)]
            w[_INVERSE_NU + i] = 1 / w[_NU + i]
        for row in range(len(starts) - 1):
            start, size, count = starts[row], starts[row + 1] - starts[row], 0
            for i in range(_LANES):
                w[_TOUCHED + i] = 0.0
            for j in range(size):
                entry, place = np.uint64(start + j), np.uint64(places[start + j])
                for i in range(_LANES):
                    draw = np.uint64(min(first + i, last))
                    is_touched = abs(slopes[draw, entry]) > _NEGLIGIBLE_SLOPE
                    inverse = inverse_sigmas[draw, place] * is_touched
                    z[j, i] = errors[draw, place] * inverse
                    a[j, i] = slopes[draw, entry] * inverse
                    w[_TOUCHED + i] += is_touched
            if size > 1:
                _space(z, a, size, w)
                count = _grid(z, a, size, w, nodes)
                _weigh(nodes, count, w)
            for i in range(_LANES):
                w[_POINT + i] = 0.0
            _log_products(z, a, size, w)
            for i in range(min(_LANES, len(nus) - first)):
                own = first + i
                if w[_TOUCHED + i] == 1:  # a Student density itself
                    error = slope = 0.0
                    for j in range(size):
                        error, slope = error + z[j, i], slope + a[j, i]
                    d = ((choices[own, row] if len(choices) else 0.0) - error) / slope
                    log_divisor = -constants[own] - _log(abs(slope))
                else:
                    d = w[_MOMENT + i] / w[_MASS + i]
                    log_divisor = w[_BEST + i] + _log(w[_MASS + i])
                    if len(choices):
                        d = _chosen(nodes, count, i, choices[own, row] * w[_MASS + i])
                results[0, own, row], results[1, own, row] = d, w[_LOG + i] - log_divisor


def _aligned(*shape: int) -> np.ndarray:
    """An empty array that starts a line of the cache, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.empty(size + _LINE)
    return room[-(room.ctypes.data // room.itemsize) % _LINE :][:size].reshape(shape)


def _quadrature(given: tuple[np.ndarray, ...], choices: np.ndarray) -> np.ndarray:
    """`given` has the first arguments of `_integrate`."""
    starts, nus = given[0], given[-1]
    z, a = _aligned(2, np.diff(starts).max(), _LANES)
    room = (z, a, _aligned(_STATE), _aligned(2 * _NODES_A_SIDE, _NODE_STATE))
    results = np.empty((2, len(nus), len(starts) - 1))
    _integrate(*given, -special.betaln(nus / 2, 0.5) - np.log(nus) / 2, choices, room, results)
    return results


def condition(
    starts: np.ndarray,
    places: np.ndarray,
    slopes: np.ndarray,
    errors: np.ndarray,
    inverse_sigmas: np.ndarray,
    nus: np.ndarray,
    at_random: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Row i touches the errors `places[starts[i]:starts[i + 1]]`, with those `slopes`.

    For each draw and row it gives minus the mean of d, and the log density at zero. For an infinite
    nu, or `at_random`, it gives minus the mean and the precision of a normal instead.
    """
    arguments = (starts, places, slopes, errors, inverse_sigmas, nus)
    is_normal = np.isinf(nus).all()
    if not (is_normal or at_random):
        results = _quadrature(arguments, np.empty((0, 0)))
        results[0] *= -1
        return results
    inverses = inverse_sigmas.take(places, axis=1)
    z, a = errors.take(places, axis=1) * inverses, slopes * inverses
    weighted = a
    if not is_normal:  # each error is normal, given a gamma factor of its precision
        choices, squares = _random_numbers(starts, slopes, nus, rng)
        d = _quadrature(arguments, choices)[0].repeat(np.diff(starts), axis=1)
        weighted = a * squares / (nus[:, None] + (z + a * d) ** 2)
    pull, precision = (np.add.reduceat(weighted * each, starts[:-1], axis=1) for each in (z, a))
    return np.array([pull / precision, precision])
