"""A factor with many levels on many rows keeps its columns sparse, and nothing else changes."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import spatialzoo as sz
from spatialzoo import _memory
from spatialzoo.numerics import factored
from spatialzoo.numerics.factored import Factored, cross_product, joined
from spatialzoo.terms import linear

M, LEVELS, ROWS = sz.models, 110, 550
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(rows=ROWS, levels=LEVELS):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": rng.permutation(rows) % levels})
    data["y"] = data.x + rng.normal(size=levels)[data.g] + rng.normal(size=rows)
    data["n"] = rng.poisson(np.exp(2 + 0.2 * data.y))
    return data.assign(z=rng.random(rows), h=rng.integers(0, 120, rows))


def path(rows=ROWS):
    """Its last row is an island."""
    links = np.r_[np.ones(rows - 2), 0]
    return sparse.diags_array([links, links], offsets=[-1, 1], format="csr")


@pytest.fixture
def wide(monkeypatch):
    """Small tables count as large."""
    monkeypatch.setattr(linear, "_LARGE_FROM", 0)


def forbid_dense_designs(monkeypatch):
    monkeypatch.setattr(factored, "_require_room", lambda *_: pytest.fail("It is made dense."))


def test_least_squares_keeps_its_digits(wide, monkeypatch):
    forbid_dense_designs(monkeypatch)
    data = table().eval("near = x + 1e-5 * z")
    fit = sz.estimate(M.linear("y ~ C(g) + x + near", data))
    columns = np.column_stack([np.ones(ROWS), np.eye(LEVELS)[data.g, 1:], data.x, data.near])
    beta, squares = np.linalg.lstsq(columns, data.y)[:2]
    errors = np.sqrt(squares / (ROWS - len(beta))) * np.linalg.norm(np.linalg.pinv(columns), axis=1)
    assert fit.params.index[1] == "beta[C(g)[T.1]]"
    np.testing.assert_allclose(fit.params[:-1], beta, rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(fit.std_errors[:-1], errors, rtol=1e-7)


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("factory", "formula", "options"),
    [
        ("sar", "y ~ x + C(g)", {"graph": path()}),
        ("gamlss", "n ~ x + C(g)", {"family": "PO"}),
        long("sem", "y ~ x + C(g)", {"graph": path()}),
        long("sar", "y ~ x + C(g)", {"graph": path(), "durbin": True}),
        # With no curve to find, rounding errors would decide where the search for its sd ends.
        long("linear", "I(y + 2 * sin(6 * z)) ~ x * C(g) + ps(z)", {}),
        long("linear", "y ~ 0 + C(g) + re(h)", {}),
        long("gamlss", "y ~ C(g) + ps(z) + re(h)", {"sigma": "x"}),
    ],
)
def test_results_are_those_of_dense_columns(factory, formula, options, monkeypatch):
    def results():
        model = getattr(M, factory)(formula, table(), **options)
        estimate = sz.estimate(model)
        fit = sz.sample(model, 20, tune=10, chains=1, random_seed=0)
        means = sz.summary(model, fit).table.iloc[:, 0]
        numbers = [estimate.params, estimate.std_errors, means, sz.predict(model, fit)]
        labels = fit.posterior.attrs["spatialzoo_digest"], list(estimate.params.index)
        return numbers, (labels, sz.prior_summary(model).to_dict())

    expected, words = results()
    monkeypatch.setattr(linear, "_LARGE_FROM", 0)
    forbid_dense_designs(monkeypatch)
    found, same_words = results()
    assert same_words == words
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)


def test_the_tests_of_dependence_keep_it_sparse(monkeypatch):
    def results():
        model = M.linear("y ~ x + C(g)", table(), path())
        return np.r_[sz.lm_tests(model).to_numpy().ravel(), sz.moran(model, sz.estimate(model))]

    expected = results()
    monkeypatch.setattr(linear, "_LARGE_FROM", 0)
    forbid_dense_designs(monkeypatch)
    np.testing.assert_allclose(results(), expected, rtol=1e-6)


@pytest.mark.long
def test_the_density_in_pymc_is_the_same(monkeypatch):
    def density():
        model = M.linear("y ~ x + C(g)", table())
        point = {name: value + 0.1 for name, value in model.initial_point().items()}
        return model.compile_logp(mode="FAST_COMPILE")(point)

    expected = density()
    monkeypatch.setattr(linear, "_LARGE_FROM", 0)
    assert density() == pytest.approx(expected)


@pytest.mark.parametrize("other", ["C(coarse)", "coarse"])
def test_repeated_columns_are_named(wide, other):
    with pytest.raises(ValueError, match=r"coarse.*' is collinear with 'C\(g\)\[T\.10\]'"):
        M.linear(f"y ~ C(g) + {other}", table().assign(coarse=lambda data: data.g // 10))


@pytest.mark.parametrize(
    "build",
    [
        lambda data: M.linear("y ~ x + C(g)", data, errors="student"),
        lambda data: M.linear("y ~ x + C(g) + fe(h)", data),
        lambda data: M.spatial_filter("y ~ x + C(g)", data, path(), varying=["x"], max_vectors=3),
    ],
)
def test_what_needs_dense_columns_is_refused_by_size(wide, monkeypatch, build):
    monkeypatch.setattr(_memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(_memory, "usable_memory", lambda: 8 * ROWS * LEVELS)
    with pytest.raises(ValueError, match=r"550 rows and 11\d columns.*GiB.*fe\(g\) or re\(g\)"):
        build(table())


def test_factored_columns_act_as_an_array():
    rng = np.random.default_rng(0)
    basis, transform = sparse.random_array((200, 80), density=0.1, rng=rng), rng.random((80, 70))
    ours, array = Factored(basis, transform), basis.toarray() @ transform
    by_row = rng.random((200, 1))
    for operation in (
        lambda x: x.T @ (by_row * x - x),
        lambda x: by_row.T @ x @ x.T,
        lambda x: cross_product(basis, x),
        lambda x: joined([by_row, x, by_row[:, 0]])[5:, 1:],
        lambda x: x[by_row[:, 0] > 0.5],
        lambda x: x[[1, 2], [3, 4]] + x[:, -1][:2] + x[7, :2],
        lambda x: (x * transform[0]).std(axis=0) + x.mean(axis=0),
        lambda x: pickle.loads(pickle.dumps(x)),
    ):
        np.testing.assert_allclose(operation(ours), operation(array), atol=1e-12)


@pytest.mark.long
def test_memory_stays_under_that_of_one_dense_design():
    rows, levels = 100_000, 400
    data = table(rows, levels)
    sz.estimate(M.linear("y ~ x", data))  # so that imports do not count
    tracemalloc.start()
    try:
        model = M.linear("y ~ x + C(g)", data)
        fitted = sz.predict(model, sz.estimate(model))
        sz.sample(model, 100, chains=1, random_seed=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    within = data[["x", "y"]] - data.groupby("g")[["x", "y"]].transform("mean")
    residuals = within.y - within.x * (within.x @ within.y) / (within.x @ within.x)
    np.testing.assert_allclose(fitted[0, 0], data.y - residuals, atol=1e-9)
    assert peak < 8 * rows * levels
