"""The solver of a regression with normal errors and one sigma, under any autoregression.

Given rho, lam and each sd's ratio to sigma, B (A y - Z theta) = e is a penalised regression. With
S the penalty times sigma^2, theta and sigma have a closed integral, which needs only

    log|Z'B'BZ + S|,  the least penalised sum of squares,  and log|B A|.

The cross-products are quadratic in lam, so after one pass over the rows nothing depends on their
number. Large grouped terms stay sparse, and are eliminated first. What is left is a density of a
few hyperparameters, which is maximised, integrated or sampled.

See LeSage and Pace, Introduction to Spatial Econometrics, chapters 3 and 5; and Minguez, Durban,
Montero and Lee, on the restricted likelihood of P-splines under autoregression.
"""

from dataclasses import dataclass
from typing import Self

from ...specs.responses.latent import LatentRegression
from ...specs.responses.regression import Regression
from ...specs.spec import Spec
from ...specs.structure import filter_of
from ..solver import Solver
from .edf import with_sds_for_edf
from .evidence import log_evidence
from .model import Model
from .tables import with_log_determinants


@dataclass(frozen=True, eq=False)
class ConjugateSolver(Solver):
    model: Model

    @classmethod
    def refusal(cls, spec: Spec) -> str | None:
        if not isinstance(spec.response, Regression) or not spec.response.noise.plain:
            return "the conjugate solver needs normal errors with a constant sigma"
        if isinstance(spec.response, LatentRegression):
            return "the conjugate solver needs every response exactly"
        if filter_of(spec) is not None:
            return "the conjugate solver does not select columns"
        if any(curve.smooth.bend for curve in spec.predictors["mu"].curves):
            return "the conjugate solver needs a mean that is linear in its coefficients"
        return None

    @classmethod
    def of(cls, spec: Spec) -> Self:
        model = settled_model(spec)
        return cls(model.spec, model)

    def log_marginal_likelihood(self) -> float:
        if self.spec.predictors["mu"].absorbed or self.model.process.dynamics is not None:
            raise ValueError(
                "A model with fixed effects or dynamic= has no marginal likelihood, as its prior "
                "is not normalised. Use sz.compare, by leave-one-out, or sz.lr_test."
            )
        return log_evidence(self.model)


def settled_model(spec: Spec) -> Model:
    """With the sds that edfs fix, and with log-determinants."""
    return with_log_determinants(with_sds_for_edf(Model.of(spec)), spec.arguments["logdet"])
