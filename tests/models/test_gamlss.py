"""Penalised likelihood, against R's gamlss and against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from regional import COMPONENTS, EQUATION_5, PRECISION, TRUTH, build, centred_flats, simulate
from scipy import linalg, optimize, stats
from support import REFERENCE, assert_mean, bsplines, difference_penalty, reference, solver_of

import spatialzoo as sz
from spatialzoo.priors import Fixed


def test_the_linear_model_of_gamlss(munich):
    expected = reference("munich")["linear"]
    formula = "rent ~ area + yearc + C(location) + bath + kitchen + cheating"
    fit = sz.estimate(
        sz.models.gamlss(formula, munich.frame, family="BCCGo", sigma="~ area + yearc")
    )
    assert (fit.converged, fit.method) == (True, "ML")
    assert -2 * fit.loglik == pytest.approx(expected["global_deviance"], abs=1e-4)
    assert (fit.aic, fit.bic) == pytest.approx((expected["AIC"], expected["SBC"]), abs=1e-4)
    for found, key in ((fit.params, "coefficients"), (fit.std_errors, "se_observed_information")):
        values = [v for name in ("mu", "sigma", "nu") for v in expected[name][key].values()]
        np.testing.assert_allclose(found, values, rtol=1e-4)
    np.testing.assert_allclose(np.diag(fit.cov), fit.std_errors**2)


def test_equation_5_of_the_paper(munich):
    model = sz.models.gamlss(data=centred_flats(munich), graph=munich.graph, **EQUATION_5)
    fit = sz.estimate(model)
    assert fit.converged
    labels = ["C(location)[T.2]", "C(location)[T.3]", "cold", "cold:nyearc", "C(kitchen)[T.1]"]
    labels += ["C(kitchen)[T.1]:nyearc", "C(kitchen)[T.1]:narea", "bath"]
    for label, row in zip(labels, reference("munich")["equation_5"][1:9], strict=True):
        assert (
            abs(fit.params[f"mu_beta[{label}]"] - row["here"])
            < fit.std_errors[f"mu_beta[{label}]"] / 5
        )
    districts = pd.read_csv(REFERENCE / "munich_districts.csv", index_col="district")
    field = sz.effect(model, fit, "district").squeeze().sel(district=districts.index)
    assert np.corrcoef(field, districts["effect_paper"])[0, 1] > 0.99
    theirs = pd.read_csv(REFERENCE / "munich_fitted.csv", index_col="id")
    medians = sz.families.BCCGo.quantile(0.5, **theirs)
    assert np.mean(np.abs(sz.quantiles(model, fit, 0.5)[0.5] / medians - 1) < 0.01) >= 0.99


def test_the_gamma_model_of_gamlss(munich):
    formula = (
        "rent ~ ps(area) + ps(yearc) + C(location) + bath + kitchen + cheating + mrf(district)"
    )
    model = sz.models.gamlss(
        formula, munich.frame, munich.shapes, family="GA", sigma="ps(area) + ps(yearc) + cheating"
    )
    found = sz.predict(model, sz.estimate(model), kind="parameters").squeeze()
    theirs = pd.read_csv(REFERENCE / "munich_fitted_gamma.csv")
    assert np.quantile(np.abs(found["mu"] / theirs["mu"].to_numpy() - 1), 0.99) < 0.01
    assert np.quantile(np.abs(found["sigma"] / theirs["sigma"].to_numpy() - 1), 0.95) < 0.02


@pytest.mark.parametrize("name", TRUTH)
def test_every_family_reaches_its_maximum(name):
    table, family = simulate(name, 600), getattr(sz.families, name)
    model = build("gamlss", "y ~ x + C(number)", table, family=name)
    fit = sz.estimate(model)
    assert fit.converged
    links = solver_of(model).spec.response.likelihood.links
    design = np.column_stack(
        [np.ones(600), pd.get_dummies(table["number"], drop_first=True), table["x"]]
    )
    order = [0, *range(2, 13), 1]
    trials = {"trials": table["n"].to_numpy()} if family.needs_trials else {}

    def log_likelihood(values):
        etas = [design @ values[order], *values[13:]]
        parameters = {
            key: link.inverse(eta) for (key, link), eta in zip(links.items(), etas, strict=True)
        }
        return family.log_pdf(table["y"].to_numpy(), **parameters, **trials).sum()

    best, root = fit.params.to_numpy(), np.linalg.cholesky(fit.cov)
    assert fit.loglik == pytest.approx(log_likelihood(best))
    for direction in 0.02 * root.T:  # no slope, and the curvature that the covariance claims
        above, below = log_likelihood(best + direction), log_likelihood(best - direction)
        assert abs(above - below) / 0.04 < 2e-3
        assert (2 * fit.loglik - above - below) / 0.02**2 == pytest.approx(1, abs=0.03)


def test_fields_and_splines_against_dense_penalised_least_squares():
    table = simulate("NO")
    sds = {"mu_ps_z_sd": 0.1, "mu_mrf_region_sd": 0.4, "mu_re_region_sd": 0.2, "mu_re_g_sd": 0.3}
    formula = "y ~ x + ps(z, k=5) + mrf(region, component_levels=False) + re(region) + re(g)"
    fit = sz.estimate(
        build(
            "gamlss",
            formula,
            table,
            sigma="0 + offset(0 * x)",
            priors={k: Fixed(v) for k, v in sds.items()},
        )
    )

    spline, regions = bsplines(table["z"], 5), np.eye(15)[table["number"]]
    design = np.column_stack(
        [np.ones(300), table["x"], spline, regions, regions, pd.get_dummies(table["g"])]
    )
    penalties = [difference_penalty(8), PRECISION, np.eye(15), np.eye(3)]
    penalty = linalg.block_diag(
        np.zeros((2, 2)), *(k / sd**2 for k, sd in zip(penalties, sds.values(), strict=True))
    )
    constraints = np.zeros((4, 43))
    constraints[0, 2:10] = spline.sum(axis=0)
    for row, members in enumerate(COMPONENTS, start=1):
        constraints[row, 10 + np.array(members)] = 1
    free = linalg.null_space(constraints)
    covariance = free @ np.linalg.inv(free.T @ (design.T @ design + penalty) @ free) @ free.T

    kept = ~fit.params.index.str.endswith("_sd")
    np.testing.assert_allclose(fit.params[kept], covariance @ design.T @ table["y"], atol=1e-6)
    np.testing.assert_allclose(fit.std_errors[kept], np.diag(covariance) ** 0.5, rtol=1e-5)
    np.testing.assert_allclose(fit.cov.loc[kept, kept], covariance, atol=1e-7)
    edf = np.add.reduceat(np.diag(covariance @ design.T @ design), [0, 1, 2, 10, 25, 40])
    np.testing.assert_allclose(fit.edf, edf, atol=1e-5)
    draws = fit.sample(4000, random_seed=0).posterior["mu_mrf_region"]
    assert_mean((draws[..., 12] - fit.params["mu_mrf_region[r12]"]) ** 2, covariance[22, 22])


def test_local_ml_is_reml_for_a_normal_response():
    table = simulate("NO").assign(y=lambda f: f["y"] + np.sin(3 * f["z"]))
    formula = "y ~ ps(z) + te(x, n, k=3) + re(region)"
    local, restricted = (
        sz.estimate(factory(formula, table)) for factory in (sz.models.gamlss, sz.models.linear)
    )
    np.testing.assert_allclose(local.fitted, restricted.fitted, atol=2e-3)


@pytest.mark.parametrize(("smoothing", "k"), [("gaic", 2), ("gaic", 6), ("gcv", 2)])
def test_gaic_and_gcv_against_a_dense_search(smoothing, k):
    table = simulate("NO").assign(y=lambda f: f["y"] + np.sin(3 * f["z"]))
    model = sz.models.gamlss("y ~ ps(z, k=10)", table, sigma="0 + offset(0 * z - 0.5)")
    basis, y = bsplines(table["z"], 10), table["y"].to_numpy()

    def smoother(log_weight):
        hat = basis @ np.linalg.solve(
            basis.T @ basis + np.exp(log_weight) * difference_penalty(13), basis.T
        )
        squares, edf = ((y - hat @ y) ** 2).sum(), np.trace(hat)
        return squares * np.e + k * edf if smoothing == "gaic" else squares / (300 - edf) ** 2, edf

    best = optimize.minimize_scalar(lambda v: smoother(v)[0], bounds=(-3, 8)).x
    assert sz.estimate(model, smoothing=smoothing, k=k).edf.sum() == pytest.approx(
        smoother(best)[1], abs=0.02
    )


def test_a_fixed_edf():
    table = simulate("GA")
    fit = sz.estimate(
        build(
            "gamlss",
            "y ~ ps(x, edf=4) + mrf(region, edf=6)",
            table,
            family="GA",
            sigma="ps(z, edf=2.5)",
        )
    )
    np.testing.assert_allclose(
        fit.edf[["mu_ps_x", "mu_mrf_region", "sigma_ps_z"]], [4, 6, 2.5], atol=0.01
    )
    with pytest.raises(ValueError, match="cannot have edf=40"):
        build("gamlss", "y ~ mrf(region, edf=40)", table, family="GA")


def test_case_weights_count_rows():
    table = simulate("NBI")
    weighted = sz.estimate(
        build("gamlss", "y ~ x + mrf(region)", table, family="NBI", case_weights="w")
    )
    repeated = sz.estimate(
        build(
            "gamlss", "y ~ x + mrf(region)", table.loc[table.index.repeat(table["w"])], family="NBI"
        )
    )
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-3)
    np.testing.assert_allclose(weighted.std_errors, repeated.std_errors, atol=1e-3)
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=0.01)


def test_another_link():
    table = simulate("PO")
    fit = sz.estimate(sz.models.gamlss("y ~ 0 + g", table, family="PO", links={"mu": "identity"}))
    np.testing.assert_allclose(fit.params, table.groupby("g")["y"].mean(), rtol=1e-6)


@settings(max_examples=8)
@given(
    x_unit=st.integers(-6, 9),
    y_unit=st.integers(-6, 9),
    family=st.sampled_from(["NO", "GA"]),
    seed=st.integers(0, 99),
)
def test_units_and_row_order_change_no_fit(x_unit, y_unit, family, seed):
    table = simulate(family)
    changed = table.assign(x=(table["x"] + 1e4) * 10.0**x_unit, y=table["y"] * 10.0**y_unit).sample(
        frac=1, random_state=seed
    )
    first, second = (
        sz.estimate(build("gamlss", "y ~ ps(x) + mrf(region)", f, family=family, sigma="x"))
        for f in (table, changed)
    )
    np.testing.assert_allclose(second.fitted.sort_index() / 10.0**y_unit, first.fitted, atol=1e-3)


def test_regions_without_data_and_outside_the_graph(munich):
    model = sz.models.gamlss("rent ~ mrf(district)", munich.frame, munich.graph)
    fit = sz.estimate(model)
    field = sz.effect(model, fit, "mu_mrf_district").squeeze()
    assert (field.size, np.isfinite(field).all()) == (411, True)
    assert field.sel(district=114).item() == pytest.approx(
        field.sel(district=list(munich.graph.neighbors[114])).mean().item(), abs=1e-5
    )
    found = sz.predict(model, fit, pd.DataFrame({"district": ["114"]})).item()
    assert found == pytest.approx(fit.params["mu_beta[Intercept]"] + field.sel(district=114).item())
    with pytest.raises(ValueError, match="9999"):
        sz.predict(model, fit, pd.DataFrame({"district": [9999]}))


def test_a_likelihood_without_a_maximum(munich):
    model = sz.models.gamlss(
        "rent ~ area + one", munich.frame.assign(one=munich.frame.index == 7), sigma="one"
    )
    with pytest.warns(UserWarning) as caught:
        fit = sz.estimate(model)
        summary = str(fit.summary())
    assert [("sigma" in str(each.message)) for each in caught] == [True]
    assert not fit.converged
    assert "not converged" in summary


def test_an_offset_comes_from_the_new_rows(munich):
    model = sz.models.gamlss("rent ~ offset(log(area))", munich.frame, family="GA")
    fit = sz.estimate(model)
    assert fit.params["mu_beta[Intercept]"] == pytest.approx(1.9617, abs=5e-5)
    np.testing.assert_allclose(
        sz.predict(model, fit, pd.DataFrame({"area": [50, 100]})).squeeze(),
        [355.56, 711.13],
        atol=0.005,
    )
    with pytest.raises(ValueError, match="no column 'area'"):
        sz.predict(model, fit, pd.DataFrame({"size": [50]}))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cheating ~ 1", {"family": "BE"}, "'cheating'.*BE.*3,082 rows"),
        ("rent ~ 1", {"family": "PO"}, "'rent'.*PO.*3,000 rows"),
        ("rent ~ 1", {"family": "Gamma"}, "GA"),
        ("rent ~ 1", {"family": "GA", "nu": "area"}, "GA has no nu"),
        ("rent ~ 1", {"trials": "area"}, "takes no trials"),
        ("rent ~ mrf(district)", {}, "needs a graph"),
        ("rent ~ scaled(area)", {}, "scaling_factors"),
        ("rent ~ 1", {"sigma": "area + ps(area)"}, "formula of sigma"),
        ("rent ~ 1", {"sigma": "rent ~ area"}, "must have no response"),
        ("rent ~ 1", {"priors": {"beta": sz.priors.Flat()}}, "Did you mean 'mu_beta'"),
    ],
)
def test_refusals(munich, formula, options, message):
    with pytest.raises(ValueError, match=message):
        sz.models.gamlss(formula, munich.frame, **options)


def test_stepwise_finds_each_parameters_terms():
    table, rng = simulate("NO", 800), np.random.default_rng(3)
    mean = np.sin(3 * table["x"]) + (table["g"] == "b") * (1 + table["z"])
    table["y"] = stats.t.rvs(4, mean, 0.3 * np.exp(table["z"]), random_state=rng)
    scope = {"mu": ["x", "ps(x)", "z", "g", "g:z", "n"], "sigma": ["x", "z", "n"], "nu": ["n"]}
    model, fit = sz.stepwise(
        sz.models.gamlss("y ~ 1", table, family="TF", sigma="w"), scope=scope, k=6
    )
    assert set(fit.edf.index) - {"mu_Intercept", "sigma_Intercept", "nu_Intercept"} == {
        "mu_ps_x", "mu_z", "mu_g", "mu_g:z", "sigma_w", "sigma_z",
    }  # fmt: skip
    path = fit.path
    assert path["gaic"].is_monotonic_decreasing
    assert path["gaic"].iloc[-1] == pytest.approx(sz.estimate(model).gaic(6))
    steps = path["term"].tolist()
    assert steps.index("g:z") > max(steps.index("g"), steps.index("z"))


def test_stepwise_removes_terms_and_takes_its_scope_from_the_model():
    table = simulate("GA", 2000)
    model = build("gamlss", "y ~ x + z + mrf(region)", table, family="GA")
    _, fit = sz.stepwise(model, scope={"mu": ["x", "z"]}, k=6)
    assert fit.path[["action", "term"]].to_numpy().tolist() == [["start", ""], ["remove", "z"]]
    _, again = sz.stepwise(model, k=6)
    assert set(again.edf.index) == set(fit.edf.index)
    with pytest.raises(ValueError, match="no column 'q'"):
        sz.stepwise(model, scope={"mu": ["q"]})
