"""Impacts, forecasts, criteria and cross-validation of panels, against dense algebra."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from panels import KEYS, dense_shift, dense_weights, rook, simulate
from scipy import sparse, stats
from support import estimated_values, nearest, standardized

import spatialzoo as sz

GRID = rook(4, 5)
GRAPHS = {
    "rook": GRID,
    "knn": sparse.csr_array(nearest(np.random.default_rng(0).random((20, 2)), 3)),
}
WHOLE = simulate(np.random.default_rng(2), GRID, 11, rho=0.3, lam=0.2, tau=0.5, eta=-0.1)
PAST, FUTURE = WHOLE.query("period < 8"), WHOLE.query("period >= 8")
FORMULA = "y ~ x + z + fe(unit)"


@cache
def fitted(factory, graph="rook", **options):
    options = {"dynamic": True, **KEYS, **options}
    model = getattr(sz.models, factory)(FORMULA, PAST, GRAPHS[graph], **options)
    return model, sz.estimate(model)


@pytest.mark.parametrize(
    ("factory", "graph", "options"),
    [
        ("sar", "rook", {"durbin": True}),
        ("sar", "knn", {"durbin": True}),
        ("sac", "rook", {"row_standardize": False}),
        ("sem", "knn", {"durbin": True}),
        ("linear", "rook", {"dynamic": "time", "durbin": True}),
    ],
)
def test_impacts_at_every_horizon(factory, graph, options):
    model, fit = fitted(factory, graph, **options)
    found, identity, weights = fit.params, np.eye(20), GRAPHS[graph].toarray()
    weights = standardized(weights) if options.get("row_standardize", True) else weights
    spread = np.linalg.inv(identity - found.get("rho", 0) * weights)
    carry = spread @ (found["rho_time"] * identity + found.get("rho_spacetime", 0) * weights)
    first = spread @ (found["beta[x]"] * identity + found.get("beta[W_x]", 0) * weights)
    effects = {"short": first, "long": np.linalg.solve(identity - carry, first)}
    for periods in (0, 1, 7):
        effects[periods] = sum(np.linalg.matrix_power(carry, h) for h in range(periods + 1)) @ first
    path = sz.impacts(model, fit, horizon=[0, 1, 7]).sel(covariate="x")
    for horizon, matrix in effects.items():
        expected = [np.trace(matrix) / 20, matrix.sum() / 20]
        results = [sz.impacts(model, fit, horizon=horizon, by=by) for by in ("column", "variable")]
        results = [each.sel(covariate="x") for each in results]
        results += [] if isinstance(horizon, str) else [path.sel(horizon=horizon)]
        for each in results:
            assert [each["direct"].item(), each["total"].item()] == pytest.approx(
                expected, rel=1e-5
            )


@pytest.mark.parametrize("frame", [PAST, PAST.drop([3, 50, 77])], ids=["balanced", "unbalanced"])
def test_static_impacts_of_a_curve(frame):
    model = sz.models.sar("y ~ x + I(x ** 2) + fe(unit)", frame, GRID, **KEYS)
    fit = sz.estimate(model)
    slopes = fit.params["beta[x]"] + 2 * fit.params["beta[I(x ** 2)]"] * frame["x"].to_numpy()
    weights = fit.params["rho"] * dense_weights(frame, GRID)
    for options, matrix in (
        ({"horizon": "long"}, np.linalg.inv(np.eye(len(frame)) - weights) * slopes),
        ({"orders": [2]}, weights @ weights * slopes),
    ):
        found = sz.impacts(model, fit, by="variable", **options)
        expected = np.array([np.trace(matrix), matrix.sum()]) / len(frame)
        assert [found["direct"].item(), found["total"].item()] == pytest.approx(expected, rel=1e-5)


def dense_distribution(values, frame):
    """The mean and covariance of all periods but the first, given that one."""
    weights, shift = dense_weights(frame, GRID), dense_shift(frame)
    lags = values["rho"] * weights + values["rho_time"] * shift
    lags += values["rho_spacetime"] * shift @ weights
    mean = frame[["x", "z"]].to_numpy() @ values["beta"] + values["fe_unit"][frame["unit"]]
    mean = mean[20:] + lags[20:, :20] @ frame["y"][:20]
    identity = np.eye(len(mean))
    spread = np.linalg.inv(identity - lags[20:, 20:])
    root = values["sigma"] * spread @ np.linalg.inv(identity - values["lam"] * weights[20:, 20:])
    return spread @ mean, root @ root.T


def test_forecasts_are_the_conditional_normal():
    model, fit = fitted("sac")
    mean, covariance = dense_distribution(estimated_values(fit), WHOLE)
    slopes = np.linalg.solve(covariance[:140, :140], covariance[:140, 140:]).T
    expected = mean[140:] + slopes @ (PAST["y"][20:] - mean[:140])
    sd = np.sqrt(np.diag(covariance[140:, 140:] - slopes @ covariance[:140, 140:]))
    new = FUTURE.drop(columns="y")[::-1]
    np.testing.assert_allclose(sz.predict(model, fit, new)[0, 0, ::-1], expected, atol=1e-8)
    upper = sz.quantiles(model, fit, 0.95, new)[0.95][::-1]
    np.testing.assert_allclose(upper, stats.norm.ppf(0.95, expected, sd), atol=1e-6)
    scores = sz.scores(model, fit, FUTURE)
    assert scores["lpred"] == pytest.approx(stats.norm.logpdf(FUTURE["y"], expected, sd).sum())


def test_each_row_given_all_others_and_given_none():
    model, fit = fitted("sac")
    mean, covariance = dense_distribution(estimated_values(fit), PAST)
    precision, y = np.linalg.inv(covariance), PAST["y"][20:].to_numpy()
    assert fit.loglik == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(y))
    centres = y - precision @ (y - mean) / precision.diagonal()
    found = sz.compute_log_likelihood(model, fit._as_one_draw())["log_likelihood"]["y"][0, 0]
    np.testing.assert_allclose(found, stats.norm.logpdf(y, centres, precision.diagonal() ** -0.5))
    np.testing.assert_allclose(sz.predict(model, fit, given="covariates")[0, 0], mean, atol=1e-9)
    with pytest.warns(UserWarning, match="leaves out those 20 rows"):
        np.testing.assert_allclose(sz.predict(model, fit, PAST)[0, 0], centres)


def test_a_large_dynamic_panel_is_solved_period_by_period(monkeypatch):
    model, fit = fitted("sac")
    expected = sz.predict(model, fit, given="covariates"), sz.moran(model, fit)
    monkeypatch.setattr("spatialzoo.dependence.process._BY_PERIOD_FROM", 0)
    np.testing.assert_allclose(sz.predict(model, fit, given="covariates"), expected[0])
    pd.testing.assert_series_equal(sz.moran(model, fit), expected[1])


def test_forecasts_that_cannot_be_made():
    model, fit = fitted("sar")
    with pytest.raises(ValueError, match="has none for '0 in 9'"):
        sz.predict(model, fit, WHOLE.query("period == 9"))
    with pytest.warns(UserWarning, match="rows of 8 lack 17 units"):
        sz.predict(model, fit, FUTURE[:3])
    with pytest.raises(ValueError, match="mix rows of the model"):
        sz.predict(model, fit, WHOLE.query("period in (7, 8)"))
    model = sz.update(model, formula=FORMULA + " + fe(period)")
    fit = sz.estimate(model)
    with pytest.raises(ValueError, match=r"no effect for '8', '9', '10'.*unseen='average'"):
        sz.predict(model, fit, FUTURE)
    assert np.isfinite(sz.predict(model, fit, FUTURE, unseen="average")).all()


def test_a_static_panel_predicts_a_missing_cell_and_a_period_with_its_own_graph():
    model = sz.models.sar(FORMULA, PAST.drop(47), dict.fromkeys(range(8), GRID), **KEYS)
    fit = sz.estimate(model)
    values = estimated_values(fit)

    def mean(frame):
        return frame[["x", "z"]].to_numpy() @ values["beta"] + values["fe_unit"]

    period = PAST.query("period == 2")
    matrix = np.eye(20) - values["rho"] * standardized(GRID.toarray())
    errors, column = matrix @ period["y"] - mean(period), matrix[:, 7]
    expected = PAST["y"][47] - column @ errors / (column @ column)
    assert sz.predict(model, fit, PAST.loc[[47]]).item() == pytest.approx(expected)

    later = WHOLE.query("period == 8")
    with pytest.raises(ValueError, match="no entry for the 'period' 8"):
        sz.predict(model, fit, later)
    graphs = dict.fromkeys(range(8), GRID) | {8: GRAPHS["knn"]}
    matrix = np.eye(20) - values["rho"] * standardized(GRAPHS["knn"].toarray())
    found = sz.predict(model, fit, later, graph=graphs)[0, 0]
    np.testing.assert_allclose(found, np.linalg.solve(matrix, mean(later)))


def test_forward_folds_are_forecasts_from_refits():
    model = fitted("sar")[0]
    train, test = np.arange(100), np.arange(100, 140)
    found = sz.cross_validate(model, folds=[(train, test)], method="estimate")
    earlier = sz.update(model, data=PAST.query("period < 6"))
    expected = sz.predict(earlier, sz.estimate(earlier), PAST.query("period >= 6"))
    np.testing.assert_allclose(found["prediction"], expected[0, 0])
    assert found.index.tolist() == list(range(120, 160))
    longer = sz.update(model, data=WHOLE)
    found = sz.cross_validate(longer, folds=1, time="period", method="estimate")
    assert found.index.tolist() == list(range(120, 220))


@pytest.mark.parametrize(("formula", "dynamic"), [("y ~ x + re(unit)", False), ("y ~ x + z", True)])
def test_folds_by_unit(formula, dynamic):
    model = sz.models.sar(formula, PAST, GRID, dynamic=dynamic, **KEYS)
    found = sz.cross_validate(model, folds=4, groups="unit", method="estimate", random_seed=0)
    assert found.index.tolist() == list(model.coords["obs"])
    held = PAST.loc[found.index[found["fold"] == 0]]
    with warnings.catch_warnings(action="ignore"):  # of the units that the refit lacks
        refit = sz.update(model, data=PAST.drop(held.index))
    expected = sz.predict(refit, sz.estimate(refit), held, random_seed=0)[0, 0]
    np.testing.assert_allclose(found["prediction"][held.index], expected)
    with pytest.raises(ValueError, match=r"write re\(unit\) for folds by unit"):
        sz.cross_validate(sz.update(model, formula=FORMULA), groups="unit")


@pytest.mark.filterwarnings("ignore:The period before is missing", "ignore:.*level of a factor")
@pytest.mark.parametrize("cause", ["new level", "gap"])
def test_a_fold_leaves_out_the_rows_after_one_that_it_cannot_predict(cause):
    data = WHOLE.assign(group=WHOLE["unit"])
    broken = data.query("unit == 3 and period == 8").index
    data.loc[broken, "group"] = 99
    if cause == "gap":
        data = data.drop(broken)
    model = sz.models.sar("y ~ x + fe(group)", data, GRID, dynamic=True, **KEYS)
    fold = tuple(data.query(rows).index for rows in ("0 < period < 7", "period >= 7"))
    # After a gap the next row only serves as a lag, and is never scored.
    with pytest.warns(UserWarning, match=f"{1 if cause == 'gap' else 2} rows? without a lag"):
        found = sz.cross_validate(model, folds=[fold], method="estimate")
    held = data.query("period >= 7 and not (unit == 3 and period >= 8)")
    assert found.index.tolist() == held.index.tolist()
    refit = sz.update(model, data=data.query("period < 7"))
    with warnings.catch_warnings(action="ignore"):  # of the unit that leaves the graph
        expected = sz.predict(refit, sz.estimate(refit), held)[0, 0]
    np.testing.assert_allclose(found["prediction"], expected)


def test_a_fold_that_skips_a_period_is_refused():
    with pytest.raises(ValueError, match=r"neither fitted nor predicted.*without a gap"):
        sz.cross_validate(fitted("sar")[0], folds=[(np.arange(80), np.arange(100, 140))])


@pytest.mark.filterwarnings("ignore:In fold")
def test_random_folds_of_a_dynamic_panel():
    model = sz.update(fitted("sar")[0], data=WHOLE)
    found = sz.cross_validate(model, folds=8, method="estimate", random_seed=1)
    assert len(found) == 200
    assert 0.85 < found["coverage_95"].mean() < 0.99


@pytest.mark.filterwarnings("ignore:.*Pareto", "ignore:Some draws lie so near")
def test_criteria_effects_and_plots():
    model = fitted("sar")[0]
    fit = sz.sample(model, random_seed=0)
    assert sz.dic(model, fit)["p_d"] == pytest.approx(26, abs=1.5)
    assert np.isfinite(sz.loo(model, fit).elpd)
    assert sz.residuals(model, fit).index.equals(PAST.index[20:])
    np.testing.assert_allclose(sz.effect(model, fit, "fe(unit)"), fit.posterior["fe_unit"])
    axes = sz.plot.impacts(model, fit, horizon=10)
    expected = sz.impacts(model, fit, horizon=range(11))["total"].sel(covariate="z")
    np.testing.assert_allclose(axes[1].lines[-1].get_ydata(), expected.mean(["chain", "draw"]))
    assert sz.plot.impacts(model, fit, horizon="long").get_xlabel().startswith("Long-run")
    plt.close("all")
    with pytest.raises(ValueError, match="no marginal likelihood"):
        sz.log_marginal_likelihood(model)
