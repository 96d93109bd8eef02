"""Two rhos reach the pairs at which the process is stable, and no others."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import assert_draws_have_pymcs_density, nearest, standardized

import spatialzoo as sz

ROWS = 160
POINTS = np.random.default_rng(0).random((ROWS, 2))
NEAR, WIDE = nearest(POINTS, 4), nearest(POINTS, 12)
MUTUAL, WEST = np.maximum(NEAR, NEAR.T), POINTS[:, :1] < 0.5
# The graphs, whether they are row-standardised, and a stable pair far outside the diamond.
CASES = {
    "regimes": (NEAR * WEST, NEAR * ~WEST, True, (0.8, 0.7)),
    "opposed regimes": (NEAR * WEST, NEAR * ~WEST, True, (0.8, -0.7)),
    "binary regimes": (MUTUAL * WEST, MUTUAL * ~WEST, False, (0.14, 0.14)),
    "a change in the west": (NEAR, NEAR * WEST, True, (0.8, -1.2)),
    "near within wide": (NEAR, WIDE, True, (1.1, -0.7)),
    "near and far": (NEAR, WIDE - NEAR, True, (0.85, -0.35)),
}


def simulate(case, noise=0.3, **options):
    *graphs, row_standardize, rho = CASES[case]
    weights = np.array([standardized(each) if row_standardize else each for each in graphs])
    x, errors = np.random.default_rng(1).normal(size=(2, ROWS))
    y = np.linalg.solve(np.eye(ROWS) - np.tensordot(rho, weights, 1), x + noise * errors)
    options |= {"row_standardize": row_standardize, "islands": "zero"}
    frame = pd.DataFrame({"x": x, "y": y})
    return sz.models.sar("y ~ x", frame, tuple(graphs), **options), frame, weights


def spectral_radius(rho, weights):
    return np.abs(np.linalg.eigvals(np.tensordot(rho, weights, 1))).max()


@pytest.mark.parametrize(
    ("case", "logdet"), [*((case, "auto") for case in CASES), ("near within wide", "series")]
)
def test_the_estimate_is_the_dense_unconstrained_one(case, logdet):
    model, frame, weights = simulate(case, logdet=logdet)
    design = np.column_stack([np.ones(ROWS), frame["x"]])

    def deviance(rho):
        lag_filter = np.eye(ROWS) - np.tensordot(rho, weights, 1)
        squares = np.linalg.lstsq(design, lag_filter @ frame["y"])[1][0]
        return (
            ROWS * np.log(2 * np.pi * np.e * squares / ROWS) - 2 * np.linalg.slogdet(lag_filter)[1]
        )

    best = optimize.minimize(deviance, CASES[case][-1], method="Nelder-Mead", tol=1e-6)
    fit, labels = sz.estimate(model), ["rho[W1]", "rho[W2]"]
    shift = (fit.params[labels] - best.x) / fit.std_errors[labels]
    assert np.abs(shift).max() < (0.1 if logdet == "series" else 0.02)
    assert logdet == "series" or fit.loglik == pytest.approx(-best.fun / 2, abs=0.02)


def test_the_draws_are_stable_and_have_pymcs_density():
    model, _, weights = simulate("near within wide", noise=3)
    fit = sz.sample(model, 600, chains=1, random_seed=0)
    assert_draws_have_pymcs_density(model, fit)
    rho = fit.posterior["rho"].values[0]
    extremes = np.r_[rho.argmin(axis=0), rho.argmax(axis=0), rho.sum(axis=1).argmax()]
    assert max(spectral_radius(each, weights) for each in rho[extremes]) < 1
    assert np.abs(rho).sum(axis=1).min() > 1


def test_a_fixed_pair_must_be_stable():
    model, _, weights = simulate("near within wide", priors={"rho": sz.priors.Fixed([1.1, -0.7])})
    assert sz.estimate(model).params["rho[W1]"] == 1.1
    assert spectral_radius([1.6, -0.5], weights) > 1
    with pytest.raises(ValueError, match="not stable"):
        simulate("near within wide", priors={"rho": sz.priors.Fixed([1.6, -0.5])})


def test_the_support_is_saved(tmp_path):
    model = simulate("near within wide")[0]
    sz.save(tmp_path / "fit.nc", model, fit := sz.estimate(model))
    again = sz.estimate(sz.load(tmp_path / "fit.nc")[0])
    pd.testing.assert_series_equal(again.params, fit.params)
