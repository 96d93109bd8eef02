"""Maps and coordinates as they come: inexact outlines, several crs, degrees and swapped axes."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot as plt
from shapely import affinity

import spatialzoo as sz

M = sz.models
CELLS = np.array([(x, y) for y in range(5) for x in range(5)])
QUEEN = np.abs(CELLS[:, None] - CELLS).max(axis=2) == 1
SQUARES = geopandas.GeoSeries([shapely.box(x, y, x + 1, y + 1) for x, y in CELLS])
BRICKS = geopandas.GeoSeries([shapely.box(0, 0, 2, 1), shapely.box(0.5, 1, 1.5, 2)])


def linked(shapes, **options):
    return sz.weights.contiguity(shapes, **options).sparse.toarray() > 0


@pytest.mark.parametrize("margin", [0.01, 1e-9, -1e-9])
def test_outlines_that_overlap_or_miss_by_rounding(margin):
    np.testing.assert_array_equal(linked(SQUARES.buffer(margin, join_style="mitre")), QUEEN)


def test_outlines_that_were_drawn_apart():
    assert linked(BRICKS)[0, 1]
    shifts = np.random.default_rng(0).uniform(-2e-3, 2e-3, (25, 2))
    moved = geopandas.GeoSeries(map(affinity.translate, SQUARES, *shifts.T))
    shrunk = SQUARES.buffer(-0.002, join_style="mitre")
    for shapes in (moved, shrunk):
        with pytest.warns(UserWarning, match="miss each other.*tolerance="):
            np.testing.assert_array_equal(linked(shapes), QUEEN)
    assert not linked(shrunk, tolerance=0).any()
    np.testing.assert_array_equal(linked(shrunk, tolerance=0.1), QUEEN)


def test_a_short_border_of_an_exact_map_is_no_gap():
    boxes = [(0, 0, 1, 1), (1, 0, 2, 1), (0, 1, 1.0001, 2), (1.0001, 1, 2, 2)]
    found = linked(geopandas.GeoSeries([shapely.box(*box) for box in boxes]))
    assert found[1, 2] and not found[0, 3]


def test_repaired_shapes_keep_their_links(munich):
    repaired = munich.shapes.make_valid()
    assert "GeometryCollection" in set(repaired.geom_type)
    np.testing.assert_array_equal(linked(repaired), linked(munich.shapes))
    model = M.gamlss("rent ~ mrf(district)", munich.frame[:300], repaired)
    assert len(sz.plot.map(model, sz.estimate(model)).collections[0].get_paths()) == 411
    plt.close("all")


@pytest.mark.parametrize("absent", [None, shapely.Polygon()])
def test_a_missing_shape_is_named(absent):
    shapes = geopandas.GeoDataFrame(geometry=[*SQUARES[:3], absent], index=list("abcd"))
    with pytest.raises(ValueError, match="ids 'd' are missing or empty"):
        sz.weights.contiguity(shapes)
    with pytest.raises(ValueError, match=r"missing, empty.*ids 'd'"):
        sz.weights.knn(shapes, k=1)


@pytest.fixture(scope="module")
def sales():
    rng = np.random.default_rng(0)
    east, north = rng.uniform(0, 1e4, (2, 80))
    places = geopandas.points_from_xy(5e5 + east, 6.6e6 + north, crs=32632)
    frame = geopandas.GeoDataFrame({"x": rng.normal(size=80)}, geometry=places)
    return frame.assign(y=east / 2e3 + frame["x"] + rng.normal(size=80))


def with_columns(frame, *names):
    return pd.DataFrame(frame.get_coordinates().to_numpy(), frame.index, list(names))


def test_extend_converts_new_rows(sales):
    old, new = sales[:60], sales[60:]
    graph = sz.weights.knn(old, k=4)
    expected = sz.weights.extend(graph, old, new).neighbors
    for crs in (3857, 4326):
        assert sz.weights.extend(graph, old, new.to_crs(crs)).neighbors == expected
    with pytest.warns(UserWarning, match="no crs"):
        sz.weights.extend(graph, old, new.set_crs(None, allow_override=True))
    for rows, cause in (
        (with_columns(new.to_crs(3857), "a", "b"), "same crs"),
        (with_columns(new, "b", "a"), "swapped"),
    ):
        with pytest.warns(UserWarning, match=cause):
            sz.weights.extend(graph, with_columns(old, "a", "b"), rows, ("a", "b"))


@pytest.mark.parametrize(
    "factory",
    [lambda *given: M.pspline(*given, knots=3), M.spatial_filter],
    ids=["trend", "filter"],
)
def test_predictions_convert_new_rows_also_after_loading(sales, factory, tmp_path):
    model = factory("y ~ x", sales)
    fit = sz.estimate(model)
    new = sales.cx[502_000:508_000, 6_602_000:6_608_000].rename(index=lambda row: row + 100)
    sz.save(tmp_path / "fit.nc", model, fit)
    for pair in ((model, fit), sz.load(tmp_path / "fit.nc")):
        found = sz.predict(*pair, new.to_crs(4326))
        np.testing.assert_allclose(found, sz.predict(model, fit, new), atol=1e-5)


def test_degrees_are_not_silently_metres(sales):
    degrees = sales.to_crs(4326)
    copied = degrees.join(with_columns(degrees, "a", "b"))
    for call in (
        lambda: M.spatial_filter("y ~ x", degrees),
        lambda: sz.weights.knn(copied, ("a", "b")),
        lambda: sz.weights.delaunay(
            with_columns(degrees, "LON_DD", "LAT_DD"), ("LON_DD", "LAT_DD")
        ),
    ):
        with pytest.warns(UserWarning, match="longitude and latitude"):
            call()
    joined = pd.concat([with_columns(sales[:70], "a", "b"), with_columns(degrees[70:], "a", "b")])
    with pytest.warns(UserWarning, match="ids 70, 71.*one crs"):
        sz.weights.knn(joined, ("a", "b"))


def test_haversine_takes_a_projection_and_catches_swapped_axes(sales):
    expected = sz.weights.knn(sales, k=1).neighbors
    assert sz.weights.knn(sales, k=1, metric="haversine").neighbors == expected
    named = with_columns(sales.to_crs(4326), "lon", "lat")
    with pytest.warns(UserWarning, match="latitude first"):
        assert sz.weights.knn(named, ("lat", "lon"), 1, metric="haversine").neighbors == expected
    far_west = pd.DataFrame({"a": [37.0, 38, 39], "b": [-120.0, -121, -122]})
    with pytest.raises(ValueError, match="swapped"):
        sz.weights.knn(far_west, ("a", "b"), 1, metric="haversine")


def test_a_map_in_degrees_keeps_its_proportions():
    shapes = SQUARES.translate(10, 57.5).set_crs(4326)
    frame = pd.DataFrame({"cell": range(25), "lon": CELLS[:, 0] + 10, "lat": CELLS[:, 1] + 58})
    frame["y"] = np.random.default_rng(0).normal(size=25)
    model = M.gamlss("y ~ mrf(cell)", frame, shapes)
    fit = sz.estimate(model)
    assert sz.plot.map(model, fit).get_aspect() == pytest.approx(2)
    ax = sz.plot.map(model, fit, coords=("lat", "lon"))
    assert (ax.get_xlabel(), ax.get_aspect()) == ("lon", pytest.approx(2))
    plt.close("all")
