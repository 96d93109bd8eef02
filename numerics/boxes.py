"""Many arrays as one argument of a kernel, which then costs no more to pass than a number."""

from typing import Any

from numba import types
from numba.experimental import structref

from .compiling import kernel


@structref.register
class _BoxType(types.StructRef):
    """The type of a box, given that of its value."""


class Box(structref.StructRefProxy):
    """Kernels read its `value`; to Python it is closed. It cannot be pickled."""


structref.define_proxy(Box, _BoxType, ["value"])


@kernel
def boxed(value: Any) -> Box:
    return Box(value)
