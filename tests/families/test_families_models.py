"""Families in `sz.models.gamlss`: fitting, sampling, and what is done with a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from regional import TRUTH
from scipy import optimize, stats
from support import long_but, pymc_log_density
from test_families import TYPICAL, arguments

import spatialzoo as sz
from spatialzoo.estimators.nesting import _SPECIAL_CASES
from spatialzoo.families.catalogue import FAMILIES
from spatialzoo.families.likelihood import Likelihood

NAMES = [name for name in TYPICAL if name not in TRUTH]  # the others are fitted on a map
SLOPE = 0.5


def predictors(family, x, values):
    """From mu's intercept and slope, and the other parameters' intercepts."""
    return dict(zip(family.links, [values[0] + values[1] * x, *values[2:]], strict=True))


def simulate(name, rows, seed=0):
    """A table, the true coefficients, and the trials as a keyword."""
    family, parameters = arguments(name)
    likelihood, rng = Likelihood(family), np.random.default_rng(seed)
    truth = [link.forward(parameters[key]) for key, link in likelihood.links.items()]
    truth = np.insert(truth, 1, SLOPE)
    x = rng.uniform(-1, 1, rows)
    trials = {"trials": rng.integers(0, 13, rows)} if family.needs_trials else {}
    y = family.random(rng, **likelihood.parameters(predictors(family, x, truth)), **trials)
    return pd.DataFrame({"y": y, "x": x, **trials}), truth, trials


def build(name, table):
    return sz.models.gamlss(
        "y ~ x", table, family=name, trials="trials" if "trials" in table else None
    )


@pytest.mark.parametrize("name", long_but(["SN1", "GG", "PIG", "DPO", "ZABI", "BEOI"], NAMES))
def test_default_starts_reach_the_maximum_of_a_general_optimiser(name):
    family, (table, truth, trials) = FAMILIES[name], simulate(name, 600)
    fit = sz.estimate(build(name, table))

    def loss(values):
        etas = predictors(family, table["x"].to_numpy(), values)
        return -Likelihood(family).log_density(table["y"], etas, **trials).sum()

    best = optimize.minimize(loss, truth, jac="3-point")
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert (np.abs(fit.params - best.x) < 0.01 * fit.std_errors).all()


def test_a_covariate_that_skews_the_response_against_its_errors():
    rng = np.random.default_rng(0)
    x, errors = rng.exponential(size=600), stats.skewnorm(4).rvs(600, random_state=rng)
    fit = sz.estimate(build("SN1", pd.DataFrame({"x": x, "y": errors - 3 * x})))
    assert fit.loglik > stats.skewnorm(4).logpdf(errors).sum()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The chains mix poorly")  # they are very short
@pytest.mark.parametrize("name", NAMES)
def test_a_posterior_is_sampled_used_and_saved(name, tmp_path):
    family, (table, truth, trials) = FAMILIES[name], simulate(name, 150)
    model, y = build(name, table), table["y"].to_numpy()
    fit = sz.sample(model, 200, tune=150, chains=1, random_seed=1, progressbar=False)
    draws = np.column_stack([fit.posterior[f"{key}_beta"][0] for key in family.links])
    assert (np.abs(draws.mean(axis=0) - truth) < 5 * draws.std(axis=0)).all()

    few = fit.isel(draw=slice(None, None, 40))
    etas = predictors(family, table["x"].to_numpy(), draws[::40].T[..., None])
    parameters = Likelihood(family).parameters(etas) | trials
    assert_allclose(sz.predict(model, few).squeeze(), family.mean(**parameters))
    family.check_support(sz.predict(model, few, kind="response").squeeze(), **trials)
    scores = sz.scores(model, few)
    densities = np.exp(family.log_pdf(y, **parameters)).mean(axis=0)
    assert scores["log"] == pytest.approx(np.log(densities).mean())
    assert scores["crps"] < 0 < scores["spherical"]
    last = fit.isel(draw=[-1])  # the mean of draws on a curved ridge may lie off it
    assert stats.kstest(sz.residuals(model, last, random_seed=5), "norm").pvalue > 1e-3

    sz.save(tmp_path / "fit.nc", model, few)
    assert_allclose(sz.predict(*sz.load(tmp_path / "fit.nc")), sz.predict(model, few))


@pytest.mark.long
@pytest.mark.parametrize("name", ["SN1", "GG", "SICHEL", "DPO", "ZABI"])
def test_pymcs_joint_density_has_the_same_likelihood(name):
    family, (table, truth, trials) = FAMILIES[name], simulate(name, 200)
    options = {"family": name, "trials": "trials" if trials else None, "priors": "paper"}
    model = sz.models.gamlss("y ~ x", table, **options)
    logp, rng, gaps = pymc_log_density(model), np.random.default_rng(0), []
    for values in rng.normal(truth, 0.1, (3, truth.size)):
        betas = np.split(values, range(2, truth.size))
        draw = {f"{key}_beta": beta for key, beta in zip(family.links, betas, strict=True)}
        etas = predictors(family, table["x"].to_numpy(), values)
        gaps.append(logp(draw) - Likelihood(family).log_density(table["y"], etas, **trials).sum())
    assert_allclose(gaps, gaps[0], atol=1e-8)  # the flat priors' constant


# The other parameters, at which a family is its special case or next to it.
NEAR, FAR = 1e-11, 1e11
REDUCTIONS = {
    "NO": {
        "TF": {"nu": FAR},
        "SHASHo": {"nu": 0, "tau": 1},
        "JSU": {"nu": 0, "tau": 1e6},
        "PE": {"nu": 2},
        "SN1": {"nu": 0},
        "ST3": {"nu": 1, "tau": FAR},
        "SEP3": {"nu": 1, "tau": 2},
    },
    "LOGNO": {
        "BCCGo": {"mu": np.exp(0.5), "nu": 0},
        "BCTo": {"mu": np.exp(0.5), "nu": 0, "tau": FAR},
        "BCPEo": {"mu": np.exp(0.5), "nu": 0, "tau": 2},
        "GG": {"mu": np.exp(0.5), "nu": 0},
    },
    "BCCGo": {"BCTo": {"tau": FAR}, "BCPEo": {"tau": 2}},
    "EXP": {
        **{name: {"sigma": 1} for name in ("GA", "WEI", "WEI3")},
        "GG": {"sigma": 1, "nu": 1},
        "ZAGA": {"sigma": 1, "nu": 0},
    },
    "GA": {"ZAGA": {"nu": 0}, "GG": {"nu": 1}},
    "IG": {"ZAIG": {"nu": 0}},
    "BE": {"BEINF": {"nu": NEAR, "tau": NEAR}},
    "PO": {
        **{name: {"sigma": NEAR} for name in ("NBI", "NBII", "PIG", "ZIP")},
        "SICHEL": {"sigma": NEAR, "nu": 1},
        "DPO": {"sigma": 1},
        "ZINBI": {"sigma": NEAR, "nu": 0},
    },
    "GEOM": {"NBI": {"sigma": 1}, "ZINBI": {"sigma": 1, "nu": 0}},
    "NBI": {"ZINBI": {"nu": 0}},
    "PIG": {"SICHEL": {"nu": -0.5}},
    "ZIP": {"ZINBI": {"sigma": NEAR, "nu": 0.3}},
    "BI": {"BB": {"sigma": NEAR}, "ZIBI": {"sigma": 0}, "ZIBB": {"sigma": NEAR, "nu": 0}},
    "BB": {"ZIBB": {"nu": 0}},
}


@pytest.mark.parametrize("name", _SPECIAL_CASES)
def test_special_cases_have_the_same_density(name):
    family, parameters = arguments(name)
    y = family.quantile([0.1, 0.5, 0.9], **parameters)
    assert set(REDUCTIONS[name]) == set(_SPECIAL_CASES[name])
    for outer, others in REDUCTIONS[name].items():
        found = FAMILIES[outer].log_pdf(y, **parameters | others)
        assert_allclose(found, family.log_pdf(y, **parameters), atol=1e-8)
