"""The term of the contributors' guide, which lives outside the package and needs no change to it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import proper_field
import pymc as pm
import pytest
from scipy import optimize
from support import (
    NO_COMPILER,
    assert_draws_have_pymcs_density,
    assert_same_posterior,
    long_but,
    nuts,
)

import spatialzoo as sz

REGIONS, ROWS = 12, 96
RING = {region: [(region - 1) % REGIONS, (region + 1) % REGIONS] for region in range(REGIONS)}
LINKS = np.roll(np.eye(REGIONS), 1, axis=1) + np.roll(np.eye(REGIONS), -1, axis=1)
FORMULA = "z ~ x + car(district)"


def covariance(sd, alpha):
    return sd**2 * np.linalg.inv(2 * np.eye(REGIONS) - alpha * LINKS)


def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=["x", "east", "north"])
    frame["district"] = np.arange(ROWS) % REGIONS
    field = np.sin(np.arange(REGIONS) * 2 * np.pi / REGIONS) + rng.normal(0, 0.7, REGIONS)
    return frame.assign(z=1 + frame["x"] + field[frame["district"]] + rng.standard_t(3, ROWS) / 2)


FRAME, MAP = table(), {"district": RING}
NEAR = sz.weights.knn(FRAME, ("east", "north"), 4)
MODELS = {
    "block_iwls": lambda: sz.models.gamlss(FORMULA, FRAME, RING),
    "collapsed_metropolis": lambda: sz.models.sar(FORMULA, FRAME, NEAR, regions=MAP),
    "surrogate_hamiltonian": lambda: sz.models.sem(
        FORMULA, FRAME, NEAR, regions=MAP, errors="student"
    ),
}


def test_the_guide_shows_this_file():
    guide = (Path(__file__).parents[2] / "docs" / "contributing.md").read_text()
    assert Path(proper_field.__file__).read_text() in guide


@pytest.mark.parametrize("sampler", long_but(["block_iwls"], MODELS))
def test_it_samples_estimates_predicts_and_plots(sampler):
    model = MODELS[sampler]()
    fit = sz.sample(model, 150, chains=2, cores=1, random_seed=0)
    assert fit.posterior.attrs["sampler"] == sampler
    assert_draws_have_pymcs_density(model, fit)
    estimate = sz.estimate(model)
    assert estimate.converged
    sampled, fitted = (sz.predict(model, each).mean(("chain", "draw")) for each in (fit, estimate))
    assert np.abs(sampled - fitted).max() < 0.2 * FRAME["z"].std()
    assert sz.effect(model, fit, "district").sizes["district"] == REGIONS
    assert len(sz.plot.effect(model, fit, "district").get_yticks()) == REGIONS
    drawn = sz.plot.map(model, estimate, coords=("east", "north")).collections[0]
    assert len(drawn.get_offsets()) == ROWS
    plt.close("all")


@pytest.mark.parametrize("factory", ["linear", "gamlss"])
def test_its_estimate_is_dense_reml(factory):
    columns = np.column_stack([np.ones(ROWS), FRAME["x"]])
    groups, z = np.eye(REGIONS)[FRAME["district"]], FRAME["z"].to_numpy()

    def restricted_deviance(point):
        sigma, sd, alpha = point
        total = sigma**2 * np.eye(ROWS) + groups @ covariance(sd, alpha) @ groups.T
        weights = np.linalg.inv(total)
        gram = columns.T @ weights @ columns
        errors = z - columns @ np.linalg.solve(gram, columns.T @ weights @ z)
        return np.linalg.slogdet(total)[1] + np.linalg.slogdet(gram)[1] + errors @ weights @ errors

    bounds = [(0.1, 5), (0.1, 5), (0, 0.999)]
    expected = optimize.minimize(restricted_deviance, [0.6, 1, 0.5], bounds=bounds).x
    params = sz.estimate(getattr(sz.models, factory)(FORMULA, FRAME, regions=MAP)).params
    sd, alpha = (params.filter(like=f"car_district_{name}").item() for name in ("sd", "alpha"))
    sigma = params["sigma"] if factory == "linear" else np.exp(params["sigma_beta[Intercept]"])
    # gamlss fits sigma by plain ML, and its sd relative to that.
    ratio = sd / sigma
    np.testing.assert_allclose([ratio, alpha], [expected[1] / expected[0], expected[2]], rtol=0.01)


def test_its_prior_draws_have_its_covariance():
    fixed = {
        "mu_car_district_sd": sz.priors.Fixed(2),
        "mu_car_district_alpha": sz.priors.Fixed(0.8),
    }
    model = sz.models.gamlss(FORMULA, FRAME, RING, priors=fixed)
    draws = pm.draw(model["mu_car_district"], 2000, random_seed=0, **NO_COMPILER)
    white = draws @ np.linalg.inv(np.linalg.cholesky(covariance(2, 0.8))).T
    np.testing.assert_allclose(np.cov(white.T), np.eye(REGIONS), atol=4.5 * np.sqrt(2 / 2000))


@pytest.mark.long
@pytest.mark.parametrize("sampler", MODELS)
def test_nutpie_agrees_on_it(sampler):
    model = MODELS[sampler]()
    assert_same_posterior(sz.sample(model, cores=1, random_seed=0), nuts(model, 1000))
