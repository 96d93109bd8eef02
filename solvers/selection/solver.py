"""The solver of a spatial filter, which averages over sets of candidate columns.

With Z a model's k columns and the slab Normal(0, c sigma^2), the coefficients and sigma have a
closed integral, which leaves the log posterior of the model as

    its log prior - k log(c) / 2 - log|Z'Z + I / c| / 2 - shape * log(the penalised squares).

A sweep operator on the cross-products gives that for a model with one candidate more or less from
three entries. Under Student errors or a formula for sigma the same holds given each row's weight.

See Gargallo, Miguel and Salvador, on Bayesian spatial filtering; and Goodnight, A tutorial on the
SWEEP operator.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...numerics.robust import tamed
from ...priors import InverseGamma
from ...specs.effects.filter import Filter
from ...specs.effects.filter_priors import FilterPriors
from ...specs.responses.noise import Noise
from ...specs.responses.regression import Regression
from ...specs.spec import Spec
from ...specs.structure import filter_of
from ...specs.variables import Draws
from ...terms.candidates import Candidates
from ..joint.scale import Scale
from ..solver import Solver
from .kept import Kept
from .models import build_target, first_c, keep_columns
from .slab import draw_c, integrated_scores
from .solutions import draw_coefficients, log_posteriors
from .target import Target


@dataclass(frozen=True, eq=False)
class SelectionSolver(Solver):
    effect: Filter
    response: Regression
    outcome: np.ndarray
    """The response less its offset."""
    products: np.ndarray
    """Of the working columns and the centred outcome, which is tamed under Student errors."""
    kept: Kept
    target: Target
    """Over the candidates that are not kept. The `models` of the methods are of those too."""

    @classmethod
    def refusal(cls, spec: Spec) -> str | None:
        if filter_of(spec) is None or not isinstance(spec.response, Regression):
            return "the selection solver needs a spatial filter with normal or Student errors"
        if len(spec.predictors["mu"].effects) > 1 or spec.response.process.parameters:
            return "the selection solver takes neither penalised terms nor an autoregression"
        return None

    @classmethod
    def of(cls, spec: Spec) -> Self:
        effect, response = filter_of(spec), spec.response
        assert effect is not None and isinstance(response, Regression)
        outcome = spec.y - spec.predictors["mu"].formula.offset(spec.table.frame)
        products = effect.design.cross_products(
            tamed(outcome) if response.noise.student else outcome
        )
        names, count = effect.design.names[1:], effect.priors.kept
        kept = keep_columns(products, count, names)
        return cls(
            spec=spec,
            effect=effect,
            response=response,
            outcome=outcome,
            products=products,
            kept=kept,
            target=build_target(effect.priors, kept.rest, len(outcome), names[count:]),
        )

    @property
    def noise(self) -> Noise:
        return self.response.noise

    @property
    def design(self) -> Candidates:
        return self.effect.design

    @property
    def priors(self) -> FilterPriors:
        return self.effect.priors

    @property
    def first_c(self) -> float:
        return first_c(self.priors)

    @cached_property
    def scale(self) -> Scale:
        return Scale(self.spec)

    def target_at(self, c: float) -> Target:
        """`c` counts only if it is learnt."""
        return self.target.given(c) if self.effect.learns_c else self.target

    def model_scores(self, models: np.ndarray) -> np.ndarray:
        if isinstance(prior := self.priors.variance, InverseGamma):
            return integrated_scores(self.target, prior, models)
        return log_posteriors(self.target, models)

    def draw_given(
        self, models: np.ndarray, rng: np.random.Generator, c: np.ndarray | None = None
    ) -> tuple[Draws, np.ndarray]:
        """A learnt c is drawn too, unless it is given."""
        working, sigma, c, scores = self._draw_free(models, rng, c)
        return self.draw_rest(models, working, sigma, c, rng), scores

    def draw_coefficients(
        self, model: np.ndarray, c: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """One draw of all working coefficients, and of sigma, as if the errors were plain."""
        working, sigma = self._draw_free(model[None], rng, np.array([c]))[:2]
        return np.r_[self.kept.draw(working, sigma, rng)[0], working[0]], float(sigma[0])

    def _draw_free(
        self, models: np.ndarray, rng: np.random.Generator, c: np.ndarray | None
    ) -> tuple[np.ndarray, ...]:
        """The working coefficients that are not kept, sigma, c, and the models' scores at c."""
        prior, count = self.priors.variance, len(models)
        if isinstance(prior, InverseGamma):
            c = draw_c(self.target, prior, models, rng) if c is None else c
            ridges = 1 / c
        else:
            c, ridges = np.full(count, prior), np.zeros(count)
        noise, sigma = rng.standard_normal(models.shape), rng.gamma(self.target.shape, size=count)
        working, scores = np.zeros(models.shape), np.empty(count)
        draw_coefficients(self.target, models, ridges, noise, sigma, working, scores)
        return working, sigma, c, scores

    def draw_rest(
        self,
        models: np.ndarray,
        working: np.ndarray,
        sigma: np.ndarray,
        c: np.ndarray,
        rng: np.random.Generator,
    ) -> Draws:
        """Every variable, with the level and the kept coefficients drawn given the others."""
        spread = sigma / np.sqrt(len(self.outcome) + self.priors.level_sd**-2.0)
        level = self.effect.level + spread * rng.standard_normal(len(models))
        working = np.hstack([self.kept.draw(working, sigma, rng), working])
        return self.spec.named_draws(
            {}, self.filter_draws(models, level, working, c) | {"sigma": sigma}
        )

    def filter_draws(
        self, models: np.ndarray, level: np.ndarray, working: np.ndarray, c: np.ndarray
    ) -> Draws:
        """The filter's own variables. `working` has the kept candidates too."""
        always = np.ones((len(models), self.priors.kept), np.int8)
        included = np.hstack([always, models])
        return {"beta": self.design.to_beta(level, working), "included": included, "c": c}
