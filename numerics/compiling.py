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


helper = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
"""For what only other kernels call, which then compiles sooner. Python must not call it."""
