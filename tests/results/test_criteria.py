import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from support import BASE, CASES, Dense, columbus_matrices, each_draw, estimated_values, standardized

import spatialzoo as sz
from spatialzoo.numerics.chunks import row_blocks
from spatialzoo.priors import Flat
from spatialzoo.results import pointwise

pytestmark = pytest.mark.filterwarnings("ignore:Pareto k", "ignore:Estimated shape parameter")


@pytest.mark.parametrize("case", CASES)
def test_the_pointwise_density_and_dic_against_the_dense_normal(case):
    dense = Dense(case)
    fit = sz.compute_log_likelihood(dense.model, sz.sample(dense.model, 4, chains=1, random_seed=0))
    draws = list(each_draw(fit))
    for found, draw in zip(fit.log_likelihood["y"].values[0], draws, strict=True):
        mean, covariance = dense.moments(**draw)
        for i in range(0, 49, 2):
            rest = np.arange(49) != i
            slopes = np.linalg.solve(covariance[rest][:, rest], covariance[rest, i])
            centre = mean[i] + slopes @ (dense.y - mean)[rest]
            sd = np.sqrt(covariance[i, i] - slopes @ covariance[rest, i])
            assert found[i] == pytest.approx(stats.norm(centre, sd).logpdf(dense.y[i]))
    centre = {name: np.mean([draw[name] for draw in draws], axis=0) for name in draws[0]}
    centre["sigma"] = stats.gmean([draw["sigma"] for draw in draws])
    mean = -2 * np.mean([dense.log_likelihood(**draw) for draw in draws])
    p_d = mean + 2 * dense.log_likelihood(**centre)
    np.testing.assert_allclose(
        sz.dic(dense.model, fit)[["dic", "p_d"]], [mean + p_d, p_d], atol=1e-6
    )


def test_loo_and_waic_in_blocks_match_arviz(base, base_fit, monkeypatch):
    full = sz.compute_log_likelihood(base, base_fit.copy())
    monkeypatch.setattr(pointwise, "chunks", lambda size, width, least: row_blocks(size, least))
    ours, theirs = sz.loo(base, base_fit), az.loo(full, pointwise=True)
    np.testing.assert_allclose([ours.elpd, ours.se, ours.p], [theirs.elpd, theirs.se, theirs.p])
    np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k)
    assert ours.elpd_i["obs"].values.tolist() == list(range(1, 50))
    values = full.log_likelihood["y"].values.reshape(4000, 49)
    elpd = logsumexp(values, axis=0, b=1 / 4000) - values.var(axis=0, ddof=1)
    assert sz.waic(base, base_fit)["elpd_waic"] == pytest.approx(elpd.sum())
    assert "log_likelihood" not in base_fit.children


def test_compare_matches_arviz_whatever_the_row_order(city, base, base_fit):
    def pair(frame):
        model = sz.models.sar("CRIME ~ HOVAL", frame, city.graph)
        return model, sz.sample(model, random_seed=0)

    ours = sz.compare({"base": (base, base_fit), "small": pair(city.frame[::-1])})
    fits = {"base": (base, base_fit.copy()), "small": pair(city.frame)}
    theirs = az.compare(
        {k: sz.compute_log_likelihood(*v) for k, v in fits.items()}, round_to="none"
    )
    numeric = ["rank", "elpd", "se", "p", "elpd_diff", "dse", "weight"]
    pd.testing.assert_frame_equal(ours[numeric], theirs[numeric], atol=1e-3)
    assert ours.loc["base", "dic"] == sz.dic(base, base_fit)["dic"]


def test_compare_undoes_a_logarithm(city):
    models = {
        name: sz.models.sar(f"{name} ~ INC", city.frame, city.graph)
        for name in ("HOVAL", "log(HOVAL)", "log10(HOVAL)")
    }
    fits = {name: (model, sz.sample(model, random_seed=0)) for name, model in models.items()}
    table, jacobian = sz.compare(fits), np.log(city.frame["HOVAL"]).sum()
    assert table.loc["log(HOVAL)", "elpd"] == pytest.approx(
        sz.loo(*fits["log(HOVAL)"]).elpd - jacobian
    )
    assert table.loc["log(HOVAL)", "dic"] == pytest.approx(
        sz.dic(*fits["log(HOVAL)"])["dic"] + 2 * jacobian
    )
    columns = ["elpd", "se", "dic"]
    np.testing.assert_allclose(
        table.loc["log10(HOVAL)", columns].astype(float),
        table.loc["log(HOVAL)", columns].astype(float),
    )
    probabilities = sz.model_probabilities(models)
    assert probabilities["log10(HOVAL)"] == pytest.approx(probabilities["log(HOVAL)"])


def test_what_cannot_be_compared(city, base, base_fit):
    for formula, frame, message in (
        ("sqrt(CRIME) ~ INC", city.frame, "differ in their values"),
        (BASE, city.frame[1:], "different rows"),
    ):
        other = sz.models.linear(formula, frame)
        with pytest.raises(ValueError, match=message):
            sz.compare({"a": (base, base_fit), "b": (other, sz.sample(other))})
    with pytest.raises(TypeError, match="posterior draws"):
        sz.loo(base, sz.estimate(base))


def test_a_users_own_model_can_be_compared(city, base, base_fit):
    with pm.Model() as own:
        pm.Normal("crime", pm.Normal("level", 35, 10), 17, observed=city.frame["CRIME"].to_numpy())
    level = np.random.default_rng(0).normal(35, 2.4, (2, 500))
    fit = az.from_dict({"posterior": {"level": level}})
    with pytest.raises(ValueError, match="compute_log_likelihood"):
        sz.loo(own, fit)
    table = sz.compare({"own": (own, sz.compute_log_likelihood(own, fit)), "sar": (base, base_fit)})
    assert table.loc["own", "elpd"] == pytest.approx(az.loo(fit).elpd)
    assert np.isnan(table.loc["own", "dic"])


def test_model_probabilities():
    models = {case: Dense(case).model for case in ("sar", "sar-knn", "sem", "sac-pair", "slx")}
    expected = softmax([sz.log_marginal_likelihood(model) for model in models.values()])
    with pytest.warns(UserWarning, match="different covariates"):
        found = sz.model_probabilities(models)
    np.testing.assert_allclose(found, expected)
    assert found.idxmax() == "sar-knn"


def test_improper_priors_may_only_choose_between_graphs():
    flat = {
        case: Dense(case, priors={"beta": Flat()}).model for case in ("sar", "sar-knn", "durbin")
    }
    with pytest.raises(ValueError, match="improper"):
        sz.log_marginal_likelihood(flat["sar"])
    with pytest.raises(ValueError, match="meaningless: 'durbin'"):
        sz.model_probabilities(flat)
    with pytest.raises(ValueError, match="meaningless"):
        sz.model_probabilities({"flat": flat["sar"], "default": Dense("sar").model})
    assert (
        sz.model_probabilities({name: flat[name] for name in ("sar", "sar-knn")})["sar-knn"] > 0.9
    )


def test_residuals_are_standardised_innovations(city):
    model, dense = sz.models.sem(BASE, city.frame[::-1], city.graph), Dense("sem")
    fit = sz.estimate(model)
    values, found = estimated_values(fit), sz.residuals(model, fit)
    assert found.index.equals(city.frame.index[::-1])
    expected = dense.filters(**values)[1] @ (dense.y - dense.X @ values["beta"]) / values["sigma"]
    np.testing.assert_allclose(found[::-1], expected)
    assert sz.moran(model, fit)["statistic"] == pytest.approx(0.009, abs=5e-4)


def test_lm_tests_and_moran_against_spreg(city):
    model = sz.models.linear(BASE, city.frame[::-1])
    table = sz.lm_tests(model, city.graph)
    assert table.index.tolist() == ["lag", "error", "robust_lag", "robust_error"]
    np.testing.assert_allclose(
        table["statistic"], [7.855675, 4.611126, 3.278064, 0.033514], atol=1e-6
    )
    assert sz.moran(model, sz.estimate(model), city.graph)["statistic"] == pytest.approx(
        0.212374, abs=1e-6
    )
    with pytest.raises(ValueError, match="needs graph="):
        sz.lm_tests(model)
    with pytest.raises(ValueError, match=r"sz\.models\.linear"):
        sz.lm_tests(Dense("sar").model)


def test_the_p_value_of_moran_has_the_simulated_moments(city):
    dense, weights = Dense("sar"), standardized(columbus_matrices()["knn"])
    noise = np.random.default_rng(0).standard_normal((49, 200_000))
    errors = noise - dense.X @ np.linalg.lstsq(dense.X, noise)[0]
    null = (errors * (weights @ errors)).sum(axis=0) / (errors**2).sum(axis=0)
    model = sz.models.linear(BASE, city.frame)
    found = sz.moran(model, sz.estimate(model), weights)
    z = (found["statistic"] - null.mean()) / null.std()
    assert stats.norm.isf(found["p_value"] / 2) == pytest.approx(z, rel=0.01)


@pytest.mark.filterwarnings("ignore:.*Pareto", "ignore:.*gross outlier")
def test_one_hopeless_row_does_not_level_the_weights():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=100), "z": rng.normal(size=100)})
    frame.loc[0, ["x", "z"]] = 0.0
    frame["y"] = 2 * frame["x"] + rng.normal(size=100) + 50 * (frame.index == 0)
    priors = {"sigma": sz.priors.Fixed(1.0)}
    models = {name: sz.models.linear(f"y ~ {name}", frame, priors=priors) for name in "xz"}
    table = sz.compare({name: (m, sz.sample(m, 200, random_seed=0)) for name, m in models.items()})
    assert table.loc["x", "elpd"] < -1000
    assert table.loc["x", "weight"] > 0.8


def test_a_chain_that_stands_still_is_unreliable_and_no_crash(base, base_fit):
    still = base_fit.isel(chain=[0], draw=[0] * 50 + [1] * 50)
    with pytest.warns(UserWarning, match="Pareto k is above .* for 49 rows"):
        found = sz.loo(base, still)
    densities = sz.compute_log_likelihood(base, still)["log_likelihood"]["y"].values[0]
    np.testing.assert_allclose(found.elpd_i, -np.log(np.exp(-densities).mean(axis=0)))
