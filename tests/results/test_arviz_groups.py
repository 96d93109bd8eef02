"""ArviZ on our fits: replicates that pair with the pointwise likelihood, and the joint one."""

import re
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from zoo import CITY, FRAME, build, draw

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains mix poorly", "ignore:.*(Pareto|shape parameter)", "ignore:.*object mode"
)
M, long = sz.models, pytest.mark.long
ROWS = FRAME.assign(
    high=FRAME["CRIME"] > 35,
    count=(FRAME["CRIME"] / 5).round(),
    area=FRAME.index,
    gappy=FRAME["CRIME"].where(np.arange(49) % 8 > 0),
)


@pytest.fixture(scope="module")
def strong():
    """A SAR with rho = 0.85, its dense weights, and a fit with both groups."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(100, 3)), columns=["u", "v", "x"])
    distances = np.hypot(*(frame[[c]].to_numpy() - frame[c].to_numpy() for c in "uv"))
    links = np.zeros((100, 100))
    np.put_along_axis(links, distances.argsort(axis=1)[:, 1:6], 1.0, axis=1)
    w = links / 5
    frame["y"] = np.linalg.solve(np.eye(100) - 0.85 * w, frame["x"] + rng.normal(size=100))
    model = M.sar("y ~ x", frame, links)
    fit = sz.compute_log_likelihood(model, draw(model, 1000))
    return frame, w, model, sz.compute_predictive(model, fit, random_seed=1)


def test_replicates_follow_the_dense_conditionals(strong):
    frame, w, _, fit = strong
    draws = az.extract(fit).transpose("sample", ...)
    y, rho, beta = frame["y"].to_numpy(), draws["rho"].to_numpy(), draws["beta"].to_numpy()
    replicates = fit["posterior_predictive"]["y"].to_numpy().reshape(-1, 100)
    scores = []
    for i in range(0, 2000, 10):
        a = np.eye(100) - rho[i] * w
        precision = a.T @ a / draws["sigma"].to_numpy()[i] ** 2
        centre = np.linalg.solve(a, beta[i, 0] + beta[i, 1] * frame["x"])
        mean = y - precision @ (y - centre) / precision.diagonal()
        scores.append((replicates[i] - mean) * np.sqrt(precision.diagonal()))
    assert stats.kstest(np.ravel(scores), "norm").pvalue > 1e-3


def test_loo_metrics_agree_with_scores(strong):
    *_, model, fit = strong
    rmse = az.loo_metrics(fit, kind="rmse", round_to="none").mean
    # Leaving a row out of the fit of four parameters adds about 4 / n.
    assert 1 <= rmse / sz.scores(model, fit)["rmse"] < 1.06


@long
def test_psense_agrees_with_pymc(strong):
    *_, model, fit = strong
    ours = sz.compute_log_likelihood(model, fit.copy(), kind="joint")
    theirs = fit.copy()
    del theirs["log_likelihood"]
    pm.stats.compute_log_likelihood(theirs, model=model, progressbar=False)
    found = [az.psense(each, group="likelihood")["rho"].item() for each in (ours, theirs)]
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def panel(**options):
    rng = np.random.default_rng(0)
    rows = pd.concat([ROWS.assign(year=year) for year in range(4)], ignore_index=True)
    rows["x"] = rng.normal(size=len(rows))
    rows["y"] = rows["x"] + rows["INC"] / 5 + rng.normal(size=len(rows))
    return M.sar("y ~ x + fe(area)", rows, CITY.graph, ids="area", time="year", **options)


KINDS = {
    "linear": lambda: build("linear"),
    "student": lambda: build("linear", errors="student", sigma="INC"),
    "sac": lambda: build("sac"),
    "student sar": lambda: build("sar", errors="student"),
    "sem with sigma": lambda: build("sem", sigma="INC"),
    "filter": lambda: build("spatial_filter"),
    "gamma": lambda: build("gamlss"),
    "scaling": lambda: build("scaling_factors"),
    "gp": lambda: M.linear("CRIME ~ INC + gp(X, Y)", ROWS),
    "bym2": lambda: M.gamlss("count ~ bym2(area)", ROWS, CITY.graph, family="PO"),
    "truncated": lambda: M.gamlss("truncated(HOVAL, lower=17) ~ INC", ROWS, family="GA"),
    "censored": lambda: M.gamlss("censored(count, upper=9) ~ INC", ROWS, family="PO"),
    "tobit": lambda: M.sar("censored(CRIME, lower=20) ~ INC", ROWS, CITY.graph),
    "probit": lambda: M.sar("high ~ HOVAL", ROWS, CITY.graph, family="probit"),
    "plain probit": lambda: M.linear("high ~ HOVAL", ROWS, family="probit"),
    "missing": lambda: M.sar("interval(gappy, gappy) ~ INC", ROWS, CITY.graph),
    "panel": panel,
    "dynamic": lambda: panel(dynamic=True),
}
LATENT = ("tobit", "probit", "missing")


@pytest.mark.parametrize(
    "kind", [name if name == "linear" else pytest.param(name, marks=long) for name in KINDS]
)
def test_replicates_have_the_density_of_the_likelihood(kind):
    """At one draw, replicates fall on or beside each observed value as often as its density says."""
    model = KINDS[kind]()
    fit = draw(model, 100, chains=1).isel(draw=np.full(20_000, 99), missing_dims="ignore")
    sz.compute_predictive(model, sz.compute_log_likelihood(model, fit), random_seed=0)
    density = np.exp(fit["log_likelihood"]["y"][0, 0].to_numpy())
    replicates, y = (fit[x]["y"].to_numpy() for x in ("posterior_predictive", "observed_data"))
    is_atom = (y.dtype.kind == "i") | ((kind == "tobit") & (y == 20))
    width = np.where(is_atom, 1, 0.03 * stats.iqr(replicates[0], axis=0))
    hits = np.where(is_atom, replicates[0] == y, np.abs(replicates[0] - y) < width / 2).sum(axis=0)
    expected = 20_000 * density * width
    assert (np.abs(hits - expected) < 5 * np.sqrt(expected + 1)).all()
    assert abs(hits.sum() - expected.sum()) < 4 * np.sqrt(expected.sum())


@long
@pytest.mark.parametrize("kind", [name for name in KINDS if name not in LATENT])
def test_the_joint_likelihood_and_the_log_prior_sum_to_the_models_density(kind):
    model = KINDS[kind]()
    fit = sz.compute_log_likelihood(model, draw(model, 30, chains=1), kind="joint")
    pm.stats.compute_log_prior(fit, model=model, progressbar=False, backend="FAST_COMPILE")
    prior = sum(x.to_numpy().reshape(30, -1).sum(axis=1) for x in fit["log_prior"].values())
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    logp = plain.compile_logp(mode="FAST_COMPILE")
    for i in (0, 29):
        point = {rv.name: fit["posterior"][rv.name][0, i].to_numpy() for rv in plain.free_RVs}
        assert fit["log_likelihood"]["y"][0, i] + prior[i] == pytest.approx(logp(point), abs=1e-4)


@long
def test_latent_values_have_no_joint_likelihood():
    model = KINDS["probit"]()
    with pytest.raises(ValueError, match="integral over latent values"):
        sz.compute_log_likelihood(model, draw(model), kind="joint")


@long
@pytest.mark.parametrize("kind", ["missing", "dynamic"])
def test_unscored_rows_leave_all_groups_and_the_fit_stays_usable(kind, tmp_path):
    model = KINDS[kind]()
    fit = sz.compute_predictive(model, sz.compute_log_likelihood(model, draw(model, 200)))
    assert np.isfinite(az.loo_metrics(fit).mean)
    assert az.loo_pit(fit)["y"].shape == sz.loo(model, fit).elpd_i.shape
    sz.save(tmp_path / "fit.nc", model, fit)
    assert sz.loo(*sz.load(tmp_path / "fit.nc")).elpd == sz.loo(model, fit).elpd


def test_intervals_have_no_response_to_compare_with():
    rows = ROWS.assign(low=ROWS["CRIME"] // 10 * 10, top=ROWS["CRIME"] // 10 * 10 + 10)
    model = M.linear("interval(low, top) ~ INC", rows)
    with pytest.warns(UserWarning, match="only a range for 49 rows"):
        sz.compute_predictive(model, sz.estimate(model).sample(20))


@long
def test_a_users_own_model(strong):
    frame, w, _, fit = strong
    with pm.Model(coords={"obs": frame.index, "coef": ["Intercept", "x"]}) as model:
        beta = pm.Normal("beta", dims="coef")
        rho, sigma = pm.Uniform("rho", -1, 1), pm.HalfNormal("sigma")
        mu = beta[0] + beta[1] * frame["x"].to_numpy()
        sz.families.SAR("y", graph=w, rho=rho, mu=mu, sigma=sigma, observed=frame["y"], dims="obs")
    own = sz.compute_predictive(model, fit.copy(), random_seed=1)
    np.testing.assert_allclose(own["posterior_predictive"]["y"], fit["posterior_predictive"]["y"])
    assert sz.compute_log_likelihood(model, own, kind="joint")["log_likelihood"]["y"].ndim == 2


def test_the_pareto_warning_names_a_valid_remedy():
    rows = ROWS.assign(CRIME=ROWS["CRIME"].mask(ROWS.index == ROWS.index[3], 150.0))
    model = M.sar("CRIME ~ INC", rows, CITY.graph)
    with pytest.warns(UserWarning, match=r"sz\.cross_validate.*moment matching is not valid"):
        sz.loo(model, draw(model, 200))


# The table of docs/comparing.md, with each function given only the groups that it lists.
POINTWISE, PAIR = ["log_likelihood"], ["log_likelihood", "posterior_predictive"]
NEEDS = {
    **dict.fromkeys(["summary", "plot_trace", "plot_dist", "plot_forest", "plot_rank"], ()),
    **dict.fromkeys(["loo", "compare"], POINTWISE),
    **dict.fromkeys(["loo_metrics", "loo_r2", "loo_pit", "loo_score", "loo_expectations"], PAIR),
    **dict.fromkeys(["plot_loo_pit", "plot_loo_interval"], PAIR),
    **dict.fromkeys(["plot_ppc_dist", "plot_ppc_interval"], ("posterior_predictive",)),
    "plot_ppc_tstat": ["whole"],
    **dict.fromkeys(["psense", "psense_summary", "plot_psense_dist"], ("joint", "log_prior")),
    "plot_prior_posterior": ["prior"],
}


@long
@pytest.mark.parametrize("name", NEEDS)
def test_each_arviz_function_runs_on_the_groups_that_the_manual_lists(strong, name):
    *_, model, whole = strong
    fit = whole.isel(draw=slice(200), missing_dims="ignore").drop_nodes(PAIR)
    add = {
        "log_likelihood": lambda: sz.compute_log_likelihood(model, fit),
        "joint": lambda: sz.compute_log_likelihood(model, fit, kind="joint"),
        "posterior_predictive": lambda: sz.compute_predictive(model, fit),
        "whole": lambda: pm.sample_posterior_predictive(fit, model, extend_inferencedata=True),
        "log_prior": lambda: pm.stats.compute_log_prior(fit, model=model, progressbar=False),
        "prior": lambda: fit.update(pm.sample_prior_predictive(100, model)),
    }
    for group in NEEDS[name]:
        add[group]()
    first = {"a": fit, "b": fit} if name == "compare" else fit
    assert getattr(az, name)(first, **({"var_name": "y"} if name == "loo_r2" else {})) is not None
    plt.close("all")


@long
def test_the_guide_runs():
    page = (Path(__file__).parents[2] / "docs" / "checks.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), {})
    plt.close("all")
