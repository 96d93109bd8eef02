"""The peak memory of leave-one-out on all 25,357 Lucas sales, with 4,000 draws."""

import time

from common import peak_gib, report
from lucas_sar import FORMULA

import spatialzoo as sz

if __name__ == "__main__":
    houses = sz.data.lucas()
    model = sz.models.sar(FORMULA, houses.frame, houses.graph)
    fit, start = sz.sample(model, random_seed=0), time.process_time()
    elpd = sz.loo(model, fit).elpd
    report("elpd", elpd)
    report("time", time.process_time() - start, "s")
    report("peak memory", peak_gib(), "GiB")
