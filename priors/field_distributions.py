"""The PyMC distributions behind `ICAR` and `CAR`, for a field that is already aligned."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from ..dependence.log_determinant import LogDeterminant
from ..ops.log_determinant import symbolic_log_determinant
from ..weights.field import Field

ZERO_MEAN_TOLERANCE = 1e-9  # relative to the field's largest value


def _variable(
    op: RandomVariable, *parameters: Any, rng: Any = None, **kwargs: Any
) -> TensorVariable:
    floats = (pt.as_tensor(value).astype("float64") for value in parameters)
    rng = pt.random.shared_rng(seed=None) if rng is None else rng
    return op(*floats, rng=rng, return_next_rng=True, **kwargs)[1]


def _component_sums(field: Field, values: TensorVariable, regions: Any) -> TensorVariable:
    """The sum of the islands, then of each component, where `values` are those of `regions`."""
    batch = [values.shape[axis] for axis in range(values.ndim - 1)]
    sums = pt.zeros((*batch, len(field.anchors) + 1), dtype="float64")
    return sums[..., field.component[regions] + 1].inc(values)


class ComponentZeroSum(Transform):
    """An orthonormal map from `rank` free values to a field that sums to zero in each component.

    In each component it is the Householder reflection that swaps the anchor's axis with the
    constant vector. Unless `centered`, the field is then multiplied by sigma.
    """

    name = "zerosum"
    ndim_supp = 1

    def __init__(self, field: Field, centered: bool) -> None:
        self.field, self.centered = field, centered

    def _scale(self, inputs: tuple[Any, ...]) -> TensorVariable:
        return pt.constant(1.0, dtype="float64") if self.centered else inputs[-1]

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        field = self.field
        component = field.component[field.free]
        share = np.where(component < 0, 0, 1 / (1 + np.sqrt(field.component_sizes))[component])
        free = value[..., field.free] - share * value[..., field.anchors[component]]
        return free / self._scale(inputs)[..., None]

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        field = self.field
        sizes = self.field.component_sizes
        share = np.where(field.islands, 0, 1 / (sizes + np.sqrt(sizes))[field.component])
        share[field.anchors] = 1 / np.sqrt(sizes)
        source = np.zeros(field.size, dtype=int)
        own = np.zeros(field.size)
        source[field.free] = np.arange(field.rank)
        own[field.free] = 1
        sums = _component_sums(field, value, field.free)
        unit = own * value[..., source] - share * sums[..., field.component + 1]
        return unit * self._scale(inputs)[..., None]

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.zeros_like(value[..., 0]) + self.field.rank * pt.log(self._scale(inputs))


class IntrinsicFieldRV(RandomVariable):
    """Its parameter is sigma."""

    name = "icar"
    signature = "()->(n)"
    dtype = "float64"
    _print_name = ("ICAR", "\\operatorname{ICAR}")
    __props__ = (*RandomVariable.__props__, "field", "centered")

    def __init__(self, field: Field, centered: bool, **kwargs: Any) -> None:
        self.field, self.centered = field, centered
        super().__init__(**kwargs)

    def __str__(self) -> str:
        return "icar_rv"

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (self.field.size,)

    def rng_fn(self, rng: np.random.Generator, sigma: Any, size: Any) -> np.ndarray:
        return sigma[..., None] * self.field.draw(rng, size or sigma.shape)


@numba_core_rv_funcify.register(IntrinsicFieldRV)
def _draw_intrinsic(op: IntrinsicFieldRV, node: Any) -> tuple[Callable[..., np.ndarray], None]:
    field = op.field

    def unit_draw(seed: Any) -> np.ndarray:
        return field.draw(np.random.default_rng(seed))

    @numba_njit
    def draw(rng: np.random.Generator, sigma: Any) -> np.ndarray:
        seed = rng.integers(0, 2**62)
        # The time goes into SciPy's sparse solve, so the call back to Python costs little.
        with numba.objmode(unit="float64[::1]"):
            unit = unit_draw(seed)
        return sigma * unit

    return draw, None  # no key: the kernel holds this graph, so it must not be cached


@_logprob.register(IntrinsicFieldRV)
def _intrinsic_log_density(
    op: IntrinsicFieldRV,
    values: list[TensorVariable],
    rng: Any,
    size: Any,
    sigma: TensorVariable,
    **kwargs: Any,
) -> TensorVariable:
    field = op.field
    edges = op.field.edges
    (u,) = values
    u = pt.specify_shape(u, (*[None] * (u.ndim - 1), field.size))
    squares = (edges.data * (u[..., edges.row] - u[..., edges.col]) ** 2).sum(axis=-1)
    if field.islands.any():
        squares += (u[..., np.flatnonzero(field.islands)] ** 2).sum(axis=-1)
    constant = np.float64(field.log_pseudo_determinant - field.rank * np.log(2 * np.pi)) / 2
    density = constant - field.rank * pt.log(sigma) - squares / (2 * sigma**2)
    means = _component_sums(field, u, slice(None))[..., 1:] / field.component_sizes
    on_subspace = abs(means).max(axis=-1) <= ZERO_MEAN_TOLERANCE * abs(u).max(axis=-1)
    return check_parameters(pt.switch(on_subspace, density, -np.inf), sigma > 0, msg="sigma > 0")


@_support_point.register(IntrinsicFieldRV)
def _start_at_zero(op: IntrinsicFieldRV, rv: Any, *inputs: Any) -> TensorVariable:
    return pt.zeros_like(rv)


@_default_transform.register(IntrinsicFieldRV)
def _to_free_values(op: IntrinsicFieldRV, rv: Any) -> ComponentZeroSum:
    return ComponentZeroSum(op.field, op.centered)


class IntrinsicField(Continuous):
    """`IntrinsicField(name, field, sigma)`: precision K / sigma^2, in the order of `field`."""

    @staticmethod
    def rv_op(field: Field, centered: bool, sigma: Any, **kwargs: Any) -> TensorVariable:
        return _variable(IntrinsicFieldRV(field, centered), sigma, **kwargs)

    @classmethod
    def dist(
        cls, field: Field, sigma: Any = 1.0, *, centered: bool = False, **kwargs: Any
    ) -> TensorVariable:
        return super().dist([field, centered, sigma], **kwargs)


class ProperFieldRV(RandomVariable):
    """Its parameters are alpha, the mean and sigma."""

    name = "car"
    signature = "(),(n),()->(n)"
    dtype = "float64"
    _print_name = ("CAR", "\\operatorname{CAR}")
    __props__ = (*RandomVariable.__props__, "field", "table")

    def __init__(self, field: Field, table: LogDeterminant, **kwargs: Any) -> None:
        self.field, self.table = field, table
        super().__init__(**kwargs)

    def __str__(self) -> str:
        return "car_rv"

    def rng_fn(
        self, rng: np.random.Generator, alpha: Any, mean: Any, sigma: Any, size: Any
    ) -> np.ndarray:
        batch = size or np.broadcast_shapes(alpha.shape, mean.shape[:-1], sigma.shape)
        alpha = np.broadcast_to(alpha, batch)
        unit = np.empty((*batch, self.field.size))
        for value, draws in zip(*np.unique(alpha, return_counts=True), strict=True):
            unit[alpha == value] = self.field.draw_proper(rng, value, draws)
        return mean + sigma[..., None] * unit


@numba_core_rv_funcify.register(ProperFieldRV)
def _draw_proper(op: ProperFieldRV, node: Any) -> tuple[Callable[..., np.ndarray], None]:
    field = op.field

    def unit_draw(seed: Any, alpha: Any) -> np.ndarray:
        return field.draw_proper(np.random.default_rng(seed), float(alpha), 1)[0]

    @numba_njit
    def draw(rng: np.random.Generator, alpha: Any, mean: Any, sigma: Any) -> np.ndarray:
        seed = rng.integers(0, 2**62)
        with numba.objmode(unit="float64[::1]"):
            unit = unit_draw(seed, alpha)
        return mean + sigma * unit

    return draw, None


@_logprob.register(ProperFieldRV)
def _proper_log_density(
    op: ProperFieldRV,
    values: list[TensorVariable],
    rng: Any,
    size: Any,
    alpha: TensorVariable,
    mean: TensorVariable,
    sigma: TensorVariable,
    **kwargs: Any,
) -> TensorVariable:
    field = op.field
    edges = op.field.edges
    u = values[0] - mean
    products = (edges.data * u[..., edges.row] * u[..., edges.col]).sum(axis=-1)
    squares = (field.diagonal * u**2).sum(axis=-1) - 2 * alpha * products
    constant = np.log(field.diagonal / (2 * np.pi)).sum()
    density = (constant + symbolic_log_determinant(op.table, alpha[..., None])) / 2
    density -= field.size * pt.log(sigma) + squares / (2 * sigma**2)
    return check_parameters(density, abs(alpha) < 1, sigma > 0, msg="-1 < alpha < 1, sigma > 0")


@_support_point.register(ProperFieldRV)
def _start_at_mean(
    op: ProperFieldRV, rv: Any, rng: Any, size: Any, alpha: Any, mean: Any, sigma: Any
) -> TensorVariable:
    return pt.full(rv.shape, mean)


class ProperField(Continuous):
    """Precision (D - alpha A) / sigma^2. `table` is the log-determinant of the field's lag."""

    @staticmethod
    def rv_op(
        field: Field, table: LogDeterminant, *parameters: Any, **kwargs: Any
    ) -> TensorVariable:
        return _variable(ProperFieldRV(field, table), *parameters, **kwargs)

    @classmethod
    def dist(
        cls, field: Field, table: LogDeterminant, alpha: Any, mu: Any, sigma: Any, **kwargs: Any
    ) -> TensorVariable:
        mean = pt.as_tensor(mu) + pt.zeros(field.size, dtype="float64")
        return super().dist([field, table, alpha, mean, sigma], **kwargs)
