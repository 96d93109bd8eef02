"""A named PyMC variable that is a smooth, invertible function of a better-behaved one.

The named variable is the free one, so it is what posteriors hold and what `pm.do` leaves alone.
Samplers still move the other, which serves as its transform.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable


class Mapping(ABC):
    """From a vector or a scalar z to the variable's value, given some parameters."""

    @abstractmethod
    def value(self, z: TensorVariable, *parameters: TensorVariable) -> TensorVariable: ...

    @abstractmethod
    def inverse(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable: ...

    @abstractmethod
    def log_volume(self, z: TensorVariable, *parameters: TensorVariable) -> Any:
        """By how much `value` stretches volumes at z, within the surface that it reaches."""


class Affine(Mapping):
    """`matrix @ z + shift`, with the shift as its parameter."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix = matrix

    def value(self, z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.as_tensor(self._matrix) @ z + parameters[0]

    def inverse(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.as_tensor(np.linalg.inv(self._matrix)) @ (value - parameters[0])

    def log_volume(self, z: TensorVariable, *parameters: TensorVariable) -> Any:
        return np.linalg.slogdet(self._matrix)[1]


class Shift(Mapping):
    """z plus its parameter."""

    def value(self, z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return z + parameters[0]

    def inverse(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return value - parameters[0]

    def log_volume(self, z: TensorVariable, *parameters: TensorVariable) -> Any:
        return np.float64(0)


class MappedRV(SymbolicRandomVariable):
    """Its inputs are z, as a distribution, and the mapping's parameters."""

    inline_logprob = False
    mapping: Mapping


class _ToBase(Transform):
    """The inverse of the mapping, and then the transform of z."""

    name = "mapped"

    def __init__(self, mapping: Mapping, inner: Transform | None, ndim: int) -> None:
        self._mapping, self._inner, self.ndim_supp = mapping, inner, ndim

    def z(self, value: TensorVariable, base: TensorVariable) -> TensorVariable:
        return value if self._inner is None else self._inner.backward(value, *base.owner.inputs)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        z = self._mapping.inverse(value, *inputs[1:])
        return z if self._inner is None else self._inner.forward(z, *inputs[0].owner.inputs)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        mapped_value = self._mapping.value(self.z(value, inputs[0]), *inputs[1:])
        mapped_value.tag.from_transform = self
        return mapped_value

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        total = pt.as_tensor(self._mapping.log_volume(self.z(value, inputs[0]), *inputs[1:]))
        if self._inner is None:
            return total
        return total + self._inner.log_jac_det(value, *inputs[0].owner.inputs).sum()


def _known_z(value: TensorVariable, base: TensorVariable) -> TensorVariable | None:
    """The z from which a sampler's value came.

    Where an sd is tiny, the inverse would find only rounding errors, and NUTS would stay for good.
    """
    if value.owner is None or not isinstance(value.owner.op, TransformedValue):
        return None
    mapped_value, free = value.owner.inputs
    transform = getattr(mapped_value.tag, "from_transform", None)
    return None if transform is None else transform.z(free, base)


@_logprob.register(MappedRV)
def _log_density(
    op: MappedRV, values: list[TensorVariable], base: Any, *parameters: Any, **kwargs: Any
) -> TensorVariable:
    z = _known_z(values[0], base)
    if z is None:
        z = op.mapping.inverse(values[0], *parameters)
    return _logprob(base.owner.op, [z], *base.owner.inputs).sum() - op.mapping.log_volume(
        z, *parameters
    )


@_support_point.register(MappedRV)
def _start(op: MappedRV, rv: Any, base: Any, *parameters: Any) -> TensorVariable:
    return op.mapping.value(support_point(base), *parameters)


def mapped(
    name: str,
    base: TensorVariable,
    mapping: Mapping,
    parameters: Sequence[Any] = (),
    *,
    dims: tuple[str, ...] = (),
    transform: Transform | None = None,
) -> TensorVariable:
    """Adds the variable to the current model. `base` is from `.dist()`, and `transform` is for it."""
    inputs = [base, *(pt.as_tensor(each).astype("float64") for each in parameters)]
    inner = [each.type() for each in inputs]
    value = mapping.value(*inner)
    op = MappedRV(inputs=inner, outputs=[value], ndim_supp=value.ndim)
    op.mapping, op.name = mapping, base.owner.op.name
    op._print_name = base.owner.op._print_name
    to_base = _ToBase(mapping, transform or _default_transform(base.owner.op, base), value.ndim)
    model = pm.modelcontext(None)
    return model.register_rv(op(*inputs), name, dims=dims or None, default_transform=to_base)
