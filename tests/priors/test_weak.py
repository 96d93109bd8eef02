"""`priors="weak"`: draws on the scale of the data, from a posterior that the fast samplers share."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from zoo import ARGUMENTS, CITY, FRAME, build, draw

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore:.*object mode")
M, long = sz.models, pytest.mark.long
ROWS = FRAME.assign(high=FRAME["CRIME"] > 35, area=FRAME.index)
MODELS = {name: lambda priors, name=name: build(name, priors=priors) for name in ARGUMENTS} | {
    "student": lambda priors: build("sar", errors="student", sigma="INC", priors=priors),
    "monotone": lambda priors: M.linear("HOVAL ~ ps(INC, shape='increasing')", ROWS, priors=priors),
    "gp": lambda priors: M.linear("CRIME ~ INC + gp(X, Y)", ROWS, priors=priors),
    "two graphs": lambda priors: build(
        "sar", graph=[CITY.graph, sz.weights.knn(ROWS, ("X", "Y"), 9)], priors=priors
    ),
    "tobit": lambda priors: M.sar(
        "censored(CRIME, lower=20) ~ INC", ROWS, CITY.graph, priors=priors
    ),
}


@long
@pytest.mark.parametrize("name", MODELS)
def test_the_prior_predictive_covers_the_data_and_little_more(name):
    model = MODELS[name]("weak")
    prior = pm.sample_prior_predictive(400, model, random_seed=0, backend="FAST_COMPILE")
    y = prior["observed_data"]["y"].to_numpy()
    low, high = np.quantile(prior["prior_predictive"]["y"], [0.025, 0.975])
    assert low <= np.quantile(y, 0.1) and np.quantile(y, 0.9) < high
    assert high - low < 20 * y.std()


@pytest.mark.parametrize("name", [x if x == "sar" else pytest.param(x, marks=long) for x in MODELS])
def test_it_keeps_the_sampler_and_can_be_saved(name, tmp_path):
    model, usual = MODELS[name]("weak"), MODELS[name](None)
    fit = draw(model, 20, chains=1)
    samplers = [each["posterior"].attrs["sampler"] for each in (fit, draw(usual, 20, chains=1))]
    assert samplers[0].startswith(samplers[1])  # "collapsed" may gain a Metropolis step
    sz.save(tmp_path / "fit.nc", model, fit)
    words = sz.prior_summary(model).to_dict()
    assert words != sz.prior_summary(usual).to_dict()
    assert sz.prior_summary(sz.load(tmp_path / "fit.nc")[0]).to_dict() == words


@long
@pytest.mark.parametrize("name", ["sar", "ps_sem", "gamlss", "gp"])
def test_estimates_ignore_it(name):
    found, usual = (sz.estimate(MODELS[name](priors)) for priors in ("weak", None))
    assert found.loglik == pytest.approx(usual.loglik, abs=0.01)


SPLINE = "HOVAL + ps(INC, k=3)"
FEW_ROWS = {
    "sar": lambda: M.sar(f"CRIME ~ {SPLINE}", ROWS, CITY.graph, priors="weak"),
    "probit": lambda: M.linear(f"high ~ {SPLINE}", ROWS, family="probit", priors="weak"),
    "student": lambda: M.linear(f"CRIME ~ {SPLINE}", ROWS, errors="student", priors="weak"),
    "filter": lambda: M.spatial_filter(
        "CRIME ~ INC", ROWS, CITY.graph, max_vectors=3, priors="weak"
    ),
}


@long
@pytest.mark.parametrize("name", FEW_ROWS)
def test_the_fast_sampler_has_the_posterior_of_the_pymc_model(name):
    """Under its own posterior, the gradient of a log density has the mean zero."""
    model = FEW_ROWS[name]()
    posterior = draw(model, 2000, tune=300, chains=1)["posterior"]
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    tested = [x for x in plain.free_RVs if x.name in ("beta", "rho", "sigma", "beta_level", "c")]
    gradient = plain.compile_dlogp(tested, mode="FAST_COMPILE")
    values = {rv.name: posterior[rv.name].to_numpy()[0].astype(rv.dtype) for rv in plain.free_RVs}
    slopes = np.array([gradient({x: v[i] for x, v in values.items()}) for i in range(0, 2000, 2)])
    for column in slopes.T:
        assert abs(column.mean()) < 4.5 * az.mcse(column[None])


def test_fixed_effects_stay_flat_and_say_so():
    with pytest.warns(UserWarning, match=r"leaves fe\(zone\) its flat prior"):
        M.linear("CRIME ~ INC + fe(zone)", ROWS, priors="weak")


def test_a_filter_keeps_its_eigenvectors():
    models = (M.spatial_filter("CRIME ~ INC", ROWS, CITY.graph, priors=x) for x in ("weak", None))
    assert len({model.coords["coef"] for model in models}) == 1
