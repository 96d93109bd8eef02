"""The spatial probit on Katrina beside two peers, and on 2,500 and 25,000 simulated rows."""

import json
import sys

from common import (
    cpu_seconds,
    in_new_process,
    median_cpu_seconds,
    peak_gib,
    report,
    run_peer,
    worst_ess,
)

# isort: split
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import spsolve

import spatialzoo as sz

FORMULA = (
    "y1 ~ flood_depth + log_medinc + small_size + large_size + low_status_customers"
    " + high_status_customers + owntype_sole_proprietor + owntype_national_chain"
)
SIZES = (2_500, 25_000)


def katrina() -> pm.Model:
    shops = sz.data.katrina()
    return sz.models.sar(FORMULA, shops.frame, shops.graph, family="probit")


def of_parameters(fit: xr.DataTree) -> float:
    """The least effective size. The peer's latent values are not counted either."""
    return worst_ess(
        xr.DataTree.from_dict({"posterior": fit["posterior"].to_dataset()[["beta", "rho"]]})
    )


def simulated(rows: int) -> dict[str, float]:
    """Points with six nearest neighbours."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((rows, 3)), columns=["x1", "x2", "x3"])
    frame[["east", "north"]] = rng.random((rows, 2))
    graph = sz.weights.knn(frame, ("east", "north"), 6)
    mean = frame[["x1", "x2", "x3"]].to_numpy() @ [0.5, -0.5, 0.25]
    matrix = sparse.csc_array(sparse.eye_array(rows) - 0.5 * graph.sparse / 6)
    frame["y"] = spsolve(matrix, mean + rng.standard_normal(rows)) > 0
    warm = katrina()
    sz.impacts(warm, sz.sample(warm, cores=1))  # compilation is not timed
    building, model = cpu_seconds(
        lambda: sz.models.sar("y ~ x1 + x2 + x3", frame, graph, family="probit")
    )
    sampling, fit = cpu_seconds(lambda: sz.sample(model, cores=1, random_seed=1))
    impacts, _ = cpu_seconds(lambda: sz.impacts(model, fit))
    figures = {"sample": building + sampling, "impacts": impacts, "gib": peak_gib()}
    return figures | {"size": of_parameters(fit)}


def main() -> None:
    shops = sz.data.katrina()
    sz.sample(katrina(), cores=1)
    seconds, fit = median_cpu_seconds(
        lambda: sz.sample(
            sz.models.sar(FORMULA, shops.frame, shops.graph, family="probit"),
            cores=1,
            random_seed=1,
        ),
        7,
    )
    rate = of_parameters(fit) / seconds
    report("model and sz.sample: time", seconds, "s")
    report("sz.sample: effective draws a second", rate)

    compiled = nutpie.compile_pymc_model(katrina())
    seconds, fit = cpu_seconds(
        lambda: nutpie.sample(compiled, chains=2, cores=1, seed=1, progress_bar=False)
    )
    rates = {"nutpie": of_parameters(fit) / seconds}
    if peer := run_peer("katrina_neighbayes.py", 3):
        rates["neighbayes's logit"] = peer["ess"] / peer["seconds"]
    for name, theirs in rates.items():
        report(f"{name}: effective draws a second", theirs)
        report(f"sz.sample over {name}", rate / theirs, "times")

    for rows in SIZES:
        found = in_new_process(__file__, rows)
        report(f"{rows:,} rows: model and sz.sample", found["sample"], "s")
        report(f"{rows:,} rows: least effective size", found["size"])
        report(f"{rows:,} rows: sz.impacts", found["impacts"], "s")
        report(f"{rows:,} rows: peak memory", found["gib"], "GiB")


if __name__ == "__main__":
    print(json.dumps(simulated(int(sys.argv[2])))) if "--child" in sys.argv else main()
