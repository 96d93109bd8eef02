"""The posterior over models, as the compiled moves see it.

Their state is the lower triangle of `Target.matrix`, swept on the included candidates. A flip is
then scored from three of its entries, and only an accepted one costs a pass over it.
"""

from typing import NamedTuple

import numpy as np

FLIPS_A_REBUILD = 20  # for each candidate; rebuilding clears the rounding errors
MOST_C = 1e12  # a learnt c stays below this, where its inverse would be lost in rounding


class Target(NamedTuple):
    """A model of k candidates has the log posterior

    by_size[k] - weight * log|A| - shape * log(s - b' inv(A) b),

    with its rows of `matrix` = [[A, b], [b', s]]. For `flip_by_blocks`, a shape of zero stands for
    a known sigma of 1, and the last term is then + b' inv(A) b / 2.
    """

    matrix: np.ndarray
    by_size: np.ndarray
    weight: float
    shape: float

    def given(self, c: float) -> "Target":
        """From a target whose A is Z'Z: that with independent coefficients of variance c."""
        matrix, sizes = self.matrix.copy(), np.arange(len(self.by_size))
        matrix[sizes[:-1], sizes[:-1]] += 1 / c
        return self._replace(matrix=matrix, by_size=self.by_size - np.log(c) / 2 * sizes)
