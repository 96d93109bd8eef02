"""What the methods of the built-in families are written with."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

type Array = np.ndarray
type Tensor = TensorVariable
type Size = int | tuple[int, ...] | None


def numeric(method: Callable[..., Any]) -> Callable[..., Array]:
    """Give a method float arrays, and let its limits (log 0, 1 / 0) pass without a warning."""

    def convert(value: Any) -> Any:
        return value if isinstance(value, np.random.Generator) else np.asarray(value, dtype=float)

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Array:
        arrays = {name: x if name == "size" else convert(x) for name, x in kwargs.items()}
        with np.errstate(all="ignore"):
            return np.asarray(method(self, *map(convert, args[:1]), *args[1:], **arrays), float)[()]

    return wrapper


def symbolic(method: Callable[..., Any]) -> Callable[..., Any]:
    """Give a method tensors of double precision."""

    def convert(value: Any) -> Tensor:
        return pt.as_tensor(value).astype("float64")

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        return method(self, *map(convert, args), **{k: convert(x) for k, x in kwargs.items()})

    return wrapper


def draw_shape(size: Size, *parameters: Any) -> int | tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, parameters)) if size is None else size


def spread(values: Array) -> float:
    """The standard deviation, or 1 for data that have none."""
    deviation = float(np.std(values)) if values.size else 0.0
    return deviation if deviation > 1e-12 * np.abs(values).max(initial=0.0) else 1.0
