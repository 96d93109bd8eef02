"""Row order, the type of the ids, the kind of graph or table, and units change no result."""

import geopandas
import numpy as np
import pandas as pd
import polars
import pytest
import zoo
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph

import spatialzoo as sz

IDS = {"integer": int, "float": float, "text": "{:03d}".format, "spaces": " {} ".format}
GRAPHS = {
    "dict": lambda links: links,
    "Graph": Graph.from_dicts,
    "W": lambda links: Graph.from_dicts(links).to_W(),
}
CLEAN = {}
ENGINES = ["ps_sar", "gamlss", "scaling_factors", "spatial_filter"]


def quantiles(name, frame, **changes):
    model = zoo.build(name, frame, **changes)
    return sz.quantiles(model, sz.estimate(model), [0.2, 0.5]).to_numpy()


def clean(name):
    return CLEAN[name] if name in CLEAN else CLEAN.setdefault(name, quantiles(name, zoo.FRAME))


@pytest.mark.parametrize("name", ENGINES)
@settings(max_examples=8)
@given(
    order=st.permutations(range(len(zoo.FRAME))),
    ids=st.sampled_from(sorted(IDS)),
    graph=st.sampled_from(sorted(GRAPHS)),
    units=st.tuples(*[st.integers(-6, 9)] * 3),
)
def test_any_factory(name, order, ids, graph, units):
    label, (x_unit, y_unit, map_unit) = IDS[ids], 10.0 ** np.array(units)
    frame = zoo.FRAME.iloc[list(order)].rename(index=label)
    frame = frame.assign(
        INC=(frame["INC"] + 1e5) * x_unit,
        HOVAL=frame["HOVAL"] * y_unit,
        X=(frame["X"] + 1e3) * map_unit + 1e3,
        Y=frame["Y"] * map_unit + 1e3,
        zone=frame["zone"].map(label),
    )
    changes = {}
    if (given_graph := zoo.ARGUMENTS[name].get("graph")) is not None:
        links = getattr(given_graph, "neighbors", given_graph)
        changes["graph"] = GRAPHS[graph]({unit: list(links[unit]) for unit in reversed(links)})
    found = quantiles(name, frame, **changes) / y_unit
    np.testing.assert_allclose(found, clean(name)[list(order)], atol=0.02)


TABLES = {
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": pd.DataFrame.convert_dtypes,
    "categorical": lambda f: f.astype({"side": "category", "zone": "category"}),
    "polars": lambda f: polars.from_pandas(f.reset_index()),
    "geo": lambda f: geopandas.GeoDataFrame(f, geometry=geopandas.points_from_xy(f["X"], f["Y"])),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("name", ENGINES)
def test_any_table(name, table):
    changes = {"ids": "id"} if table == "polars" and name in ("ps_sar", "spatial_filter") else {}
    frame = TABLES[table](zoo.FRAME)
    np.testing.assert_allclose(quantiles(name, frame, **changes), clean(name), atol=1e-3)
    if name != "ps_sar":
        fit = sz.estimate(model := zoo.build(name, frame, **changes))
        np.testing.assert_allclose(sz.predict(model, fit, frame), sz.predict(model, fit))


def test_coordinates_come_from_the_geometry(tmp_path):
    frame = TABLES["geo"](zoo.FRAME).drop(columns=["X", "Y"])
    np.testing.assert_allclose(quantiles("ps_sar", frame, coords=None), clean("ps_sar"), atol=1e-3)
    np.testing.assert_allclose(
        quantiles("spatial_filter", frame, graph=None, coords=None),
        quantiles("spatial_filter", zoo.FRAME, graph=None),
    )
    model = zoo.build("pspline", frame, coords=None)
    sz.save(tmp_path / "fit.nc", model, fit := sz.estimate(model))
    found = sz.predict(*sz.load(tmp_path / "fit.nc"), frame[::-1])
    np.testing.assert_allclose(found.squeeze(), fit.fitted[::-1])


@pytest.mark.parametrize(
    "column",
    [
        "floor area",
        "größe",
        "a.b",
        "€/m²",
        "\N{MICRO SIGN}g",
        "<U000041>",
        "obs",
        "y",
        "ps",
        "$x_$",
    ],
)
@pytest.mark.parametrize("name", ["ps_sar", "gamlss"])
def test_any_column_name(name, column):
    formula = zoo.ARGUMENTS[name].get("formula", zoo.FORMULA).replace("INC", f"`{column}`")
    changes = {"formula": formula} | ({"sigma": f"`{column}`"} if name == "gamlss" else {})
    frame = zoo.FRAME.rename(columns={"INC": column})
    np.testing.assert_allclose(quantiles(name, frame, **changes), clean(name), atol=1e-3)


@pytest.mark.parametrize("name", ["sar", "gamlss"])
def test_results_keep_the_tables_order_and_ignore_later_changes(name):
    frame, in_order = zoo.FRAME[::-1].copy(), zoo.build(name)
    model = zoo.build(name, frame)
    frame.loc[:, ["INC", "HOVAL"]] = 1.0
    fit, expected = sz.estimate(model), sz.estimate(in_order)
    pd.testing.assert_series_equal(
        sz.residuals(model, fit), sz.residuals(in_order, expected)[::-1], atol=1e-4
    )
    pd.testing.assert_series_equal(fit.std_errors, expected.std_errors, rtol=1e-3)
    assert sz.predict(model, fit)["obs"].to_numpy().tolist() == frame.index.tolist()
