"""A block's likelihood, with its gradient and curvature, while all else is held."""

from functools import cached_property

import numpy as np

from .block import Block, Point
from .factor import Information
from .parts import DensePart, FieldPart, State
from .row_kernels import pull_groups
from .spec import DistributionalSpec, Etas

type Weights = dict[tuple[str, str], np.ndarray]
"""Minus each row's second derivative in two predictors; a pair that is left out is zero."""


class Conditional:
    """A block's likelihood, with everything else held at `state`."""

    def __init__(self, block: Block, state: State) -> None:
        self.block, self._etas, spec = block, dict(state.eta), block.spec
        self._partners: list[np.ndarray | None] = []
        for part in block.parts:
            partner = None
            if isinstance(part, DensePart) and part.scale:
                partner = spec.factors(part.scale, state.free)
            elif isinstance(part, FieldPart) and part.curve:
                partner = spec.parts[part.curve].values(state.free[part.curve])
            self._partners.append(partner)
        self.x = block.gather(state)[0]
        self.rest: Etas = {name: spec.offsets[name] for name in block.parameters}
        if block.shares_a_predictor:
            self.rest = dict.fromkeys(block.parameters, np.zeros(len(spec.y)))
            self.rest = {name: state.eta[name] - own for name, own in self.etas(self.x).items()}

    @cached_property
    def _given(self) -> object:
        spec = self.block.spec
        return spec.likelihood.given(self.block.parameters[0], spec.y, self._etas, spec.trials)

    def etas(self, x: np.ndarray) -> Etas:
        etas, free = dict(self.rest), self.block.split(x)
        for part, partner in zip(self.block.parts, self._partners, strict=True):
            name = part.parameter
            if isinstance(part, DensePart):
                etas[name] = part.added_to(etas[name], free[part.name], partner)
            elif not part.is_level:
                etas[name] = part.added_to(etas[name], part.whole(free), partner)
        return etas

    def at(self, x: np.ndarray | None = None) -> Point:
        """At `x`, or else at the state's own value."""
        spec, names = self.block.spec, self.block.parameters
        etas = {name: self._etas[name] for name in names} if x is None else self.etas(x)
        x = self.x if x is None else x
        if len(names) == 1:
            values, score = self._given(etas[names[0]])  # type: ignore[operator]
            return Point(
                x, etas, float(spec.weighted(values).sum()), {names[0]: spec.weighted(score)}
            )
        every = self._etas | etas
        scores = {name: spec.score_and_weight(name, every)[0] for name in names}
        return Point(x, etas, spec.log_likelihood(every), scores)

    def slopes(self, x: np.ndarray) -> list[np.ndarray | None]:
        """What multiplies each part's columns in the derivative of its predictor; None for 1."""
        slopes = list(self._partners)
        for position, part in enumerate(self.block.parts):
            if isinstance(part, FieldPart) and part.term.positive:
                assert part.curve is not None
                scale = self.block.spec.dense_part(part.curve).scale
                assert scale is not None
                factors = self.block.spec.factors(scale, self.block.split(x))
                slopes[position] = slopes[position] * factors
        return slopes

    def pull(self, vectors: Etas, x: np.ndarray) -> np.ndarray:
        """The gradient in x of a function whose gradient in the predictors is `vectors`."""
        return np.concatenate(
            [
                part.pull(vectors[part.parameter], slope)
                for part, slope in zip(self.block.parts, self.slopes(x), strict=True)
            ]
        )

    def working_response(self, x: np.ndarray) -> Etas:
        """The part of each predictor that is linear in x: the derivative at x, times x."""
        totals = dict.fromkeys(self.block.parameters, np.zeros(1))
        for part, place, slope in zip(
            self.block.parts, self.block.places, self.slopes(x), strict=True
        ):
            values = (
                part.values(x[place]) if isinstance(part, DensePart) else x[place].take(part.rows)
            )
            totals[part.parameter] = totals[part.parameter] + (
                values if slope is None else values * slope
            )
        return totals

    def information(self, weights: Weights, x: np.ndarray) -> Information:
        block, slopes = self.block, self.slopes(x)
        design, dense = block.design, list(zip(block.dense, block.places, slopes, strict=False))
        if any(slope is not None for _, _, slope in dense):
            design = design.copy()
            for _, place, slope in dense:
                design[:, place] *= 1 if slope is None else slope[:, None]

        def weight(first: str, second: str) -> np.ndarray | float:
            return weights.get((first, second), weights.get((second, first), 0.0))

        gram = np.zeros((block.dense_size,) * 2)
        cross = np.zeros((block.size - block.dense_size, block.dense_size))
        field_slopes = [1.0 if slope is None else slope for slope in slopes[len(dense) :]]
        for name in block.parameters if dense else ():
            if len(block.parameters) == 1:
                weighted = design * weights[name, name][:, None]
            else:
                weighted = np.hstack(
                    [
                        design[:, place] * np.reshape(weight(name, part.parameter), (-1, 1))
                        for part, place, _ in dense
                    ]
                )
            for part, place, _ in dense:
                if part.parameter == name:
                    gram[place] = design[:, place].T @ weighted
            for position, field in enumerate(block.fields):
                if field.parameter == name:
                    rows = (
                        weighted
                        if field.curve is None
                        else weighted * np.reshape(field_slopes[position], (-1, 1))
                    )
                    cross += block.summations[position] @ rows
        entries = np.zeros(0 if block.layout is None else block.layout.pattern.size)
        if block.layout is not None:
            for (a, b), places in zip(block.layout.pairs, block.layout.pair_places, strict=True):
                products = weight(block.fields[a].parameter, block.fields[b].parameter)
                if isinstance(products, np.ndarray):
                    if slopes[len(dense) + a] is not None:
                        products = products * field_slopes[a]
                    entries += pull_groups(products, places, len(entries), slopes[len(dense) + b])
            cross = np.hstack([cross, block.layout.constraints])
        return Information(gram, cross, entries)


def observed_weights(
    spec: DistributionalSpec, etas: Etas, parameters: list[str], *, mixed: bool = True
) -> Weights:
    """By central differences of the scores. Without `mixed`, each parameter with itself only."""
    weights = {}
    for position, name in enumerate(parameters):
        expected = np.mean(spec.score_and_weight(name, etas)[1])
        step = 1e-4 * min(spec.units[name], expected**-0.5 if expected > 0 else 1.0)
        above, below = (etas | {name: etas[name] + shift} for shift in (step, -step))
        for other in parameters[position:] if mixed else [name]:
            rise = spec.score_and_weight(other, above)[0] - spec.score_and_weight(other, below)[0]
            weights[name, other] = -rise / (2 * step)
    return weights
