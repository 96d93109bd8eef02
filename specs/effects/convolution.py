"""The effect of `bym2`: a field, which is a variable too, plus independent values."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...terms.constraints import ZeroSums
from ...terms.grouped import Grouped
from ...terms.kinds.bym2 import Bym2
from ..variables import Draws
from .by_region import ByRegion
from .region_variables import region_variable


@dataclass(frozen=True, eq=False, kw_only=True)
class Convolution(ByRegion):
    grouped: Bym2

    def _variable(
        self, sd: TensorVariable, shapes: list[TensorVariable], shift: TensorVariable
    ) -> TensorVariable:
        term, (phi,) = self.grouped, shapes
        spatial = region_variable(term.spatial, sd * pt.sqrt(phi), [], shift)
        no_sums = ZeroSums.none(len(term.regions.ids))
        independent = Grouped(request=term.request, regions=term.regions, sums=no_sums)
        return region_variable(independent, sd * pt.sqrt(1 - phi), [], spatial)

    def field(self, draws: Draws) -> tuple[Grouped, np.ndarray]:
        return self.grouped.spatial, draws[self.sd.name] * np.sqrt(draws[self.shapes[0].name])

    def field_shapes(self, draws: Draws) -> list[np.ndarray]:
        return []

    def independent_part(
        self, draws: Draws, positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        spatial, sd = self.field(draws)
        values = draws[self.name][:, positions] - draws[spatial.name][:, positions]
        return values, (draws[self.sd.name] ** 2 - sd**2)[:, None]

    def _values_in_words(self) -> str:
        text = super()._values_in_words().replace(", summing", ", its field summing")
        return f"{text}; {self.shapes[0].name} is its spatial share"

    def _mean_coefficients(self, draws: Draws) -> np.ndarray:
        spatial = draws[self.grouped.spatial.name].mean(axis=0)
        return np.r_[spatial, draws[self.name].mean(axis=0) - spatial]
