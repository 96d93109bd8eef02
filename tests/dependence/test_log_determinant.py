import warnings

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.gradient import verify_grad
from pytensor.graph import vectorize_graph
from scipy import sparse
from scipy.sparse.linalg import spsolve
from support import LUCAS, NO_COMPILER, columbus_matrices, reference, standardized

import spatialzoo as sz
from spatialzoo.dependence import series
from spatialzoo.dependence.lag import align_lag
from spatialzoo.dependence.log_determinant import Tabulation
from spatialzoo.numerics.traces import power_traces

pytestmark = pytest.mark.filterwarnings("ignore:.*island")


def evaluate(expression):
    return expression.eval(mode="FAST_COMPILE")


def dense_logdet(matrix):
    return np.linalg.slogdet(np.eye(len(matrix)) - matrix)[1]


@pytest.mark.parametrize("method", ["auto", "eigen", "sparse"])
@pytest.mark.parametrize("name", ["columbus", "lucas"])
def test_values_from_r(name, method):
    expected = reference("sar")[name]["logdet"]
    found = sz.ops.logdet(np.array(expected["rho"]), getattr(sz.data, name)().graph, method=method)
    np.testing.assert_allclose(evaluate(found), expected["value"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", ["eigen", "sparse"])
@given(seed=st.integers(0, 10**6), symmetric=st.booleans(), standardize=st.booleans())
def test_random_graphs_against_the_dense_determinant(method, seed, symmetric, standardize):
    rng = np.random.default_rng(seed)
    matrix = (
        rng.random((30, 30)) * (rng.random((30, 30)) < rng.uniform(0.02, 0.2)) * (1 - np.eye(30))
    )
    matrix = matrix + matrix.T if symmetric else matrix
    weights = standardized(matrix) if standardize else matrix
    table = Tabulation([align_lag(matrix, row_standardize=standardize)], method).table
    assert table.region.upper * np.abs(np.linalg.eigvals(weights)).max() <= 1 + 1e-9
    rho = rng.uniform(-0.999, 0.999, (5, 1)) * table.region.upper
    np.testing.assert_allclose(table(rho), [dense_logdet(r * weights) for r in rho], atol=1e-7)
    slopes = [-np.trace(np.linalg.solve(np.eye(30) - r * weights, weights)) for r in rho]
    np.testing.assert_allclose(table.gradient(rho)[:, 0], slopes, rtol=1e-6, atol=1e-6)


def test_the_ends_of_the_interval(city):
    weights = standardized(columbus_matrices()["queen"])
    inside = np.array([-1.5338, -1.2, 1 - 1e-5, 1 - 1e-10])
    expected = [dense_logdet(rho * weights) for rho in inside]
    np.testing.assert_allclose(evaluate(sz.ops.logdet(inside, city.graph)), expected, atol=1e-3)
    assert np.isneginf(evaluate(sz.ops.logdet(np.array([-1.534, 1.0, 2.0]), city.graph))).all()


def test_the_gradient_check(city):
    rng = np.random.default_rng(0)
    for point in (np.array(0.6), np.array([-0.9, 0.0, 0.95])):
        verify_grad(lambda rho: sz.ops.logdet(rho, city.graph), [point], rng=rng, **NO_COMPILER)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA", "JAX"])
def test_two_derivatives_in_every_backend(mode):
    rho = pt.dscalar()
    for name in ("knn", "queen"):  # the second graph must not get the first one's cached numbers
        value = sz.ops.logdet(rho, columbus_matrices()[name])
        slope = pytensor.grad(value, rho)
        function = pytensor.function([rho], [value, slope, pytensor.grad(slope, rho)], mode=mode)
        weights = standardized(columbus_matrices()[name])
        spread = np.linalg.solve(np.eye(49) - 0.7 * weights, weights)
        expected = [dense_logdet(0.7 * weights), -np.trace(spread), -np.trace(spread @ spread)]
        np.testing.assert_allclose(function(0.7), expected, rtol=1e-7)


def test_a_vectorised_graph(city):
    rho, many = pt.dscalar(), np.array([0.1, 0.5])
    found = vectorize_graph(sz.ops.logdet(rho, city.graph), {rho: pt.as_tensor(many)})
    np.testing.assert_allclose(
        evaluate(found), reference("sar")["columbus"]["logdet"]["value"][2:4]
    )


def scattered(rows, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((rows, 2)), columns=["x", "y"])


@pytest.mark.parametrize(("rows", "method", "tolerance"), [(60, "auto", 1e-6), (250, "auto", 1e-3)])
def test_two_matrices(rows, method, tolerance):
    points = scattered(rows)
    lags = [
        align_lag(sz.weights.knn(points, ("x", "y"), 2)),
        align_lag(sz.weights.delaunay(points, ("x", "y"))),
    ]
    table = Tabulation(lags, method).table
    rho = np.array([[0.3, 0.4], [0.9, 0.05], [-0.6, 0.35], [0.0, -0.9], [0.0, 0.0]])
    expected = [dense_logdet((a * lags[0].matrix + b * lags[1].matrix).toarray()) for a, b in rho]
    np.testing.assert_allclose(table(rho), expected, atol=tolerance)


def test_exact_traces():
    weights = standardized(columbus_matrices()["knn"])
    expected = [np.trace(np.linalg.matrix_power(weights, k)) for k in range(1, 7)]
    np.testing.assert_allclose(power_traces(sparse.csr_array(weights), 6), expected)


def test_the_series_knows_its_own_noise():
    lag = align_lag(sz.weights.knn(scattered(4000), ("x", "y"), 6))
    exact = Tabulation([lag], "sparse").table.gradient(np.array([[0.9]]))[0, 0]
    approximation, z = series.Series(lag.matrix, 6), []
    for seed in range(40):
        approximation.restart(seed)
        approximation.extend(80, 16)
        slope = np.diff(approximation.values(np.array([0.8999, 0.9001])))[0] / 2e-4
        z.append((slope - exact) / approximation.slope_errors(0.9)[0])
    assert abs(np.mean(z)) < 4 / np.sqrt(40)
    assert abs(np.std(z) - 1) < 4 / np.sqrt(80)


def simulated(rows, rho, ks):
    table, rng = scattered(rows), np.random.default_rng(5)
    graphs = tuple(sz.weights.knn(table, ("x", "y"), k) for k in ks)
    lag = sparse.eye_array(rows) - sum(
        r * g.sparse / k for r, g, k in zip(rho, graphs, ks, strict=True)
    )
    table["a"] = rng.standard_normal(rows)
    table["z"] = spsolve(lag.tocsc(), table["a"].to_numpy() + rng.standard_normal(rows))
    return table, graphs


@pytest.mark.parametrize(
    ("rows", "rho", "ks"),
    [
        (3000, [0.95], [6]),
        (3000, [-0.8], [2]),
        (3000, [0.99], [6]),
        pytest.param(1500, [0.5, 0.35], [2, 8], marks=pytest.mark.long),
        pytest.param(1500, [-0.3, 0.6], [2, 8], marks=pytest.mark.long),
    ],
)
def test_the_series_moves_rho_by_under_a_tenth_of_its_sd(rows, rho, ks):
    table, graphs = simulated(rows, rho, ks)
    exact, rough, again = (
        sz.estimate(sz.models.sar("z ~ a", table, graphs, logdet=method))
        for method in ("sparse", "series", "series")
    )
    assert (rough.attrs["logdet_method"], exact.attrs["logdet_method"]) == ("series", "sparse")
    assert ((rough.params - exact.params).abs() < 0.1 * exact.std_errors).all()
    assert 0 < rough.attrs["logdet_error"] <= 0.1
    pd.testing.assert_series_equal(rough.params, again.params, check_exact=True)


def test_the_series_on_lucas(houses):
    fit = sz.sample(
        sz.models.sar(LUCAS, houses.frame, houses.graph, logdet="series"), random_seed=0
    )
    assert fit.posterior["rho"].mean() == pytest.approx(0.5228, abs=0.0005)
    assert fit.posterior.attrs["logdet_method"] == "series"


def test_a_series_that_stays_rough_warns(monkeypatch):
    monkeypatch.setattr(series, "MOST_TERMS", 12)
    monkeypatch.setattr(series, "MOST_PROBES", 16)
    table, graphs = simulated(3000, [0.99], [6])
    with pytest.warns(UserWarning, match=r"could move rho.*logdet='sparse'"):
        sz.models.sar("z ~ a", table, graphs, logdet="series")


def test_auto_takes_the_series_for_a_large_graph():
    table, graphs = simulated(110_000, [0.6], [6])
    with warnings.catch_warnings(action="error", category=UserWarning):
        fit = sz.estimate(sz.models.sar("z ~ a", table, graphs))
    assert fit.attrs["logdet_method"] == "series"
    assert abs(fit.params["rho"] - 0.6) < 4 * fit.std_errors["rho"] < 0.012
