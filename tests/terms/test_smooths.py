import arviz as az
import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from support import (
    LUCAS_1995,
    REFERENCE,
    bsplines,
    difference_penalty,
    estimated_values,
    nearest,
    reference,
    solver_of,
    standardized,
)

import spatialzoo as sz
from spatialzoo.priors import Fixed
from spatialzoo.solvers.conjugate.densities import Profile
from spatialzoo.terms.splines import Axis

XY = ("x", "y")


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((150, 4)), columns=["x", "y", "a", "b"])
    frame["g"] = np.resize(["p", "q", "r"], 150)
    signal = np.sin(5 * frame["x"]) * np.cos(4 * frame["y"]) + frame["a"] + np.sin(6 * frame["b"])
    lag = np.eye(150) - 0.4 * standardized(nearest(frame[["x", "y"]], 5))
    return frame.assign(z=np.linalg.solve(lag, signal + rng.normal(0, 0.3, 150)))


@pytest.fixture(scope="module")
def graph(table):
    return nearest(table[["x", "y"]], 5)


@pytest.mark.parametrize("name", ["pspline", "ps_sar", "ps_sem", "ps_sac"])
def test_reml_against_the_dense_equation_12(table, graph, name):
    weights, identity = standardized(graph), np.eye(150)
    basis = (bsplines(table["x"], 4)[:, :, None] * bsplines(table["y"], 5)[:, None]).reshape(
        150, -1
    )
    penalties = np.kron(difference_penalty(7), np.eye(8)), np.kron(np.eye(7), difference_penalty(8))
    x, y, z = (table[column].to_numpy() for column in "xyz")
    z = z + np.sin(7 * y) - np.sin(6 * table["b"].to_numpy())  # curved along both axes
    fixed = np.column_stack([np.ones(150), table["a"], x, y, x * y])

    def restricted(sigma, te_x_y_sd, rho=0.0, lam=0.0, **_):
        precision = sum(k / sd**2 for k, sd in zip(penalties, te_x_y_sd, strict=True))
        lag, root = identity - rho * weights, sigma * np.linalg.inv(identity - lam * weights)
        variance = (
            basis @ np.linalg.pinv(precision, 1e-11, hermitian=True) @ basis.T + root @ root.T
        )
        inverse = np.linalg.inv(variance)
        information = fixed.T @ inverse @ fixed
        projection = inverse - inverse @ fixed @ np.linalg.solve(information, fixed.T @ inverse)
        determinants = [np.linalg.slogdet(matrix)[1] for matrix in (variance, information, lag)]
        value = np.dot([-0.5, -0.5, 1], determinants) - z @ lag.T @ projection @ lag @ z / 2
        residual = root @ root.T @ projection  # takes A y to A y less its fit
        return value, z - (identity - lam * weights) @ residual @ lag @ z, 150 - np.trace(residual)

    model = getattr(sz.models, name)(
        "z ~ a", table.assign(z=z), *[graph] * (name != "pspline"), coords=XY, knots=(4, 5)
    )
    profile, gaps = Profile(solver_of(model).model), []
    for point in np.random.default_rng(0).normal(0, 1, (4, 1, profile.coordinates.size)):
        hyper = profile.coordinates.unpack(point)
        sigma = profile.solve(hyper)[1][0]
        spatial = dict(zip(profile.model.response.spatial, hyper.spatial[0], strict=True))
        gaps.append(
            profile(point)[0] - restricted(sigma, np.exp(hyper.smoothing[0]) * sigma, **spatial)[0]
        )
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)

    fit = sz.estimate(model)
    best = estimated_values(fit)
    value, fitted, edf = restricted(**best)
    np.testing.assert_allclose(fit.fitted, fitted, atol=1e-7)
    assert fit.edf[["Intercept", "a", "te_x_y"]].sum() == pytest.approx(edf)

    def moved(step):
        spatial = {
            key: best[key] + 0.05 * step[3 + (key == "lam")]
            for key in profile.model.response.spatial
        }
        return -restricted(
            best["sigma"] * np.exp(step[0] / 20),
            best["te_x_y_sd"] * np.exp(step[1:3] / 3),
            **spatial,
        )[0]

    assert (
        -optimize.minimize(moved, np.zeros(5), options={"maxiter": 5, "eps": 1e-5}).fun
        < value + 1e-5
    )


def trend_and_error(model, fit, frame, formula):
    """Z theta at each row, and its standard error."""
    design = formulaic.model_matrix(formula, frame).rhs.to_numpy()

    def total(draws):
        terms = [
            name
            for name in draws.posterior.data_vars
            if name[:3] in ("te_", "ps_") and not name.endswith("_sd")
        ]
        smooth = sum(sz.effect(model, draws, name, at=frame).values[0] for name in terms)
        return draws.posterior["beta"].values[0] @ design.T + smooth

    return total(fit._as_one_draw())[0], total(fit.sample(500, random_seed=0)).std(axis=0)


@pytest.fixture(scope="module")
def r_fitted():
    return pd.read_csv(REFERENCE / "pssar_fitted_1995.csv", index_col="id")


@pytest.mark.filterwarnings("ignore:.*distinct values")
@pytest.mark.parametrize("covariates", ["linear", "smooth"])
@pytest.mark.parametrize(
    ("name", "ours", "theirs"), [("ps_sar", "rho", "rho"), ("ps_sem", "lam", "lambda")]
)
def test_lucas_against_pspatreg(houses_1995, r_fitted, name, ours, theirs, covariates):
    key = f"{name}_{covariates}_tight"
    smooth = " + ".join(
        f"ps({v}, k=10)" for v in ("age", "log(lotsize)", "log(TLA)", "rooms", "beds")
    )
    formula = LUCAS_1995 if covariates == "linear" else f"log(price) ~ {smooth}"
    model = getattr(sz.models, name)(formula, houses_1995.frame, houses_1995.graph, coords=XY)
    fit, expected = sz.estimate(model), reference("pssar")["splines_1995"][key]
    assert (fit.converged, fit.method) == (True, "REML")
    assert fit.params[ours] == pytest.approx(expected[theirs], abs=0.005)
    linear = LUCAS_1995 if covariates == "linear" else "price ~ 1"
    trend, error = trend_and_error(model, fit, houses_1995.frame, linear)
    assert np.sqrt(np.mean(((trend - r_fitted[key]) / error) ** 2)) < 0.25


@pytest.mark.parametrize("name", ["ps_sar", "ps_sem"])
def test_with_pspatregs_basis_the_gap_closes(houses_1995, r_fitted, name, monkeypatch):
    """pspatreg pads each range by 0.01 sd, and takes [1, x] for the penalty's null space."""
    frame, learn, rotation = houses_1995.frame, Axis.learn, Axis.rotation

    def padded(term, factor, *arguments, **keywords):
        axis, pad = learn(term, factor, *arguments, **keywords), 0.01 * frame[factor.text].std()
        return Axis(factor, axis.low - pad, axis.high + pad, axis.intervals, axis.order)

    def unnormalised(axis):
        (vectors, values), x = rotation(axis), frame[axis.factor.text]
        centres = axis.low + np.arange(-1, 12) * (axis.high - axis.low) / 10
        vectors[:, 0], vectors[:, 1] = 1, (centres - x.mean()) / x.std()
        return vectors, values

    monkeypatch.setattr(Axis, "learn", padded)
    monkeypatch.setattr(Axis, "rotation", unnormalised)
    model = getattr(sz.models, name)(LUCAS_1995, frame, houses_1995.graph, coords=XY)
    fit, expected = sz.estimate(model), reference("pssar")["splines_1995"][f"{name}_linear_tight"]
    assert fit.edf.drop("sigma").sum() == pytest.approx(expected["edf_total"], abs=0.05)
    trend, error = trend_and_error(model, fit, frame, LUCAS_1995)
    assert np.max(np.abs(trend - r_fitted[f"{name}_linear_tight"]) / error) < 0.02


def test_lucas_against_mgcv(houses_1995, r_fitted):
    model = sz.models.pspline(LUCAS_1995, houses_1995.frame, coords=XY)
    fit, expected = sz.estimate(model), reference("pssar")["splines_1995"]["mgcv_linear"]
    assert fit.edf["te_x_y"] == pytest.approx(expected["edf"]["te(xs,ys)"], abs=0.5)
    np.testing.assert_allclose(fit.std_errors[:7], list(expected["se"].values()), rtol=0.002)
    trend, error = trend_and_error(model, fit, houses_1995.frame, LUCAS_1995)
    assert np.sqrt(np.mean(((trend - r_fitted["mgcv_linear"]) / error) ** 2)) < 0.1


@pytest.mark.parametrize("year", [1995, 1996, 1997, 1998])
def test_table_1_of_the_paper(year):
    data, paper = sz.data.lucas(year), reference("pssar")["paper"]
    for factory, ours, theirs in (("sar", "rho", "rho"), ("sem", "lam", "lambda")):
        model = getattr(sz.models, factory)(f"{LUCAS_1995} + baths + x + y", data.frame, data.graph)
        found = sz.estimate(model).params[ours]
        assert round(found, 2) == paper[f"{factory}_{theirs}"][year - 1995]
        assert found == pytest.approx(
            reference("pssar")["with_baths"][str(year)][factory][theirs], abs=1e-5
        )


@pytest.mark.parametrize("name", ["ps_sar", "ps_sem"])
def test_the_defaults_mix_on_lucas(houses_1995, name):
    model = getattr(sz.models, name)(LUCAS_1995, houses_1995.frame, houses_1995.graph, coords=XY)
    sizes = az.ess(sz.sample(model, random_seed=0))
    assert min(float(size.min()) for size in sizes.data_vars.values()) > 800


def test_a_linear_trend_converges_quietly_to_the_linear_fit(table, graph):
    plane = np.column_stack([np.ones(150), table["x"], table["y"], table["x"] * table["y"]])
    wiggles = (bsplines(table["x"], 3)[:, :, None] * bsplines(table["y"], 3)[:, None]).reshape(
        150, -1
    )
    noise = np.random.default_rng(1).standard_normal(150)
    noise -= wiggles @ np.linalg.lstsq(wiggles, noise)[0]
    frame = table.assign(z=plane @ [1, 2, -1, 0.5] + noise)
    fit = sz.estimate(sz.models.pspline("z ~ 1", frame, coords=XY, knots=3))
    assert fit.converged
    assert fit.edf["te_x_y"] == pytest.approx(3, abs=1e-3)
    np.testing.assert_allclose(fit.fitted, plane @ [1, 2, -1, 0.5], atol=1e-6)


@settings(max_examples=6)
@given(
    trend=st.sampled_from(["tensor", "additive", "anova"]),
    unit=st.sampled_from([1e-3, 1e4]),
    seed=st.integers(0, 99),
)
def test_units_and_row_order_do_not_matter(table, trend, unit, seed):
    graph = sz.weights.knn(table, XY, 5)
    metres = table.assign(x=table["x"] * unit + 5e5, y=table["y"] * unit + 4e6).sample(
        frac=1, random_state=seed
    )
    first, second = (
        sz.estimate(sz.models.ps_sar("z ~ ps(b)", f, graph, coords=XY, knots=5, trend=trend))
        for f in (table, metres)
    )
    np.testing.assert_allclose(second.fitted.sort_index(), first.fitted, atol=1e-4)


def test_the_trends_have_their_terms(table):
    expected = {
        "tensor": ["te_x_y"],
        "additive": ["ps_x", "ps_y"],
        "anova": ["ps_x", "ps_y", "ti_x_y"],
    }
    fits = {
        trend: sz.estimate(sz.models.pspline("z ~ ps(b)", table, coords=XY, trend=trend))
        for trend in expected
    }
    for trend, fit in fits.items():
        assert fit.edf.index.tolist() == ["Intercept", "ps_b", *expected[trend], "sigma"]
    assert fits["anova"].aic < fits["additive"].aic - 20


def test_a_curve_with_a_fixed_sd_is_penalised_least_squares(table):
    priors = {"ps_b_sd": Fixed(0.2), "sigma": Fixed(0.5)}
    model = sz.models.linear("z ~ ps(b, k=8)", table, priors=priors)
    fit, basis = sz.estimate(model), bsplines(table["b"], 8)
    smoother = basis @ np.linalg.solve(
        basis.T @ basis + (0.5 / 0.2) ** 2 * difference_penalty(11), basis.T
    )
    curve = sz.effect(model, fit, "ps_b", at=table).values.ravel()
    np.testing.assert_allclose(curve + table["z"].mean(), smoother @ table["z"])
    assert fit.edf["ps_b"] == pytest.approx(np.trace(smoother) - 1)


@pytest.mark.parametrize("edf", [1, 2.5, 8])
def test_a_fixed_edf(table, edf):
    fit = sz.estimate(sz.models.linear(f"z ~ a + ps(b, edf={edf})", table))
    assert fit.edf["ps_b"] == pytest.approx(edf, abs=1e-4)


def test_random_intercepts_have_the_balanced_anova_solution(table):
    frame = table.assign(z=table["z"] + table["g"].map({"p": 0, "q": 1, "r": 3}))
    fit = sz.estimate(sz.models.linear("z ~ re(g)", frame))
    within, between = frame.groupby("g")["z"].var().mean(), frame.groupby("g")["z"].mean().var()
    assert fit.params["sigma"] ** 2 == pytest.approx(within, rel=1e-5)
    assert fit.params["re_g_sd"] ** 2 == pytest.approx(between - within / 50, rel=1e-4)


def test_curves_by_a_factor_and_by_a_number(table):
    noise = np.random.default_rng(0).normal(0, 0.01, 150)
    size = table["g"].map({"p": 1.0, "q": -2.0, "r": 0.0})
    frame = table.assign(z=size * np.sin(6 * table["b"]) + noise, size=size)
    for by in ("g", "size"):
        model = sz.models.linear(f"z ~ ps(b, k=12, by={by})", frame)
        curves = sz.effect(model, sz.estimate(model), f"ps_b_by_{by}", at=[0.25, 0.75]).squeeze()
        expected = (np.sin(4.5) - np.sin(1.5)) * (np.array([1, -2, 0]) if by == "g" else 1)
        np.testing.assert_allclose(curves.diff("b").squeeze(), expected, atol=0.02)


def test_effects_on_new_data(table):
    model = sz.models.pspline("z ~ ps(exp(b)) + re(g)", table, coords=XY, knots=4)
    fit = sz.sample(model, 20, chains=2, random_seed=0)
    whole = sz.effect(model, fit, "te_x_y", at=table)
    np.testing.assert_allclose(whole.mean("obs"), 0, atol=1e-9)
    np.testing.assert_allclose(
        sz.effect(model, fit, "te(x,y)", at=table[5:7]), whole.sel(obs=[5, 6])
    )
    grid = sz.effect(model, fit, "te_x_y")
    corner = {"x": [table["x"].max()], "y": [table["y"].min()]}
    np.testing.assert_allclose(
        grid.isel(x=-1, y=0), sz.effect(model, fit, "te_x_y", at=corner)[..., 0]
    )
    assert sz.effect(model, fit, "g").dims == ("chain", "draw", "g")

    end = np.exp(table["b"].max())
    with pytest.warns(UserWarning, match="outside its fitted range.*2 rows"):
        curve = sz.effect(model, fit, "b", at=np.log([end - 1e-6, end, end + 1, end + 2])).values
    slopes = np.diff(curve) / [1e-6, 1, 1]
    np.testing.assert_allclose(slopes, slopes[..., [1, 1, 1]], atol=1e-2)
    with pytest.raises(ValueError, match="does not know: 's'"):
        sz.effect(model, fit, "re_g", at=["s"])
    with pytest.raises(ValueError, match="Did you mean 'te_x_y'"):
        sz.effect(model, fit, "te_xy")


def test_too_few_distinct_values(table):
    with pytest.warns(UserWarning, match="only 6 distinct values.*k=3"):
        model = sz.models.linear("z ~ ps(b)", table.assign(b=np.arange(150) % 6))
    assert len(model.coords["ps_b_basis"]) == 6
    with pytest.raises(ValueError, match="'x' has 1 distinct value, so is constant"):
        sz.models.pspline("z ~ a", table.assign(x=1.0), coords=XY)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z ~ x", "already holds x, so they are collinear"),
        ("z ~ I(2 * x)", r"'te\(x, y\)' is collinear with 'I"),
        ("z ~ ps(a) + ps(a, k=5)", "twice"),
        ("z ~ ps(a, edf=50)", "edf must be from 1 to"),
        ("z ~ ps(a, df=5)", "edf= fixes"),
        ("z ~ ps(a):g", "interaction"),
        ("z ~ ps(g)", "must be numeric"),
        ("z ~ ps(a, k=100000)", "at most"),
        ("z ~ te(a, b, k=100)", "limit"),
    ],
)
def test_refusals(table, formula, message):
    with pytest.raises(ValueError, match=message):
        sz.models.pspline(formula, table, coords=XY)
