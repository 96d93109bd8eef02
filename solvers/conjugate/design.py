"""A regression's working columns, and its priors in their terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...numerics.chunks import add_product
from ...numerics.factored import Tall, joined
from ...priors import Fixed, InverseGamma
from ...priors.scales import SdPrior
from ...specs.effects.coefficients import CoefficientPrior
from ...specs.effects.fixed import AbsorbedLevels
from ...specs.predictor import Predictor
from ...specs.responses.latent import LatentRegression
from ...specs.responses.regression import Regression
from ...specs.spec import Spec
from ...specs.variables import Draws
from ...specs.yardstick import ResponseScales
from ..fields import Fields
from ..parts import (
    MOST_DENSE_GROUPS,
    Part,
    dense_and_fields,
    field_columns,
    term_coefficients,
    term_parts,
)
from ..smoothing import Smoothing, slices
from .within import Within


class Design:
    """With v = (theta, each rho, 1), the residual A y - mean is `-working @ v - groups @ u`.

    The working columns are the linear ones made orthogonal, the free columns of each dense term,
    each W_j y and -y, the last two less their least-squares fit. u has the large grouped terms.
    """

    def __init__(self, spec: Spec) -> None:
        predictor = spec.predictors["mu"]
        self.basis = predictor.coefficients.basis
        assert isinstance(spec.response, Regression)
        self._error = spec.response.process.error
        self.is_latent = isinstance(spec.response, LatentRegression)
        self._absorbed = [each for each in predictor.effects if isinstance(each, AbsorbedLevels)]
        others = tuple(each for each in predictor.effects if each not in self._absorbed)
        self._take_parts(replace(predictor, effects=others), spec)
        self.within: Within | None = self._demeaning(spec)
        """None if there are no fixed effects, or if they are among the parts."""
        if self.within is not None:
            self.working: Tall = self.demeaned(self.working)
        elif self._absorbed:
            self._take_parts(predictor, spec)

    def _demeaning(self, spec: Spec) -> Within | None:
        """Student errors and `sigma=` weigh the rows, and demeaned fields would not be sparse."""
        absorption, response = spec.predictors["mu"].absorption, spec.response
        assert isinstance(response, Regression)
        is_linear = not (self.is_latent or any(part.bend for part in self.dense))
        if absorption is None or self.field_parts or not (response.noise.plain and is_linear):
            return None
        return Within.of(absorption, self.working, response.process)

    def demeaned(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.within is None else self.within.absorption.dummies.within(columns)

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that demeaning has taken."""
        return 0 if self.within is None else self.within.absorption.size

    def _take_parts(self, predictor: Predictor, spec: Spec) -> None:
        parts = term_parts("mu", predictor, spec.table.frame, dense_groups=MOST_DENSE_GROUPS)
        self.dense, self.field_parts = dense_and_fields(parts)
        in_order: list[Part] = [*self.dense, *self.field_parts]
        self.smoothing = Smoothing.joined(part.smoothing for part in in_order)
        self.linear_size = self.basis.size
        self.places = slices((part.size for part in self.dense), start=self.linear_size)
        self.size = self.linear_size + sum(part.size for part in self.dense)
        columns = (part.design() for part in self.dense)
        self.working = joined([self.basis.orthogonal, *columns, self.basis.rest])
        no_penalty = np.zeros((0, self.linear_size))
        self.penalties = linalg.block_diag(no_penalty, *(part.penalties for part in self.dense))
        self.groups = field_columns(self.field_parts, len(spec.y))

    @cached_property
    def group_links(self) -> sparse.csr_array:
        """Where the errors' filter joins two of the groups."""
        reach = abs(self.groups)
        if self._error is not None:
            reach = reach + abs(self._error.matrix) @ reach
        return reach.T @ reach

    @cached_property
    def fields(self) -> Fields | None:
        return Fields(self.field_parts, self.group_links) if self.field_parts else None

    def coefficients(self, rho: np.ndarray, theta: np.ndarray, u: np.ndarray) -> Draws:
        """Those of each term, from a row for each draw. After demeaning, `u` has the fixed effects."""
        ends = np.column_stack([theta[:, : self.linear_size], rho, np.ones(len(rho))])
        found = {
            "beta": ends @ self.basis.to_beta.T,
            **term_coefficients(self.dense, theta[:, self.linear_size :]),
            **(
                term_coefficients(self.field_parts, u.copy() if self._absorbed else u)
                if self.within is None
                else self.within.by_term(u)
            ),
        }
        return self.uncentred(found, ends[:, self.linear_size :])

    def uncentred(self, coefficients: Draws, ends: np.ndarray) -> Draws:
        """With the fixed effects' least-squares part added, in place. `ends` is (each rho, 1)."""
        values = np.hstack([coefficients["beta"], ends])
        for effect in self._absorbed:
            add_product(coefficients[effect.name], values, effect.least_squares.T)
        return coefficients


@dataclass(frozen=True, eq=False)
class Priors:
    beta: CoefficientPrior
    sigma: SdPrior | Fixed
    polynomial_precision: np.ndarray
    """On theta, for the splines' unpenalised columns; times sigma^2 unless beta has its default."""
    relative_sds: bool
    """Whether every sd's prior is on its ratio to sigma."""

    @classmethod
    def of(cls, spec: Spec, design: Design) -> "Priors":
        assert isinstance(spec.response, Regression)
        noise, smoothing = spec.response.noise, design.smoothing
        # Under a formula for sigma this model only gives starting points.
        stand_in = ResponseScales(noise.start, noise.start, noise.start).sigma_prior
        polynomials = ((part.root**2).sum(axis=0) for part in design.dense)
        return cls(
            beta=spec.predictors["mu"].coefficients.prior,
            sigma=noise.sigma or stand_in,
            polynomial_precision=np.concatenate([np.zeros(design.linear_size), *polynomials]),
            relative_sds=bool(smoothing.relative[smoothing.is_sd].all()),
        )

    def polynomial_at(self, sigma: np.ndarray) -> np.ndarray:
        """That precision times sigma^2, with a row for each sigma."""
        factors = sigma**2 if self.beta.default else np.ones(len(sigma))
        return np.outer(factors, self.polynomial_precision)

    @property
    def conjugate(self) -> bool:
        """Whether sigma can be integrated out, if the wide default of beta is taken as flat."""
        beta_fits = self.beta.scaled or self.beta.default or self.beta.flat
        return isinstance(self.sigma, InverseGamma) and beta_fits and self.relative_sds
