"""Fields against dense linear algebra on small graphs."""

import pickle
import warnings

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, stats
from support import convergence_faults

import spatialzoo as sz
from spatialzoo.priors.field_distributions import IntrinsicField
from spatialzoo.weights.field_input import read_field

pytestmark = pytest.mark.filterwarnings("ignore:The graph has .* island")

PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer=None)
NEIGHBOURS = {"a": ["b"], "b": ["a", "c", "d"], "c": ["b", "d"], "d": ["b", "c"]}


def path(size):
    return sparse.diags_array([np.ones(size - 1)] * 2, offsets=[-1, 1])


def lattice(rows, columns):
    return sparse.csr_array(sparse.kronsum(path(rows), path(columns)))


def shuffled(*blocks):
    matrix = linalg.block_diag(*blocks)
    order = np.random.default_rng(0).permutation(len(matrix))
    return matrix[np.ix_(order, order)]


def weighted(matrix):
    weights = np.random.default_rng(1).uniform(0.1, 2, matrix.shape)
    return matrix * (weights + weights.T)


GRID, TRIANGLE, PAIR = lattice(2, 3).toarray(), 1 - np.eye(3), 1 - np.eye(2)
GRAPHS = {
    "connected": GRID,
    "disconnected": shuffled(GRID, TRIANGLE, PAIR),
    "weighted": weighted(GRID),
    "islands": weighted(shuffled(GRID, [[0]], TRIANGLE, [[0]])),
}
ISLANDS = GRAPHS["islands"]
every_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def dense_precision(graph, alpha=1.0):
    sums = graph.sum(axis=1)
    return np.diag(np.where(sums == 0, 1, sums)) - alpha * graph


def dense_covariance(graph):
    return np.linalg.pinv(dense_precision(graph), rcond=1e-10, hermitian=True)


def intrinsic_normal(graph, sigma=1.0):
    return stats.multivariate_normal(cov=sigma**2 * dense_covariance(graph), allow_singular=True)


def on_subspace(graph, *size):
    projection = dense_precision(graph) @ dense_covariance(graph)
    return np.random.default_rng(2).normal(size=(*size, len(graph))) @ projection


def evaluate(expression):
    return expression.eval(mode=PYTHON)


def assert_covariance(draws, covariance):
    variances = np.diag(covariance)
    error = np.sqrt((np.outer(variances, variances) + covariance**2) / len(draws))
    assert np.abs((draws.T @ draws / len(draws) - covariance) / error).max() < 4.5


@every_graph
def test_field_matches_eigendecomposition(graph):
    field = read_field(graph)
    eigenvalues = np.linalg.eigvalsh(dense_precision(graph))
    positive = eigenvalues[eigenvalues > 1e-10]
    assert_allclose(field.precision.toarray(), dense_precision(graph))
    assert field.rank == len(positive)
    assert_allclose(field.log_pseudo_determinant, np.log(positive).sum())
    assert_allclose(field.typical_variance, stats.gmean(np.diag(dense_covariance(graph))))
    assert_covariance(field.draw(np.random.default_rng(0), 20_000), dense_covariance(graph))


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.integers(2, 14), st.floats(0, 0.6), st.integers(0, 2**32 - 1))
def test_any_graph_has_the_dense_subspace_and_variances(size, density, seed):
    rng = np.random.default_rng(seed)
    graph = np.triu(rng.random((size, size)) < density, 1) * rng.uniform(0.1, 5, (size, size))
    graph[0, 1] = 1
    graph += graph.T
    field, covariance = read_field(graph), dense_covariance(graph)
    assert_allclose(field.centre(np.eye(size)), dense_precision(graph) @ covariance, atol=1e-9)
    assert_allclose(field.typical_variance, stats.gmean(np.diag(covariance)))
    constraints = linalg.null_space(dense_precision(graph), rcond=1e-10)
    assert_allclose(field.draw(rng, (2, 3)) @ constraints, 0, atol=1e-9)


def test_islands_are_named_and_belong_to_no_component():
    with pytest.warns(UserWarning, match="1 island without neighbours: ids 'x'"):
        field = read_field({"x": [], **NEIGHBOURS, "y": ["z"], "z": ["y"]})
    assert_array_equal(field.component, [-1, 0, 0, 0, 0, 1, 1])
    assert_allclose(field.centre([9, 1, 2, 3, 6, 4, 6]), [9, -2, -1, 0, 3, -1, 1])
    assert_allclose(read_field(field.precision).precision.toarray(), field.precision.toarray())


def test_large_component_is_estimated_and_small_one_exact():
    side = 70
    values, vectors = np.linalg.eigh(dense_precision(path(side).toarray()))
    spectrum = values[:, None] + values
    spectrum[0, 0] = np.inf
    expected = stats.gmean(vectors**2 @ (1 / spectrum) @ (vectors**2).T, axis=None)
    graph = sparse.block_diag([lattice(side, side), PAIR, [[0]]])
    field = read_field(graph)
    assert_allclose(field.typical_variance, expected, rtol=0.05)
    assert field.typical_variance == read_field(graph).typical_variance
    assert_allclose(field.scaled().precision.diagonal()[-3:], [0.25, 0.25, 1])


def test_polygons_neighbours_and_precision_give_one_field():
    munich = sz.data.munich()
    graph = Graph.build_fuzzy_contiguity(munich.shapes)
    ids = graph.unique_ids
    precision = dense_precision(graph.sparse.toarray())
    labelled = pd.DataFrame(precision, ids, ids)
    for source in (
        munich.shapes,
        munich.shapes.geometry,
        munich.shapes.geometry.to_dict(),
        graph.neighbors,
        labelled.iloc[:, ::-1],
    ):
        field = read_field(source)
        assert field.has_ids
        assert_array_equal(field.precision.toarray(), labelled.loc[field.ids, field.ids])
    for source in (precision, sparse.csr_array(precision)):
        field = read_field(source)
        assert not field.has_ids and field.ids.equals(pd.RangeIndex(411))
        assert_array_equal(field.precision.toarray(), precision)


def test_used_field_can_be_pickled():
    field = read_field(ISLANDS)
    draw = field.draw(np.random.default_rng(0))
    assert_array_equal(pickle.loads(pickle.dumps(field)).draw(np.random.default_rng(0)), draw)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ({"a": ["b"], "b": []}, "'a' gives 'b' the weight 1, and 'b' gives 'a' the weight 0"),
        (GRID / GRID.sum(axis=1, keepdims=True), "symmetric"),
        (dense_precision(GRID, 0.9), "must sum to zero"),
        (GRID + np.eye(6), "self-neighbour"),
        (-GRID, "negative"),
        (np.zeros((3, 3)), "no links"),
        (np.ones((2, 3)), "square"),
    ],
)
def test_bad_graphs_are_refused(graph, message):
    with pytest.raises(ValueError, match=message):
        sz.priors.ICAR(graph)


def test_the_advice_on_symmetry_works():
    graph = sz.weights.knn(pd.DataFrame({"x": [0, 1, 3, 7], "y": 0}), ("x", "y"), k=1)
    with pytest.raises(ValueError, match=r"make_symmetric\(reduction='max'\)"):
        read_field(graph)
    field = read_field(graph.make_symmetric(reduction="max"))
    assert_array_equal(field.adjacency.toarray(), path(4).toarray())


@every_graph
def test_intrinsic_density(graph):
    values = on_subspace(graph, 3)
    expected = intrinsic_normal(graph, 1.7).logpdf(values)
    values[0] += 1e-6
    expected[0] = -np.inf
    assert_allclose(
        evaluate(pm.logp(IntrinsicField.dist(read_field(graph), 1.7), values)), expected
    )


@every_graph
@pytest.mark.parametrize("centered", [False, True])
def test_transform_is_a_scaled_isometry_onto_the_subspace(graph, centered):
    with pm.Model() as model:
        u = sz.priors.ICAR(graph).to_pymc("u", sigma=1.7, centered=centered)
    transform, inputs = model.rvs_to_transforms[u], u.owner.inputs
    rank = np.linalg.matrix_rank(dense_precision(graph))
    identity, scale = pt.as_tensor(np.eye(rank)), 1 if centered else 1.7
    basis = evaluate(transform.backward(identity, *inputs))
    assert_allclose(basis @ basis.T, scale**2 * np.eye(rank), atol=1e-12)
    assert_allclose(basis @ linalg.null_space(dense_precision(graph)), 0, atol=1e-12)
    back = evaluate(transform.forward(pt.as_tensor(basis), *inputs))
    assert_allclose(back, np.eye(rank), atol=1e-12)
    volume = np.linalg.slogdet(basis @ basis.T)[1] / 2
    assert_allclose(evaluate(transform.log_jac_det(identity, *inputs)), volume, atol=1e-12)


def test_samplers_see_a_field_that_is_free_of_sigma_also_in_copies():
    with pm.Model() as model:
        u = sz.priors.ICAR(ISLANDS).to_pymc("u", sigma=pm.HalfNormal("sd"), shape=(2, 11))
    free = np.random.default_rng(0).normal(size=(2, 9))
    unit = evaluate(model.rvs_to_transforms[u].backward(pt.as_tensor(free), pt.as_tensor(1.0)))
    expected = intrinsic_normal(ISLANDS).logpdf(unit).sum()
    for version in (model, model.copy(), cloudpickle.loads(cloudpickle.dumps(model))):
        assert [variable.name for variable in version.free_RVs] == ["sd", "u"]
        density = version.compile_logp([version["u"]], mode="FAST_COMPILE")
        for log_sd in (-20.0, 0.0, 20.0):
            assert_allclose(density({"sd_log__": log_sd, "u_zerosum__": free}), expected)


def test_scale_gives_each_component_a_typical_variance_of_one():
    graph = linalg.block_diag(weighted(GRID), TRIANGLE, [[0]])
    variances = np.diag(dense_covariance(graph))
    factors = np.repeat([stats.gmean(variances[:6]), stats.gmean(variances[6:9]), 1], [6, 3, 1])
    values = on_subspace(graph)
    with pm.Model():
        u = sz.priors.ICAR(graph, scale=True).to_pymc("u")
    expected = intrinsic_normal(factors[:, None] * graph).logpdf(values)
    assert_allclose(evaluate(pm.logp(u, values)), expected)


def test_sigma_is_recovered_from_a_simulated_field():
    graph = lattice(20, 20).toarray()
    values = intrinsic_normal(graph).rvs(random_state=0)
    with pm.Model() as model:
        sz.priors.ICAR(graph).to_pymc("u", sigma=pm.Flat("sd"), observed=values - values.mean())
    density, grid = model.compile_logp(mode="FAST_COMPILE"), np.linspace(0.5, 20, 400)
    assert abs(grid[np.argmax([density({"sd": sd}) for sd in grid])] - 1) < 0.12


@every_graph
def test_proper_density_and_its_slope_in_alpha(graph):
    values, mu = np.random.default_rng(0).normal(size=(2, len(graph)))
    alpha = pt.dscalar()
    with pm.Model():
        density = pm.logp(sz.priors.CAR(graph).to_pymc("u", alpha=alpha, sigma=1.7, mu=mu), values)
    compiled = pytensor.function([alpha], [density, pt.grad(density, alpha)], mode=PYTHON)
    for value in (-0.9, 0.0, 0.5, 0.999):
        covariance = np.linalg.inv(dense_precision(graph, value))
        normal = stats.multivariate_normal(mu, 1.7**2 * covariance)
        slope = ((values - mu) @ graph @ (values - mu) / 1.7**2 - np.trace(covariance @ graph)) / 2
        assert_allclose(compiled(value), [normal.logpdf(values), slope], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("alpha", [-0.8, 0.0, 0.9])
def test_proper_draws(alpha):
    with pm.Model():
        u = sz.priors.CAR(ISLANDS).to_pymc("u", alpha=alpha, sigma=2, mu=3, size=(2, 4_000))
    draws = pm.draw(u, random_seed=0, mode="FAST_COMPILE")
    assert draws.shape == (2, 4_000, 11)
    assert_covariance(draws.reshape(-1, 11) - 3, 4 * np.linalg.inv(dense_precision(ISLANDS, alpha)))


def test_intrinsic_draws_honour_size():
    field = read_field(ISLANDS)
    assert pm.draw(IntrinsicField.dist(field), mode="FAST_COMPILE").shape == (11,)
    draws = pm.draw(IntrinsicField.dist(field, 2, size=8_000), random_seed=0, mode="FAST_COMPILE")
    assert_covariance(draws, 4 * dense_covariance(ISLANDS))


def test_prior_predictive_under_numba():
    with pm.Model():
        sz.priors.ICAR(ISLANDS).to_pymc("u", sigma=2, size=10)
        sz.priors.CAR(ISLANDS).to_pymc("v", alpha=0.9, sigma=2, mu=3)
        prior = pm.sample_prior_predictive(400, random_seed=0).prior
    assert_covariance(prior["u"].values.reshape(-1, 11), 4 * dense_covariance(ISLANDS))
    assert_covariance(prior["v"].values[0] - 3, 4 * np.linalg.inv(dense_precision(ISLANDS, 0.9)))


@pytest.mark.parametrize("dims", [None, "region"])
def test_coordinates_and_series_are_matched_by_id(dims):
    graph = np.array([[0, 1, 0, 0], [1, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]])
    values = pd.Series([1.0, 2.5, -0.5, -3.0], index=list("abcd"))
    mu = pd.Series([0.0, 1.0, 2.0, 4.0], index=list("abcd"))
    given = {"dims": dims, "observed": values[list("bcda")]}
    with pm.Model(coords={"region": list("cadb")}) as model:
        u = sz.priors.ICAR(NEIGHBOURS).to_pymc("u", **given)
        sz.priors.CAR(NEIGHBOURS).to_pymc("v", alpha=0.5, mu=mu[::-1], **given)
    assert_array_equal(model.rvs_to_values[u].data, values[list("cadb" if dims else "bcda")])
    proper = stats.multivariate_normal(mu, np.linalg.inv(dense_precision(graph, 0.5)))
    expected = intrinsic_normal(graph).logpdf(values) + proper.logpdf(values)
    assert_allclose(evaluate(model.logp()), expected)


@pytest.mark.parametrize(
    ("prior", "arguments", "message"),
    [
        ("ICAR", {"dims": "other"}, "Not in the graph: 'x'. Missing: 'd'"),
        ("ICAR", {"dims": "unlabelled"}, "3 values, but the graph 4 regions"),
        ("ICAR", {"observed": pd.Series([1.0, -1, 0, 0])}, "must have the graph's ids"),
        ("ICAR", {"observed": [1, -1]}, "2 values, but the graph 4 regions"),
        ("ICAR", {"observed": [1, 2, 3, 4]}, "sum to zero"),
        ("ICAR", {"observed": [1, -1, 0, np.nan]}, "missing"),
        ("ICAR", {"sigma": 0}, "above 0"),
        ("ICAR", {"sigma": np.ones(4)}, "scalar"),
        ("CAR", {"alpha": 1}, "between -1 and 1"),
        ("CAR", {"alpha": 0.5, "mu": np.ones(3)}, "mu has 3 values"),
    ],
)
def test_bad_arguments_are_refused(prior, arguments, message):
    with pm.Model(coords={"other": list("abcx")}) as model:
        model.add_coord("unlabelled", length=3)
        with pytest.raises(ValueError, match=message):
            getattr(sz.priors, prior)(NEIGHBOURS).to_pymc("u", **arguments)


def test_a_large_car_is_exact_up_to_the_ends_of_alpha():
    """A ring's eigenvalues are cosines."""
    size, alphas = 50_000, np.array([-0.9999, 0.5, 0.99, 0.999, 0.99999])
    ring = sparse.diags_array([1.0] * 4, offsets=[1 - size, -1, 1, size - 1], shape=(size, size))
    cosines = np.cos(2 * np.pi * np.arange(size) / size)
    expected = np.log((1 - alphas[:, None] * cosines) / np.pi).sum(axis=1) / 2
    with pm.Model():
        alpha = pm.Uniform("alpha", -1, 1)
        u = sz.priors.CAR(ring.tocsr()).to_pymc("u", alpha=alpha)
    density = pm.logp(u, np.zeros(size))
    found = [density.eval({alpha: value}, mode="FAST_COMPILE") for value in alphas]
    assert_allclose(found, expected, rtol=0, atol=1e-3)


def test_the_series_says_where_it_holds():
    with pm.Model(), pytest.warns(UserWarning, match=r"-0\.95 and 0\.95.*logdet='sparse'"):
        sz.priors.CAR(sz.data.columbus().graph, logdet="series").to_pymc("u", alpha=0.5)


@pytest.mark.long
def test_nutpie_reproduces_the_priors():
    with pm.Model(coords={"region": range(11)}), warnings.catch_warnings():
        warnings.filterwarnings("error", ".*object mode.*")
        sd, alpha = pm.LogNormal("sd", 0, 0.5), pm.Uniform("alpha", -0.5, 0.8)
        sz.priors.ICAR(ISLANDS).to_pymc("u", sigma=sd, dims="region")
        sz.priors.CAR(ISLANDS).to_pymc("v", alpha=alpha, dims="region")
        fit = pm.sample(8_000, chains=1, nuts_sampler="nutpie", random_seed=0, progressbar=False)
    assert not convergence_faults(fit)
    draws = fit.posterior.isel(chain=0)
    log_sd = np.log(draws["sd"].values)
    assert_allclose([log_sd.mean(), log_sd.std()], [0, 0.5], atol=0.03)
    assert_allclose([draws["alpha"].mean(), draws["alpha"].std()], [0.15, 0.375], atol=0.03)
    unit = (draws["u"] / draws["sd"]).values
    assert_allclose(unit @ linalg.null_space(dense_precision(ISLANDS)), 0, atol=1e-12)
    assert_covariance(unit[::4], dense_covariance(ISLANDS))
