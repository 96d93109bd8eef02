"""Any family as a PyMC distribution."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from .catalogue import find_family
from .family import Family


def _argument_names(family: Family) -> list[str]:
    return [*family.links, "trials"] if family.needs_trials else list(family.links)


class Draw(Op):
    """From a seed and a matrix with a row for each argument, a draw for each column.

    A `RandomVariable` would have numba call back to Python once for every single value.
    """

    __props__ = ("family",)

    def __init__(self, family: Family) -> None:
        self.family = family

    def make_node(self, seed: TensorVariable, arguments: TensorVariable) -> Apply:
        return Apply(self, [seed, arguments], [pt.dvector()])

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[Any]]:
        return [(shapes[1][1],)]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.draw(*inputs)

    def draw(self, seed: Any, arguments: np.ndarray) -> np.ndarray:
        family = self.family
        columns = dict(zip(_argument_names(family), arguments, strict=True))
        valid = np.ones(arguments.shape[1], dtype=bool)
        for name in family.links:
            # A wide prior can round a parameter to an end of its range: draw from just inside.
            limits = family.range_of(name)
            value = columns[name]
            valid &= (value >= limits.lower) & (value <= limits.upper)
            lower = np.nextafter(limits.lower + 1e-100, np.inf)
            columns[name] = np.clip(value, lower, np.nextafter(limits.upper, -np.inf))
        draws = np.full(valid.size, np.nan)
        rng = np.random.default_rng(int(seed))
        draws[valid] = family.random(rng, **{name: x[valid] for name, x in columns.items()})
        if family.support.discrete:
            if not valid.all():
                raise ValueError(
                    f"Cannot draw from family {family.name}, as a parameter is outside its range. "
                    "Use the default links, or priors that keep it inside."
                )
            return np.fmin(draws, 2.0**62)  # so that it fits an integer
        return draws


@numba_funcify.register(Draw)
def _draw_under_numba(op: Draw, **kwargs: Any) -> Callable[..., np.ndarray]:
    draw_in_python = op.draw

    @numba_njit
    def draw(seed: Any, arguments: np.ndarray) -> np.ndarray:
        with numba.objmode(draws="float64[::1]"):
            draws = draw_in_python(seed, arguments)
        return draws

    return draw


def _family_rv(
    family: Family, *arguments: Any, size: Any = None, rng: Any = None
) -> TensorVariable:
    """`arguments` are the parameters, the trials if any, and the case weights."""
    tensors = [pt.as_tensor(value).astype("float64") for value in arguments]
    rng = normalize_rng_param(rng)
    size = normalize_size_param(size)
    if rv_size_is_none(size):
        size = implicit_size_from_params(*tensors, ndims_params=[0] * len(tensors))
    # Equal parameters may be one object, which an inner graph cannot take twice.
    inner = [tensor.type() for tensor in tensors]
    next_rng, seed = pt.random.integers(0, 2**63 - 1, rng=rng, return_next_rng=True)
    rows = pt.stack([pt.broadcast_to(tensor, size).ravel() for tensor in inner[:-1]])
    draws = Draw(family)(seed, rows).reshape(size, ndim=size.type.shape[0])
    op = FamilyRV(
        inputs=[rng, size, *inner],
        outputs=[next_rng, draws.astype("int64" if family.support.discrete else "float64")],
        extended_signature=f"[rng],[size]{',()' * len(inner)}->[rng],()",
    )
    op.family = family
    op._print_name = (family.name, f"\\operatorname{{{family.name}}}")
    return op(rng, size, *tensors)


class FamilyRV(SymbolicRandomVariable):
    name = "family"
    family: Family

    def rebuild_rv(self, *arguments: Any, **kwargs: Any) -> TensorVariable:
        return _family_rv(self.family, *arguments, **kwargs)


@_logprob.register(FamilyRV)
def _log_density(
    op: FamilyRV, values: list[TensorVariable], rng: Any, size: Any, *inputs: Any, **kwargs: Any
) -> TensorVariable:
    family = op.family
    y = values[0].astype("float64")
    *tensors, weights = inputs
    arguments = dict(zip(_argument_names(family), tensors, strict=True))
    valid = family.support.symbolic_contains(y, arguments.get("trials"))
    for name in family.links:
        valid &= family.range_of(name).contains(arguments[name])
    density = family.log_density(y, **arguments)
    return pt.switch(valid, pt.switch(pt.eq(weights, 0), 0.0, weights * density), -np.inf)


@_support_point.register(FamilyRV)
def _start(op: FamilyRV, rv: Any, rng: Any, size: Any, mu: Any, *others: Any) -> TensorVariable:
    support = op.family.support
    trials = others[-2] if op.family.needs_trials else None
    if support.discrete:
        centre = pt.floor(mu if trials is None else mu * trials)
        point = pt.switch(support.symbolic_contains(centre, trials), centre, support.lower)
    else:
        inside = support.interior
        point = pt.switch(inside.contains(mu), mu, inside.inner_point)
    return pt.full(size, point)


@transforms._default_transform.register(FamilyRV)
def _to_the_real_line(op: FamilyRV, rv: Any) -> Any:
    support = op.family.support
    ends = [end if np.isfinite(end) else None for end in (support.lower, support.upper)]
    if support.discrete or support.atoms or ends == [None, None]:
        return None
    return transforms.Interval(*ends)


class FamilyDistribution(Distribution):
    """A response from `family`, with its `parameters` on their natural scale.

    Each row's log density is multiplied by its case weight. The weights do not affect draws.
    A continuous family draws NaN where a parameter is out of range.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     parameters = {"mu": pm.LogNormal("mu"), "sigma": 0.5}
    ...     y = FamilyDistribution("y", "GA", parameters, observed=[0.8, 1.1, 2.0])
    """

    rv_op = staticmethod(_family_rv)

    @classmethod
    def dist(
        cls,
        family: str | Family,
        parameters: Mapping[str, Any],
        trials: Any = None,
        case_weights: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        family = find_family(family)
        family.check_arguments(parameters, trials)
        given = {**parameters, "trials": trials}
        arguments = [given[name] for name in _argument_names(family)]
        weights = 1.0 if case_weights is None else case_weights
        return super().dist([family, *arguments, weights], **kwargs)
