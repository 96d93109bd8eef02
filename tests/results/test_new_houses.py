"""New rows that are linked by `coords=`, to a fresh model and to a loaded one."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from support import long_but

import spatialzoo as sz

M, XY = sz.models, ("x", "y")


def houses(size=160, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((size, 2)) * 5_000 + [500_000, 200_000], columns=XY)
    frame["area"] = rng.normal(size=size)
    frame["value"] = frame["area"] + np.sin(frame["x"] / 700) + 0.3 * rng.normal(size=size)
    frame["lon"], frame["lat"] = 10 + rng.random(size), 70 + rng.random(size) / 3
    return frame.set_axis([f"h{i}" for i in range(size)])


OLD, NEW = houses()[:150], houses()[150:]
NEAR = sz.weights.knn(OLD, XY, 5)


def values(model, fit, new, **options):
    return sz.predict(model, fit, new, **options)[0, 0].to_numpy()


def by_hand(fit, old, distances):
    nearest = distances.argsort(axis=1)[:, :5]
    level, slope, rho = fit.params[["beta[Intercept]", "beta[area]", "rho"]]
    return level + slope * NEW["area"] + rho * old["value"].to_numpy()[nearest].mean(axis=1)


def planar(old):
    return np.linalg.norm(NEW[list(XY)].to_numpy()[:, None] - old[list(XY)].to_numpy(), axis=2)


@pytest.fixture(scope="module")
def lag():
    model = M.sar("value ~ area", OLD, NEAR)
    return model, sz.estimate(model)


def test_a_loaded_model_values_new_rows_alone_and_together(lag, tmp_path):
    sz.save(tmp_path / "a.nc", *lag, keep=XY)
    sz.save(tmp_path / "b.nc", *sz.load(tmp_path / "a.nc"))  # it keeps what it was given
    expected = by_hand(lag[1], OLD, planar(OLD))
    for model, fit in (lag, sz.load(tmp_path / "b.nc")):
        np.testing.assert_allclose(values(model, fit, NEW, coords=XY), expected)
        np.testing.assert_allclose(values(model, fit, NEW[3:4], coords=XY), expected.iloc[3])
        np.testing.assert_allclose(sz.quantiles(model, fit, 0.5, NEW, coords=XY)[0.5], expected)
        errors = NEW["value"] - expected
        assert sz.scores(model, fit, NEW, coords=XY)["rmse"] == pytest.approx(
            np.sqrt((errors**2).mean())
        )
        np.testing.assert_allclose(
            sz.residuals(model, fit, NEW, coords=XY), errors / lag[1].params["sigma"]
        )


@pytest.mark.parametrize(
    "name", long_but(["sac", "spatial_filter"], ["sac", "two graphs", "spatial_filter", "durbin"])
)
def test_every_graph_of_a_model_is_extended(name, tmp_path):
    band = sz.weights.distance_band(OLD, XY, 900)
    near, within = (sz.weights.extend(each, OLD, NEW, XY) for each in (NEAR, band))
    model, graph = {
        "sac": lambda: (M.sac("value ~ area", OLD, NEAR, error_graph=band), (near, within)),
        "two graphs": lambda: (M.sar("value ~ area", OLD, (NEAR, band)), (near, within)),
        "spatial_filter": lambda: (M.spatial_filter("value ~ area", OLD, band), within),
        "durbin": lambda: (M.linear("value ~ area", OLD, NEAR, durbin=True), near),
    }[name]()
    fit = sz.estimate(model)
    sz.save(tmp_path / "a.nc", model, fit, keep=XY)
    loaded, expected = sz.load(tmp_path / "a.nc"), values(model, fit, NEW, graph=graph)
    np.testing.assert_allclose(values(*loaded, NEW, coords=XY), expected, rtol=1e-7)
    np.testing.assert_allclose(values(*loaded, NEW[:1], coords=XY), expected[:1], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:dropna")
def test_ids_in_a_column_and_dropped_rows():
    old = OLD.assign(value=OLD["value"].mask(np.arange(150) % 5 == 0))
    model = M.sar("value ~ area", old.reset_index(), NEAR, ids="index", dropna=True)
    fit, sold = sz.estimate(model), old.dropna()
    found = values(model, fit, NEW.reset_index(), coords=XY)
    np.testing.assert_allclose(found, by_hand(fit, sold, planar(sold)))
    assert np.isfinite(values(model, fit, old[:1].reset_index(), coords=XY)).all()


@pytest.mark.filterwarnings("ignore:.*island")
@pytest.mark.parametrize("rule", ["knn", "earlier"])
def test_degrees_are_measured_on_the_globe(rule):
    old, names = OLD.assign(day=np.arange(150)), ("lon", "lat")
    time = {"time": "day"} if rule == "earlier" else {}
    graph = getattr(sz.weights, rule)(old, names, k=5, metric="haversine", **time)
    model = M.sar("value ~ area", old, graph)
    fit = sz.estimate(model)
    (lon, lat), (lon0, lat0) = (np.radians(each[list(names)].to_numpy().T) for each in (NEW, old))
    lon, lat = lon[:, None], lat[:, None]
    cosines = np.sin(lat) * np.sin(lat0) + np.cos(lat) * np.cos(lat0) * np.cos(lon - lon0)
    np.testing.assert_allclose(values(model, fit, NEW, coords=names), by_hand(fit, old, -cosines))


def test_a_kept_geometry_remembers_its_crs(lag, tmp_path):
    old, new = (
        gpd.GeoDataFrame(each, geometry=gpd.points_from_xy(each["x"], each["y"]), crs=2834)
        for each in (OLD, NEW)
    )
    model = M.sar("value ~ area", old, NEAR)
    sz.save(tmp_path / "a.nc", model, lag[1], keep="geometry")
    for pair in ((model, lag[1]), sz.load(tmp_path / "a.nc")):
        found = values(*pair, new.to_crs(4326), coords=("geometry.x", "geometry.y"))
        np.testing.assert_allclose(found, by_hand(lag[1], OLD, planar(OLD)))


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        (NEW, {"graph": NEAR}, "Pass only one"),
        (None, {}, "Pass them as data="),
        (NEW, {"coords": "x"}, "two columns"),
        (NEW.drop(columns="y"), {}, "no column 'y'"),
        (NEW.assign(x=NEW["x"].mask(NEW.index == "h152")), {}, "'x' is missing.*h152"),
        (NEW.assign(x=NEW["lon"], y=NEW["lat"]), {}, "look like longitude and latitude"),
        (NEW.assign(lon=NEW["x"], lat=NEW["y"]), {"coords": ("lon", "lat")}, "give the new rows"),
        (NEW.assign(x=NEW["y"], y=NEW["x"]), {}, "swapped"),
        (NEW.rename(index={"h155": "h3"}), {}, "'h3' are those of fitted ones"),
        (NEW.rename(index={"h155": "h156"}), {}, "h156"),
    ],
)
def test_bad_input_is_named(lag, new, options, message):
    with pytest.raises(ValueError, match=message):
        sz.predict(*lag, new, **{"coords": XY, **options})


def test_coordinates_that_are_not_kept_or_of_no_use(lag, tmp_path):
    with pytest.raises(ValueError, match="no column 'east'"):
        sz.save(tmp_path / "a.nc", *lag, keep=["east"])
    sz.save(tmp_path / "a.nc", *lag)
    with pytest.raises(ValueError, match=r"keep=\('x', 'y'\)"):
        sz.predict(*sz.load(tmp_path / "a.nc"), NEW, coords=XY)
    plain = M.linear("value ~ area", OLD)
    with pytest.raises(ValueError, match="has no links"):
        sz.predict(plain, sz.estimate(plain), NEW, coords=XY)
