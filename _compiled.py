"""The decorators of numba kernels.

Kernels that call each other must share a file, as numba's cache does not notice edits in another.
"""

import numba

_OPTIONS = {
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

kernel = numba.njit(cache=True, **_OPTIONS)
helper = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
"""For what only other kernels call, which then compiles sooner. Python must not call it."""
