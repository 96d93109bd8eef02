"""The PyMC distribution of a term with a sparse precision, in the coordinates that are free."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable


class Structure(Protocol):
    rank: int

    def draw(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...

    def log_density(self, free: TensorVariable, shapes: TensorVariable) -> TensorVariable: ...


class StructuredRV(RandomVariable):
    """Its parameter is the vector of the term's shapes."""

    name = "structured_normal"
    signature = "(s)->(n)"
    dtype = "float64"
    _print_name = ("StructuredNormal", "\\operatorname{StructuredNormal}")
    __props__ = (*RandomVariable.__props__, "structure")

    def __init__(self, structure: Structure, **kwargs: Any) -> None:
        self.structure = structure
        super().__init__(**kwargs)

    def __str__(self) -> str:
        return "structured_normal_rv"

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (self.structure.rank,)

    def rng_fn(self, rng: np.random.Generator, shapes: np.ndarray, size: Any) -> np.ndarray:
        return self.structure.draw(shapes, rng)


@numba_core_rv_funcify.register(StructuredRV)
def _draw(op: StructuredRV, node: Any) -> tuple[Callable[..., np.ndarray], None]:
    structure = op.structure

    def in_python(seed: Any, shapes: Any) -> np.ndarray:
        return np.ascontiguousarray(structure.draw(shapes, np.random.default_rng(seed)))

    @numba_njit
    def draw(rng: np.random.Generator, shapes: Any) -> np.ndarray:
        seed = rng.integers(0, 2**62)
        with numba.objmode(values="float64[::1]"):
            values = in_python(seed, shapes)
        return values

    return draw, None  # no key: the kernel holds this term, so it must not be cached


@_logprob.register(StructuredRV)
def _log_density(
    op: StructuredRV, values: list[TensorVariable], rng: Any, size: Any, shapes: Any, **kwargs: Any
) -> TensorVariable:
    return op.structure.log_density(values[0], shapes)


@_support_point.register(StructuredRV)
def _start_at_zero(op: StructuredRV, rv: Any, *inputs: Any) -> TensorVariable:
    return pt.zeros(op.structure.rank, dtype="float64")


def structured_normal(structure: Structure, shapes: Sequence[TensorVariable]) -> TensorVariable:
    """A distribution, as from `.dist()`."""
    vector = pt.stack(list(shapes)) if shapes else pt.as_tensor(np.zeros(0))
    rng = pt.random.shared_rng(seed=None)
    return StructuredRV(structure)(vector, rng=rng, return_next_rng=True)[1]
