"""Estimates, criteria and predictions with Student errors or a formula for sigma."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import zoo
from hypothesis import given, settings
from hypothesis import strategies as st
from noise_support import OPTIONS, Noisy
from scipy import integrate, optimize, stats
from support import (
    BASE,
    Dense,
    columbus_matrices,
    each_draw,
    estimated_values,
    nearest,
    standardized,
)

import spatialzoo as sz
from spatialzoo.dependence.student_products import condition
from spatialzoo.priors import Fixed, GPrior, NormalInverseGamma

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")

SOME = [("sar", "student"), ("sem", "formula"), ("sac-two-graphs", "both"), ("pair", "both")]
FRAME, GRAPH = zoo.FRAME, zoo.CITY.graph


@pytest.mark.parametrize(("case", "noise"), [*SOME, ("slx", "both")])
def test_ml_is_the_dense_maximum_with_its_observed_information(case, noise):
    dense = Noisy(case, noise)
    fit = sz.estimate(dense.model)
    values, sd = estimated_values(fit), fit.std_errors.to_numpy()

    def loglik(z):
        moved = (fit.params + sd * z).groupby(lambda label: label.partition("[")[0])
        return dense.log_likelihood(**{name: np.squeeze(part.to_numpy()) for name, part in moved})

    assert fit.converged
    assert fit.loglik == pytest.approx(dense.log_likelihood(**values), abs=1e-6)
    assert fit.edf.sum() == pytest.approx(len(sd))
    steps = 1e-3 * np.eye(len(sd))
    assert max(abs(loglik(s) - loglik(-s)) for s in steps) / 2e-3 < 2e-3
    curvature = [
        [loglik(a - b) + loglik(b - a) - loglik(a + b) - loglik(-a - b) for a in steps]
        for b in steps
    ]
    np.testing.assert_allclose(
        np.linalg.inv(curvature) * 4e-6, fit.cov / sd / sd[:, None], atol=0.01
    )


def test_with_a_huge_nu_a_smooth_fit_is_reml():
    options = {"formula": "CRIME ~ INC + ps(HOVAL, k=5) + ps(X, k=5)", "data": FRAME}
    normal = sz.estimate(sz.models.linear(**options))
    student = sz.estimate(sz.models.linear(**options, errors="student", priors={"nu": Fixed(1e7)}))
    np.testing.assert_allclose(student.fitted, normal.fitted, atol=0.02)
    assert student.params["sigma"] == pytest.approx(normal.params["sigma"], rel=1e-3)
    assert student.edf.sum() == pytest.approx(normal.edf.sum(), abs=0.02)


def test_normal_data_leave_nu_without_a_standard_error():
    table = pd.DataFrame({"y": np.random.default_rng(0).random(200)})
    with pytest.warns(UserWarning, match="as good as normal"):
        fit = sz.estimate(sz.models.linear("y ~ 1", table, errors="student"))
    assert np.isnan(fit.std_errors["nu"])
    assert fit.std_errors["beta[Intercept]"] == pytest.approx(table["y"].sem(ddof=0), rel=1e-3)
    assert np.isfinite(fit.sample(5).posterior["nu"]).all()


def test_a_filters_estimate_is_ml_on_what_it_selects():
    options = {"max_vectors": 5, "varying": ["1"], "errors": "student"}
    fit = sz.estimate(sz.models.spatial_filter(BASE, FRAME, GRAPH, **options))
    table = FRAME.join(sz.weights.eigenvectors(GRAPH, max_vectors=5)).assign(Intercept=1.0)
    beta = fit.summary().table.filter(like="beta", axis=0)["estimate"]
    columns = table[[label[5:-1] for label in beta.index]].to_numpy()
    best = optimize.minimize(
        lambda p: -stats.t.logpdf(FRAME["CRIME"], p[-1], columns @ p[:-2], p[-2]).sum(),
        np.r_[beta * 1.02, fit.params[["sigma", "nu"]]],
    )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    np.testing.assert_allclose(beta, best.x[:-2], rtol=2e-3)


@pytest.mark.parametrize(
    ("case", "noise"), [*SOME, ("sar-one-way-islands", "both"), ("slx", "both")]
)
def test_each_row_given_the_others_matches_quadrature(case, noise):
    dense = Noisy(case, noise)
    fit = zoo.draw(dense.model, 1)
    densities = sz.compute_log_likelihood(dense.model, fit).log_likelihood["y"].values[:, 0]
    means = sz.predict(dense.model, fit).values[:, 0]
    for number, draw in enumerate(each_draw(fit)):
        for row in (3, 6, 7, 20, 33):  # 6 is an outlier
            y, density = dense.conditional(row, draw)
            assert densities[number, row] == pytest.approx(np.log(density[0]), abs=1e-4)
            mean = integrate.simpson((y * density)[1:], x=y[1:])
            assert means[number, row] == pytest.approx(mean, abs=0.02)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.floats(-40, 40), st.floats(0.02, 3)), min_size=2, max_size=8),
    st.sampled_from([1.1, 2.5, 8.0, 60.0, 1e4]),
)
def test_the_quadrature_copes_with_outliers_and_several_peaks(terms, nu):
    z, a = np.array(terms).T.copy()
    size, rng = len(z), np.random.default_rng(0)
    arrays = np.array([0, size]), np.arange(size), a[None], z[None], np.ones((1, size))
    found = condition(*arrays, np.array([nu]), False, rng)[1, 0, 0]
    x = np.unique(-z / a + np.sinh(np.linspace(-12, 12, 4001))[:, None])
    logs = stats.t.logpdf(z + a * x[:, None], nu).sum(axis=1)
    x = np.unique(np.r_[x, x[logs.argmax()] + np.sinh(np.linspace(-8, 8, 8001))])
    logs = stats.t.logpdf(z + a * x[:, None], nu).sum(axis=1)
    total = logs.max() + np.log(np.trapezoid(np.exp(logs - logs.max()), x))
    assert found == pytest.approx(stats.t.logpdf(z, nu).sum() - total, abs=3e-4)


def test_a_changed_model_keeps_the_right_pointwise_density():
    model, changed = (Noisy("sac", "both").model for _ in range(2))
    with changed:
        pm.Potential("nothing", 0 * changed["rho"])
    fit = zoo.draw(model, 3)
    ours, theirs = (
        sz.compute_log_likelihood(m, fit.copy()).log_likelihood["y"] for m in (model, changed)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize(("case", "noise"), SOME)
def test_dic_and_residuals(case, noise):
    dense = Noisy(case, noise)
    fit = zoo.draw(dense.model, 10)
    centre = {
        name: np.exp(np.log(v).mean()) if name in ("sigma", "nu") else v.mean(("chain", "draw"))
        for name, v in fit.posterior.data_vars.items()
    }
    centre = {name: value.values for name, value in centre.items()}
    mean = -2 * np.mean([dense.log_likelihood(**draw) for draw in each_draw(fit)])
    plugged = -2 * dense.log_likelihood(**centre)
    assert sz.dic(dense.model, fit)["dic"] == pytest.approx(2 * mean - plugged, abs=1e-4)
    expected = stats.norm.ppf(dense.errors(**centre).cdf(dense.innovations(**centre)))
    np.testing.assert_allclose(sz.residuals(dense.model, fit), expected, atol=1e-8)


def test_impacts_follow_the_mean_alone():
    dense = Noisy("sar", "both")
    fit = sz.estimate(dense.model)
    total = sz.impacts(dense.model, fit, by="variable")["total"].squeeze()
    expected = fit.params[["beta[INC]", "beta[HOVAL]"]] / (1 - fit.params["rho"])
    np.testing.assert_allclose(total.sel(covariate=["INC", "HOVAL"]), expected, rtol=1e-5)
    sigma = sz.effect(dense.model, fit, "INC", at=[10], parameter="sigma", scale="response")
    assert sigma.item() == pytest.approx(np.exp(fit.params.filter(like="sigma") @ [1, 10]))


def repeated(fit, times):
    """The estimate as many equal draws."""
    tree = fit._as_one_draw()
    tree["posterior"] = (
        tree.posterior.to_dataset().isel(draw=[0] * times).assign_coords(draw=range(times))
    )
    return tree


@pytest.mark.parametrize("noise", OPTIONS)
def test_quantiles_at_the_models_rows(noise):
    dense = Noisy("sac", noise)
    fit = sz.estimate(dense.model)
    for draws, tolerance in ((fit, 0.025), (repeated(fit, 4000), 0.008)):
        found = sz.quantiles(dense.model, draws, [0.1, 0.5, 0.9]).to_numpy()
        for row in (3, 6, 20):
            y, density = (v[1:] for v in dense.conditional(row, estimated_values(fit)))
            levels = np.interp(found[row], y, integrate.cumulative_trapezoid(density, y, initial=0))
            np.testing.assert_allclose(levels, [0.1, 0.5, 0.9], atol=tolerance)


@pytest.mark.parametrize("noise", OPTIONS)
def test_two_linked_new_rows_match_quadrature(noise):
    links = columbus_matrices()["queen"]
    new = np.array([20, np.flatnonzero(links[20])[0]])
    old = FRAME.drop(FRAME.index[new])
    model = sz.models.sac(BASE, old, GRAPH.subgraph(old.index), **OPTIONS[noise])
    fit, dense = sz.estimate(model), Noisy("sac", noise)
    values, axis = estimated_values(fit), 10 * np.sinh(np.linspace(-4, 4, 301))
    slopes = np.matmul(*dense.filters(**values)[::-1])[:, new]
    errors = (
        dense.innovations(**values)
        + np.stack(np.meshgrid(axis, axis, indexing="ij"), -1) @ slopes.T
    )
    logs, widths = dense.errors(**values).logpdf(errors).sum(axis=-1), np.gradient(axis)
    mass = np.exp(logs - logs.max()) @ widths * widths
    mass, y = mass / mass.sum(), dense.y[new[0]] + axis
    arguments, where = (model, repeated(fit, 1500)), {"data": FRAME.iloc[new], "graph": GRAPH}
    found = sz.quantiles(*arguments, [0.1, 0.9], **where).iloc[0]
    np.testing.assert_allclose(
        np.interp(found, y, mass.cumsum() - mass / 2), [0.1, 0.9], atol=0.012
    )
    assert sz.predict(model, fit, **where, random_seed=0)[0, 0, 0] == pytest.approx(
        mass @ y, abs=0.4
    )
    draws = sz.predict(*arguments, **where, kind="response", random_seed=0).values[0, :, 0]
    assert stats.kstest(np.interp(draws, y, mass.cumsum() - mass / 2), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("noise", OPTIONS)
def test_the_reduced_form(noise):
    dense = Noisy("sac", noise)
    fit = sz.estimate(dense.model)
    values, options = estimated_values(fit), {"given": "covariates", "random_seed": 0}
    lag, error = dense.filters(**values)
    mean = np.linalg.solve(lag, dense.X @ values["beta"])
    np.testing.assert_allclose(sz.predict(dense.model, fit, **options).squeeze(), mean)
    draws = sz.predict(dense.model, repeated(fit, 100), kind="response", **options).values[0]
    levels = dense.errors(**values).cdf((draws - mean) @ (error @ lag).T)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 1e-3
    if noise == "formula":
        sd = np.linalg.norm(np.linalg.inv(error @ lag) * dense.errors(**values).std(), axis=1)
        found = sz.predict(dense.model, fit, kind="parameters", **options)
        np.testing.assert_allclose(found["sigma"].squeeze(), sd)
    else:
        with pytest.raises(ValueError, match="has no mu and sigma"):
            sz.predict(dense.model, fit, kind="parameters", **options)


def test_a_house_linked_one_way_is_student_whatever_the_batch():
    old, new, coords = FRAME.iloc[:40], FRAME.iloc[40:], ("X", "Y")
    graph = sz.weights.knn(old, coords, 4)
    model = sz.models.sem(
        "log(HOVAL) ~ INC", old, graph, sigma="INC", errors="student", priors={"nu": Fixed(4)}
    )
    fit = sz.estimate(model)
    values, joined = estimated_values(fit), sz.weights.extend(graph, old, new, coords, 4)
    weights = standardized(joined.sparse.toarray())[40:, :40]
    trend = values["beta"][0] + values["beta"][1] * FRAME["INC"].to_numpy()
    centre = trend[40:] + values["lam"] * weights @ (np.log(old["HOVAL"]) - trend[:40])
    sigma = np.exp(values["sigma_beta"][0] + values["sigma_beta"][1] * new["INC"])
    together = sz.quantiles(model, fit, 0.9, new, graph=joined, original_scale=True)[0.9]
    np.testing.assert_allclose(together, np.exp(stats.t.ppf(0.9, 4, centre, sigma)))
    alone = sz.quantiles(model, fit, 0.9, new.iloc[[2]], graph=joined, original_scale=True)
    assert alone.iloc[0, 0] == pytest.approx(together.iloc[2], rel=1e-12)
    for where in ({}, {"data": new, "graph": joined}):
        with pytest.raises(ValueError, match=r"does not exist.*median"):
            sz.predict(model, fit, **where, original_scale=True)


@pytest.mark.parametrize("name", ["sar", "spatial_filter"])
def test_units_change_nothing(name):
    options = {"errors": "student", "sigma": "INC", "priors": None}
    first, second = (
        sz.sample(zoo.build(name, frame, **options), 5, tune=0, chains=1, random_seed=0).posterior
        for frame in (FRAME, FRAME.assign(HOVAL=FRAME["HOVAL"] * 1000, INC=FRAME["INC"] / 100))
    )
    np.testing.assert_allclose(first["nu"], second["nu"], rtol=0.02)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sar", {"errors": "t"}, "errors must be"),
        ("sar", {"sigma": 2.0}, "formula for log sigma"),
        ("sar", {"sigma": "0 + INC"}, "needs its intercept"),
        ("sar", {"sigma": "log(HOVAL)"}, "also a covariate"),
        ("gamlss", {"sigma": "ps(HOVAL)"}, "also a covariate"),
        ("sar", {"formula": "log(HOVAL) ~ HOVAL"}, "also a covariate"),
        ("sar", {"sigma": "INCOME"}, "INCOME"),
        ("sar", {"sigma": "ps(INC, edf=2)"}, "gamlss"),
        ("sar", {"sigma": "INC + I(2 * INC)"}, "formula of sigma"),
        ("sar", {"priors": {"nu": Fixed(4)}}, "no variable 'nu'"),
        ("sar", {"sigma": "INC", "priors": {"sigma": Fixed(4)}}, "sigma_beta"),
        ("sar", {"sigma": "INC", "priors": {"beta": NormalInverseGamma()}}, "constant sigma"),
        ("sar", {"errors": "student", "priors": {"nu": Fixed(0.5)}}, "above 1"),
        ("spatial_filter", {"errors": "student", "priors": {"beta": GPrior()}}, "g-prior"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        zoo.build(name, **options)


def test_a_fit_with_other_errors_is_refused():
    normal, student = Dense("sar").model, Noisy("sar", "student").model
    for model, other in ((normal, student), (student, normal)):
        with pytest.raises(ValueError, match="does not belong"):
            sz.predict(model, sz.estimate(other))
    with pytest.raises(ValueError, match="Leave out method"):
        sz.sample(student, method="paper")


def with_an_outlier(rows, rho, size):
    rng = np.random.default_rng(0)
    links, x = nearest(rng.random((rows, 2)), 4), rng.normal(size=rows)
    y = np.linalg.solve(np.eye(rows) - rho * standardized(links), x + rng.standard_t(4, rows))
    y[5] += size
    return pd.DataFrame({"y": y, "x": x}), links


def test_a_gross_outlier_does_not_trap_rho_at_zero():
    model = sz.models.sar("y ~ x", *with_an_outlier(800, 0.6, 1000), errors="student")
    assert sz.estimate(model).params["rho"] == pytest.approx(0.6, abs=0.08)
    assert zoo.draw(model).posterior["rho"].mean() == pytest.approx(0.6, abs=0.08)


def test_a_wild_value_does_not_trap_nu():
    table, _ = with_an_outlier(220, 0, 1e4)
    model = sz.models.linear("y ~ 1", table, errors="student")
    best = stats.t.fit(table["y"], 2, loc=0, scale=1)
    assert sz.estimate(model).params["nu"] == pytest.approx(best[0], rel=0.01)


def test_an_unbounded_likelihood_names_its_rows():
    frame = FRAME.assign(kind=np.where(FRAME.index == 9, "rare", FRAME["side"]))
    with pytest.raises(ValueError, match="no maximum: the mean fits the ids 9 "):
        sz.estimate(sz.models.sem("CRIME ~ INC + kind", frame, GRAPH, sigma="kind"))


@pytest.mark.filterwarnings("ignore:The estimate of nu")
def test_light_tails_give_no_evidence_against_normal_errors():
    table = pd.DataFrame({"y": np.random.default_rng(0).random(2000)})
    fits = (sz.estimate(sz.models.linear("y ~ 1", table, errors=e)) for e in ("normal", "student"))
    assert sz.lr_test(*fits)["p_value"] == 1
