"""Samplers over the models of a spatial filter. Given a model, the rest is drawn exactly."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from .._messages import require_count
from ..priors import BetaBinomial, InverseGamma
from ..specs.base import Draws
from ..specs.selection.block_flips import flip_and_move_c, flip_by_blocks
from ..specs.selection.single_moves import add_delete_swap
from ..specs.selection.slab import move_c_given_model
from ..specs.selection.spec import SelectionSpec
from ..specs.selection.target import Target
from .chains import Batch, Plan

_BLOCK = 40  # candidates, at most; the kernels have room for 47
_COVERS, _PARTNERS = 12, 4
_PASSES, _ROUNDS = 1, 2  # over the blocks for a draw, and over a block's candidates in a pass
_WARM_UP, _PAPER_WARM_UP = 100, 10_000
_WARM_UP_WITH_C = 50  # these chains start from sparse models, and arrive within about ten passes
_PAPER_STEPS_A_MOVE = 100  # of a learnt c, after which ADMH-LR sweeps its matrix afresh


class _ModelSampler:
    seconds_a_chain = None  # the kernels release the GIL

    def __init__(self, spec: SelectionSpec, plan: Plan) -> None:
        self._spec, self._length = spec, plan.draws

    def _from_the_prior(self, rng: np.random.Generator) -> np.ndarray:
        prior = self._spec.priors.inclusion
        share = rng.beta(prior.alpha, prior.beta) if isinstance(prior, BetaBinomial) else prior
        return (rng.random(self._spec.selectable) < share).astype(np.int8)

    def _batch(self, draws: Draws, scores: np.ndarray, **stats: np.ndarray) -> Batch:
        sizes = draws["included"].sum(axis=1)
        return Batch(draws, {"model_size": sizes, "model_lp": scores, **stats})

    def _batch_size(self, plan: Plan) -> int:
        """Small enough for a large model to report its progress, and to be interrupted."""
        return int(np.clip(2e9 / self._spec.design.size**3 / plan.thin, 10, 1000))

    def attrs(self, draws: Draws) -> dict[str, Any]:
        shares = draws["included"].reshape(-1, self._length, self._spec.design.size).mean(axis=1)
        gaps = np.ptp(shares, axis=0)
        return {"inclusion_gap": float(gaps.max())}


class FlipSampler(_ModelSampler):
    """Metropolis flips of one candidate, and of two that can stand in for each other.

    It works on one block of correlated candidates at a time, with all coefficients integrated out.
    Flips within a block are cheap, so each block gets many.
    """

    name = "block_flips"

    def __init__(self, spec: SelectionSpec, plan: Plan, rng: np.random.Generator) -> None:
        super().__init__(spec, plan)
        self._affinity = _affinity(spec.target_at(spec.priors.first_c).matrix[:-1, :-1])
        self._covers = _covers(self._affinity, rng)
        self._partners = _partners(self._affinity, self._covers)

    def _flip(
        self, target: Target, state: np.ndarray, count: int, passes: int, rng: np.random.Generator
    ) -> np.ndarray:
        """`count` models, the last of which is left in `state`."""
        models = np.empty((count, len(state)), np.int8)
        flip_by_blocks(target, state, self._covers, self._partners, passes, _ROUNDS, models, rng)
        return models

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        target, state = self._spec.target, self._from_the_prior(rng)
        if isinstance(prior := self._spec.priors.variance, InverseGamma):
            yield from self._chain_with_c(prior, state, plan, rng)
            return
        for count in Plan(_WARM_UP if plan.tune is None else plan.tune, None, 1).batches(25):
            self._flip(target, state, count, _PASSES, rng)
            yield Batch({}, {})
        for count in plan.batches(self._batch_size(plan)):
            models = self._flip(target, state, count, _PASSES * plan.thin, rng)
            yield self._batch(*self._spec.complete(models, rng))

    def _with_core(self, models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covers and partners, with one more block: of the candidates that are slowest to mix.

        Those are uncertain in `models`, and stand in for others that are.
        """
        variances = models.var(axis=0)
        slowness = variances * (self._affinity @ variances)
        core = np.sort(np.argsort(-slowness, kind="stable")[: self._covers.shape[2]])
        covers = np.insert(self._covers, 0, core, axis=1)
        return covers, np.insert(self._partners, 0, _partners(self._affinity, core), axis=1)

    def _chain_with_c(
        self,
        prior: InverseGamma,
        state: np.ndarray,
        plan: Plan,
        rng: np.random.Generator,
    ) -> Iterator[Batch]:
        spec, c = self._spec, self._spec.priors.first_c
        covers, partners = self._covers, self._partners

        def run(count: int, passes: int) -> tuple[np.ndarray, ...]:
            nonlocal c
            shape = (count, len(state))
            out: tuple[np.ndarray, ...] = (
                np.empty(shape, np.int8),
                np.empty(shape),
                *np.empty((3, count)),
            )
            c = flip_and_move_c(
                spec.target, (prior.alpha, prior.beta), c, state,
                covers, partners, passes, _ROUNDS, out, rng,
            )  # fmt: skip
            return out

        visited = []
        for count in Plan(_WARM_UP_WITH_C if plan.tune is None else plan.tune, None, 1).batches(25):
            visited.append(run(count, 1)[0])
            yield Batch({}, {})
        if visited:
            covers, partners = self._with_core(np.concatenate(visited))
        for count in plan.batches(self._batch_size(plan)):
            models, working, sigma, cs, scores = run(count, _PASSES * plan.thin)
            standard = working / (np.sqrt(cs) * sigma)[:, None]
            raw = np.where(models, standard, rng.standard_normal(models.shape))
            yield self._batch(spec.draw_rest(models, working, raw, sigma, cs, rng), scores)


def _affinity(precision: np.ndarray) -> np.ndarray:
    """The squared correlation of two candidates, plus their squared partial correlation."""

    def correlation(matrix: np.ndarray) -> np.ndarray:
        lengths = np.sqrt(np.diag(matrix))
        return matrix / lengths / lengths[:, None]

    plain = correlation(precision)
    affinity = plain**2 + correlation(np.linalg.inv(plain)) ** 2
    np.fill_diagonal(affinity, 0)
    # Rounded, so that the last bits do not rank the many that are orthogonal.
    return affinity.round(9) + 1e-9 * (1 - np.eye(len(affinity)))


def _partners(affinity: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """For each member of each block, the places of the members that are closest to it."""
    within = affinity[blocks[..., None], blocks[..., None, :]]
    return np.ascontiguousarray(np.argsort(-within, axis=-1, kind="stable")[..., :_PARTNERS])


def _covers(affinity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sets of equal blocks that hold every candidate, each grown at random along the affinities."""
    size, covers = len(affinity), np.arange(_COVERS)
    count = math.ceil(size / _BLOCK)
    width = math.ceil(size / count)
    blocks, unused = np.empty((_COVERS, count, width), np.int64), np.ones((_COVERS, size), bool)
    for block in range(count):
        pull, outside = np.full(unused.shape, 1e-9), np.ones_like(unused)
        for place in range(width):
            allowed = unused if unused.any() else outside
            greedy = np.square(pull * pull) * allowed
            chosen = (greedy / rng.standard_exponential(pull.shape)).argmax(axis=1)
            blocks[:, block, place] = chosen
            unused[covers, chosen] = outside[covers, chosen] = False
            pull += affinity[chosen]
    return np.sort(blocks)


class AddDeleteSwapSampler(_ModelSampler):
    """ADMH-LR of Lamnisos, Griffin and Steel, as Gargallo, Miguel and Salvador give it.

    An iteration adds, deletes or swaps 1 + Binomial(`max_changes` - 1, zeta) candidates. zeta starts
    at `zeta`, and moves by `zeta` / t times the distance from `target_acceptance`.
    """

    name = "admh_lr"

    def __init__(
        self,
        spec: SelectionSpec,
        plan: Plan,
        rng: np.random.Generator,
        max_changes: int = 4,
        zeta: float = 0.5,
        target_acceptance: float = 0.3,
    ) -> None:
        super().__init__(spec, plan)
        for name, value in (("zeta", zeta), ("target_acceptance", target_acceptance)):
            if not isinstance(value, Real) or not 0 < value < 1:
                raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
        if require_count("max_changes", max_changes) > 100:
            raise ValueError(f"max_changes can be at most 100, not {max_changes}.")
        self._constants = int(max_changes), float(zeta), float(target_acceptance)

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]:
        spec, state = self._spec, self._from_the_prior(rng)
        prior, c = spec.priors.variance, spec.priors.first_c
        learns_c = isinstance(prior, InverseGamma)
        zeta, done = self._constants[1], 0

        def run_at_c(count: int, steps: int) -> tuple[np.ndarray, ...]:
            nonlocal zeta, done
            models, rates = np.empty((count, len(state)), np.int8), np.empty(count)
            zeta = add_delete_swap(
                spec.target_at(c), state, self._constants, zeta, done, steps, models, rates, rng
            )
            done += count * steps
            return models, rates, np.full(count, c)

        def run(count: int, steps: int) -> tuple[np.ndarray, ...]:
            nonlocal c
            if not isinstance(prior, InverseGamma):
                return run_at_c(count, steps)
            parts = []
            for some in Plan(count, None, 1).batches(max(_PAPER_STEPS_A_MOVE // steps, 1)):
                parts.append(run_at_c(some, steps))
                c = move_c_given_model(spec.target, prior, c, state, rng)
            return tuple(np.concatenate(each) for each in zip(*parts, strict=True))

        tune = _PAPER_WARM_UP if plan.tune is None else plan.tune
        for steps in Plan(tune, None, 1).batches(_PAPER_STEPS_A_MOVE if learns_c else tune + 1):
            run(1, steps)
        for count in plan.batches(max(20_000 // plan.thin, 1)):
            models, rates, cs = run(count, plan.thin)
            yield self._batch(*spec.complete(models, rng, cs), acceptance_rate=rates)
