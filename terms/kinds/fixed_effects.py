"""`fe(group)`: a level for each group, which is not pulled towards the others."""

import ast
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._messages import listing
from ...weights.field import Field
from ..constraints import ZeroSums
from ..grouped import Grouped
from ..regions import Regions
from ..term import Request
from .group_effects import read_crossed, refuse_measurements


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedEffects(Grouped, word="fe"):
    """Formulas spell `fe(a:b)` as `fe(a, crossed=[b])`."""

    signature = ("group",)

    references: np.ndarray | None = None
    """Which levels are held at zero, as other fixed effects span them."""

    @classmethod
    def read(cls, word: str, text: str, call: ast.Call) -> Request:
        request = read_crossed(super().read, word, text, call)
        if len(request.arguments) > 1:
            return replace(request, text=f"fe({':'.join(x.source for x in request.arguments)})")
        return request

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        if request.by is not None:
            group, slope = request.arguments[0].source, request.by.source
            raise ValueError(
                f"{request.text}: fixed effects are levels. For a slope in each group write "
                f"C({group}):{slope}, or re({group}):{slope} if the groups are many."
            )
        refuse_measurements(request, frame)
        return super().learn(request, frame, graph)

    @classmethod
    def learn_regions(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Regions:
        """Those that other terms in its column have, unless some of them have no rows."""
        shared = super().learn_regions(request, frame, graph)
        if len(np.unique(shared.positions(frame))) == len(shared.ids):
            return shared
        dim = f"{request.name}_level"
        return Regions.learn(request.arguments, frame, None, dim=dim, owner=request.text)

    def with_references(self, references: np.ndarray) -> Self:
        free = int(np.count_nonzero(~references))
        return replace(self, references=references, sums=ZeroSums.none(free))

    def summing_to_zero(self) -> Self:
        return replace(self, sums=ZeroSums(np.zeros(self.size, int)))

    @cached_property
    def to_values(self) -> sparse.csr_array | None:
        if self.references is None:
            return None
        return sparse.eye_array(len(self.references), format="csr")[:, ~self.references]

    def reach(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        positions, new = self.regions.reach(frame)
        if len(new):
            columns = list(self.columns)
            values = frame.loc[positions >= len(self.regions.ids), columns].drop_duplicates()
            levels = values.astype(str).agg(":".join, axis=1)
            raise ValueError(
                f"{self.text} has no effect for {listing(levels)}, as the model has no such rows. "
                "unseen='average' gives them the mean effect. Or write rw() for fe() if they "
                "are periods, and re() if they are units."
            )
        return positions, new
