"""The compiled loop that plays a `Tape`.

A step is a row of integers: its kind, the bytes of an element of its result, the number of its
arguments, those steps, and then a loop's three addresses, an input's row or a constant's bits.
Its home is the address of its values for the current piece, or 0 until it has been taken.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compiling import inlined, kernel

MOVING, HELD, CONSTANT, CALL, SELECT = range(5)
_KIND, _BYTES, _COUNT, _ARGUMENTS, _DETAILS = 0, 1, 2, 3, 6
_PIECE = 1024
_ROW = _PIECE + 8  # rows that lie a power of two apart would compete for the same cache lines


@intrinsic
def _call(context: Any, function: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """Calls the C function at an address, with five more addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        prototype = ir.FunctionType(ir.IntType(32), [pointer] * 5).as_pointer()
        pointers = [builder.inttoptr(each, pointer) for each in arguments[1:]]
        builder.call(builder.inttoptr(arguments[0], prototype), pointers)

    return types.void(*[types.int64] * 6), generate


def _pointer_to(element: types.Type) -> Any:
    """A function from an address to a pointer, which can be indexed like a vector."""
    pointer = types.CPointer(element)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return intrinsic(lambda context, address: (pointer(types.int64), generate))


_floats, _flags = _pointer_to(types.float64), _pointer_to(types.uint8)


@kernel
def play(
    steps: np.ndarray, wanted: np.ndarray, moving: np.ndarray, held: np.ndarray, results: np.ndarray
) -> None:
    """A step is taken when a result needs it. Its stride is 0 if it has one value for the piece."""
    work = np.empty((len(steps), _ROW))
    state = np.empty((4, len(steps) + 9), np.int64)
    homes, strides, pending, frame = state[0], state[1], state[2], state[3]
    for start in range(0, moving.shape[1], _PIECE):
        size = min(_PIECE, moving.shape[1] - start)
        for step in range(len(steps)):
            homes[step] = 0
        for result in range(len(wanted)):
            pending[0], depth = wanted[result], 1
            while not homes[wanted[result]]:
                step = pending[depth - 1]
                first, last = _needed(steps, step, homes, strides)
                while first < last and homes[steps[step, last - 1]]:
                    last -= 1
                if first < last:
                    pending[depth] = steps[step, last - 1]
                    depth += 1
                    continue
                depth -= 1
                kind, detail = steps[step, _KIND], steps[step, _DETAILS]
                homes[step] = np.int64(work.ctypes.data) + 8 * _ROW * step
                if kind == CALL:
                    _run_loop(steps, step, homes, strides, frame, size)
                elif kind == SELECT:
                    _select(steps, step, homes, strides, size)
                elif kind == CONSTANT:
                    homes[step], strides[step] = _address(steps, step, _DETAILS), 0
                else:
                    homes[step] = _address(moving if kind == MOVING else held, detail, start)
                    strides[step] = 8 if _varies(_floats(homes[step]), size) else 0
            step = wanted[result]
            _copy(_address(results, result, start), homes[step], strides[step], size)
    work[0, 0] = 0  # all else knows it only by its address, so this keeps it alive until here


@inlined
def _address(table: np.ndarray, row: int, column: int) -> int:
    return np.int64(table.ctypes.data) + 8 * (row * table.shape[1] + column)


@inlined
def _needed(
    steps: np.ndarray, step: int, homes: np.ndarray, strides: np.ndarray
) -> tuple[int, int]:
    """The range of the step's columns that has the arguments which it needs next."""
    test = steps[step, _ARGUMENTS]
    if steps[step, _KIND] == SELECT and not homes[test]:
        return _ARGUMENTS, _ARGUMENTS + 1
    if steps[step, _KIND] == SELECT and not strides[test]:
        branch = _ARGUMENTS + (1 if _flags(homes[test])[0] else 2)
        return branch, branch + 1
    return _ARGUMENTS, _ARGUMENTS + steps[step, _COUNT]


@inlined
def _run_loop(
    steps: np.ndarray,
    step: int,
    homes: np.ndarray,
    strides: np.ndarray,
    frame: np.ndarray,
    size: int,
) -> None:
    """`frame` takes the call's four addresses, four strides, and length."""
    count, width, varies = steps[step, _COUNT], steps[step, _BYTES], False
    for k in range(count):
        argument = steps[step, _ARGUMENTS + k]
        frame[k], frame[4 + k] = homes[argument], strides[argument]
        varies |= strides[argument] > 0
    frame[count], frame[4 + count], frame[8] = homes[step], width, size if varies else 1
    at, function, context = np.int64(frame.ctypes.data), steps[step, _DETAILS], steps[step, -2]
    _call(function, context, at, at + 64, at + 32, steps[step, -1])
    if varies and width == 1:  # most tests come out the same for all
        varies = _varies(_flags(homes[step]), size)
    strides[step] = width if varies else 0


@inlined
def _select(
    steps: np.ndarray, step: int, homes: np.ndarray, strides: np.ndarray, size: int
) -> None:
    test, yes, no = (
        steps[step, _ARGUMENTS],
        steps[step, _ARGUMENTS + 1],
        steps[step, _ARGUMENTS + 2],
    )
    flags = _flags(homes[test])
    if not strides[test]:
        branch = yes if flags[0] else no
        homes[step], strides[step] = homes[branch], strides[branch]
        return
    chosen, source = (
        _floats(homes[step]),
        _floats(homes[yes]),
    )
    _copy(homes[step], homes[no], strides[no], size)
    if strides[yes]:
        for i in range(size):
            first, second = source[i], chosen[i]
            chosen[i] = first if flags[i] else second
    else:
        first = source[0]
        for i in range(size):
            second = chosen[i]
            chosen[i] = first if flags[i] else second
    strides[step] = 8


@inlined
def _copy(to: int, address: int, stride: int, size: int) -> None:
    target, source = _floats(to), _floats(address)
    if stride:
        for i in range(size):
            target[i] = source[i]
    else:
        only = source[0]
        for i in range(size):
            target[i] = only


@inlined
def _varies(values: Any, size: int) -> bool:
    first, varies = values[0], False
    if values[size - 1] != first:
        return True
    for i in range(size):
        varies |= values[i] != first
    return varies
