"""Both samplers of the spatial filter at the paper's size: 1,268 sales and 161 candidates."""

import statistics
import warnings
from functools import partial

from common import cpu_seconds, report, worst_ess

import spatialzoo as sz

FORMULA = "log(price) ~ log(TLA) + age"
BASES = {"kernel": {}, "500 m band": {"radius": 500}}
SEEDS = range(5)
PAPER = {"method": "paper", "tune": 10_000}


def main() -> None:
    warnings.filterwarnings("ignore", "The chains|The eigenvectors reach")
    sales = sz.data.lucas().frame.iloc[::20]
    for label, options in BASES.items():
        model = sz.models.spatial_filter(
            FORMULA, sales, coords=("x", "y"), max_vectors=53, **options
        )
        sample = partial(sz.sample, model, cores=1, progressbar=False)
        sample(100), sample(100, **PAPER)  # to compile, or to load the compiled code
        print(f"{label}: {len(sales):,} rows, {len(model.coords['candidate'])} candidates")
        for thin in (1, 90):
            work = partial(sample, 90_000 // thin, thin=thin, chains=1, **PAPER)
            seconds = statistics.median(cpu_seconds(work)[0] for _ in range(3))
            report(f"  100,000 iterations of ADMH-LR, keeping one in {thin}", seconds, "s")
        rates = {}
        # Thinning spares ADMH-LR most draws of the coefficients, so this is its best case.
        for name, settings in {"ADMH-LR": {**PAPER, "thin": 90}, "default": {}}.items():
            runs = [cpu_seconds(partial(sample, random_seed=seed, **settings)) for seed in SEEDS]
            rates[name] = [worst_ess(fit) / seconds for seconds, fit in runs]
            gaps = [fit.posterior.attrs["inclusion_gap"] for _, fit in runs]
            report(f"  {name}: four chains", statistics.median(run[0] for run in runs), "s")
            report(f"  {name}: effective draws a second", statistics.median(rates[name]))
            report(f"  {name}: largest gap between chains, worst seed", max(gaps))
        ratios = [a / b for a, b in zip(rates["default"], rates["ADMH-LR"], strict=True)]
        for name, summary in (("median", statistics.median), ("least", min), ("most", max)):
            report(f"  default over ADMH-LR: {name}", summary(ratios), "times")


if __name__ == "__main__":
    main()
