"""`gp()` against R's dense fits on meuse, and against dense algebra."""

import warnings
from functools import cache

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import zoo
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special, stats
from scipy.spatial.distance import cdist, pdist
from support import (
    REFERENCE,
    assert_draws_have_pymcs_density,
    assert_uniform_ranks,
    each_draw,
    long_but,
    reference,
)

import spatialzoo as sz
from spatialzoo.models.attachment import require_spec
from spatialzoo.results.fits import read_fit
from spatialzoo.results.variogram import variogram_of

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly", "ignore:.*Pareto")

P = sz.priors
MEUSE, POINTS = (pd.read_csv(REFERENCE / f"{name}.csv") for name in ("meuse", "meuse_points"))
ONE_SD = [0.5, stats.norm.cdf(1)]


def correlations(first, second, lengthscale, nu):
    """By Bessel's function, which the package does not use."""
    r = np.maximum(np.sqrt(2 * nu) * cdist(first, second) / lengthscale, 1e-12)
    return 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)


def simulated(rows, nu=0.5, lengthscale=0.15, seed=0):
    """With a field `u` of sd 1, and a covariate."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((rows, 2)), columns=["x", "y"])
    root = np.linalg.cholesky(correlations(frame, frame, lengthscale, nu) + 1e-8 * np.eye(rows))
    frame["u"], frame["a"] = root @ rng.normal(size=rows), rng.normal(size=rows)
    return frame.assign(z=1 + frame["a"] + frame["u"] + 0.5 * rng.normal(size=rows)), rng


@cache
def meuse_draws():
    model = sz.models.linear("log(zinc) ~ sqrt(dist) + gp(x, y)", MEUSE)
    return model, sz.sample(model, 300, chains=1, random_seed=1)


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("case", ["trend", "constant"])
def test_meuse(case, method, tmp_path):
    expected = reference("meuse_matern")[case]
    model = sz.models.linear(f"{expected['formula']} + gp(x, y)", MEUSE)
    fit, expected = sz.estimate(model, reml=method == "REML"), expected[method]
    assert fit.converged
    names = {"gp_x_y_lengthscale": "lengthscale", "gp_x_y_sd": "sd", "sigma": "nugget_sd"}
    for ours, theirs in names.items():
        assert fit.params[ours] == pytest.approx(expected[theirs], rel=1e-3)
        relative = fit.std_errors[ours] / fit.params[ours]
        assert relative == pytest.approx(expected["se_of_logs"][theirs], rel=0.01)
    for ours, theirs in ((fit.params, "coefficients"), (fit.std_errors, "se")):
        np.testing.assert_allclose(
            ours.filter(like="beta"), [*expected[theirs].values()], rtol=1e-3
        )
    if method == "ML":
        assert fit.attrs["marginal_loglik"] == pytest.approx(expected["loglik"], abs=1e-4)
    sz.save(tmp_path / "fit.nc", model, fit)
    for pair in ((model, fit), sz.load(tmp_path / "fit.nc")):
        mean, above = sz.quantiles(*pair, ONE_SD, POINTS).to_numpy().T
        np.testing.assert_allclose(mean, expected["kriging"]["mean"], atol=1e-4)
        np.testing.assert_allclose(
            above - mean, expected["kriging"]["sd_new_observation"], atol=1e-4
        )


@pytest.mark.parametrize("nu", long_but([0.5], [0.5, 1.5, 2.5]))
def test_vecchia_predicts_as_the_dense_field_does(nu):
    frame = simulated(2_300, nu)[0]
    old, new = frame[:2_000], frame[2_000:]
    model = sz.models.linear(f"z ~ a + gp(x, y, nu={nu})", old)
    fit = sz.estimate(model)
    sd, lengthscale, sigma = fit.params[["gp_x_y_sd", "gp_x_y_lengthscale", "sigma"]]
    places, columns = frame[["x", "y"]], np.column_stack([np.ones(2_300), frame["a"]])
    prior = sd**2 * correlations(places, places, lengthscale, nu) + 1e4 * columns @ columns.T
    noisy = prior[:2_000, :2_000] + sigma**2 * np.eye(2_000)
    weights = linalg.solve(noisy, prior[:2_000, 2_000:], assume_a="pos")
    latent = np.sqrt(prior.diagonal()[2_000:] - (weights * prior[:2_000, 2_000:]).sum(axis=0))
    mean, above = sz.quantiles(model, fit, ONE_SD, new).to_numpy().T
    gaps = np.abs(mean - old["z"].to_numpy() @ weights) / latent
    print(f"largest gap {gaps.max():.2f} sd")
    assert gaps.max() < 0.25
    np.testing.assert_allclose(above - mean, np.hypot(latent, sigma), rtol=0.01)
    assert abs(lengthscale - 0.15) < 4 * fit.std_errors["gp_x_y_lengthscale"]


def test_each_draw_is_kriged_at_its_own_lengthscale():
    model, fit = meuse_draws()
    found = sz.effect(model, fit, "gp_x_y", at=POINTS)[0].to_numpy()
    field, scores = sz.effect(model, fit, "gp_x_y"), []
    known, new = np.column_stack([field["x"], field["y"]]), POINTS[["x", "y"]]
    for values, draw in zip(found, each_draw(fit), strict=True):
        ties = correlations(known, new, draw["gp_x_y_lengthscale"], 1.5)
        weights = np.linalg.solve(correlations(known, known, draw["gp_x_y_lengthscale"], 1.5), ties)
        rest = draw["gp_x_y_sd"] * np.sqrt(1 - (weights * ties).sum(axis=0))
        scores.append((values - draw["gp_x_y"] @ weights) / rest)
    even = stats.zscore(special.ndtri((np.arange(300) + 0.5) / 300))
    np.testing.assert_allclose(np.sort(scores, axis=0).T, np.tile(even, (20, 1)), atol=0.01)


@pytest.mark.parametrize("kind", ["draws", "vecchia"])
def test_a_row_is_predicted_alike_in_any_batch(kind):
    model, fit, new = *meuse_draws(), POINTS
    if kind == "vecchia":
        frame = simulated(640)[0]
        model, new = sz.models.linear("z ~ ps(a) + gp(x, y)", frame[:600]), frame[590:610]
        fit = sz.estimate(model)
    for call in (
        lambda x: sz.quantiles(model, fit, [0.1, 0.9], x),
        lambda x: sz.predict(model, fit, x).T,
    ):
        whole = np.asarray(call(new))
        np.testing.assert_allclose(call(new[::-1]), whole[::-1], rtol=1e-7)
        np.testing.assert_allclose(call(new[15:16]), whole[15:16], rtol=1e-7)


@settings(max_examples=5, deadline=None)
@given(st.integers(-6, 6), st.floats(0, 6), st.permutations(range(len(MEUSE))))
def test_the_unit_the_bearing_and_the_order_do_not_matter(power, angle, order):
    turn = 10.0**power * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    frame = MEUSE.iloc[list(order)].astype(float)
    frame[["x", "y"]] = (frame[["x", "y"]] - frame[["x", "y"]].mean()).to_numpy() @ turn
    model = sz.models.linear("log(zinc) ~ sqrt(dist) + gp(x, y)", frame)
    priors = [require_spec(m, "").hyperparameters[-1].prior for m in (model, meuse_draws()[0])]
    assert priors[0].mu - power * np.log(10) == pytest.approx(priors[1].mu)
    assert priors[0].sigma == pytest.approx(priors[1].sigma)
    found = sz.estimate(model).params["gp_x_y_lengthscale"] / 10.0**power
    assert found == pytest.approx(
        reference("meuse_matern")["trend"]["REML"]["lengthscale"], rel=2e-3
    )


def test_rows_may_share_a_place():
    frame, rng = simulated(60)
    frame = frame.iloc[rng.integers(60, size=150)].reset_index(drop=True)
    frame["z"] += 0.4 * rng.normal(size=150)
    fit = sz.estimate(sz.models.linear("z ~ gp(x, y, nu=0.5)", frame), reml=False)
    values, places = fit.params, frame[["x", "y"]]
    field = values["gp_x_y_sd"] ** 2 * correlations(
        places, places, values["gp_x_y_lengthscale"], 0.5
    )
    law = stats.multivariate_normal(cov=field + values["sigma"] ** 2 * np.eye(150))
    expected = law.logpdf(frame["z"] - values["beta[Intercept]"])
    assert fit.loglik == pytest.approx(expected, abs=1e-3)
    assert fit.aic == pytest.approx(-2 * expected + 2 * 4, abs=2e-3)


def test_an_estimate_counts_the_errors_of_other_groups():
    frame, rng = simulated(260)
    frame["g"] = np.r_[np.arange(200) // 2, rng.integers(120, size=60)]
    frame["z"] += rng.normal(size=120)[frame["g"]]
    model = sz.models.linear("z ~ a + re(g) + gp(x, y, nu=0.5)", frame[:200])
    fit, places = sz.estimate(model), frame[["x", "y"]]
    values, columns = fit.params, np.column_stack([np.ones(260), frame["a"]])
    prior = values["gp_x_y_sd"] ** 2 * correlations(
        places, places, values["gp_x_y_lengthscale"], 0.5
    )
    prior += values["re_g_sd"] ** 2 * np.equal.outer(*[frame["g"].to_numpy()] * 2)
    prior += 1e5 * columns @ columns.T + values["sigma"] ** 2 * np.eye(260)
    weights = np.linalg.solve(prior[:200, :200], prior[:200, 200:])
    sd = np.sqrt(prior.diagonal()[200:] - (weights * prior[:200, 200:]).sum(axis=0))
    mean, above = sz.quantiles(model, fit, ONE_SD, frame[200:]).to_numpy().T
    np.testing.assert_allclose([mean, above - mean], [frame["z"][:200] @ weights, sd], atol=1e-3)


def test_every_solver_agrees_where_the_errors_are_normal():
    frame, rng = simulated(250, lengthscale=0.2)
    frame["b"], formula = rng.normal(size=250), "z ~ a + gp(x, y, nu=0.5)"
    plain = sz.estimate(sz.models.linear(formula, frame))
    sigma = np.exp(sz.estimate(sz.models.gamlss(formula, frame)).params["sigma_beta[Intercept]"])
    assert abs(sigma - plain.params["sigma"]) < plain.std_errors["sigma"] / 3
    graph = sz.weights.knn(frame, ("x", "y"), 5)
    frame["z"] += np.linalg.solve(np.eye(250) - 0.14 * graph.sparse.toarray(), rng.normal(size=250))
    one, several = (sz.estimate(sz.models.sem(formula, frame, graph, sigma=x)) for x in ("1", "b"))
    assert abs(several.params["lam"] - one.params["lam"]) < one.std_errors["lam"] / 2


def test_places_that_rounding_has_split():
    frame, rng = simulated(125, nu=1.5)
    twins = frame.assign(z=frame["z"] + 0.5 * rng.normal(size=125))
    fits = [
        sz.estimate(
            sz.models.linear("z ~ a + gp(x, y)", pd.concat([frame, each], ignore_index=True))
        )
        for each in (twins, twins.round({"x": 7, "y": 7}))
    ]
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=0.01)


def test_heavy_tails_are_told_from_the_field():
    """The joint maximum would call these errors normal."""
    frame, rng = simulated(2_400, lengthscale=0.05)
    frame["z"] = frame["u"] + 0.5 * np.exp(0.3 * frame["a"]) * rng.standard_t(4, 2_400)
    old, new = frame[:1_400], frame[1_400:]
    model = sz.models.linear("z ~ gp(x, y, nu=0.5)", old, errors="student", sigma="a")
    fit = sz.estimate(model)
    truths = pd.Series({"nu": 4, "sigma_beta[a]": 0.3, "sigma_beta[Intercept]": np.log(0.5)})
    assert fit.converged
    assert ((fit.params[truths.index] - truths).abs() < 4 * fit.std_errors[truths.index]).all()
    assert fit.params["nu"] < 7
    assert stats.kstest(sz.residuals(model, fit, new), "norm").pvalue > 0.001


def without_a_field(seed, nu=None):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({name: rng.normal(size=80) for name in ("a", "b", "x", "y")})
    noise = rng.normal(size=80) if nu is None else rng.standard_t(nu, 80)
    return frame.assign(z=frame["a"] + 0.5 * frame["b"] + noise)


@pytest.mark.filterwarnings("ignore:The estimate of nu")
@pytest.mark.parametrize("errors", ["normal", "student"])
def test_a_field_that_takes_all_the_noise_is_fitted_with_a_warning(errors):
    frame = without_a_field(0)
    with pytest.warns(UserWarning, match="passes through nearly every row"):
        fit = sz.estimate(sz.models.linear("z ~ a + gp(x, y)", frame, errors=errors))
    line = stats.linregress(frame["a"], frame["z"])
    assert fit.converged
    assert fit.params["beta[a]"] == pytest.approx(line.slope, abs=line.stderr)
    assert fit.std_errors["beta[a]"] == pytest.approx(line.stderr, rel=0.2)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The estimate of nu", "ignore:.*gross outlier")
@pytest.mark.parametrize(("seed", "sigma"), [(0, "1"), (0, "b"), (2, "1")])
def test_heavy_tails_take_the_noise_back_from_a_field(seed, sigma):
    """Under normal errors, where the search starts, the field has most or all of it."""
    frame, ring = without_a_field(seed, nu=3), {i: [(i - 1) % 80, (i + 1) % 80] for i in range(80)}
    fit = sz.estimate(sz.models.sar("z ~ a + gp(x, y)", frame, ring, errors="student", sigma=sigma))
    truths = pd.Series({"beta[a]": 1, "rho": 0})
    assert ((fit.params[truths.index] - truths).abs() < 4 * fit.std_errors[truths.index]).all()
    assert fit.params["nu"] < 5


def test_counts_from_an_estimate_have_the_fields_error():
    frame, rng = simulated(700, lengthscale=0.1)
    frame["n"] = rng.poisson(np.exp(3 + frame["u"]))
    model = sz.models.gamlss("n ~ gp(x, y, nu=0.5)", frame[:300], family="PO")
    fit, new = sz.estimate(model), frame[300:]
    assert sz.residuals(model, fit, new, random_seed=0).std() == pytest.approx(1, abs=4 / 800**0.5)
    plain = sz.predict(model, fit, new, kind="parameters")["mu"]
    assert (sz.predict(model, fit, new) > plain).all()


@pytest.mark.parametrize("errors", ["normal", "student"])
def test_leave_one_out_integrates_a_rows_own_value(errors):
    model = sz.models.linear("log(zinc) ~ gp(x, y, nu=0.5)", MEUSE, errors=errors)
    fit = zoo.draw(model, 30, tune=30, chains=1)
    found = sz.compute_log_likelihood(model, fit)["log_likelihood"]["y"][0, 0]
    draw, places, grid = next(each_draw(fit)), MEUSE[["x", "y"]], np.linspace(-8, 8, 4001)[:, None]
    field = sz.effect(model, fit, "gp_x_y", at=MEUSE)[0, 0].to_numpy()
    precision = np.linalg.inv(correlations(places, places, draw["gp_x_y_lengthscale"], 0.5))
    mean = draw["beta"] + field - precision @ field / precision.diagonal()
    gaps = (
        np.log(MEUSE["zinc"].to_numpy())
        - mean
        - grid * draw["gp_x_y_sd"] / precision.diagonal() ** 0.5
    )
    densities = stats.t.pdf(gaps, draw.get("nu", 1e9), scale=draw["sigma"]) * stats.norm.pdf(grid)
    np.testing.assert_allclose(found, np.log(np.trapezoid(densities, grid, axis=0)), atol=2e-3)


def test_the_variogram_is_that_of_all_pairs():
    model, fit = meuse_draws()
    spec = require_spec(model, "")
    found = variogram_of(spec, read_fit(spec, fit).draws, None, 5, 1000).table
    beta = fit.posterior["beta"].mean(["chain", "draw"]).to_numpy()
    rest = np.log(MEUSE["zinc"]) - beta[1] * np.sqrt(MEUSE["dist"])
    halves = pd.Series(pdist(rest.to_numpy()[:, None]) ** 2 / 2)
    bins = halves.groupby(pd.cut(pdist(MEUSE[["x", "y"]]), np.linspace(0, 1000, 6)))
    np.testing.assert_allclose(found[["pairs", "semivariance"]], bins.agg(["size", "mean"]))


def test_a_curve_shows_its_shape_and_not_the_level():
    model = sz.models.linear("log(zinc) ~ gp(dist)", MEUSE)
    band = sz.plot.effect(model, sz.estimate(model)).collections[0].get_paths()[0].vertices[:, 1]
    plt.close("all")
    assert np.ptp(band) < 1.5 * np.ptp(np.log(MEUSE["zinc"]))


def test_maps():
    model, fit = meuse_draws()
    mean, sd = (sz.plot.map(model, fit, stat=each).collections[0] for each in ("mean", "sd"))
    corners = mean.get_coordinates()
    pixels = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[~mean.get_array().mask][::997]
    expected = sz.effect(model, fit, "gp_x_y", at=pd.DataFrame(pixels, columns=["x", "y"]))
    shown = mean.get_array().compressed()[::997]
    np.testing.assert_allclose(shown, expected.mean(["chain", "draw"]), atol=0.06)
    assert 0 < sd.get_array().min() < sd.get_array().max() < 1.3 * fit.posterior["gp_x_y_sd"].mean()
    assert sz.plot.map(model, fit, "residuals").has_data()
    plt.close("all")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("gp(x, y, nu=1)", "must be 0.5, 1.5 or 2.5"),
        ("gp(x, y, 0.5)", "one to three coordinates"),
        ("gp(x, y, dist, lon)", "one to three coordinates"),
        ("gp(x, x)", "twice"),
        ("gp(x, side)", "side is not one number"),
        ("gp(I(x > 180000))", "3 distinct places|not one number"),
        ("gp(lon, lat)", "longitude and latitude. Project"),
        ("gp(lat, dist, lon)", "longitude and latitude. Project"),
    ],
)
def test_what_is_refused(term, message):
    frame = MEUSE.assign(lon=MEUSE["x"] / 3e4, lat=MEUSE["y"] / 6e3, side=["a", "b"] * 77 + ["a"])
    with pytest.raises(ValueError, match=message):
        sz.models.linear(f"zinc ~ {term}", frame)


def test_degrees_under_other_names():
    points = geopandas.points_from_xy(MEUSE["x"], MEUSE["y"], crs=28992).to_crs(4326)
    frame = geopandas.GeoDataFrame(MEUSE.assign(x=points.x, y=points.y), geometry=points)
    for term in ("gp(x, y)", "gp(geometry.x, geometry.y)"):
        with pytest.raises(ValueError, match="estimate_utm_crs"):
            sz.models.gamlss(f"zinc ~ {term}", frame)
    with pytest.warns(UserWarning, match="look like longitude and latitude"):
        sz.models.linear("zinc ~ gp(x, y)", pd.DataFrame(frame.drop(columns="geometry")))
    projected = frame.to_crs(frame.estimate_utm_crs())
    model = sz.models.linear("log(zinc) ~ gp(geometry.x, geometry.y)", projected)
    fit = sz.estimate(model)
    np.testing.assert_allclose(sz.predict(model, fit, frame[:5]), sz.predict(model, fit)[..., :5])


@pytest.mark.parametrize("positive", [False, True])
def test_kriged_scaling_factors(positive):
    frame, rng = simulated(500, nu=1.5, lengthscale=0.4)
    alphas = 0.3 * (frame["u"] - frame["u"][:400].mean())
    frame["factor"] = np.exp(alphas) if positive else 1 + alphas
    old, new = frame[:400].copy(), frame[400:]
    old["z"] = old["factor"] * 2 * (old["a"] - old["a"].mean()) + 0.3 * rng.normal(size=400)
    model = sz.models.scaling_factors("z ~ scaled(a)", old, coords=("x", "y"), positive=positive)
    fit = sz.estimate(model)
    own = sz.effect(model, fit, "mu_scale_a", at=old)
    assert float((np.log(own) if positive else own - 1).mean()) == pytest.approx(0, abs=1e-8)
    kriged = sz.effect(model, fit, "mu_scale_a", at=new)[0, 0]
    assert np.std(kriged - new["factor"].to_numpy()) < new["factor"].std() / 3
    slopes = sz.predict(model, fit, new.assign(a=1.0)) - sz.predict(model, fit, new.assign(a=0.0))
    np.testing.assert_allclose(slopes[0, 0], kriged * fit.params["mu_linear_a"])
    assert sz.plot.map(model, fit).has_data()
    plt.close("all")


def small_model(case, monkeypatch):
    frame = simulated(60)[0]
    if "vecchia" in case:
        monkeypatch.setattr("spatialzoo.terms.kinds.gaussian_process.MOST_EXACT", 10)
    if "scaled" in case:
        return sz.models.scaling_factors("z ~ scaled(a)", frame, coords=("x", "y"), smoothness=0.5)
    priors = {"gp_x_y_lengthscale": P.HalfNormal(0.3)} if case == "prior" else None
    return sz.models.linear("z ~ a + gp(x, y, nu=0.5)", frame, priors=priors)


@pytest.mark.parametrize(
    "case", long_but(["vecchia"], ["vecchia", "prior", "scaled", "scaled-vecchia"])
)
def test_the_draws_have_pymcs_density(case, monkeypatch):
    model = small_model(case, monkeypatch)
    assert_draws_have_pymcs_density(model, zoo.draw(model, 500, tune=200, chains=1, thin=2))


@pytest.mark.long
@pytest.mark.parametrize("case", ["normal", "student", "counts"])
def test_calibration(case):
    """The new place's value is ranked too."""
    rng, ranks = np.random.default_rng(0), []
    frame = pd.DataFrame(rng.random((31, 2)), columns=["x", "y"])
    prefix = "mu_" if case == "counts" else ""
    name = f"{prefix}gp_x_y"
    priors = {f"{name}_sd": P.HalfNormal(1), f"{name}_lengthscale": P.LogNormal(-1.2, 0.6)}
    priors[f"{prefix}beta"] = P.Normal(1, 0.5)
    for _ in range(200 if case == "normal" else 100):
        sd, lengthscale, beta = abs(rng.normal()), rng.lognormal(-1.2, 0.6), rng.normal(1, 0.5)
        field = sd * rng.multivariate_normal(
            np.zeros(31), correlations(frame, frame, lengthscale, 1.5)
        )
        truths, old = {f"{name}_sd": sd, f"{name}_lengthscale": lengthscale}, frame[:30].copy()
        with warnings.catch_warnings(action="ignore"):
            if case == "counts":
                old["z"] = rng.poisson(np.exp(beta + field[:30]))
                model = sz.models.gamlss("z ~ gp(x, y)", old, family="PO", priors=priors)
            else:
                truths["sigma"] = np.sqrt(1 / rng.gamma(5))
                noise = rng.standard_t(4 if case == "student" else 1e9, 30)
                old["z"] = beta + field[:30] + truths["sigma"] * noise
                more = {"sigma": P.InverseGamma(5, 1)} | (
                    {"nu": P.Fixed(4)} if case == "student" else {}
                )
                model = sz.models.linear("z ~ gp(x, y)", old, errors=case, priors=priors | more)
            fit = sz.sample(model, 49, tune=100, thin=3, chains=1, random_seed=rng)
        found = {key: int((fit.posterior[key] < value).sum()) for key, value in truths.items()}
        below = (sz.effect(model, fit, name, at=frame[29:]) < field[29:]).sum(["chain", "draw"])
        ranks.append(found | {"own": int(below[0]), "new": int(below[1])})
    assert_uniform_ranks(ranks, 49)
