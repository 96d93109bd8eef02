"""The PyMC variables of a model's noise."""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..priors import Fixed, InverseGamma
from ..specs.base import RESPONSE, Spec
from ..specs.noise.model import Noise
from .graph_parts import fixed, linear_values, part_values


@dataclass(frozen=True, eq=False)
class NoiseGraph:
    sigma: TensorVariable
    """One number, or one for each row."""
    typical: TensorVariable
    """Its geometric mean."""
    nu: TensorVariable | None

    @classmethod
    def of(cls, spec: Spec, noise: Noise) -> "NoiseGraph":
        if (scale := noise.scale) is None:
            sigma = typical = _constant(spec, noise)
        else:
            logs = scale.offset + linear_values(spec, scale.linear, scale.parts[0])
            for smooth, part in zip(scale.predictor.smooths, scale.parts[1:], strict=True):
                logs += part_values(spec, smooth, part)
            sigma, typical = pt.exp(logs), pt.exp(logs.mean())
        if isinstance(noise.nu, Fixed):
            return cls(sigma, typical, fixed(spec, "nu", noise.nu))
        return cls(sigma, typical, None if noise.nu is None else noise.nu.to_pymc("nu"))

    def observe(self, spec: Spec, mean: TensorVariable) -> None:
        """The response, if its rows are independent."""
        if self.nu is None:
            pm.Normal(RESPONSE, mean, self.sigma, observed=spec.y, dims="obs")
        else:
            pm.StudentT(
                RESPONSE, nu=self.nu, mu=mean, sigma=self.sigma, observed=spec.y, dims="obs"
            )


def _constant(spec: Spec, noise: Noise) -> TensorVariable:
    prior = noise.sigma
    assert prior is not None
    if isinstance(prior, Fixed):
        return fixed(spec, "sigma", prior)
    # A weak inverse gamma has its mode far below the data's noise, where NUTS should not start.
    start = {"start": noise.start} if isinstance(prior, InverseGamma) else {}
    return prior.to_pymc("sigma", **start)
