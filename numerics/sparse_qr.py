"""A QR decomposition of many sparse columns beside a few dense ones, without forming Q."""

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

# Shares of a column's squares that the other sparse columns leave.
_REPEATED = 1e-13  # no more than rounding does
_ACCURATE = 1e-8  # enough for half of the digits to survive the cross-products


def reduced(
    thin: sparse.csc_array, full: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray] | None:
    """A well-conditioned basis, its transform to `[thin, full]`, and a square matrix with the same
    cross-products as those columns. None if the sparse ones nearly repeat each other.

    The basis has the sparse columns, and the orthonormal rest of the dense ones. Only the former
    pass through their cross-products, so dense columns keep their digits however alike they are.
    """
    gram = (thin.T @ thin).toarray()
    lengths = np.sqrt(np.diag(gram))
    if not len(gram) or not (np.isfinite(lengths).all() and np.isfinite(full).all()):
        return None
    lengths[lengths == 0] = 1
    upper, pivots, rank, _ = lapack.dpstrf(gram / lengths / lengths[:, None], tol=_REPEATED)
    if not rank or upper[rank - 1, rank - 1] ** 2 < _ACCURATE:
        return None
    pivots, size = pivots - 1, len(gram)
    root = np.zeros((size, size))
    root[:rank, pivots] = np.triu(upper[:rank]) * lengths[pivots]

    kept, slopes, rest = pivots[:rank], np.zeros((size, full.shape[1])), full
    factor = (root[:rank, kept], False)
    for _ in range(2):  # the second pass takes out what rounding left in the first
        slopes[kept] += linalg.cho_solve(factor, (thin.T @ rest)[kept])
        rest = full - thin @ slopes
    orthonormal, of_rest = np.linalg.qr(rest)
    below = np.zeros((len(of_rest), size))
    return (
        sparse.hstack([thin, sparse.csc_array(orthonormal)], format="csr"),
        np.block([[np.eye(size), slopes], [below, of_rest]]),
        np.block([[root, root @ slopes], [below, of_rest]]),
    )
