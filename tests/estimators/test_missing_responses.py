"""`sz.estimate` where responses are missing, against the dense normal of the observed ones."""

import numpy as np
import pandas as pd
import pytest
import zoo
from panels import KEYS, rook, simulate
from scipy import optimize, stats
from support import standardized

import spatialzoo as sz

CITY = sz.data.columbus()
SEEN = np.arange(49) % 3 > 0
FRAME = zoo.FRAME.assign(y=zoo.FRAME["CRIME"].where(SEEN), part=np.arange(49) // 7)
WEIGHTS = standardized(CITY.graph.sparse.toarray())
COLUMNS = np.column_stack([np.ones(49), FRAME["INC"]])
Y = FRAME["CRIME"].to_numpy()


def moments(values, weights=WEIGHTS):
    identity = np.eye(49)
    spread = np.linalg.inv(identity - values.get("rho", 0) * weights)
    root = values["sigma"] * spread @ np.linalg.inv(identity - values.get("lam", 0) * weights)
    mean = spread @ COLUMNS @ [values["beta[Intercept]"], values["beta[INC]"]]
    effects = values.get("re_part_sd", 0) * spread @ pd.get_dummies(FRAME["part"]).to_numpy(float)
    return mean, root @ root.T + effects @ effects.T


def log_likelihood(values):
    mean, covariance = moments(values)
    return stats.multivariate_normal(mean[SEEN], covariance[np.ix_(SEEN, SEEN)]).logpdf(Y[SEEN])


def conditional(mean, covariance, row, given):
    slopes = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, row])
    variance = covariance[row, row] - slopes @ covariance[given, row]
    return mean[row] + slopes @ (Y - mean)[given], np.sqrt(variance)


def fitted(factory, right="INC", **options):
    model = getattr(sz.models, factory)(f"interval(y, y) ~ {right}", FRAME, CITY.graph)
    return model, sz.estimate(model, **options)


@pytest.mark.parametrize("factory", ["sar", "sem", "sac"])
def test_the_maximum_and_its_errors(factory):
    fit = fitted(factory)[1]
    found = fit.summary().table

    def dense(x):
        return log_likelihood(dict(zip(found.index, x, strict=True)))

    point, errors = found["estimate"].to_numpy(), found["std_error"].to_numpy()
    assert fit.converged
    assert fit.loglik == pytest.approx(dense(point), abs=1e-6)
    assert -optimize.minimize(lambda z: -dense(point + z * errors / 10), 0 * point).fun < (
        fit.loglik + 1e-5
    )
    steps = np.diag(errors / 100)
    falls = [
        [
            sum(-s * t * dense(point + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    expected = errors / 50 * np.sqrt(np.diag(np.linalg.inv(falls)))
    np.testing.assert_allclose(errors, expected, rtol=0.01)


@pytest.mark.parametrize("dense_groups", [100, 0])
def test_random_effects_are_integrated_out_too(monkeypatch, dense_groups):
    monkeypatch.setattr("spatialzoo.solvers.conjugate.design.MOST_DENSE_GROUPS", dense_groups)
    fit = fitted("sem", "INC + re(part)", reml=False)[1]
    assert fit.attrs["marginal_loglik"] == pytest.approx(log_likelihood(fit.params), abs=1e-5)
    draws = fit.sample(4000, random_seed=1).posterior
    for name in ("re_part", "y_latent"):
        errors = fit.std_errors.filter(like=f"{name}[")
        np.testing.assert_allclose(draws[name].std(["chain", "draw"]), errors, rtol=0.12)


def test_without_dependence_the_missing_rows_say_nothing():
    formula, seen = " ~ INC + re(part)", FRAME[SEEN]
    fit = sz.estimate(sz.models.linear("interval(y, y)" + formula, FRAME))
    expected = sz.estimate(sz.models.linear("y" + formula, seen))
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(fit.edf, expected.edf, rtol=1e-3)
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-3)


def test_own_rows_are_predicted_from_the_observed_ones_alone():
    model, fit = fitted("sac")
    normal = moments(fit.params)
    expected = [conditional(*normal, row, SEEN & (np.arange(49) != row)) for row in range(49)]
    mean, sd = np.transpose(expected)
    found = sz.quantiles(model, fit, [0.5, stats.norm.cdf(1)])
    np.testing.assert_allclose(found, np.column_stack([mean, mean + sd]), rtol=1e-6)
    np.testing.assert_allclose(fit.fitted, mean, rtol=1e-6)


def test_new_rows_likewise():
    old = np.arange(49) < 44
    graph = CITY.graph.subgraph(CITY.graph.unique_ids[old])
    model = sz.models.sar("interval(y, y) ~ INC", FRAME[old], graph)
    fit = sz.estimate(model)
    mean, sd = np.transpose(
        [conditional(*moments(fit.params), x, SEEN & old) for x in range(44, 49)]
    )
    found = sz.quantiles(model, fit, [0.5, stats.norm.cdf(1)], FRAME[~old], graph=CITY.graph)
    np.testing.assert_allclose(found, np.column_stack([mean, mean + sd]), rtol=1e-6)


def test_residuals_have_the_spread_of_the_errors():
    """The means of the missing y would leave them a third too small in variance."""
    model, fit = fitted("sar")
    squares = [np.mean(sz.residuals(model, fit, random_seed=seed) ** 2) for seed in range(60)]
    assert abs(np.mean(squares) - 1) < 4 * stats.sem(squares)


def test_the_other_results(tmp_path):
    (model, fit), larger = fitted("sar"), fitted("sac")[1]
    total = fit.params["beta[INC]"] / (1 - fit.params["rho"])
    assert sz.impacts(model, fit)["total"].item() == pytest.approx(total)
    assert sz.lr_test(fit, larger)["statistic"] == pytest.approx(2 * (larger.loglik - fit.loglik))
    sz.save(tmp_path / "fit.nc", model, fit)
    loaded = sz.quantiles(*sz.load(tmp_path / "fit.nc"), 0.9)
    pd.testing.assert_frame_equal(loaded, sz.quantiles(model, fit, 0.9))


def test_fixed_effects_keep_their_correction():
    """One missing response of 600 moves no estimate by a fifth of its standard error."""
    panel = simulate(np.random.default_rng(0), rook(10, 10), 6, rho=0.4)
    right = " ~ x + fe(unit) + fe(period)"
    whole = sz.estimate(sz.models.sac("y" + right, panel, rook(10, 10), **KEYS)).summary().table
    panel.loc[7, "y"] = np.nan
    fit = sz.estimate(sz.models.sac("interval(y, y)" + right, panel, rook(10, 10), **KEYS))
    assert ((fit.params[whole.index] - whole["estimate"]).abs() < whole["std_error"] / 5).all()
