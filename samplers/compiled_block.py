"""A block's posterior and its moves, each as one call of a kernel.

The kernels are the same for every model. A family enters as a tape, the terms as lookups, and their
priors as the entries of a precision. So users' own are compiled too, and nothing waits for that.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics import boxes, cholesky, compiled_factor, lookups, row_kernels, tape_player
from ..numerics.boxes import Box, boxed
from ..numerics.compiled_factor import (
    Shape,
    add_coloured,
    factorise,
    removed_squares,
    shape_of,
    uncolour,
    whiten,
)
from ..numerics.compiling import helper, kernel_calling
from ..numerics.factor import Information
from ..numerics.lookups import Lookups, add_terms, pull_terms
from ..numerics.row_kernels import add_multiple, dot
from ..numerics.tape import HeldTape
from ..numerics.tape_player import play
from ..solvers import prior_kernels
from ..solvers.blocks.block import Block, Prior
from ..solvers.blocks.conditional import Conditional
from ..solvers.prior_kernels import Structure, add_precision, log_kernel
from .moves import Density, Gaussian, Position, acceptance

_kernel = kernel_calling(
    boxes, cholesky, compiled_factor, lookups, prior_kernels, row_kernels, tape_player
)


class _Layout(NamedTuple):
    """What never changes."""

    shape: Shape
    structure: Structure
    shift: np.ndarray
    precision: np.ndarray
    terms: Lookups
    steps: np.ndarray
    results: np.ndarray
    row_weights: np.ndarray
    """Empty if there are none."""


def compile_block(block: Block, conditional: Conditional) -> "CompiledBlock | None":
    """None where most of the time would go into large factors, or into a likelihood with no tape."""
    shape = shape_of(None if block.sparse is None else block.sparse.layout, block.dense_size)
    if shape is None or not isinstance(conditional.given, HeldTape):
        return None
    weights, tape = block.model.response.case_weights, conditional.given.tape
    layout = _Layout(
        shape=shape,
        structure=block.structure,
        shift=block.shift,
        precision=block.precision,
        terms=block.lookups,
        steps=tape.steps,
        results=tape.results,
        row_weights=np.zeros(0) if weights is None else np.array(weights, float),
    )
    return CompiledBlock(boxed(layout), (len(shape.groups), shape.group_count), tape)


@dataclass(frozen=True, eq=False)
class CompiledBlock:
    layout: Box
    noise_shape: tuple[int, int]
    tape: object
    """Keeps the addresses in its steps valid."""


class CompiledDensity(Density):
    """A position's details are one vector: x, the prior's gradient, the predictors, then each
    row's log-likelihood and its scores. Of a prior it keeps the terms that do not depend on x."""

    def __init__(
        self,
        compiled: CompiledBlock,
        conditional: Conditional,
        information: Information,
        working: np.ndarray,
    ) -> None:
        self._block, self._compiled = conditional.block, compiled
        self._information, self.working = information, working
        self._conditional = conditional
        assert isinstance(conditional.given, HeldTape)
        held: np.ndarray = conditional.given.held
        self._held: tuple[np.ndarray, ...] = (conditional.rests, conditional.multipliers, held)

    def gaussian(self, hyper: np.ndarray) -> Gaussian:
        prior, given = Prior(self._block, hyper), self._information
        factor, half_log_determinant = _factorised(
            self._compiled.layout,
            given.dense,
            given.entries,
            given.right_sides,
            *prior.penalty.arrays,
        )
        if not math.isfinite(half_log_determinant):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return Gaussian(hyper, factor, prior.penalty.log_constant + prior.log_hyperprior)

    def at(self, x: np.ndarray | None, gaussian: Gaussian) -> Position:
        """At `x`, or else at the state's own value, which alone gets scores for a trajectory."""
        conditional, size = self._conditional, self._block.size
        count, rows = conditional.rests.shape
        point = np.empty(2 * size + (2 * count + 1) * rows)
        point[:size] = conditional.x if x is None else x
        point[-1] = np.nan  # until it has scores
        if x is None:
            etas = [conditional.own_etas[name] for name in self._block.parameters]
            np.concatenate(etas, out=point[2 * size : 2 * size + count * rows])
        value = _at(self._compiled.layout, *self._held, gaussian.factor, point, x is None)
        return Position(point[:size], gaussian, value + gaussian.prior, point)

    def etas(self, position: Position) -> dict[str, np.ndarray]:
        rows = self._conditional.rests.shape[1]
        by_row = position.details[2 * self._block.size :].reshape(-1, rows)
        return dict(zip(self._block.parameters, by_row, strict=False))

    def trajectory(
        self, old: Position, angle: float, steps: int, rng: np.random.Generator
    ) -> tuple[Position, float]:
        gaussian, point = old.gaussian, np.empty(len(old.details))
        velocity = rng.standard_normal(len(old.x))
        value, heating = _trajectory(
            self._compiled.layout,
            *self._held,
            gaussian.factor,
            old.details,
            point,
            velocity,
            angle,
            steps,
        )
        new = Position(point[: len(old.x)], gaussian, value + gaussian.prior, point)
        return new, acceptance(new.log_density - old.log_density - heating)

    def carry(
        self, old: Position, gaussian: Gaussian, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        compiled, x = self._compiled, np.zeros(len(old.x))
        noise = rng.standard_normal(compiled.noise_shape)
        before, after = old.gaussian.factor, gaussian.factor
        return x, _carry(compiled.layout, before, after, self.working, old.x, noise, x)


@_kernel
def _factorised(
    box: Box,
    dense: np.ndarray,
    entries: np.ndarray,
    right_sides: np.ndarray,
    diagonal: np.ndarray,
    field_entries: np.ndarray,
    scales: np.ndarray,
) -> tuple[Box, float]:
    """The box holds the factor, and then the prior's arrays."""
    layout, dense, entries = box.value, dense.copy(), entries.copy()
    for i in range(len(dense)):
        add_multiple(dense[i], 1.0, layout.precision[i])
        dense[i, i] += diagonal[i]
    add_precision(layout.structure, field_entries, scales, entries)
    root = factorise(layout.shape, dense, entries, right_sides)
    return Box((root, (diagonal, field_entries, scales))), root.half_log_determinant


@helper
def _pieces(
    point: np.ndarray, size: int, rest: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    by_row = point[2 * size :].reshape(2 * len(rest) + 1, rest.shape[1])
    return point[:size], point[size : 2 * size], by_row[: len(rest)], by_row[len(rest) :]


@helper
def _evaluate(
    layout: _Layout,
    rest: np.ndarray,
    multipliers: np.ndarray,
    held: np.ndarray,
    prior: tuple[np.ndarray, np.ndarray, np.ndarray],
    point: np.ndarray,
    has_eta: bool,
    needs_scores: bool,
) -> float:
    """Fills the point from its x, and gives the log density less the prior's constants."""
    x, gradient, etas, results = _pieces(point, len(layout.shift), rest)
    if not has_eta:
        for k in range(len(rest)):
            for i in range(rest.shape[1]):
                etas[k, i] = rest[k, i]
        add_terms(layout.terms, x, multipliers, etas)
    results = results if needs_scores else results[:1]
    play(layout.steps, layout.results[: len(results)], etas, held, results)
    weights, total = layout.row_weights, 0.0
    for k in range(len(results)):
        for i in range(len(weights)):  # a row of weight zero may be impossible
            results[k, i] = weights[i] * results[k, i] if weights[i] else 0.0
    for i in range(rest.shape[1]):
        total += results[0, i]
    return total + log_kernel(layout.structure, layout.shift, layout.precision, prior, x, gradient)


@_kernel
def _at(
    box: Box,
    rest: np.ndarray,
    multipliers: np.ndarray,
    held: np.ndarray,
    factor: Box,
    point: np.ndarray,
    has_eta: bool,
) -> float:
    return _evaluate(box.value, rest, multipliers, held, factor.value[1], point, has_eta, has_eta)


@_kernel
def _trajectory(
    box: Box,
    rest: np.ndarray,
    multipliers: np.ndarray,
    held: np.ndarray,
    factor: Box,
    old: np.ndarray,
    new: np.ndarray,
    velocity: np.ndarray,
    angle: float,
    steps: int,
) -> tuple[float, float]:
    """Fills `new`, as `Density.trajectory`. Gives its value and the rise in kinetic energy."""
    layout, (root, prior), size = box.value, factor.value, len(velocity)
    shape, z, sums = layout.shape, np.empty(size), np.empty(layout.shape.group_count)
    value, before = 0.0, dot(velocity, velocity)
    for i in range(size):
        new[i] = old[i]
    for step in range(steps + 1):
        if step:
            add_coloured(shape, root, np.sin(angle), velocity.copy(), new[:size], sums)
            value = _evaluate(
                layout, rest, multipliers, held, prior, new, np.bool_(False), np.bool_(True)
            )
            if not np.isfinite(value):
                break
        x, prior_gradient, _, results = _pieces(new if step else old, size, rest)
        gradient = pull_terms(layout.terms, results[1:], x, multipliers)
        add_multiple(gradient, 1.0, prior_gradient)
        kicks = 2 if 0 < step < steps else 1
        whiten(shape, root, gradient, z, sums)
        add_multiple(velocity, kicks * np.tan(angle / 2), z)
    return value, (dot(velocity, velocity) - before) / 2


@_kernel
def _carry(
    box: Box,
    old: Box,
    new: Box,
    working: np.ndarray,
    x: np.ndarray,
    noise: np.ndarray,
    carried: np.ndarray,
) -> float:
    """Adds to `carried`, as `Density.carry`."""
    shape, before, after = box.value.shape, old.value[0], new.value[0]
    z, mean, sums = np.empty(len(x)), np.empty(len(x)), np.empty(shape.group_count)
    uncolour(shape, before, x, noise, z)
    whiten(shape, before, working, mean, sums)
    add_multiple(z, -1.0, mean)
    squares = removed_squares(shape, before, z, sums) - removed_squares(shape, after, z, sums)
    whiten(shape, after, working, mean, sums)
    add_multiple(z, 1.0, mean)
    add_coloured(shape, after, 1.0, z, carried, sums)
    return before.half_log_determinant - after.half_log_determinant + squares / 2
