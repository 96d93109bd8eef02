"""The nulls of the tests of residuals allow for what a fit absorbs."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats

import spatialzoo as sz
from spatialzoo.priors import Fixed
from spatialzoo.results import working_model

M = sz.models


def lattice(side):
    path, eye = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1]), sparse.eye_array(side)
    return sparse.csr_array(sparse.kron(path, eye) + sparse.kron(eye, path))


def town(side, seed=0):
    """A lattice, cut into cells of two by two that have effects `u`."""
    rng = np.random.default_rng(seed)
    north, east = np.divmod(np.arange(side**2), side)
    cell = north // 2 * (side // 2) + east // 2
    x, e, u = rng.standard_normal((3, side**2))
    table = pd.DataFrame({"east": east, "north": north, "cell": cell, "x": x, "e": e, "u": u[cell]})
    links = lattice(side)
    return table, links, sparse.csc_array(links / links.sum(axis=1)[:, None])


def spread(weights, values, rho):
    matrix = sparse.eye_array(weights.shape[0], format="csc") - rho * weights
    return sparse.linalg.spsolve(matrix, np.asarray(values))


def size_of_z(model, graph=None, fit=None):
    return stats.norm.isf(sz.moran(model, fit or sz.estimate(model), graph)["p_value"] / 2)


def test_against_the_dense_score_test_of_a_mixed_model():
    """REML's efficient score for lam = 0, beside sigma and the groups' sd."""
    table, links, weights = town(12)
    table = table.assign(y=table.x + table.u + spread(weights, table.e, 0.3), cell=table.cell // 2)
    model = M.linear("y ~ x + re(cell)", table, links)
    fit = sz.estimate(model)
    same = np.equal.outer(*[table.cell.to_numpy()] * 2)
    ratio = fit.params["re_cell_sd"] / fit.params["sigma"]
    contrasts = linalg.null_space(np.vstack([np.ones(144), table.x]))
    covariance = contrasts.T @ (np.eye(144) + ratio**2 * same) @ contrasts
    precision = contrasts @ np.linalg.solve(covariance, contrasts.T)
    residuals = precision @ table.y.to_numpy() / fit.params["sigma"]
    slopes = [(weights + weights.T).toarray(), np.eye(144), same]
    information = [[np.trace(precision @ a @ precision @ b) / 2 for a in slopes] for b in slopes]
    score = (residuals @ slopes[0] @ residuals - np.trace(precision @ slopes[0])) / 2
    # The ratio's exact variance is smaller than the score's by about 2 / n.
    expected = abs(score) * np.sqrt(np.linalg.inv(information)[0, 0])
    assert size_of_z(model) == pytest.approx(expected, rel=0.02)


def test_on_the_fitted_graph_it_is_anselins_test_of_a_lag_model():
    table, links, weights = town(30)
    table["y"] = spread(weights, table.x + spread(weights, table.e, 0.15), 0.5)
    model = M.sar("y ~ x", table, links)
    fit, w = sz.estimate(model), weights.toarray()
    errors = sz.residuals(model, fit).to_numpy()
    multiplier = w @ np.linalg.inv(np.eye(900) - fit.params["rho"] * w)
    crossed = np.vdot(w + w.T, multiplier)
    variance = np.vdot(w + w.T, w) - (crossed * fit.std_errors["rho"]) ** 2
    # Anselin's leaves out the statistic's mean, which is of the order 1 / n.
    assert size_of_z(model) == pytest.approx(abs(errors @ w @ errors) / variance**0.5, abs=0.1)


def test_probes_agree_with_the_exact_traces(monkeypatch):
    table, links, weights = town(20)
    table["y"] = spread(weights, table.x + table.u + table.e, 0.4)
    model = M.sar("y ~ ps(x) + re(cell)", table, links)
    fit = sz.estimate(model)
    exact = size_of_z(model, fit=fit)
    monkeypatch.setattr(working_model, "_EXACT_ROWS", 0)
    assert size_of_z(model, fit=fit) == pytest.approx(exact, abs=3 / np.sqrt(128))


def counts(table, errors):
    return stats.poisson.ppf(stats.norm.cdf(errors), np.exp(2 + 0.5 * table.u))


def heavy(table, errors):
    return table.u + np.exp(0.4 * table.x) * stats.t.ppf(stats.norm.cdf(errors), 4)


def normal(table, errors):
    return table.x + 2 * table.u + errors


def patterned(table, errors):
    return 3 * sz.weights.eigenvectors(lattice(24)).to_numpy()[:, :30].sum(axis=1) + errors


CASES = {
    "re": (normal, lambda d, g: M.linear("y ~ x + re(cell)", d)),
    "student": (heavy, lambda d, g: M.linear("y ~ re(cell)", d, errors="student", sigma="x")),
    "field": (counts, lambda d, g: M.gamlss("y ~ mrf(cell)", d, lattice(12), family="PO")),
    "levels": (counts, lambda d, g: M.gamlss("y ~ C(cell)", d, family="PO")),
    "scaled": (
        normal,
        lambda d, g: M.scaling_factors("y ~ scaled(x) + re(cell)", d, lattice(12), region="cell"),
    ),
    "filter": (patterned, lambda d, g: M.spatial_filter("y ~ 1", d, g)),
}


@pytest.mark.filterwarnings("ignore:.*(mix|R-hat|effective|does not count them)")
@pytest.mark.parametrize("sampled", [False, True], ids=["estimate", "sample"])
@pytest.mark.parametrize("name", CASES)
def test_a_right_model_passes_and_dependence_is_found(name, sampled):
    """A null that ignored these terms would put the right model's z near -5."""
    (response, build), (table, links, weights) = CASES[name], town(24)
    dependent = spread(weights, table.e, 0.7)
    found = []
    for errors in (table.e, dependent / dependent.std()):
        model = build(table.assign(y=response(table, errors)), links)
        options = {"tune": 60, "chains": 1, "cores": 1, "random_seed": 0}
        fit = sz.sample(model, 60, **options) if sampled else sz.estimate(model)
        found.append(size_of_z(model, links, fit))
    assert found[0] < 2.8 < found[1]


@pytest.mark.long
@pytest.mark.parametrize("factory", [M.sar, M.sem, M.sac])
def test_the_null_is_standard_normal_on_the_fitted_graph(factory):
    squares = []
    for seed in range(150):
        table, links, weights = town(14, seed)
        errors = spread(weights, table.e, 0.4 * (factory is not M.sar))
        y = spread(weights, 2 * table.x + errors, 0.4 * (factory is not M.sem))
        squares.append(size_of_z(factory("y ~ x", table.assign(y=y), links)) ** 2)
    assert np.mean(squares) == pytest.approx(1, abs=3 * np.sqrt(2 / 150))


def test_a_wrong_fixed_rho_is_found():
    table, links, weights = town(12)
    table["y"] = spread(weights, table.x + table.e, 0.7)
    assert size_of_z(M.sar("y ~ x", table, links, priors={"rho": Fixed(0.1)})) > 3


@pytest.mark.filterwarnings("ignore:.*island")
def test_the_lag_test_follows_the_models_islands():
    table, links, _ = town(8)
    links = links.toarray() * np.outer(*[np.arange(64) > 2] * 2)

    def statistics(level, **options):
        model = M.linear("y ~ x", table.assign(y=level + table.x + table.e), **options)
        return sz.lm_tests(model, links)["statistic"]

    pd.testing.assert_series_equal(statistics(0), statistics(500))
    assert statistics(500, islands="zero")["lag"] != pytest.approx(statistics(0)["lag"], rel=0.05)


def test_tests_that_clustered_levels_spoil_warn():
    table, links, _ = town(12)
    model = M.linear("y ~ x + C(cell)", table.eval("y = x + u + e"), links)
    with pytest.warns(UserWarning, match=r"'error'.* too small.*sz\.moran"):
        sz.lm_tests(model)
    with pytest.warns(UserWarning, match="far from independent"):
        sz.q_statistics(model, sz.estimate(model))


def test_the_variance_that_group_effects_take_is_no_misfit():
    table = town(50)[0].eval("y = u + e")
    model = M.linear("y ~ re(cell)", table)
    found = sz.q_statistics(model, sz.estimate(model))
    assert sz.residuals(model, sz.estimate(model)).var() < 0.85
    assert found.loc["p_value", "variance"] > 0.05
