"""Working weights under which a product's information is far sparser, and nearly the same.

A product in the eigenbasis of one side, such as time, joins all the coefficients of a zone. If all
its periods have one weight, those are orthogonal instead, and the factor falls apart into one for
each period. Such weights only guide moves and searches, whose targets stay exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...terms.kinds.product import Product
from ..parts import FieldPart

_ROUNDING = 1e-11
_LEAST_WORK = 5e4  # regions times the cube of the periods; below it the exact factor is quick


@dataclass(frozen=True, eq=False)
class Evening:
    cells: np.ndarray
    groups: np.ndarray
    """Each row's pair of levels, and its level of the side that is not rotated."""
    periods: int

    @classmethod
    def of(cls, fields: list[FieldPart]) -> "Evening | None":
        """For the largest product, if it is large and has rows in every cell."""
        products = [part for part in fields if isinstance(part.term, Product)]
        if not products:
            return None
        part = max(products, key=lambda part: part.size)
        assert isinstance(part.term, Product)
        rotated = [side.rotated for side in part.term.sides]
        sizes = [side.term.size for side in part.term.sides]
        if sum(rotated) != 1 or len(np.unique(part.rows)) < np.prod(sizes):
            return None
        periods = sizes[rotated.index(True)]
        if np.prod(sizes) * periods**2 < _LEAST_WORK:
            return None
        return cls(part.rows, np.unravel_index(part.rows, sizes)[rotated.index(False)], periods)

    def weights(self, weights: np.ndarray) -> np.ndarray:
        """Each cell's total becomes the mean of its group's. Its rows keep their shares."""
        weights = np.maximum(weights, 1e-12 * weights.mean())
        means = np.bincount(self.groups, weights)[self.groups] / self.periods
        return weights * means / np.bincount(self.cells, weights)[self.cells]

    def links(self, columns: sparse.csr_array) -> sparse.csr_array:
        """Ones, where the columns have products under any such weights."""
        weights = self.weights(1 + np.random.default_rng(0).random(len(self.cells)))
        gram = (columns.T @ (sparse.diags_array(weights) @ columns)).tocoo()
        lengths = np.sqrt(gram.diagonal())
        kept = np.abs(gram.data) > _ROUNDING * lengths[gram.row] * lengths[gram.col]
        return sparse.csr_array((np.ones(kept.sum()), (gram.row[kept], gram.col[kept])), gram.shape)
