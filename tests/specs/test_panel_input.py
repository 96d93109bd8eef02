"""Panels as people have them, and those that must be refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import KEYS, dense_shift, dense_weights, rook, simulate
from scipy import sparse
from support import solver_of

import spatialzoo as sz

GRID = rook(4, 5)
FRAME = simulate(np.random.default_rng(1), GRID, 6, rho=0.3, tau=0.3)
FRAME["region"] = FRAME["unit"] // 5
FRAME["size"] = np.sqrt(FRAME["unit"])
FRAME["rate"] = np.sin(FRAME["period"])
FORMULA = "y ~ x + z + fe(unit)"
NAMES = [f"u{99 - i}" for i in range(20)]
NAMED = pd.DataFrame(GRID.toarray(), NAMES, NAMES)


def sar(formula=FORMULA, frame=FRAME, graph=GRID, **options):
    return sz.models.sar(formula, frame, graph, **KEYS | options)


def summary(model):
    return sz.estimate(model).params.filter(regex="^(beta|rho|sigma)").to_numpy()


def neighbours(matrix):
    return {i: np.flatnonzero(row).tolist() for i, row in enumerate(matrix.toarray())}


MONTHS = pd.date_range("2020-11-30", periods=6, freq="ME")
VARIANTS = {
    "names": lambda: {"frame": FRAME.assign(unit=np.array(NAMES)[FRAME["unit"]]), "graph": NAMED},
    "text_ids": lambda: {"frame": FRAME.assign(unit=FRAME["unit"].map("{:03}".format))},
    "floats": lambda: {"frame": FRAME.astype({"unit": float, "period": float})},
    "categories": lambda: {"frame": FRAME.astype({"unit": "category", "period": "category"})},
    "indexed": lambda: {"frame": FRAME.set_index(["unit", "period"])},
    "month_ends": lambda: {"frame": FRAME.assign(period=MONTHS[FRAME["period"]])},
    "periods": lambda: {"frame": FRAME.assign(period=MONTHS.to_period("M")[FRAME["period"]])},
    "every_fifth_year": lambda: {"frame": FRAME.assign(period=1990 + 5 * FRAME["period"])},
    "neighbour_lists": lambda: {"graph": neighbours(GRID)},
    "by_period": lambda: {"graph": dict.fromkeys(range(6), GRID)},
    "lists_by_period": lambda: {"graph": {str(t): neighbours(GRID) for t in range(6)}},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_fit_and_can_be_saved(variant, tmp_path):
    model = sar(dynamic=True, **VARIANTS[variant]())
    np.testing.assert_allclose(summary(model), summary(sar(dynamic=True)), atol=1e-5)
    fit = sz.estimate(model)
    sz.save(tmp_path / "fit.nc", model, fit)
    np.testing.assert_allclose(sz.predict(*sz.load(tmp_path / "fit.nc")), sz.predict(model, fit))


def test_a_stacked_table_of_polygons_is_its_own_graph():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    row, column = np.divmod(FRAME["unit"], 5)
    shapes = geopandas.GeoDataFrame(FRAME, geometry=shapely.box(column, row, column + 1, row + 1))
    queen = sz.weights.contiguity(shapes[:20])
    np.testing.assert_allclose(summary(sar(frame=shapes, graph=shapes)), summary(sar(graph=queen)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frame": pd.concat([FRAME, FRAME[27:28]])}, "same 'unit' and 'period': '7 in 1'"),
        ({"formula": FORMULA + " + size"}, r"'size' is absorbed by fe\(unit\)"),
        ({"formula": FORMULA + " + ps(size, k=5)"}, r"'ps\(size, k=5\)' is absorbed by fe\(unit\)"),
        ({"formula": FORMULA + " + rate + fe(period)"}, r"'rate' is absorbed by fe\(period\):"),
        (
            {"formula": FORMULA + " + I(size + rate) + fe(period)"},
            r"absorbed by fe\(unit\) and fe\(period\)",
        ),
        ({"formula": FORMULA + " + I(x + size)"}, r"collinear with 'x'.*once fe\(unit\)"),
        ({"formula": FORMULA + " + fe(region)"}, r"fe\(region\) is absorbed by fe\(unit\)"),
        ({"formula": FORMULA + " + re(region)"}, r"re\(region\)' is absorbed"),
        ({"formula": "size ~ x + fe(unit)"}, "size' is absorbed"),
        ({"formula": "y ~ x + fe(unit:period)"}, "more rows than coefficients"),
        ({"formula": "y ~ fe(unit):x"}, r"write C\(unit\):x"),
        ({"frame": FRAME.query("period != 3"), "dynamic": True}, "no row for the 'period' 3"),
        ({"frame": FRAME.query("period < 2"), "dynamic": True}, "three values of 'period'"),
        ({"frame": FRAME.assign(period=list("abcdef" * 20)[::-1]), "dynamic": True}, "same 'unit'"),
        (
            {"frame": FRAME.replace({"unit": {7: 70}}), "graph": neighbours(GRID)},
            "not in the graph: 70",
        ),
        ({"graph": {0: GRID, 1: GRID}}, "no entry for the 'period' 2, 3"),
        ({"graph": sparse.block_diag([GRID] * 6)}, "one period's graph"),
        ({"time": None}, "stacked panel.*time="),
        ({"time": None, "graph": neighbours(GRID)}, "stacked panel.*time="),
        ({"time": None, "graph": {0: GRID}}, "Pass ids= and time="),
        ({"ids": None}, "needs ids="),
        ({"time": "year"}, "no column 'year'"),
        ({"time": None, "dynamic": True}, "needs a panel"),
        ({"dynamic": "yes"}, "dynamic must be"),
        ({"dynamic": True, "graph": (GRID, GRID)}, "not a pair"),
        ({"formula": "y ~ x + re(unit)", "dynamic": True}, r"Write fe\(unit\)"),
        ({"dynamic": True, "priors": {"rho_time": sz.priors.Fixed(1.0)}}, "between -1 and 1"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        sar(**changes)


def test_what_is_left_out_or_assumed_is_announced():
    with pytest.warns(UserWarning, match="period before is missing for 1 row: '7 in 3'"):
        model = sar(frame=FRAME.drop(47), dynamic=True)
    assert model.coords["late_row"] == ("all others", "7 in 3")
    assert sz.residuals(model, sz.estimate(model)).isna().loc[lambda x: x].index.tolist() == [67]
    with pytest.warns(UserWarning, match="1 unit without any row: 7"):
        sar(frame=FRAME.query("unit != 7"), graph=neighbours(GRID))
    with pytest.warns(UserWarning, match="sorted order"):
        sar(frame=FRAME.assign(unit=10 * FRAME["unit"]))
    with pytest.warns(UserWarning, match="dropna=True leaves out 1 row"):
        dropped = sar(frame=FRAME.assign(x=FRAME["x"].drop(47)), dropna=True)
    np.testing.assert_allclose(summary(dropped), summary(sar(frame=FRAME.drop(47))))


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.filterwarnings("ignore:The period before is missing")
def test_an_island_leaves_rho_blind_to_the_periods_levels(dynamic):
    frame, fits = FRAME.drop([41, 45]), []
    for each in (frame, frame.assign(y=frame["y"] + 100 * frame["period"] ** 2)):
        with pytest.warns(UserWarning, match="without neighbours in their period: '0 in 2'"):
            fits.append(summary(sar(FORMULA + " + fe(period)", each, dynamic=dynamic)))
    np.testing.assert_allclose(*fits, atol=1e-5)


def test_durbin_leaves_out_what_is_constant_within_a_period():
    model = sar("y ~ x + rate + C(period > 3) + fe(unit)", durbin=True)
    assert [name for name in model.coords["coef"] if name.startswith("W_")] == ["W_x"]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sets(st.integers(0, 119), max_size=30), st.randoms(use_true_random=False))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_lags_never_cross_a_unit_a_period_or_a_gap(missing, random):
    frame = FRAME.drop(list(missing)).sample(frac=1, random_state=random.randrange(99))
    model = sar("y ~ x", frame, neighbours(GRID), dynamic=True, islands="zero")
    response, shift, y = solver_of(model).spec.response, dense_shift(frame), frame["y"].to_numpy()
    rows = (frame["period"] > 0).to_numpy()
    expected = [dense_weights(frame[rows], GRID) @ y[rows], (shift @ y)[rows]]
    expected.append((shift @ dense_weights(frame, GRID) @ y)[rows])
    found = [lag.of_response(response.y, 0.0) for lag in response.process.lags]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_fixed_effects_span_the_levels_of_a_fields_components():
    pieces = {0: [1], 1: [0], 2: [3], 3: [2]}
    frame = FRAME.assign(half=FRAME["region"] // 2)
    model = sar("y ~ x + fe(half) + mrf(region)", frame, regions={"region": pieces})
    assert "mrf_region_level_sd" not in model.named_vars
    model = sar("y ~ x + fe(period) + mrf(region)", frame, regions={"region": pieces})
    assert "mrf_region_level_sd" in model.named_vars


def test_fixed_effects_on_a_link_are_those_of_a_factor():
    counts = FRAME.assign(n=np.random.default_rng(0).poisson(np.exp(2 + 0.3 * FRAME["x"])))
    absorbed, coded = (
        sz.estimate(sz.models.gamlss(f"n ~ x + {word}(unit) + {word}(period)", counts, family="PO"))
        for word in ("fe", "C")
    )
    np.testing.assert_allclose(absorbed.fitted, coded.fitted, rtol=1e-3)
    assert absorbed.std_errors["mu_beta[x]"] == pytest.approx(
        coded.std_errors["mu_beta[x]"], rel=1e-3
    )
    with pytest.raises(ValueError, match=r"'size' is absorbed by fe\(unit\)"):
        sz.models.gamlss("n ~ size + fe(unit)", counts, family="PO")
    with pytest.warns(UserWarning, match="6 trials for each fixed effect"):
        sz.models.gamlss("I(x > 0) ~ z + fe(unit)", counts, family="BI")
