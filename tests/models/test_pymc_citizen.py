"""A model behaves as PyMC's users expect: under pm.do, with their priors, with their additions."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import zoo
from scipy import stats
from support import NO_COMPILER, assert_mean, each_draw, pymc_log_density, solver_of

import spatialzoo as sz

P, FRAME, GRAPH = sz.priors, zoo.FRAME, zoo.CITY.graph
QUIETLY = {"progressbar": False, "random_seed": 0, "compile_kwargs": NO_COMPILER}
ON_ISLANDS = {"zone": {0: [1], 1: [0], 2: [3], 3: [2], 4: []}}


def sar(**options):
    return sz.models.sar("CRIME ~ INC + HOVAL", FRAME, GRAPH, **options)


def assert_replicates_the_fit(model, fit):
    """A variable that PyMC drew again from its wide prior would show at once."""
    draws = pm.sample_posterior_predictive(fit, model, **QUIETLY).posterior_predictive["y"]
    means = sz.predict(model, fit, given="covariates")
    gaps = (draws - means).mean("obs").to_numpy()
    assert abs(gaps.mean()) <= 4.5 * gaps.std() / np.sqrt(gaps.size)
    assert (draws - means).std() < 2 * fit.observed_data["y"].std()


@pytest.mark.filterwarnings("ignore:.*(frozen|freez)")
def test_no_spillovers_leave_beta_alone(base, base_fit):
    fit = base_fit.isel(draw=slice(100))
    without = pm.do(base, {"rho": 0.0})
    draws = pm.sample_posterior_predictive(fit, without, var_names=["y"], **QUIETLY)
    columns = np.column_stack([np.ones(49), FRAME[["INC", "HOVAL"]]])
    errors = draws.posterior_predictive["y"] - fit.posterior["beta"].to_numpy() @ columns.T
    standard = (errors / fit.posterior["sigma"]).to_numpy()
    assert stats.kstest(standard.ravel(), "norm").pvalue > 1e-4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("factory", ["ps_sar", "gamlss", "scaling_factors", "spatial_filter"])
def test_draws_of_an_estimate_serve_pymc(factory):
    model = zoo.build(factory, **({"regions": ON_ISLANDS} if factory == "gamlss" else {}))
    fit = sz.estimate(model).sample(60, random_seed=0)
    assert {rv.name for rv in model.free_RVs} <= set(fit.posterior)
    assert_replicates_the_fit(model, fit)


def test_an_old_filter_gains_its_slab():
    model, fit = sz.load(Path(__file__).parents[1] / "saved" / "format_1_kernel_filter.nc")
    posterior = fit.posterior
    assert {"beta_raw", *(rv.name for rv in model.free_RVs)} <= set(posterior)
    np.testing.assert_allclose(
        posterior["slab"] * posterior["included"], posterior["beta"][..., 1:]
    )


def test_a_deterministic_keeps_the_fast_sampler(tmp_path):
    with sar() as model:
        pm.Deterministic("total", model["beta"] / (1 - model["rho"]), dims="coef")
    fit = sz.sample(model, random_seed=0)
    posterior = fit.posterior
    assert posterior.attrs["sampler"] == "collapsed"
    np.testing.assert_allclose(posterior["total"][..., 1:], sz.impacts(model, fit)["total"], 1e-6)
    with pytest.warns(UserWarning, match="keeps the draws of 'total'"):
        sz.save(tmp_path / "fit.nc", model, fit)
    assert "total" in sz.load(tmp_path / "fit.nc")[1].posterior


def with_potential():
    with sar() as model:
        pm.Potential("near_zero", -((model["rho"] / 0.02) ** 2) / 2)
    return model


@pytest.mark.filterwarnings("ignore:.*(Pareto|shape parameter)")
@pytest.mark.parametrize(
    ("build", "reason"),
    [
        pytest.param(with_potential, "was changed", marks=pytest.mark.long),
        (lambda: sar(priors={"rho": pm.Normal.dist(0, 0.02)}), "'rho' is a PyMC distribution"),
    ],
)
def test_another_posterior_goes_to_pymc_and_keeps_its_results(build, reason, tmp_path):
    model = build()
    with pytest.warns(UserWarning, match=f"falls back to pm.sample, because .*{reason}"):
        fit = sz.sample(model, 300, tune=300, chains=2, cores=1, random_seed=0, progressbar=False)
    grid = np.linspace(-0.1, 0.1, 201)
    fixed = (sz.log_marginal_likelihood(sar(priors={"rho": P.Fixed(rho)})) for rho in grid[::50])
    likelihood = np.polyval(np.polyfit(grid[::50], list(fixed), 2), grid)
    weights = np.exp(likelihood - likelihood.max()) * stats.norm.pdf(grid, 0, 0.02)
    assert_mean(fit.posterior["rho"], np.average(grid, weights=weights))

    total = fit.posterior["beta"][..., 1] / (1 - fit.posterior["rho"])
    np.testing.assert_allclose(sz.impacts(model, fit)["total"][..., 0], total, rtol=1e-6)
    np.testing.assert_allclose(sz.predict(model, fit), sz.predict(sar(), fit))
    assert sz.loo(model, fit).elpd == sz.loo(sar(), fit).elpd
    assert sz.plot.impacts(model, fit).has_data()
    plt.close("all")
    with pytest.raises(ValueError, match="Save the draws alone"):
        sz.save(tmp_path / "fit.nc", model, fit)
    with pytest.raises(ValueError, match=reason):
        sz.log_marginal_likelihood(model)


def test_a_change_to_the_equation_of_y_loses_the_results(base, base_fit):
    with pytest.raises(ValueError, match="changed copy"):
        sz.impacts(pm.observe(base, {"y": np.arange(49.0)}), base_fit)


def test_any_pymc_distribution_is_the_prior():
    theirs = {
        "beta": (pm.Laplace.dist(0, [50, 2]), stats.laplace(0, [50, 2])),
        "rho": (pm.Beta.dist(2, 3), stats.beta(2, 3)),
        "sigma": (pm.Gamma.dist(2, 0.1), stats.gamma(2, scale=10)),
        "nu": (pm.Uniform.dist(2, 50), stats.uniform(2, 48)),
        "re_zone_sd": (pm.Exponential.dist(0.5), stats.expon(scale=2)),
    }
    priors = {name: pair[0] for name, pair in theirs.items()}
    model = sz.models.sar("CRIME ~ INC + re(zone)", FRAME, GRAPH, errors="student", priors=priors)
    draw = {"beta": [40.0, -1.0], "rho": 0.4, "sigma": 9.0, "nu": 5.0, "re_zone_sd": 3.0}
    for name, value in draw.items():
        found = pm.logp(model[name], value).eval(**NO_COMPILER)
        np.testing.assert_allclose(found, theirs[name][1].logpdf(value), rtol=1e-5)
    assert sz.prior_summary(model)["rho"] == "Beta(2, 3), from PyMC"
    plain = sz.update(model, priors=None)
    np.testing.assert_allclose(sz.estimate(model).params, sz.estimate(plain).params)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"rho": pm.Normal.dist(0, 1)}, r"pm.Truncated.dist\(..., lower=-1, upper=1\)"),
        ({"sigma": pm.Normal.dist(0, 1)}, "'sigma' must stay between 0 and inf"),
        ({"sigma": pm.Poisson.dist(3)}, "continuous distribution"),
        ({"beta": pm.Normal.dist([0, 0])}, r"has the shape \(3,\)"),
        ({"beta": {"inc": P.Normal()}}, "no coefficient 'inc'.*'INC'"),
        ({"beta": {"INC": pm.Normal.dist()}}, "takes Normal from sz.priors"),
    ],
)
def test_a_prior_that_does_not_fit_is_refused(priors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sar(priors=priors)


@pytest.mark.parametrize("factory", ["sar", "gamlss"])
def test_one_coefficient_gets_a_prior_and_the_others_keep_theirs(factory, tmp_path):
    name, own = "beta" if factory == "sar" else "mu_beta", {"INC": P.Normal(0.5, 0.01)}
    usual = getattr(sz.models, factory)("CRIME ~ INC + HOVAL", FRAME, GRAPH)
    model = sz.update(usual, priors={name: own})
    fit = zoo.draw(model, 200)
    assert fit.posterior.attrs["sampler"] != "pymc"
    assert abs(fit.posterior[name][..., 1].mean() - 0.5) < 0.01

    # At a given INC, the density differs from the default's by a constant.
    draws, other = list(each_draw(fit))[:4], next(each_draw(fit))
    draws = [other | {name: np.array([draw[name][0], 0.5, draw[name][2]])} for draw in draws]
    ours, default = (list(map(pymc_log_density(each), draws)) for each in (model, usual))
    np.testing.assert_allclose(np.diff(ours), np.diff(default), atol=1e-7)
    sz.save(tmp_path / "fit.nc", model, fit)
    assert sz.prior_summary(sz.load(tmp_path / "fit.nc")[0])[name].startswith("INC: Normal(mu=0.5")


def test_update_is_the_same_call_with_other_arguments():
    other = sz.weights.knn(FRAME, ("X", "Y"), 3)
    updated = sz.update(sar(durbin=True), graph=other)
    direct = sz.models.sar("CRIME ~ INC + HOVAL", FRAME, other, durbin=True)
    np.testing.assert_array_equal(sz.estimate(updated).params, sz.estimate(direct).params)
    with pytest.raises(TypeError, match="no argument 'trials'"):
        sz.update(updated, trials="INC")
    with pytest.raises(ValueError, match="was changed"):
        sz.update(with_potential(), graph=other)


def test_a_new_family_brings_its_own_links():
    def link_of_mu(model):
        return solver_of(model).spec.response.link_name("mu")

    model = sz.models.gamlss("HOVAL ~ INC", FRAME)
    assert link_of_mu(sz.update(model, family="GA")) == "log"
    chosen = sz.models.gamlss("HOVAL ~ INC", FRAME, family="GA", links={"mu": "identity"})
    assert link_of_mu(sz.update(chosen, family="IG")) == "identity"
