"""`te(x, y, k=10)` and `ti(x, y, k=10)`: surfaces from the products of two P-splines."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...weights.field import Field
from ..smooth import Smooth, require_few_coefficients
from ..splines import Axis, centred_vectors, read_intervals, row_products
from ..term import Request


class TensorProduct(Smooth, word="te"):
    """All products of the two bases, with an sd for each axis and mean zero over the rows."""

    signature = ("x", "y", "k")
    column_count = 2
    scalable = True

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        return {"k": read_intervals("k", given.get("k", 10), axes=2)}

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        axes = tuple(
            Axis.learn(request.name, factor, frame, intervals, order=2)
            for factor, intervals in zip(request.arguments, request.options["k"], strict=True)
        )
        require_few_coefficients(request, axes[0].size * axes[1].size)
        bases = [axis.basis(axis.factor.numbers(frame)) for axis in axes]
        transform, penalties = cls._constrained(axes, bases)
        return cls(request=request, axes=axes, transform=transform, penalties=penalties)

    @staticmethod
    def _constrained(
        axes: tuple[Axis, ...], bases: list[sparse.csr_array]
    ) -> tuple[np.ndarray, np.ndarray]:
        (across, across_values), (down, down_values) = (axis.rotation() for axis in axes)
        transform = centred_vectors(np.kron(across, down), row_products(*bases))
        grid = np.meshgrid(across_values, down_values, indexing="ij")
        return transform, np.reshape(grid, (2, -1))[:, 1:]


class TensorInteraction(TensorProduct, word="ti"):
    """Those products without the two main effects."""

    scalable = False

    @classmethod
    def holds_lines(cls, request: Request) -> bool:
        return False

    @staticmethod
    def _constrained(
        axes: tuple[Axis, ...], bases: list[sparse.csr_array]
    ) -> tuple[np.ndarray, np.ndarray]:
        (across, across_values), (down, down_values) = (axis.rotation() for axis in axes)
        transform = np.kron(centred_vectors(across, bases[0]), centred_vectors(down, bases[1]))
        transform -= row_products(*bases).mean(axis=0) @ transform
        grid = np.meshgrid(across_values[1:], down_values[1:], indexing="ij")
        return transform, np.reshape(grid, (2, -1))
