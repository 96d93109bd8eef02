"""The effect of a term with a value for each region or group."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from ...terms.grouped import Grouped
from ..given_priors import GivenPriors
from ..graph_builder import GraphBuilder
from ..hyperparameters import Bounded, Hyperparameter, Sd
from ..variables import Draws, Role, Variable
from ..yardstick import Yardstick
from .effect import Effect, Linearised, Share, Site
from .region_variables import Outer, region_variable
from .sds import choose_level_sd, choose_sd, choose_shape, typical_value


@dataclass(frozen=True, eq=False, kw_only=True)
class ByRegion(Effect):
    """Its variable is the term's values, plus the level of each region's component if it has any."""

    grouped: Grouped
    sd: Sd
    shapes: tuple[Bounded, ...]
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
        sd = choose_sd(term, term.typical_sd, yardstick, priors, {})
        shapes = tuple(choose_shape(term, shape, priors) for shape in term.shapes)
        level_sd = None
        if term.levels is not None:
            assert term.pieces is not None
            seen = len(np.unique(term.pieces[term.regions.positions(frame)]))
            level_sd = choose_level_sd(term.levels, seen, yardstick, priors)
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
        variables[self.name] = Variable(Role.VALUES, self.grouped.coords)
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
        term = self.grouped
        if term.levels is None:
            return coefficients[self.name]
        return coefficients[self.name] + coefficients[term.levels.name][..., term.pieces]

    def from_coefficients(self, coefficients: Draws) -> Draws:
        return {self.name: self.outer.apply(self.whole(coefficients))}

    def at(self, site: Site, draws: Draws) -> Share | None:
        term, values = self.grouped, draws[self.name]
        if not (site.counts(self.name) and site.counts_regions(term.regions.column)):
            return None
        may_be_new = site.rng is not None or not isinstance(site.regional, bool)
        positions = term.regions.positions(site.frame, allow_new=may_be_new and term.takes_unseen)
        if (new := positions.max() + 1 - term.size) > 0:
            values = np.hstack([values, term.unseen(draws[self.sd.name], new, site.rng)])
        return Share.by_group(positions, values)

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        term, shift = self.grouped, pt.as_tensor(np.float64(0))
        sd = self.sd.to_pymc(builder)
        shapes = [shape.to_pymc(builder) for shape in self.shapes]
        if term.levels is not None and self.level_sd is not None:
            levels = region_variable(term.levels, self.level_sd.to_pymc(builder), [], shift)
            shift = levels[pt.as_tensor(term.pieces)]
        values = region_variable(term, sd, shapes, shift, self.outer)
        return values[pt.as_tensor(term.regions.positions(builder.frame))]

    def auxiliary(self, draws: Draws, sigma: np.ndarray, rng: np.random.Generator) -> Draws:
        """A component's level is the mean of its regions. An island shares its value with its own."""
        term, levels = self.grouped, self.grouped.levels
        if levels is None or self.level_sd is None:
            return {}
        whole = self.outer.undo(draws[self.name])
        is_island = term.sums.member_of < 0
        members = (np.arange(term.size), term.pieces)
        mean = whole @ sparse.csr_array((term.sums.shares + is_island, members))
        alone = np.bincount(term.pieces, is_island) > 0  # type: ignore[arg-type]
        own, shared = (draws[each.name][:, None] ** 2 for each in (self.sd, self.level_sd))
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
        if term.sums.count:
            text += ", summing to zero"
        if term.sums.weights is not None:
            text += " over the rows"
        if self.level_sd is not None:
            text += f", plus a Normal level for each component, with the sd {self.level_sd.name}"
        return text

    def fingerprint(self, frame: pd.DataFrame) -> list[np.ndarray]:
        term = self.grouped
        arrays = [term.regions.positions(frame), term.pattern.indices, np.array([self.outer.value])]
        return arrays + ([] if term.sums.weights is None else [term.sums.weights])

    def linearised(self, frame: pd.DataFrame, draws: Draws, *, as_selected: bool) -> Linearised:
        """Without its constraints, so that each component of a field has a free level."""
        precision = self.grouped.precision([typical_value(draws, each)[0] for each in self.shapes])
        return Linearised(
            columns=self.grouped.basis(frame),
            coefficients=self.outer.undo(draws[self.name].mean(axis=0)),
            penalties=[precision / typical_value(draws, self.sd)[0] ** 2],
        )
