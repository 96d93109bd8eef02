"""The effect of a term with a value for each region or group."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from ...numerics.row_kernels import times
from ...terms.grouped import Grouped
from ..given_priors import GivenPriors
from ..graph_builder import GraphBuilder
from ..hyperparameters import Hyperparameter, Sd
from ..variables import Draws, Role, Variable
from ..yardstick import Yardstick
from .effect import Effect, Linearised, Share, Site
from .region_variables import Outer, at_rows, region_variable
from .sds import choose_level_sd, choose_sd, choose_shape, fitted_variables, typical_value


@dataclass(frozen=True, eq=False, kw_only=True)
class ByRegion(Effect):
    """Its variable is the term's values, plus the level of each region's component if it has any."""

    grouped: Grouped
    sd: Sd
    shapes: tuple[Hyperparameter, ...]
    level_sd: Sd | None

    @classmethod
    def of(
        cls,
        term: Grouped,
        frame: pd.DataFrame,
        yardstick: Yardstick,
        priors: GivenPriors,
        **further_fields: Any,
    ) -> Self:
        sd = choose_sd(term, term.typical_sds(frame), yardstick, priors, term.sd_coords)
        shapes = tuple(choose_shape(term, shape, priors) for shape in term.shapes)
        level_sd = None
        if term.levels is not None:
            assert term.pieces is not None
            seen = len(np.unique(term.pieces[term.regions.positions(frame)]))
            of_slopes = yardstick.per(float(term.typical_sds(frame)) / term.typical_sd)
            level_sd = choose_level_sd(term.levels, seen, of_slopes, priors)
        return cls(grouped=term, sd=sd, shapes=shapes, level_sd=level_sd, **further_fields)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.grouped.name

    @property
    def term(self) -> Grouped:
        return self.grouped

    @property
    def outer(self) -> Outer:
        """What takes the sum of values and levels to the variable."""
        return Outer.IDENTITY

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.sd, *self.shapes] + ([] if self.level_sd is None else [self.level_sd])

    @property
    def variables(self) -> dict[str, Variable]:
        variables = {each.name: each.variable for each in (self.sd, *self.shapes)}
        for ending in ("", *self.grouped.further_values):
            variables[self.name + ending] = Variable(Role.VALUES, self.grouped.coords)
        if (levels := self.grouped.levels) is not None and self.level_sd is not None:
            variables[self.level_sd.name] = self.level_sd.variable
            variables[levels.name] = Variable(Role.AUXILIARY, levels.coords)
        return variables

    def with_hyperparameter(self, changed: Hyperparameter) -> Self:
        if isinstance(changed, Sd) and changed.name == self.sd.name:
            return replace(self, sd=changed)
        return self

    def whole(self, coefficients: Draws) -> np.ndarray:
        """The term's values plus its levels, along the last axis."""
        return self._levelled(self.grouped.to_values, coefficients)

    def _levelled(self, matrix: sparse.csr_array | None, coefficients: Draws) -> np.ndarray:
        term, values = self.grouped, coefficients[self.name]
        if matrix is not None:
            values = times(matrix, values) if values.ndim == 1 else (matrix @ values.T).T
        if term.levels is None:
            return values
        return values + coefficients[term.levels.name][..., term.pieces]

    def linear_values(self, coefficients: Draws) -> Draws:
        """Each of its variables of values, before `outer`."""
        matrices = {"": self.grouped.to_values, **self.grouped.further_values}
        return {self.name + end: self._levelled(x, coefficients) for end, x in matrices.items()}

    def from_coefficients(self, coefficients: Draws) -> Draws:
        return {name: self.outer.apply(x) for name, x in self.linear_values(coefficients).items()}

    def at(self, site: Site, draws: Draws) -> Share | None:
        if not (site.counts(self.name) and site.counts_groups(self.grouped)):
            return None
        return site.share(self.grouped, fitted_variables(draws, self.name, [self.sd, *self.shapes]))

    def slopes(self, frame: pd.DataFrame, draws: Draws) -> np.ndarray:
        """How far the predictor at each row follows the term's value there, at the mean draw."""
        slopes = self.grouped.slopes(frame)
        return np.ones(len(frame)) if slopes is None else slopes

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        term, shift = self.grouped, pt.as_tensor(np.float64(0))
        sd, shapes = self.sd.to_pymc(builder), []
        for shape in self.shapes:
            variable = shape.to_pymc(builder)
            shapes += [variable[i] for i in range(shape.size)] if shape.coords else [variable]
        if term.levels is not None and self.level_sd is not None:
            levels = region_variable(term.levels, self.level_sd.to_pymc(builder), [], shift)
            shift = levels[pt.as_tensor(term.pieces)]
        return at_rows(term.basis(builder.frame), self._variable(sd, shapes, shift))

    def _variable(
        self, sd: TensorVariable, shapes: list[TensorVariable], shift: TensorVariable
    ) -> TensorVariable:
        return region_variable(self.grouped, sd, shapes, shift, self.outer)

    def field(self, draws: Draws) -> tuple[Grouped, np.ndarray]:
        """The term whose variable has the levels added, and its sd by draw."""
        return self.grouped, draws[self.sd.name]

    def field_shapes(self, draws: Draws) -> list[np.ndarray]:
        """That term's other hyperparameters, by draw."""
        return [draws[shape.name] for shape in self.shapes]

    def independent_part(
        self, draws: Draws, positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The values that it adds to that term at these regions, and their variance; by draw."""
        return None

    def auxiliary(self, draws: Draws, sigma: np.ndarray, rng: np.random.Generator) -> Draws:
        """A component's level is the mean of its regions. An island shares its value with its own."""
        (term, sd), levels = self.field(draws), self.grouped.levels
        if levels is None or self.level_sd is None:
            return {}
        whole = self.outer.undo(draws[term.name])
        is_island = term.sums.member_of < 0
        members = (np.arange(term.size), term.pieces)
        mean = whole @ sparse.csr_array((term.sums.shares + is_island, members))
        alone = np.bincount(term.pieces, is_island) > 0  # type: ignore[arg-type]
        own, shared = sd[:, None] ** 2, draws[self.level_sd.name][:, None] ** 2
        variance = alone * own * shared / (own + shared)
        values = np.where(alone, mean * shared / (own + shared), mean)
        values += np.sqrt(variance) * rng.standard_normal(values.shape)
        # Kriging on the levels' own constraints.
        weights = levels.sums.shares
        spread = levels.sums.totals(variance * weights**2)
        excess = levels.sums.totals(values * weights)
        return {levels.name: values - variance * weights * excess / np.where(spread > 0, spread, 1)}

    def priors_in_words(self) -> dict[str, str]:
        hyperparameters = {each.name: each.prior_in_words() for each in self.hyperparameters}
        return {self.name: self._values_in_words()} | hyperparameters

    def _values_in_words(self) -> str:
        term = self.grouped
        text = f"{term.prior_name} with the sd {self.sd.name}"
        if term.sums.count or term.to_values is not None:
            text += ", summing to zero"
        if term.sums.weights is not None:
            text += " over the rows"
        if self.level_sd is not None:
            text += f", plus a Normal level for each component, with the sd {self.level_sd.name}"
        if term.centre:
            text += f"; it multiplies {term.request.slope} less {term.centre:.6g}"
        return text

    def fingerprint(self, frame: pd.DataFrame) -> list[np.ndarray]:
        term = self.grouped
        positions = [regions.positions(frame) for regions in term.groupings]
        arrays = [*positions, term.fingerprint, np.array([self.outer.value])]
        return arrays + [
            each for each in (term.sums.weights, term.slopes(frame)) if each is not None
        ]

    def linearised(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        """Without its constraints, so that each component of a field has a free level."""
        term = self.grouped
        shapes = np.concatenate([[], *(typical_value(draws, each) for each in self.shapes)])
        scales = sparse.diags_array(1 / typical_value(draws, self.sd)[term.sd_numbers])
        return Linearised(
            columns=term.design(frame),
            coefficients=self._mean_coefficients(draws),
            penalties=[sparse.csr_array(scales @ term.precision(shapes.tolist()) @ scales)],
        )

    def _mean_coefficients(self, draws: Draws) -> np.ndarray:
        values, to_values = self.outer.undo(draws[self.name].mean(axis=0)), self.grouped.to_values
        return values.ravel() if to_values is None else values.ravel() @ to_values
