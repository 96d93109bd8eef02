"""A Chebyshev series as a PyTensor Op, with derivatives of every order, for numba and JAX."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial.chebyshev import chebder, chebval2d
from pytensor.compile import optdb
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import graph_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

_KERNEL_VERSION = 1  # part of numba's key on disk: raise it whenever the kernel changes


class ChebyshevSeries(Op):
    """sum_ij series[i, j] T_i(x) T_j(y). A series in x alone has one column.

    The coefficients are an input, not a property, so one cached kernel serves every graph.
    """

    __props__ = ()
    gufunc_signature = "(),(),(i,j)->()"

    def make_node(self, x: Any, y: Any, series: Any) -> Apply:
        inputs = [pt.as_tensor(value).astype("float64") for value in (x, y, series)]
        return Apply(self, inputs, [pt.dscalar()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.asarray(chebval2d(*inputs))

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[()]]:
        return [()]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        x, y, series = inputs
        across, down = (_differentiation(size) for size in series.type.shape)
        return [
            cotangents[0] * self(x, y, pt.specify_shape(across @ series, series.type.shape)),
            cotangents[0] * self(x, y, pt.specify_shape(series @ down.T, series.type.shape)),
            grad_not_implemented(self, 2, series),
        ]


@cache
def _differentiation(size: int) -> np.ndarray:
    """The matrix that takes a series' coefficients to its derivative's."""
    return np.vstack([chebder(np.eye(size)), np.zeros(size)])[:size]


@register_funcify_default_op_cache_key(ChebyshevSeries)
def _for_numba(op: Op, **kwargs: Any) -> tuple[Callable[..., np.ndarray], int]:
    @numba_njit
    def evaluate(x: np.ndarray, y: np.ndarray, series: np.ndarray) -> np.ndarray:
        u, v = x.item(), y.item()
        total = 0.0
        t_j = 1.0
        t_before_j = v
        for j in range(series.shape[1]):
            t_i, t_before_i = 1.0, u
            for i in range(series.shape[0]):
                total += series[i, j] * t_i * t_j
                t_i, t_before_i = 2 * u * t_i - t_before_i, t_i
            t_j, t_before_j = 2 * v * t_j - t_before_j, t_j
        return np.asarray(total)

    return evaluate, _KERNEL_VERSION


def _for_jax(op: Op, **kwargs: Any) -> Callable[..., Any]:
    import jax.numpy as jnp

    def polynomials(x: Any, count: int) -> Any:
        # Doubling, T_(m+k) = 2 T_m T_k - T_(m-k), has finite derivatives at the ends too.
        values = jnp.stack([jnp.ones_like(x), x])
        while len(values) < count:
            values = jnp.concatenate([values, 2 * values[-1] * values[1:] - values[-2::-1]])
        return values[:count]

    def evaluate(x: Any, y: Any, series: Any) -> Any:
        return polynomials(x, series.shape[0]) @ series @ polynomials(y, series.shape[1])

    return evaluate


@graph_rewriter
def _register_with_jax(fgraph: Any) -> None:
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(ChebyshevSeries, _for_jax)


# Run as a rewrite of the JAX mode, the registration imports JAX only for those who compile to it.
if "spatialzoo_jax_dispatch" not in optdb:
    optdb.register("spatialzoo_jax_dispatch", _register_with_jax, "jax", position=100)
