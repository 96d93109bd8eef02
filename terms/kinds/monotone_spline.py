"""`ps(x, shape="increasing")`: a P-spline whose coefficients rise, or fall, from one to the next.

See Pya and Wood, Shape constrained additive models.
"""

from typing import Self

import numpy as np
import pandas as pd

from ...weights.field import Field
from ..bend import Bend
from ..smooth import Smooth, require_few_coefficients
from ..splines import Axis, difference_eigenbasis
from ..term import Request

SIGNS = {"increasing": 1.0, "decreasing": -1.0}


class MonotoneSpline(Smooth, word="ps_monotone", written=False):
    """The logarithms of the increments are a random walk. At zero it is a line that moves by 1."""

    @classmethod
    def words(cls, request: Request) -> list[str]:
        return ["ps", *super().words(request)[1:]]

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        (factor,), (intervals,) = request.arguments, request.options["k"]
        axis = Axis.learn(request.name, factor, frame, intervals, order=2)
        require_few_coefficients(request, axis.size)
        vectors, eigenvalues = difference_eigenbasis(axis.size - 1, order=1)
        sums = (
            SIGNS[request.options["shape"]] * np.tri(axis.size, axis.size - 1, -1) / axis.intervals
        )
        sums -= axis.basis(factor.numbers(frame)).mean(axis=0) @ sums
        return cls(
            request=request,
            axes=(axis,),
            transform=sums @ vectors,
            penalties=eigenvalues[None],
            bend=Bend(vectors),
        )
