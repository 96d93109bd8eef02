"""Scaling factors: the paper's gamma model 1 beside nutpie, and a job of its application's size."""

import argparse
import time
from collections.abc import Callable
from typing import Any

from common import cpu_seconds, peak_gib, report, worst_ess

# isort: split
import arviz as az
import numpy as np
import pandas as pd
from scaling_simulation import build, simulate

import spatialzoo as sz
from spatialzoo.families.evaluator import Program
from spatialzoo.numerics.tape import Tape
from spatialzoo.numerics.tape_player import play
from spatialzoo.samplers.compiled_block import CompiledDensity


def model_1() -> None:
    import nutpie

    table, _ = simulate("GA", 1, 0)
    sz.sample(build("GA", table, priors=None), 1, tune=0, chains=1)  # a warm cache
    options = {"cores": 1, "random_seed": 0, "progressbar": False}
    seconds, fit = cpu_seconds(lambda: sz.sample(build("GA", table, priors=None), **options))
    ours = worst_ess(fit)
    report("least effective size of 4,000 draws", ours)
    report("effective draws a second", ours / seconds)
    compiled = nutpie.compile_pymc_model(build("GA", table, priors=None))  # not timed
    their_seconds, fit = cpu_seconds(
        lambda: nutpie.sample(compiled, chains=2, cores=1, seed=0, progress_bar=False)
    )
    report("nutpie's effective draws a second", worst_ess(fit) / their_seconds)
    report("sz.sample over nutpie", ours / seconds * their_seconds / worst_ess(fit), "times")


class Passes:
    """The wall time in passes over the likelihood; the CPU clock is too slow to read this often.

    A pass inside a kernel cannot be timed, so it is made once more, and `repeated` has that time.
    """

    def __init__(self) -> None:
        self.seconds = self.repeated = 0.0
        for kind in (Program, Tape):
            kind.__call__ = self._timed(kind.__call__)
        CompiledDensity.at = self._repeating(CompiledDensity.at, lambda x, _: (1, x is None))
        CompiledDensity.trajectory = self._repeating(
            CompiledDensity.trajectory, lambda old, angle, steps, rng: (steps, True)
        )

    def _timed(self, method: Callable) -> Callable:
        def timed(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = method(*arguments)
            self.seconds += time.perf_counter() - start
            return result

        return timed

    def _repeating(self, method: Callable, passes: Callable[..., tuple[int, bool]]) -> Callable:
        """`passes` says how many a call makes, and whether they give scores."""

        def repeating(density: CompiledDensity, *arguments: Any) -> Any:
            result, conditional = method(density, *arguments), density._conditional
            (name,), given = conditional.block.parameters, conditional.given
            count, has_scores = passes(*arguments)
            eta, wanted = conditional.own_etas[name][None], given.tape.results[: 1 + has_scores]
            start = time.perf_counter()
            play(given.tape.steps, wanted, eta, given.held, np.empty((len(wanted), eta.size)))
            seconds = time.perf_counter() - start
            self.repeated += seconds
            self.seconds += count * seconds
            return result

        return repeating


def application(rows: int = 100_000) -> None:
    rng, country = np.random.default_rng(0), sz.data.germany()
    places = country.frame[["x", "y"]]
    x, y = ((places - places.mean()) / places.std()).to_numpy().T
    size = rng.gamma(2, size=len(places))
    district = rng.choice(len(places), rows, p=size / size.sum())
    table = pd.DataFrame(rng.uniform(-1, 1, (rows, 3)), columns=["a", "b", "c"])
    curves = [np.sin(2 * table["a"]), np.exp(table["b"]) - 1.175, table["c"] ** 2 - 1 / 3]
    mu, sigma = (
        sum(
            (1 + 0.25 * (np.cos(turn + j) * x + np.sin(turn + j) * y))[district] * curve
            for j, curve in enumerate(curves)
        )
        for turn in (0, 2)
    )
    shape = np.exp(-2 * (-1.2 + 0.2 * sigma))
    table = table.assign(
        district=places.index[district], y=rng.gamma(shape, np.exp(7 + 0.3 * mu) / shape)
    )
    terms = "scaled(ps(a)) + scaled(ps(b)) + scaled(ps(c))"
    model = sz.models.scaling_factors(
        f"y ~ {terms}", table, country.graph, region="district", family="GA", sigma=terms
    )

    sz.sample(model, 1, tune=0, chains=1)  # loads the kernels
    passes, started = Passes(), time.perf_counter()
    draws, tune, chains = 700, 200, 2
    seconds, fit = cpu_seconds(
        lambda: sz.sample(
            model, draws, tune=tune, chains=chains, cores=1, random_seed=0, progressbar=False
        )
    )
    wall = time.perf_counter() - started
    share = (wall - passes.repeated) / passes.seconds
    seconds *= 1 - passes.repeated / wall
    report("peak memory", peak_gib(), "GiB")
    report("largest R-hat", max(float(rhat.max()) for rhat in az.rhat(fit).data_vars.values()))
    report("least effective size", least := worst_ess(fit))
    report("time, with set-up and warm-up", seconds, "s")
    report("time to 400 effective draws, at that rate", seconds * 400 / least, "s")
    sweeps = chains * (draws + tune) - (chains - 1) * int(0.55 * tune)  # the pilot runs once
    report("a sweep, with its share of the set-up", 1000 * seconds / sweeps, "ms")
    report("over the time in its likelihood passes", share, "times")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["model-1", "application"])
    model_1() if parser.parse_args().job == "model-1" else application()
