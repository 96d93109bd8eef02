"""Probit, Tobit and missing responses under autoregression: results against dense algebra."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
import zoo
from panels import KEYS, rook, simulate
from scipy import sparse, stats
from support import NO_COMPILER, each_draw, long_but, standardized

import spatialzoo as sz
from spatialzoo.models.attachment import require_spec

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly", "ignore:.*Pareto")

CITY = sz.data.columbus()
FRAME = zoo.FRAME.assign(
    risky=zoo.FRAME["CRIME"] > 30, known=zoo.FRAME["CRIME"].where(zoo.FRAME.index % 3 > 0)
)
WEIGHTS = standardized(CITY.graph.sparse.toarray())
COLUMNS = np.column_stack([np.ones(49), FRAME["INC"], WEIGHTS @ FRAME["INC"]])
LEFT = {
    "probit": "risky",
    "censored": "censored(CRIME, 20, 50)",
    "missing": "interval(known, known)",
}


def build(kind, frame=FRAME, graph=CITY.graph, factory="sac"):
    family = "probit" if kind == "probit" else "normal"
    return getattr(sz.models, factory)(
        f"{LEFT[kind]} ~ INC", frame, graph, durbin=True, family=family
    )


@cache
def fitted(kind, factory="sac"):
    model = build(kind, factory=factory)
    return model, zoo.draw(model, 300 if factory == "sar" else 30, chains=1)


def dense_law(draw):
    """inv(A), and the mean and the covariance of the latent y."""
    spread = np.linalg.inv(np.eye(49) - draw["rho"] * WEIGHTS)
    root = draw.get("sigma", 1) * spread @ np.linalg.inv(np.eye(49) - draw.get("lam", 0) * WEIGHTS)
    return spread, spread @ COLUMNS @ draw["beta"], root @ root.T


@pytest.mark.parametrize("factory", ["sar", "sac"])
@pytest.mark.parametrize("kind", LEFT)
def test_impacts(kind, factory):
    model, fit = fitted(kind, factory)
    found, latent = (sz.impacts(model, fit, scale=each) for each in ("response", "latent"))
    xr.testing.assert_identical(found, sz.impacts(model, fit))
    for number, draw in zip(range(8), each_draw(fit), strict=False):
        spread, mean, covariance = dense_law(draw)
        law = stats.norm(mean, np.sqrt(covariance.diagonal()))
        slopes = {
            "probit": law.pdf(0),
            "censored": law.cdf(50) - law.cdf(20),
            "missing": np.ones(49),
        }
        effects = spread @ (draw["beta"][1] * np.eye(49) + draw["beta"][2] * WEIGHTS)
        for result, matrix in ((found, slopes[kind][:, None] * effects), (latent, effects)):
            ours = [result[each][0, number, 0] for each in ("direct", "total")]
            assert ours == pytest.approx([np.trace(matrix) / 49, matrix.sum() / 49], rel=1e-4)


@pytest.mark.parametrize("kind", LEFT)
def test_each_row_given_the_others_and_given_none(kind):
    model, fit = fitted(kind)
    draw = next(each_draw(fit))
    _, mean, covariance = dense_law(draw)
    latent, crime = FRAME["CRIME"].copy(), FRAME["CRIME"].to_numpy()
    latent[fit.posterior["latent_obs"].to_numpy()] = draw["y_latent"]
    precision = np.linalg.inv(covariance)
    given = stats.norm(
        latent - precision @ (latent - mean) / precision.diagonal(), precision.diagonal() ** -0.5
    )
    expected = {
        "probit": np.where(FRAME["risky"], given.logsf(0), given.logcdf(0)),
        "censored": np.select(
            [crime <= 20, crime >= 50], [given.logcdf(20), given.logsf(50)], given.logpdf(crime)
        ),
        "missing": given.logpdf(crime)[FRAME["known"].notna()],
    }
    found = sz.compute_log_likelihood(model, fit.copy())["log_likelihood"]["y"][0, 0]
    np.testing.assert_allclose(found, expected[kind], rtol=1e-7, atol=1e-12)
    alone, fit = stats.norm(mean, np.sqrt(covariance.diagonal())), fit.isel(draw=[0, 0])
    for law, options in ((given, {}), (alone, {"given": "covariates"})):
        grid = np.linspace(20, 50, 3001)[:, None]
        clipped = 20 + np.trapezoid(law.sf(grid), grid, axis=0)
        expected = {"probit": law.sf(0), "censored": clipped, "missing": law.mean()}
        np.testing.assert_allclose(
            sz.predict(model, fit, **options)[0, 0], expected[kind], rtol=1e-5
        )


def test_a_prediction_has_not_seen_its_rows_outcome():
    """The harmonic mean of a row's likelihood is its probability given the other outcomes."""
    model, fit = fitted("probit", "sar")
    likelihood = np.exp(sz.compute_log_likelihood(model, fit.copy())["log_likelihood"]["y"][0])
    chance = sz.predict(model, fit).mean(["chain", "draw"])
    of_outcome = np.where(FRAME["risky"], chance, 1 - chance)
    left_out = stats.hmean(likelihood, axis=0)
    assert np.abs(of_outcome - left_out).mean() < (likelihood.mean("draw") - left_out).mean() / 4


@pytest.mark.parametrize(("left", "family"), [("I(y > 0)", "probit"), ("censored(y, 0)", "normal")])
def test_the_lag_of_an_island_is_the_latent_mean(left, family):
    rng, size = np.random.default_rng(0), 2_000
    frame = pd.DataFrame({"x": rng.normal(size=size)})
    frame["y"] = -1.5 + frame["x"] + rng.normal(size=size)
    links = np.append(np.ones(size - 2), 0)
    graph = sparse.diags_array([links, links], offsets=[1, -1]).tocsr()
    priors = {"rho": sz.priors.Fixed(0.5), "beta": sz.priors.Normal(0, 1e-6)}
    with pytest.warns(UserWarning, match="the mean of all rows"):
        model = sz.models.sar(f"{left} ~ x", frame, graph, family=family, priors=priors)
    lag = require_spec(model, "this test").response.island_lags[-1, 0]
    assert lag == pytest.approx(frame["y"].mean(), abs=0.2)  # three standard errors


def test_a_probit_refuses_the_fit_of_a_normal_model():
    with pytest.warns(UserWarning, match="only two values"):
        fit = sz.estimate(sz.models.linear("risky ~ INC", FRAME))
    with pytest.raises(ValueError, match="does not belong"):
        sz.impacts(sz.models.linear("risky ~ INC", FRAME, family="probit"), fit)


def test_advice_on_missing_values_keeps_the_model():
    frame = FRAME.assign(
        cap=FRAME["known"], flag=FRAME["risky"].astype(float).where(FRAME["known"] > 0)
    )
    with pytest.raises(ValueError, match=r"leave those rows out.$"):
        sz.models.linear("censored(known, 20) ~ INC", frame)
    with pytest.raises(ValueError, match=r"'cap' is missing .* np.inf"):
        sz.models.linear("censored(CRIME, upper=cap) ~ INC", frame)
    with pytest.warns(UserWarning, match="response flag has only two values"):
        sz.models.linear("interval(flag, flag) ~ INC", frame)
    sides = FRAME.assign(
        low=np.where(FRAME["risky"], 30, np.nan), high=np.where(FRAME["risky"], np.nan, 30)
    )
    with pytest.raises(ValueError, match="sigma is not identified"):
        sz.models.linear("interval(low, high) ~ INC", sides)


def test_a_probit_at_new_places():
    old, new = FRAME[:42], FRAME[42:]
    model = build("probit", old, CITY.graph.subgraph(old.index))
    fit = zoo.draw(model, 20, chains=1)
    draw = next(each_draw(fit))
    _, mean, covariance = dense_law(draw)
    slopes = np.linalg.solve(covariance[:42, :42], covariance[:42, 42:]).T
    centre = mean[42:] + slopes @ (draw["y_latent"] - mean[:42])
    sd = np.sqrt(np.diag(covariance[42:, 42:] - slopes @ covariance[:42, 42:]))
    chances = sz.predict(model, fit, new.drop(columns="risky"), graph=CITY.graph)
    np.testing.assert_allclose(chances[0, 0], stats.norm.cdf(centre / sd), rtol=1e-6)
    assert set(np.unique(sz.predict(model, fit, new, graph=CITY.graph, kind="response"))) == {0, 1}


def test_the_brier_score_the_auc_and_the_calibration_plot():
    model, fit = fitted("probit", "sar")
    chance, y = sz.predict(model, fit).mean(["chain", "draw"]).to_numpy(), FRAME["risky"].to_numpy()
    scores = sz.scores(model, fit)
    assert scores["brier"] == pytest.approx(np.mean((y - chance) ** 2))
    assert scores["auc"] == pytest.approx(np.mean(chance[y][:, None] > chance[~y]))
    points = sz.plot.calibration(model, fit, bins=7).lines[-1].get_xydata()
    order = np.argsort(chance).reshape(7, 7)
    np.testing.assert_allclose(points, np.transpose([chance[order].mean(1), y[order].mean(1)]))
    plt.close("all")
    with pytest.raises(ValueError, match="needs a binary response"):
        sz.plot.calibration(*fitted("censored"))


def test_an_independent_probit_is_that_of_gamlss():
    ours = sz.estimate(sz.models.linear("risky ~ INC + HOVAL", FRAME, family="probit"))
    model = sz.models.gamlss("risky ~ INC + HOVAL", FRAME, family="BI", links={"mu": "probit"})
    theirs = sz.estimate(model)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-3)
    np.testing.assert_allclose(ours.std_errors, theirs.std_errors, rtol=1e-3)
    assert ours.aic == pytest.approx(theirs.aic)
    smaller = sz.estimate(sz.models.linear("risky ~ INC", FRAME, family="probit"))
    assert sz.lr_test(smaller, ours)["df"] == 1


@pytest.mark.parametrize("labels", [["no", "yes"], [1, 2], pd.Categorical(["z", "a"], ["z", "a"])])
def test_two_labels(labels, tmp_path):
    frame = FRAME.assign(risky=pd.Series(labels).take(FRAME["risky"].astype(int)).array)
    model = sz.models.linear("risky ~ INC", frame, family="probit")
    fit = sz.estimate(model)
    expected = sz.estimate(sz.models.linear("risky ~ INC", FRAME, family="probit"))
    pd.testing.assert_series_equal(fit.params, expected.params)
    assert sz.table({"a": (model, fit)}).loc["response", "a"] == f"I(risky == {labels[1]!r})"
    sz.save(tmp_path / "fit.nc", model, fit)
    ones = frame[FRAME["risky"]]
    assert (
        sz.scores(*sz.load(tmp_path / "fit.nc"), ones)["log"] == sz.scores(model, fit, ones)["log"]
    )
    with pytest.raises(ValueError, match="does not know"):
        sz.scores(model, fit, frame.assign(risky="maybe"))


FACTORIES = ["linear", "sar", "sem", "sac", "pspline", "ps_sar", "ps_sem", "ps_sac"]
CASES = [f"{kind}-{factory}" for kind in LEFT for factory in FACTORIES]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "case", long_but(["probit-sar", "censored-linear", "missing-ps_sem"], CASES)
)
def test_every_result_in_every_factory(case, tmp_path):
    kind, factory = case.split("-")
    family = "probit" if kind == "probit" else "normal"
    formula = f"{LEFT[kind]} ~ INC + side" + " + mrf(zone)" * factory.startswith("ps")
    model = zoo.build(factory, FRAME, formula=formula, family=family, regions={"zone": zoo.ZONES})
    fit, observed = zoo.draw(model, 30, chains=1), 33 if kind == "missing" else 49
    assert set(fit.posterior) == {each.name for each in model.free_RVs + model.deterministics}
    assert sz.residuals(model, fit).count() == sz.loo(model, fit).n_data_points == observed
    assert np.isfinite(sz.moran(model, fit, CITY.graph)).all()
    assert np.isfinite(sz.scores(model, fit)).all()
    assert np.isfinite(sz.quantiles(model, fit, 0.9)).all(axis=None)
    assert np.isfinite(sz.impacts(model, fit, by="variable")["total"]).all()
    assert np.isfinite(sz.effect(model, fit, "side")).all()
    assert np.isfinite(sz.q_statistics(model, fit).loc["Q"].iloc[:4]).all()
    assert len(sz.cross_validate(model, folds=3, draws=10, random_seed=0)) == observed
    assert sz.compare({"a": (model, fit), "b": (model, fit)})["elpd"].nunique() == 1
    assert sz.table({"a": (model, fit)}).loc["n", "a"] == str(observed)
    assert set(sz.prior_summary(model).index) <= set(model.named_vars)
    for plot in (sz.plot.residuals, sz.plot.worm, sz.plot.impacts):
        assert np.ravel(plot(model, fit))[0].has_data()
    plt.close("all")
    options = {"random_seed": 0, "compile_kwargs": NO_COMPILER}
    again = pm.sample_posterior_predictive(fit, model, progressbar=False, **options)
    prior = pm.sample_prior_predictive(5, model, **options)
    for draws in (again.posterior_predictive["y"], prior.prior_predictive["y"]):
        ends = {"probit": (0, 1), "censored": (20, 50), "missing": (-np.inf, np.inf)}[kind]
        assert ends[0] <= draws.min() < draws.max() <= ends[1]
    sz.save(tmp_path / "fit.nc", model, fit)
    np.testing.assert_allclose(sz.predict(*sz.load(tmp_path / "fit.nc")), sz.predict(model, fit))


def test_a_bound_that_no_row_meets_changes_nothing():
    bounded, plain = (
        sz.estimate(sz.models.sar(f"{left} ~ INC", FRAME, CITY.graph)).params
        for left in ("censored(CRIME, lower=-5)", "CRIME")
    )
    pd.testing.assert_series_equal(bounded, plain)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(CRIME > 0) ~ INC", {"family": "probit"}, "is 1 in every row"),
        ("zone ~ INC", {"family": "probit"}, r"two outcomes, but zone has 5.*I\(zone == 4"),
        ("risky ~ INC", {"family": "BI"}, "For 'BI' use sz.models.gamlss"),
        ("risky ~ INC", {"family": "probit", "errors": "student"}, "needs normal errors"),
        ("censored(CRIME, 20) ~ INC", {"sigma": "INC"}, "needs normal errors with one sigma"),
        ("censored(CRIME, 50, 20) ~ INC", {}, "lower end is not below the upper"),
        ("truncated(CRIME, 0) ~ INC", {}, "the formula to sz.models.gamlss"),
        ("known ~ INC", {}, r"write interval\(known, known\)"),
        ("risky ~ INC + fe(CP)", {"family": "probit"}, r"fe\(CP\) has 1 group with one outcome"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        sz.models.sar(formula, FRAME.assign(CP=FRAME["CRIME"] > 50), CITY.graph, **options)


def test_what_has_no_closed_form_says_so():
    model, fit = fitted("probit", "sar")
    with pytest.raises(ValueError, match=r"integral over its 49 latent values.*sz\.sample"):
        sz.estimate(model)
    with pytest.raises(ValueError, match=r"Use sz\.loo"):
        sz.dic(model, fit)


def test_warnings_name_the_cause_and_the_call():
    with pytest.warns(UserWarning, match="family='probit'"):
        sz.models.sar("risky ~ INC", FRAME, CITY.graph)
    with pytest.warns(UserWarning, match=r"censored\(OPEN, lower=0\)"):
        sz.models.sar("OPEN ~ INC", FRAME, CITY.graph)
    separated = sz.models.sar("risky ~ INC + I(CRIME > 45)", FRAME, CITY.graph, family="probit")
    with pytest.warns(UserWarning, match=r"predicted perfectly by 'I\(CRIME > 45\)'"):
        zoo.draw(separated)
    with pytest.warns(UserWarning, match="Nothing bounds"):
        assert not sz.estimate(sz.models.linear("risky ~ CRIME", FRAME, family="probit")).converged
    panel = simulate(np.random.default_rng(0), rook(4, 5), 4).eval("y = (unit // 2 + period) % 2")
    with pytest.warns(UserWarning, match=r"fe\(unit\) leaves a probit only 4 rows"):
        sz.models.sar("y ~ x + fe(unit)", panel, rook(4, 5), family="probit", **KEYS)
