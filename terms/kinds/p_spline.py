"""`ps(x, k=20, order=2, edf=None, by=None, period=None, shape=None)`: Eilers and Marx's P-spline."""

import ast
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg

from ...weights.field import Field
from ..smooth import Smooth, require_few_coefficients, split_by_level
from ..splines import Axis, CyclicAxis, centred_vectors, read_intervals
from ..term import Request
from .monotone_spline import SIGNS


class PSpline(Smooth, word="ps"):
    """Cubic B-splines on `k` equal intervals, with a penalty on the differences of this `order`.

    The curve has mean zero over the rows. A factor as `by` gives each level a curve and an sd of
    its own, and a number multiplies the curve. With a `period` the curve repeats; dates count
    in days.
    """

    signature = ("x", "k", "order", "edf", "by", "period", "shape")
    scalable = True

    @classmethod
    def read(cls, word: str, text: str, call: ast.Call) -> Request:
        request = super().read(word, text, call)
        options = request.options
        if options["shape"] is None:
            return request
        if request.by or request.edf is not None or options["period"] or options["order"] != 2:
            raise ValueError(
                f"{text}: a monotone spline takes k alone. Leave out its other options."
            )
        return replace(request, word="ps_monotone")

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        order = given.get("order", 2)
        if order not in (1, 2, 3):
            raise ValueError(f"{text} needs an order of 1, 2 or 3.")
        period = given.get("period")
        if period is not None and not (isinstance(period, int | float) and 0 < period < np.inf):
            raise ValueError(f"{text}: period must be a positive number, in days for dates.")
        if (shape := given.get("shape")) not in (None, *SIGNS):
            raise ValueError(f"{text}: shape must be 'increasing' or 'decreasing'.")
        intervals = read_intervals("k", given.get("k", 20), axes=1)
        return {"k": intervals, "order": int(order), "period": period, "shape": shape}

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        (factor,) = request.arguments
        (intervals,) = request.options["k"]
        order, period = request.options["order"], request.options.get("period")
        if period is None:
            axis = Axis.learn(request.name, factor, frame, intervals, order)
        else:
            axis = CyclicAxis.around(period, factor, frame, intervals, order)
        group, rows_of_curves = split_by_level(request, frame)
        curves = len(rows_of_curves)
        require_few_coefficients(request, axis.size * curves)

        basis = axis.basis(factor.numbers(frame))
        if (anchor := request.options.get("anchor")) is not None:
            zero_over = [axis.basis(np.array([anchor]), quiet=True)]
        else:
            zero_over = [basis[rows] for rows in rows_of_curves]
        vectors, eigenvalues = axis.rotation()
        return cls(
            request=request,
            axes=(axis,),
            group=group,
            transform=linalg.block_diag(*(centred_vectors(vectors, rows) for rows in zero_over)),
            penalties=np.kron(np.eye(curves), eigenvalues[1:]),
        )
