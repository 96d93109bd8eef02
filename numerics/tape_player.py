"""The compiled loop that plays a `Tape`.

A step is a row of integers: its kind, the bytes of an element of its result, the number of its
arguments, those steps, and then a loop's three addresses, an input's row or a constant's bits.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compiling import helper, kernel

MOVING, HELD, CONSTANT, CALL, SELECT = range(5)
_KIND, _BYTES, _COUNT, _ARGUMENTS, _DETAILS = 0, 1, 2, 3, 6
_PIECE = 512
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


@kernel
def play(
    steps: np.ndarray, wanted: np.ndarray, moving: np.ndarray, held: np.ndarray, results: np.ndarray
) -> None:
    """A step is taken when a result needs it. Its stride is 0 if it has one value for the piece."""
    work = np.empty((len(steps), _ROW))
    flags = work.view(np.uint8)
    constants = steps.view(np.float64)
    state = np.empty((4, len(steps) + 1), np.int64)
    homes, strides, truths, pending = state[0], state[1], state[2], state[3]
    frame = np.empty(9, np.int64)  # a call's addresses, its strides and its length
    at, origin = np.int64(frame.ctypes.data), np.int64(work.ctypes.data)

    for start in range(0, len(moving), _PIECE):
        size = min(_PIECE, len(moving) - start)
        for step in range(len(steps)):
            homes[step] = truths[step] = -1
        for result in range(len(wanted)):
            pending[0], depth = wanted[result], 1
            while depth and homes[wanted[result]] < 0:
                step = pending[depth - 1]
                kind, count = steps[step, _KIND], steps[step, _COUNT]
                first, last = 0, count
                if kind == SELECT and homes[steps[step, _ARGUMENTS]] >= 0:
                    test = steps[step, _ARGUMENTS]
                    if truths[test] < 0:
                        truths[test] = _truths(flags, homes[test], strides[test], size)
                    first = 2 if truths[test] == 0 else 1
                    last = 2 if truths[test] == size else 3
                missing = -1
                for k in range(last - 1, first - 1, -1):
                    if homes[steps[step, _ARGUMENTS + k]] < 0:
                        missing = steps[step, _ARGUMENTS + k]
                if missing >= 0:
                    pending[depth] = missing
                    depth += 1
                    continue

                depth -= 1
                homes[step], strides[step] = step, 0
                if kind == CALL:
                    for k in range(count):
                        argument = steps[step, _ARGUMENTS + k]
                        frame[k] = origin + 8 * _ROW * homes[argument]
                        frame[4 + k] = strides[argument]
                        if strides[argument]:
                            strides[step] = steps[step, _BYTES]
                    frame[count], frame[4 + count] = origin + 8 * _ROW * step, steps[step, _BYTES]
                    frame[8] = size if strides[step] else 1
                    function, context = steps[step, _DETAILS], steps[step, _DETAILS + 1]
                    _call(function, context, at, at + 64, at + 32, steps[step, _DETAILS + 2])
                elif kind == CONSTANT:
                    work[step, 0] = constants[step, _DETAILS]
                elif kind == SELECT and last - first == 1:
                    branch = steps[step, _ARGUMENTS + first]
                    homes[step], strides[step] = homes[branch], strides[branch]
                elif kind == SELECT:
                    yes, no = steps[step, _ARGUMENTS + 1], steps[step, _ARGUMENTS + 2]
                    _spread(work, homes[yes], strides[yes], size)
                    _spread(work, homes[no], strides[no], size)
                    test = homes[steps[step, _ARGUMENTS]]
                    _blend(work, step, flags, test, homes[yes], homes[no], size)
                    strides[step] = 8
                else:
                    source = moving if kind == MOVING else held[steps[step, _DETAILS]]
                    strides[step] = _load(work, step, source, start, size)
            step = wanted[result]
            _spread(work, homes[step], strides[step], size)
            home = homes[step]
            for i in range(size):
                results[result, np.uint64(start + i)] = work[home, i]
    frame[0] = 0  # the loops know it only by its address, so this keeps it alive until here


@helper
def _truths(flags: np.ndarray, row: int, stride: int, size: int) -> int:
    if not stride:
        return size if flags[row, 0] else 0
    total = np.int32(0)
    for i in range(size):
        total = np.int32(total + flags[row, i])
    return int(total)


@helper
def _spread(work: np.ndarray, row: int, stride: int, size: int) -> None:
    if not stride:
        value = work[row, 0]
        for i in range(size):
            work[row, i] = value


@helper
def _blend(
    work: np.ndarray, row: int, flags: np.ndarray, test: int, yes: int, no: int, size: int
) -> None:
    for i in range(size):
        first, second = work[yes, i], work[no, i]
        work[row, i] = first if flags[test, i] else second


@helper
def _load(work: np.ndarray, row: int, source: np.ndarray, start: int, size: int) -> int:
    """Gives the stride."""
    first, varies = source[start], False
    for i in range(size):
        value = source[np.uint64(start + i)]
        work[row, i] = value
        varies |= value != first
    return 8 if varies else 0
