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
from .spec import DistributionalSpec, Etas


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
        self.place_of = dict(zip((part.name for part in self.parts), self.places, strict=True))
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

    def split(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """By part, along the last axis."""
        return {name: x[..., place] for name, place in self.place_of.items()}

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
