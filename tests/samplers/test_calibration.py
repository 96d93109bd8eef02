"""Simulation-based calibration: the truth's rank among the draws must be uniform."""

import numpy as np
import pandas as pd
import pytest
from support import assert_uniform_ranks, long_but, nearest, standardized

import spatialzoo as sz
from spatialzoo.priors import InverseGamma, NormalInverseGamma, ScaledBeta

ROWS, DRAWS = 25, 63
POINTS = np.random.default_rng(0).random((ROWS, 3))
NEAR, FAR = nearest(POINTS[:, :2], 3), nearest(POINTS[:, :2], 8) - nearest(POINTS[:, :2], 3)
TABLE = pd.DataFrame({"x": POINTS[:, 2] * 4 - 2, "g": np.arange(ROWS) % 5})
CASES = {
    "sar": ("sar", ["rho"], {}),
    "sem": ("sem", ["lam"], {}),
    "sac": ("sac", ["rho", "lam"], {"error_graph": FAR}),
    "pair": ("sar", ["rho"], {}),
    "durbin": ("sar", ["rho"], {"durbin": True}),
    "slx": ("linear", [], {"durbin": True}),
    "groups": ("sar", ["rho"], {}),
}


def ranks(case, method, seed):
    factory, spatial, options = CASES[case]
    rng = np.random.default_rng(seed)
    near, far, identity = standardized(NEAR), standardized(FAR), np.eye(ROWS)
    design = np.column_stack([np.ones(ROWS), TABLE["x"], near @ TABLE["x"]])[
        :, : 2 + ("durbin" in options)
    ]
    truth = {name: 2 * rng.beta(2, 2) - 1 for name in spatial}
    truth["sigma"] = np.sqrt(3 / rng.gamma(4))
    truth["beta"] = 0.5 + truth["sigma"] * rng.standard_normal(design.shape[1])
    priors = {"beta": NormalInverseGamma(0.5, 1, 4, 3)} | dict.fromkeys(spatial, ScaledBeta(2))
    mean, formula, graph = design @ truth["beta"], "y ~ x", NEAR
    lag = identity - truth.get("rho", 0) * near
    if case == "pair":
        total, difference = 2 * rng.beta(2, 2, 2) - 1
        truth["rho"] = np.array([total + difference, total - difference]) / 2
        lag, graph = identity - truth["rho"][0] * near - truth["rho"][1] * far, (NEAR, FAR)
    if case == "groups":
        truth["re_g_sd"] = np.sqrt(2 / rng.gamma(3))
        truth["re_g"] = truth["re_g_sd"] * rng.standard_normal(5)
        mean, formula = mean + truth["re_g"][TABLE["g"]], "y ~ x + re(g)"
        priors["re_g_sd"] = InverseGamma(3, 2)
    error = identity - truth.get("lam", 0) * (far if case == "sac" else near)
    y = np.linalg.solve(lag, mean + np.linalg.solve(error, rng.normal(0, truth["sigma"], ROWS)))
    model = getattr(sz.models, factory)(formula, TABLE.assign(y=y), graph, priors=priors, **options)
    settings = {"tune": 200, "thin": 25} if method == "paper" else {"tune": 500, "thin": 2}
    fit = sz.sample(model, DRAWS, chains=1, method=method, random_seed=seed, **settings)
    return {
        (name, j): rank
        for name, value in truth.items()
        for j, rank in enumerate(np.ravel((fit.posterior[name].values[0] < value).sum(axis=0)))
    }


@pytest.mark.parametrize("case", long_but(["sar"], ["sar", "sem", "sac"]))
def test_quick(case):
    assert_uniform_ranks([ranks(case, "auto", seed) for seed in range(100)], DRAWS)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_full(case):
    assert_uniform_ranks([ranks(case, "auto", seed) for seed in range(500)], DRAWS)


@pytest.mark.long
def test_the_thesis_sampler():
    assert_uniform_ranks([ranks("sar", "paper", seed) for seed in range(200)], DRAWS)
