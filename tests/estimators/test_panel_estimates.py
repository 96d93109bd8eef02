"""Panels and fixed effects against R, and against dense algebra."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from panels import KEYS, dense_fit, dense_weights, dummies, produc, rook, simulate
from scipy import sparse, stats
from support import nearest, reference, standardized

import spatialzoo as sz

PRODUC, CIGARETTES = reference("panels")["produc"], reference("panels")["cigarettes"]
EFFECTS = {"unit": "fe(id)", "time": "fe(year)", "twoway": "fe(id) + fe(year)", "random": "re(id)"}
LABELS = {"lambda": "lam", "tau": "rho_time", "eta": "rho_spacetime", "rho": "rho"}
KINDS = ("direct", "indirect", "total")
GRID = rook(5, 6)


def label(name):
    return (
        LABELS.get(name) or f"beta[{name.replace('W:', 'W_').replace('(Intercept)', 'Intercept')}]"
    )


def gaps(fit, expected):
    """In the reference's standard errors."""
    labels = list(map(label, expected["coef"]))
    return (fit.params[labels] - list(expected["coef"].values())) / list(expected["se"].values())


def assert_impacts(found, expected, tolerance):
    for name, values in expected.items():
        for kind in KINDS:
            gap = found[kind].sel(covariate=name).item() - values[kind]
            assert abs(gap) < tolerance * values[f"se_{kind}"]


@cache
def produc_fit(name):
    kind, effects, *_ = name.split("_")
    factory = sz.models.sem if kind == "error" else sz.models.sar
    formula = f"{PRODUC['formula']} + {EFFECTS[effects]}"
    model = factory(formula, *produc(), ids="id", time="year", durbin=kind == "durbin")
    return model, sz.estimate(model, reml=False)


@pytest.mark.parametrize("name", PRODUC["fits"])
def test_produc(name):
    (model, fit), expected = produc_fit(name), PRODUC["fits"][name]
    found = gaps(fit, expected)
    assert found.abs().max() < 0.001
    is_random = "random" in name
    errors = fit.std_errors[found.index]
    np.testing.assert_allclose(
        errors, list(expected["se"].values()), rtol=0.05 if is_random else 1e-4
    )
    assert fit.params["sigma"] ** 2 == pytest.approx(expected["sigma2"], rel=1e-4)
    loglik = fit.attrs["marginal_loglik" if is_random else "adjusted_loglik"]
    assert loglik == pytest.approx(expected["loglik"], abs=1e-4)
    if is_random:
        assert fit.params["re_id_sd"] ** 2 == pytest.approx(expected["sigma2_mu"], rel=1e-3)
    assert_impacts(sz.impacts(model, fit), expected.get("impacts", {}), 0.001)


def test_the_errors_of_impacts():
    model, fit = produc_fit("durbin_twoway_leeyu")
    found = sz.impacts(model, fit.sample(4000, random_seed=1)).std(["chain", "draw"])
    for name, values in PRODUC["fits"]["durbin_twoway_leeyu"]["impacts"].items():
        for kind in KINDS:
            assert found[kind].sel(covariate=name) == pytest.approx(values[f"se_{kind}"], rel=0.06)


@pytest.mark.parametrize("effects", PRODUC["lm"])
def test_lm_statistics(effects):
    formula = " + ".join(filter(None, [PRODUC["formula"], EFFECTS.get(effects)]))
    frame, graph = produc()
    model = sz.models.linear(formula, frame, graph, ids="id", time="year")
    assert sz.lm_tests(model)["statistic"].to_dict() == pytest.approx(PRODUC["lm"][effects])
    alone = sz.models.linear(formula, frame, ids="id", time="year")
    pd.testing.assert_frame_equal(sz.lm_tests(alone, graph), sz.lm_tests(model))


@pytest.mark.parametrize(
    ("fixed", "random"),
    [("lag_unit_leeyu", "lag_random"), ("error_unit_leeyu", "error_random_baltagi")],
)
def test_hausman_rejects_random_effects_on_produc(fixed, random):
    fixed, random = produc_fit(fixed)[1], produc_fit(random)[1]
    assert sz.hausman(fixed, random)["p_value"] < 0.01
    with pytest.raises(ValueError, match="first the fit with fe"):
        sz.hausman(random, fixed)


def cigarette_model(effects, **options):
    smoking = sz.data.cigarettes()
    frame = smoking.frame.eval("logp = log(price / cpi)").eval("logy = log(ndi / cpi)")
    formula = f"log(sales) ~ logp + logy + {effects}"
    return sz.models.sar(
        formula, frame, smoking.graph, ids="state", time="year", durbin=True, **options
    )


def test_cigarettes():
    model = cigarette_model("fe(state) + fe(year)")
    assert gaps(sz.estimate(model), CIGARETTES["static"]).abs().max() < 0.001
    model = sz.update(model, dynamic=True)
    fit, expected = sz.estimate(model), CIGARETTES["twoway"]
    assert gaps(fit, expected).abs().max() < 0.2
    for horizon in ("short", "long"):
        assert_impacts(sz.impacts(model, fit, horizon=horizon), expected[f"{horizon}_run"], 0.2)
    with pytest.warns(UserWarning, match="rule the mean"):
        sz.impacts(model, sz.sample(model, random_seed=1), horizon="long")


def test_cigarettes_without_time_effects_have_no_long_run():
    model = cigarette_model("fe(state)", dynamic=True)
    with pytest.warns(UserWarning, match="not stable"):
        fit = sz.estimate(model)
    # The reference's correction is that of a long and stable panel, which this is not.
    assert gaps(fit, CIGARETTES["unit"]).abs().max() < 0.3
    for given in (fit, fit.sample(200, random_seed=0)):
        with pytest.raises(ValueError, match=r"no long-run impacts.*not stable"):
            sz.impacts(model, given, horizon="long")
        assert np.isfinite(sz.impacts(model, given, horizon=5)["total"]).all()
    with pytest.warns(UserWarning, match="edge of stability"):
        sz.sample(model, random_seed=0)


def small_panel(shape, **truth):
    frame = simulate(np.random.default_rng(3), GRID, 6, trend=1.0, **truth)
    frame["band"] = frame["unit"] // 6 * 10 + frame["period"]
    graph = GRID
    if shape == "unbalanced":
        frame = frame.drop([9, 40, 74, 75, 100, 163])
    elif shape == "changing":
        rng = np.random.default_rng(0)
        graph = {t: sparse.csr_array(nearest(rng.random((30, 2)), 4)) for t in range(6)}
    elif shape == "directed":
        flows = np.random.default_rng(1).lognormal(0, 2, (30, 30)) * (1 - np.eye(30))
        frame, graph = frame.drop(179), sparse.csr_array(flows)
    elif shape == "ring":
        graph = sparse.csr_array(np.roll(np.eye(30), 1, axis=1))
    return frame, graph


@pytest.mark.filterwarnings("ignore:The period before is missing")
@pytest.mark.parametrize(
    ("factory", "shape", "groups", "dynamic"),
    [
        ("sar", "unbalanced", ["unit"], False),
        ("sar", "unbalanced", ["period"], False),
        ("sar", "unbalanced", ["unit", "period"], False),
        ("sem", "unbalanced", ["unit", "period"], False),
        ("sem", "unbalanced", ["period"], False),
        ("sac", "balanced", ["unit", "period"], False),
        ("sac", "unbalanced", ["unit"], False),
        ("sar", "balanced", ["unit", "band"], False),
        ("sar", "changing", ["unit"], False),
        ("sar", "directed", ["unit"], False),
        ("sar", "ring", ["band"], False),
        ("sar", "ring", ["unit"], True),
        ("sar", "balanced", ["unit", "period"], True),
        ("sem", "balanced", ["unit"], True),
        ("linear", "balanced", ["unit"], True),
        ("sar", "unbalanced", ["unit"], True),
    ],
)
def test_a_shuffled_table_matches_dense_algebra(factory, shape, groups, dynamic):
    rho, lam = factory in ("sar", "sac"), factory in ("sem", "sac")
    frame, graph = small_panel(shape, rho=0.3 * rho, lam=0.3 * lam, tau=0.2 * dynamic)
    formula = "y ~ x + z + " + " + ".join(f"fe({group})" for group in groups)
    first, second = (
        sz.estimate(getattr(sz.models, factory)(formula, each, graph, dynamic=dynamic, **KEYS))
        for each in (frame, frame.sample(frac=1, random_state=0))
    )
    pd.testing.assert_series_equal(first.params, second.params, atol=1e-5)
    pd.testing.assert_series_equal(first.std_errors, second.std_errors, rtol=1e-3)
    expected = dense_fit(frame, graph, groups, rho=rho, lam=lam, dynamic=dynamic)
    # With rows missing, the lags in space and in time only nearly commute, as the series assumes.
    tolerance = 0.05 if dynamic and shape == "unbalanced" else 1e-3
    errors = first.std_errors[expected.index]
    assert ((first.params[expected.index] - expected).abs() < tolerance * errors).all()


def test_a_process_is_stable_if_it_is_so_on_this_graph():
    links = nearest(np.random.default_rng(0).random((150, 2)), 6)
    graph = sparse.csr_array(np.maximum(links, links.T))
    frame = simulate(np.random.default_rng(0), graph, 12, rho=-0.3, tau=0.75, eta=-0.1)
    model = sz.models.sar("y ~ x + z + fe(unit)", frame, graph, dynamic=True, **KEYS)
    fit, weights = sz.estimate(model), standardized(graph.toarray())
    rho, tau, eta = fit.params[["rho", "rho_time", "rho_spacetime"]]
    assert (tau - eta) / (1 + rho) > 1  # at an eigenvalue of -1, which it lacks
    effects = np.linalg.inv((1 - tau) * np.eye(150) - (rho + eta) * weights) * fit.params["beta[x]"]
    found = sz.impacts(model, fit, horizon="long").sel(covariate="x")
    assert found["direct"].item() == pytest.approx(np.trace(effects) / 150)


def test_two_way_effects_can_be_pickled_and_student_errors_warn_in_a_short_panel():
    frame, graph = small_panel("balanced", nu=3)
    model = sz.models.sar("y ~ x + fe(unit) + fe(period)", frame, graph, **KEYS)
    fit = sz.estimate(model)
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(fit)).std_errors, fit.std_errors)
    with pytest.warns(UserWarning) as caught:
        sz.estimate(sz.update(model, errors="student"))
    assert any("take up the outliers" in str(each.message) for each in caught)


def test_probes_serve_a_large_unbalanced_panel(monkeypatch):
    frame = simulate(np.random.default_rng(0), rook(22, 22), 6, rho=0.5).sample(
        frac=0.95, random_state=0
    )
    arguments = ("y ~ x + z + fe(unit) + fe(period)", frame, rook(22, 22))
    rough = sz.estimate(sz.models.sar(*arguments, **KEYS))
    monkeypatch.setattr("spatialzoo.dependence.adjustment._EXACT_ENTRIES", np.inf)
    exact = sz.estimate(sz.models.sar(*arguments, **KEYS))
    assert 0 < abs(rough.params["rho"] - exact.params["rho"]) < 0.1 * exact.std_errors["rho"]


@pytest.mark.parametrize("shape", ["balanced", "unbalanced"])
@pytest.mark.parametrize("factory", ["linear", "sem"])
def test_the_effects_are_those_of_dummies(factory, shape):
    frame, graph = small_panel(shape, lam=0.4)
    model = getattr(sz.models, factory)("y ~ x + z + fe(period) + fe(unit)", frame, graph, **KEYS)
    fit = sz.estimate(model)
    errors = np.eye(len(frame)) - fit.params.get("lam", 0) * dense_weights(frame, graph)
    columns = np.delete(dummies(frame, ["unit", "period"]), 30, axis=1)
    design = errors @ np.column_stack([frame[["x", "z"]], columns])
    expected, squares = np.linalg.lstsq(design, errors @ frame["y"])[:2]
    variance = squares[0] / (len(frame) - (37 if factory == "linear" else 35))
    labels = ["beta[x]", "beta[z]", *(f"fe_unit[{i}]" for i in range(30))]
    labels += [f"fe_period[{t}]" for t in range(1, 6)]
    covariance = variance * np.linalg.inv(design.T @ design)
    np.testing.assert_allclose(fit.params[labels], expected, atol=1e-5)
    np.testing.assert_allclose(fit.cov.loc[labels, labels], covariance, atol=1e-5)
    np.testing.assert_allclose(fit.std_errors[labels], np.sqrt(covariance.diagonal()), rtol=1e-4)
    assert fit.params["fe_period[0]"] == 0
    assert fit.edf[["fe_unit", "fe_period"]].tolist() == [30, 5]


def test_the_f_test_of_the_effects_and_the_tests_beside_them():
    frame, graph = small_panel("balanced", rho=0.3)
    pooled, within, levels = (
        sz.estimate(sz.models.linear(f"y ~ x + z{more}", frame, graph, **KEYS))
        for more in ("", " + fe(unit)", " + C(unit)")
    )
    pd.testing.assert_series_equal(sz.lr_test(pooled, within), sz.lr_test(pooled, levels))
    pd.testing.assert_series_equal(sz.wald_test(within, "z"), sz.wald_test(levels, "z"))
    lag = sz.estimate(sz.models.sar("y ~ x + z + fe(unit)", frame, graph, **KEYS))
    test = sz.lr_test(within, lag)
    assert test["df"] == 1
    weights, fall = dense_weights(frame, graph), within.params["sigma"] / lag.params["sigma"]
    jacobian = np.linalg.slogdet(np.eye(180) - lag.params["rho"] * weights)[1] * 5 / 6
    assert test["statistic"] == pytest.approx(2 * (150 * np.log(fall) + jacobian))
    other = sz.estimate(sz.models.sar("y ~ x + z + fe(period)", frame, graph, **KEYS))
    with pytest.raises(ValueError, match="not nested"):
        sz.lr_test(other, lag)


def test_the_common_factor_beside_fixed_effects():
    error, durbin = (PRODUC["fits"][f"{name}_twoway_leeyu"] for name in ("error", "durbin"))
    test = sz.lr_test(produc_fit("error_twoway_leeyu")[1], produc_fit("durbin_twoway_leeyu")[1])
    assert test["statistic"] == pytest.approx(2 * (durbin["loglik"] - error["loglik"]), abs=1e-3)
    assert test["df"] == 4


def test_demeaning_and_explicit_effects_agree_beside_a_spline_and_two_graphs(monkeypatch):
    frame, graph = small_panel("balanced", rho=0.3)
    frame["y"] += np.sin(2 * frame["z"])
    pair = (graph, sparse.csr_array(nearest(np.random.default_rng(0).random((30, 2)), 3)))
    arguments = ("y ~ x + ps(z) + fe(unit) + fe(period)", frame, pair)
    quick = sz.estimate(sz.models.sar(*arguments, **KEYS))
    monkeypatch.setattr("spatialzoo.solvers.conjugate.within._MOST_FURTHER", 0)
    slow = sz.estimate(sz.models.sar(*arguments, **KEYS))
    pd.testing.assert_series_equal(quick.params, slow.params, atol=1e-3)
    pd.testing.assert_series_equal(quick.std_errors, slow.std_errors, rtol=0.03)


@pytest.mark.long
def test_the_tests_of_a_short_panel_hold_their_level():
    graph, rng, rows = rook(6, 8), np.random.default_rng(0), []
    for _ in range(400):
        frame = simulate(rng, graph, 3, trend=1.0)
        model = sz.models.linear("y ~ x + z + fe(unit) + fe(period)", frame, graph, **KEYS)
        row = sz.lm_tests(model)["p_value"].to_dict()
        row["moran"] = sz.moran(model, sz.estimate(model))["p_value"]
        frame["x"], shocks = rng.normal(size=144), rng.normal(size=144)
        frame["y"] = frame["x"] + rng.normal(size=48)[frame["unit"]] + shocks
        fixed, random = (
            sz.estimate(sz.models.sar(f"y ~ x + z + {word}(unit)", frame, graph, **KEYS))
            for word in ("fe", "re")
        )
        rows.append(row | {"hausman": sz.hausman(fixed, random)["p_value"]})
    rejected = (pd.DataFrame(rows) < 0.05).sum()
    assert rejected.between(*stats.binom.interval(0.999, 400, 0.05)).all(), rejected
