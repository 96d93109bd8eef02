"""The warning for poor mixing, against ArviZ."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from filter_support import build, sales
from scipy import signal
from support import BASE, NO_COMPILER, Dense, convergence_faults

import spatialzoo as sz
from spatialzoo._messages import collected_warnings
from spatialzoo.priors import Fixed
from spatialzoo.samplers.convergence import convergence
from spatialzoo.samplers.mixing import warn_of_poor_mixing
from spatialzoo.samplers.sampling import sample_briefly

SHORT, POOR = "The chains mix poorly or are too short:", "The chains mix poorly:"
KINDS = {
    "continuous": lambda x: x,
    "tied": np.round,
    "mostly zero": lambda x: x * (np.abs(x) > 1.5),
    "indicator": lambda x: (x > 1).astype(np.int8),
}


def autoregression(correlation, shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    return signal.lfilter([1], [1, -correlation], noise, axis=1)


def as_posterior(**arrays):
    return xr.Dataset({k: (("chain", "draw", f"{k}_dim")[: v.ndim], v) for k, v in arrays.items()})


def told(method="auto", model=None, **arrays):
    with collected_warnings() as messages:
        warn_of_poor_mixing(as_posterior(**arrays), model or pm.Model(), method)
    return " ".join(messages)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(4, 500), (2, 151), (1, 501), (3, 4), (4, 13)])
def test_the_statistics_are_arvizs(kind, shape):
    columns = [autoregression(r, shape, seed) for seed, r in enumerate([-0.6, 0, 0.6, 0.9, 0.99])]
    draws = KINDS[kind](np.stack(columns, axis=-1))
    ours, varies = convergence(draws), np.ptp(draws, axis=(0, 1)) > 0
    assert np.isnan(ours.rhat[~varies]).all()
    data = as_posterior(x=draws[..., varies].astype(float))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat, bulk, tail = az.rhat(data).x, az.ess(data).x, az.ess(data, method="tail").x
    np.testing.assert_allclose(ours.bulk_size[varies], bulk, rtol=1e-4)
    if kind == "indicator":  # ArviZ's is the bulk size or the number of draws, and ours the lesser
        tail = np.minimum(bulk, shape[0] * (shape[1] // 2) * 2)
    np.testing.assert_allclose(ours.tail_size[varies], tail, rtol=1e-4)
    if shape[0] > 1:
        np.testing.assert_allclose(ours.rhat[varies], rhat, rtol=1e-5)


def test_one_bad_element_among_many_is_named():
    field = autoregression(0, (4, 1000, 300))
    assert not told(field=field)
    field[..., 137] = autoregression(0.99, (4, 1000))
    assert told(field=field).startswith(f"{POOR} 'field[137]' has a bulk effective")


def test_a_chain_of_another_spread_is_noticed():
    x = autoregression(0, (4, 1000))
    x[0] *= 1.5
    assert az.rhat(x, method="z_scale") < 1.01 < az.rhat(x)
    assert f"'x' has an R-hat of {az.rhat(x):.3f}" in told(x=x)


def test_a_sticky_tail_is_noticed():
    x = autoregression(0, (4, 1000))
    x = np.where(x < 1.5, x, x - 2)
    x[:, 200:225] = x[:, 700:725] = x[:, 400:415] = x[:, 900:915] = 1.4
    assert az.ess(x, method="tail", prob=0.89) < 400 < az.ess(x)
    assert "'x' has a tail effective sample size" in told(x=x)


def test_a_free_variable_that_never_moves_is_no_constant():
    with pm.Model() as model:
        pm.Normal("x")
    assert not told(x=np.ones((1, 500)))
    assert told(model=model, x=np.ones((1, 500))).startswith(f"{POOR} 'x' never moved")


@pytest.mark.parametrize(("draws", "chains"), [(1, 1), (3, 4), (4, 1), (50, 4), (99, 2), (300, 1)])
def test_few_independent_draws_are_called_short(base, draws, chains):
    with pytest.warns(UserWarning, match=f"^{SHORT}.*Raise draws"):
        sz.sample(base, draws, chains=chains, random_seed=0)


def test_the_advised_length_is_enough():
    message = told(x=autoregression(0.9, (4, 1000)))
    assert message.startswith(SHORT)
    advised = int(message.split()[-1].strip(".").replace(",", ""))
    assert not told(x=autoregression(0.9, (4, advised), seed=1))


def test_pymcs_samplers_are_judged_too():
    with pm.Model() as model:
        pm.Normal("x")
        step = pm.Metropolis(scaling=0.01, compile_kwargs=NO_COMPILER)
    options = {"step": step, "compile_kwargs": NO_COMPILER, "progressbar": False}
    with pytest.warns(UserWarning, match=f"^{POOR} 'x'"):
        fit = sz.sample(model, 300, tune=0, chains=1, method="pymc", random_seed=0, **options)
    fit["sample_stats"]["diverging"] = xr.zeros_like(fit.posterior["x"], bool)
    assert "size" in convergence_faults(fit)


def test_constants_and_rare_candidates_raise_nothing():
    rare = build(
        sales(300, signal=0), max_vectors=10, c=100, priors={"included": sz.priors.BetaBinomial()}
    )
    fixed = Dense("sar", priors={"rho": Fixed(0.3), "sigma": Fixed(10)}).model
    with collected_warnings() as messages:
        sz.sample(fixed, random_seed=0)
        fits = [sz.sample(rare, random_seed=seed) for seed in range(5)]
    assert fits[0].posterior["included"].mean(("chain", "draw")).min() < 0.01
    assert not messages


def test_a_brief_fit_is_warned_only_of_gross_failure(city):
    model = sz.models.sac(BASE, city.frame, city.graph)
    with collected_warnings() as messages:
        brief = sample_briefly(model, 200, 5)
    assert not messages
    usual = sz.sample(model, 200, chains=1, random_seed=5)
    xr.testing.assert_equal(brief.posterior.to_dataset(), usual.posterior.to_dataset())
    assert told("brief", x=autoregression(0, (1, 400)).cumsum(axis=1)).startswith(POOR)
