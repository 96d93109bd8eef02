"""The density in d that is a product of Student densities of z_j + a_j d, by quadrature.

It may have several peaks. The rule is the trapezoid in t, with d = centre + scale sinh(t), whose
error falls exponentially with the distance of the density's poles from the real line. The step
follows from that distance, and gives four digits or more.
"""

import math

import numpy as np

from ..numerics.compiling import helper, kernel

_LONGEST_STEP = 0.35
_SHORTEST_STEP = 0.004
_NODES_A_SIDE = 6_000
_DEPTH = 15.0  # how far below the peak a log density still matters
_LARGEST_PRODUCT = 1e200  # its logarithm is taken here, well before it overflows
_CENTRING_TURNS = 4  # of reweighted least squares; the grid needs only a rough centre
_SCALE_IN_SDS = 2.5  # the nodes are about evenly spaced this far from the centre
_FARTHEST_POLE = 6.25  # a squared distance; a larger nu earns no longer step
_STEP_PER_DISTANCE = 0.43  # of the nearest pole from the real line, for four digits
_NEGLIGIBLE_SLOPE = 1e-12  # an error with a smaller one does not depend on d


@helper
def _log_product(z: np.ndarray, a: np.ndarray, size: int, nu: float, shift: float) -> float:
    total = 0.0
    product = 1.0
    inverse = 1 / nu
    for j in range(size):
        product *= 1 + (z[j] + a[j] * shift) ** 2 * inverse
        if product > _LARGEST_PRODUCT:
            total += math.log(product)
            product = 1.0
    return -(nu + 1) / 2 * (total + math.log(product))


@helper
def _grid(z: np.ndarray, a: np.ndarray, size: int, nu: float, nodes: np.ndarray) -> int:
    """Fills `nodes` with points, their log densities and their widths. Returns their number."""
    centre = 0.0
    precision = 1.0
    for turn in range(_CENTRING_TURNS):
        pull = precision = 0.0
        for j in range(size):
            weight = (nu + 1) / (nu + (z[j] + a[j] * centre) ** 2) if turn else 1.0
            pull += weight * a[j] * z[j]
            precision += weight * a[j] ** 2
        centre = -pull / precision
    scale = _SCALE_IN_SDS / math.sqrt(precision)
    pole = min(nu, _FARTHEST_POLE)
    lowest, highest, nearest = 0.0, 0.0, 0.0
    for j in range(size):
        away = z[j] + a[j] * centre
        lowest, highest = min(lowest, -away / a[j]), max(highest, -away / a[j])
        nearest = max(nearest, (scale * a[j]) ** 2 + away**2)
    step = _STEP_PER_DISTANCE * math.sqrt(pole / (nearest + pole))
    step = max(min(_LONGEST_STEP, step), _SHORTEST_STEP)
    growth = math.exp(step)
    count = 0
    best = -math.inf
    for side in (1, -1):
        power, reach = (1.0, highest) if side == 1 else (growth, -lowest)
        for _ in range(_NODES_A_SIDE):
            distance = scale * (power - 1 / power) / 2
            nodes[0, count] = centre + side * distance
            value = nodes[1, count] = _log_product(z, a, size, nu, nodes[0, count])
            nodes[2, count] = step * scale * (power + 1 / power) / 2
            best = max(best, value)
            power *= growth
            count += 1
            if not (distance < reach or value > best - _DEPTH * (1 + 1 / nu)):
                break
    return count


@kernel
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
    results = np.empty((2, len(nus), len(starts) - 1))
    z = np.empty(len(places))
    a = np.empty(len(places))
    nodes = np.empty((3, 2 * _NODES_A_SIDE))
    for draw, nu in enumerate(nus):
        normal = math.isinf(nu)
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
        for row in range(len(starts) - 1):
            size = 0
            for entry in range(starts[row], starts[row + 1]):
                inverse = inverse_sigmas[draw, places[entry]]
                z[size] = errors[draw, places[entry]] * inverse
                a[size] = slopes[draw, entry] * inverse
                if abs(slopes[draw, entry]) > _NEGLIGIBLE_SLOPE:
                    size += 1
            shift = 0.0
            if size == 1 and not normal:
                if not at_random:
                    results[0, draw, row] = z[0] / a[0]
                    own = _log_product(z, a, 1, nu, 0.0)
                    results[1, draw, row] = constant + math.log(abs(a[0])) + own
                    continue
                shift = (rng.standard_t(nu) - z[0]) / a[0]
            elif not normal:
                count = _grid(z, a, size, nu, nodes)
                total = 0.0
                moment = 0.0
                best = -math.inf
                for k in range(count):
                    best = max(best, nodes[1, k])
                for k in range(count):
                    mass = nodes[2, k] = nodes[2, k] * math.exp(nodes[1, k] - best)
                    total += mass
                    moment += mass * nodes[0, k]
                if not at_random:
                    results[0, draw, row] = -moment / total
                    own = _log_product(z, a, size, nu, 0.0)
                    results[1, draw, row] = own - best - math.log(total)
                    continue
                left = rng.random() * total
                for k in range(count):
                    shift = nodes[0, k]
                    left -= nodes[2, k]
                    if left < 0:
                        break
            pull = precision = 0.0
            for j in range(size):
                weight = (
                    1.0 if normal else rng.chisquare(nu + 1) / (nu + (z[j] + a[j] * shift) ** 2)
                )
                pull += weight * a[j] * z[j]
                precision += weight * a[j] ** 2
            results[0, draw, row] = pull / precision
            results[1, draw, row] = precision
    return results
