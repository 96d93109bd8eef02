"""log Gamma and its derivative for long arrays, where they dominate a likelihood pass.

Stirling's series, after a shift that lifts small arguments, is several times quicker than SciPy's
general routines. Its absolute error is under 1e-13.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import carray
from scipy import special

from ..numerics.compiling import kernel, strided_loop
from ..numerics.tape import Loop, Recorded

_SHORTEST = 500
_LEAST, _MOST = 1e-200, 1e30


def gammaln(x: Any) -> Any:
    def series(x: Any) -> Any:
        logs = np.log(x + 8), np.log(_apply(_rising, _rising_loop, x))
        return _apply(_gammaln, _gammaln_loop, x, *logs)

    return _where_it_suits(series, special.gammaln, x)


def digamma(x: Any) -> Any:
    def series(x: Any) -> Any:
        return _apply(_digamma, _digamma_loop, x, np.log(x + 8))

    return _where_it_suits(series, special.digamma, x)


def _where_it_suits(series: Callable[[Any], Any], general: np.ufunc, x: Any) -> Any:
    if isinstance(x, Recorded):
        return np.where((x > _LEAST) & (x < _MOST), series(x), general(x))
    if x.size >= _SHORTEST and x.dtype == float and x.min() > _LEAST and x.max() < _MOST:
        return series(x.ravel()).reshape(x.shape)
    return general(x)


def _apply(fill: Callable[..., None], loop: Callable[..., int], *vectors: Any) -> Any:
    """A kernel that fills its last argument; or on a tape, the `loop` that calls it."""
    if isinstance(vectors[0], Recorded):
        return vectors[0].tape.call(_compiled(loop, len(vectors)), *vectors)
    result = np.empty_like(vectors[0])
    fill(*vectors, result)
    return result


@cache
def _compiled(loop: Callable[..., int], arguments: int) -> Loop:
    """All its arguments come from one vector, so they are all whole or all one number."""
    function = strided_loop(loop)
    return Loop((function.address, 0, 0), (np.dtype(float),) * (arguments + 1), function)


@kernel
def _rising(x: np.ndarray, product: np.ndarray) -> None:
    """x (x + 1) ... (x + 7), in pairs that sum to 2 x + 7."""
    for i in range(len(x)):
        u = x[i] * (x[i] + 7)
        product[i] = u * (u + 6) * (u + 10) * (u + 12)


@kernel
def _gammaln(x: np.ndarray, logs: np.ndarray, log_rising: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(x)):
        z = x[i] + 8
        r = 1 / z
        s = r * r
        tail = 1 / 1260 + s * (-1 / 1680 + s * (1 / 1188 + s * (-691 / 360360)))
        series = r * (1 / 12 + s * (-1 / 360 + s * tail))
        result[i] = (z - 0.5) * logs[i] - z + 0.9189385332046728 + series - log_rising[i]


@kernel
def _digamma(x: np.ndarray, logs: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(x)):
        r = 1 / (x[i] + 8)
        s = r * r
        u = x[i] * (x[i] + 7)
        tail = 1 / 252 + s * (-1 / 240 + s * (1 / 132 + s * (-691 / 32760)))
        pairs = (2 * u + 6) / (u * (u + 6)) + (2 * u + 22) / ((u + 10) * (u + 12))
        series = r / 2 + s * (1 / 12 + s * (-1 / 120 + s * tail))
        result[i] = logs[i] - series - (2 * x[i] + 7) * pairs


def _rising_loop(context: Any, data: Any, sizes: Any, strides: Any, auxiliary: Any) -> int:
    _rising(carray(data[0], sizes[0]), carray(data[1], sizes[0]))
    return 0


def _gammaln_loop(context: Any, data: Any, sizes: Any, strides: Any, auxiliary: Any) -> int:
    n = sizes[0]
    _gammaln(carray(data[0], n), carray(data[1], n), carray(data[2], n), carray(data[3], n))
    return 0


def _digamma_loop(context: Any, data: Any, sizes: Any, strides: Any, auxiliary: Any) -> int:
    n = sizes[0]
    _digamma(carray(data[0], n), carray(data[1], n), carray(data[2], n))
    return 0
