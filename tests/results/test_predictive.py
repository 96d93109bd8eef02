"""Quantiles, scores, residuals and criteria of distributional models."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from regional import build, simulate
from scipy import integrate, special, stats
from support import NO_COMPILER

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly", "ignore:Pareto k")


def fitted(name, draws=None, rows=60, **options):
    table = simulate(name, rows)
    model = build("gamlss", "y ~ x + mrf(region)", table, family=name, **options)
    fit = (
        sz.estimate(model)
        if draws is None
        else sz.sample(model, draws, chains=1, tune=60, random_seed=0)
    )
    parameters = sz.predict(model, fit, kind="parameters").isel(chain=0)
    return (
        model,
        fit,
        table["y"].to_numpy(),
        {key: array.values for key, array in parameters.items()},
    )


def assert_scores(found, density, squares, crps, rtol=1e-5):
    expected = [np.log(density), -crps, 2 * density - squares, density / np.sqrt(squares)]
    np.testing.assert_allclose(
        found[["log", "crps", "quadratic", "spherical"]], np.mean(expected, axis=1), rtol=rtol
    )


def mean_absolute(mu, variance):
    z = mu / np.sqrt(variance)
    return mu * (2 * stats.norm.cdf(z) - 1) + 2 * np.sqrt(variance) * stats.norm.pdf(z)


@pytest.mark.parametrize("draws", [None, 40])
def test_scores_of_a_normal_and_of_a_mixture_of_normals(draws):
    model, fit, y, p = fitted("NO", draws)
    gaps, variances = p["mu"][:, None] - p["mu"], p["sigma"][:, None] ** 2 + p["sigma"] ** 2
    squares = stats.norm.pdf(gaps, 0, np.sqrt(variances)).mean(axis=(0, 1))
    crps = (
        mean_absolute(y - p["mu"], p["sigma"] ** 2).mean(axis=0)
        - mean_absolute(gaps, variances).mean(axis=(0, 1)) / 2
    )
    found = sz.scores(model, fit)
    assert_scores(found, stats.norm.pdf(y, p["mu"], p["sigma"]).mean(axis=0), squares, crps)
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean((y - p["mu"].mean(axis=0)) ** 2)))
    bounds = sz.quantiles(model, fit, [0.025, 0.975])
    assert found["coverage_95"] == np.mean((bounds[0.025] <= y) & (y <= bounds[0.975]))
    np.testing.assert_allclose(
        stats.norm.cdf(bounds[0.975], p["mu"], p["sigma"]).mean(axis=0), 0.975
    )


@pytest.mark.parametrize("name", ["GA", "ZAGA"])
def test_scores_of_a_gamma_with_and_without_a_point_mass(name):
    model, fit, y, p = fitted(name)
    shape, scale, zero = (
        p["sigma"][0] ** -2,
        (p["mu"] * p["sigma"] ** 2)[0],
        p.get("nu", np.zeros(1))[0],
    )
    gamma = stats.gamma(shape, scale=scale)
    squares = np.exp(special.gammaln(2 * shape - 1) - 2 * special.gammaln(shape)) / (
        scale * 2 ** (2 * shape - 1)
    )
    to_y = y * (2 * gamma.cdf(y) - 1) - shape * scale * (
        2 * stats.gamma.cdf(y, shape + 1, scale=scale) - 1
    )
    between = (1 - zero) ** 2 * 2 * scale / special.beta(0.5, shape) + 2 * zero * (
        1 - zero
    ) * shape * scale
    density = np.where(y == 0, zero, (1 - zero) * gamma.pdf(y))
    crps = zero * y + (1 - zero) * to_y - between / 2
    assert_scores(sz.scores(model, fit), density, zero**2 + (1 - zero) ** 2 * squares, crps)


def test_scores_and_quantiles_of_counts():
    model, fit, y, p = fitted("NBI", 30)
    counts = np.arange(3000)[:, None, None]
    masses = stats.nbinom.pmf(counts, 1 / p["sigma"], 1 / (1 + p["sigma"] * p["mu"])).mean(axis=1)
    cdf = masses.cumsum(axis=0)
    crps = ((cdf - (counts[:, 0] >= y)) ** 2).sum(axis=0)
    assert_scores(
        sz.scores(model, fit), masses[y.astype(int), np.arange(60)], (masses**2).sum(axis=0), crps
    )
    for q, values in sz.quantiles(model, fit, [0.05, 0.5, 0.99]).items():
        np.testing.assert_array_equal(values, (cdf < q).sum(axis=0))


def test_scores_of_huge_counts_and_of_an_outlier():
    table = pd.DataFrame({"y": np.random.default_rng(0).negative_binomial(5, 5e-5, 30)})
    model = sz.models.gamlss("y ~ 1", table, family="NBI")
    fit = sz.estimate(model)
    mu, sigma = np.exp(fit.params)
    counts, y = np.arange(2_000_000), 150_000
    cdf = stats.nbinom.cdf(counts, 1 / sigma, 1 / (1 + sigma * mu))
    assert sz.scores(model, fit, pd.DataFrame({"y": [y]}))["crps"] == pytest.approx(
        -((cdf - (counts >= y)) ** 2).sum(), rel=1e-3
    )

    model = sz.models.gamlss("y ~ 1", simulate("TF", 500), family="TF")
    fit = sz.estimate(model)
    student = stats.t(np.exp(fit.params.iloc[2]), fit.params.iloc[0], np.exp(fit.params.iloc[1]))
    crps = integrate.quad(lambda x: student.cdf(x) ** 2, -100, 900, points=[0, 5], limit=200)[0]
    assert sz.scores(model, fit, pd.DataFrame({"y": [900.0]}))["crps"] == pytest.approx(
        -crps, rel=1e-5
    )


def test_quantiles_at_a_point_mass():
    model, fit, _, p = fitted("BEINF", 30)
    found = sz.quantiles(model, fit, [0.01, 0.5, 0.99])
    assert ((found[0.01] == 0) & (found[0.99] == 1)).all()
    np.testing.assert_allclose(sz.families.BEINF.cdf(found[0.5].to_numpy(), **p).mean(axis=0), 0.5)


def test_trials_come_from_the_new_rows():
    model, fit, _, p = fitted("BI")
    rows = simulate("BI", 60).assign(n=100)
    np.testing.assert_allclose(sz.predict(model, fit, rows)[0], 100 * p["mu"])
    assert sz.predict(model, fit, rows, kind="response", random_seed=0).max() > 20
    np.testing.assert_allclose(
        sz.predict(model, fit, rows.drop(columns="n"), kind="parameters")["mu"][0], p["mu"]
    )


@pytest.mark.parametrize("name", ["GA", "PO", "ZAGA", "BEINF", "BB"])
def test_residuals_are_standard_normal_under_the_model(name):
    model, fit, _, _ = fitted(name, rows=3000)
    assert stats.kstest(sz.residuals(model, fit, random_seed=0), "norm").pvalue > 0.01


def test_z_statistics_point_to_the_wrong_moment():
    table, rng = simulate("NO", 2000), np.random.default_rng(0)
    table["y"] = rng.standard_normal(2000) * np.where(table["g"] == "b", 1.5, 1)
    model = sz.models.gamlss("y ~ 1", table)
    fit = sz.estimate(model)
    found, residuals = sz.q_statistics(model, fit, "g"), sz.residuals(model, fit)[table["g"] == "b"]
    row, n = found.loc["g = b"], len(residuals)
    assert row["mean"] == pytest.approx(residuals.sum() / np.sqrt(n))
    assert row["variance"] == pytest.approx(
        stats.norm.isf(stats.chi2.sf(residuals.var() * (n - 1), n - 1)), rel=0.01
    )
    assert found.loc["p_value", "variance"] < 1e-10 < 0.01 < found.loc["p_value", "mean"]
    assert sz.q_statistics(model, fit, ["g", "x"], bins=2)["n"].sum() == 2000


def test_the_pointwise_likelihood_is_pymcs_and_dic_plugs_in_the_predictors():
    model, fit, y, p = fitted("GA", 30, sigma="z", case_weights="w")
    theirs = pm.compute_log_likelihood(
        fit.copy(), model=model, progressbar=False, compile_kwargs=NO_COMPILER
    )
    np.testing.assert_allclose(
        sz.compute_log_likelihood(model, fit).log_likelihood["y"], theirs.log_likelihood["y"]
    )

    def deviance(mu, sigma):
        return (
            -2
            * stats.gamma.logpdf(y, sigma**-2, scale=mu * sigma**2)
            @ simulate("GA", 60)["w"].to_numpy()
        )

    p_d = deviance(**p).mean() - deviance(**{key: stats.gmean(values) for key, values in p.items()})
    np.testing.assert_allclose(sz.dic(model, fit), [deviance(**p).mean() + p_d, p_d])


def test_one_model_written_two_ways_ties(munich):
    frame = munich.frame[:300]
    models = {
        "log": sz.models.gamlss("log(rent) ~ area", frame),
        "lognormal": sz.models.gamlss("rent ~ area", frame, family="LOGNO"),
    }
    table = sz.compare(
        {name: (m, sz.sample(m, 300, chains=2, random_seed=0)) for name, m in models.items()}
    )
    assert table[["elpd", "dic"]].diff().abs().max().max() < 0.05
    counts = sz.models.gamlss("area ~ 1", frame, family="PO"), sz.models.gamlss("area ~ 1", frame)
    with pytest.raises(ValueError, match="probabilities of counts"):
        sz.compare({str(i): (m, sz.sample(m, 30, tune=10, chains=1)) for i, m in enumerate(counts)})


def test_parametric_effects_and_interactions():
    table = simulate("GA")
    model = sz.models.gamlss("y ~ ps(x, k=4) + g + g:x + z", table, family="GA", sigma="z")
    fit = sz.estimate(model)
    beta = fit.params.rename(lambda label: label.removeprefix("mu_beta[").removesuffix("]"))
    np.testing.assert_allclose(
        sz.effect(model, fit, "g").squeeze(), [0, beta["g[T.b]"], beta["g[T.c]"]]
    )
    assert sz.effect(model, fit, "z", at=2, parameter="sigma").item() == pytest.approx(
        2 * fit.params["sigma_beta[z]"]
    )
    both = sz.effect(model, fit, "g:x").squeeze()
    expected = sz.effect(model, fit, "x").squeeze() + beta["g[T.c]"] + beta["g[T.c]:x"] * both["x"]
    np.testing.assert_allclose(both.sel(g="c"), expected)


@pytest.mark.parametrize("term", ["re(step)", "rw(step)"])
def test_an_estimate_widens_for_a_new_level_and_does_not_shift(term):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"step": np.arange(200) // 10})
    frame["y"] = rng.normal(size=20).cumsum()[frame["step"]] + 0.5 * rng.normal(size=200)
    model = sz.models.linear(f"y ~ {term}", frame)
    fit, new = sz.estimate(model), pd.DataFrame({"step": [22]})
    responses = [
        sz.predict(model, fit, new, kind="response", random_seed=x).item() for x in range(300)
    ]
    mean, above = sz.quantiles(model, fit, [0.5, stats.norm.cdf(1)], new).iloc[0]
    assert stats.kstest(responses, stats.norm(mean, above - mean).cdf).pvalue > 0.001
    assert above - mean > 2 * fit.params["sigma"]
