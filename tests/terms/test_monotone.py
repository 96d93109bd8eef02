"""Monotone splines, against scam and against their own prior."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import NO_COMPILER, assert_draws_have_pymcs_density, assert_uniform_ranks, long_but

import spatialzoo as sz
from spatialzoo._choices import replaying

REFERENCE = Path(__file__).parents[1] / "reference"
SCAM = json.loads((REFERENCE / "splines.json").read_text())
CASES = {
    "decreasing": ("log(zinc)", "dist"),
    "increasing": ("rentsqm", "yearc"),
    "increasing_binding": ("rent", "yearc"),
}
X = np.linspace(0, 1, 60)


@pytest.mark.parametrize("factory", ["linear", "gamlss"])
@pytest.mark.parametrize("case", CASES)
def test_it_is_monotone_in_every_draw_and_near_scam(case, factory, munich):
    (response, column), shape = CASES[case], case.removesuffix("_binding")
    data = pd.read_csv(REFERENCE / "meuse.csv") if column == "dist" else munich.frame
    model = getattr(sz.models, factory)(f"{response} ~ ps({column}, k=17, shape={shape!r})", data)
    curve, estimate = pd.DataFrame(SCAM[case]["curve"]), sz.estimate(model)
    assert estimate.converged
    with np.testing.suppress_warnings() as hidden:
        hidden.filter(UserWarning, "The chains mix")
        draws = sz.sample(model, 60, tune=40, chains=1, random_seed=0)
    # scam smooths by GCV, so it is allowed its own distance from a free spline under REML.
    tolerance = 2 * curve["se"] + (curve["fit"] - curve["unconstrained_reml"]).abs()
    for fit in (estimate, draws):
        found = sz.predict(model, fit, {column: curve["x"]}).mean(("chain", "draw"))
        np.testing.assert_array_less(np.abs(found - curve["fit"].to_numpy()), tolerance)
    for fit in (estimate.sample(100, random_seed=0), draws):
        steps = sz.effect(model, fit, column).diff(column) * (1 if shape == "increasing" else -1)
        assert steps.min() > -1e-10


@pytest.mark.parametrize("factory", ["linear", "gamlss"])
def test_data_that_run_against_it_give_a_flat_curve(factory):
    frame = pd.DataFrame({"x": X, "z": np.random.default_rng(0).normal(-3 * X, 0.3)})
    fit = sz.estimate(getattr(sz.models, factory)("z ~ ps(x, shape='increasing')", frame))
    assert fit.converged
    assert np.ptp(fit.fitted) < 0.1 * frame["z"].std()


@pytest.mark.parametrize("factory", long_but(["linear"], ["linear", "gamlss"]))
def test_in_sigma_its_draws_have_pymcs_density(factory):
    frame = pd.DataFrame({"x": X, "z": np.random.default_rng(0).normal(0, np.exp(X))})
    model = getattr(sz.models, factory)("z ~ 1", frame, sigma="ps(x, k=2, shape='increasing')")
    assert_draws_have_pymcs_density(model, sz.sample(model, 300, tune=80, chains=1, random_seed=0))


@pytest.mark.long
def test_calibration():
    priors, draws, ranks = {"mu_ps_x_sd": sz.priors.HalfNormal(0.7)}, 39, []
    priors["mu_beta"] = sz.priors.Normal(1, 0.3)
    frame = pd.DataFrame({"x": X, "n": np.arange(60) % 5})
    template = sz.models.gamlss(
        "n ~ ps(x, k=3, shape='increasing')", frame, family="PO", priors=priors
    )
    with np.errstate(all="ignore"):
        truths = pm.draw(template.free_RVs, 200, random_seed=0, **NO_COMPILER)
    names, rng = [rv.name for rv in template.free_RVs], np.random.default_rng(0)
    basis = template._spatialzoo.spec.predictors["mu"].terms[0].basis(frame)
    for seed, values in enumerate(zip(*truths, strict=True)):
        truth = dict(zip(names, values, strict=True))
        y = rng.poisson(np.exp(np.minimum(truth["mu_beta"] + basis @ truth["mu_ps_x"], 20)))
        # Choosing data sets by their data alone keeps the ranks uniform.
        if y.max() < 300 and len(ranks) < 60:
            with replaying(template._spatialzoo.spec.choices):
                model = sz.update(template, data=frame.assign(n=y))
            fit = sz.sample(model, draws, chains=1, tune=60, thin=2, random_seed=seed).posterior
            last = {name: fit[name].values[0].reshape(draws, -1)[:, -1] for name in names}
            ranks.append({name: (last[name] < truth[name].flat[-1]).sum() for name in names})
    assert_uniform_ranks(ranks, draws)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ps(x, shape='convex')", "'increasing' or 'decreasing'"),
        ("ps(x, shape='increasing', edf=3)", "takes k alone"),
        ("s(x, bs='mpd')", "ps\\(x, shape='decreasing'\\)"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(ValueError, match=message):
        sz.models.linear(f"z ~ {term}", pd.DataFrame({"x": X, "z": np.cos(9 * X)}))
