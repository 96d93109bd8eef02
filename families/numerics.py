"""Quantiles and integrals for many sets of parameters at once."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..numerics import chebyshev
from ..numerics.chunks import chunks

type Function = Callable[..., np.ndarray]
type Columns = dict[str, np.ndarray]

_BISECTIONS = 65  # one for each bit of a float, and one to spare
_LEAST_RELATIVE_STEP = 1e-15  # a smaller step would not change a huge count

_MOST_NEWTON_STEPS = 200
_LAST_GAP = 1e-8  # in the log of the cdf; the step that follows about squares it

# The double exponential rule, in its variable s.
_FIRST_NODE = -3.5
_LAST_NODE = 6.0  # v is near 1e137 here, so its square does not overflow
_FIRST_STEP = 0.25
_LEAST_STEP = 1e-3
_NEGLIGIBLE_TERM = 1e-14  # of the total
_SETTLED = 1e-7  # a relative change; halving the step about squares the error
_ROWS_AT_ONCE = 512  # each takes a column of values at all nodes

_TABLE_SIDES = (9, 17, 33)  # nodes along each parameter
_TABLE_ERROR = 1e-11  # small enough that differences of the values still give slopes
_LEAST_GAIN = 4  # values for each node, below which a table is not worth trying


def flatten(arrays: Mapping[str, Any]) -> tuple[Columns, tuple[int, ...]]:
    """The arrays as vectors of one length, and the shape that they broadcast to."""
    shape = np.broadcast_shapes(*map(np.shape, arrays.values()))
    return {name: np.broadcast_to(x, shape).ravel() for name, x in arrays.items()}, shape


def take(columns: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def by_cases(condition: Any, if_true: Function, if_false: Function, *arrays: Any) -> np.ndarray:
    """As `np.where`, for costly functions of `arrays`: each gets only its own elements."""
    condition, *spread = np.broadcast_arrays(condition, *arrays)
    result = np.empty(condition.shape)
    for rows, function in ((condition, if_true), (~condition, if_false)):
        if rows.any():
            result[rows] = function(*(array[rows] for array in spread))
    return result


def _rank(bits: np.ndarray) -> np.ndarray:
    """Maps the bits of floats to integers in the same order, and back."""
    return np.where(bits < 0, -(bits & np.int64(2**63 - 1)) - 1, bits)


def bisect_quantile(
    cdf: Function, q: np.ndarray, lower: float, upper: float, parameters: Columns
) -> np.ndarray:
    """The least float whose cdf reaches q. Halving the floats between takes 64 steps at any scale."""

    def as_float(rank: np.ndarray) -> np.ndarray:
        return np.where(rank < 0, (-(rank + 1)) | np.int64(-(2**63)), rank).view(float)

    shape = np.broadcast_shapes(q.shape, *map(np.shape, parameters.values()))
    low, high = (_rank(np.full(shape, float(end)).view(np.int64)) for end in (lower, upper))
    for _ in range(_BISECTIONS):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        reached = cdf(as_float(middle), **parameters) >= q
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.where(q == 0, lower, np.where(q == 1, upper, as_float(high)))


def newton_quantile(
    cdf: Function, density: Function, bracket: Function, q: np.ndarray, skew: Any, *others: Any
) -> np.ndarray:
    """For a variable on the real line whose negative has the same law with the opposite `skew`.

    `cdf` and `density` take (x, skew, *others). `bracket` takes a probability of at most 1/2 in
    place of x, and stacks a lower bound, a first trial and an upper bound of its quantile.
    Newton's method runs on the log of the nearer tail, and bisects where it would leave the bounds.
    """
    sign = np.where(q > 0.5, -1.0, 1.0)
    arrays = np.broadcast_arrays(np.minimum(q, 1 - q), sign * skew, *others)
    tail, *columns = (array.ravel() for array in arrays)
    low, x, high = bracket(tail, *columns)
    rows = np.flatnonzero(tail > 0)
    for _ in range(_MOST_NEWTON_STEPS):
        if not rows.size:
            break
        at, own = x[rows], [column[rows] for column in columns]
        probability = cdf(at, *own)
        gap = np.log(probability / tail[rows])
        low[rows] = np.where(gap < 0, at, low[rows])
        high[rows] = np.where(gap < 0, high[rows], at)
        new = at - gap * probability / density(at, *own)
        inside = (new >= low[rows]) & (new <= high[rows])
        new = np.where(inside, new, (low[rows] + high[rows]) / 2)
        x[rows] = np.where(np.isnan(gap), np.nan, new)
        settled = (inside & (np.abs(gap) < _LAST_GAP)) | (new == at) | np.isnan(gap)
        rows = rows[~settled]
    x = np.where(tail > 0, x, np.where(tail == 0, -np.inf, np.nan))
    return sign * x.reshape(arrays[0].shape)


def count_quantile(
    cdf: Function, q: np.ndarray, guess: Any, lower: float, upper: Any, parameters: Columns
) -> np.ndarray:
    """The least whole number whose cdf reaches q: double the steps from `guess`, then halve them."""
    columns, shape = flatten({"q": q, "guess": guess, "upper": upper, **parameters})
    q, guess, upper = (columns.pop(name) for name in ("q", "guess", "upper"))
    low = np.full(q.shape, lower - 1.0)
    high = upper.astype(float)
    trial = np.clip(np.round(np.nan_to_num(guess, posinf=0.0, neginf=0.0)), lower, upper)
    active = np.flatnonzero((q > 0) & (q < 1))
    step = np.maximum(1.0, trial * _LEAST_RELATIVE_STEP)
    while active.size:
        at = trial[active]
        probability = cdf(at, **take(columns, active))
        reached = probability >= q[active]
        below, above = np.where(reached, low[active], at), np.where(reached, at, high[active])
        above[np.isnan(probability)] = np.nan
        low[active], high[active] = below, above
        middle = np.floor(below / 2 + above / 2)
        reach = np.maximum(step[active], at * _LEAST_RELATIVE_STEP)
        at = np.where(reached, np.maximum(at - reach, middle), np.minimum(at + reach, middle))
        trial[active] = at = np.round(at)
        step[active] = 2 * reach
        active = active[(below < at) & (at < above)]
    return np.where(q == 0, lower, high).reshape(shape)


def integrate_from_zero(integrand: Function, parameters: Columns) -> np.ndarray:
    """The integral of integrand(v, **parameters) over v > 0, if its bulk lies near v = 1.

    The double exponential rule, v = exp(pi/2 sinh s), copes with algebraic tails and end points.
    """

    def terms(s: np.ndarray, columns: Columns) -> np.ndarray:
        v = np.exp(np.pi / 2 * np.sinh(s))[:, None]
        return integrand(v, **columns) * (v * np.pi / 2 * np.cosh(s)[:, None])

    def integrate(columns: Columns) -> np.ndarray:
        step = _FIRST_STEP
        s = np.arange(_FIRST_NODE, _LAST_NODE + step / 2, step)
        values = terms(s, columns)
        total = step * values.sum(axis=0)
        matters = s[(np.abs(values) > _NEGLIGIBLE_TERM * np.abs(total)).any(axis=1)]
        end = min(matters.max(initial=0.0) + step, s[-1])
        active = np.flatnonzero(np.isfinite(total))
        while active.size and step > _LEAST_STEP:
            between = np.arange(s[0] + step / 2, end, step)
            change = (step * terms(between, take(columns, active)).sum(axis=0) - total[active]) / 2
            total[active] += change
            active = active[np.abs(change) > _SETTLED * np.abs(total[active])]
            step = step / 2
        return total

    columns, shape = flatten(parameters)
    result = np.empty(shape).ravel()
    for start in range(0, result.size, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        result[rows] = integrate(take(columns, rows))
    return result.reshape(shape)


def through_table(function: Function, parameters: Columns) -> np.ndarray:
    """A costly `function(**parameters)` that is smooth, for many sets of parameters.

    It is interpolated over their ranges if the series converges, and else taken at each set.
    """
    columns, shape = flatten(parameters)
    size = int(np.prod(shape))
    moving = [name for name, column in columns.items() if size and (column != column[0]).any()]
    fixed = {name: column[:1] for name, column in columns.items() if name not in moving}
    if not moving:
        return np.broadcast_to(function(**fixed), (size,)).reshape(shape)

    def at(points: np.ndarray) -> np.ndarray:
        return function(**fixed, **dict(zip(moving, points.T, strict=True)))

    points, axes = np.column_stack([columns[name] for name in moving]), len(moving)
    is_new = np.r_[True, (points[1:] != points[:-1]).any(axis=1)]  # a draw's rows are often alike
    points, places = points[is_new], np.cumsum(is_new) - 1
    centre, half = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2
    for side in _TABLE_SIDES:
        if _LEAST_GAIN * side**axes > len(points):
            break
        values = at(centre + half * chebyshev.grid(chebyshev.nodes(side), axes))
        if not np.isfinite(values).all():
            break
        series = chebyshev.coefficients(values.reshape((side,) * axes), axes)
        if chebyshev.remainder(series, axes) < _TABLE_ERROR * np.abs(values).min():
            parts = chunks(len(points), series.size // side + side)
            found = [chebyshev.evaluate(series, (points[part] - centre) / half) for part in parts]
            return np.concatenate(found)[places].reshape(shape)
    return at(points)[places].reshape(shape)
