"""Fields and scaling factors on graphs with several components."""

import numpy as np
import pandas as pd
import pytest
from regional import PRECISION, build, lattice, simulate
from scipy import linalg
from support import assert_draws_have_pymcs_density

import spatialzoo as sz
from spatialzoo._choices import Choices, replaying
from spatialzoo.priors import Fixed

pytestmark = pytest.mark.filterwarnings("ignore:.*island")
PIECES = np.repeat(np.arange(4), [9, 3, 2, 1])


def counts(means, rows=20):
    """`means` has one for each region with rows."""
    table = pd.DataFrame({"r": np.repeat(np.arange(len(means)), rows)})
    return table.assign(y=np.random.default_rng(0).poisson(np.asarray(means)[table["r"]]))


def two_and_twenty(formula="y ~ mrf(r)", copies=2):
    table = counts(np.repeat([2, 20], 9)).assign(part=lambda f: f["r"] // 9)
    return sz.models.gamlss(formula, table, lattice(3, copies), family="PO"), table


@pytest.mark.parametrize("formula", ["y ~ mrf(r)", "y ~ 0 + mrf(r)"])
def test_each_component_has_its_own_mean(formula):
    model, table = two_and_twenty(formula)
    observed = table.groupby("part")["y"].mean()
    for fit in (sz.estimate(model), sz.sample(model, 200, chains=1, tune=60, random_seed=0)):
        means = sz.predict(model, fit).mean(("chain", "draw")).to_numpy()
        np.testing.assert_allclose(means.reshape(2, -1).mean(axis=1), observed, rtol=0.02)
        field = sz.effect(model, fit, "r").mean(("chain", "draw"))
        assert field[9:].mean() - field[:9].mean() == pytest.approx(np.log(10), abs=0.2)


def test_the_levels_against_dense_penalised_least_squares():
    table = simulate("NO").assign(y=lambda f: f["y"] + PIECES[f["number"]])
    priors = {"mu_mrf_region_sd": Fixed(0.4), "mu_mrf_region_level_sd": Fixed(0.3)}
    model = build("gamlss", "y ~ x + mrf(region)", table, sigma="0 + offset(0 * x)", priors=priors)
    fit = sz.estimate(model)

    members = np.eye(4)[PIECES]
    whole = linalg.block_diag(np.eye(2), np.hstack([np.eye(15), members]))
    design = np.column_stack([np.ones(300), table["x"], np.eye(15)[table["number"]]]) @ whole
    penalty = linalg.block_diag(np.zeros((2, 2)), PRECISION / 0.4**2, np.eye(4) / 0.3**2)
    free = linalg.block_diag(
        np.eye(2), linalg.null_space(members.T[:3]), linalg.null_space([[9, 3, 0, 1]])
    )
    covariance = free @ np.linalg.inv(free.T @ (design.T @ design + penalty) @ free) @ free.T

    kept = ~fit.params.index.str.endswith("_sd")
    expected = whole @ covariance @ whole.T
    np.testing.assert_allclose(
        fit.params[kept], whole @ covariance @ design.T @ table["y"], atol=1e-6
    )
    np.testing.assert_allclose(fit.std_errors[kept], np.diag(expected) ** 0.5, rtol=1e-5)
    np.testing.assert_allclose(fit.cov.loc[kept, kept], expected, atol=1e-7)
    assert fit.edf.sum() == pytest.approx(np.trace(covariance @ design.T @ design), abs=1e-5)


@pytest.mark.parametrize("factor", ["C(part)", "part", "0 + C(part)", "re(part)"])
def test_a_factor_for_the_components_leaves_no_levels(factor):
    default, without = (
        sz.estimate(two_and_twenty(f"y ~ {factor} + {field}")[0])
        for field in ("mrf(r)", "mrf(r, component_levels=False)")
    )
    pd.testing.assert_series_equal(default.params, without.params)


def test_a_factor_for_one_component_leaves_the_others_their_levels():
    table = counts(np.repeat([2, 20, 200], 9)).assign(last=lambda f: f["r"] >= 18)
    model = sz.models.gamlss("y ~ last + mrf(r)", table, lattice(3, 3), family="PO")
    fit, part = sz.estimate(model), table["r"] // 9
    np.testing.assert_allclose(
        fit.fitted.groupby(part).mean(), table["y"].groupby(part).mean(), rtol=0.01
    )
    assert sz.effect(model, fit, "r")[..., 18:].mean() == pytest.approx(0, abs=1e-9)


def test_the_default_can_be_replayed_and_the_term_overrules_it():
    with replaying(Choices({"component_levels": False})):
        silent, explicit = (
            two_and_twenty(formula)[0]
            for formula in ("y ~ mrf(r)", "y ~ mrf(r, component_levels=True)")
        )
    assert {rv.name for rv in silent.free_RVs} == {"mu_beta", "mu_mrf_r", "mu_mrf_r_sd"}
    assert "mu_mrf_r_level_sd" in explicit.named_vars
    with pytest.raises(ValueError, match="True or False"):
        two_and_twenty("y ~ mrf(r, component_levels='no')")


def test_a_connected_graph_has_no_levels():
    model = sz.models.gamlss("y ~ mrf(r)", counts([2] * 9), lattice(3), family="PO")
    assert {rv.name for rv in model.free_RVs} == {"mu_beta", "mu_mrf_r", "mu_mrf_r_sd"}


@pytest.mark.parametrize("means", [[2, 20], [5, 5], [5]])
def test_a_component_without_rows_is_uncertain(means):
    model = sz.models.gamlss("y ~ mrf(r)", counts(np.repeat(means, 9)), lattice(3, 3), family="PO")
    estimate = sz.estimate(model)
    assert estimate.converged
    posterior = sz.sample(model, 400, chains=1, tune=60, random_seed=0)
    for fit in (estimate.sample(400, random_seed=0), posterior):
        low, high = sz.predict(model, fit, pd.DataFrame({"r": [22]})).quantile([0.025, 0.975])
        assert 0.01 < low < 0.7 * min(means)
        assert 1.4 * max(means) < high < 1000


def test_a_component_of_zeros():
    table = counts(np.repeat([0, 20], 9))
    fit = sz.estimate(sz.models.gamlss("y ~ mrf(r)", table, lattice(3, 2), family="PO"))
    assert fit.converged
    assert fit.fitted[:180].sum() < 1
    assert np.isfinite(fit.std_errors.filter(like="mrf_r[")).all()


def test_an_island_far_from_a_flat_mainland():
    table = counts([2] * 400 + [20], rows=3)
    model = sz.models.gamlss("y ~ mrf(r)", table, lattice(20, islands=1), family="PO")
    own = table["y"][-3:].mean()
    assert sz.estimate(model).fitted.iloc[-1] == pytest.approx(own, rel=0.05)
    fit = sz.sample(model, 300, chains=1, tune=60, random_seed=0)
    assert sz.predict(model, fit, table[-1:]).mean() == pytest.approx(own, rel=0.05)


def test_many_small_components_learn_the_spread_of_their_levels():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"r": np.repeat(np.arange(1000), 5)})
    levels = rng.normal(0, 0.5, 500)
    table["y"] = levels[table["r"] // 2] + rng.normal(size=5000)
    model = sz.models.gamlss("y ~ mrf(r)", table, {r: [r ^ 1] for r in range(1000)})
    assert sz.estimate(model).params["mu_mrf_r_level_sd"] == pytest.approx(levels.std(), abs=0.06)


def slopes_by_component():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"r": np.repeat(np.arange(18), 10), "x": rng.normal(size=180)})
    table["part"] = table["r"] // 9
    line = table["x"] - table["x"].mean()
    return table.assign(y=(1 + 4 * table["part"]) * line + rng.normal(0, 0.2, 180))


@pytest.mark.parametrize("positive", [False, True])
def test_the_factors_mean_differs_between_components(positive):
    model = sz.models.scaling_factors(
        "y ~ scaled(x)", slopes_by_component(), lattice(3, 2), region="r", positive=positive
    )
    for fit in (sz.estimate(model), sz.sample(model, 100, chains=1, tune=60, random_seed=0)):
        lines = sz.effect(model, fit, "x", at=[0, 1], regions="all").mean(("chain", "draw"))
        np.testing.assert_allclose(lines.diff("x").squeeze(), np.repeat([1, 5], 9), atol=0.15)
        factors = sz.effect(model, fit, "mu_scale_x")
        np.testing.assert_allclose((np.log(factors) + 1 if positive else factors).mean("r"), 1)


def test_a_slope_for_each_component_leaves_the_factors_no_levels():
    model = sz.models.scaling_factors(
        "y ~ scaled(x) + C(part) + C(part):x", slopes_by_component(), lattice(3, 2), region="r"
    )
    assert "mu_scale_x_level_sd" not in model.named_vars


@pytest.mark.long
def test_draws_with_a_spanned_level_have_pymcs_density():
    table = simulate("PO", 100).assign(chain=lambda f: PIECES[f["number"]] == 1)
    model = build("gamlss", "y ~ chain + mrf(region)", table, family="PO")
    assert_draws_have_pymcs_density(model, sz.sample(model, 800, chains=1, random_seed=1))
