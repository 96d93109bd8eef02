import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BASE

import spatialzoo as sz


@pytest.fixture(scope="module")
def frame(city):
    return city.frame.assign(
        g=np.resize(["b", "a", "c"], 49),
        whole=np.arange(49) % 7,
        **{"my col": city.frame["X"], "a.b": city.frame["Y"]},
    )


def coefficients(formula, frame, **options):
    params = sz.estimate(sz.models.linear(formula, frame, **options)).params.drop("sigma")
    return params.rename(lambda label: label[5:-1])


@pytest.mark.parametrize(
    "formula",
    [
        "CRIME ~ INC * g",
        "log(CRIME) ~ 0 + g + g:INC",
        "CRIME ~ (INC + HOVAL + X)**2",
        "CRIME ~ C(whole) + np.sqrt(INC) + I(INC / HOVAL)",
        "CRIME ~ center(INC) + scale(HOVAL) + poly(X, 3)",
        "CRIME ~ `my col` + log(`my col`)",
        "CRIME ~ C(g, contr.treatment('c')) + {INC * 2}",
    ],
)
@pytest.mark.filterwarnings("ignore:.*gross outlier")  # the log of the least CRIME is one
def test_columns_are_those_of_formulaic(frame, formula):
    y, design = formulaic.model_matrix(formula, frame)
    expected = pd.Series(np.linalg.lstsq(design, y)[0][:, 0], list(design.columns))
    pd.testing.assert_series_equal(coefficients(formula, frame), expected, check_names=False)


@pytest.mark.parametrize(
    ("written", "column"),
    [
        ("I(whole^2 + 1)", lambda f: f["whole"] ** 2 + 1),
        ("I(whole**30)", lambda f: f["whole"].astype(float) ** 30),
        ("log(a.b)", lambda f: np.log(f["a.b"])),
        ("I(g == 'a')", lambda f: f["g"] == "a"),
        ("I((INC > 10) & (X < 40))", lambda f: (f["INC"] > 10) & (f["X"] < 40)),
    ],
)
def test_arithmetic(frame, written, column):
    expected = coefficients("CRIME ~ v", frame.assign(v=column(frame)))
    np.testing.assert_allclose(coefficients(f"CRIME ~ {written}", frame), expected)


def test_an_offset(frame):
    expected = coefficients("I(CRIME - 2 * INC) ~ HOVAL", frame)
    np.testing.assert_allclose(coefficients("CRIME ~ HOVAL + offset(2 * INC)", frame), expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("CRIME ~ __import__('os')", "not allowed"),
        ("CRIME ~ I(INC.__class__)", "no column"),
        ("CRIME ~ I([v for v in INC])", "not allowed"),
        ("CRIME ~ lag(INC)", "not allowed"),
        ("CRIME ~ s(INC)", r"Write ps\("),
        ("CRIME ~ INC^2", r"Write I\(INC\*\*2\)"),
        ("CRIME ~ inc", "Did you mean 'INC'"),
        ("INC + HOVAL", "needs a response"),
        ("CRIME ~ INC +", "Cannot read"),
        ("CRIME ~ CRIME + INC", "also a covariate"),
        ("CRIME ~ " + "*".join(f"x{i}" for i in range(30)), "could expand"),
        ("CRIME ~ log(whole)", r"log\(whole\) is not finite in 7 rows, with id 1, 8"),
        ("CRIME ~ I(INC * 9**9**9)", "not finite"),
        ("CRIME ~ INC + HOVAL + I(INC - HOVAL)", "collinear with 'INC', 'HOVAL'"),
        ("CRIME ~ INC + I(0 * INC + 0.1)", "constant"),
        ("CRIME ~ I(2 * CRIME)", "CRIME is also a covariate"),
        ("CRIME ~ C(NEIG)", "49 coefficients in the formula, but only 49 rows"),
        ("g ~ INC", "must be numeric"),
        ("CRIME ~ I(g == 'z')", "no level 'z'"),
    ],
)
def test_refusals(frame, formula, message):
    with pytest.raises(ValueError, match=message):
        sz.models.linear(formula, frame)


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        lambda f: f.astype(object),
        lambda f: f.astype({"g": pd.CategoricalDtype(["a", "unused", "b", "c"])}),
        lambda f: f.set_index(["g", "whole"], drop=False),
        lambda f: f.assign(OPEN=np.nan),
    ],
)
def test_the_kind_of_table_changes_nothing(frame, convert):
    formula = "CRIME ~ INC + g + whole"
    pd.testing.assert_series_equal(
        coefficients(formula, convert(frame)), coefficients(formula, frame)
    )


def test_numbers_read_as_text(frame):
    commas = frame.assign(INC=frame["INC"].round().astype(str).str.replace(".", ","))
    with pytest.raises(ValueError, match=r"'INC' is text.*decimal mark"):
        sz.models.linear(BASE, commas)


def test_missing_and_infinite_values(city):
    frame = city.frame.copy()
    frame.loc[10, "INC"] = np.inf
    with pytest.raises(ValueError, match=r"'INC' is infinite.*id 10"):
        sz.models.sar(BASE, frame, city.graph, dropna=True)
    frame.loc[10, "INC"] = np.nan
    with pytest.raises(ValueError, match=r"'INC' is missing.*id 10.*dropna"):
        sz.models.sar(BASE, frame, city.graph)
    with pytest.warns(UserWarning, match="leaves out 1 row, with id 10"):
        fit = sz.estimate(sz.models.sar(BASE, frame, city.graph, dropna=True))
    assert (len(fit.fitted), fit.params["rho"]) == (48, pytest.approx(0.4259, abs=5e-5))


def test_dropped_rows_can_make_islands(city):
    frame = city.frame.copy()
    frame.loc[[2, 3], "INC"] = np.nan
    with (
        pytest.warns(UserWarning, match="leaves out"),
        pytest.warns(UserWarning, match="dropped rows leave 1 island.*ids 1"),
    ):
        fit = sz.estimate(sz.models.sar(BASE, frame, city.graph, dropna=True, islands="zero"))
    assert fit.params["rho"] == pytest.approx(0.3402, abs=5e-5)


def test_durbin_terms(city, frame):
    model = sz.models.sar("CRIME ~ INC + I(X**2) + g", frame, city.graph, durbin=["g", "I(X^2)"])
    assert model.coords["coef"][-3:] == ("W_I(X ** 2)", "W_g[T.b]", "W_g[T.c]")
    with pytest.raises(ValueError, match="'OPEN', which is not a linear covariate"):
        sz.models.sar(BASE, frame, city.graph, durbin=["OPEN"])
    lagged = frame.assign(near=city.graph.transform("r").lag(frame["INC"]))
    with pytest.raises(ValueError, match="'W_INC' is collinear with 'near'"):
        sz.models.sar("CRIME ~ INC + near", lagged, city.graph, durbin=True)


@given(
    factory=st.sampled_from(["sar", "sem"]),
    x_unit=st.integers(-9, 9),
    y_unit=st.integers(-9, 9),
    origin=st.sampled_from([0, 1e6]),
    seed=st.integers(0, 1000),
)
def test_units_origins_and_row_order_change_no_draw(city, factory, x_unit, y_unit, origin, seed):
    changed = city.frame.sample(frac=1, random_state=seed).assign(
        INC=lambda f: (f["INC"] + origin) * 10.0**x_unit,
        CRIME=lambda f: (f["CRIME"] + origin) * 10.0**y_unit,
    )
    first, second = (
        sz.sample(
            getattr(sz.models, factory)(BASE, f, city.graph), 50, chains=1, random_seed=0
        ).posterior
        for f in (city.frame, changed)
    )
    name = "rho" if factory == "sar" else "lam"
    np.testing.assert_allclose(second[name], first[name], atol=1e-6)
    np.testing.assert_allclose(second["sigma"], first["sigma"] * 10.0**y_unit, rtol=1e-6)
    slopes = [fit["beta"].sel(coef="INC") for fit in (first, second)]
    np.testing.assert_allclose(slopes[1] * 10.0 ** (x_unit - y_unit), slopes[0], atol=1e-5)
