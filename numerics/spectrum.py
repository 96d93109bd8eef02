"""The leading eigenvectors of M C M, where M centres, and a repeatable choice among equal ones."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from .._memory import require_memory

DENSE_ROWS = 1_500
_TIE = 1e-9  # relative to the largest eigenvalue
_FIRST_REQUEST = 24

type Pairs = tuple[np.ndarray, np.ndarray]
"""Eigenvalues in falling order, and their vectors as columns."""


def dense_leading(matrix: np.ndarray, most: int) -> Pairs:
    """One more than `most`, which shows whether the cut falls among equal eigenvalues."""
    means = matrix.mean(axis=0)
    # Divide and conquer: the solvers for a subset can fail on many equal eigenvalues.
    values, vectors = linalg.eigh(matrix - means - means[:, None] + means.mean(), driver="evd")
    return values[::-1][: most + 1], vectors[:, ::-1][:, : most + 1]


def sparse_leading(matrix: sparse.csr_array, threshold: float, most: int) -> Pairs:
    """As `dense_leading`, but it may stop at the threshold.

    Lanczos can miss copies of a repeated eigenvalue, so what it has found is projected out and
    the search repeated, until the largest eigenvalue left is too small to count.
    """
    size, rng = matrix.shape[0], np.random.default_rng(0)
    # Shifted to be positive, so that what is projected out, at zero, ranks last.
    shift = float(matrix.sum(axis=1).max())
    values, found = np.zeros(0), np.full((1, size), size**-0.5)

    def outside(vector: np.ndarray) -> np.ndarray:
        return vector - (found @ vector) @ found

    def product(vector: np.ndarray) -> np.ndarray:
        vector = outside(vector.ravel())
        return outside(matrix @ vector + shift * vector)

    if threshold == 0:  # then it cannot stop early
        require_room_for_vectors(3 * size * most, most, size)
    request, first = min(most + 1, _FIRST_REQUEST), True
    while True:
        require_room_for_vectors(3 * size * request, most, size)
        new, vectors = _lanczos(product, outside(rng.standard_normal(size)), request)
        new -= shift
        top = max(new.max(), values.max(initial=0))
        floor = max(threshold * top * (1 - 2 * _TIE), _TIE * shift)
        bar = values[most] + _TIE * top if len(values) > most else -np.inf
        if not first and new.max() < max(floor, bar):
            return values, found[1:].T
        values, rows = np.r_[values, new], np.vstack([found[1:], vectors.T])
        order = np.argsort(-values, kind="stable")[: most + 1]
        values, found = values[order], np.vstack([found[:1], rows[order]])
        unfinished = new.min() >= floor and len(values) <= most
        request, first = most + 1 - len(values) if unfinished else 4, False


def require_room_for_vectors(numbers: int, most: int, rows: int) -> None:
    what = f"The search for {most:,} eigenvectors of {rows:,} rows"
    require_memory(numbers, what, "Use a smaller max_vectors.")


def _lanczos(product: Callable[[np.ndarray], np.ndarray], start: np.ndarray, count: int) -> Pairs:
    size = len(start)
    operator = LinearOperator((size, size), product, dtype=float)
    return eigsh(operator, count, which="LA", v0=start, ncv=min(2 * count + 30, size), tol=1e-12)


def number_kept(values: np.ndarray, threshold: float, most: int, scale: float) -> int:
    """Equal eigenvalues are kept or left together, as no part of their space is special."""
    if values[0] <= _TIE * scale:
        raise ValueError(
            "No eigenvector is over the threshold, as none has a positive eigenvalue: these "
            "neighbours allow no pattern of positive spatial dependence. That happens when nearly "
            "all rows are linked, or the places are very few. Use a sparser graph, or more places."
        )
    kept = int((values >= values[0] * max(threshold * (1 - _TIE), _TIE)).sum())
    if kept > most:
        kept = int((values > values[most] + _TIE * values[0]).sum())
    if not kept:
        raise ValueError(
            f"More than {most} eigenvectors share the largest eigenvalue, so none leads. Raise "
            "max_vectors, or use a graph that links more of the rows."
        )
    return kept


def settle(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The rotation that makes `vectors` independent of the solver's choices.

    A space of equal eigenvalues gets the basis that is most concentrated along the order of the
    rows. Each vector then has a positive skew, or if it has none, a positive product with a probe.
    """
    probe = np.random.default_rng(0).random(len(vectors))
    position, rotation = np.cumsum(probe), np.eye(len(values))
    breaks = np.flatnonzero(-np.diff(values) > _TIE * values[0]) + 1
    for start, stop in pairwise([0, *breaks, len(values)]):
        if stop - start > 1:
            block = vectors[:, start:stop]
            rotation[start:stop, start:stop] = linalg.eigh(block.T * position @ block)[1]
    turned = vectors @ rotation
    skew = np.einsum("ij,ij,ij->j", turned, turned, turned) * np.sqrt(len(vectors))
    return rotation * np.where(np.where(np.abs(skew) > 1e-4, skew, probe @ turned) < 0, -1, 1)
