"""The log-determinant of a sparse matrix plus any multiple of the identity."""

import numpy as np
from scipy import sparse

from .cholesky import Pattern

_EXACT_UP_TO = 600  # rows, up to which a dense solver is the quicker
_LOG_SHIFT_LIMIT, _LOG_SHIFT_GAP = 17.0, 0.3
_LOG_NODE_GAP = 0.45  # the error of the quadrature falls exponentially as this does


def shifted_log_determinant(
    matrix: sparse.csr_array, *, nullity: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and counts for which log|t I + matrix| is `counts @ log(t + nodes)`.

    The matrix is positive semidefinite. If it is small, the nodes are its eigenvalues. Otherwise a
    few nodes get the counts that fit exact sparse log-determinants.
    """
    size = matrix.shape[0]
    if size <= _EXACT_UP_TO or size == nullity:
        is_empty = size == nullity
        eigenvalues = np.zeros(size) if is_empty else np.linalg.eigvalsh(matrix.toarray())
        eigenvalues[:nullity] = 0
        return eigenvalues, np.ones(size)
    top = np.log(2 * matrix.diagonal().max())
    shifts = np.exp(top + np.arange(-_LOG_SHIFT_LIMIT - 3, _LOG_SHIFT_LIMIT, _LOG_SHIFT_GAP))
    pattern, lower = Pattern(matrix), sparse.tril(matrix, format="coo")
    lower.eliminate_zeros()
    entries = np.bincount(pattern.locate(lower.row, lower.col), lower.data, pattern.size)
    exact = []
    for shift in shifts:
        shifted = entries.copy()
        shifted[pattern.diagonal] += shift
        exact.append(2 * np.log(pattern.factor(shifted)[pattern.diagonal] / shift**0.5).sum())
    nodes = np.exp(np.arange(top, np.log(shifts[0]) - 2, -_LOG_NODE_GAP))
    counts = np.linalg.lstsq(np.log1p(nodes / shifts[:, None]), exact, rcond=1e-12)[0]
    return np.r_[0, nodes], np.r_[size - counts.sum(), counts]
