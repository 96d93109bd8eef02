"""The effects of `fe()`, whose prior is so wide that it does not shrink them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._choices import learnt
from ...priors import Fixed
from ...terms.kinds.fixed_effects import FixedEffects
from ..graph_builder import GraphBuilder
from ..hyperparameters import Hyperparameter, Sd
from ..variables import Draws, Role, Variable
from ..yardstick import Yardstick
from .by_region import ByRegion
from .effect import Linearised
from .region_variables import at_rows, region_variable

_WIDTH_ON_A_LINK = 10.0  # units; a group whose counts are all zero needs some bound
_WIDTH = 1e3  # spreads of the response, which is flat to one part in a million


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedLevels(ByRegion):
    """Beside an intercept, on a link. Solvers see normal values with a fixed sd."""

    @classmethod
    def on_a_link(cls, term: FixedEffects, yardstick: Yardstick) -> Self:
        sd = _fixed_sd(term, _WIDTH_ON_A_LINK * yardstick.unit)
        return cls(grouped=term, sd=sd, shapes=(), level_sd=None)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return []

    @property
    def variables(self) -> dict[str, Variable]:
        return {self.name: Variable(Role.VALUES, self.grouped.coords)}

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        """NUTS moves the values in units of about their posterior sd."""
        step = np.float64(self.step(len(builder.frame)))
        variable = region_variable(
            self.grouped, pt.as_tensor(step), [], self.shift(builder), width=self.sd.unit / step
        )
        return at_rows(self.grouped.basis(builder.frame), variable)

    def step(self, rows: int) -> float:
        return float(self.sd.unit) / _WIDTH_ON_A_LINK * np.sqrt(self.grouped.size / rows)

    def shift(self, builder: GraphBuilder) -> TensorVariable:
        return pt.as_tensor(np.float64(0))

    def auxiliary(self, draws: Draws, sigma: np.ndarray, rng: np.random.Generator) -> Draws:
        return {}

    def priors_in_words(self) -> dict[str, str]:
        ending = ", summing to zero" if self.grouped.sums.count else ""
        return {self.name: f"Normal(0, {self.sd.unit:.3g}){ending}"}

    def linearised(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        return Linearised(self.grouped.design(frame))


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedLevels(FixedLevels):
    """In a regression's mean, whose linear columns and outcomes the solvers see demeaned.

    So their coefficients are the effects less `least_squares @ (beta, each rho, 1)`.
    """

    least_squares: np.ndarray
    noise: float

    @classmethod
    def around(cls, term: FixedEffects, least_squares: np.ndarray, yardstick: Yardstick) -> Self:
        return cls(
            grouped=term,
            sd=_fixed_sd(term, _WIDTH * yardstick.spread),
            shapes=(),
            level_sd=None,
            least_squares=least_squares,
            noise=yardstick.unit,
        )

    def step(self, rows: int) -> float:
        return self.noise * np.sqrt(self.grouped.size / rows)

    def shift(self, builder: GraphBuilder) -> TensorVariable:
        beta = [builder["beta"]] if "beta" in builder.variables else []
        to_values, matrix = self.grouped.to_values, self.least_squares
        matrix = matrix if to_values is None else to_values @ matrix
        return pt.as_tensor(matrix) @ pt.concatenate([*beta, builder.rho, np.ones(1)])

    def priors_in_words(self) -> dict[str, str]:
        return {self.name: f"as good as flat: Normal around least squares, sd {self.sd.unit:.3g}"}


def _fixed_sd(term: FixedEffects, width: float) -> Sd:
    width = learnt(f"width of {term.name}", lambda: float(width))
    return Sd(name=f"{term.name}_sd", prior=Fixed(width), unit=width)
