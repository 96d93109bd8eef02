"""Diagonals and traces of matrices that are too large to form."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .chunks import row_blocks

_ROWS_AT_ONCE = 20_000
_EXACT_PROBE_ENTRIES = 5_000_000
_RANDOM_PROBE_ENTRIES = 400_000


def power_traces(matrix: sparse.csr_array, order: int) -> np.ndarray:
    """tr(W), ..., tr(W^order), exactly. Only powers up to half that order are formed."""
    transposed = matrix.T.tocsr()
    traces = np.zeros(order)
    for rows in row_blocks(matrix.shape[0], _ROWS_AT_ONCE):
        left, right = matrix[rows], transposed[rows]
        traces[0] += left.diagonal(rows.start).sum()
        for power in range(2, order + 1):
            traces[power - 1] += left.multiply(right).data.sum()
            if power < order and power % 2:
                right = right @ transposed
            elif power < order:
                left = left @ matrix
    return traces


def random_signs(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return 2 * rng.integers(2, size=shape, dtype=np.int8).astype(np.float32) - 1


def probes(matrices: Sequence[sparse.csr_array], *, joined: bool = False) -> np.ndarray:
    """Columns V such that the row sums of V * (F V) give the diagonal of any function F of W.

    Components do not interact, so one column can hold a unit vector of each: that is exact. Where
    it needs too many columns, random signs give traces with a relative error near 0.2%.
    `joined` is for an F in which they do interact.
    """
    size = matrices[0].shape[0]
    component = csgraph.connected_components(sum(matrices[1:], matrices[0]), directed=False)[1]
    component = np.zeros_like(component) if joined else component
    sizes = np.bincount(component)
    if size * sizes.max() > _EXACT_PROBE_ENTRIES:
        columns = max(2, _RANDOM_PROBE_ENTRIES // size)
        signs = random_signs(np.random.default_rng(0), (size, columns))
        return signs.astype(float) / np.sqrt(columns)
    vectors = np.zeros((size, sizes.max()))
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    vectors[np.argsort(component, kind="stable"), np.arange(size) - starts] = 1
    return vectors
