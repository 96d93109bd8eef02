"""The straight line that `scaled(x)` stretches."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...weights.field import Field
from ..smooth import Smooth
from ..splines import Axis
from ..term import Request


@dataclass(frozen=True, eq=False)
class _Straight(Axis):
    origin: float = 0.0

    @property
    def size(self) -> int:
        return 1

    def basis(self, values: np.ndarray, *, quiet: bool = False) -> sparse.csr_array:
        rows = len(values)
        entries = (values - self.origin, np.zeros(rows, int), np.arange(rows + 1))
        return sparse.csr_array(entries, (rows, 1))


class Line(Smooth, word="linear", written=False):
    """One slope without a penalty. The line is zero at the covariate's mean, or at the anchor."""

    scalable = True

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd"]

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        (factor,) = request.arguments
        values = factor.numbers(frame)
        origin = request.options.get("anchor", values.mean())
        axis = _Straight(factor, values.min(), values.max(), intervals=0, order=0, origin=origin)
        return cls(request=request, axes=(axis,), transform=np.eye(1), penalties=np.zeros((0, 1)))

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {}
