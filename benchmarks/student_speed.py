"""The SAR with Student errors on all Lucas sales, beside nutpie on the same model."""

import statistics
from functools import partial

from common import cpu_seconds, median_cpu_seconds, report, worst_ess

import spatialzoo as sz

FORMULA = (
    "log(price) ~ age + I(age^2) + I(age^3) + log(lotsize) + rooms + log(TLA) + beds + C(syear)"
)
SEEDS = (1, 2, 3)


def main() -> None:
    import nutpie

    houses = sz.data.lucas()
    model = partial(sz.models.sar, FORMULA, houses.frame, houses.graph, errors="student")
    compiled, ours, theirs = nutpie.compile_pymc_model(model()), [], []  # not timed
    for seed in SEEDS:
        draw = partial(sz.sample, cores=1, random_seed=seed, progressbar=False)
        seconds, fit = median_cpu_seconds(lambda draw=draw: draw(model()), 1)
        ours.append(worst_ess(fit) / seconds)
        seconds, fit = cpu_seconds(
            partial(nutpie.sample, compiled, chains=4, cores=1, seed=seed, progress_bar=False)
        )
        theirs.append(worst_ess(fit) / seconds)
    ours_rate, their_rate = statistics.median(ours), statistics.median(theirs)
    report("Student SAR: effective draws a second", ours_rate)
    report("Student SAR: nutpie's effective draws a second", their_rate)
    report("Student SAR: sz.sample over nutpie", ours_rate / their_rate, "times")
    report(
        "Student SAR: ML from table and graph",
        median_cpu_seconds(lambda: sz.estimate(model()), 3)[0],
        "s",
    )


if __name__ == "__main__":
    main()
