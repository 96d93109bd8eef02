"""Each way to give a graph links the same rows as the plain matrix, or says why it cannot."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

import spatialzoo as sz

M, SIZE = sz.models, 25
CELLS = np.array([(x, y) for y in range(5) for x in range(5)])
QUEEN = (np.abs(CELLS[:, None] - CELLS).max(axis=2) == 1).astype(float)
SQUARES = [shapely.box(x, y, x + 1, y + 1) for x, y in CELLS]
LISTS = [np.flatnonzero(row).tolist() for row in QUEEN]
PAIRS = pd.DataFrame(np.argwhere(QUEEN), columns=["from", "to"])
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=SIZE), "y": CELLS[:, 0] + RNG.normal(size=SIZE)})
MIXED = RNG.permutation(SIZE)
FROM_ONE = np.arange(1, SIZE + 1)


def rho(frame, graph, **options):
    return sz.estimate(M.sar("y ~ x", frame, graph, **options)).params["rho"]


@pytest.fixture(scope="module")
def right():
    return pytest.approx(rho(FRAME, QUEEN), abs=1e-6)


def gal(folder, header, ids):
    entries = (
        f"{ids[row]} {len(others)}\n{' '.join(str(ids[other]) for other in others)}"
        for row, others in enumerate(LISTS)
    )
    (path := folder / "w.gal").write_text("\n".join([header, *entries]))
    return path


@pytest.mark.parametrize(
    "graph",
    [
        LISTS,
        [np.array(row) + 1 for row in LISTS],
        PAIRS,
        PAIRS[::-1].assign(weights=2.0)[["weights", "to", "from"]],
        PAIRS.set_axis(["a", "b"], axis=1).astype(str),
        PAIRS.assign(weight=1.0).set_index(["from", "to"])["weight"],
        geopandas.GeoSeries(SQUARES).iloc[MIXED],
        geopandas.GeoDataFrame(FRAME, geometry=SQUARES),
        dict(enumerate(SQUARES)),
    ],
)
def test_lists_links_and_polygons(graph, right):
    assert rho(FRAME, graph) == right


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (PAIRS.assign(distance=1.5), "'distance'.*distances are not"),
        (pd.concat([PAIRS, PAIRS[:1]]), "repeats a link"),
        (PAIRS.assign(weight="0,5"), "decimal"),
        (PAIRS + 1, "row numbers from 1"),
        (PAIRS.set_axis(["a", "b"], axis=1).assign(c=1), "'from' and 'to'"),
        ([[1, 1], *LISTS[1:]], "positions 0"),
        ([["a"], *LISTS[1:]], "dict"),
    ],
)
def test_faulty_lists_and_links(graph, message):
    with pytest.raises(ValueError, match=message):
        M.sar("y ~ x", FRAME, graph)


def test_a_table_with_each_pair_once():
    with pytest.warns(UserWarning, match="both ways"), pytest.warns(UserWarning, match="island"):
        M.sar("y ~ x", FRAME, PAIRS[PAIRS["from"] < PAIRS["to"]])


def test_islands_that_links_cannot_name(tmp_path):
    matrix = QUEEN.copy()
    matrix[7] = matrix[:, 7] = 0
    pairs = np.argwhere(matrix)
    (path := tmp_path / "w.gwt").write_text(
        "\n".join([str(SIZE), *(f"u{i} u{j} 1" for i, j in pairs)])
    )
    for frame, graph in (
        (FRAME, pd.DataFrame(pairs)),
        (FRAME, [(np.flatnonzero(row) + 1).tolist() or [0] for row in matrix]),
        (FRAME.rename(index="u{}".format), path),
    ):
        with pytest.warns(UserWarning, match="1 island without neighbours: ids '?u?7"):
            assert rho(frame, graph) == pytest.approx(rho(FRAME, matrix), abs=1e-6)


@pytest.mark.parametrize("load", [str, sz.weights.read])
def test_the_column_that_a_file_names_is_used(tmp_path, right, load):
    graph = load(gal(tmp_path, "0 25 town TRACT", MIXED + 100))
    assert rho(FRAME.assign(tract=MIXED + 100).iloc[::-1], graph) == right


def test_a_named_column_against_the_index(tmp_path, right):
    frame = FRAME.assign(TRACT=MIXED + 1).set_axis(FROM_ONE)
    by_geoda = gal(tmp_path, "0 25 town TRACT", MIXED + 1)
    with pytest.warns(UserWarning, match="matched by that column"):
        assert rho(frame, by_geoda) == right
    assert rho(frame, by_geoda, ids="TRACT") == right
    by_r = gal(tmp_path, "0 25 town TRACT", FROM_ONE)
    with pytest.warns(UserWarning, match="'TRACT'.*row numbers"):
        assert rho(frame, by_r) == right
    assert rho(frame.rename_axis("row"), by_r, ids="row") == right
    with pytest.raises(ValueError, match=r"'TRACT'.*row numbers"):
        rho(frame.reset_index(drop=True), by_r)


def test_a_format_without_ids_is_in_the_order_of_a_table_without(tmp_path, right):
    lines = (" ".join(map(str, [i + 1, len(row), *np.add(row, 1)])) for i, row in enumerate(LISTS))
    (path := tmp_path / "map.graph").write_text("\n".join([str(SIZE), *lines]))
    assert rho(FRAME, path) == right
    assert rho(FRAME.set_axis(FROM_ONE).iloc[MIXED], path) == right
    with pytest.raises(ValueError, match="row numbers from 1"):
        rho(FRAME.iloc[MIXED], path)


@pytest.mark.parametrize(
    ("index", "ids", "cause"),
    [
        (range(SIZE), FROM_ONE, r"graph: 0\. .*data: 25\..*frame\.index \+ 1"),
        (range(500, 525), FROM_ONE, r"range\(1, 26\)"),
        ([f"ab{i}" for i in range(SIZE)], [f"AB{i}" for i in range(SIZE)], "only in case"),
        (range(100, 125), [f"US{i}" for i in range(100, 125)], "letters around"),
        (range(SIZE), MIXED + 900, "ids='code'"),
    ],
)
def test_a_mismatch_names_its_cause(tmp_path, index, ids, cause):
    with pytest.raises(ValueError, match=cause):
        rho(FRAME.assign(code=MIXED + 900).set_axis(index), gal(tmp_path, "25", ids))


def test_polygons_of_rows_are_matched_by_their_id_column(right):
    frame = FRAME.assign(code=FROM_ONE * 3)
    shapes = geopandas.GeoDataFrame({"code": frame["code"]}, geometry=SQUARES)
    shapes = shapes.iloc[MIXED].reset_index(drop=True)
    assert rho(frame, shapes, ids="code") == right
    with pytest.raises(ValueError, match="ids='code'"):
        rho(frame, shapes)
    model = M.sar("y ~ x", frame, shapes, ids="code")
    fit = sz.estimate(model)
    np.testing.assert_allclose(sz.predict(model, fit, graph=shapes), sz.predict(model, fit))
    M.spatial_filter("y ~ x", frame, shapes, ids="code")


def test_polygons_of_regions_are_matched_by_their_id_column(tmp_path):
    sales = pd.DataFrame({"zone": FROM_ONE[:-1].repeat(6)})
    sales["y"] = (sales["zone"] - 1) % 5 + np.random.default_rng(1).normal(size=len(sales))
    shapes = geopandas.GeoDataFrame({"ZONE": FROM_ONE}, geometry=SQUARES)
    model = M.gamlss("y ~ mrf(zone)", sales, shapes)
    plain = M.gamlss("y ~ mrf(zone)", sales, pd.DataFrame(QUEEN, FROM_ONE, FROM_ONE))
    fit = sz.estimate(model)
    np.testing.assert_allclose(fit.params, sz.estimate(plain).params, atol=1e-6)
    sz.save(tmp_path / "fit.nc", model, fit)
    np.testing.assert_allclose(sz.predict(*sz.load(tmp_path / "fit.nc")), sz.predict(model, fit))
    with pytest.warns(UserWarning, match=r"set_index\('key'\)"):
        M.gamlss("y ~ mrf(zone)", sales, shapes.rename(columns={"ZONE": "key"}))
    with pytest.raises(ValueError, match=r"row numbers from 0.*frame\['zone'\] - 1"):
        M.gamlss("y ~ mrf(zone)", sales.assign(zone=sales["zone"] + 1), shapes.geometry)
    with pytest.warns(UserWarning, match="id column 'TRACT'"):
        path = gal(tmp_path, "0 25 town TRACT", FROM_ONE)
        M.gamlss("y ~ mrf(zone)", sales.assign(TRACT=26 - sales["zone"]), path)


def test_a_stacked_panel_is_called_that():
    one = FRAME.assign(unit=range(SIZE), east=CELLS[:, 0], north=CELLS[:, 1])
    panel = pd.concat([one.assign(y=one["y"].to_numpy()[::step]) for step in (1, -1, 1)])
    numbered, coords = panel.reset_index(drop=True), ("east", "north")
    for call in (
        lambda: M.sar("y ~ x", numbered, dict(enumerate(LISTS)), ids="unit"),
        lambda: M.sem("y ~ x", numbered, dict(enumerate(LISTS))),
        lambda: M.spatial_filter("y ~ x", numbered, QUEEN),
        lambda: sz.weights.knn(panel, coords),
    ):
        with pytest.raises(ValueError, match="stacked panel"):
            call()
    for call in (
        lambda: sz.weights.knn(numbered, coords),
        lambda: sz.weights.delaunay(numbered, coords),
        lambda: sz.weights.distance_band(numbered, coords, 1),
        lambda: sz.weights.contiguity(geopandas.GeoSeries(SQUARES * 3)),
    ):
        with pytest.warns(UserWarning, match="75 rows repeat only 25 places.*panel"):
            call()
    M.sar(
        "y ~ x", panel, sparse.block_diag([sparse.csr_array(QUEEN)] * 3)
    )  # as the messages advise


def test_a_complete_graph_is_blamed_and_not_the_response():
    complete = 1 - np.eye(SIZE)
    for call in (
        lambda: M.sar("y ~ x", FRAME, complete),
        lambda: M.sem("y ~ x", FRAME, complete, durbin=True),
        lambda: M.sar("y ~ x", FRAME, (QUEEN, complete)),
    ):
        with pytest.raises(ValueError, match=r"^The graph is complete.*radius"):
            call()
    blocks, frame = np.kron(np.eye(5), 1 - np.eye(5)), FRAME.assign(row=CELLS[:, 1])
    with pytest.raises(ValueError, match="complete within 5 groups"):
        M.sar("y ~ x + C(row)", frame, blocks)
    M.sar("y ~ x", frame, blocks)
