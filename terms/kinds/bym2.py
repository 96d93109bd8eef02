"""`bym2(region, component_levels=True, by=None)`: a scaled field plus independent values.

See Riebler, Sorbye, Simpson and Rue, An intuitive Bayesian spatial model for disease mapping that
accounts for scaling.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...weights.field import Field
from ..constraints import ZeroSums
from ..grouped import Grouped, Shape
from ..term import Request
from .markov_field import LEVEL_ENDINGS, MarkovField

SPATIAL = "_spatial"


class Bym2(Grouped, word="bym2"):
    """A value is sd (sqrt(phi) u + sqrt(1 - phi) v), with v independent standard normal.

    u is the intrinsic field, scaled to a typical variance of 1 in each component, and standard
    normal on an island. The coefficients are the spatial parts, and then the independent ones.
    """

    signature = ("region", "component_levels", "by")
    needs_graph = True
    is_blend = True
    field_word = "mrf"
    shapes = (Shape("phi", lower=0, upper=1),)
    prior_name = "BYM2"

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        return MarkovField.checked_options(text, given)

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd", "_phi", SPATIAL, *LEVEL_ENDINGS]

    @classmethod
    def constraints(cls, size: int, graph: Field | None) -> ZeroSums:
        assert graph is not None
        return ZeroSums(np.r_[graph.component, np.full(size, -1)])

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        assert graph is not None
        return super().learn(request, frame, graph.scaled())

    @cached_property
    def spatial(self) -> MarkovField:
        """The field alone, at an sd of 1."""
        assert self.graph is not None
        return MarkovField(
            request=replace(self.request, word="mrf"),
            regions=self.regions,
            sums=ZeroSums(self.graph.component),
            graph=self.graph,
            levels=self.levels,
            given_name=self.name + SPATIAL,
        )

    def matrices(self) -> list[sparse.csr_array]:
        identity = sparse.eye_array(len(self.regions.ids))
        nothing = sparse.csr_array(identity.shape)
        blocks = ([*self.spatial.matrices(), nothing], [nothing, identity])
        return [sparse.block_diag(each, format="csr") for each in blocks]

    def weights(self, shapes: Sequence[Any]) -> list[Any]:
        (phi,) = shapes
        return [1 / phi, 1 / (1 - phi)]

    def log_determinant(self, shapes: Sequence[Any], log: Callable[[Any], Any]) -> Any:
        (phi,) = shapes
        return -self.spatial.sums.rank * log(phi) - len(self.regions.ids) * log(1 - phi)

    @property
    def pieces(self) -> np.ndarray | None:
        """Beside one component, the islands need no levels: their variance is that of any region."""
        assert self.graph is not None
        return self.graph.pieces if len(self.graph.component_sizes) > 1 else None

    @cached_property
    def to_values(self) -> sparse.csr_array:
        return sparse.hstack([sparse.eye_array(len(self.regions.ids))] * 2, format="csr")

    @cached_property
    def further_values(self) -> dict[str, sparse.csr_array]:
        return {SPATIAL: sparse.eye_array(len(self.regions.ids), self.size, format="csr")}
