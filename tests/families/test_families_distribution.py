"""Families inside PyMC models."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from regional import TRUTH
from scipy import stats
from support import convergence_faults

from spatialzoo.families.catalogue import FAMILIES
from spatialzoo.families.distribution import FamilyDistribution
from spatialzoo.families.likelihood import Likelihood

PYTHON = "FAST_COMPILE"  # for tests that are not about numba
Y, WEIGHTS = np.array([0.8, 1.1, 2.0, 4.0]), np.array([1, 2, 0.5, 0])


@pytest.fixture
def model():
    with pm.Model(coords={"obs": list("abcd")}) as model:
        parameters = {"mu": pm.Normal("mu", 2, 0.1), "sigma": 0.5}
        FamilyDistribution("y", "GA", parameters, case_weights=WEIGHTS, observed=Y, dims="obs")
    return model


def test_the_density_is_weighted_and_survives_copies(model):
    expected = WEIGHTS * stats.gamma(4, scale=1.5 / 4).logpdf(Y)
    for each in (model, model.copy(), cloudpickle.loads(cloudpickle.dumps(model))):
        density = each.compile_logp([each["y"]], sum=False, mode=PYTHON)
        assert_allclose(density({"mu": 1.5})[0], expected)
    with np.errstate(invalid="ignore"):
        assert_array_equal(density({"mu": -1.0})[0], -np.inf)
    assert "GA(" in model.str_repr()


def test_pointwise_likelihood_and_posterior_predictive(model):
    mu = np.tile([1.0, 30.0], (1, 500))
    posterior = xr.Dataset({"mu": (("chain", "draw"), mu)}, {"chain": [0], "draw": range(1000)})
    tree, options = xr.DataTree.from_dict({"posterior": posterior}), {"progressbar": False}
    pm.compute_log_likelihood(tree, model=model, compile_kwargs={"mode": PYTHON}, **options)
    expected = WEIGHTS * stats.gamma(4, scale=mu[..., None] / 4).logpdf(Y)
    assert_allclose(tree["log_likelihood"]["y"], expected)

    # Under numba, where a fall-back to object mode would warn.
    draws = pm.sample_posterior_predictive(tree, model, random_seed=1, **options)
    ratio = draws["posterior_predictive"]["y"].to_numpy() / mu[..., None]
    assert np.unique(ratio).size == 4000
    assert stats.kstest(ratio.ravel(), stats.gamma(4, scale=0.25).cdf).pvalue > 1e-3


def test_prior_predictive_draws_are_seeded(model):
    first, second = (
        pm.sample_prior_predictive(5, model, random_seed=1, compile_kwargs={"mode": PYTHON})
        for _ in range(2)
    )
    assert first["prior_predictive"]["y"].shape == (1, 5, 4)
    assert first["prior_predictive"].equals(second["prior_predictive"])


def test_sizes_trials_and_support_points():
    variable = FamilyDistribution.dist("BI", {"mu": 0.5}, trials=[0, 7, 1000], size=(2, 3))
    draws = pm.draw(change_dist_size(variable, 4, expand=True), mode=PYTHON, random_seed=0)
    assert draws.shape == (4, 2, 3) and draws.dtype == np.int64
    assert (draws <= [0, 7, 1000]).all() and (draws[..., 2] > 400).all()
    assert_array_equal(support_point(variable).eval(mode=PYTHON), [[0, 3, 500]] * 2)
    scalar = FamilyDistribution.dist("LOGNO", {"mu": -1, "sigma": 1})
    assert pm.draw(scalar, mode=PYTHON).shape == ()
    assert support_point(scalar).eval(mode=PYTHON) > 0


def test_two_families_in_one_graph_stay_apart():
    variables = [
        FamilyDistribution.dist(name, {"mu": 2.0, "sigma": 0.5}) for name in ("GA", "WEI", "GA")
    ]
    found = pt.stack([pm.logp(variable, 1.0) for variable in variables]).eval(mode=PYTHON)
    gamma, weibull = stats.gamma(4, scale=0.5), stats.weibull_min(0.5, scale=2)
    assert_allclose(found, [gamma.logpdf(1), weibull.logpdf(1), gamma.logpdf(1)])


def test_draws_with_parameters_out_of_range():
    draws = pm.draw(FamilyDistribution.dist("GA", {"mu": [1, -1], "sigma": 1}), mode=PYTHON)
    assert_array_equal(np.isnan(draws), [False, True])
    with pytest.raises(ValueError, match="outside its range"):
        pm.draw(FamilyDistribution.dist("PO", {"mu": -1}), mode=PYTHON)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_very_wide_prior_can_be_drawn_from(name):
    likelihood, rng = Likelihood(FAMILIES[name]), np.random.default_rng(0)
    etas = {key: rng.normal(0, np.geomspace(1, 1000, 300)) for key in likelihood.links}
    variable = FamilyDistribution.dist(name, likelihood.parameters(etas), trials=5)
    assert pm.draw(variable, mode=PYTHON, random_seed=0).shape == (300,)


def simulated_model(name):
    """With a normal prior of standard deviation 0.5 about each true predictor."""
    family, rng = FAMILIES[name], np.random.default_rng(0)
    likelihood, trials = Likelihood(family), {"trials": 9} if family.needs_trials else {}
    truth = {key: -0.7 if key == "sigma" else 0.8 for key in family.links}
    y = family.random(rng, 100, **likelihood.parameters(truth), **trials)
    with pm.Model() as model:
        parameters = {
            key: link.symbolic_inverse(pm.Normal(key, truth[key], 0.5))
            for key, link in likelihood.links.items()
        }
        FamilyDistribution("y", family, parameters, observed=y, **trials)
    return model, y, truth, trials


@pytest.mark.long
@pytest.mark.parametrize("name", [*TRUTH, "SN1", "GG", "GIG", "PIG", "DPO", "ZABI"])
def test_numba_gives_the_same_gradient(name):
    model, y, truth, trials = simulated_model(name)
    likelihood = Likelihood(FAMILIES[name])
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    for shift in (0.0, -0.8):  # the second puts a Box-Cox nu at 0
        etas = truth | ({"nu": truth["nu"] + shift} if "nu" in truth else {})
        expected = [
            likelihood.score_and_weight(key, y, etas, **trials)[0].sum() - 4 * (eta - truth[key])
            for key, eta in etas.items()
        ]
        assert_allclose(function(np.array([*etas.values()]))[1], expected, rtol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("name", [*TRUTH, "SN1", "PIG", "DPO"])  # each of these needs another Op
def test_nutpie_samples(name):
    model, _, truth, _ = simulated_model(name)
    options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
    fit = pm.sample(4000, model=model, nuts_sampler="nutpie", random_seed=1, **options)
    assert not convergence_faults(fit)
    for key, value in truth.items():
        assert abs(fit["posterior"][key].mean() - value) < 4 * fit["posterior"][key].std()
