"""`car(region)`: a proper conditional autoregression, with the precision (D - alpha A) / sd^2."""

from functools import cached_property

import numpy as np
from scipy import sparse

from spatialzoo.terms.grouped import Grouped, Shape


class ProperField(Grouped, word="car"):
    signature = ("region",)
    needs_graph = True
    shapes = (Shape("alpha", lower=0, upper=1),)
    prior_name = "CAR"

    def matrices(self):
        return [sparse.diags_array(self.graph.diagonal, format="csr"), self.graph.adjacency]

    def weights(self, shapes):
        (alpha,) = shapes
        return [1.0, -alpha]

    def log_determinant(self, shapes, log):
        (alpha,) = shapes
        return log(1 - alpha * self._eigenvalues).sum()

    @cached_property
    def _eigenvalues(self):
        """Dense, which does for a few thousand regions."""
        scales = self.graph.diagonal**-0.5
        return np.linalg.eigvalsh(scales[:, None] * self.graph.adjacency.toarray() * scales)
