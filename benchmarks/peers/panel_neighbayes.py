"""neighbayes's Gibbs sampler on a panel with unit effects. It runs in an environment of its own."""

import json
import sys
import time
from pathlib import Path

import arviz as az
import pandas as pd
from libpysal.graph import Graph
from neighbayes.models import SARPanelFE

folder = Path(sys.argv[1])
panel, links = (pd.read_csv(folder / f"{name}.csv") for name in ("panel", "links"))
graph = Graph.from_arrays(links["from"], links["to"], [1.0] * len(links)).transform("r")


def fit(**options: int) -> az.InferenceData:
    model = SARPanelFE(
        formula="y ~ x1 + x2 + x3",
        data=panel,
        W=graph,
        unit_col="unit",
        time_col="period",
        effects=1,
    )
    return model.fit(
        gibbs_backend="numpy",
        n_jobs=1,
        progressbar=False,
        idata_kwargs={"log_likelihood": False},
        **options,
    )


fit(draws=20, tune=20)  # imports and compilation are not timed
start = time.process_time()
draws = fit(draws=1000, tune=300, chains=4)
seconds = time.process_time() - start
worst = min(float(sizes.min()) for sizes in az.ess(draws).data_vars.values())
print(json.dumps({"seconds": seconds, "ess": worst}))
