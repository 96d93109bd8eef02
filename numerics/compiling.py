"""The decorators of numba kernels.

Kernels that call each other must share a file, as numba's cache does not notice edits in another.
"""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Cached on disk, or compiled in each process if numba finds no folder that it can write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def strided_loop(function: Callable[..., int]) -> Any:
    """A C function that takes what NumPy's strided loops do, all with vectors of floats."""
    types = numba.types
    vectors, integers = types.CPointer(types.CPointer(types.float64)), types.CPointer(types.intp)
    signature = types.intc(types.voidptr, vectors, integers, integers, types.voidptr)
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.cfunc(signature, error_model="numpy")(function)


helper = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
"""For what only other kernels call, which then compiles sooner. Python must not call it."""
