import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.weights import kernel, moran

XY = ("x", "y")
ignore_reach = pytest.mark.filterwarnings("ignore:The eigenvectors reach")


def dense_spectrum(links):
    centring = np.eye(len(links)) - 1 / len(links)
    values, vectors = np.linalg.eigh(centring @ links @ centring)
    return values[::-1], vectors[:, ::-1]


def assert_leading(table, links, threshold, most=200):
    values, vectors = dense_spectrum(links)
    kept = min((values >= max(threshold * values[0], 0) - 1e-9).sum(), most)
    while values[kept - 1] - values[kept] < 1e-8:
        kept -= 1
    found, vectors = table.to_numpy(), vectors[:, :kept]
    np.testing.assert_allclose(table.attrs["eigenvalues"], values[:kept], rtol=1e-8)
    np.testing.assert_allclose(found @ found.T, vectors @ vectors.T, atol=1e-8)
    lagged = links @ found
    np.testing.assert_allclose(lagged - lagged.mean(axis=0), found * values[:kept], atol=1e-7)


def torus(side):
    ring = np.roll(np.eye(side), 1, 0) + np.roll(np.eye(side), -1, 0)
    return np.kron(ring, np.eye(side)) + np.kron(np.eye(side), ring)


def scatter(size, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((size, 2)), columns=XY)


GRAPHS = {
    "torus": torus(18),
    "copies": linalg.block_diag(*(1 - np.eye(k) for k in [6] * 30 + [3] * 50)),
    "band": (cdist(scatter(330), scatter(330)) < 0.09) - np.eye(330),
}


@ignore_reach
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("threshold, most", [(0.25, 45), (0.8, 70)])
def test_both_solvers_match_a_dense_one_and_each_other(name, threshold, most, monkeypatch):
    dense = sz.weights.eigenvectors(GRAPHS[name], threshold, most)
    monkeypatch.setattr(moran, "DENSE_ROWS", 0)
    lanczos = sz.weights.eigenvectors(sparse.csr_array(GRAPHS[name]), threshold, most)
    for table in (dense, lanczos):
        assert_leading(table, GRAPHS[name], threshold, most)
    np.testing.assert_allclose(dense, lanczos, atol=1e-6)


def test_repeated_eigenvalues_ignore_the_order_and_type_of_ids():
    links = pd.DataFrame(torus(8))
    order = np.random.default_rng(0).permutation(64)
    other = links.iloc[order, order].rename(index=str, columns=str)
    np.testing.assert_allclose(
        sz.weights.eigenvectors(other), sz.weights.eigenvectors(links).iloc[order], atol=1e-10
    )


def test_a_band_and_a_kernel_with_coincident_rows():
    points = pd.concat([scatter(150), scatter(150).head(20)], ignore_index=True)
    distances = cdist(points, points)
    band = sz.weights.eigenvectors(points, coords=XY, radius=0.2)
    assert_leading(band, (distances <= 0.2) - np.eye(170), 0.25)
    bandwidth = minimum_spanning_tree(distances[:150, :150]).max()
    smooth = sz.weights.eigenvectors(points, 0.02, coords=XY)
    assert_leading(smooth, np.exp(-distances / bandwidth) - np.eye(170), 0.02)


def test_the_kernel_matches_spmoran(houses):
    """spmoran 0.3.3: meigen(coords) on every 20th sale."""
    table = sz.weights.eigenvectors(houses.frame.iloc[::20], 0, coords=XY)
    assert table.shape == (1268, 93)
    expected = [128.5196335563, 117.8137289215, 75.14052575661, 56.05340157035, 47.29212986192]
    np.testing.assert_allclose(table.attrs["eigenvalues"][:5], expected, rtol=1e-10)


def test_knots_give_orthonormal_vectors_near_the_exact_ones(monkeypatch):
    points = scatter(700)
    exact = sz.weights.eigenvectors(points, 0, 30, coords=XY).to_numpy()
    monkeypatch.setattr(kernel, "DENSE_ROWS", 0)
    found = sz.weights.eigenvectors(points, 0, 10, coords=XY)
    np.testing.assert_allclose(found.T @ found, np.eye(10), atol=1e-8)
    np.testing.assert_allclose(found.sum(), 0, atol=1e-8)
    assert (np.linalg.norm(exact.T @ found.to_numpy(), axis=0) > 0.98).all()
    moved = (points * 1000 + 5e6).sample(frac=1, random_state=0)
    again = sz.weights.eigenvectors(moved, 0, 10, coords=XY)
    np.testing.assert_allclose(again.sort_index(), found, atol=1e-7)


def test_bumps_get_a_warning():
    points = pd.concat([scatter(30) * 0.01, scatter(200, 1)], ignore_index=True)
    with pytest.warns(UserWarning, match="reach only"):
        sz.weights.eigenvectors(points, coords=XY, radius=0.03)


@pytest.mark.parametrize(
    "graph, options, message",
    [
        (scatter(30), {"coords": XY, "radius": 1e-6}, "links no rows"),
        (scatter(30), {"coords": XY, "radius": 10}, "links every row"),
        (scatter(30), {"coords": XY, "radius": -1}, "radius must be"),
        (scatter(30) * 0, {"coords": XY}, "one place"),
        (torus(4), {"threshold": 1.5}, "No eigenvector is over"),
        (torus(4), {"max_vectors": 0}, "max_vectors"),
        (torus(8), {"max_vectors": 2}, "share the largest"),
        (1 - np.eye(6), {}, "No eigenvector is over"),
        (np.zeros((5, 5)), {}, "no links"),
        (np.triu(torus(4)), {}, "filter needs a symmetric"),
    ],
)
def test_refusals(graph, options, message):
    with pytest.raises(ValueError, match=message):
        sz.weights.eigenvectors(graph, **options)


def test_only_the_kernel_has_no_threshold_by_default():
    points = scatter(120)
    distances = cdist(points, points)
    links = np.exp(-distances / minimum_spanning_tree(distances).max()) - np.eye(120)
    assert_leading(sz.weights.eigenvectors(points, coords=XY), links, 1e-8)
    assert_leading(sz.weights.eigenvectors(torus(8)), torus(8), 0.25)
