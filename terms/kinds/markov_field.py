"""`mrf(region, edf=None, component_levels=True, by=None)`: Besag's intrinsic autoregression."""

from typing import Any

import numpy as np
from scipy import sparse

from ...weights.field import Field
from ..constraints import ZeroSums
from ..grouped import Grouped
from ..term import Request

LEVEL_ENDINGS = ["_level", "_level_sd", "_component"]


class MarkovField(Grouped, word="mrf"):
    """K is D - A, for the graph's weights A and their row sums D.

    The values sum to zero in each connected component, and an island's is independent.
    """

    signature = ("region", "edf", "component_levels", "by")
    needs_graph = True
    crossable = True
    is_basic = True
    prior_name = "ICAR"

    @property
    def _field(self) -> Field:
        assert self.graph is not None
        return self.graph

    def matrices(self) -> list[sparse.csr_array]:
        return [self._field.precision]

    @classmethod
    def constraints(cls, size: int, graph: Field | None) -> ZeroSums:
        assert graph is not None
        return ZeroSums(graph.component)

    @property
    def typical_sd(self) -> float:
        return float(np.sqrt(self._field.typical_variance))

    @property
    def pieces(self) -> np.ndarray | None:
        return None if self._field.islands.all() else self._field.pieces

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(given.get("component_levels", True), bool):
            raise ValueError(f"{text}: component_levels must be True or False.")
        return given

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd", *LEVEL_ENDINGS]
