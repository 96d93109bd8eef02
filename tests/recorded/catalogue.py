"""Small models of every structure, and the values of theirs that no reorganisation may change.

Run as a script, it records the models that `values.npz` lacks. Those that it has are kept.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

import zoo  # noqa: E402
from support import columbus_matrices, each_draw, unconstrained_log_density  # noqa: E402

import spatialzoo as sz  # noqa: E402

FILE = HERE / "values.npz"
M, P, GRAPHS = sz.models, sz.priors, columbus_matrices()
QUEEN = GRAPHS["queen"]
FRAME = zoo.FRAME.assign(cell=np.arange(49) % 6, cases=zoo.FRAME["CRIME"] // 5)
PARTS = {0: [1], 1: [0, 2], 2: [1], 3: [4], 4: [3], 5: []}
CURVE = "log(HOVAL) ~ ps(INC, k=3) + side"

MODELS = {name: lambda name=name: zoo.build(name) for name in zoo.ARGUMENTS} | {
    "islands": lambda: M.sar("HOVAL ~ INC + offset(X)", FRAME, GRAPHS["islands"], durbin=True),
    "two graphs": lambda: M.sar("CRIME ~ INC", FRAME, (GRAPHS["knn"], GRAPHS["ring"])),
    "groups": lambda: M.sac("CRIME ~ INC + re(zone)", FRAME, QUEEN),
    "curves by level": lambda: M.sem("CRIME ~ ps(INC, k=2, by=side, edf=2)", FRAME, QUEEN),
    "own priors": lambda: M.sar(
        CURVE,
        FRAME,
        QUEEN,
        priors={"beta": P.Normal(0, 5), "sigma": P.HalfNormal(), "ps_INC_sd": P.HalfNormal()},
    ),
    "paper's priors": lambda: M.sar("CRIME ~ INC", FRAME, QUEEN, priors="paper"),
    "student": lambda: M.sem(CURVE, FRAME, QUEEN, errors="student"),
    "sigma formula": lambda: M.sar("CRIME ~ INC", FRAME, QUEEN, sigma="X + re(side)"),
    "counts": lambda: M.gamlss("cases ~ INC + re(zone) + mrf(cell)", FRAME, PARTS, family="PO"),
    "surface": lambda: M.gamlss("log(HOVAL) ~ te(X, Y, k=2) + ps(INC, k=3, edf=2)", FRAME),
    "positive factors": lambda: M.scaling_factors(
        "CRIME ~ scaled(ps(INC, k=3)) + mrf(cell)", FRAME, PARTS, region="cell", positive=True
    ),
    "independent factors": lambda: M.scaling_factors(
        "CRIME ~ scaled(INC)", FRAME[FRAME["zone"] < 4], zoo.ZONES, region="zone", correlated=False
    ),
    "kernel filter": lambda: M.spatial_filter("CRIME ~ INC", FRAME, coords=("X", "Y")),
    "student filter": lambda: M.spatial_filter(
        "HOVAL ~ INC", FRAME, QUEEN, max_vectors=3, errors="student", sigma="X"
    ),
}


def estimated(model):
    estimate = sz.estimate(model)
    return {
        "params": estimate.params,
        "std_errors": estimate.std_errors,
        "edf": estimate.edf,
        "loglik": estimate.loglik,
    }


def at_draws(model, draws):
    """`draws` has each variable's values, by chain and draw."""
    dims = {name: ("chain", "draw", *model.named_vars_to_dims.get(name, ())) for name in draws}
    coords = {dim: list(labels) for dim, labels in model.coords.items()}
    posterior = xr.Dataset({name: (dims[name], draws[name]) for name in draws}, coords)
    fit = xr.DataTree.from_dict({"posterior": posterior})
    rows = len(model.coords["obs"])
    return {
        "mean": sz.predict(model, fit),
        "given_covariates": sz.predict(model, fit, given="covariates"),
        "pointwise": sz.compute_log_likelihood(model, fit)["log_likelihood"]["y"],
        "residuals": sz.residuals(model, fit, random_seed=0),
        "dic": sz.dic(model, fit),
        "moran": sz.moran(model, fit, GRAPHS["knn"][:rows, :rows]),
        "log_density_changes": np.diff(list(map(unconstrained_log_density(model), each_draw(fit)))),
    }


def record(model):
    posterior = sz.sample(model, 3, tune=60, chains=1, random_seed=0).posterior
    draws = {name: array.to_numpy() for name, array in posterior.data_vars.items()}
    return {"draws": draws, "estimated": estimated(model), "at_draws": at_draws(model, draws)}


def recorded(name, group):
    with np.load(FILE) as file:
        prefix = f"{name}|{group}|"
        return {key.removeprefix(prefix): file[key] for key in file if key.startswith(prefix)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arrays = dict(np.load(FILE)) if FILE.exists() else {}
    for name, build in MODELS.items():
        if not any(key.startswith(f"{name}|") for key in arrays):
            for group, values in record(build()).items():
                arrays |= {f"{name}|{group}|{key}": np.asarray(x) for key, x in values.items()}
    np.savez_compressed(FILE, **arrays)
