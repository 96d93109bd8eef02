"""A SAR with 5,000 group effects on 15,000 rows, beside `gamlss` with the same terms and no lag."""

from functools import partial

import common
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import spatialzoo as sz

ROWS, GROUPS, RHO, RUNS = 15_000, 5_000, 0.5, 3
FORMULA = "z ~ x + re(g)"


def main() -> None:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(ROWS, 3)), columns=["x", "east", "north"])
    frame["g"] = rng.permutation(ROWS) % GROUPS
    graph = sz.weights.knn(frame, ("east", "north"), 6)
    mean = frame["x"] + rng.normal(size=GROUPS)[frame["g"]] + rng.normal(size=ROWS)
    lag_filter = sparse.eye_array(ROWS) - RHO * graph.transform("r").sparse
    frame["z"] = spsolve(lag_filter.tocsc(), mean.to_numpy())
    factories = {"SAR": partial(sz.models.sar, graph=graph), "gamlss": sz.models.gamlss}

    seconds = {}
    for name, factory in factories.items():

        def fit(factory: partial = factory) -> object:
            return sz.sample(factory(FORMULA, frame), cores=1, progressbar=False, random_seed=0)

        seconds[name], result = common.median_cpu_seconds(fit, RUNS)
        common.report(f"{name}: build and sample", seconds[name], "s")
        first_groups = result.isel(g=slice(50))
        common.report(f"{name}: least effective size", common.worst_ess(first_groups))
        if name == "SAR":
            common.report(
                f"SAR: posterior mean of rho, truly {RHO}", float(result.posterior["rho"].mean())
            )
    common.report("SAR over gamlss", seconds["SAR"] / seconds["gamlss"], "times")
    common.report("peak memory", common.peak_gib(), "GiB")


if __name__ == "__main__":
    main()
