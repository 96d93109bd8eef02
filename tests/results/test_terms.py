"""`predict(kind="terms")` and its picture."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import zoo
from scipy import special
from support import long_but

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains mix poorly", "ignore:.*only a guide", "ignore:.*gross outlier"
)

M, FRAME, XY = sz.models, zoo.FRAME, ("X", "Y")
NEW = FRAME.iloc[[3, 17, 30]].rename(index="new {}".format).assign(INC=[9.0, 14, 20])
NEW = NEW.assign(X=NEW["X"] + 0.3)
NEAR = sz.weights.knn(FRAME, XY, 4)
W = NEAR.sparse.toarray() / 4


def terms_of(model, fit, data=None, **options):
    return sz.predict(model, fit, data, kind="terms", **options)


def table(terms):
    return terms[0, 0].to_pandas()


@pytest.fixture(autouse=True)
def _no_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("fit_by", [zoo.draw, sz.estimate], ids=lambda f: f.__name__)
@pytest.mark.parametrize(
    "name", long_but(["sac", "gamlss", "scaling_factors", "spatial_filter"], zoo.ARGUMENTS)
)
def test_terms_sum_to_the_prediction(name, fit_by):
    model = zoo.build(name)
    fit = fit_by(model)
    links = {} if name in ("gamlss", "scaling_factors", "pspline") else {"coords": XY}
    for given in ("neighbours", "covariates"):
        for where in ({}, {"data": NEW, **links}):
            terms = terms_of(model, fit, given=given, **where)
            mean = sz.predict(model, fit, given=given, **where)
            assert terms.dims == ("chain", "draw", "obs", "term")
            expected = np.log(mean) if name == "gamlss" else mean
            np.testing.assert_allclose(terms.sum("term"), expected, rtol=1e-9)
    own = terms_of(model, fit).drop_sel(term=["baseline", "neighbours"], errors="ignore")
    np.testing.assert_allclose(own.mean("obs"), 0, atol=1e-9)


def test_each_term_of_a_durbin_model_is_that_of_dense_algebra():
    frame = FRAME.assign(ward=FRAME["zone"].astype(str).radd("w"))
    model = M.sar("HOVAL ~ INC + ward", frame, NEAR, durbin=["INC"])
    fit, new = sz.estimate(model), NEW.assign(ward=["w0", "w2", "w4"])
    found, params = table(terms_of(model, fit, new, coords=XY)), fit.params
    assert list(found) == ["baseline", "INC", "ward", "W_INC", "neighbours"]
    gaps = new[list(XY)].to_numpy()[:, None] - frame[list(XY)].to_numpy()
    nearest = np.linalg.norm(gaps, axis=2).argsort(axis=1)[:, :4]
    y, income = frame["HOVAL"].to_numpy(), frame["INC"].to_numpy()
    of_ward = {"w0": 0} | {f"w{i}": params[f"beta[ward[T.w{i}]]"] for i in range(1, 5)}
    expected = {
        "INC": params["beta[INC]"] * (new["INC"] - income.mean()),
        "ward": new["ward"].map(of_ward) - frame["ward"].map(of_ward).mean(),
        "W_INC": params["beta[W_INC]"] * (income[nearest].mean(axis=1) - (W @ income).mean()),
        "neighbours": params["rho"] * (y[nearest].mean(axis=1) - (W @ y).mean()),
        "baseline": y.mean(),  # the innovations of a model with an intercept average zero
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-5, err_msg=name)


def test_an_offset_is_a_term_and_means_follow_case_weights():
    frame = FRAME.assign(cases=FRAME["CRIME"].round(), w=1 + np.arange(49) % 3)
    model = M.gamlss("cases ~ INC + offset(log(HOVAL))", frame, family="PO", case_weights="w")
    fit, logs = sz.estimate(model), np.log(frame["HOVAL"])
    found = table(terms_of(model, fit))
    np.testing.assert_allclose(found["offset"], logs - np.average(logs, weights=frame["w"]))
    risks = terms_of(model, fit, frame[["INC"]], offset=False)
    assert list(risks["term"]) == ["baseline", "INC"]
    np.testing.assert_allclose(table(risks).sum(axis=1), found.sum(axis=1) - logs)


def test_a_filters_eigenvectors_count_by_the_coefficient_that_they_vary():
    model = zoo.build("spatial_filter")
    fit = zoo.draw(model)
    terms, beta = terms_of(model, fit), fit["posterior"]["beta"]
    labels = ["baseline", "INC", "side", "spatial pattern", "INC:spatial pattern"]
    assert sorted(terms["term"].values) == sorted(labels)
    income = (FRAME["INC"] - FRAME["INC"].mean()).to_numpy()
    slopes = sz.local_coefficients(model, fit).sel(coef="INC") - beta.sel(coef="INC")
    varying = slopes * income
    np.testing.assert_allclose(
        terms.sel(term="INC:spatial pattern"), varying - varying.mean("obs"), atol=1e-9
    )


@pytest.mark.filterwarnings("ignore:The estimate of nu")
@pytest.mark.parametrize("errors", ["normal", "student"])
def test_a_new_level_has_one_value_in_its_term_and_in_the_sum(errors):
    model = M.sar("HOVAL ~ INC + re(zone)", FRAME, NEAR, errors=errors)
    fit, new = zoo.draw(model, 20), NEW.assign(zone=[9, 9, 1])
    terms = terms_of(model, fit, new, coords=XY, random_seed=1)
    mean = sz.predict(model, fit, new, coords=XY, random_seed=1)
    np.testing.assert_allclose(terms.sum("term"), mean)
    known = terms_of(model, fit, NEW, coords=XY)
    np.testing.assert_allclose(terms.sel(term="neighbours"), known.sel(term="neighbours"))
    mutual = sz.weights.knn(pd.concat([FRAME, new]), XY, 4)
    terms = terms_of(model, fit, new, graph=mutual, random_seed=1)
    assert np.isfinite(terms).all()


def test_unseen_levels():
    model = M.sar("HOVAL ~ INC + side", FRAME, NEAR)
    fit, new = sz.estimate(model), NEW.assign(side=["north", "east", "west"])
    with pytest.raises(ValueError, match="north"):
        terms_of(model, fit, new, coords=XY)
    averaged = table(terms_of(model, fit, new, coords=XY, unseen="average"))
    blank = table(terms_of(model, fit, new, coords=XY, unseen="nan"))
    assert averaged["side"].iloc[0] == pytest.approx(0, abs=1e-12)
    assert blank.iloc[0].isna().all()
    np.testing.assert_allclose(blank[1:], table(terms_of(model, fit, new[1:], coords=XY)))
    ax = sz.plot.explain(model, fit, new.iloc[0], coords=XY, unseen="average")
    assert "side = north" in [each.get_text() for each in ax.get_yticklabels()]
    with pytest.raises(ValueError, match="unseen='average'"):
        sz.plot.explain(model, fit, new.iloc[0], coords=XY, unseen="nan")


def test_a_probit_and_a_tobit_are_on_the_latent_scale():
    frame = FRAME.assign(high=(FRAME["CRIME"] > 35).astype(int), cut=FRAME["CRIME"].clip(25))
    model = M.sar("high ~ INC", frame, NEAR, family="probit")
    fit = zoo.draw(model)
    latent = terms_of(model, fit, NEW, coords=XY).sum("term")
    np.testing.assert_allclose(special.ndtr(latent), sz.predict(model, fit, NEW, coords=XY))
    for model in (
        M.sar("censored(cut, lower=25) ~ INC", frame, NEAR),
        M.linear("censored(cut, lower=25) ~ INC", frame),
    ):
        fit = zoo.draw(model)
        mu = sz.predict(model, fit, kind="parameters")["mu"]
        np.testing.assert_allclose(terms_of(model, fit).sum("term"), mu)


@pytest.mark.filterwarnings(
    "ignore:The fitted process is not stable", "ignore:.*(period before|no row)"
)
@pytest.mark.parametrize(
    ("dynamic", "label"), [(False, "neighbours"), (True, "neighbours and past")]
)
def test_a_panels_next_period(dynamic, label):
    panel = sz.data.cigarettes()
    frame = panel.frame[panel.frame["year"] >= panel.frame["year"].max() - 6]
    frame = frame.drop(frame.index[2])  # so that a row has no period before
    last = frame["year"] == frame["year"].max()
    model = M.sar(
        "log(sales) ~ log(price) + fe(state)",
        frame[~last],
        panel.graph,
        ids="state",
        time="year",
        dynamic=dynamic,
    )
    fit = sz.estimate(model)
    for data in (None, frame[last]):
        terms = terms_of(model, fit, data)
        assert list(terms["term"]) == ["baseline", "log(price)", "fe(state)", label]
        np.testing.assert_allclose(terms.sum("term"), sz.predict(model, fit, data))
    assert float(terms[0, 0, 0, 0]) == pytest.approx(np.log(frame["sales"]).mean(), abs=0.05)
    with pytest.raises(ValueError, match="panel's graph links units"):
        terms_of(model, fit, frame[last], coords=("price", "sales"))


def test_columns_may_have_the_names_of_the_added_terms():
    frame = FRAME.rename(columns={"INC": "baseline", "CRIME": "neighbours"})
    model = M.sar("HOVAL ~ baseline + neighbours", frame, NEAR)
    labels = list(terms_of(model, sz.estimate(model))["term"])
    assert labels == ["baseline", "`baseline`", "`neighbours`", "neighbours"]


def test_what_terms_refuse(monkeypatch):
    model = M.linear("log(HOVAL) ~ INC", FRAME)
    fit = sz.estimate(model)
    with pytest.raises(ValueError, match="leave out original_scale"):
        terms_of(model, fit, original_scale=True)
    monkeypatch.setattr("spatialzoo.results.fits._LARGEST_RESULT", 8 * 49)
    with pytest.raises(ValueError, match="fewer rows"):
        terms_of(model, fit)


def texts(ax):
    (amounts,) = ax.child_axes
    return [[each.get_text() for each in axes.get_yticklabels()] for axes in (ax, amounts)]


def test_the_waterfall_of_a_log_response_is_in_money_and_percent():
    frame = FRAME.assign(price=1000 * FRAME["HOVAL"], **{"$a$": FRAME["INC"]})
    model = M.linear("log10(price) ~ `$a$`", frame)
    ax = sz.plot.explain(model, sz.estimate(model), {"$a$": 30.0})
    slope, level = np.polyfit(frame["INC"], np.log(frame["price"]), 1)
    start, end = np.exp(np.log(frame["price"]).mean()), np.exp(level + 30 * slope)
    labels, amounts = texts(ax)
    assert labels == ["typical row", r"\$a\$ = 30", "prediction"]
    assert amounts == [
        f"{start:,.0f}",
        f"{round(end) - round(start):+,} ({end / start - 1:+.1%})",
        f"{end:,.0f}",
    ]
    (bar,) = ax.patches
    np.testing.assert_allclose([bar.get_x(), bar.get_width()], [start, end - start])
    ax.figure.canvas.draw()


def test_the_waterfall_has_intervals_and_any_form_of_a_row():
    model = M.sar("HOVAL ~ INC + CRIME + side", FRAME, NEAR)
    fit, label = zoo.draw(model), FRAME.index[5]
    ax = sz.plot.explain(model, fit, label, prob=0.5, most=2)
    assert texts(ax)[0][2] == "3 other terms"
    ends = sz.predict(model, fit).sel(obs=label).quantile([0.25, 0.75])
    np.testing.assert_allclose(ax.collections[-1].get_segments()[-1][:, 0], ends)
    for row in (FRAME.loc[label], FRAME.loc[[label]]):
        assert texts(sz.plot.explain(model, fit, row, prob=0.5, most=2)) == texts(ax)
    for row, message in ((FRAME, "one row, not 49"), (-5, "0 rows with the label -5")):
        with pytest.raises(ValueError, match=message):
            sz.plot.explain(model, fit, row)


def test_an_estimates_waterfall_draws_no_random_value_for_a_new_level():
    model = M.linear("HOVAL ~ re(zone)", FRAME)
    fit = sz.estimate(model)
    (bar,) = sz.plot.explain(model, fit, {"zone": 99}).patches
    assert bar.get_x() + bar.get_width() == pytest.approx(fit.params["beta[Intercept]"])
