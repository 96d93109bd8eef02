"""A design matrix that keeps its splines sparse."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..parts import DensePart
from ..smoothing import slices


class MixedColumns:
    """Dense columns, then the free columns of each part with a sparse basis.

    `pull` and `toarray` are in the bent coefficients, and `chain` takes them to the free ones.
    """

    def __init__(self, dense: np.ndarray, parts: Sequence[DensePart] = ()) -> None:
        self._dense, self._width = np.asfortranarray(dense), dense.shape[1]
        self.size = self._width + sum(part.size for part in parts)
        places = slices((part.size for part in parts), start=self._width)
        self.bent = [(part, at) for part, at in zip(parts, places, strict=True) if part.bend]
        if parts:
            self._basis = sparse.hstack([part.basis for part in parts], format="csr")
            self._transposed = self._basis.T
            self._transform = linalg.block_diag(*(part.transform for part in parts))

    def times(self, free: np.ndarray) -> np.ndarray:
        if self.bent:
            free = free.copy()
            for part, place in self.bent:
                free[place] = part.bent(free[place])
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

    def chain(self, slopes: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Along the last axis, which may go on beyond its own columns."""
        slopes = slopes.copy() if self.bent else slopes
        for part, place in self.bent:
            slopes[..., place] = part.chain(slopes[..., place], free[place])
        return slopes

    @property
    def anchors(self) -> np.ndarray:
        """The prior precisions that a classical fit keeps: a monotone curve needs its own."""
        precisions = np.zeros(self.size)
        for part, place in self.bent:
            precisions[place] = (part.root**2).sum(axis=0)
        return precisions

    @cached_property
    def means(self) -> np.ndarray:
        return self.pull(np.full(len(self._dense), 1 / len(self._dense)))

    def toarray(self) -> np.ndarray:
        if self.size == self._width:
            return self._dense
        return np.hstack([self._dense, self._basis @ self._transform])
