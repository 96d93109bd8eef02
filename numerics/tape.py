"""Elementwise NumPy code, recorded once and then played by a compiled loop.

The loop calls NumPy's and SciPy's own inner loops, on pieces that stay in the cache. So a tape
gives their results without their overhead, and a new one needs no compiling.
"""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .compiling import plain
from .tape_player import CALL, CONSTANT, HELD, MOVING, SELECT, play

_FLOAT, _BOOL = np.dtype(float), np.dtype(bool)
_MOST_ARGUMENTS = 3


class UnrecordableError(Exception):
    """The code does something that is no elementwise call on floats and booleans."""


@dataclass(frozen=True, eq=False)
class Loop:
    """A C function with the signature of NumPy's strided loops."""

    addresses: tuple[int, int, int]
    """Of the function, its context and its auxiliary data."""
    dtypes: tuple[np.dtype, ...]
    """Of its arguments, and then of its result."""
    owner: object
    """Keeps those addresses valid."""


class _CallInfo(ctypes.Structure):
    _fields_ = (
        ("function", ctypes.c_size_t),
        ("context", ctypes.c_size_t),
        ("auxiliary", ctypes.c_size_t),
        ("needs_python", ctypes.c_bool),
    )


@cache
def _loop_of(ufunc: Any, dtypes: tuple[np.dtype, ...]) -> Loop:
    """NumPy offers these to compilers. The capsule's name changes if its layout does."""
    opener = ctypes.PYFUNCTYPE(ctypes.POINTER(_CallInfo), ctypes.py_object, ctypes.c_char_p)
    try:
        resolved, capsule = ufunc._resolve_dtypes_and_context((*dtypes, None))
        ufunc._get_strided_loop(capsule)
        open_capsule = opener(("PyCapsule_GetPointer", ctypes.pythonapi))
        info = open_capsule(capsule, b"numpy_1.24_ufunc_call_info").contents
    except (AttributeError, TypeError, ValueError) as error:
        raise UnrecordableError(ufunc) from error
    if info.needs_python or len(dtypes) > _MOST_ARGUMENTS or set(resolved) - {_FLOAT, _BOOL}:
        raise UnrecordableError(ufunc)
    return Loop((info.function, info.context, info.auxiliary), resolved, capsule)


class Recorded(NDArrayOperatorsMixin):
    """Stands for a vector while a tape is made."""

    def __init__(self, tape: "Tape", step: int, dtype: np.dtype) -> None:
        self.tape, self.step, self.dtype = tape, step, dtype

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise UnrecordableError(ufunc)
        values = [self.tape.as_recorded(each) for each in arguments]
        return self.tape.call(_loop_of(ufunc, tuple(each.dtype for each in values)), *values)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is not np.where:
            raise UnrecordableError(function)
        return self.tape.select(*map(self.tape.as_recorded, arguments))

    def __array__(self, *arguments: Any, **options: Any) -> np.ndarray:
        raise UnrecordableError("It has no values.")

    def __bool__(self) -> bool:
        raise UnrecordableError("It has no values.")

    def astype(self, dtype: Any, copy: bool = True) -> "Recorded":
        if np.dtype(dtype) == self.dtype:
            return self
        if np.dtype(dtype) == _BOOL:
            return self != 0
        if np.dtype(dtype) == _FLOAT:
            return self.tape.select(self, *map(self.tape.as_recorded, (1, 0)))
        raise UnrecordableError(dtype)


class Tape:
    """Of `function(*moving, *held)`, which takes vectors of floats and returns several.

    Equal calls are made once. `np.where` skips a branch that no element of a piece takes, and what
    is constant over a piece is computed once. Threads may play a tape at the same time.
    """

    def __init__(self, function: Callable[..., Sequence[Any]], moving: int, held: int = 0) -> None:
        """Raises `UnrecordableError`."""
        self._known: dict[tuple[int, ...], Recorded] = {}
        self._counts = (moving, held)
        self._loops: list[Loop] = []
        inputs = [self._add(MOVING, first=row) for row in range(moving)]
        inputs += [self._add(HELD, first=row) for row in range(held)]
        results = [self.as_recorded(each).astype(float) for each in function(*inputs)]
        self.results = np.array([each.step for each in results], np.int64)
        self.steps = np.array(list(self._known), np.int64)

    def __call__(self, moving: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
        """The arguments and the result have a row for each vector."""
        moving, length = plain(moving), moving.shape[1]
        held = moving[:0] if held is None else plain(held)
        if (len(moving), len(held), held.shape[1]) != (*self._counts, length):
            raise ValueError(f"The tape needs {self._counts} vectors that are equally long.")
        results = np.empty((len(self.results), length))
        play(self.steps, self.results, moving, held, results)
        return results

    def _add(
        self,
        kind: int,
        arguments: Sequence[Recorded] = (),
        dtype: np.dtype = _FLOAT,
        first: int = 0,
        others: Sequence[int] = (0, 0),
    ) -> Recorded:
        padded = [each.step for each in arguments] + [0] * (_MOST_ARGUMENTS - len(arguments))
        step = (kind, dtype.itemsize, len(arguments), *padded, first, *others)
        return self._known.setdefault(step, Recorded(self, len(self._known), dtype))

    def as_recorded(self, value: Any) -> Recorded:
        if isinstance(value, Recorded):
            return value
        if np.size(value) != 1:
            raise UnrecordableError("A constant must be one number.")
        return self._add(CONSTANT, first=np.array(value, float).view(np.int64).item())

    def call(self, loop: Loop, *values: Recorded) -> Recorded:
        self._loops.append(loop)
        arguments = [x.astype(dtype) for x, dtype in zip(values, loop.dtypes, strict=False)]
        return self._add(CALL, arguments, loop.dtypes[-1], loop.addresses[0], loop.addresses[1:])

    def select(self, condition: Recorded, yes: Recorded, no: Recorded) -> Recorded:
        chosen = self._add(SELECT, [condition.astype(bool), yes.astype(float), no.astype(float)])
        return chosen.astype(bool) if yes.dtype == no.dtype == _BOOL else chosen


@dataclass(frozen=True, eq=False)
class HeldTape:
    """A tape as a function of its moving vectors alone."""

    tape: Tape
    held: np.ndarray

    def __call__(self, *moving: np.ndarray) -> np.ndarray:
        return self.tape(np.array(moving), self.held)
