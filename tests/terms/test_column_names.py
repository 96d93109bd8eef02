"""A column's name changes no number, even where the model has a use of its own for that name."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import zoo

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PAIR = (zoo.CITY.graph, sz.weights.knn(zoo.FRAME, ("X", "Y"), 4))
MODELS = {
    "sar": {"formula": "HOVAL ~ ps({x}, k=2) + re({g})", "graph": PAIR},
    "gamlss": {"formula": "HOVAL ~ ps({x}, k=2) + mrf({g})", "sigma": "{x}"},
    "scaling_factors": {"formula": "HOVAL ~ scaled({x}) + re({g})", "region": "{g}"},
    "spatial_filter": {
        "formula": "HOVAL ~ {x}",
        "sigma": "re({g})",
        "varying": ["Intercept"],
        "priors": None,
    },
}
AWKWARD = ["chain", "draw", "obs", "self", "class", "nu", "x_raw", "x_sd", "a/b", "E1", "sample"]


def build(factory, x="INC", g="zone"):
    changes = {
        key: value.format(x=f"`{x}`", g=g if key == "region" else f"`{g}`")
        if isinstance(value, str)
        else value
        for key, value in MODELS[factory].items()
    }
    return zoo.build(factory, zoo.FRAME.rename(columns={"INC": x, "zone": g}), **changes)


def results(model, x, g, folder):
    fit = zoo.draw(model, 25, tune=10, chains=1)
    sz.save(folder / "fit.nc", model, fit)
    for name in (x, g):
        sz.plot.effect(model, fit, name)
    plt.close("all")
    found = [sz.predict(*sz.load(folder / "fit.nc")), sz.effect(model, fit, x)]
    found += [sz.effect(model, fit, g), len(sz.table({"a": (model, fit)}))]
    if "mu_beta" in model.named_vars:
        found.append(sz.effect(model, fit, x, scale="response", regions="all"))
    estimate = sz.estimate(model)
    return [*found, estimate.params, estimate.summary().table]


def assert_the_same(factory, pairs, folder):
    expected = results(build(factory), "INC", "zone", folder)
    for x, g in pairs:
        found = results(build(factory, x, g), x, g, folder)
        for first, second in zip(found, expected, strict=True):
            np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-9, err_msg=f"{x}, {g}")


@pytest.mark.parametrize("factory", MODELS)
def test_awkward_names(factory, tmp_path):
    assert_the_same(factory, [("draw", "x_raw"), ("x_sd", "chain")], tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("factory", MODELS)
def test_every_awkward_name_in_both_roles(factory, tmp_path):
    assert_the_same(factory, zip(AWKWARD, np.roll(AWKWARD, 1).tolist(), strict=True), tmp_path)


@pytest.mark.parametrize("factory", MODELS)
def test_groups_may_be_called_what_the_model_calls_anything(factory):
    plain = build(factory)
    for name in sorted({*plain.named_vars, *plain.coords} - {"zone"}):
        model = build(factory, g=name)
        assert len(model.named_vars) == len(plain.named_vars), name
        assert sorted(map(len, model.coords.values())) == sorted(map(len, plain.coords.values()))


def test_only_a_clash_changes_a_dims_name():
    assert build("sar", g="coef").coords["coef_"] == (0, 1, 2, 3, 4)
    assert build("gamlss", g="coef").coords["coef"] == (0, 1, 2, 3, 4)


@pytest.mark.parametrize(
    ("terms", "variables"),
    [
        ("ps(x_sd, k=2) + ps(x, k=2)", {"ps_x", "ps_x_sd", "ps_x_sd_2", "ps_x_sd_2_sd"}),
        ("ps(x * x_sd, k=2) + ps(x / x_sd, k=2)", {"ps_x_x_sd", "ps_x_x_sd_2"}),
    ],
)
def test_terms_whose_variables_would_share_a_name(terms, variables):
    frame = zoo.FRAME.rename(columns={"INC": "x", "X": "x_sd"})
    model = sz.models.linear(f"HOVAL ~ {terms}", frame)
    plain = sz.models.linear(f"HOVAL ~ {terms.replace('x_sd', 'w')}", frame.assign(w=frame["x_sd"]))
    assert variables <= set(model.named_vars)
    if "*" not in terms:
        assert sz.estimate(model).loglik == pytest.approx(sz.estimate(plain).loglik)


def test_groups_that_differ_by_a_slash_keep_their_own_levels():
    frame = zoo.FRAME.rename(columns={"zone": "a/b", "side": "a_b"})
    coords = sz.models.linear("HOVAL ~ re(`a/b`) + re(a_b)", frame).coords
    assert (coords["a_b"], coords["a_b_"]) == (("east", "west"), (0, 1, 2, 3, 4))


def test_a_column_with_the_name_of_a_lag():
    frame = zoo.FRAME.rename(columns={"X": "W_INC"})
    model = zoo.build("linear", frame, formula="HOVAL ~ INC + W_INC")
    plain = zoo.build("linear", formula="HOVAL ~ INC + X")
    assert model.coords["coef"] == ("Intercept", "INC", "W_INC", "W__INC")
    found, expected = (sz.impacts(m, zoo.draw(m))["total"] for m in (model, plain))
    np.testing.assert_allclose(found, expected)


def test_a_covariate_means_its_term_in_the_first_parameter_that_has_one():
    model = build("gamlss")
    assert sz.effect(model, zoo.draw(model, 10), "INC").name == "mu_ps_INC"


def test_names_that_differ_by_a_blank_are_told_apart():
    frame = zoo.FRAME.rename(columns={"INC": "a b", "X": "ab"})
    model = sz.models.gamlss("HOVAL ~ `a b` + ab", frame)
    assert sz.effect(model, sz.estimate(model), "ab").dims[-1] == "ab"


@pytest.mark.parametrize("name", ["Intercept", "1", "log(X)", "lambda", "in", "not", "None", 2020])
def test_names_that_a_formula_has_a_use_for(name):
    frame = zoo.FRAME.rename(columns={"INC": name})
    found = sz.estimate(sz.models.linear(f"HOVAL ~ `{name}` + log(X)", frame)).params
    expected = sz.estimate(sz.models.linear("HOVAL ~ INC + log(X)", zoo.FRAME)).params
    assert found.index.is_unique
    pd.testing.assert_series_equal(found, expected, check_index=False)
