"""The rates of the Lucas SAR and of the filter, over those of an earlier release, timed in turns.

The argument is a folder that holds that release as `spatialzoo`, as from `git worktree add`.
"""

import os
import statistics
import subprocess
import sys
import warnings
from functools import partial

from common import HERE, median_cpu_seconds, report, worst_ess
from lucas_sar import FORMULA

import spatialzoo as sz

FILTERS = {"filter, kernel": {"threshold": 0}, "filter, 500 m band": {"radius": 500}}
SEEDS = range(11)


def serve() -> None:
    """Answers each line "name;seed" with a rate. The SAR's time includes building it."""
    warnings.filterwarnings("ignore", "The eigenvectors reach")
    houses = sz.data.lucas()
    models = {"SAR": partial(sz.models.sar, FORMULA, houses.frame, houses.graph)}
    for name, options in FILTERS.items():
        model = sz.models.spatial_filter(
            "log(price) ~ log(TLA) + age",
            houses.frame.iloc[::20],
            coords=("x", "y"),
            max_vectors=53,
            **options,
        )
        models[name] = lambda model=model: model

    def fit(name: str, seed: int) -> object:
        return sz.sample(models[name](), cores=1, progressbar=False, random_seed=seed)

    for line in sys.stdin:
        name, seed = line.split(";")
        seconds, draws = median_cpu_seconds(partial(fit, name, int(seed)), 1)
        print(worst_ess(draws) / seconds, flush=True)


def rate(server: subprocess.Popen, name: str, seed: int) -> float:
    print(f"{name};{seed}", file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main(release: str) -> None:
    command = [sys.executable, str(HERE / "beside_release.py"), "--child"]
    start = partial(subprocess.Popen, command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with start(text=True, env=os.environ | {"PYTHONPATH": release}) as old, start(text=True) as new:
        for name in ("SAR", *FILTERS):
            rate(old, name, 0), rate(new, name, 0)  # to compile
            pairs = [(rate(old, name, seed), rate(new, name, seed)) for seed in SEEDS]
            ratios = [after / before for before, after in pairs]
            report(f"{name}: the release's rate", statistics.median(pair[0] for pair in pairs))
            report(f"{name}: ours", statistics.median(pair[1] for pair in pairs))
            for label, summary in (("median", statistics.median), ("least", min), ("most", max)):
                report(f"{name}: ours over the release's, {label}", summary(ratios), "times")


if __name__ == "__main__":
    serve() if "--child" in sys.argv else main(sys.argv[1])
