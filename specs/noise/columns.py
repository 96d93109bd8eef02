"""A design matrix that keeps its splines sparse."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ...terms.smooths import Smooth


class MixedColumns:
    """Dense columns, then the free columns of each smooth term."""

    def __init__(
        self, dense: np.ndarray, smooths: Sequence[Smooth] = (), frame: pd.DataFrame | None = None
    ) -> None:
        self._dense, self._width = np.asfortranarray(dense), dense.shape[1]
        self.size = self._width + sum(smooth.transform.shape[1] for smooth in smooths)
        if smooths:
            self._basis = sparse.hstack([smooth.basis(frame) for smooth in smooths], format="csr")
            self._transposed = self._basis.T
            self._transform = linalg.block_diag(*(smooth.transform for smooth in smooths))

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
