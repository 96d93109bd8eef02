"""The factor in panels, Vecchia's regressions and the Student convolution, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse, stats
from scipy.spatial.distance import cdist

from spatialzoo.numerics.convolution import Convolution
from spatialzoo.numerics.kriging import matern
from spatialzoo.numerics.supernodes import SupernodalPattern
from spatialzoo.numerics.vecchia import VecchiaField


@settings(max_examples=25, deadline=None)
@given(st.integers(1, 150), st.floats(0, 0.2), st.integers(0, 1000))
def test_a_factor_in_panels(size, density, seed):
    rng = np.random.default_rng(seed)
    root = sparse.random_array((size, size), density=density**2 * 5, rng=rng)
    matrix = sparse.csr_array(root @ root.T + sparse.eye_array(size))
    pattern, lower = SupernodalPattern(matrix), sparse.tril(matrix, format="coo")
    places, dense = pattern.locate(lower.row, lower.col), matrix.toarray()
    factor = pattern.factor(np.bincount(places, lower.data, pattern.size))
    inverse, sides = np.linalg.inv(dense), rng.normal(size=(size, 3))
    assert 2 * np.log(factor[pattern.diagonal]).sum() == pytest.approx(np.linalg.slogdet(dense)[1])
    found = pattern.selected_inverse(factor)[places]
    np.testing.assert_allclose(found, inverse[lower.row, lower.col], atol=1e-10)
    for right in (sides, sides[:, 0]):
        half = pattern.forward(factor, right[pattern.order])
        solved = pattern.backward(factor, half)
        np.testing.assert_allclose(solved[pattern.rank_of], inverse @ right, atol=1e-10)
    np.testing.assert_allclose(pattern.transposed_times(factor, solved), half, atol=1e-10)
    with pytest.raises(np.linalg.LinAlgError):
        pattern.factor(-np.bincount(places, lower.data, pattern.size))


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_vecchias_regressions(axes):
    points = np.random.default_rng(axes).random((300, axes))
    field, distances = VecchiaField(points, 0.5, 6), cdist(points, points)
    correlations, root, before = matern(distances, 0.2, 0.5), np.zeros((300, 300)), []
    np.fill_diagonal(correlations, 1)
    for place in field._order:
        gaps = distances[:, before].min(axis=1, initial=np.inf)
        assert gaps[place] == pytest.approx(gaps.max(), abs=1e-8)
        near = np.array(before, int)[np.argsort(distances[place, before])[:6]]
        weights = np.linalg.solve(correlations[np.ix_(near, near)], correlations[near, place])
        root[place, near], root[place, place] = -weights, 1
        root[place] /= np.sqrt(1 - weights @ correlations[near, place])
        before.append(place)
    found, precision = field.pattern.copy(), root.T @ root
    found.data = field.entries(0.2)
    np.testing.assert_allclose(found.toarray(), precision, atol=1e-7 * precision.max())
    assert field.log_determinant(0.2) == pytest.approx(np.linalg.slogdet(precision)[1])
    assert field.variance_of(np.ones(300), 0.2) == pytest.approx(np.linalg.inv(precision).sum())


@pytest.mark.parametrize("nu", [1.0, 3.0, 30.0, 1e4])
@pytest.mark.parametrize("variance", [0.01, 1.0, 30.0])
def test_a_student_plus_a_normal(nu, variance):
    errors, sd, shifts = np.array([0.0, 1.0, 6.0]), np.sqrt(variance), np.linspace(-14, 14, 20_001)

    def exact(shift=0.0, sigma=1.0, nu=nu):
        products = stats.t.pdf(errors[:, None] - shift - sd * shifts, nu, scale=sigma)
        return np.log(integrate.simpson(products * stats.norm.pdf(shifts), x=shifts))

    found, step = Convolution(errors, 1.0, variance, nu).with_slopes(), 1e-4
    np.testing.assert_allclose(found[0], exact(), atol=2e-4)
    for slope, name, at in zip(found[1:], ("shift", "sigma", "nu"), (0, 1, nu), strict=True):
        expected = (exact(**{name: at + step}) - exact(**{name: at - step})) / (2 * step)
        np.testing.assert_allclose(slope, expected, atol=2e-3)
