"""A block's likelihood, with its gradient and curvature, while all else is held."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement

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
            self.multipliers = model.each_alone(block.partners.values(), state.free)
        self.x, self.hyper = block.gather(state)
        self.rests = block.offsets
        """A row for each of its predictors, with all that is not the block's."""
        if block.shares_a_predictor:
            self.rests = np.negative([state.eta[name] for name in block.parameters])
            block.lookups.add_to(self.rests, self.x, self.multipliers)
            np.negative(self.rests, out=self.rests)

    @cached_property
    def given(self) -> Callable[..., Sequence[np.ndarray]]:
        return self.block.model.response.rows.given(self.block.parameters, self.own_etas)

    def etas(self, x: np.ndarray) -> Etas:
        totals = self.rests.copy()
        self.block.lookups.add_to(totals, x, self.multipliers)
        return dict(zip(self.block.parameters, totals, strict=True))

    def at(self, x: np.ndarray | None = None) -> Point:
        """At `x`, or else at the state's own value."""
        response, names = self.block.model.response, self.block.parameters
        etas = {name: self.own_etas[name] for name in names} if x is None else self.etas(x)
        values, *scores = map(response.weighted, self.given(*etas.values()))
        by_name = dict(zip(names, scores, strict=True))
        return Point(self.x if x is None else x, etas, float(values.sum()), by_name)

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
        stacked = np.array([vectors[name] for name in self.block.parameters])
        return self.block.lookups.pull(stacked, x, self.multipliers)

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
