"""Where PyMC's samplers begin: near the model that has only constants.

They add a uniform number between -1 and 1 to every free value. In the units of a predictor that
leaves residuals of many sigmas, which a flexible family first explains by its shape. A chain can
then stay far from the bulk of the posterior: for BCPEo, with tau below 1 and a cusp at every row.
An `initval` would neither narrow that jitter, nor let PyMC copy the model.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.continuous import PositiveContinuous
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from .distributions import TransformedRV, filled
from .scales import HalfNormal, HalfStudent, SdPrior

_FIRST_SD = 0.03  # in the term's unit: its jittered values are then small beside the predictor's


class Magnified(Transform):
    """Samplers see a vector times `factor`, so their jitter moves it that much less."""

    name = "magnified"
    ndim_supp = 1

    def __init__(self, factor: ArrayLike) -> None:
        self.factor = np.asarray(factor, dtype=float)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value * self.factor

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value / self.factor

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return (pt.zeros_like(value) - np.log(self.factor)).sum(axis=-1)


def small_at_first(
    name: str, prior: SdPrior, unit: float | np.ndarray, dims: tuple[str, ...]
) -> TensorVariable:
    """A term's sd, as from `prior.to_pymc`, which would begin at the prior's scale."""
    start = _FIRST_SD * unit
    if isinstance(prior, HalfNormal):
        return HalfNormalSd(name, prior.sigma, np.minimum(start, prior.sigma), dims=dims)
    if isinstance(prior, HalfStudent) and prior.nu == 3:
        return HalfStudentSd(name, prior.sigma, start, dims=dims)
    return prior.to_pymc(name, dims=dims)


class _StartedSd(PositiveContinuous):
    @classmethod
    def dist(cls, scale: ArrayLike, start: ArrayLike, **kwargs: Any) -> TensorVariable:
        return super().dist([np.asarray(scale, float), np.asarray(start, float)], **kwargs)


def _at_start(rv: Any, size: Any, scale: Any, start: Any) -> TensorVariable:
    """PyMC does not inherit a support point, so each class names this one."""
    return filled(size, start)


class HalfNormalSdRV(TransformedRV):
    name = "half_normal_sd"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("HalfNormal", "\\operatorname{HalfNormal}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        rng, normal = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        return rng, parameters[0] * abs(normal)


class HalfNormalSd(_StartedSd):
    rv_type, rv_op = HalfNormalSdRV, HalfNormalSdRV.rv_op
    support_point = _at_start

    def logp(value: Any, scale: Any, start: Any) -> TensorVariable:
        return pm.logp(pm.HalfNormal.dist(scale), value)


class HalfStudentSdRV(TransformedRV):
    name = "half_student_sd"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("HalfStudent3", "\\operatorname{HalfStudent3}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        rng, student = pt.random.t(3.0, size=size, rng=rng, return_next_rng=True)
        return rng, parameters[0] * abs(student)


class HalfStudentSd(_StartedSd):
    """On 3 degrees of freedom."""

    rv_type, rv_op = HalfStudentSdRV, HalfStudentSdRV.rv_op
    support_point = _at_start

    def logp(value: Any, scale: Any, start: Any) -> TensorVariable:
        return pm.logp(pm.HalfStudentT.dist(nu=np.float64(3), sigma=scale), value)
