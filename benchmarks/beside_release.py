"""The rate of each kind of model over that of an earlier release, timed in turns.

The argument is a folder that holds that release as `spatialzoo`, as from `git worktree add`.
"""

import argparse
import os
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial

from common import HERE, median_cpu_seconds, peak_gib, report, worst_ess
from lucas_sar import FORMULA

# isort: split
import numpy as np
import pandas as pd
import pymc as pm

import spatialzoo as sz

MUNICH = "rent ~ ps(area) + ps(yearc) + mrf(district)"
SCALED = "rent ~ scaled(ps(area)) + yearc + mrf(district)"
FULL_RUN, SHORT_RUN = {}, {"draws": 500, "chains": 2}


def gamma_rents() -> pm.Model:
    city = sz.data.munich()
    formula = f"{MUNICH} + C(location) + bath + kitchen + cheating"
    sigma = "ps(area) + ps(yearc) + cheating"
    return sz.models.gamlss(formula, city.frame, city.graph, family="GA", sigma=sigma)


def counts() -> pm.Model:
    country = sz.data.germany()
    formula = "oral_y ~ offset(log(oral_e)) + mrf(id) + re(id)"
    return sz.models.gamlss(formula, country.frame.reset_index(), country.graph, family="PO")


def four_parameters(family: str, rows: int = 3_000) -> pm.Model:
    """Simulated, so that each of the parameters has a curve to find."""
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-1, 1, (2, rows))
    mu, sigma = np.sin(2 * a) + b**2, np.exp(0.4 * np.cos(2 * b) - 0.7)
    truth = {"mu": mu, "sigma": sigma, "nu": 0.8 * a, "tau": np.exp(0.2 + 0.3 * b)}
    if family == "BCTo":
        truth |= {"mu": np.exp(3 + 0.4 * mu), "sigma": 0.4 * sigma, "tau": 4 * truth["tau"]}
    table = pd.DataFrame({"a": a, "b": b, "y": getattr(sz.families, family).random(rng, **truth)})
    others = {"sigma": "ps(b)", "nu": "ps(a)", "tau": "ps(b)"}
    return sz.models.gamlss("y ~ ps(a) + ps(b)", table, family=family, **others)


def cases() -> dict[str, tuple[Callable[[], pm.Model], dict | None]]:
    """How to build each model, and the length of its run; None stands for `sz.estimate`."""
    houses, year, city = sz.data.lucas(), sz.data.lucas(1995), sz.data.munich()
    sar = partial(sz.models.sar, FORMULA, houses.frame, houses.graph)
    trend = ("log(price) ~ log(TLA) + age", year.frame, year.graph)
    ps_sar = partial(sz.models.ps_sar, *trend, coords=("x", "y"))
    ps_sem = partial(sz.models.ps_sem, *trend, coords=("x", "y"))
    rents = (city.frame, city.graph)
    gamlss = partial(sz.models.gamlss, MUNICH, *rents, family="GA", sigma="ps(area)")
    scaling = partial(sz.models.scaling_factors, SCALED, *rents, region="district")
    sales = (trend[0], houses.frame.iloc[::20])
    spatial_filter = partial(sz.models.spatial_filter, *sales, coords=("x", "y"), max_vectors=53)
    kernel, band = spatial_filter(threshold=0), spatial_filter(radius=500)
    return {
        "SAR": (sar, FULL_RUN),
        "SAR, ML": (sar, None),
        "Student SAR": (partial(sar, errors="student"), FULL_RUN),
        "Student PS-SAR": (partial(ps_sar, errors="student"), SHORT_RUN),
        "PS-SAR": (ps_sar, FULL_RUN),
        "PS-SAR, REML": (ps_sar, None),
        "PS-SEM": (ps_sem, FULL_RUN),
        "PS-SEM, REML": (ps_sem, None),
        "Munich gamma": (gamma_rents, FULL_RUN),
        "counts, mrf + re": (counts, FULL_RUN),
        "JSU, five splines": (partial(four_parameters, "JSU"), SHORT_RUN),
        "BCTo, five splines": (partial(four_parameters, "BCTo"), SHORT_RUN),
        "GAMLSS, estimate": (gamlss, None),
        "scaling factors": (scaling, SHORT_RUN),
        "filter, kernel": (lambda: kernel, FULL_RUN),
        "filter, 500 m band": (lambda: band, FULL_RUN),
    }


def serve() -> None:
    """Answers each line "name;seed" with effective draws, or estimates, a second, and the memory.

    The time includes building the model, but for a filter's eigenvectors.
    """
    warnings.simplefilter("ignore")
    known = cases()

    def fit(name: str, seed: int) -> object:
        build, length = known[name]
        if length is None:
            return sz.estimate(build())
        return sz.sample(build(), cores=1, progressbar=False, random_seed=seed, **length)

    for line in sys.stdin:
        name, seed = line.split(";")
        seconds, result = median_cpu_seconds(partial(fit, name, int(seed)), 1)
        print(
            (1 if known[name][1] is None else worst_ess(result)) / seconds, peak_gib(), flush=True
        )


def measure(server: subprocess.Popen, name: str, seed: int) -> list[float]:
    print(f"{name};{seed}", file=server.stdin, flush=True)
    return [float(word) for word in server.stdout.readline().split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--runs", type=int, default=11)
    given = parser.parse_args()
    command = [sys.executable, str(HERE / "beside_release.py"), "--child"]
    start = partial(subprocess.Popen, command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    released = os.environ | {"PYTHONPATH": given.release}
    with start(text=True, env=released) as old, start(text=True) as new:
        for name in given.names or cases():
            # Medians, so the first run's compiling does not count.
            pairs = [(measure(old, name, s), measure(new, name, s)) for s in range(given.runs)]
            ratios = [after[0] / before[0] for before, after in pairs]
            report(f"{name}: the release's rate", statistics.median(pair[0][0] for pair in pairs))
            report(f"{name}: ours", statistics.median(pair[1][0] for pair in pairs))
            for label, summary in (("median", statistics.median), ("least", min), ("most", max)):
                report(f"{name}: ours over the release's, {label}", summary(ratios), "times")
        report("peak memory: the release's", pairs[-1][0][1], "GiB")
        report("peak memory: ours", pairs[-1][1][1], "GiB")


if __name__ == "__main__":
    serve() if "--child" in sys.argv else main()
