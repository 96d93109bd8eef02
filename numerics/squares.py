"""Sums of squares of many combinations of the same columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .chunks import row_blocks

_ROWS_AT_ONCE = 2_000


def as_dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def sums_of_squares(
    columns: Callable[[slice], np.ndarray | sparse.csr_array], rows: int, weights: np.ndarray
) -> np.ndarray:
    """The squared length of `C @ w` for each row w of `weights`. `columns` gives blocks of C.

    The cross-products are taken around the mean combination and around the columns' first means.
    That keeps the digits where the combinations are far smaller than the columns.
    """
    centre, origin, gram = weights.mean(axis=0), None, 0.0
    for part in row_blocks(rows, _ROWS_AT_ONCE):
        block = as_dense(columns(part))
        if origin is None:
            origin = block.mean(axis=0)
        block = np.column_stack([block - origin, np.ones(len(block)), block @ centre])
        gram = gram + block.T @ block
    gaps = weights - centre
    combinations = np.column_stack([gaps, gaps @ origin, np.ones(len(gaps))])
    return (combinations @ gram * combinations).sum(axis=1)
