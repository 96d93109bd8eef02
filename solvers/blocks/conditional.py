"""A block's likelihood, with its gradient and curvature, while all else is held."""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from ...numerics.factor import Information
from ...numerics.factored import cross_product, joined
from ...numerics.lookups import NO_MULTIPLIERS
from ...numerics.row_kernels import pull_groups
from ...specs.responses.distribution import Etas
from ..parts import DensePart, FieldPart
from .block import Block, Point
from .model import Model, State

type Weights = dict[tuple[str, str], np.ndarray]
"""Minus each row's second derivative in two predictors; a pair that is left out is zero."""


class Conditional:
    """A block's likelihood, with everything else held at `state`."""

    def __init__(self, block: Block, state: State) -> None:
        self.block, self.own_etas, model = block, dict(state.eta), block.model
        self.multipliers = NO_MULTIPLIERS
        if block.partners:
            partners = block.partners.values()
            self.multipliers = np.array([model.alone(name, state.free) for name in partners])
        self.x = block.gather(state)[0]
        self.rest: Etas = {name: model.offsets[name] for name in block.parameters}
        if block.shares_a_predictor:
            self.rest = dict.fromkeys(block.parameters, np.zeros(len(model.response.y)))
            self.rest = {name: state.eta[name] - own for name, own in self.etas(self.x).items()}

    @cached_property
    def given(self) -> Callable[[np.ndarray], Any]:
        model = self.block.model
        return model.response.rows.given(self.block.parameters[0], self.own_etas)

    def etas(self, x: np.ndarray) -> Etas:
        return {
            name: lookups.added_to(self.rest[name], x, self.multipliers)
            for name, lookups in self.block.lookups.items()
        }

    def at(self, x: np.ndarray | None = None) -> Point:
        """At `x`, or else at the state's own value."""
        model, names = self.block.model, self.block.parameters
        etas = {name: self.own_etas[name] for name in names} if x is None else self.etas(x)
        x = self.x if x is None else x
        if len(names) == 1:
            values, score = self.given(etas[names[0]])
            total = float(model.response.weighted(values).sum())
            return Point(x, etas, total, {names[0]: model.response.weighted(score)})
        every = self.own_etas | etas
        scores = {name: model.response.score_and_weight(name, every)[0] for name in names}
        return Point(x, etas, model.response.log_likelihood(every), scores)

    def slopes(self, x: np.ndarray) -> list[np.ndarray | None]:
        """What multiplies each part's columns in the derivative of its predictor; None for 1."""
        own = dict(zip(self.block.partners, self.multipliers, strict=True))
        slopes = [own.get(part.name) for part in self.block.parts]
        for position, part in enumerate(self.block.parts):
            if isinstance(part, FieldPart) and part.positive:
                factors = self.block.model.alone(part.effect.name, self.block.split(x))
                slopes[position] = slopes[position] * factors
        return slopes

    def pull(self, vectors: Etas, x: np.ndarray) -> np.ndarray:
        """The gradient in x of a function whose gradient in the predictors is `vectors`."""
        first, *others = (
            lookups.pull(vectors[name], x, self.multipliers)
            for name, lookups in self.block.lookups.items()
        )
        return sum(others, first)

    def working_response(self, x: np.ndarray) -> Etas:
        """The part of each predictor that is linear in x: the derivative at x, times x."""
        totals = dict.fromkeys(self.block.parameters, np.zeros(1))
        for part, place, slope in zip(
            self.block.parts, self.block.places, self.slopes(x), strict=True
        ):
            values = (
                part.linear_values(part.chain(x[place], x[place]))
                if isinstance(part, DensePart)
                else part.basis @ x[place]
            )
            totals[part.parameter] = totals[part.parameter] + (
                values if slope is None else values * slope
            )
        return totals

    def information(self, weights: Weights, x: np.ndarray) -> Information:
        block, slopes = self.block, self.slopes(x)
        design, dense = block.design, list(zip(block.dense, block.places, slopes, strict=False))
        if block.bent or any(slope is not None for _, _, slope in dense):
            design = design.copy()
            for part, place, slope in dense:
                design[:, place] = part.chain(design[:, place], x[place])
                design[:, place] *= 1 if slope is None else slope[:, None]

        gram = np.zeros((block.dense_size,) * 2)
        cross = np.zeros((block.size - block.dense_size, block.dense_size))
        field_slopes = [1.0 if slope is None else slope for slope in slopes[len(dense) :]]
        for name in block.parameters if dense else ():
            if len(block.parameters) == 1:
                weighted = design * weights[name, name][:, None]
            else:
                weighted = joined(
                    [
                        design[:, place]
                        * np.reshape(_weight(weights, name, part.parameter), (-1, 1))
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
                    cross += cross_product(block.summations[position].T, rows)
        if block.sparse is None:
            return Information(gram, cross, np.zeros(0))
        right_sides = np.hstack([cross, block.sparse.layout.constraints])
        return Information(gram, right_sides, _field_entries(block, weights, slopes[len(dense) :]))


def _weight(weights: Weights, first: str, second: str) -> np.ndarray | float:
    return weights.get((first, second), weights.get((second, first), 0.0))


def _field_entries(block: Block, weights: Weights, slopes: list[np.ndarray | None]) -> np.ndarray:
    """The information among the fields' coefficients, on their pattern."""
    assert block.sparse is not None
    fields, layout = block.fields, block.sparse.layout

    def by_row(a: int, b: int) -> np.ndarray | None:
        """Without the slopes of b."""
        products = _weight(weights, fields[a].parameter, fields[b].parameter)
        if not isinstance(products, np.ndarray):
            return None
        return products if slopes[a] is None else products * slopes[a]

    if block.is_plain:
        entries = np.zeros(layout.pattern.size)
        for (a, b), places in block.pair_places.items():
            if (products := by_row(a, b)) is not None:
                entries += pull_groups(products, places, len(entries), slopes[b])
        return entries
    lower: list[list[sparse.sparray | None]] = [[None] * len(fields) for _ in fields]
    for b, a in combinations_with_replacement(range(len(fields)), 2):
        products = by_row(a, b)
        products = np.zeros(len(block.design)) if products is None else products
        of_b = slopes[b]
        diagonal = sparse.diags_array(products if of_b is None else products * of_b)
        lower[a][b] = fields[a].basis.T @ (diagonal @ fields[b].basis)
    gram = sparse.block_array(lower, format="csr")
    return layout.entries_of(gram if block.evening is None else gram * block.links)


def observed_weights(
    model: Model, etas: Etas, parameters: list[str], *, mixed: bool = True
) -> Weights:
    """By central differences of the scores. Without `mixed`, each parameter with itself only."""
    weights = {}
    for position, name in enumerate(parameters):
        expected = np.mean(model.response.score_and_weight(name, etas)[1])
        step = 1e-4 * min(model.units[name], expected**-0.5 if expected > 0 else 1.0)
        above, below = (etas | {name: etas[name] + shift} for shift in (step, -step))
        for other in parameters[position:] if mixed else [name]:
            rise = (
                model.response.score_and_weight(other, above)[0]
                - model.response.score_and_weight(other, below)[0]
            )
            weights[name, other] = -rise / (2 * step)
    return weights
