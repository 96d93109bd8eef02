"""`sz.sample` as a user meets it, and our parts inside PyMC."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from support import BASE, NO_COMPILER, Dense, assert_mean, convergence_faults

import spatialzoo as sz
from spatialzoo.priors import (
    Fixed,
    Flat,
    HalfNormal,
    InverseGamma,
    Normal,
    NormalInverseGamma,
    ScaledBeta,
)


@pytest.mark.parametrize(("case", "method"), [("sar", "auto"), ("sac", "auto"), ("sar", "paper")])
def test_a_seed_gives_the_same_draws_whoever_runs_the_chains(case, method):
    model = Dense(case).model

    def draw(seed=7, **options):
        return sz.sample(
            model, 40, tune=50, method=method, random_seed=seed, **options
        ).posterior.to_dataset()

    serial = draw(cores=1)
    with ThreadPoolExecutor(2) as pool:
        xr.testing.assert_equal(serial, draw(executor=pool))
    xr.testing.assert_equal(serial, draw(cores=3))
    assert not serial.equals(draw(seed=8))
    assert not np.array_equal(serial["rho"][0], serial["rho"][1])


def test_arviz_reads_the_result(base, base_fit, tmp_path):
    assert base_fit.posterior.attrs["sampler"] == "collapsed"
    summary = az.summary(base_fit)
    assert {"rho", "sigma", "beta[INC]"} <= set(summary.index)
    assert summary["ess_bulk"].min() > 3000
    base_fit.to_netcdf(tmp_path / "fit.nc")
    assert sz.dic(base, xr.load_datatree(tmp_path / "fit.nc")).equals(sz.dic(base, base_fit))


def test_a_pickled_model_keeps_its_fast_sampler(base, base_fit):
    again = sz.sample(pickle.loads(cloudpickle.dumps(base)), random_seed=1)
    np.testing.assert_array_equal(again.posterior["rho"], base_fit.posterior["rho"])


def test_a_potential_is_sampled(city, base_fit):
    with sz.models.sar(BASE, city.frame, city.graph) as model:
        pm.Potential("pull", -50 * model["rho"] ** 2)
    with pytest.warns(UserWarning, match="falls back to pm.sample.*changed"):
        fit = sz.sample(model, 500, thin=2, chains=2, cores=1, random_seed=0, progressbar=False)
    assert (fit.posterior.attrs["sampler"], fit.posterior.sizes["draw"]) == ("pymc", 500)
    assert not convergence_faults(fit)
    rho = sz.sample(sz.models.sar(BASE, city.frame, city.graph), 100_000, random_seed=0).posterior[
        "rho"
    ]
    assert_mean(fit.posterior["rho"], np.average(rho, weights=np.exp(-50 * rho**2)))
    assert sz.impacts(model, fit).sizes["draw"] == 500
    with pytest.raises(ValueError, match="paper"):
        sz.sample(model, method="paper")


@pytest.mark.parametrize(
    "change",
    [pm.Model.copy, lambda m: pm.do(m, {"rho": 0.0}), lambda m: pm.observe(m, {"sigma": 9.0})],
)
def test_copies_are_not_trusted(base, change):
    with pytest.raises(ValueError, match="changed copy"):
        sz.estimate(change(base))


@pytest.mark.parametrize("case", ["sar", "sac-pair"])
def test_posterior_predictive_draws_have_the_dense_covariance(case):
    dense = Dense(case)
    fit = sz.sample(dense.model, 1, chains=1, random_seed=0)
    draw = {name: array.values[0, 0] for name, array in fit.posterior.data_vars.items()}
    repeated = fit.posterior.to_dataset().isel(draw=[0] * 300).assign_coords(draw=range(300))
    predicted = pm.sample_posterior_predictive(
        repeated, dense.model, random_seed=0, progressbar=False
    )
    mean, covariance = dense.moments(**draw)
    deviations = predicted.posterior_predictive["y"].values[0] - mean
    white = np.linalg.solve(np.linalg.cholesky(covariance), deviations.T)
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001
    assert abs(np.mean(white[1:] * white[:-1])) < 4.5 / np.sqrt(white.size)


def test_the_prior_predictive(city):
    prior = pm.sample_prior_predictive(
        500, Dense("sar").model, random_seed=0, compile_kwargs=NO_COMPILER
    )
    assert np.isfinite(prior.prior_predictive["y"]).all()
    assert (
        stats.kstest(prior.prior["rho"].values[0], stats.beta(1.01, 1.01, -1, 2).cdf).pvalue > 0.001
    )
    covariance = np.linalg.inv(city.frame[["INC", "HOVAL"]].cov(ddof=0))
    slope = (
        prior.prior["beta"].sel(coef="INC")
        / city.frame["CRIME"].std(ddof=0)
        / np.sqrt(covariance[0, 0])
    )
    assert stats.kstest(slope.values[0] / 100, "norm").pvalue > 0.001


@pytest.mark.parametrize("priors", ["paper", {"beta": Flat()}])
def test_an_improper_prior_has_no_predictive(priors):
    with pytest.raises(ValueError, match="improper prior"):
        pm.sample_prior_predictive(5, Dense("sar", priors=priors).model)


def test_the_sar_distribution_in_a_users_model(city, base, base_fit):
    shuffled, dense = city.frame.sample(frac=1, random_state=0), Dense("sar")
    with pm.Model(coords={"coef": base.coords["coef"], "unit": shuffled.index}) as model:
        beta = pm.Normal("beta", 0, 100, dims="coef")
        mu = beta[0] + shuffled[["INC", "HOVAL"]].to_numpy() @ beta[1:]
        rho, sigma = ScaledBeta().to_pymc("rho"), HalfNormal(20).to_pymc("sigma")
        y = sz.families.SAR(
            "crime",
            rho=rho,
            mu=mu,
            sigma=sigma,
            graph=city.graph,
            observed=shuffled["CRIME"],
            dims="unit",
        )
    values = {"beta": np.array([40, -1, -0.3]), "rho": 0.5, "sigma": 9.0}
    logp = pm.logp(y, shuffled["CRIME"].to_numpy()).eval(
        {model[k]: v for k, v in values.items()}, **NO_COMPILER
    )
    assert logp == pytest.approx(dense.log_likelihood(**values))
    few = base_fit.isel(draw=slice(10))
    ours = sz.compute_log_likelihood(base, few.copy()).log_likelihood["y"]
    theirs = sz.compute_log_likelihood(model, few.copy()).log_likelihood["crime"]
    np.testing.assert_allclose(theirs.sel(unit=city.frame.index), ours)


def test_the_sar_distribution_honours_size(city):
    draws = pm.draw(sz.families.SAR.dist(0.5, 1.0, 1e-9, city.graph, size=3), 2, **NO_COMPILER)
    np.testing.assert_allclose(draws, np.full((2, 3, 49), 2.0), rtol=1e-6)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"Rho": ScaledBeta()}, "no variable 'Rho'. Did you mean 'rho'"),
        ({"lam": ScaledBeta()}, "no variable 'lam'"),
        ({"rho": Normal()}, "'rho' takes ScaledBeta or Fixed"),
        ({"rho": ScaledBeta(upper=1.2)}, "between -1.533849 and 1"),
        ({"rho": Fixed(1.0)}, "between"),
        ({"sigma": Fixed(0)}, "above 0"),
        ({"beta": Normal([0, 0], 1)}, "2 values for 3 coefficients"),
        ({"beta": Normal({"INC": 0}, 1)}, "exactly the coefficients"),
        ({"beta": NormalInverseGamma(), "sigma": InverseGamma(1, 1)}, "give one"),
        ("thesis", "'paper' or a dict"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Dense("sar", priors=priors)


def test_a_flat_intercept_in_an_error_model_warns():
    with pytest.warns(UserWarning, match="no finite posterior variance"):
        Dense("sem", priors="paper")


def test_bad_options(base):
    with pytest.raises(TypeError, match=r"'target_accept'.*method='pymc'"):
        sz.sample(base, target_accept=0.9)
    with pytest.raises(ValueError, match="draws"):
        sz.sample(base, 0)


def test_poor_mixing_warns(city):
    model = sz.models.sar(BASE, city.frame.assign(CRIME=city.frame["CRIME"] + 1e4), city.graph)
    with pytest.warns(UserWarning, match="mix poorly.*Leave out method='paper'"):
        sz.sample(model, 200, tune=100, method="paper", random_seed=0)
