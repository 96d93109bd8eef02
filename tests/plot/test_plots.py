import numpy as np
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
