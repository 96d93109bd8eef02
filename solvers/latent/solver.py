"""The solver of a probit, a Tobit, or a regression with missing responses.

Given the latent y the model is the conjugate solver's. Given the parameters, each latent value is a
normal that is cut to its row's bounds, with a mean that the sparse precision F'F ties to a few
other rows, for F = B A. The sampler alternates between the two. A probit also rescales the latent y
as a whole, with the coefficients integrated out.

See Albert and Chib, Bayesian analysis of binary and polychotomous response data; LeSage and Pace,
Introduction to Spatial Econometrics, chapter 10; and Liu and Wu, Parameter expansion for data
augmentation.
"""

from dataclasses import dataclass
from typing import Self

from ...specs.responses.latent import LatentRegression
from ...specs.spec import Spec
from ..conjugate.model import Model
from ..conjugate.solver import settled_model
from ..solver import Solver


@dataclass(frozen=True, eq=False)
class LatentSolver(Solver):
    normal: Model
    """The model in which the latent y is its start."""

    @classmethod
    def refusal(cls, spec: Spec) -> str | None:
        if not isinstance(spec.response, LatentRegression):
            return "the latent solver needs a probit, or a regression with bounds on its response"
        return None

    @classmethod
    def of(cls, spec: Spec) -> Self:
        normal = settled_model(spec)
        return cls(normal.spec, normal)

    @property
    def response(self) -> LatentRegression:
        assert isinstance(self.spec.response, LatentRegression)
        return self.spec.response
