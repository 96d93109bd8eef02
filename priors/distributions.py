"""The PyMC distributions behind the priors.

They are classes rather than `pm.CustomDist`, which registers a new type for every variable and so
keeps every model alive.
"""

from typing import Any, NoReturn

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.distributions.transforms import Interval, _default_transform
from pymc.pytensorf import normalize_rng_param
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

_MARGIN = 1e-13  # keeps a draw off the ends of its interval, where the model is singular


class TransformedRV(SymbolicRandomVariable):
    """A random variable that is a function of one standard draw."""

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        """The next state of `rng`, and the draws."""
        raise TypeError("A subclass defines how to draw.")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        tensors = [pt.as_tensor(value).astype("float64") for value in parameters]
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*tensors, ndims_params=cls.ndims_params)
        inputs = [rng, size, *tensors]
        # Equal parameters may be one object, which an inner graph cannot take twice.
        inner = [rng, size, *(tensor.type() for tensor in tensors)]
        return cls(inputs=inner, outputs=list(cls.draw(*inner)))(*inputs)


def filled(size: Any, value: TensorVariable) -> TensorVariable:
    return value if rv_size_is_none(size) else pt.full(size, value)


class IntervalBetaRV(TransformedRV):
    name = "scaled_beta"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("ScaledBeta", "\\operatorname{ScaledBeta}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        d, lower, upper = parameters
        rng, share = pt.random.beta(d, d, size=size, rng=rng, return_next_rng=True)
        return rng, lower + (upper - lower) * pt.clip(share, _MARGIN, 1 - _MARGIN)


@_default_transform.register(IntervalBetaRV)
def _to_the_real_line(op: IntervalBetaRV, rv: Any) -> Interval:
    return Interval(bounds_fn=lambda *inputs: inputs[3:5])


class IntervalBeta(Continuous):
    rv_type, rv_op = IntervalBetaRV, IntervalBetaRV.rv_op

    @classmethod
    def dist(cls, d: float, lower: float, upper: float, **kwargs: Any) -> TensorVariable:
        return super().dist(list(np.array([d, lower, upper], dtype=float)), **kwargs)

    def support_point(rv, size: Any, d: Any, lower: Any, upper: Any) -> TensorVariable:
        return filled(size, (lower + upper) / 2)

    def logp(value: Any, d: Any, lower: Any, upper: Any) -> TensorVariable:
        return pm.Beta.logp((value - lower) / (upper - lower), d, d) - pt.log(upper - lower)


class RootInverseGammaRV(TransformedRV):
    name = "root_inverse_gamma"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("RootInverseGamma", "\\operatorname{RootInverseGamma}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        alpha, beta, _ = parameters
        rng, gamma = pt.random.gamma(alpha, scale=1.0, size=size, rng=rng, return_next_rng=True)
        return rng, pt.sqrt(beta / gamma)


class RootInverseGamma(PositiveContinuous):
    """A standard deviation whose square is inverse gamma.

    `start` is where samplers begin. As an `initval` it would stop PyMC from copying the model.
    """

    rv_type, rv_op = RootInverseGammaRV, RootInverseGammaRV.rv_op

    @classmethod
    def dist(cls, alpha: float, beta: float, start: Any, **kwargs: Any) -> TensorVariable:
        return super().dist([np.asarray(each, float) for each in (alpha, beta, start)], **kwargs)

    def support_point(rv, size: Any, alpha: Any, beta: Any, start: Any) -> TensorVariable:
        return filled(size, start)

    def logp(value: Any, alpha: Any, beta: Any, start: Any) -> TensorVariable:
        density = pm.InverseGamma.logp(value**2, alpha, beta) + pt.log(2 * value)
        return pt.switch(value > 0, density, -np.inf)


class RootNormalRV(TransformedRV):
    name = "root_normal"
    extended_signature = "[rng],[size],(k),(k,k),()->[rng],(k)"
    _print_name = ("RootNormal", "\\operatorname{RootNormal}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        target, root, scale = parameters
        shape = pt.concatenate([size, target.shape[-1:]])
        rng, noise = pt.random.normal(
            size=pt.specify_shape(shape, size.type.shape[0] + 1), rng=rng, return_next_rng=True
        )
        return rng, pt.matvec(pt.linalg.inv(root), target + scale[..., None] * noise)


class RootNormal(Continuous):
    """x such that `root @ x` is Normal(target, scale^2 I), for a constant `root`.

    `pm.MvNormal` would square the condition number, which the units of the covariates make large.
    """

    rv_type, rv_op = RootNormalRV, RootNormalRV.rv_op

    @classmethod
    def dist(cls, target: Any, root: np.ndarray, scale: Any, **kwargs: Any) -> TensorVariable:
        return super().dist([target, root, scale], **kwargs)

    def support_point(rv, size: Any, target: Any, root: Any, scale: Any) -> TensorVariable:
        return pt.zeros_like(target)

    def logp(value: Any, target: Any, root: Any, scale: Any) -> TensorVariable:
        standard = pm.Normal.logp(pt.matvec(root, value), target, scale[..., None])
        return standard.sum(axis=-1) + pt.linalg.slogdet(root)[1]


def _refuse_to_draw(*arguments: Any) -> NoReturn:
    raise ValueError(
        "Cannot draw from an improper prior (Flat, InverseGamma(0, 0) or priors='paper'), so this "
        "model has no prior predictive distribution. Use the default priors, or other proper ones."
    )


class ImproperRV(RandomVariable):
    name = "improper"
    signature = "(),()->()"
    dtype = "float64"
    _print_name = ("Improper", "\\operatorname{Improper}")
    rng_fn = staticmethod(_refuse_to_draw)


numba_core_rv_funcify.register(ImproperRV, _refuse_to_draw)


class Improper(Continuous):
    """The density x^-power: flat for power 0, and flat in log x for power 1."""

    rv_op = ImproperRV()

    @classmethod
    def dist(cls, power: float, start: float = 0.0, **kwargs: Any) -> TensorVariable:
        return super().dist([np.float64(power), np.float64(start)], **kwargs)

    def support_point(rv, size: Any, power: Any, start: Any) -> TensorVariable:
        return filled(size, start)

    def logp(value: Any, power: Any, start: Any) -> TensorVariable:
        return -power * pt.log(pt.switch(pt.eq(power, 0), 1.0, value))
