"""`ps(x, k=20, order=2, edf=None, by=None)`: the P-spline of Eilers and Marx."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg

from ...weights.field import Field
from ..smooth import Smooth, require_few_coefficients
from ..splines import Axis, centred_vectors, read_intervals
from ..term import Request


class PSpline(Smooth, word="ps"):
    """Cubic B-splines on `k` equal intervals, with a penalty on the differences of this `order`.

    The curve has mean zero over the rows. A factor as `by` gives each level a curve and an sd of
    its own, and a number multiplies the curve.
    """

    signature = ("x", "k", "order", "edf", "by")
    scalable = True

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        order = given.get("order", 2)
        if order not in (1, 2, 3):
            raise ValueError(f"{text} needs an order of 1, 2 or 3.")
        return {"k": read_intervals("k", given.get("k", 20), axes=1), "order": int(order)}

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        (factor,) = request.arguments
        (intervals,) = request.options["k"]
        axis = Axis.learn(request.name, factor, frame, intervals, request.options["order"])
        group = request.by if request.by and request.by.is_coded(frame) else None
        levels = None if group is None else group.categories(frame)
        curves = 1 if levels is None else len(levels.categories)
        require_few_coefficients(request, axis.size * curves)

        basis = axis.basis(factor.numbers(frame))
        if (anchor := request.options.get("anchor")) is not None:
            zero_over = [axis.basis(np.array([anchor]), quiet=True)]
        elif levels is None:
            zero_over = [basis]
        else:
            zero_over = [basis[levels == level] for level in levels.categories]
        vectors, eigenvalues = axis.rotation()
        return cls(
            request=request,
            axes=(axis,),
            group=group,
            transform=linalg.block_diag(*(centred_vectors(vectors, rows) for rows in zero_over)),
            penalties=np.kron(np.eye(curves), eigenvalues[1:]),
        )
