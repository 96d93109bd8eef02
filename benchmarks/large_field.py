"""Counts on a field of 10,000 and of 100,000 regions, with two rows a region."""

import json
import sys

from common import cpu_seconds, in_new_process, peak_gib, report

# isort: split
import numpy as np
import pandas as pd

import spatialzoo as sz

SWEEPS = 100


def measure(regions: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.random((regions, 2)), columns=["east", "north"])
    graph = sz.weights.delaunay(places, ("east", "north"))
    truth = sz.priors.ICAR(graph).field.draw(rng) * 0.5
    table = pd.DataFrame(
        {"region": np.repeat(places.index, 2), "x": rng.uniform(-1, 1, 2 * regions)}
    )
    table["y"] = rng.poisson(np.exp(1 + np.sin(2 * table["x"]) + truth[table["region"]]))
    build, model = cpu_seconds(
        lambda: sz.models.gamlss("y ~ ps(x) + mrf(region)", table, graph, family="PO")
    )
    seconds, fit = cpu_seconds(lambda: sz.estimate(model))
    errors, _ = cpu_seconds(lambda: fit.std_errors)
    options = {"tune": SWEEPS // 2, "chains": 1, "random_seed": 0, "progressbar": False}
    sampling, draws = cpu_seconds(lambda: sz.sample(model, SWEEPS // 2, **options))
    return {
        "build, s": build,
        "estimate, s": seconds,
        "standard errors, s": errors,
        f"set-up and {SWEEPS} sweeps, s": sampling,
        "acceptance rate": float(draws.sample_stats["acceptance_rate"].mean()),
        "estimated sd (0.5 is true)": fit.params["mu_mrf_region_sd"],
        "posterior mean of the sd": float(draws.posterior["mu_mrf_region_sd"].mean()),
        "peak memory, GiB": peak_gib(),
    }


if __name__ == "__main__":
    if "--child" in sys.argv:
        measure(100)  # imports and compilation are not timed
        print(json.dumps(measure(int(sys.argv[2]))))
    else:
        for size in (10_000, 100_000):
            print(f"{size:,} regions")
            for label, value in in_new_process(__file__, size).items():
                report(f"  {label}", value)
