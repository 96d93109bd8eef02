"""Parts that are updated together, as one vector x: the dense ones first, then the fields."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from ...priors import Fixed
from .factor import Factor, FieldLayout, Information
from .parts import DensePart, FieldPart, Part, State
from .row_kernels import pull_groups
from .spec import DistributionalSpec, Etas

type Weights = dict[tuple[str, str], np.ndarray]
"""Minus each row's second derivative in two predictors; a pair that is left out is zero."""


def _slices(sizes: Iterable[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return [slice(start, end) for start, end in pairwise(ends)]


class Block:
    def __init__(
        self, spec: DistributionalSpec, parts: Iterable[Part], *, with_priors: bool = True
    ) -> None:
        """Without priors, only the penalties are left."""
        self.spec = spec
        self.parts = sorted(parts, key=lambda part: isinstance(part, FieldPart))
        self.dense = [part for part in self.parts if isinstance(part, DensePart)]
        self.fields = [part for part in self.parts if isinstance(part, FieldPart)]
        self.parameters = list(dict.fromkeys(part.parameter for part in self.parts))
        self.places = _slices(part.size for part in self.parts)
        self.sd_places = _slices(part.smoothing.size for part in self.parts)
        self.size, self.dense_size = self.places[-1].stop, sum(part.size for part in self.dense)
        self.layout = FieldLayout(self.fields) if self.fields else None
        self.penalties = linalg.block_diag(
            np.zeros((0, 0)), *(part.penalties for part in self.dense)
        )
        self.penalised = self.penalties.any(axis=0)
        others = [
            part for part in spec.parts.values() if part not in self.parts and not _is_scale(part)
        ]
        self.shares_a_predictor = any(part.parameter in self.parameters for part in others)
        self.ranks = np.array([part.term.rank for part in self.fields], float)
        root = (
            linalg.block_diag(np.zeros((0, 0)), *(part.root for part in self.dense)) * with_priors
        )
        target = np.concatenate([[], *(part.target for part in self.dense)])
        self.precision, self.shift = (
            root.T @ root,
            np.r_[target @ root, np.zeros(self.size - self.dense_size)],
        )

    def gather(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """x, and the log sds."""
        return (
            np.concatenate([state.free[part.name] for part in self.parts]),
            np.concatenate([state.log_sd[part.name] for part in self.parts]),
        )

    def store(self, state: State, point: "Point", log_sd: np.ndarray) -> None:
        for part, place, sd_place in zip(self.parts, self.places, self.sd_places, strict=True):
            state.free[part.name], state.log_sd[part.name] = point.x[place], log_sd[sd_place]
        state.eta |= point.etas

    @cached_property
    def design(self) -> np.ndarray:
        return np.hstack([np.zeros((len(self.spec.y), 0)), *(part.design() for part in self.dense)])

    @cached_property
    def summations(self) -> list[sparse.csr_array]:
        """For each field, the matrix that sums rows by region, in the pattern's order."""
        assert self.layout is not None
        rows, shape = len(self.spec.y), (self.layout.size, len(self.spec.y))
        ranks = (self.layout.pattern.rank_of[each] for each in self.layout.rows)
        return [sparse.csr_array((np.ones(rows), (rank, np.arange(rows))), shape) for rank in ranks]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "design"}


class Prior:
    """The Gaussian prior of a block's x, at given sds."""

    def __init__(self, block: Block, log_sd: np.ndarray) -> None:
        self._block, self.log_sd = block, log_sd
        count = len(block.penalties)
        precisions = np.exp(-2 * log_sd)
        self.diagonal, self.field_precisions = (
            precisions[:count] @ block.penalties,
            precisions[count:],
        )
        self._dense = block.precision + np.diag(self.diagonal)
        self.log_constant = (
            np.log(self.diagonal[block.penalised]).sum() / 2 - block.ranks @ log_sd[count:]
        )

    @cached_property
    def log_sd_density(self) -> float:
        block = self._block
        return sum(
            sum(part.smoothing.prior.log_density(self.log_sd[place]).tolist())
            for part, place in zip(block.parts, block.sd_places, strict=True)
            if not isinstance(part.smoothing.prior, Fixed)
        )

    def at(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        block = self._block
        dense = x[: block.dense_size]
        pulled = self._dense @ dense
        if block.layout is not None:
            fields = (
                block.layout.prior
                @ x[block.dense_size :]
                * self.field_precisions[block.layout.owner]
            )
            pulled = np.concatenate([pulled, fields])
        gradient = block.shift - pulled
        return self.log_constant + x @ (block.shift + gradient) / 2, gradient

    def factor(self, information: Information) -> Factor:
        """Raises `LinAlgError` if the precision is not positive definite."""
        return Factor(information, self._dense, self._block.layout, self.field_precisions)


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    etas: Etas
    log_likelihood: float
    """Up to what does not depend on x."""
    scores: Etas


class Conditional:
    """A block's likelihood, with everything else held at `state`."""

    def __init__(self, block: Block, state: State) -> None:
        self.block, self._etas, spec = block, dict(state.eta), block.spec
        self._partners: list[np.ndarray | None] = []
        for part in block.parts:
            partner = part.scale if isinstance(part, DensePart) else part.curve
            self._partners.append(
                None if partner is None else spec.parts[partner].values(state.free[partner])
            )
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
        etas = dict(self.rest)
        for part, place, partner in zip(
            self.block.parts, self.block.places, self._partners, strict=True
        ):
            etas[part.parameter] = part.added_to(etas[part.parameter], x[place], partner)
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
                slopes[position] = slopes[position] * part.values(x[self.block.places[position]])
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


def _is_scale(part: Part) -> bool:
    return isinstance(part, FieldPart) and part.curve is not None


def parameter_blocks(spec: DistributionalSpec, *, with_priors: bool = True) -> list[Block]:
    """For each parameter, all its additive terms; then its scaling factors, if it has any.

    Given the other, a predictor is linear in each. A regional intercept trades off against the
    factors too, so it is in both.
    """
    blocks = []
    for parameter in spec.predictors:
        parts = [part for part in spec.parts.values() if part.parameter == parameter]
        scales = [part for part in parts if _is_scale(part)]
        additive = [part for part in parts if part not in scales]
        if additive:
            blocks.append(Block(spec, additive, with_priors=with_priors))
        if scales:
            fields = [part for part in additive if isinstance(part, FieldPart)]
            blocks.append(Block(spec, scales + fields, with_priors=with_priors))
    return blocks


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
