"""A distributional model as parts, and a point in their coefficients and hyperparameters."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from ...numerics.lookups import NO_MULTIPLIERS, Lookups
from ...specs.responses.distribution import Distribution, Etas
from ...specs.spec import Spec
from ...specs.variables import Draws
from ..parts import DensePart, FieldPart, Part, linear_part, term_parts
from ..smoothing import slices
from .columns import lookups_of

_FIRST_INCREMENT = 0.1


@dataclass(eq=False)
class State:
    """By part. Arrays are replaced, never changed in place, so copies may share them."""

    free: dict[str, np.ndarray]
    hyper: dict[str, np.ndarray]
    eta: Etas = field(default_factory=dict)

    def copy(self) -> "State":
        return State(dict(self.free), dict(self.hyper), dict(self.eta))


class Model:
    def __init__(self, spec: Spec) -> None:
        assert isinstance(spec.response, Distribution)
        self.spec, self.response, frame = spec, spec.response, spec.table.frame
        self.units = {name: predictor.unit for name, predictor in spec.predictors.items()}
        self.offsets = {name: each.at_origin(frame) for name, each in spec.predictors.items()}
        self._alone: dict[str, Lookups] = {}
        self.parts: dict[str, Part] = {}
        for parameter, predictor in spec.predictors.items():
            if predictor.coefficients.basis.size:
                self.parts[predictor.beta] = linear_part(parameter, predictor.coefficients)
            self.parts |= {part.name: part for part in term_parts(parameter, predictor, frame)}
            for curve in predictor.curves:
                covariates = frame[list(curve.term.columns)]
                self.parts[curve.name] = self.dense_part(curve.name).on_distinct_rows(covariates)

    def start(self) -> State:
        free = {name: np.zeros(part.size) for name, part in self.parts.items()}
        hyper = {name: part.smoothing.start for name, part in self.parts.items()}
        etas = dict(self.offsets)
        for name, part in self.parts.items():
            if isinstance(part, DensePart) and part.bend is not None:  # it cannot be quite flat
                free[name] = part.bend.line(_FIRST_INCREMENT)
                etas[part.parameter] = etas[part.parameter] + part.values(free[name])
        return State(free, hyper, etas)

    def dense_part(self, name: str) -> DensePart:
        part = self.parts[name]
        assert isinstance(part, DensePart)
        return part

    def with_levels(self, part: Part) -> list[Part]:
        if isinstance(part, FieldPart) and part.term.levels is not None:
            return [part, self.parts[part.term.levels.name]]
        return [part]

    def alone(self, name: str, free: dict[str, np.ndarray]) -> np.ndarray:
        """Each row's scaling factor, or its value of a curve without that."""
        return self.each_alone([name], free)[0]

    def each_alone(self, names: Collection[str], free: dict[str, np.ndarray]) -> np.ndarray:
        values = np.zeros((len(names), len(self.response.y)))
        for row, name in enumerate(names):
            parts = self.with_levels(self.parts[name])
            if name not in self._alone:
                places = slices(each.size for each in parts)
                place_of = {each.name: place for each, place in zip(parts, places, strict=True)}
                self._alone[name] = lookups_of(parts, place_of, {}, values.shape[1])
            x = np.concatenate([free[each.name] for each in parts])
            self._alone[name].add_to(values[row : row + 1], x, NO_MULTIPLIERS)
        return values

    def eta(self, parameter: str, free: dict[str, np.ndarray]) -> np.ndarray:
        total = self.offsets[parameter]
        for part in self.parts.values():
            if part.parameter != parameter:
                continue
            if isinstance(part, DensePart):
                values = part.values(free[part.name])
                total = total + (values * self.alone(part.scale, free) if part.scale else values)
            elif not (part.curve or part.is_level):
                total = total + part.values(part.effect.whole(free))
        return total

    def variables(self, free: Draws, hyper: Draws) -> Draws:
        """The model's variables, from draws of each part's coefficients and hyperparameters."""
        coefficients = {name: part.coefficients(free[name]) for name, part in self.parts.items()}
        others: Draws = {}
        for name, part in self.parts.items():
            others |= part.smoothing.named(hyper[name])
        return self.spec.named_draws(coefficients, others)
