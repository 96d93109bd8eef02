"""The block sampler against PyMC's density, against NUTS, and by simulation-based calibration."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from regional import (
    COMPONENTS,
    EQUATION_5,
    TRUTH,
    build,
    centred_flats,
    covariates,
    intrinsic_draw,
    simulate,
)
from support import (
    NO_COMPILER,
    assert_draws_have_pymcs_density,
    assert_same_posterior,
    assert_uniform_ranks,
    bsplines,
    long_but,
    nuts,
    pymc_log_density,
    solver_of,
)

import spatialzoo as sz
from spatialzoo.priors import Fixed, HalfNormal, InverseGamma, Normal
from spatialzoo.samplers import chains
from spatialzoo.solvers.blocks.block import Block, Prior

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")


def scaled(family, formula="y ~ scaled(ps(x, k=3)) + z", **options):
    return build(
        "scaling_factors", formula, simulate(family, 200), region="region", family=family, **options
    )


MODELS = {
    name: lambda name=name: build("gamlss", "y ~ x + mrf(region)", simulate(name), family=name)
    for name in TRUTH
} | {
    "terms": lambda: build(
        "gamlss",
        "y ~ te(x, z, k=2) + re(g) + mrf(region) + re(region)",
        simulate("GA"),
        family="GA",
        sigma="ps(x, k=3, by=g)",
    ),
    "priors": lambda: build(
        "gamlss",
        "y ~ ps(x, k=4) + mrf(region) + offset(z / 5)",
        simulate("NO"),
        sigma="re(g) + ps(z, k=4, edf=2)",
        case_weights="w",
        priors={
            "mu_beta": Normal(0.5, 0.1),
            "mu_ps_x_sd": InverseGamma(3, 0.1),
            "mu_mrf_region_sd": HalfNormal(0.2),
            "sigma_re_g_sd": Fixed(0.1),
        },
    ),
    "rare": lambda: build("gamlss", "I(y > 5) ~ mrf(region)", simulate("PO", 40), family="PO"),
    "scaled-NO": lambda: scaled(
        "NO", "y ~ scaled(ps(x, k=3), anchor=-1) + scaled(z) + mrf(region)"
    ),
    "scaled-GA": lambda: scaled("GA", sigma="scaled(x)"),
    "scaled-long": lambda: build(
        "scaling_factors",
        "y ~ scaled(ps(x, k=12))",
        simulate("GA", 2200),
        region="region",
        family="GA",
    ),
    "scaled-BI": lambda: scaled("BI"),
    "scaled-uncorrelated": lambda: scaled("GA", "y ~ scaled(x) + mrf(region)", correlated=False),
    "scaled-positive": lambda: scaled("NO", positive=True),
    "scaled-flat": lambda: scaled("GA", "y ~ x + scaled(ps(z, k=3))"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_joint_density_is_pymcs(name):
    model = MODELS[name]()
    inner, logp, rng = solver_of(model).model, pymc_log_density(model), np.random.default_rng(0)
    block, gaps = Block(inner, inner.parts.values()), []
    for _ in range(4):
        state = inner.start()
        for key, part in inner.parts.items():
            state.free[key] = rng.normal(0, 0.05, part.size)
            state.hyper[key] = rng.normal(state.hyper[key], 0.3 * part.smoothing.free)
        for part in block.fields:
            state.free[part.name] = part.term.sums.centre(state.free[part.name])
        x, log_sds = block.gather(state)
        prior = Prior(block, log_sds)
        ours = inner.response.log_likelihood({p: inner.eta(p, state.free) for p in inner.offsets})
        ours += prior.at(x)[0] + prior.log_hyperprior - log_sds.sum()
        draw = inner.variables(
            *({k: v[None] for k, v in each.items()} for each in (state.free, state.hyper))
        )
        gaps.append(ours - logp(state.free | {key: values[0] for key, values in draw.items()}))
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


@pytest.mark.parametrize("name", long_but(["GA", "scaled-flat"], MODELS))
def test_the_draws_have_pymcs_density(name):
    model = MODELS[name]()
    assert_draws_have_pymcs_density(model, sz.sample(model, 800, chains=1, thin=2, random_seed=1))


def test_the_papers_sampler_takes_the_levels_of_components():
    fit = sz.sample(MODELS["priors"](), 3, chains=1, tune=0, method="paper", random_seed=1)
    assert fit.posterior["mu_mrf_region"].std("draw").min() > 0


@pytest.mark.long
@pytest.mark.parametrize("name", ["scaled-GA", "priors"])
def test_the_papers_sampler_has_pymcs_density(name):
    model = MODELS[name]()
    fit = sz.sample(model, 1000, chains=1, tune=100, thin=2, method="paper", random_seed=1)
    assert_same_posterior(fit, sz.sample(model, 1000, chains=1, random_seed=2))


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_nutpie_agrees(name):
    model = MODELS[name]()
    ours = sz.sample(model, 1500, chains=2, cores=1, random_seed=1)
    assert_same_posterior(ours, nuts(model, 600, target_accept=0.9))
    predicted = pm.sample_posterior_predictive(ours.isel(draw=slice(5)), model, progressbar=False)
    assert set(predicted.posterior_predictive.data_vars) == {"y"}


def test_pymc_predicts_from_our_draws_and_from_the_prior():
    model = scaled("GA", sigma="scaled(x)", correlated=False)
    fit = sz.sample(model, 200, chains=1, tune=50, random_seed=0)
    options = {"random_seed": 0, "compile_kwargs": NO_COMPILER}
    theirs = pm.sample_posterior_predictive(
        fit, model, progressbar=False, **options
    ).posterior_predictive["y"]
    ratio = theirs / sz.predict(model, fit)
    assert abs(ratio.mean() - 1) < 4.5 * ratio.std() / np.sqrt(ratio.size)
    prior = pm.sample_prior_predictive(20, model, **options).prior
    at_rows = prior["mu_scale_x"][..., simulate("GA", 200)["number"].to_numpy()]
    np.testing.assert_allclose(at_rows.mean("region"), 1)


def test_a_seed_gives_the_same_draws_in_other_processes(monkeypatch):
    model = MODELS["scaled-GA"]()
    serial = sz.sample(model, 20, tune=60, chains=2, cores=1, random_seed=3)
    monkeypatch.setattr(chains, "_WORTH_PROCESSES", 0)
    parallel = sz.sample(model, 20, tune=60, chains=2, cores=2, random_seed=3)
    xr.testing.assert_equal(serial.posterior.to_dataset(), parallel.posterior.to_dataset())


def least_ess(fit):
    return min(float(size.min()) for size in az.ess(fit).data_vars.values())


@pytest.mark.long
def test_the_defaults_mix_on_munich(munich):
    formula = (
        "rent ~ ps(area) + ps(yearc) + C(location) + bath + kitchen + cheating + mrf(district)"
    )
    gamma = sz.models.gamlss(
        formula, munich.frame, munich.graph, family="GA", sigma="ps(area) + ps(yearc) + cheating"
    )
    assert least_ess(sz.sample(gamma, cores=1, random_seed=0)) > 1000
    fit = sz.sample(
        sz.models.gamlss(data=centred_flats(munich), graph=munich.graph, **EQUATION_5),
        cores=1,
        random_seed=0,
    )
    assert least_ess(fit) > 400
    assert max(float(rhat.max()) for rhat in az.rhat(fit).data_vars.values()) < 1.02


DRAWS = 31
TABLE = covariates(40, seed=5)


def ranks(family, with_scale, seed):
    """The Poisson mean is about 0.4, so most of its counts are zero."""
    rng, level = np.random.default_rng(seed), -1.0 if family == "PO" else 0.0
    truth = {"mu_beta": rng.normal(level, 0.5, 1), "mu_mrf_region_sd": abs(rng.normal(0, 0.7))}
    priors = {"mu_beta": Normal(level, 0.5), "mu_mrf_region_sd": HalfNormal(0.7)}
    truth["mu_mrf_region"] = intrinsic_draw(rng, truth["mu_mrf_region_sd"])
    eta, options = truth["mu_beta"] + truth["mu_mrf_region"][TABLE["number"]], {"family": family}
    formula, factory = "y ~ mrf(region, component_levels=False)", "gamlss"
    if with_scale:
        truth |= {"mu_ps_x_sd": abs(rng.normal(0, 1.0)), "mu_scale_x_sd": abs(rng.normal(0, 0.6))}
        priors |= {"mu_ps_x_sd": HalfNormal(1.0), "mu_scale_x_sd": HalfNormal(0.6)}
        walk, basis = np.cumsum(rng.normal(0, truth["mu_ps_x_sd"], 5)), bsplines(TABLE["x"], 2)
        truth["mu_ps_x"] = walk - np.mean(basis @ walk)
        truth["mu_scale_x"] = 1 + intrinsic_draw(rng, truth["mu_scale_x_sd"])
        for members in COMPONENTS[:2]:  # those with rows, over which the factors average 1
            rows = TABLE["number"][TABLE["number"].isin(members)]
            truth["mu_scale_x"][members] -= truth["mu_scale_x"][rows].mean() - 1
        eta = eta + truth["mu_scale_x"][TABLE["number"]] * (basis @ truth["mu_ps_x"])
        formula += " + scaled(ps(x, k=2, order=1), component_levels=False)"
        factory = "scaling_factors"
        options["region"] = "region"
    if family in ("NO", "GA"):
        truth["sigma_beta"], priors["sigma_beta"] = rng.normal(-0.7, 0.3, 1), Normal(-0.7, 0.3)
        sigma = np.exp(truth["sigma_beta"])
    y = {
        "NO": lambda: rng.normal(eta, sigma),
        "GA": lambda: rng.gamma(sigma**-2, np.exp(eta) * sigma**2),
        "PO": lambda: rng.poisson(np.exp(eta)),
        "BI": lambda: rng.binomial(TABLE["n"], 1 / (1 + np.exp(-eta))),
    }[family]()
    model = build(factory, formula, TABLE.assign(y=y), priors=priors, **options)
    fit = sz.sample(model, DRAWS, chains=1, tune=80, thin=6 if with_scale else 4, random_seed=seed)
    return {
        (name, j): rank
        for name, value in truth.items()
        for j, rank in enumerate(np.ravel((fit.posterior[name].values[0] < value).sum(axis=0)))
    }


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "with_scale"),
    [("NO", False), ("GA", False), ("PO", False), ("NO", True), ("GA", True), ("BI", True)],
)
def test_calibration(family, with_scale):
    assert_uniform_ranks([ranks(family, with_scale, seed) for seed in range(120)], DRAWS)
