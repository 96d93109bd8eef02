import tracemalloc

import arviz as az
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import optimize, stats
from support import BASE, CASES, LUCAS, Dense, assert_mean, estimated_values, reference

import spatialzoo as sz
from spatialzoo.priors import Fixed, Normal, ScaledBeta

FACTORIES = {
    "lag": sz.models.sar,
    "error": sz.models.sem,
    "durbin": lambda *arguments: sz.models.sar(*arguments, durbin=True),
    "sac": sz.models.sac,
}


@pytest.mark.parametrize("kind", FACTORIES)
@pytest.mark.parametrize(("name", "formula"), [("columbus", BASE), ("lucas", LUCAS)])
def test_against_spatialreg(name, formula, kind):
    data, expected = getattr(sz.data, name)(), reference("sar")[name][kind]
    model = FACTORIES[kind](formula, data.frame, data.graph)
    fit = sz.estimate(model)
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["logLik"], abs=1e-3)
    assert fit.aic == pytest.approx(expected["AIC"], abs=2e-3)
    assert fit.bic == pytest.approx(
        -2 * fit.loglik + expected["n_parameters"] * np.log(len(data.frame))
    )
    assert fit.params["sigma"] ** 2 == pytest.approx(expected["sigma2"], rel=1e-5)
    size = len(expected["coefficients"])
    np.testing.assert_allclose(
        fit.params[:size], list(expected["coefficients"].values()), rtol=1e-4, atol=1e-6
    )
    analytic = expected | expected.get("analytic_check", {})
    has_analytic = (name, kind) != ("lucas", "sac")
    for ours, theirs in (("rho", "rho"), ("lam", "lambda")):
        if theirs in expected:
            assert fit.params[ours] == pytest.approx(expected[theirs], abs=1e-5)
            assert not has_analytic or fit.std_errors[ours] == pytest.approx(
                analytic[f"{theirs}_se"], rel=0.005
            )
    if has_analytic:
        np.testing.assert_allclose(fit.std_errors[:size], list(analytic["se"].values()), rtol=0.005)
    if "impacts" in expected:
        for part, values in sz.impacts(model, fit).items():
            np.testing.assert_allclose(
                values[0, 0], list(expected["impacts"][part].values()), rtol=1e-4, atol=1e-6
            )
    least_squares = sz.estimate(
        sz.models.linear(formula, data.frame, data.graph, durbin=kind == "durbin")
    )
    test = sz.lr_test(least_squares, fit)
    assert (test["statistic"], test["df"]) == (
        pytest.approx(expected["LR"], abs=2e-3),
        expected["LR_df"],
    )


@pytest.mark.parametrize("case", CASES)
def test_the_maximum_and_the_fisher_information_of_the_dense_normal(case):
    dense = Dense(case)
    fit = sz.estimate(dense.model)
    names = fit.params.index.str.partition("[").get_level_values(0)

    def values(vector):
        return {name: np.squeeze(vector[names == name]) for name in names}

    best, errors = fit.params.to_numpy(), fit.std_errors.to_numpy()
    assert fit.loglik == pytest.approx(dense.log_likelihood(**values(best)), abs=1e-6)
    climbed = optimize.minimize(
        lambda z: -dense.log_likelihood(**values(best + z * errors / 10)), 0 * best
    )
    assert -climbed.fun < fit.loglik + 1e-6

    precision = np.linalg.inv(dense.moments(**values(best))[1])
    slopes = []
    for step in np.diag(1e-4 * errors):
        above, below = (dense.moments(**values(best + sign * step)) for sign in (1, -1))
        slopes.append([(a - b) / (2 * step.sum()) for a, b in zip(above, below, strict=True)])
    information = [
        [m1 @ precision @ m2 + np.trace(precision @ c1 @ precision @ c2) / 2 for m1, c1 in slopes]
        for m2, c2 in slopes
    ]
    scale = np.outer(errors, errors)
    least_squares = 49 / 44 if case == "slx" else 1
    expected = least_squares * np.linalg.inv(information)
    np.testing.assert_allclose(fit.cov / scale, expected / scale, atol=1e-5)


def test_the_polynomial_solution_of_the_thesis(base):
    """Equation 4.16, with the series for the log-determinant."""
    dense = Dense("sar")
    weights = dense.lags[0]
    outcomes = np.column_stack([dense.y, weights @ dense.y])
    residuals = outcomes - dense.X @ np.linalg.lstsq(dense.X, outcomes)[0]
    gram = residuals.T @ residuals
    squares = Polynomial([gram[0, 0], -2 * gram[0, 1], gram[1, 1]])
    slope = Polynomial([-np.trace(np.linalg.matrix_power(weights, k)) for k in range(1, 31)])
    roots = (slope * squares / 49 - squares.deriv() / 2).roots()
    (rho,) = roots[(np.abs(roots.imag) < 1e-9) & (np.abs(roots) < 0.9)].real
    assert sz.estimate(base).params["rho"] == pytest.approx(rho, abs=1e-6)


@pytest.mark.filterwarnings("ignore:The likelihood is highest at an end")
@pytest.mark.parametrize("seed", range(4))
def test_the_search_is_global(city, seed):
    dense, rng = Dense("sac"), np.random.default_rng(seed)
    lag, error = dense.filters(rho=-0.6, lam=0.9)
    y = np.linalg.solve(
        lag, dense.X @ [0, 0.02, 0] + np.linalg.solve(error, rng.standard_normal(49))
    )

    def profile(rho, lam):
        lag, error = dense.filters(rho=rho, lam=lam)
        squares = np.linalg.lstsq(error @ dense.X, error @ lag @ y)[1][0]
        return np.linalg.slogdet(error @ lag)[1] - 24.5 * (np.log(2 * np.pi * squares / 49) + 1)

    grid = np.linspace(-0.98, 0.98, 41)
    fit = sz.estimate(sz.models.sac(BASE, city.frame.assign(CRIME=y), city.graph))
    assert fit.loglik >= max(profile(rho, lam) for rho in grid for lam in grid)


def test_reported_values(city):
    graph = sz.weights.knn(city.frame, ("X", "Y"), 4)
    fit = sz.estimate(sz.models.sar(BASE, city.frame, graph))
    assert (fit.params["rho"], fit.loglik) == pytest.approx((0.4841, -178.925), abs=5e-4)
    fit = sz.estimate(sz.models.sar("CRIME ~ 1", city.frame, city.graph))
    np.testing.assert_allclose(fit.params[:2], [12.445, 0.6504], atol=5e-4)


def test_only_fixed_priors_and_the_interval_count(base):
    free = sz.estimate(base)
    ignored = Dense("sar", priors={"beta": Normal(0, 1e-3), "rho": ScaledBeta(50)})
    np.testing.assert_allclose(sz.estimate(ignored.model).params, free.params)
    fixed = sz.estimate(Dense("sar", priors={"rho": Fixed(0)}).model)
    assert fixed.loglik == pytest.approx(reference("sar")["columbus"]["ols"]["logLik"])
    assert (fixed.std_errors["rho"], fixed.edf.sum()) == (0, 4)
    with pytest.warns(UserWarning, match="end of the interval of rho"):
        bounded = sz.estimate(Dense("sar", priors={"rho": ScaledBeta(1, 0.6)}).model)
    assert bounded.params["rho"] == pytest.approx(0.6, abs=1e-5)
    assert not bounded.converged
    assert "not converged" in str(bounded.summary())


def test_labels_intervals_and_draws(base, base_fit):
    fit = sz.estimate(base)
    assert set(fit.params.index) == {*az.summary(base_fit).index}
    np.testing.assert_allclose(
        fit.conf_int().loc["rho"], 0.4038897 + np.array([-1, 1]) * 1.959964 * 0.1207131, atol=1e-6
    )
    draws = fit.sample(20_000, random_seed=0).posterior
    product = (draws["rho"] - fit.params["rho"]) * (draws["beta"][..., 0] - fit.params.iloc[0])
    assert_mean(product, fit.cov.loc["rho", "beta[Intercept]"])
    values = estimated_values(fit)
    dense = Dense("sar")
    np.testing.assert_allclose(
        fit.fitted, values["rho"] * dense.lags[0] @ dense.y + dense.X @ values["beta"]
    )


def test_the_summary_keeps_labels_as_text(city):
    fit = sz.estimate(
        sz.models.sar("CRIME ~ `<b>`", city.frame.rename(columns={"INC": "<b>"}), city.graph)
    )
    assert "beta[<b>]" in str(fit.summary())
    assert "<b>" not in fit.summary()._repr_html_()


def test_wald_and_likelihood_ratio_tests(city, base):
    fit = sz.estimate(base)
    single = sz.wald_test(fit, "rho")
    assert single["statistic"] == pytest.approx((0.4038896766 / 0.1207131346) ** 2, rel=1e-5)
    assert single["p_value"] == pytest.approx(
        2 * stats.norm.sf(0.4038896766 / 0.1207131346), rel=1e-4
    )
    linear, empty = (sz.estimate(sz.models.linear(f, city.frame)) for f in (BASE, "CRIME ~ 1"))
    joint = sz.wald_test(linear, ["INC", "beta[HOVAL]"])
    assert joint["statistic"] == pytest.approx(
        46 * ((empty.params["sigma"] / linear.params["sigma"]) ** 2 - 1)
    )
    assert joint["df"] == 2
    with pytest.raises(ValueError, match="no parameter 'lam'"):
        sz.wald_test(fit, ["lam"])
    with pytest.raises(ValueError, match="comes first"):
        sz.lr_test(fit, linear)
    with pytest.raises(ValueError, match="same response and rows"):
        sz.lr_test(sz.estimate(sz.models.linear(BASE, city.frame[1:])), fit)


def test_no_dense_matrix_on_lucas(houses):
    build = sz.models.sem
    tracemalloc.start()
    model = build(LUCAS, houses.frame, houses.graph)
    errors = sz.estimate(model).std_errors
    sz.impacts(model, sz.sample(model))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert errors.gt(0).all()
    assert peak < 200e6
