"""The loop over chains: seeds, workers, progress and the assembly of draws."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._messages import count, warn
from .._progress import Stage
from ..numerics.tasks import submitted
from ..numerics.workers import may_start_processes, private_processes
from ..specs.variables import Draws

_WORTH_PROCESSES = 12.0  # seconds of work; starting them takes a few


@dataclass(frozen=True)
class Plan:
    draws: int
    tune: int | None
    thin: int

    def batches(self, size: int = 250) -> Iterator[int]:
        """The numbers of draws in which a chain reports back."""
        return (min(size, self.draws - done) for done in range(0, self.draws, size))


@dataclass(frozen=True, eq=False)
class Batch:
    """Some draws of a chain; during warm-up, none."""

    draws: Draws
    stats: Draws

    def __len__(self) -> int:
        return len(next(iter(self.draws.values()), ()))


class Sampler(Protocol):
    """Set up once and shared by the chains, which must leave it unchanged."""

    name: str
    seconds_a_chain: float | None
    """A guess at its time in Python; None if it spends that in LAPACK, which threads can share."""

    def chain(self, plan: Plan, rng: np.random.Generator) -> Iterator[Batch]: ...

    def attrs(self, draws: Draws) -> dict[str, Any]:
        """What the fit records beside the draws, which come here with the chains joined."""


def run_chains(
    sampler: Sampler,
    plan: Plan,
    seeds: list[np.random.SeedSequence],
    *,
    cores: int,
    executor: Any,
) -> Batch:
    """Each chain has its own seed, so the draws do not depend on who runs it."""
    seconds, workers = sampler.seconds_a_chain, min(cores, len(seeds))
    with ExitStack() as stack:
        progress = stack.enter_context(Stage(plan.draws * len(seeds)))
        chains: list[list[Batch]] = []
        if executor is None and (workers == 1 or not _gains_from_workers(sampler, len(seeds))):
            for seed in seeds:
                chains.append(_run_chain(plan, seed, progress.advance, sampler))
                if sum(map(len, chains[-1])) < plan.draws:
                    break
            return _assemble(chains, plan.draws, len(seeds))
        tallies: list[_Tally] = []  # a user's workers may be on other machines
        if executor is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            tallies = [_Tally(Path(folder) / str(chain)) for chain in range(len(seeds))]
            pool = private_processes(workers, folder) if seconds else ThreadPoolExecutor(workers)
            executor = stack.enter_context(pool)
            for tally in tallies:  # after an error, the pool would wait for the other chains
                stack.callback(tally.stop)
        tasks = (partial(_run_chain, plan, *pair) for pair in zip_longest(seeds, tallies))
        futures = stack.enter_context(submitted(executor, sampler, tasks))
        try:
            pending = set(futures)
            while pending:
                done, pending = wait(pending, timeout=0.25, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()  # one chain's error need not wait for the others
                finished = (len(futures) - len(pending)) * plan.draws
                progress.show(max(finished, sum(tally.total() for tally in tallies)))
        except KeyboardInterrupt:
            for tally in tallies:
                tally.stop()
            wait(futures, timeout=None if tallies else 0)
            futures = [future for future in futures if future.done() and not future.exception()]
        return _assemble([future.result() for future in futures], plan.draws, len(seeds))


def _gains_from_workers(sampler: Sampler, chains: int) -> bool:
    if not sampler.seconds_a_chain:
        return True  # threads will do
    return sampler.seconds_a_chain * chains >= _WORTH_PROCESSES and may_start_processes()


def _assemble(chains: list[list[Batch]], draws: int, wanted: int) -> Batch:
    """After Ctrl-C, the chains that give the most draws when cut to one length."""
    lengths = [sum(map(len, chain)) for chain in chains]
    if not any(lengths):
        raise KeyboardInterrupt
    length = max(sorted(lengths), key=lambda least: least * sum(x >= least for x in lengths))
    kept = [chain for chain, own in zip(chains, lengths, strict=True) if own >= length]
    if (len(kept), length) != (wanted, draws):
        warn(
            "Sampling was interrupted. "
            f"The fit has {count(len(kept), 'chain')} of {count(length, 'draw')}."
        )
    return _join(kept, length)


@dataclass(frozen=True)
class _Tally:
    """A chain's progress, as the length of a file, which works from any thread or process."""

    path: Path

    def __call__(self, draws: int) -> None:
        if self.path.with_suffix(".stop").exists():
            raise KeyboardInterrupt
        with self.path.open("ab") as file:
            file.write(bytes(draws))

    def total(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def stop(self) -> None:
        self.path.with_suffix(".stop").touch()


def _run_chain(
    plan: Plan,
    seed: np.random.SeedSequence,
    advance: Callable[[int], None] | None,
    sampler: Sampler,
) -> list[Batch]:
    """If it is interrupted, the draws so far."""
    batches = []
    with suppress(KeyboardInterrupt):
        for batch in sampler.chain(plan, np.random.default_rng(seed)):
            batches += [batch] if len(batch) else []
            if advance is not None:
                advance(len(batch))
    return batches


def _join(chains: list[list[Batch]], length: int) -> Batch:
    """By chain and draw. It empties the chains as it goes, so that no draw is held twice."""

    def room(like: Draws) -> Draws:
        return {k: np.empty((len(chains), length, *x.shape[1:]), x.dtype) for k, x in like.items()}

    whole = Batch(room(chains[0][0].draws), room(chains[0][0].stats))
    for number, chain in enumerate(chains):
        done = 0
        while done < length:
            batch = chain.pop(0)
            for target, source in ((whole.draws, batch.draws), (whole.stats, batch.stats)):
                for name, values in source.items():
                    place = target[name][number, done : done + len(batch)]
                    np.copyto(place, values[: len(place)], casting="safe")
            done += len(batch)
    return whole
