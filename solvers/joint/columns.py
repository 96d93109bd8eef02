"""A design matrix that keeps its splines sparse."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..parts import DensePart


class MixedColumns:
    """Dense columns, then the free columns of each part with a sparse basis."""

    def __init__(self, dense: np.ndarray, parts: Sequence[DensePart] = ()) -> None:
        self._dense, self._width = np.asfortranarray(dense), dense.shape[1]
        self.size = self._width + sum(part.size for part in parts)
        if parts:
            self._basis = sparse.hstack([part.basis for part in parts], format="csr")
            self._transposed = self._basis.T
            self._transform = linalg.block_diag(*(part.transform for part in parts))

    def times(self, free: np.ndarray) -> np.ndarray:
        values = self._dense @ free[: self._width]
        if self.size > self._width:
            values += self._basis @ (self._transform @ free[self._width :])
        return values

    def pull(self, vector: np.ndarray) -> np.ndarray:
        """The transpose of `times`."""
        linear = vector @ self._dense
        if self.size == self._width:
            return linear
        return np.concatenate([linear, (self._transposed @ vector) @ self._transform])

    @cached_property
    def means(self) -> np.ndarray:
        return self.pull(np.full(len(self._dense), 1 / len(self._dense)))

    def toarray(self) -> np.ndarray:
        if self.size == self._width:
            return self._dense
        return np.hstack([self._dense, self._basis @ self._transform])
