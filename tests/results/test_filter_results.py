import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from filter_support import XY, build, candidates, sales
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import spatialzoo as sz
from spatialzoo.models.attachment import find_spec
from spatialzoo.priors import BetaBinomial, GPrior


@pytest.fixture(scope="module")
def fitted():
    frame = sales(80)
    model = build(frame, "z ~ a + b + offset(x)")
    return frame, model, sz.sample(model, 200, random_seed=0)


def test_local_coefficients_add_up_to_the_prediction(fitted):
    frame, model, fit = fitted
    for data in (None, sales(9, seed=1)):
        rows = frame if data is None else data
        local = sz.local_coefficients(model, fit, data)
        assert local.dims == ("chain", "draw", "obs", "coef")
        mean = (local * np.c_[np.ones(len(rows)), rows["a"], rows["b"]]).sum("coef")
        np.testing.assert_allclose(mean + rows["x"].to_numpy(), sz.predict(model, fit, data))
    at_means = sz.local_coefficients(model, fit) * np.r_[1, frame[["a", "b"]].mean()]
    np.testing.assert_allclose(
        at_means.sum("coef"), sz.local_coefficients(model, fit, centred=True)[..., 0]
    )


def test_only_the_named_coefficients_vary():
    frame = sales().assign(kind=np.resize(["p", "q", "r"], 60))
    model = build(frame, "z ~ a + kind", varying=["1", "kind"])
    spread = (
        sz.local_coefficients(model, sz.sample(model, 50, random_seed=0))
        .std("obs")
        .max(("chain", "draw"))
    )
    assert dict(zip(spread["coef"].values, spread.values > 1e-12, strict=True)) == {
        "Intercept": True,
        "a": False,
        "kind[T.q]": True,
        "kind[T.r]": True,
    }
    constant = build(frame, varying=[])
    assert constant.coords["candidate"] == ("a", "b")
    assert sz.local_coefficients(constant, sz.estimate(constant)).shape == (1, 1, 60, 3)


@pytest.mark.parametrize("radius", [None, 0.3])
def test_a_new_row_at_an_old_place_gets_its_coefficients(radius):
    frame = pd.concat([sales(), sales().head(5)], ignore_index=True)
    model = build(frame, radius=radius)
    fit = sz.sample(model, 10, random_seed=0)
    again = sz.local_coefficients(model, fit, frame[list(XY)].iloc[::-1])
    np.testing.assert_allclose(again, sz.local_coefficients(model, fit)[:, :, ::-1], atol=1e-9)
    with pytest.warns(UserWarning, match="far outside"), pytest.warns(match="no row within"):
        sz.predict(model, fit, frame.head(1).assign(x=50))


def test_new_rows_of_a_graph_follow_nystrom():
    frame = sales(70)
    whole, old, new = sz.weights.distance_band(frame, XY, 0.3), frame[:60], frame[60:]
    graph = whole.subgraph(old.index)
    model = build(old, "z ~ 1", graph=graph, coords=None)
    fit, vectors = sz.sample(model, 10, random_seed=0), sz.weights.eigenvectors(graph, 0, 3)
    links = whole.sparse.toarray()
    extended = (
        (links[60:, :60] - links[:60, :60].mean(axis=0))
        @ vectors.to_numpy()
        / vectors.attrs["eigenvalues"]
    )
    expected = fit.posterior["beta"].to_numpy() @ np.c_[np.ones(10), extended].T
    for given_graph in (whole, links):
        np.testing.assert_allclose(sz.predict(model, fit, new, graph=given_graph), expected)
    np.testing.assert_allclose(sz.predict(model, fit, old[::-1]), sz.predict(model, fit)[..., ::-1])
    with pytest.raises(ValueError, match="Pass graph="):
        sz.predict(model, fit, new)
    with pytest.raises(ValueError, match="other weights"):
        sz.predict(model, fit, new, graph=whole.transform("r"))
    placed = build(old, "z ~ 1", graph=graph)
    np.testing.assert_allclose(sz.predict(placed, fit, new, graph=whole), expected)
    with (
        pytest.raises(ValueError, match="other coordinates"),
        pytest.warns(UserWarning, match="id of a fitted row"),
    ):
        sz.predict(placed, fit, new.reset_index(drop=True))


@given(
    seed=st.integers(0, 999),
    unit=st.sampled_from([1e-4, 1.0, 1e5]),
    radius=st.sampled_from([None, 0.35]),
)
def test_order_ids_and_units_change_no_conclusion(seed, unit, radius):
    frame = sales(seed=seed)
    other = frame.assign(
        x=frame["x"] * unit + 7,
        y=frame["y"] * unit,
        a=(frame["a"] + 2000) * unit,
        z=frame["z"] / unit,
    )
    other = other.sample(frac=1, random_state=seed).rename(index="sale {}".format)
    models = build(frame, radius=radius), build(other, radius=radius and radius * unit)
    first, second = (sz.sample(model, 20, chains=1, random_seed=0) for model in models)
    np.testing.assert_array_equal(first.posterior["included"], second.posterior["included"])
    moved = sz.predict(models[1], second).sel(obs=[f"sale {i}" for i in frame.index])
    np.testing.assert_allclose(moved * unit, sz.predict(models[0], first), atol=1e-6)


def test_the_arguments_rebuild_the_model_and_dropped_rows_leave_the_graph():
    frame = sales()
    graph = sz.weights.distance_band(frame, XY, 0.3)
    frame.loc[4, "a"] = np.nan
    with pytest.warns(UserWarning, match="leaves out 1 row"):
        model = build(frame, graph=graph, dropna=True)
        again = sz.models.spatial_filter(**find_spec(model).arguments)
    smaller = build(frame.dropna(), graph=graph.subgraph(frame.dropna().index))
    for other in (again, smaller):
        pd.testing.assert_series_equal(sz.estimate(other).params, sz.estimate(model).params)


def test_stepwise_matches_a_search_by_least_squares():
    frame = sales(100, seed=3)
    columns, y = candidates(frame, 6), frame["z"].to_numpy()

    def squares(members):
        return np.linalg.lstsq(np.c_[np.ones(100), columns[:, sorted(members)]], y)[1][0]

    def p_value(larger, one):
        freedom = 99 - len(larger)
        return stats.f.sf((squares(larger - {one}) / squares(larger) - 1) * freedom, 1, freedom)

    members = set()
    while True:
        entering = min((p_value(members | {j}, j), j) for j in set(range(20)) - members)
        leaving = max(((p_value(members, j), j) for j in members), default=(0, 0))
        if entering[0] >= 0.05 and leaving[0] <= 0.1:
            break
        members ^= {entering[1] if entering[0] < 0.05 else leaving[1]}
    estimate = sz.estimate(build(frame, max_vectors=6))
    assert set(np.flatnonzero(estimate.params.filter(like="included["))) == members
    variance = squares(members) / 100
    unbiased = squares(members) / (99 - len(members))
    assert estimate.loglik == pytest.approx(
        stats.norm.logpdf(y, estimate.fitted, variance**0.5).sum()
    )
    assert estimate.edf.sum() == len(estimate.summary().table) == len(members) + 2
    z = columns[:, sorted(members)]
    inverse = np.linalg.inv(z.T @ z)
    expected = inverse @ z.T @ y / np.sqrt(unbiased * np.diag(inverse))
    np.testing.assert_allclose(estimate.summary().table["z"].iloc[1:-1], expected)
    assert estimate.path["size"].iloc[-1] == len(members)


def test_criteria_follow_their_definitions(fitted):
    frame, model, fit = fitted
    y, mean = frame["z"].to_numpy(), sz.predict(model, fit).to_numpy().reshape(-1, 80)
    sigma = fit.posterior["sigma"].to_numpy().reshape(-1, 1)
    log = stats.norm.logpdf(y, mean, sigma)
    stored = sz.compute_log_likelihood(model, fit.copy()).log_likelihood["y"]
    np.testing.assert_allclose(stored.to_numpy().reshape(-1, 80), log)
    at_mean = stats.norm.logpdf(y, mean.mean(axis=0), stats.gmean(sigma)).sum()
    assert sz.dic(model, fit)["dic"] == pytest.approx(2 * at_mean - 4 * log.sum(axis=1).mean())
    scores = sz.scores(model, fit)
    low, high = sz.quantiles(model, fit, [0.025, 0.975]).to_numpy().T
    loss = high - low + 2 / 0.05 * ((low - y) * (y < low) + (y - high) * (y > high))
    assert scores["loss_gr"] == pytest.approx(loss.mean())
    assert scores["lpred"] == pytest.approx(np.log(np.exp(log).mean(axis=0)).sum())
    assert scores["pmad"] == pytest.approx(
        100 * np.abs(y - mean.mean(axis=0)).sum() / np.abs(y).sum()
    )


@pytest.mark.filterwarnings("ignore:Pareto k")
def test_it_compares_with_other_models(fitted):
    frame, model, fit = fitted
    plain = sz.models.linear("z ~ a + b", frame)
    table = sz.compare(
        {"plain": (plain, sz.sample(plain, 200, random_seed=0)), "filter": (model, fit)}
    )
    assert table.index[0] == "filter"
    assert 0.8 < sz.residuals(model, fit).std() < 1.1
    effect = sz.effect(model, fit, "a", at=[0, 1]).to_numpy()
    slopes = sz.local_coefficients(model, fit).sel(coef="a").mean("obs")
    np.testing.assert_allclose(effect[..., 1] - effect[..., 0], slopes, atol=1e-10)


def test_figures(fitted):
    frame, model, fit = fitted
    points = sz.plot.map(model, fit, "a", shapes=frame[::-1], coords=XY).collections[0]
    np.testing.assert_allclose(points.get_offsets(), frame[list(XY)])
    np.testing.assert_allclose(
        points.get_array(), sz.local_coefficients(model, fit).sel(coef="a").mean(("chain", "draw"))
    )
    widths = sorted(bar.get_width() for bar in sz.plot.inclusion(model, fit).patches)
    np.testing.assert_allclose(widths, np.sort(fit.posterior["included"].mean(("chain", "draw"))))
    odd = build(frame.rename(columns={"a": "$a_$"}), "z ~ `$a_$`")
    sz.plot.inclusion(odd, sz.estimate(odd)).figure.canvas.draw()
    sz.plot.map(odd, sz.estimate(odd), "$a_$").figure.canvas.draw()
    plt.close("all")


def test_a_map_of_polygons():
    import geopandas
    from shapely import box

    frame = sales(36)
    shapes = geopandas.GeoSeries([box(i % 6, i // 6, i % 6 + 1, i // 6 + 1) for i in range(36)])
    model = build(frame, graph=sz.weights.contiguity(shapes), coords=None)
    assert (
        len(sz.plot.map(model, sz.estimate(model), shapes=shapes).collections[0].get_paths()) == 36
    )
    with pytest.raises(ValueError, match="needs coords="):
        sz.plot.map(model, sz.estimate(model))
    plt.close("all")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"coords": None}, "needs a graph"),
        ({"graph": np.eye(60)[::-1], "radius": 1}, "not both"),
        ({"formula": "z ~ a - 1"}, "needs the intercept"),
        ({"formula": "z ~ ps(a)"}, "linear terms only"),
        ({"formula": "z ~ a + I(2 * a)"}, "collinear with 'a'"),
        ({"formula": "one ~ a"}, "constant"),
        ({"formula": "z ~ 1", "varying": []}, "no candidates"),
        ({"varying": ["aa"]}, "Did you mean 'a'"),
        ({"varying": True}, "list of terms"),
        ({"c": 0}, "c must be"),
        ({"inclusion": 1}, "strictly between"),
        ({"c": 5, "priors": {"beta": GPrior()}}, "replaces c="),
        ({"inclusion": 0.2, "priors": {"included": BetaBinomial()}}, "replaces inclusion="),
        ({"priors": {"rho": GPrior()}}, "no variable 'rho'"),
        (
            {"formula": "z ~ poly(a, 9)", "max_vectors": 6, "priors": {"beta": GPrior()}},
            "fewer candidates than",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(sales().assign(one=1.0), **options)


def test_a_fit_of_another_model_and_bad_options_are_refused(fitted):
    frame, model, fit = fitted
    with pytest.raises(ValueError, match="does not belong"):
        sz.local_coefficients(build(frame, "z ~ a + b + offset(x)", radius=0.3), fit)
    with pytest.raises(TypeError, match="needs posterior draws"):
        sz.select(model, sz.estimate(model), "median")
    with pytest.raises(ValueError, match="rule must be"):
        sz.select(model, fit, "best")
    with pytest.raises(ValueError, match="zeta"):
        sz.sample(model, method="paper", zeta=2)
    with pytest.raises(ValueError, match="enter <= remove"):
        sz.estimate(model, enter=0.5)
