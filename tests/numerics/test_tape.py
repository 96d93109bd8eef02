"""A tape gives exactly what NumPy does, and refuses what it cannot record."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from spatialzoo.families.gamma_functions import digamma, gammaln
from spatialzoo.families.student_tail import stdtr
from spatialzoo.numerics.tape import Tape, UnrecordableError


def branching(a, b, c):
    small = np.logical_and(abs(a) < 1, b > 0)
    inner = np.where(c > 0, np.log(a * b), special.erfc(a) / c)
    counted = np.where(small, a > b, c > 0).astype(float)
    return [np.where(small, inner, np.where(b > 2, 3.0, a**b)), counted, small, c, 1.5]


TAPE = Tape(branching, 2, 1)
KINDS = st.sampled_from(["normal", "constant", "positive", "steps", "wild"])


def vector(kind, length, rng):
    normal = rng.normal(size=length)
    return {
        "normal": 2 * normal,
        "constant": np.full(length, rng.normal()),
        "positive": np.exp(normal),
        "steps": np.sort(np.round(normal)),
        "wild": rng.choice([np.nan, np.inf, -np.inf, 0.0, 0.5], length),
    }[kind]


@given(st.tuples(KINDS, KINDS, KINDS), st.sampled_from([0, 1, 7, 1024, 2500]), st.integers(0, 99))
def test_it_gives_what_numpy_does(kinds, length, seed):
    rng = np.random.default_rng(seed)
    vectors = np.array([vector(kind, length, rng) for kind in kinds])
    with np.errstate(all="ignore"):
        expected = np.broadcast_arrays(*branching(*vectors))
    # NumPy's loops for one element and for many may round differently.
    assert_allclose(TAPE(vectors[:2], vectors[2:]), np.array(expected, float), rtol=1e-14)


def test_the_gamma_functions_hold_inside_and_outside_their_series():
    x = np.r_[np.geomspace(1e-199, 1e29, 3000), -2.5, 1e-250, 1e40, np.inf, np.nan]
    found = Tape(lambda x: [gammaln(x), digamma(x)], 1)(x[None])
    assert_allclose(found, [special.gammaln(x), special.digamma(x)], rtol=1e-12, atol=1e-12)


def test_students_cdf_is_scipys():
    sizes = np.r_[0, np.geomspace(1e-6, 1e4, 150), 1e150, np.inf]
    tape = Tape(lambda df, t: [stdtr(df, t)], 2)
    df, t = np.meshgrid(np.r_[np.geomspace(0.05, 1e3, 60), np.nan], np.r_[-sizes, sizes, np.nan])
    for order in "CF":  # df varies within a piece, or hardly does
        found = tape(np.array([df.ravel(order), t.ravel(order)]))[0]
        assert_allclose(found, special.stdtr(df, t).ravel(order), rtol=1e-10, atol=1e-300)
    only = np.array([np.full(9, 4.0), np.linspace(-4, 4, 9)])
    assert_allclose(tape(only)[0], special.stdtr(*only), rtol=1e-12)


def test_threads_share_a_tape():
    inputs = np.random.default_rng(0).normal(size=(8, 3, 20_000))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda each: TAPE(each[:2], each[2:]), inputs))
    assert_array_equal(together, [TAPE(each[:2], each[2:]) for each in inputs])


@pytest.mark.parametrize(
    "function",
    [
        np.cumsum,
        np.add.reduce,
        np.vectorize(lambda x: x),
        lambda x: x * np.arange(2),
        lambda x: x if x > 0 else -x,
        lambda x: x.astype(int),
    ],
)
def test_it_refuses_what_is_not_elementwise(function):
    with pytest.raises(UnrecordableError):
        Tape(lambda x: [function(x)], 1)


def test_it_refuses_vectors_of_other_lengths():
    with pytest.raises(ValueError, match="equally long"):
        TAPE(np.zeros((2, 5)), np.zeros((1, 4)))
