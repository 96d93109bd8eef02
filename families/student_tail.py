"""Student's cdf for tapes, where it dominates a pass over a Box-Cox t likelihood.

The incomplete beta function's continued fraction, with its front factor in vector operations, is
several times quicker than SciPy's general routine.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ..numerics.compiling import helper, strided_loop
from ..numerics.tape import Loop, Recorded
from .gamma_functions import gammaln

_LEAST_DF, _MOST_DF = 0.1, 300.0  # beyond which the front factor loses digits
_FARTHEST = 1e100
_MOST_TERMS = 200


def stdtr(df: Any, t: Any) -> Any:
    general = special.stdtr(df, t)
    if not (isinstance(df, Recorded) and isinstance(t, Recorded)):
        return general
    a, ratio = df / 2, t * t / df
    x = 1 / (1 + ratio)
    log_beta = gammaln(a) - gammaln(a + 0.5) + np.log(np.pi) / 2
    front = np.exp(-a * np.log1p(ratio) - log_beta) * np.sqrt(ratio * x)
    signed = front * df.tape.call(_fractions(), a, x, ratio * x) / 2
    tail = np.where(np.signbit(signed), 0.5 + signed, signed)
    suits = (df > _LEAST_DF) & (df < _MOST_DF) & (abs(t) < _FARTHEST)
    return np.where(suits, np.where(t < 0, tail, 1 - tail), general)


@cache
def _fractions() -> Loop:
    function = strided_loop(_fraction_loop)
    return Loop((function.address, 0, 0), (np.dtype(float),) * 4, function)


def _fraction_loop(context: Any, data: Any, sizes: Any, strides: Any, auxiliary: Any) -> int:
    """I_x(a, 1/2) over the front factor; or where it converges sooner, the same of I_x - 1."""
    for i in range(sizes[0]):
        a, x = data[0][i * strides[0] // 8], data[1][i * strides[1] // 8]
        if x * (a + 2.5) < a + 1:
            data[3][i] = _fraction(a, 0.5, x) / a
        else:
            data[3][i] = -2 * _fraction(0.5, a, data[2][i * strides[2] // 8])
    return 0


@helper
def _fraction(a: float, b: float, x: float) -> float:
    """By Wallis's recurrence for the numerators and denominators of its convergents."""
    last_top, last_bottom, top, bottom = 1.0, 1.0, 1.0, 1 - (a + b) * x / (a + 1)
    for m in range(1, _MOST_TERMS):
        middle = a + 2 * m
        share = x / ((middle - 1) * middle * (middle + 1))
        even = m * (b - m) * (middle + 1) * share
        odd = -(a + m) * (a + b + m) * (middle - 1) * share
        last_top, last_bottom = top + even * last_top, bottom + even * last_bottom
        top, bottom = last_top + odd * top, last_bottom + odd * bottom
        if not abs(top * last_bottom - last_top * bottom) > 1e-15 * abs(top * last_bottom):
            break
    return top / bottom
