"""GPBoost's Gaussian process on the earlier Lucas sales. It runs in an environment of its own."""

import json
import sys
import time
from pathlib import Path

import gpboost
import numpy as np
import pandas as pd

past, new = (pd.read_csv(Path(sys.argv[1]) / f"{name}.csv") for name in ("past", "new"))


def columns(rows: pd.DataFrame) -> np.ndarray:
    return rows.drop(columns=["x", "y", "log_price"]).assign(intercept=1.0).to_numpy()


start = time.process_time()
model = gpboost.GPModel(
    gp_coords=past[["x", "y"]].to_numpy(),
    cov_function="exponential",
    gp_approx="vecchia",
    num_neighbors=15,
    num_parallel_threads=1,
)
model.fit(y=past["log_price"].to_numpy(), X=columns(past))
seconds = time.process_time() - start
mean = model.predict(gp_coords_pred=new[["x", "y"]].to_numpy(), X_pred=columns(new))["mu"]
ratios = np.exp(mean - new["log_price"])
print(
    json.dumps(
        {
            "seconds": seconds,
            "rmse": float(np.sqrt(np.mean(np.log(ratios) ** 2))),
            "cod": float(100 * np.mean(np.abs(ratios / ratios.median() - 1))),
        }
    )
)
