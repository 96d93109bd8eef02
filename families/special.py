"""Symbolic functions whose values and gradients stay accurate at the limits of a family.

Each branch of a switch gets a harmless input where it is not taken, since the gradient multiplies
that branch by zero, and zero times NaN is NaN. Where possible a switch tests a parameter rather
than the data, so that all rows tend to take one branch and the other can be skipped.
"""

from collections.abc import Callable, Sequence
from math import factorial
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise
from scipy import special

LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)

# Below these, the direct formula would cancel, and a series takes its place.
_LOG1P_SERIES_BELOW = 1e-3
_LOG1P_OVER_SERIES_BELOW = 1e-4
_EXPM1_OVER_SERIES_BELOW = 1e-5
_EXP_REMAINDER_SERIES_BELOW = 0.1
_STIRLING_BELOW = 0.01

_INFORMATION_SERIES_FROM = 300  # degrees of freedom
_LEAST_DISTANCE = 1e-150  # from a centre, so that its logarithm and square are finite
_SHAPE_STEP = 1e-5  # relative; near the cube root of the precision, as suits a central difference


def polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _near_zero(
    x: Any, limit: float, near: Callable[[Any], Any], far: Callable[[Any], Any]
) -> TensorVariable:
    small = abs(x) < limit
    return pt.switch(small, near(pt.switch(small, x, 0.0)), far(pt.switch(small, 1.0, x)))


def trigamma(x: Any) -> Any:
    """For positive arrays or tensors, to about ten digits: a recurrence, then Stirling's series."""
    u = 1 / (x + 6)
    series = u + u**2 * (0.5 + u * polynomial(u**2, [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66]))
    return sum((1 / (x + shift) ** 2 for shift in range(6)), series)


def _log1p_ratio(x: Any) -> TensorVariable:
    series = [(-1) ** k / (k + 1) for k in range(6)]
    return _near_zero(
        x, _LOG1P_SERIES_BELOW, lambda x: polynomial(x, series), lambda x: pt.log1p(x) / x
    )


def log1p_over(x: Any, s: Any) -> TensorVariable:
    """log(1 + s x) / s, which tends to x as s tends to 0."""
    return _near_zero(
        s,
        _LOG1P_OVER_SERIES_BELOW,
        lambda s: x * _log1p_ratio(s * x),
        lambda s: pt.log1p(s * x) / s,
    )


def expm1_over(x: Any, s: Any) -> TensorVariable:
    """(exp(s x) - 1) / s, which tends to x as s tends to 0. For a logarithm x, so |x| < 1,000."""
    series = [1, 1 / 2, 1 / 6, 1 / 24, 1 / 120]
    return _near_zero(
        s,
        _EXPM1_OVER_SERIES_BELOW,
        lambda s: x * polynomial(s * x, series),
        lambda s: pt.expm1(s * x) / s,
    )


def exp_remainder(x: Any) -> TensorVariable:
    """(exp(x) - 1 - x) / x^2, which is 1/2 at 0."""
    series = [1 / factorial(k + 2) for k in range(10)]
    return _near_zero(
        x,
        _EXP_REMAINDER_SERIES_BELOW,
        lambda x: polynomial(x, series),
        lambda x: (pt.expm1(x) - x) / x**2,
    )


def log_distance(z: Any) -> TensorVariable:
    """log |z|, kept finite at 0 so that a power of |z| has a gradient there."""
    return pt.log(pt.switch(abs(z) > _LEAST_DISTANCE, abs(z), _LEAST_DISTANCE))


def log_normal_cdf(x: Any) -> TensorVariable:
    """log Phi(x), also where Phi underflows."""
    left = pt.switch(x < 0, x, 0.0)
    of_left = pt.log(pt.erfcx(-left * 0.5**0.5) / 2) - left**2 / 2
    return pt.switch(x < 0, of_left, pt.log1p(-pt.erfc(pt.switch(x < 0, 0.0, x) * 0.5**0.5) / 2))


def _stirling_series(s: Any) -> TensorVariable:
    return s * polynomial(s**2, [1 / 12, -1 / 360, 1 / 1260])


def stirling_error(s: Any) -> TensorVariable:
    """log Gamma(1 / s), less Stirling's approximation to it."""

    def direct(s: Any) -> TensorVariable:
        return pt.gammaln(1 / s) + (1 / s - 0.5) * pt.log(s) + 1 / s - LOG_ROOT_TWO_PI

    return _near_zero(s, _STIRLING_BELOW, _stirling_series, direct)


def log_rising(k: Any, s: Any) -> TensorVariable:
    """log(s^k Gamma(k + 1/s) / Gamma(1/s)): for whole k, the sum of log(1 + j s) over j < k."""

    def series(s: Any) -> TensorVariable:
        errors = _stirling_series(s / (1 + k * s)) - _stirling_series(s)
        return k * (_log1p_ratio(k * s) - 1) + (k - 0.5) * pt.log1p(k * s) + errors

    def direct(s: Any) -> TensorVariable:
        return pt.gammaln(k + 1 / s) - pt.gammaln(1 / s) + k * pt.log(s)

    return _near_zero(s, _STIRLING_BELOW, series, direct)


def log_beta(a: Any, b: Any) -> TensorVariable:
    """log B(a, b), which keeps its digits when one shape is huge."""
    small, large = pt.switch(a < b, a, b), pt.switch(a < b, b, a)
    return pt.gammaln(small) - small * pt.log(large) - log_rising(small, 1 / large)


def student_log_density(z: Any, df: Any) -> TensorVariable:
    constant = log_rising(0.5, 2 / df) - LOG_ROOT_TWO_PI
    return constant - (0.5 + 0.5 / df) * log1p_over(z**2, 1 / df)


def student_df_information(df: Any) -> TensorVariable:
    """The expected information about the degrees of freedom, by a series where it would cancel."""
    exact = (trigamma(df / 2) - trigamma((df + 1) / 2)) / 4
    exact -= (df + 5) / (2 * df * (df + 1) * (df + 3))
    series = polynomial(1 / df, [3.5, -13, 39.5, -119]) / df**4
    return pt.switch(df < _INFORMATION_SERIES_FROM, exact, series)


def _slope_in_shape(op: Any, shape: Any, x: Any) -> Any:
    """A central difference. PyTensor's own derivative is a loop, which can run for very long."""
    step = _SHAPE_STEP * shape
    return (op(shape + step, x) - op(shape - step, x)) / (2 * step)


class StudentCdf(ps.BinaryScalarOp):
    """`student_cdf(df, x)`: Student's distribution function, elementwise, in PyTensor.

    Its derivative in `df` needs no loop, so the `log_density` of a `Family` can use it.

    Parameters
    ----------
    df
        The degrees of freedom, above 0.
    x
        The point, of a distribution with location 0 and scale 1.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> probability = sz.families.student_cdf(1.0, 1.0)
    >>> print(probability.eval(mode="FAST_COMPILE").round(4))
    0.75
    """

    nfunc_spec = ("scipy.special.stdtr", 2, 1)

    def resolve_dtypes(self, input_dtypes: Any) -> tuple[tuple[str, ...], tuple[str]]:
        return ("float64", "float64"), ("float64",)

    def impl(self, df: float, x: float) -> float:
        return special.stdtr(df, x)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        (df, x), (cotangent,) = inputs, cotangents
        # The ratio of gamma functions is so close to its limit by 1e6 that rounding would dominate.
        half = ps.minimum(df, 1e6) / 2
        constant = ps.gammaln(half + 0.5) - ps.gammaln(half) - ps.log(half) / 2 - LOG_ROOT_TWO_PI
        density = ps.exp(constant - (df + 1) / 2 * ps.log1p(x * x / df))
        return [cotangent * _slope_in_shape(self, df, x), cotangent * density]


class UpperGamma(ps.GammaIncC):
    """`upper_gamma(shape, x)`: the regularised upper incomplete gamma function, in PyTensor.

    It is elementwise. Its derivative in `shape` needs no loop, so the `log_density` of a `Family`
    can use it.

    Parameters
    ----------
    shape
        The shape of a gamma distribution with scale 1.
    x
        The point beyond which its mass is taken.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> survival = sz.families.upper_gamma(1.0, 2.0)  # exp(-2)
    >>> print(survival.eval(mode="FAST_COMPILE").round(4))
    0.1353
    """

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        (shape, x), (cotangent,) = inputs, cotangents
        density = ps.exp((shape - 1) * ps.log(x) - x - ps.gammaln(shape))
        return [cotangent * _slope_in_shape(self, shape, x), -cotangent * density]


student_cdf = Elemwise(StudentCdf())
upper_gamma = Elemwise(UpperGamma())
# Otherwise `help` would describe `Elemwise`.
student_cdf.__doc__ = StudentCdf.__doc__
upper_gamma.__doc__ = UpperGamma.__doc__
