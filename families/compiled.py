"""Scalar Ops for sums and integrals that have no closed form, and that a numba kernel computes."""

import inspect
from collections.abc import Callable
from hashlib import sha256
from typing import Any, ClassVar

import numpy as np
import pytensor.scalar as ps
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key


def over_arrays(loop: Callable[..., np.ndarray], *arrays: Any) -> np.ndarray:
    """Run a kernel of vectors on arrays that broadcast. Its result's last axis takes their shape."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    # Fresh copies all have one type for numba, which then compiles the loop only once.
    result = loop(*(np.full(shape, array, dtype=float).ravel() for array in arrays))
    return result.reshape(result.shape[:-1] + shape)


class Compiled(ps.BinaryScalarOp):
    """One of the results of a kernel of two numbers. NumPy and PyMC's graphs run the same kernel."""

    point: ClassVar[Any]
    """The kernel, which returns a tuple."""
    loop: ClassVar[Any]
    """The same for vectors, with a row for each result."""
    result: ClassVar[int]

    def resolve_dtypes(self, input_dtypes: Any) -> tuple[tuple[str, ...], tuple[str]]:
        return ("float64", "float64"), ("float64",)

    def impl(self, first: float, second: float) -> float:
        return float(self.on_arrays(first, second))

    def on_arrays(self, first: Any, second: Any) -> np.ndarray:
        return over_arrays(type(self).loop, first, second)[self.result]


@register_funcify_and_cache_key(Compiled)
def _under_numba(op: Compiled, node: Any, **kwargs: Any) -> tuple[Callable[..., float], str]:
    point, result = type(op).point, op.result

    @numba_njit
    def evaluate(first: float, second: float) -> float:
        return point(np.float64(first), np.float64(second))[result]

    # PyTensor's disk cache would not otherwise notice a change in the kernel.
    source = inspect.getsource(inspect.getmodule(point.py_func) or point.py_func)
    return evaluate, sha256(f"{type(op)} {source}".encode()).hexdigest()
