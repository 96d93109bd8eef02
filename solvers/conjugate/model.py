"""A regression with normal errors and one sigma, as the conjugate algebra holds it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...dependence.process import Autoregression
from ...specs.responses.regression import Regression
from ...specs.spec import Spec
from ...specs.variables import Draws
from .algebra import CrossProducts, Solution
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

    def log_jacobian(self, spatial: np.ndarray) -> np.ndarray:
        """Demeaning integrates the effects out, but for the determinant that depends on lam."""
        return self.process.log_jacobian(spatial, of_errors=self.design.within is not None)

    def groups(
        self,
        solution: Solution,
        spatial: np.ndarray,
        theta: np.ndarray,
        sigma: np.ndarray,
        rng: np.random.Generator | None = None,
    ) -> np.ndarray:
        """The best u given theta, or with `rng` a draw."""
        if (within := self.design.within) is None:
            return solution.groups(theta, sigma, rng)
        noise = None
        if rng is not None:
            noise = rng.standard_normal((len(theta), within.absorption.size))
            noise *= sigma[:, None]
        v = np.hstack([theta, solution.ends])
        return within.effects(v, self.process.split(spatial)[1], noise)

    def variables(
        self,
        spatial: np.ndarray,
        sigma: np.ndarray,
        smoothing: np.ndarray,
        theta: np.ndarray,
        u: np.ndarray,
        latent: Draws | None = None,
    ) -> Draws:
        """Each has a row for each draw. `smoothing` has the log of each sd over sigma."""
        design, rho = self.design, self.process.split(spatial)[0]
        hyper = smoothing + np.outer(np.log(sigma), design.smoothing.is_sd)
        others = {
            "sigma": sigma,
            **self.response.named_spatial(spatial),
            **design.smoothing.named(hyper),
        }
        return self.spec.named_draws(design.coefficients(rho, theta, u), others | (latent or {}))
