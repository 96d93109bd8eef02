import geopandas
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import Graph
from scipy import sparse
from scipy.spatial.distance import cdist
from support import BASE, columbus_matrices, nearest

import spatialzoo as sz

RHO = 0.4038897
GAL = "0 4 layer id\n1 2\n2 3\n2 1\n1\n3 1\n1\n4 0\n\n"


def rho(frame, graph, **options):
    return sz.estimate(sz.models.sar(BASE, frame, graph, **options)).params["rho"]


def neighbours(graph):
    return {unit: set(others) for unit, others in graph.neighbors.items()}


@pytest.mark.parametrize(
    "convert",
    [
        lambda graph: graph,
        lambda graph: graph.transform("r"),
        lambda graph: graph.to_W(),
        lambda graph: {
            str(k): [f"{i:03d}" for i in v] for k, v in reversed(graph.neighbors.items())
        },
        lambda graph: {float(k): dict.fromkeys(v, 2.0) for k, v in graph.neighbors.items()},
        lambda graph: pd.DataFrame(graph.sparse.toarray(), graph.unique_ids, graph.unique_ids).iloc[
            :, ::-1
        ],
    ],
)
def test_graphs_with_ids_are_matched_by_id(city, convert):
    shuffled = city.frame.sample(frac=1, random_state=1)
    assert rho(shuffled, convert(city.graph)) == pytest.approx(RHO, abs=1e-6)
    assert rho(shuffled.reset_index(), convert(city.graph), ids="id") == pytest.approx(
        RHO, abs=1e-6
    )


@pytest.mark.parametrize(
    "convert", [np.array, sparse.csr_matrix, sparse.coo_array, np.ndarray.tolist]
)
def test_matrices_are_matched_by_position(city, convert):
    graph = convert(columbus_matrices()["queen"])
    assert rho(city.frame.reset_index(), graph) == pytest.approx(RHO, abs=1e-6)


def test_the_callers_objects_are_copied(city):
    weights, frame = city.graph.to_W(), city.frame.copy()
    model = sz.models.sar(BASE, frame, weights)
    assert weights.sparse.sum() == 230
    weights.transform = "v"
    frame.loc[:, "INC"] = 0.0
    assert sz.estimate(model).params["rho"] == pytest.approx(RHO, abs=1e-6)


def test_ids_that_do_not_match(city):
    with pytest.raises(ValueError, match=r"Not in the graph: 0\. Not in the data: 49\..*ids="):
        rho(city.frame.reset_index(), city.graph)
    with pytest.raises(ValueError, match=r"48 rows.*subgraph"):
        rho(city.frame.iloc[1:], city.graph)
    with pytest.raises(ValueError, match="duplicate ids: 1"):
        rho(city.frame.rename(index={2: 1}), city.graph)
    with pytest.raises(ValueError, match="become duplicates"):
        rho(city.frame.rename(index=str).rename(index={"2": "01"}), city.graph)
    with pytest.raises(ValueError, match=r"48 by 48.*49 rows"):
        rho(city.frame, columbus_matrices()["queen"][1:, 1:])


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [((3, 3), 1, "self-neighbour: ids 3"), ((3, 4), -1, "negative"), ((3, 4), np.nan, "missing")],
)
def test_bad_weights(city, cell, value, message):
    matrix = columbus_matrices()["queen"].copy()
    matrix[cell] = value
    with pytest.raises(ValueError, match=message):
        rho(city.frame, matrix)


def test_islands_warn_by_id(city):
    graph = Graph.from_sparse(sparse.csr_array(columbus_matrices()["islands"]), city.frame.index)
    with pytest.warns(UserWarning, match="2 islands without neighbours: ids 5, 31"):
        rho(city.frame, graph)


@pytest.mark.parametrize(
    "content",
    [
        GAL.encode(),
        GAL.replace("0 4 layer id", "4").rstrip().encode(),
        GAL.replace("\n", " \r\n").replace(" ", "\t").encode("utf-8-sig"),
        GAL.replace("layer", "Köln").encode("latin-1"),
        GAL.encode("utf-16"),
    ],
)
def test_gal_files(tmp_path, content):
    (path := tmp_path / "graph.GAL").write_bytes(content)
    graph = sz.weights.read(path)
    assert neighbours(graph) == {1: {2, 3}, 2: {1}, 3: {1}, 4: set()}
    assert graph.isolates.tolist() == [4]


def test_files_that_libpysal_writes(city, tmp_path):
    weighted = city.graph.transform("r")
    weighted.to_gwt(tmp_path / "w.gwt")
    city.graph.to_gal(tmp_path / "w.gal")
    read = sz.weights.read(tmp_path / "w.gwt")
    np.testing.assert_allclose(read.sparse.toarray(), weighted.sparse.toarray(), rtol=1e-5)
    assert rho(city.frame[::-1], str(tmp_path / "w.gal")) == pytest.approx(RHO, abs=1e-6)


def test_ids_with_leading_zeros_stay_text(tmp_path):
    (path := tmp_path / "w.gal").write_text("2\n02 1\n01\n01 1\n02\n")
    assert sz.weights.read(path).unique_ids.tolist() == ["02", "01"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("w.gal", "", "line 1"),
        ("w.gal", GAL[:-5], "ends at line 7"),
        ("w.gal", GAL.replace("2 3", "2"), "line 3 lists 1"),
        ("w.gal", GAL.replace("2 3", "2 9"), "line 3 names a neighbour"),
        ("w.gal", GAL.replace("2 3", "2 2"), "line 3 repeats"),
        ("w.gal", GAL.replace("3 1", "2 1"), "line 6 repeats the id 2"),
        ("w.gal", GAL + "5 0\n", "line 10 follows"),
        ("w.gwt", "4\n1 2 1\n1 3 1\n", "truncated.*islands"),
        ("w.gwt", "2\n1 2 0,5\n", "line 2.*decimal"),
        ("w.gwt", "2\n1 2 1\n2 1 1e999\n", "line 3.*finite"),
        ("w.txt", GAL, r"\.gal or \.gwt"),
    ],
)
def test_broken_files(tmp_path, name, content, message):
    (path := tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        sz.weights.read(path)


def test_builders_against_brute_force(city):
    frame, points = city.frame, city.frame[["X", "Y"]].to_numpy()
    np.testing.assert_array_equal(
        sz.weights.knn(frame, ("X", "Y"), 4).sparse.toarray(), nearest(points, 4)
    )
    band = sz.weights.distance_band(frame, ("X", "Y"), 2.5)
    np.testing.assert_array_equal(
        band.sparse.toarray(), (cdist(points, points) <= 2.5) - np.eye(49)
    )
    theirs = Graph.build_triangulation(points, kernel="boxcar", clip=None).sparse.toarray()
    np.testing.assert_array_equal(
        sz.weights.delaunay(frame, ("X", "Y")).sparse.toarray(), theirs > 0
    )
    located = geopandas.GeoDataFrame(frame, geometry=geopandas.points_from_xy(*points.T))
    np.testing.assert_array_equal(sz.weights.knn(located, k=4).sparse.toarray(), nearest(points, 4))


@pytest.mark.filterwarnings("ignore:The 25 rows repeat")
@given(seed=st.integers(0, 10**6))
def test_builders_ignore_row_order_even_with_ties(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(0, 4, (25, 2)), [f"u{i}" for i in range(25)], ["x", "y"])
    shuffled = frame.sample(frac=1, random_state=seed)
    for build, extra in (
        (sz.weights.knn, [3]),
        (sz.weights.delaunay, []),
        (sz.weights.distance_band, [1]),
    ):
        first, second = (neighbours(build(f, ("x", "y"), *extra)) for f in (frame, shuffled))
        assert first == second
        assert all(unit not in others for unit, others in first.items())
    assert set(sz.weights.knn(frame, ("x", "y"), 3).cardinalities) == {3}


def test_collinear_and_coincident_points():
    frame = pd.DataFrame({"x": [0, 2, 1, 1], "y": [0, 4, 2, 2]})
    expected = {0: {2, 3}, 1: {2, 3}, 2: {0, 1, 3}, 3: {0, 1, 2}}
    assert neighbours(sz.weights.delaunay(frame, ("x", "y"))) == expected


def test_longitude_and_latitude():
    # At 60 degrees north a degree of longitude is 55.6 km, half a degree of latitude.
    frame = pd.DataFrame({"lon": [10.0, 11.0, 10.0], "lat": [60.0, 60.0, 60.7]})
    assert sz.weights.knn(frame, ("lon", "lat"), 1, metric="haversine").neighbors[0] == (1,)
    assert sz.weights.distance_band(frame, ("lon", "lat"), 55.7, metric="haversine").neighbors[
        0
    ] == (1,)
    assert (
        sz.weights.distance_band(frame, ("lon", "lat"), 55.5, metric="haversine").neighbors[0] == ()
    )
    with pytest.warns(UserWarning, match="longitude and latitude"):
        sz.weights.knn(frame, ("lon", "lat"), 1)
    points = geopandas.points_from_xy(frame["lon"], frame["lat"], crs=4326)
    with pytest.warns(UserWarning, match="longitude and latitude"):
        sz.weights.knn(geopandas.GeoDataFrame(geometry=points), None, 1)
