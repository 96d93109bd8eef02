"""`te(x, y, k=10, by=None)` and `ti`: surfaces from the products of two or three P-splines."""

import ast
import math
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ...weights.field import Field
from ..factors import Factor
from ..smooth import Smooth, require_few_coefficients, split_by_level
from ..splines import Axis, centred_vectors, read_intervals, row_products
from ..term import Request

_DEFAULT_INTERVALS = {2: 10, 3: 5}
"""Along each axis, by the number of axes."""


class TensorProduct(Smooth, word="te"):
    """All products of the bases, with an sd for each axis and mean zero over the rows."""

    signature = ("x", "y", "k", "by")
    column_count = 2
    scalable = True

    @classmethod
    def read(cls, word: str, text: str, call: ast.Call) -> Request:
        """A third argument is an axis, unless it is a constant, and so `k`."""
        third = [x for x in call.args[2:3] if any(isinstance(n, ast.Name) for n in ast.walk(x))]
        others = [node for node in call.args if node not in third]
        request = super().read(word, text, ast.Call(call.func, others, call.keywords))
        axes = (*request.arguments, *(Factor.parse(ast.unparse(node), node) for node in third))
        intervals = request.options.get("k", _DEFAULT_INTERVALS[len(axes)])
        options: dict[str, Any] = {"k": read_intervals("k", intervals, len(axes))}
        return replace(request, arguments=axes, options=options)

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        axes = tuple(
            Axis.learn(request.name, factor, frame, intervals, order=2)
            for factor, intervals in zip(request.arguments, request.options["k"], strict=True)
        )
        group, rows_of_surfaces = split_by_level(request, frame)
        size = math.prod(axis.size for axis in axes)
        require_few_coefficients(request, size * len(rows_of_surfaces))
        bases = [axis.basis(axis.factor.numbers(frame)) for axis in axes]
        each = [cls._constrained(axes, [x[rows] for x in bases]) for rows in rows_of_surfaces]
        transform, penalties = (linalg.block_diag(*blocks) for blocks in zip(*each, strict=True))
        return cls(
            request=request, axes=axes, group=group, transform=transform, penalties=penalties
        )

    @staticmethod
    def _constrained(
        axes: tuple[Axis, ...], bases: list[sparse.csr_array]
    ) -> tuple[np.ndarray, np.ndarray]:
        vectors, eigenvalues = zip(*(axis.rotation() for axis in axes), strict=True)
        transform = centred_vectors(reduce(np.kron, vectors), reduce(row_products, bases))
        grid = np.meshgrid(*eigenvalues, indexing="ij")
        return transform, np.reshape(grid, (len(axes), -1))[:, 1:]


class TensorInteraction(TensorProduct, word="ti"):
    """Those products without the effects of fewer axes."""

    scalable = False

    @classmethod
    def holds_lines(cls, request: Request) -> bool:
        return False

    @staticmethod
    def _constrained(
        axes: tuple[Axis, ...], bases: list[sparse.csr_array]
    ) -> tuple[np.ndarray, np.ndarray]:
        vectors, eigenvalues = zip(*(axis.rotation() for axis in axes), strict=True)
        transform = reduce(np.kron, map(centred_vectors, vectors, bases))
        transform -= reduce(row_products, bases).mean(axis=0) @ transform
        grid = np.meshgrid(*(each[1:] for each in eigenvalues), indexing="ij")
        return transform, np.reshape(grid, (len(axes), -1))
