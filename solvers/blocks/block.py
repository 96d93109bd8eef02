"""Parts that are updated together, as one vector x: the dense ones first, then the fields."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...numerics.compiling import plain
from ...numerics.factor import Factor, Information
from ...numerics.factored import Tall, joined
from ...numerics.lookups import Lookups
from ...specs.responses.distribution import Etas
from ..fields import Fields
from ..parts import FieldPart, Part, dense_and_fields, field_columns
from ..penalty import Penalty
from ..prior_kernels import NO_FIELDS, log_kernel
from ..smoothing import Smoothing, slices
from .columns import lookups_of
from .evening import Evening
from .model import Model, State


class Block:
    def __init__(
        self,
        model: Model,
        parts: Iterable[Part],
        *,
        with_priors: bool = True,
        as_guide: bool = False,
    ) -> None:
        """Without priors, only the penalties are left. A guide's information need not be exact."""
        self.model = model
        self.dense, self.fields = dense_and_fields(parts)
        self.parts: list[Part] = [*self.dense, *self.fields]
        self.parameters = list(dict.fromkeys(part.parameter for part in self.parts))
        self.places = slices(part.size for part in self.parts)
        self.place_of = dict(zip((part.name for part in self.parts), self.places, strict=True))
        self.size = self.places[-1].stop
        self.dense_size = sum(part.size for part in self.dense)
        self.smoothing = Smoothing.joined(part.smoothing for part in self.parts)
        self.hyper_places = slices(part.smoothing.size for part in self.parts)
        others = [p for p in model.parts.values() if p not in self.parts and not _is_scale(p)]
        self.shares_a_predictor = any(part.parameter in self.parameters for part in others)

        empty = np.zeros((0, 0))
        self.penalties = linalg.block_diag(empty, *(part.penalties for part in self.dense))
        # A monotone curve keeps its prior, as data that run against it leave no maximum.
        roots = (part.root * (with_priors or part.bend is not None) for part in self.dense)
        root = linalg.block_diag(empty, *roots)
        self.bent = [(p, at) for p, at in zip(self.dense, self.places, strict=False) if p.bend]
        target = np.concatenate([[], *(part.target for part in self.dense)])
        self.precision = np.ascontiguousarray(root.T @ root)
        self.shift = np.r_[target @ root, np.zeros(self.size - self.dense_size)]
        self.partners = {p.name: p.scale for p in self.dense if p.scale}
        """For each part whose values are multiplied by another's, the name of that."""
        self.partners |= {p.name: p.curve for p in self.fields if p.curve}
        self.is_plain = all(part.is_plain for part in self.fields)
        self.evening = Evening.of(self.fields) if as_guide else None
        self.sparse = self._lay_out_fields() if self.fields else None
        self.structure = NO_FIELDS if self.sparse is None else self.sparse.arrays

    def _lay_out_fields(self) -> Fields:
        """A row joins its region in each field to its region in each other."""
        if not self.is_plain:
            columns = field_columns(self.fields, len(self.model.response.y))
            self.links = (
                self.evening.links(columns) if self.evening else abs(columns).T @ abs(columns)
            )
            return Fields(self.fields, self.links, with_variances=self.evening is None)
        places = slices(part.size for part in self.fields)
        self._positions = [at.start + p.rows for at, p in zip(places, self.fields, strict=True)]
        pairs = [(a, b) for a in range(len(self.fields)) for b in range(a + 1)]
        ends = [np.concatenate([self._positions[pair[side]] for pair in pairs]) for side in (0, 1)]
        links = sparse.csr_array((np.ones(len(ends[0])), ends), (places[-1].stop,) * 2)
        fields = Fields(self.fields, links)
        locate = fields.layout.pattern.locate
        self.pair_places = {
            (a, b): locate(self._positions[a], self._positions[b]) for a, b in pairs
        }
        return fields

    def working_weights(self, weights: np.ndarray) -> np.ndarray:
        """Those that its information must have in place of these."""
        return weights if self.evening is None else self.evening.weights(weights)

    def owned(self, names: set[str]) -> np.ndarray:
        """Which hyperparameters are free, and belong to the parts with these names."""
        sizes = [part.smoothing.size for part in self.parts]
        return self.smoothing.free & np.repeat([part.name in names for part in self.parts], sizes)

    def gather(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """x, and the hyperparameters."""
        return np.concatenate(self._pick(state.free)), np.concatenate(self._pick(state.hyper))

    def _pick(self, by_part: dict[str, np.ndarray]) -> list[np.ndarray]:
        return [by_part[name] for name in self.place_of]

    def split(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """By part, along the last axis."""
        return {name: x[..., place] for name, place in self.place_of.items()}

    def store(self, state: State, x: np.ndarray, etas: Etas, hyper: np.ndarray) -> None:
        for (name, place), own in zip(self.place_of.items(), self.hyper_places, strict=True):
            state.free[name], state.hyper[name] = x[place], hyper[own]
        state.eta |= etas

    @cached_property
    def lookups(self) -> Lookups:
        """From x to what it adds to each predictor, with a multiplier for each of `partners`."""
        numbers = {name: number for number, name in enumerate(self.partners)}
        return lookups_of(self.parts, self.place_of, numbers, len(self.model.response.y))

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.array([self.model.offsets[name] for name in self.parameters], float)

    @cached_property
    def log_hyperprior(self) -> Callable[[np.ndarray], float]:
        return self.smoothing.compiled_log_prior()

    @cached_property
    def design(self) -> Tall:
        return joined(
            [np.zeros((len(self.model.response.y), 0)), *(part.design() for part in self.dense)]
        )

    @cached_property
    def summations(self) -> list[sparse.csr_array]:
        """For each field, the matrix that sums rows by region, in the pattern's order."""
        assert self.sparse is not None
        rank_of, shape = self.sparse.layout.pattern.rank_of, (self.sparse.size, len(self.design))
        summations = []
        for part, place in zip(self.fields, self.sparse.places, strict=True):
            entries = part.basis.tocoo()
            places = (rank_of[place.start + entries.col], entries.row)
            summations.append(sparse.csr_array((entries.data, places), shape))
        return summations

    def __getstate__(self) -> dict[str, object]:
        rebuilt = ("design", "lookups", "offsets", "log_hyperprior")
        return {name: value for name, value in vars(self).items() if name not in rebuilt}


class Prior:
    """The Gaussian prior of a block's x, at given hyperparameters."""

    def __init__(self, block: Block, hyper: np.ndarray) -> None:
        self._block, self.hyper = block, hyper
        self.penalty = Penalty(block.penalties, block.sparse, hyper)

    @property
    def log_hyperprior(self) -> float:
        return self._block.log_hyperprior(self.hyper)

    def at(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        block, penalty, gradient = self._block, self.penalty, np.empty(len(x))
        value = log_kernel(
            block.structure, block.shift, block.precision, penalty.arrays, plain(x), gradient
        )
        return penalty.log_constant + value, gradient

    def factor(self, information: Information) -> Factor:
        """Raises `LinAlgError` if the precision is not positive definite."""
        return self.penalty.factor(information, self._block.precision)


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    etas: Etas
    log_likelihood: float
    """Up to what does not depend on x."""
    scores: Etas


def _is_scale(part: Part) -> bool:
    return isinstance(part, FieldPart) and part.curve is not None


def parameter_blocks(
    model: Model, *, with_priors: bool = True, as_guides: bool = False
) -> list[Block]:
    """For each parameter, all its additive terms; then its scaling factors, if it has any.

    Given the other, a predictor is linear in each. A regional intercept trades off against the
    factors too, so it is in both.
    """
    blocks = []
    for parameter in model.spec.predictors:
        parts = [part for part in model.parts.values() if part.parameter == parameter]
        scales = [part for part in parts if _is_scale(part)]
        additive = [part for part in parts if part not in scales]
        if additive:
            blocks.append(Block(model, additive, with_priors=with_priors, as_guide=as_guides))
        if scales:
            fields = [part for part in additive if isinstance(part, FieldPart)]
            blocks.append(Block(model, scales + fields, with_priors=with_priors))
    return blocks
