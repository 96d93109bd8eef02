"""`sz.summary`, against R's figures and dense algebra."""

import re

import arviz as az
import numpy as np
import pytest
import zoo
from scipy import linalg, stats

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly", "ignore:.*gross outlier")

FRAME, GRAPH = zoo.FRAME, zoo.CITY.graph
Y = FRAME["CRIME"].to_numpy()


@pytest.fixture(scope="module")
def lag():
    return sz.models.sar("CRIME ~ INC + HOVAL", FRAME, GRAPH)


def test_an_estimate_has_the_figures_of_spatialreg(lag):
    report = sz.summary(lag, sz.estimate(lag))
    rho = report.table.loc["rho"]
    assert rho[["estimate", "std_error"]].tolist() == pytest.approx([0.40389, 0.12071], abs=1e-4)
    assert rho["p_value"] == pytest.approx(2 * stats.norm.sf(0.40389 / 0.12071), rel=0.01)
    assert report.statistics["loglik"] == pytest.approx(-183.168, abs=1e-3)
    beta = report.table.loc["beta[INC]", "estimate"]
    assert report.table.loc["total[INC]", "estimate"] == pytest.approx(beta / (1 - rho["estimate"]))
    assert np.isnan(report.table.loc["sigma", "p_value"])
    lines = str(report).splitlines()
    assert len(lines) < 30
    assert max(map(len, lines)) <= 100


def test_the_errors_of_impacts_are_those_of_the_delta_method(lag):
    fit = sz.estimate(lag)
    names = ["beta[INC]", "rho"]
    beta, rho = fit.params[names]
    gradient = np.array([1, beta / (1 - rho)]) / (1 - rho)
    expected = np.sqrt(gradient @ fit.cov.loc[names, names] @ gradient)
    found = sz.summary(lag, fit).table.loc["total[INC]", "std_error"]
    assert found == pytest.approx(expected, rel=1e-4)


def test_draws_have_the_figures_of_arviz(lag):
    fit = zoo.draw(lag)
    report = sz.summary(lag, fit, prob=0.8)
    expected = az.summary(fit, var_names=["beta", "rho", "sigma"], ci_prob=0.8, round_to="none")
    ours = ["estimate", "std_error", "lower", "upper", "ess_bulk", "r_hat"]
    theirs = ["mean", "sd", "eti80_lb", "eti80_ub", "ess_bulk", "r_hat"]
    np.testing.assert_allclose(report.table.loc[expected.index, ours], expected[theirs], rtol=1e-4)
    assert "too short" in report.warnings[0]
    assert "Warning: The chains" in str(report)


def test_least_squares_has_the_usual_r_squared_and_no_impacts():
    model = sz.models.linear("CRIME ~ INC", FRAME)
    report, line = sz.summary(model, sz.estimate(model)), stats.linregress(FRAME["INC"], Y)
    assert report.statistics["R2"] == pytest.approx(line.rvalue**2)
    assert report.table.loc["beta[INC]", "p_value"] == pytest.approx(line.pvalue)
    assert "Impacts" not in str(report)


def test_a_probit_has_the_r_squared_of_its_latent_response():
    model = sz.models.linear("high ~ INC", FRAME.assign(high=(Y > 34) * 1), family="probit")
    fit = sz.estimate(model)
    explained = np.var(fit.params["beta[INC]"] * FRAME["INC"].to_numpy())
    report = sz.summary(model, fit)
    assert report.statistics["R2"] == pytest.approx(explained / (explained + 1))
    assert "McKelvey" in str(report)


def test_the_edf_of_draws_is_the_trace_of_a_dense_hat_matrix():
    model = sz.models.linear("CRIME ~ INC + re(zone)", FRAME)
    fit = zoo.draw(model)
    ratio = (fit.posterior["sigma"].mean() / fit.posterior["re_zone_sd"].median()).item()
    columns = np.column_stack([np.ones(49), FRAME["INC"], np.eye(5)[FRAME["zone"]]])
    gram = columns.T @ columns
    kept = np.linalg.solve(gram + linalg.block_diag(0, 0, ratio**2 * np.eye(5)), gram)
    found = sz.summary(model, fit).statistics["edf[re_zone]"]
    assert found == pytest.approx(kept.diagonal()[2:].sum(), abs=1e-4)


@pytest.mark.long
def test_a_loaded_estimate_keeps_its_values_and_the_edf_of_its_terms(tmp_path):
    model = sz.models.sar(
        "CRIME ~ ps(HOVAL, k=5) + INC + mrf(zone)", FRAME, GRAPH, regions={"zone": zoo.ZONES}
    )
    fit = sz.estimate(model)
    sz.save(tmp_path / "fit.nc", model, fit)
    loaded = sz.load(tmp_path / "fit.nc")
    report = sz.summary(*loaded)
    np.testing.assert_allclose(report.table["estimate"], sz.summary(model, fit).table["estimate"])
    assert report.table["std_error"].isna().all()
    for name in ("ps_HOVAL", "mrf_zone"):
        assert report.statistics[f"edf[{name}]"] == pytest.approx(fit.edf[name], abs=0.01)
    assert sz.table({"a": loaded}).loc["method", "a"] == "saved estimate"


def test_a_large_factor_takes_one_line_and_names_stay_text():
    frame = FRAME.assign(
        kind=[f"<b>{row % 24}\x1b" for row in range(49)], few=["<i>", "<u>"] * 24 + ["<i>"]
    )
    model = sz.models.linear("CRIME ~ kind", frame)
    report = sz.summary(model, sz.estimate(model))
    assert re.search(r"kind +23 coefficients", str(report))
    assert len(report.table) == 25
    model = sz.models.linear("CRIME ~ few", frame)
    report = sz.summary(model, sz.estimate(model))
    assert "<u>" in str(report)
    assert "<u>" not in report._repr_html_()


@pytest.mark.parametrize("name", ["sac", "gamlss", "spatial_filter"])
def test_without_a_fit_it_has_the_priors(name):
    model = zoo.build(name)
    text = " ".join(str(sz.summary(model)).split())
    assert all(prior in text for prior in sz.prior_summary(model))


def test_the_fit_of_another_model_is_refused(lag):
    with pytest.raises(ValueError, match="does not belong"):
        sz.summary(sz.models.sem("CRIME ~ INC + HOVAL", FRAME, GRAPH), sz.estimate(lag))


@pytest.mark.long
def test_a_dynamic_panel_has_both_horizons():
    smoking = sz.data.cigarettes()
    formula = "log(sales) ~ log(price / cpi) + fe(state) + fe(year)"
    model = sz.models.sar(
        formula, smoking.frame, smoking.graph, ids="state", time="year", dynamic=True
    )
    report = sz.summary(model, sz.estimate(model))
    values = report.table["estimate"]
    left = 1 - values[["rho", "rho_time", "rho_spacetime"]].sum()
    expected = values["beta[log(price / cpi)]"] / left
    assert values["long_run_total[log(price / cpi)]"] == pytest.approx(expected)
    assert "46 units (state) in 29 periods" in str(report)
