"""Traces of smooth functions of a matrix, as weighted sums over fixed points.

The weights reproduce the traces of its powers, so they need no eigenvalue, real or complex.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

_POWERS = 96  # the last counts for 5% in a geometric series with the ratio 0.97
_INNER_POINTS = 64
_CUTOFF = 1e-11  # of the singular values; it bounds the weights, and the error in each moment

POINTS = np.r_[np.cos(np.pi * (np.arange(_INNER_POINTS) + 0.5) / _INNER_POINTS), 1.0]
"""For a matrix of spectral radius 1. The last is that eigenvalue itself."""


def powers(matrix: sparse.csr_array, vectors: np.ndarray) -> Iterator[np.ndarray]:
    """The vectors times each power of the matrix, from the power 0."""
    yield vectors
    for _ in range(_POWERS):
        vectors = matrix @ vectors
        yield vectors


def point_weights(moments: np.ndarray, *, with_one: bool = False) -> np.ndarray:
    """From a last axis of `powers` to one of `POINTS`.

    Unless `with_one`, the point 1 gets no weight, for a function that may have a pole there.
    """
    return moments @ _from_moments(with_one)


@cache
def _from_moments(with_one: bool) -> np.ndarray:
    table = POINTS[:, None] ** np.arange(_POWERS + 1)
    table[-1] *= with_one
    inverse = np.linalg.pinv(table, rcond=_CUTOFF)
    inverse[:, -1] *= with_one
    return inverse
