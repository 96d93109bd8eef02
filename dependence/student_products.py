"""The density in d that is a product of Student densities of z_j + a_j d, by quadrature.

It may have several peaks. The rule is the trapezoid in t, with d = centre + scale sinh(t), whose
error falls exponentially with the distance of the density's poles from the real line. The step
follows from that distance, and gives four digits or more.

Draws are taken side by side, as *lanes* along the last axis of each array. The loops over lanes
call no library function, so that the compiler turns them into vector instructions.
"""

import math

import numpy as np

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
_LANES = 64

_LOG_TWO = math.log(2)
_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_ONE_BITS = int(np.float64(1).view(np.int64))
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # adding it leaves the nearest integer in the lowest bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


@helper
def _log(x: float) -> float:
    """To eleven digits, for x > 0: its binary exponent, and the series of artanh for the rest."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    rest = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    t = s * s
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t / 13)))))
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
def _centres(z: np.ndarray, a: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """Near a peak; and the precision there."""
    found = np.zeros((3, len(nu)))
    centre, precision, pull = found[0], found[1], found[2]
    for turn in range(_CENTRING_TURNS):
        for i in range(len(nu)):
            pull[i] = precision[i] = 0.0
        for j in range(len(z)):
            for i in range(len(nu)):
                away = z[j, i] + a[j, i] * centre[i]
                weight = (nu[i] + 1) / (nu[i] + away * away) if turn else 1.0
                pull[i] += weight * a[j, i] * z[j, i]
                precision[i] += weight * a[j, i] * a[j, i]
        for i in range(len(nu)):
            centre[i] = -pull[i] / precision[i]
    return found


@helper
def _spacing(z: np.ndarray, a: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """The centre, the scale, the step, and how far above and below the outermost peak may lie."""
    centres, found = _centres(z, a, nu), np.zeros((6, len(nu)))
    centre, scale, step = found[0], found[1], found[2]
    above, below, nearest = found[3], found[4], found[5]
    for i in range(len(nu)):
        centre[i] = centres[0, i]
        scale[i] = _SCALE_IN_SDS / math.sqrt(centres[1, i])
    for j in range(len(z)):
        for i in range(len(nu)):
            away = z[j, i] + a[j, i] * centre[i]
            peak = -away / a[j, i] if a[j, i] else 0.0
            above[i], below[i] = max(above[i], peak), max(below[i], -peak)
            nearest[i] = max(nearest[i], (scale[i] * a[j, i]) ** 2 + away * away)
    for i in range(len(nu)):
        pole = min(nu[i], _FARTHEST_POLE)
        wanted = _STEP_PER_DISTANCE * math.sqrt(pole / (nearest[i] + pole))
        step[i] = max(min(_LONGEST_STEP, wanted), _SHORTEST_STEP)
    return found


@helper
def _log_products(
    z: np.ndarray, a: np.ndarray, nu: np.ndarray, d: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Of the densities at d, without their constants. The first row of `work` holds 1 / nu."""
    for i in range(len(nu)):
        out[i], work[1, i] = 0.0, 1.0
    for j in range(len(z)):
        for i in range(len(nu)):
            away = z[j, i] + a[j, i] * d[i]
            work[1, i] *= 1 + away * away * work[0, i]
        if (j + 1) % _FACTORS_AT_ONCE == 0 or j + 1 == len(z):
            for i in range(len(nu)):
                out[i] -= (nu[i] + 1) / 2 * _log(work[1, i])
                work[1, i] = 1.0


@helper
def _grid(z: np.ndarray, a: np.ndarray, nu: np.ndarray, nodes: np.ndarray, sums: np.ndarray) -> int:
    """Fills `nodes` with points and their masses, and returns their number. `sums` gets the total
    mass, the mean of d and the log density at zero.

    A lane that needs fewer points than the others has no mass at the rest.
    """
    spacing, state, work = _spacing(z, a, nu), np.zeros((7, len(nu))), np.empty((2, len(nu)))
    centre, scale, step = spacing[0], spacing[1], spacing[2]
    growth, decay, power, inverse = state[0], state[1], state[2], state[3]
    best, is_open, zero = state[4], state[5], state[6]
    for i in range(len(nu)):
        growth[i], work[0, i], best[i] = _exp(step[i]), 1 / nu[i], -math.inf
        decay[i] = 1 / growth[i]
    count = 0
    for side in range(2):
        reach, sign = spacing[3 + side], 1 - 2 * side
        for i in range(len(nu)):
            power[i], inverse[i] = (growth[i], decay[i]) if side else (1.0, 1.0)
            is_open[i] = 1.0
        for _ in range(_NODES_A_SIDE):
            points, widths, logs = nodes[count, 0], nodes[count, 1], nodes[count, 2]
            for i in range(len(nu)):
                points[i] = centre[i] + sign * scale[i] * (power[i] - inverse[i]) / 2
            for i in range(len(nu)):
                widths[i] = is_open[i] * step[i] * scale[i] * (power[i] + inverse[i]) / 2
            _log_products(z, a, nu, points, work, logs)
            count += 1
            still_open = 0.0
            for i in range(len(nu)):
                best[i] = max(best[i], logs[i])
                matters = logs[i] > best[i] - _DEPTH * (1 + work[0, i])
                is_open[i] *= (sign * (points[i] - centre[i]) < reach[i]) | matters
                still_open += is_open[i]
            if not still_open:
                break
            for i in range(len(nu)):
                power[i] *= growth[i] if is_open[i] else 1.0
                inverse[i] *= decay[i] if is_open[i] else 1.0
    total, mean, at_zero = sums[0], sums[1], sums[2]
    for i in range(len(nu)):
        total[i] = mean[i] = 0.0
    for k in range(count):
        points, masses, logs = nodes[k, 0], nodes[k, 1], nodes[k, 2]
        for i in range(len(nu)):
            masses[i] *= _exp(logs[i] - best[i])
        for i in range(len(nu)):
            total[i] += masses[i]
            mean[i] += masses[i] * points[i]
    _log_products(z, a, nu, zero, work, at_zero)
    for i in range(len(nu)):
        mean[i] /= total[i]
        at_zero[i] -= best[i] + _log(total[i])
    return count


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
    choices: np.ndarray,
) -> np.ndarray:
    """By draw and row: the mean of d, or with `choices` a random d; and the log density at zero."""
    results = np.empty((2, len(nus), len(starts) - 1))
    nodes, sums = np.empty((2 * _NODES_A_SIDE, 3, _LANES)), np.empty((3, _LANES))
    for first in range(0, len(nus), _LANES):
        nu = nus[first : first + _LANES]
        constants = np.empty(len(nu))
        for i in range(len(nu)):
            ratio = math.lgamma((nu[i] + 1) / 2) - math.lgamma(nu[i] / 2)
            constants[i] = ratio - math.log(nu[i] * math.pi) / 2
        for row in range(len(starts) - 1):
            start, size = starts[row], starts[row + 1] - starts[row]
            z, a = np.zeros((size, len(nu))), np.zeros((size, len(nu)))
            touched, last = np.zeros(len(nu)), np.zeros(len(nu), np.int64)
            needs_grid = False
            for j in range(size):
                for i in range(len(nu)):
                    if abs(slopes[first + i, start + j]) > _NEGLIGIBLE_SLOPE:
                        inverse = inverse_sigmas[first + i, places[start + j]]
                        z[j, i] = errors[first + i, places[start + j]] * inverse
                        a[j, i] = slopes[first + i, start + j] * inverse
                        touched[i] += 1
                        last[i] = j
                        needs_grid |= touched[i] > 1
            count = _grid(z, a, nu, nodes, sums) if needs_grid else 0
            for i in range(len(nu)):
                d, at_zero = sums[1, i], sums[2, i]
                if touched[i] == 1:  # a Student density itself
                    error, slope = z[last[i], i], a[last[i], i]
                    d = ((choices[first + i, row] if len(choices) else 0.0) - error) / slope
                    fall = (nu[i] + 1) / 2 * math.log1p(error * error / nu[i])
                    at_zero = constants[i] + math.log(abs(slope)) - fall
                elif len(choices):
                    left = choices[first + i, row] * sums[0, i]
                    for k in range(count):
                        d = nodes[k, 0, i]
                        left -= nodes[k, 1, i]
                        if left < 0:
                            break
                results[0, first + i, row], results[1, first + i, row] = d, at_zero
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
        results = _integrate(*arguments, np.empty((0, 0)))
        results[0] *= -1
        return results
    inverses = inverse_sigmas.take(places, axis=1)
    z, a = errors.take(places, axis=1) * inverses, slopes * inverses
    weighted = a
    if not is_normal:  # each error is normal, given a gamma factor of its precision
        choices, squares = _random_numbers(starts, slopes, nus, rng)
        d = _integrate(*arguments, choices)[0].repeat(np.diff(starts), axis=1)
        weighted = a * squares / (nus[:, None] + (z + a * d) ** 2)
    pull, precision = (np.add.reduceat(weighted * each, starts[:-1], axis=1) for each in (z, a))
    return np.array([pull / precision, precision])
