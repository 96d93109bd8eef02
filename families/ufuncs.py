"""The NumPy or SciPy function behind each of PyTensor's scalar Ops."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor.scalar as ps
from scipy import special

from .compiled import Compiled
from .gamma_functions import digamma, gammaln
from .special import StudentCdf, trigamma
from .student_tail import stdtr


def _sigmoid(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _log1mexp(x: np.ndarray) -> np.ndarray:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _polygamma(order: np.ndarray, x: np.ndarray) -> np.ndarray:
    return trigamma(x) if np.all(order == 1) else special.polygamma(order, x)


# Ops that name no function, or one that is slow or refuses floats.
_OWN: dict[type, Callable[..., Any]] = {
    ps.Add: np.add,
    ps.Mul: np.multiply,
    ps.Reciprocal: np.reciprocal,
    ps.Clip: np.clip,
    ps.AND: np.logical_and,
    ps.OR: np.logical_or,
    ps.XOR: np.logical_xor,
    ps.Invert: np.logical_not,
    ps.Sigmoid: _sigmoid,
    ps.Softplus: _softplus,
    ps.Log1mexp: _log1mexp,
    ps.GammaLn: gammaln,
    ps.Psi: digamma,
    ps.TriGamma: trigamma,
    ps.PolyGamma: _polygamma,
    StudentCdf: stdtr,
}


@cache
def ufunc_for(op: Any) -> Callable[..., Any]:
    if type(op) in _OWN:
        return _OWN[type(op)]
    if isinstance(op, Compiled):
        return op.on_arrays
    if isinstance(op, ps.Cast):
        dtype = op.o_type.dtype
        return lambda x: x.astype(dtype).astype(bool if dtype == "bool" else float, copy=False)
    if getattr(op, "nfunc_spec", None):
        module, _, name = op.nfunc_spec[0].rpartition(".")
        return getattr(special if module == "scipy.special" else np, name)
    if op.nout != 1:
        raise TypeError(
            f"A family cannot use {op}. It comes from differentiating an incomplete gamma or beta "
            "function in its shape; spatialzoo.families.special has replacements."
        )
    return np.vectorize(op.impl, otypes=[float])
