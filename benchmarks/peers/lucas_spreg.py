"""spreg's robust GMM on all Lucas sales. It runs in an environment of its own."""

import contextlib
import io
import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import spreg
from libpysal.graph import read_gal

folder = Path(sys.argv[1])
sales, graph = pd.read_csv(folder / "lucas.csv"), read_gal(folder / "lucas.gal")

start = time.process_time()
weights = graph.to_W()
weights.transform = "r"
weights.sparse  # noqa: B018  (built on first use)
y = np.log(sales[["price"]].to_numpy(float))
x = np.column_stack(
    [
        *(sales["age"] ** power for power in (1, 2, 3)),
        np.log(sales[["lotsize", "TLA"]]),
        sales[["rooms", "beds"]],
        pd.get_dummies(sales["syear"], drop_first=True),
    ]
).astype(float)
figures = {"preparing": time.process_time() - start}

FITS = {
    "sar": lambda: spreg.GM_Lag(
        y, x, w=weights, w_lags=2, robust="white", spat_diag=False, spat_impacts=None
    ),
    "sem": lambda: spreg.GM_Error_Het(y, x, w=weights),
    "sac": lambda: spreg.GM_Combo_Het(y, x, w=weights, w_lags=2),
}
for name, fit in FITS.items():
    times = []
    for _ in range(5):
        start = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            result = fit()
        times.append(time.process_time() - start)
    figures |= {name: float(result.betas[-1, 0]), f"{name}_seconds": statistics.median(times)}
print(json.dumps(figures))
