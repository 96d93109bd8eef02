"""Samplers over the models of a spatial filter. Given a model, the rest is drawn exactly."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..priors import BetaBinomial, InverseGamma
from ..solvers.selection.block_flips import flip_and_move_c, flip_by_blocks
from ..solvers.selection.solver import SelectionSolver
from ..solvers.selection.target import Target
from ..specs.variables import Draws
from .chains import Batch, Plan

_BLOCK = 40  # candidates, at most; the kernels have room for 47
_COVERS, _PARTNERS = 12, 4
_PASSES, _ROUNDS = 1, 2  # over the blocks for a draw, and over a block's candidates in a pass
_WARM_UP = 100
_WARM_UP_WITH_C = 50  # these chains start from sparse models, and arrive within about ten passes


class ModelSampler:
    seconds_a_chain = None  # the kernels release the GIL

    def __init__(self, solver: SelectionSolver, plan: Plan) -> None:
        self._solver, self._length = solver, plan.draws

    def _from_the_prior(self, rng: np.random.Generator) -> np.ndarray:
        prior = self._solver.priors.inclusion
        share = rng.beta(prior.alpha, prior.beta) if isinstance(prior, BetaBinomial) else prior
        return (rng.random(self._solver.effect.selectable) < share).astype(np.int8)

    def _batch(self, draws: Draws, scores: np.ndarray, **stats: np.ndarray) -> Batch:
        sizes = draws["included"].sum(axis=1)
        return Batch(draws, {"model_size": sizes, "model_lp": scores, **stats})

    def _batch_size(self, plan: Plan) -> int:
        """Small enough for a large model to report its progress, and to be interrupted."""
        return int(np.clip(2e9 / self._solver.design.size**3 / plan.thin, 10, 1000))

    def attrs(self, draws: Draws) -> dict[str, Any]:
        shares = draws["included"].reshape(-1, self._length, self._solver.design.size).mean(axis=1)
        gaps = np.ptp(shares, axis=0)
        return {"inclusion_gap": float(gaps.max())}


class FlipSampler(ModelSampler):
    """Metropolis flips of one candidate, and of two that can stand in for each other.

    It works on one block of correlated candidates at a time, with all coefficients integrated out.
    Flips within a block are cheap, so each block gets many.
    """

    name = "block_flips"

    def __init__(self, solver: SelectionSolver, plan: Plan, rng: np.random.Generator) -> None:
        super().__init__(solver, plan)
        self._affinity = _affinity(solver.target_at(solver.first_c).matrix[:-1, :-1])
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
        target, state = self._solver.target, self._from_the_prior(rng)
        if isinstance(prior := self._solver.priors.variance, InverseGamma):
            yield from self._chain_with_c(prior, state, plan, rng)
            return
        for count in Plan(_WARM_UP if plan.tune is None else plan.tune, None, 1).batches(25):
            self._flip(target, state, count, _PASSES, rng)
            yield Batch({}, {})
        for count in plan.batches(self._batch_size(plan)):
            models = self._flip(target, state, count, _PASSES * plan.thin, rng)
            yield self._batch(*self._solver.draw_given(models, rng))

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
        solver, c = self._solver, self._solver.first_c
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
                solver.target, (prior.alpha, prior.beta), c, state,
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
            yield self._batch(solver.draw_rest(models, working, sigma, cs, rng), scores)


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
