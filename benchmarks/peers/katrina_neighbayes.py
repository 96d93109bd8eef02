"""neighbayes's spatial logit on Katrina. It runs in an environment of its own."""

import json
import sys
import time
from pathlib import Path

import arviz as az
import pandas as pd
from libpysal.graph import read_gal
from neighbayes.models import SARLogit

folder = Path(sys.argv[1])
shops = pd.read_csv(folder / "katrina.csv")
graph = read_gal(folder / "katrina.gal").transform("r")
FORMULA = (
    "y1 ~ flood_depth + log_medinc + small_size + large_size + low_status_customers"
    " + high_status_customers + owntype_sole_proprietor + owntype_national_chain"
)


def fit(**options: int) -> az.InferenceData:
    model = SARLogit(formula=FORMULA, data=shops, W=graph)
    return model.fit(gibbs_backend="numpy", n_jobs=1, progressbar=False, **options)


fit(draws=20, tune=20, chains=1)  # imports and compilation are not timed
start = time.process_time()
draws = fit(draws=1000, tune=300, chains=2)
seconds = time.process_time() - start
worst = min(
    float(sizes.min()) for sizes in az.ess(draws, var_names=["beta", "rho"]).data_vars.values()
)
print(json.dumps({"seconds": seconds, "ess": worst}))
