"""What a map colours, against the same numbers from the fit."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import spatialzoo as sz

CITY = sz.data.glasgow()
ZONES = CITY.shapes.iloc[:20]
FRAME = CITY.frame[CITY.frame["zone"].isin(ZONES.index)].sample(frac=1, random_state=0)
FRAME = FRAME.join(ZONES.centroid.get_coordinates(), on="zone")
FORMULA = "observed ~ offset(log(expected)) + jsa + leroux(zone) + rw(year) + re(zone):rw(year)"


@pytest.fixture(scope="module")
def fitted():
    with pytest.MonkeyPatch.context(), np.testing.suppress_warnings() as hidden:
        hidden.filter(UserWarning)
        model = sz.models.gamlss(FORMULA, FRAME, ZONES, family="PO")
        yield model, sz.sample(model, 40, tune=40, chains=1, random_seed=0)
    plt.close("all")


def shown(axes):
    return np.array([ax.collections[0].get_array() for ax in np.ravel(axes)])


def by_year_and_zone(values):
    return FRAME.assign(value=values).pivot(index="year", columns="zone", values="value")


def test_a_sum_of_terms_has_a_panel_for_each_period_and_one_scale(fitted):
    axes = sz.plot.map(*fitted, ["leroux(zone)", "year", "re(zone):rw(year)"], scale="response")
    posterior = fitted[1].posterior
    total = posterior["mu_rw_year"] + posterior["mu_leroux_zone"] + posterior["mu_re_zone_rw_year"]
    np.testing.assert_allclose(shown(axes), np.exp(total).mean(("chain", "draw")))
    assert [ax.get_title() for ax in axes] == [f"year = {year}" for year in range(2007, 2012)]
    ((low, high),) = {ax.collections[0].get_clim() for ax in axes}
    assert low * high == pytest.approx(1)
    assert axes[0].collections[0].norm(1.0) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("options", "summary"),
    [
        ({}, lambda x: x.mean(axis=0)),
        ({"stat": "median"}, lambda x: np.median(x, axis=0)),
        ({"stat": "sd"}, lambda x: x.std(axis=0)),
        ({"stat": "exceedance"}, lambda x: (x > 1).mean(axis=0)),
        ({"stat": "exceedance", "threshold": 0.7}, lambda x: (x > 0.7).mean(axis=0)),
    ],
)
def test_risks(fitted, options, summary):
    risks = sz.predict(*fitted).values[0] / FRAME["expected"].to_numpy()
    np.testing.assert_allclose(
        shown(sz.plot.map(*fitted, "risk", **options)), by_year_and_zone(summary(risks))
    )
    plt.close("all")


def test_residuals_and_fitted_values(fitted):
    residuals, means = (
        sz.residuals(*fitted, random_seed=0),
        sz.predict(*fitted).values[0].mean(axis=0),
    )
    np.testing.assert_allclose(
        shown(sz.plot.map(*fitted, "residuals")), by_year_and_zone(residuals)
    )
    np.testing.assert_allclose(shown(sz.plot.map(*fitted, "fitted")), by_year_and_zone(means))


def test_without_polygons_the_rows_points_are_coloured(fitted):
    ax = sz.plot.map(*fitted, "leroux(zone)", coords=("x", "y"))
    means = fitted[1].posterior["mu_leroux_zone"].mean(("chain", "draw"))
    np.testing.assert_allclose(shown(ax)[0], means.sel(zone=FRAME["zone"].to_numpy()))
    np.testing.assert_allclose(ax.collections[0].get_offsets(), FRAME[["x", "y"]])


def test_a_product_has_a_curve_for_each_zone(fitted):
    assert len(sz.plot.effect(*fitted, "re(zone):rw(year)").lines) == len(ZONES)
    assert sz.effect(*fitted, "mu_re_zone_rw_year").dims == ("chain", "draw", "zone", "year")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fitted", {"stat": "exceedance"}, "needs a number as threshold"),
        ("risk", {"threshold": 1}, "belongs to stat='exceedance'"),
        ("residuals", {"stat": "sd"}, "no draws"),
        (["zone", "leroux(zone)"], {}, "each term of the sum once"),
    ],
)
def test_what_has_no_meaning_is_refused(fitted, name, options, message):
    with pytest.raises(ValueError, match=message):
        sz.plot.map(*fitted, name, **options)


def test_districts_are_linked_where_their_points_face_each_other():
    points = np.random.default_rng(0).random((3000, 2)) * 3
    cells = np.floor(points).astype(int)
    kept = ~((cells[:, 0] == 1) & (cells[:, 1] > 0))  # a bay between two arms
    table = {
        "u": points[kept, 0],
        "v": points[kept, 1],
        "cell": [f"{a}{b}" for a, b in cells[kept]],
    }
    near = sz.weights.regions(table, "cell", ("u", "v")).neighbors
    assert set(near["00"]) >= {"01", "10"}
    assert "01" in near["02"]
    assert not {"00", "10", "20"} & set(near["02"])


def test_the_shapes_of_rows_are_not_taken_for_those_of_groups():
    shapes = CITY.shapes.reset_index(drop=True).iloc[:49]
    frame = FRAME.iloc[:45].reset_index(drop=True).assign(g=np.arange(45) % 5)
    model = sz.models.linear("jsa ~ price + re(g)", frame)
    fit = sz.estimate(model)
    np.testing.assert_allclose(
        shown(sz.plot.map(model, fit, "fitted", shapes=shapes))[0], fit.fitted
    )
    plt.close("all")
