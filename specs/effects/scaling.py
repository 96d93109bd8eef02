"""What regional factors add to a curve: (factor - 1) times the curve."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable
from scipy import sparse

from ..graph_builder import GraphBuilder
from ..variables import Draws, posterior_mean
from .by_region import ByRegion
from .curve import Curve
from .effect import Linearised, Share, Site
from .region_variables import Outer
from .sds import fitted_variables

FACTOR_UNIT = 0.5
"""A large change in a factor."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling(ByRegion):
    """Its variable is the factors. The curve is an effect of its own, and comes first."""

    curve: Curve
    positive: bool
    """Whether a factor is exp(alpha), rather than 1 + alpha."""

    @property
    def outer(self) -> Outer:
        return Outer.EXP if self.positive else Outer.ONE_PLUS

    @property
    def further_columns(self) -> tuple[str, ...]:
        return self.grouped.columns

    def factors(self, frame: pd.DataFrame, draws: Draws) -> Share:
        """At new places they are kriged."""
        if not self.grouped.regions.is_continuous:
            return Share.by_group(self.grouped.regions.positions(frame), draws[self.name])
        fitted = fitted_variables(draws, self.name, self.hyperparameters)
        alphas = replace(fitted, values=self.outer.undo(fitted.values))
        basis, values = self.grouped.at_new_rows(frame, alphas, np.random.default_rng(0))
        return Share.by_group(basis.indices, self.outer.apply(values))

    def at(self, site: Site, draws: Draws) -> Share | None:
        if not site.counts_groups(self.grouped):
            return None
        if (curve := self.curve.at(site, draws)) is None:
            return None
        factors = self.factors(site.frame, draws)
        if self.grouped.regions.is_column and self.grouped.regions.column in site.shares:
            factors = site.share(self.grouped, fitted_variables(draws, self.name, [self.sd]))
        return Share(lambda rows: (factors(rows) - 1) * curve(rows))

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        return (super().to_pymc(builder) - 1) * self.curve.symbolic_values(builder)

    def _values_in_words(self) -> str:
        factor = "exp(alpha)" if self.positive else "1 + alpha"
        return f"{factor}, where alpha is {super()._values_in_words()}"

    def mean_factors(self, frame: pd.DataFrame, draws: Draws) -> np.ndarray:
        """At each row."""
        return self.factors(frame, posterior_mean(draws))(slice(None))[0]

    def slopes(self, frame: pd.DataFrame, draws: Draws) -> np.ndarray:
        coefficients = draws[self.curve.name].mean(axis=0).ravel()
        slopes = self.curve.smooth.basis(frame, quiet=True) @ coefficients
        return slopes * self.mean_factors(frame, draws) if self.positive else slopes

    def linearised(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        slopes = self.slopes(frame, draws)
        alphas = super().linearised(frame, draws)
        return replace(alphas, columns=sparse.diags_array(slopes, format="csr") @ alphas.columns)
