import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import spatialzoo as sz


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_impacts_shows_the_posterior_means(base, base_fit):
    ax = plt.subplots()[1]
    assert sz.plot.impacts(base, base_fit, ax=ax) is ax
    points = {line.get_label(): line.get_xdata() for line in ax.lines}
    for name, values in sz.impacts(base, base_fit).items():
        np.testing.assert_allclose(points[name], values.mean(("chain", "draw")))


@pytest.mark.parametrize(("kind", "axis"), [("fitted", 1), ("qq", 1), ("moran", 0)])
def test_residuals(base, base_fit, kind, axis):
    shown = sz.plot.residuals(base, base_fit, kind=kind).collections[0].get_offsets()[:, axis]
    np.testing.assert_allclose(np.sort(shown), np.sort(sz.residuals(base, base_fit)))


def test_labels_stay_text(city):
    name = r"$\nonsense^$"
    frame = city.frame.rename(columns={"INC": name})
    model = sz.models.sar(f"CRIME ~ ps(`{name}`, k=4)", frame, city.graph)
    fit = sz.estimate(model)
    for ax in (sz.plot.effect(model, fit), sz.plot.impacts(model, fit, by="variable")):
        ax.figure.canvas.draw()
    assert "nonsense" in ax.get_yticklabels()[0].get_text()


def test_curves_and_groups(city):
    model = sz.models.linear("CRIME ~ ps(INC, k=4, by=C(EW)) + re(CP)", city.frame)
    fit = sz.sample(model, 50, random_seed=0)
    means = sz.effect(model, fit, "INC").mean(("chain", "draw"))
    np.testing.assert_allclose(
        [line.get_ydata() for line in sz.plot.effect(model, fit, "INC").lines[:2]], means
    )
    assert [
        label.get_text() for label in sz.plot.effect(model, fit, "re_CP").get_yticklabels()
    ] == ["0", "1"]
    with pytest.raises(ValueError, match="needs a surface"):
        sz.plot.map(model, fit, "INC")


@pytest.mark.parametrize(
    ("trend", "terms"), [("tensor", ["te_X_Y"]), ("additive", ["ps_X", "ps_Y"])]
)
def test_a_map_shows_the_trend_and_is_blank_far_from_the_data(city, trend, terms):
    model = sz.models.pspline(
        "CRIME ~ ps(INC, k=4)", city.frame, coords=("X", "Y"), knots=4, trend=trend
    )
    fit = sz.estimate(model)
    ax = sz.plot.map(model, fit)
    shown = ax.collections[0].get_array()
    assert ax.get_aspect() == 1
    assert shown.mask[-1, 0]
    row, column = np.argwhere(~shown.mask)[5000]
    x, y = (
        np.linspace(city.frame[name].min(), city.frame[name].max(), len(shown)) for name in "XY"
    )
    place = {"X": [x[column]], "Y": [y[row]]}
    assert shown[row, column] == pytest.approx(
        sum(sz.effect(model, fit, term, at=place).item() for term in terms)
    )


@pytest.fixture(scope="module")
def rents(munich):
    formula = "rent ~ scaled(ps(area)) + yearc * kitchen + C(location) + mrf(district)"
    model = sz.models.scaling_factors(
        formula, munich.frame, munich.graph, region="district", family="GA"
    )
    return model, sz.estimate(model)


def test_maps_of_regions_match_shapes_by_id(munich, rents):
    shuffled = munich.shapes.sample(frac=1, random_state=0)
    for name in ("mu_mrf_district", "mu_scale_area"):
        shown = sz.plot.map(*rents, name, shapes=shuffled).collections[0].get_array()
        np.testing.assert_allclose(
            shown, sz.effect(*rents, name).squeeze().sel(district=shuffled.index)
        )
    points = shuffled.centroid.get_coordinates().reset_index()
    drawn = sz.plot.map(*rents, "mu_scale_area", shapes=points, coords=("x", "y")).collections[0]
    np.testing.assert_allclose(drawn.get_offsets(), munich.shapes.centroid.get_coordinates())
    with pytest.raises(ValueError, match="lacks the regions 111"):
        sz.plot.map(*rents, "district", shapes=munich.shapes[1:])
    with pytest.raises(ValueError, match="Name one"):
        sz.plot.map(*rents, shapes=munich.shapes)


def test_effects_of_every_kind(rents):
    assert len(sz.plot.effect(*rents, "yearc:kitchen").get_legend().texts) == 2
    assert len(sz.plot.effect(*rents, "location", scale="response").get_yticks()) == 3
    assert len(sz.plot.effect(*rents, "area", regions="all").lines) == 411 + 1


def test_worms(rents):
    expected, deviation = sz.plot.worm(*rents).collections[0].get_offsets().T
    np.testing.assert_allclose(expected + deviation, np.sort(sz.residuals(*rents)))
    panels = sz.plot.worm(*rents, by=["area", "bath"])
    assert panels.shape == (2, 4)
    assert sum(len(ax.collections[0].get_offsets()) for ax in panels.flat) == 3082


def test_centiles(munich):
    model = sz.models.gamlss("rent ~ ps(area)", munich.frame, family="BCCGo")
    fit = sz.estimate(model)
    (line,) = sz.plot.centiles(model, fit, "area", q=[0.9]).lines
    np.testing.assert_allclose(
        line.get_ydata(), sz.quantiles(model, fit, 0.9, {"area": line.get_xdata()})[0.9]
    )


def test_centiles_cover_their_points_beside_other_covariates():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 2000))
    frame = pd.DataFrame({"x": x, "z": z, "y": rng.gamma(25, np.exp(x + 3 * z) / 25)})
    model = sz.models.gamlss("y ~ x + z", frame, family="GA")
    fit = sz.estimate(model)
    ax = sz.plot.centiles(model, fit, "x", q=[0.03, 0.97])
    shown = ax.collections[0].get_offsets()[:, 1]
    upper, lower = (np.interp(x, *line.get_data()) for line in ax.lines)
    outside = np.mean((shown < lower) | (shown > upper))
    assert outside == pytest.approx(0.06, abs=3 * np.sqrt(0.06 * 0.94 / len(x)))
    # A gamma with a log link only changes its scale.
    moved = frame["y"] * np.exp(fit.params["mu_beta[z]"] * (z.mean() - z))
    np.testing.assert_allclose(shown, moved, rtol=1e-6)


def test_curves_of_impacts(city):
    model = sz.models.sar("log(HOVAL) ~ log(INC) + CRIME", city.frame, city.graph)
    fit = sz.estimate(model).sample(20, random_seed=0)
    options = {"at": {"INC": [8, 12, 20], "CRIME": [10, 30]}, "per": "sd", "original_scale": True}
    first, second = sz.plot.impacts(model, fit, **options)
    expected = sz.impacts(model, fit, **options)["total"].sel(covariate="INC", at=[8, 12, 20])
    np.testing.assert_allclose(first.lines[-1].get_ydata(), expected.mean(("chain", "draw")))
    assert (first.get_xlabel(), second.get_title()) == ("INC", "CRIME, per sd")
    assert first.get_ylabel().startswith("Impact on HOVAL,")


def test_coefficients_of_several_fits(city):
    arguments = "CRIME ~ INC", city.frame
    lag, spread = sz.models.sar(*arguments, city.graph), sz.models.gamlss(*arguments, sigma="HOVAL")
    estimate, draws = sz.estimate(lag), sz.estimate(spread).sample(50, random_seed=0)
    fits, settings = {r"$\lag$": (lag, estimate), "spread": (spread, draws)}, dict(plt.rcParams)
    ax = sz.plot.coefficients(fits, labels={"INC": "Income"}, prob=0.9)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_yticklabels()] == ["Income", "sigma: HOVAL", "rho"]
    wald, central = (each.get_segments()[0][:, 0] for each in ax.collections)
    error = 1.644854 * estimate.std_errors["beta[INC]"]
    np.testing.assert_allclose(wald, estimate.params["beta[INC]"] + [-error, error], rtol=1e-5)
    np.testing.assert_allclose(central, draws.posterior["mu_beta"][..., 1].quantile([0.05, 0.95]))
    assert dict(plt.rcParams) == settings
    with pytest.raises(ValueError, match="a coefficient 'INK'"):
        sz.plot.coefficients(fits, keep=["INK"])
    many = sz.plot.coefficients(dict.fromkeys("abcdefghijkl", (lag, estimate)))
    assert len({line.get_color() for line in many.lines[:12]}) == 12


def test_axes_have_labels_of_their_own(base, base_fit):
    ax = sz.plot.effect(base, base_fit, "INC")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("INC", "Effect of INC on CRIME")
