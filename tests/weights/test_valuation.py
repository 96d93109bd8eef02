"""One-way graphs, values in money, and ratio studies."""

import numpy as np
import pandas as pd
import pytest
import zoo
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")
PLACE = ("X", "Y")
OLD, NEW = zoo.FRAME.iloc[:40], zoo.FRAME.iloc[40:]


@given(seed=st.integers(0, 10**6), k=st.integers(1, 8), periods=st.integers(2, 60))
def test_earlier_against_brute_force(seed, k, periods):
    rng = np.random.default_rng(seed)
    sales = pd.DataFrame(rng.random((45, 2)), columns=PLACE).assign(
        t=rng.integers(periods, size=45)
    )
    graph = sz.weights.earlier(sales.sample(frac=1, random_state=seed), PLACE, "t", k)
    distances = cdist(sales[["X", "Y"]], sales[["X", "Y"]])
    for row, time in sales["t"].items():
        before = np.flatnonzero(sales["t"] < time)
        assert set(graph.neighbors[row]) == set(before[np.argsort(distances[row, before])[:k]])


@pytest.mark.filterwarnings("ignore:.*island")
def test_a_lag_of_earlier_sales_is_least_squares():
    frame = zoo.FRAME.assign(day=pd.date_range("1995-01-01", periods=49))
    graph = sz.weights.earlier(frame, PLACE, "day", 4)
    fit = sz.estimate(sz.models.sar("CRIME ~ INC", frame, graph))
    lag = graph.transform("r").lag(frame["CRIME"].to_numpy())
    lag[0] = frame["CRIME"].mean()  # the first sale is an island
    columns = np.column_stack([np.ones(49), frame["INC"], lag])
    assert fit.params["rho"] == pytest.approx(np.linalg.lstsq(columns, frame["CRIME"])[0][2], 1e-6)
    with pytest.raises(ValueError, match="'day' must hold numbers or dates"):
        sz.weights.earlier(frame.astype({"day": str}), PLACE, "day")


@pytest.mark.parametrize("factory", ["sar", "sem", "sac"])
def test_a_house_has_one_value_in_any_batch(factory):
    graph = sz.weights.knn(OLD, PLACE, 4)
    model = getattr(sz.models, factory)("log(HOVAL) ~ INC", OLD, graph, durbin=factory == "sar")
    fit = sz.estimate(model)

    def values(batch):
        whole = sz.weights.extend(graph, OLD, batch, PLACE)
        return sz.predict(model, fit, batch, graph=whole, original_scale=True).to_numpy().ravel()

    np.testing.assert_allclose([values(NEW.iloc[[i]])[0] for i in (0, 8)], values(NEW)[[0, 8]])


def test_extend_links_to_the_nearest_old_rows():
    graph = sz.weights.knn(OLD, PLACE, 4)
    with pytest.warns(UserWarning, match="total weight 3, but an old row's about 4.*Leave out k"):
        whole = sz.weights.extend(graph, OLD, NEW, PLACE, 3).neighbors
    nearest = np.argsort(cdist(NEW[["X", "Y"]], OLD[["X", "Y"]]))[:, :3]
    assert [set(whole[i]) for i in NEW.index] == [set(OLD.index[each]) for each in nearest]
    assert all(whole[i] == graph.neighbors[i] for i in OLD.index)
    with pytest.raises(ValueError, match="ids 1 are in both"):
        sz.weights.extend(graph, OLD, OLD.iloc[:1], PLACE)


@pytest.mark.parametrize("log", ["log", "log10"])
def test_money_follows_the_log_normal(log):
    columns, price = np.column_stack([np.ones(49), zoo.FRAME["INC"]]), zoo.FRAME["HOVAL"]
    centre = columns @ np.linalg.lstsq(columns, np.log(price))[0]
    expected = stats.lognorm(np.std(np.log(price) - centre), scale=np.exp(centre))
    model = sz.models.linear(f"{log}(HOVAL) ~ INC", zoo.FRAME)
    pair, money = (model, sz.estimate(model)), {"original_scale": True}
    np.testing.assert_allclose(sz.predict(*pair, **money).squeeze(), expected.mean())
    np.testing.assert_allclose(sz.quantiles(*pair, 0.9, **money)[0.9], expected.ppf(0.9))
    found = sz.scores(*pair, **money)
    assert found["log"] == pytest.approx(expected.logpdf(price).mean())
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean((price - expected.mean()) ** 2)))
    logs, drawn = (sz.predict(*pair, kind="response", random_seed=0, **o) for o in ({}, money))
    np.testing.assert_allclose(getattr(np, log)(drawn), logs)


def test_what_has_no_value_in_money(base, base_fit):
    with pytest.raises(ValueError, match="response is CRIME"):
        sz.predict(base, base_fit, original_scale=True)
    model = sz.models.gamlss("log(HOVAL) ~ INC", zoo.FRAME, family="TF")
    fit = zoo.draw(model, 5)
    with pytest.raises(ValueError, match="median"):
        sz.predict(model, fit, original_scale=True)
    np.testing.assert_allclose(
        np.log(sz.quantiles(model, fit, 0.5, original_scale=True)), sz.quantiles(model, fit, 0.5)
    )


def test_a_ratio_study_by_hand():
    price = pd.Series([100, 200, 400, 50, 50], list("abcde"))
    value, town = pd.Series([120, 200, 320, 60, 60], price.index), list("xxxyy")
    found = sz.ratio_study(value, price[::-1], by=town)
    slope = stats.linregress(np.log2([110, 200, 360]), [0.2, 0, -0.2]).slope
    np.testing.assert_allclose(found.loc["x"], [3, 1, 40 / 3, 700 / 640, slope])
    np.testing.assert_allclose(found.loc["y"], [2, 1.2, 0, 1, np.nan])
    for arguments, message in (
        ((value, price.drop("b")), "not in both: 'b'"),
        ((value, price.mask(price == 400)), "price is not a positive number at ids 'c'"),
        ((value, [1, 2]), "lengths"),
    ):
        with pytest.raises(ValueError, match=message):
            sz.ratio_study(*arguments)


@pytest.mark.filterwarnings("ignore:Pareto k")
def test_models_side_by_side(city, base, base_fit):
    plain = sz.models.linear("CRIME ~ INC", city.frame)
    found = sz.table(
        {
            "ml": (base, sz.estimate(base)),
            "bayes": (base, base_fit),
            "ols": (plain, sz.estimate(plain)),
        }
    )
    # spatialreg has rho 0.40389 with the standard error 0.12071, and the log-likelihood -183.168.
    assert found["ml"][["rho", "loglik", "n"]].tolist() == ["0.404 [0.167, 0.64]", "-183.2", "49"]
    assert found["ols"][["rho", "beta[HOVAL]", "DIC"]].tolist() == ["", "", ""]
    rho = base_fit.posterior["rho"].to_numpy()
    lower, upper = np.quantile(rho, [0.025, 0.975])
    assert found.loc["rho", "bayes"] == f"{rho.mean():.3g} [{lower:.3g}, {upper:.3g}]"


def test_forward_folds_never_look_ahead():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"year": rng.permutation(np.repeat([3, 4, 5, 6], [40, 5, 9, 12]))})
    table["y"] = table["year"] + rng.standard_normal(66)
    model = sz.models.linear("y ~ 1", table)
    found = sz.cross_validate(model, folds=3, time="year", method="estimate")
    assert found.index.equals(table.index[table["year"] > 3])
    assert found["fold"].eq(table["year"][found.index] - 4).all()
    earlier = [table["y"][table["year"] < year].mean() for year in table["year"][found.index]]
    np.testing.assert_allclose(found["prediction"], earlier)
    with pytest.raises(ValueError, match="at most folds=3"):
        sz.cross_validate(model, time="year")


def test_the_printed_priors_are_those_of_the_model():
    city = sz.data.columbus()
    priors = {"nu": sz.priors.ShiftedGamma(3, 0.5), "rho": sz.priors.ScaledBeta(2, lower=0)}
    model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, errors="student", priors=priors)
    text = sz.prior_summary(model)
    assert list(text.index) == ["beta", "rho", "sigma", "nu"]
    assert text["beta"] in repr(text)
    assert text["rho"] == "ScaledBeta(d=2) on (0, 1)"
    assert text["nu"] == "ShiftedGamma(alpha=3, beta=0.5, lower=1)"
    scale = 0.5 * (city.frame["CRIME"].std(ddof=0) / 100) ** 2
    assert text["sigma"] == f"InverseGamma(alpha=0.5, beta={scale:.4g}) on its square"
