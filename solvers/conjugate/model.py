"""A regression with normal errors and one sigma, as the conjugate algebra holds it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...dependence.process import Autoregression
from ...specs.responses.regression import Regression
from ...specs.spec import Spec
from ...specs.variables import Draws
from .algebra import CrossProducts
from .design import Design, Priors


@dataclass(frozen=True, eq=False)
class Model:
    spec: Spec
    design: Design
    priors: Priors
    products: CrossProducts

    @classmethod
    def of(cls, spec: Spec) -> "Model":
        assert isinstance(spec.response, Regression)
        design = Design(spec)
        products = CrossProducts(design, spec.response.process)
        return cls(spec, design, Priors.of(spec, design), products)

    @property
    def response(self) -> Regression:
        assert isinstance(self.spec.response, Regression)
        return self.spec.response

    @property
    def process(self) -> Autoregression:
        return self.response.process

    def with_response(self, **changes: Any) -> "Model":
        """With other supports or log-determinants, which leave the algebra as it is."""
        return replace(self, spec=replace(self.spec, response=replace(self.response, **changes)))

    def variables(
        self,
        spatial: np.ndarray,
        sigma: np.ndarray,
        smoothing: np.ndarray,
        theta: np.ndarray,
        u: np.ndarray,
    ) -> Draws:
        """Each has a row for each draw. `smoothing` has the log of each sd over sigma."""
        design, (rho, lam) = self.design, self.process.split(spatial)
        hyper = smoothing + np.outer(np.log(sigma), design.smoothing.is_sd)
        others = {"rho": rho, "lam": lam, "sigma": sigma, **design.smoothing.named(hyper)}
        return self.spec.named_draws(design.coefficients(rho, theta, u), others)
