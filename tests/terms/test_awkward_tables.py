"""Integer codes, rare levels and constant responses, and errors that blame the real cause."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import zoo
from formula_support import ROWS, TABLE

import spatialzoo as sz

CODES = zoo.FRAME.assign(
    zip=43600 + 11 * zoo.FRAME["zone"], name=zoo.FRAME["zone"].map("z{}".format)
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("factory", ["sar", "gamlss"])
@pytest.mark.parametrize("term", ["re({})", "C({})", "ps(X, k=2, by=C({}))"])
def test_integer_codes_are_levels_as_names_are(factory, term):
    found = {}
    for column in ("zip", "name"):
        model = zoo.build(factory, CODES, formula=f"HOVAL ~ INC + {term.format(column)}")
        fit, name = sz.estimate(model), "X" if "ps" in term else column
        found[column] = [
            sz.effect(model, fit, name),
            sz.effect(model, fit, name, scale="response"),
            sz.effect(model, fit, "INC", scale="response"),
        ]
        assert sz.plot.effect(model, fit, name).has_data()
        plt.close("all")
    for by_code, by_name in zip(*found.values(), strict=True):
        np.testing.assert_allclose(by_code, by_name, rtol=1e-6)


def with_a_rare_level(others):
    levels = np.resize(others, ROWS).astype(object)
    levels[7] = "rare"
    return TABLE.assign(kind=levels, dummy=(levels == "rare").astype(int))


@pytest.mark.parametrize(
    ("term", "others"),
    [
        ("kind", ["a", "b"]),
        ("kind", ["a"]),
        ("dummy", ["a"]),
        ("I(kind == 'rare')", ["a", "b"]),
        ("C(kind, contr.treatment('rare'))", ["a", "b"]),
    ],
)
def test_a_rare_level_costs_cross_validation_one_row(term, others):
    frame, halves = with_a_rare_level(others), np.arange(ROWS) % 4 < 2
    model = sz.models.linear(f"y ~ x + {term}", frame)
    with pytest.warns(UserWarning, match="leave out 1 row, with id 7"):
        found = sz.cross_validate(
            model, folds=[(halves, ~halves), (~halves, halves)], method="estimate"
        )

    rest, halves = frame.drop(7), np.delete(halves, 7)
    columns = np.column_stack([np.ones(ROWS - 1), rest["x"], rest["kind"] == "b"])
    columns = columns[:, : 2 if "I(" in term else 3]
    expected = pd.Series(np.nan, rest.index)
    for train in (halves, ~halves):
        expected[~train] = columns[~train] @ np.linalg.lstsq(columns[train], rest["y"][train])[0]
    pd.testing.assert_series_equal(found["prediction"], expected, check_names=False)


@pytest.mark.filterwarnings("ignore:In fold")
@pytest.mark.parametrize(
    ("factory", "arguments"),
    [
        ("gamlss", {"formula": "y ~ x + kind"}),
        (
            "spatial_filter",
            {"formula": "y ~ kind", "coords": ("x", "z"), "varying": ["1"], "max_vectors": 3},
        ),
        (
            "scaling_factors",
            {"formula": "y ~ scaled(x)", "graph": None, "region": "kind", "correlated": False},
        ),
    ],
)
def test_a_rare_level_in_other_models(factory, arguments):
    model = getattr(sz.models, factory)(data=with_a_rare_level(["a", "b"]), **arguments)
    with pytest.warns(UserWarning, match="leave out 1 row, with id 7"):
        found = sz.cross_validate(model, folds=2, method="estimate", random_seed=0)
    assert found.index.equals(TABLE.index.drop(7))


def test_new_rows_need_not_have_the_level_that_a_condition_names():
    model = sz.models.linear("y ~ I(g == 'a')", TABLE)
    found = sz.predict(model, sz.estimate(model), TABLE.query("g == 'b'"))
    np.testing.assert_allclose(found, TABLE.query("g != 'a'")["y"].mean())


@pytest.mark.parametrize("value", [0.0, 0.1])
@pytest.mark.parametrize("factory", zoo.ARGUMENTS)
def test_a_constant_response_is_refused(factory, value):
    with pytest.raises(ValueError, match="response HOVAL is constant"):
        zoo.build(factory, zoo.FRAME.assign(HOVAL=value))


def test_equal_counts_are_a_response_if_their_rates_differ():
    frame = TABLE.assign(cases=2)
    fit = sz.estimate(sz.models.gamlss("cases ~ offset(log(n))", frame, family="PO"))
    assert np.exp(fit.params.iloc[0]) == pytest.approx(2 / frame["n"].mean(), rel=1e-4)
    with pytest.raises(ValueError, match="is constant"):
        sz.models.gamlss("cases ~ x", frame.assign(cases=frame["n"]), family="BI", trials="n")


def test_a_fit_that_lacks_variables_is_not_called_another_models(base, base_fit):
    fit = base_fit.copy()
    fit["posterior"] = fit["posterior"].to_dataset()[["rho", "beta"]]
    with pytest.raises(ValueError, match=r"no variable 'sigma'\. If var_names="):
        sz.predict(base, fit)
