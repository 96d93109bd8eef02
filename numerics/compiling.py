"""The decorators of numba kernels.

numba's cache does not notice edits in another file, so calls across files need `kernel_calling`.
"""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from pkgutil import get_data
from types import ModuleType
from typing import Any

import numba
import numpy as np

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


def plain(array: np.ndarray) -> np.ndarray:
    """Writable floats without gaps. numba would compile a kernel anew for any other kind."""
    is_plain = array.dtype == float and array.flags.carray
    return array if is_plain else np.array(array, float, order="C")


def kernel_calling(*modules: ModuleType) -> Callable[[Callable[..., Any]], Any]:
    """`kernel`, for those that call into these modules. The cache's file is named after them."""
    files = [(module.__name__, Path(str(module.__file__)).name) for module in modules]
    digest = sha256(b"".join(get_data(*each) or b"" for each in files)).hexdigest()[:12]

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{digest}"
        return kernel(function)

    return decorate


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

inner_loop = numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)
"""A helper that counts no references. It must make no array, and call nothing that returns one."""

inlined = numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)
"""An inner loop so short that a call would cost as much."""
