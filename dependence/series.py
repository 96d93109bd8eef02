"""The Monte Carlo series log|I - x W| = -sum_k x^k tr(W^k) / k, for a W of spectral radius 1.

Low traces are exact. Higher ones are means of z' W^k z over vectors z of random signs, with the
exact ones as control variates. Those past the last term follow a + b / (k + 1), fitted to the
even and to the odd terms: a random walk on a plane returns to its start at such a rate.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from ..numerics import chebyshev
from ..numerics.traces import power_traces, random_signs
from .region import Region

MOST_TERMS = 1200
MOST_PROBES = 512
_PROBES_AT_ONCE = 16
_DIRECTIONS = 13
_LEAST_TERMS = 12
_ROWS_A_STRIP = 500  # enough for strips to be nearly independent
_MOST_STRIPS = 64
_COLLINEAR = 1e-5  # control variates that differ by less differ by single precision's rounding
_SLOPE_STEP = 1e-3  # of the distance to the pole, for a central difference
_TAIL_PARTS = 20  # the fitted tail is allowed one of so many parts of the target error


class Series:
    """The series of one matrix. It starts with the exact traces alone; `extend` adds probes."""

    def __init__(self, matrix: sparse.csr_array, exact_order: int) -> None:
        self._matrix = matrix.astype(np.float32)
        self._exact = power_traces(matrix, exact_order)
        # Strips of rows are near-independent replicates, so that few probes give the variances.
        self._strips = int(np.clip(matrix.shape[0] // _ROWS_A_STRIP, 1, _MOST_STRIPS))
        self.restart(seed=0)

    def restart(self, seed: int) -> None:
        self._seed = seed
        self._batches: list[np.ndarray] = []
        self.traces = self._exact
        self._noise = np.zeros((1, len(self._exact)))

    @property
    def probes(self) -> int:
        return len(self._batches) * _PROBES_AT_ONCE

    def extend(self, terms: int, probes: int) -> None:
        if terms > len(self.traces):
            self._batches = []
        while self.probes < probes:
            self._batches.append(self._probe(max(terms, len(self.traces)), len(self._batches)))
        samples = np.concatenate(self._batches)
        estimates = samples.mean(axis=0).sum(axis=0)
        deviations = (samples - samples.mean(axis=0)).reshape(-1, len(estimates))
        known = len(self._exact)
        slopes = np.linalg.lstsq(deviations[:, :known], deviations, rcond=_COLLINEAR)[0]
        self.traces = estimates - (estimates[:known] - self._exact) @ slopes
        self.traces[:known] = self._exact
        freedom = self.probes - 1 - 2 * known / self._strips
        self._noise = (deviations - deviations[:, :known] @ slopes) / np.sqrt(self.probes * freedom)

    def _probe(self, terms: int, batch: int) -> np.ndarray:
        """z' W^k z by probe, strip and k."""
        size = self._matrix.shape[0]
        signs = random_signs(np.random.default_rng([batch, self._seed]), (size, _PROBES_AT_ONCE))
        edges = np.linspace(0, size, self._strips + 1).astype(int)
        samples = np.empty((_PROBES_AT_ONCE, self._strips, terms))
        power = signs
        for term in range(terms):
            power = self._matrix @ power
            power += np.float32(1e-20)  # keeps decaying entries from turning denormal and slow
            for strip in range(self._strips):
                rows = slice(edges[strip], edges[strip + 1])
                samples[:, strip, term] = np.einsum("ij,ij->j", signs[rows], power[rows])
        return samples

    def values(self, x: np.ndarray) -> np.ndarray:
        return _weights(x, len(self.traces)) @ self.traces

    def slope_errors(self, x: float) -> tuple[float, float]:
        """The slope's standard error from the probes, and its error from the fitted tail."""
        terms = len(self.traces)
        slope = _slope_weights(x, terms)
        shorter = 3 * terms // 4
        tail = slope @ self.traces - _slope_weights(x, shorter) @ self.traces[:shorter]
        return float(np.linalg.norm(self._noise @ slope)), abs(float(tail))

    def terms_for(self, x: float, slope_error: float) -> int:
        """Enough terms if the fitted tail is right to a tenth, and tr(W^k) is tr(W^2) * 2 / k."""
        terms = np.arange(_LEAST_TERMS, MOST_TERMS + 1)
        tail = 2 * np.abs(self._exact).max() / terms * abs(x) ** terms / (1 - abs(x))
        return int(terms[tail / 10 <= slope_error].min(initial=MOST_TERMS))


def _weights(x: np.ndarray, terms: int) -> np.ndarray:
    """The log-determinant is linear in the traces; these are their weights at each x."""
    k = np.arange(1, terms + 1)
    powers = x[:, None] ** k / k
    shapes = np.column_stack([np.ones(terms), 1 / (k + 1)])
    weights = powers.copy()
    for parity, sign in ((0, 1), (1, -1)):
        alike = k % 2 == parity
        fitted = alike & (k > terms // 2)
        if fitted.sum() > 2:
            tail = (_sums(x) + sign * _sums(-x)) / 2 - powers[:, alike] @ shapes[alike]
            weights[:, fitted] += tail @ np.linalg.pinv(shapes[fitted])
    return -weights


def _sums(x: np.ndarray) -> np.ndarray:
    """The sums over all k of x^k / k and of x^k / (k (k + 1))."""
    safe = np.where(x == 0, 1e-300, x)
    return np.column_stack([-np.log1p(-x), 1 + special.xlog1py(1 - safe, -safe) / safe])


def _slope_weights(x: float, terms: int) -> np.ndarray:
    step = _SLOPE_STEP * (1 - abs(x))
    below, above = _weights(np.array([x - step, x + step]), terms)
    return (above - below) / (2 * step)


def _exact_order(degree: float) -> int:
    """How many traces are exact. The more links a row has, the sooner the powers of W fill in."""
    if degree <= 10:
        return 6
    return 4 if degree <= 100 else 2


def _combination(matrices: Sequence[sparse.csr_array], rho: np.ndarray) -> sparse.csr_array:
    terms = [value * matrix for value, matrix in zip(rho, matrices, strict=True)]
    return sum(terms[1:], terms[0])


class SeriesFan:
    """The series for one matrix, or for two along a fan of directions in the (rho_1, rho_2) plane.

    With V_1 and V_2 the matrices at two corners of the region, a direction is w V_1 +- (1 - w) V_2.
    All share their probes, so that the result is smooth in w and can be interpolated.
    """

    def __init__(self, matrices: Sequence[sparse.csr_array], region: Region) -> None:
        self._to_corners = np.linalg.inv(region.corners)
        union = sum(matrices[1:], matrices[0])
        # Neighbours that lie close in memory make the products several times faster.
        order = csgraph.reverse_cuthill_mckee(union, symmetric_mode=False)
        degree = union.nnz / len(order)
        exact_order = _exact_order(degree)
        ordered = [matrix[order][:, order] for matrix in matrices]
        scaled = [_combination(ordered, corner) for corner in region.corners]
        self._shares = (chebyshev.nodes(_DIRECTIONS) + 1) / 2
        directions = (
            scaled
            if len(scaled) == 1
            else (w * scaled[0] + s * (1 - w) * scaled[1] for s in (1, -1) for w in self._shares)
        )
        self._series = [Series(matrix, exact_order) for matrix in directions]

    def _polar(self, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each rho's signed distance from zero, and its weights on the directions."""
        x = rho @ self._to_corners
        if len(self._series) == 1:
            return x[:, 0], np.ones((len(x), 1))
        length = np.abs(x).sum(axis=1)
        share = np.abs(x[:, 0]) / np.maximum(length, 1e-300)
        weights = chebyshev.evaluate(
            chebyshev.coefficients(np.eye(_DIRECTIONS)), 2 * share[:, None] - 1
        )
        alike = ((x[:, 0] >= 0) == (x[:, 1] >= 0))[:, None]
        return np.where(x[:, 0] >= 0, length, -length), np.hstack(
            [weights * alike, weights * ~alike]
        )

    def values(self, rho: np.ndarray) -> np.ndarray:
        x, weights = self._polar(rho)
        return np.einsum("ij,ji->i", weights, [series.values(x) for series in self._series])

    def refine(self, rho: np.ndarray, sd: np.ndarray, target: float) -> tuple[float, bool]:
        """Work towards an error of `target` sds in rho; give the error, and whether it worked.

        An error e in the slope moves the maximum by e * sd^2, which is e * sd in units of sd.
        """
        (x,), (weights,) = self._polar(rho[None])
        spread = float(np.sqrt(np.min(sd**2 @ self._to_corners**2)))
        series = self._series[int(np.argmax(weights))]
        terms, probes = len(series.traces), series.probes
        noise, tail = (spread * error for error in series.slope_errors(x))
        error = 2 * noise + tail if probes else np.inf
        if error <= target:
            return error, False
        tail_error = target / _TAIL_PARTS / spread
        if not probes:
            terms = series.terms_for(x, tail_error)
            probes = _PROBES_AT_ONCE
        elif tail > max(target / 2, noise) and terms < MOST_TERMS:
            terms = min(max(2 * terms, series.terms_for(x, tail_error)), MOST_TERMS)
        elif probes < MOST_PROBES and tail < max(target, noise):
            needed = probes * (2 * noise / max(target - tail, target / 2)) ** 2
            probes = int(min(max(needed, probes + 1), 4 * probes, MOST_PROBES))
        else:
            return error, False
        for each in self._series:
            each.extend(terms, probes)
        return error, True
