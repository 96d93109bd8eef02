"""Writes the files of the format that the installed spatialzoo saves. A file that exists is kept.

Beside its draws, each file holds what the writing version computed from them, in `recorded`.
"""

import sys
import warnings
from pathlib import Path

import arviz as az
import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

import zoo  # noqa: E402
from support import columbus_matrices, each_draw, pymc_log_density  # noqa: E402

import spatialzoo as sz  # noqa: E402
from spatialzoo.results.saving.storage import FORMAT  # noqa: E402

M, GRAPHS = sz.models, columbus_matrices()
FRAME = zoo.FRAME.assign(
    town=np.arange(49) % 3 + 1,
    block=np.arange(49) % 4 + 1,
    cell=np.arange(49) % 6,
)
WILD = FRAME.assign(HOVAL=FRAME["HOVAL"].mask(FRAME.index == 9, 1e5))
GAPS = FRAME.assign(INC=FRAME["INC"].mask(FRAME.index.isin([2, 3])))
PARTS = {0: [1], 1: [0, 2], 2: [1], 3: [4], 4: [3], 5: []}
WEST = (FRAME["side"] == "west").to_numpy()[:, None]
SQUARES = gpd.GeoDataFrame(
    {"cell": [5, 3, 1, 0, 2, 4]}, geometry=[shapely.box(i, 0, i + 1, 1) for i in range(6)]
)
# The first three overlap, but share no vertex.
OVERLAPS = gpd.GeoSeries([shapely.box(i, 0, i + 1 + 0.1 * (i < 2), 1) for i in range(6)])
XY = ("X", "Y")
QUARTERS = pd.Categorical(pd.date_range("2020-01-01", periods=3, freq="QS")[np.arange(49) % 3])

CALLS = {f"factory_{name}": lambda name=name: zoo.build(name) for name in zoo.ARGUMENTS} | {
    "islands": lambda: M.sar("HOVAL ~ INC", FRAME, GRAPHS["islands"], durbin=True),
    "islands_dropped": lambda: M.sac("HOVAL ~ INC", GAPS, zoo.CITY.graph, dropna=True),
    "many_levels": lambda: M.linear("HOVAL ~ C(town):C(block) + ps(INC, k=3)", FRAME),
    "no_linear_term": lambda: M.sar("scale(HOVAL) ~ 0 + ps(INC, k=3)", FRAME, GRAPHS["queen"]),
    "flat_prior": lambda: M.linear(
        "HOVAL ~ ps(INC, k=3)", FRAME, priors={"beta": sz.priors.Flat()}
    ),
    "two_graphs": lambda: M.sar("CRIME ~ 1", FRAME, (GRAPHS["knn"] * WEST, GRAPHS["knn"] * ~WEST)),
    "two_binary_graphs": lambda: M.sar(
        "CRIME ~ INC", FRAME, (GRAPHS["queen"], GRAPHS["ring"]), row_standardize=False
    ),
    "wild_student": lambda: M.linear("HOVAL ~ ps(INC, k=3)", WILD, errors="student"),
    "wild_sigma_formula": lambda: M.linear("HOVAL ~ INC", WILD, errors="student", sigma="INC"),
    "wild_filter": lambda: M.spatial_filter(
        "HOVAL ~ INC", WILD, GRAPHS["queen"], max_vectors=2, errors="student"
    ),
    "dropped_for_sigma": lambda: M.linear(
        "HOVAL ~ X",
        GAPS.assign(HOVAL=GAPS["HOVAL"].where(GAPS["INC"].notna(), -999)),
        sigma="INC",
        dropna=True,
    ),
    "components": lambda: M.gamlss("HOVAL ~ mrf(cell)", FRAME, PARTS, sigma="mrf(cell)"),
    "components_scaled": lambda: M.scaling_factors(
        "HOVAL ~ scaled(INC) + mrf(cell)", FRAME, PARTS, region="cell"
    ),
    "empty_regions": lambda: M.scaling_factors(
        "HOVAL ~ scaled(INC)", FRAME[FRAME["zone"] < 3], zoo.ZONES, region="zone"
    ),
    "dates_from_pymc": lambda: M.linear(
        "HOVAL ~ INC + re(quarter)", FRAME.assign(quarter=QUARTERS)
    ),
    "kernel_filter": lambda: M.spatial_filter("HOVAL ~ INC", FRAME, coords=XY),
    "paper_filter": lambda: M.spatial_filter("HOVAL ~ INC", FRAME, coords=XY, priors="paper"),
    "polygons_with_ids": lambda: M.gamlss("HOVAL ~ mrf(cell)", FRAME, SQUARES),
    "polygons_that_overlap": lambda: M.gamlss("HOVAL ~ mrf(cell)", FRAME, OVERLAPS),
    "difference_in_the_response": lambda: M.linear("log(HOVAL) - log(INC) ~ DISCBD", FRAME),
    "subtracted_offset": lambda: M.linear("log(HOVAL) ~ DISCBD - offset(log(INC))", FRAME),
    "divided_codes": lambda: M.linear("HOVAL ~ INC + re(town/block)", FRAME),
    "multiplied_codes": lambda: M.linear(
        "HOVAL ~ C(town * block) + ps(INC, k=3)", FRAME, sigma="re(town + block)"
    ),
    "and_before_a_comparison": lambda: M.linear("HOVAL ~ I(EW & INC > 0.5) + X/Y", FRAME),
}


def recorded(model, fit):
    """Predictions, DIC, the log density at the first draws, and the means of a long run."""
    density = pymc_log_density(model)
    long = sz.sample(model, 1500, chains=2, cores=1, random_seed=1)
    names = list(long.posterior.data_vars)
    summary = az.summary(long, var_names=names, round_to="none")
    return xr.Dataset(
        {
            "mean": sz.predict(model, fit),
            "given_covariates": sz.predict(model, fit, given="covariates"),
            "dic": sz.dic(model, fit)["dic"],
            "log_density": ("point", [density(draw) for draw in each_draw(fit)]),
            "long_mean": ("label", summary["mean"].to_numpy()),
            "long_mcse": ("label", summary["mcse_mean"].to_numpy()),
        },
        {"label": pd.Index(summary.index).to_numpy(str)},
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, call in CALLS.items():
        path = HERE / f"format_{FORMAT}_{name}.nc"
        if path.exists() or (sys.argv[1:] and name not in sys.argv[1:]):
            continue
        model = call()
        method = "pymc" if name.endswith("from_pymc") else "auto"
        fit = sz.sample(model, 4, tune=60, chains=1, random_seed=0, method=method)
        fit["recorded"] = recorded(model, fit)
        sz.save(path, model, fit)
        print(path.name, flush=True)
