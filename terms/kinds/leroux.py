"""`leroux(region, by=None)`: a proper field between independence and the intrinsic one.

See Leroux, Lei and Breslow, Estimation of disease rates in small areas.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...numerics.shifts import shifted_log_determinant
from ..grouped import Grouped, Shape


class LerouxField(Grouped, word="leroux"):
    """K is phi (D - A) + (1 - phi) I, without constraints or scaling."""

    signature = ("region", "by")
    needs_graph = True
    crossable = True
    is_blend = True
    shapes = (Shape("phi", lower=0, upper=1),)
    prior_name = "Leroux CAR"

    @cached_property
    def _laplacian(self) -> sparse.csr_array:
        assert self.graph is not None
        links = self.graph.adjacency
        return sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)

    def matrices(self) -> list[sparse.csr_array]:
        return [self._laplacian, sparse.eye_array(self.size, format="csr")]

    def weights(self, shapes: Sequence[Any]) -> list[Any]:
        (phi,) = shapes
        return [phi, 1 - phi]

    def log_determinant(self, shapes: Sequence[Any], log: Callable[[Any], Any]) -> Any:
        (phi,), (eigenvalues, counts) = shapes, self._spectrum
        return (counts * log(1 - phi + phi * eigenvalues)).sum()

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.graph is not None
        return shifted_log_determinant(self._laplacian, nullity=self.graph.pieces.max() + 1)
