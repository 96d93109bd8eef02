"""Run expressions as a sequence of NumPy calls, or record those on a tape."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from inspect import signature
from math import prod
from operator import itemgetter
from typing import Any

import numpy as np
import pytensor.scalar as ps

from ..numerics.tape import Tape, UnrecordableError
from .expression import Expression, symbol, trace
from .ufuncs import ufunc_for

# Elements in one block of a large input: few enough for the intermediate arrays to stay in cache.
_BLOCK = 12_000

# A step fills a slot with function(*fetch(slots)). A switch has no function, and in place of fetch
# the slot of its condition, then the slot and the steps of each branch.
type Step = tuple[int, Any, Any]


def _run(steps: Sequence[Step], slots: list[Any]) -> None:
    for slot, function, fetch in steps:
        if slots[slot] is not None:
            continue
        if function is not None:
            slots[slot] = function(*fetch(slots))
            continue
        test, yes, yes_steps, no, no_steps = fetch
        condition = slots[test]
        taken = np.count_nonzero(condition) if condition.ndim else bool(condition)
        if taken == condition.size:
            _run(yes_steps, slots)
            slots[slot] = slots[yes]
        elif not taken:
            _run(no_steps, slots)
            slots[slot] = slots[no]
        else:
            _run(yes_steps, slots)
            _run(no_steps, slots)
            slots[slot] = np.where(condition, slots[yes], slots[no])


class Program:
    """Computes `outputs` from arrays for `inputs`. Calls share no state, so threads may overlap."""

    def __init__(self, inputs: Sequence[Expression], outputs: Sequence[Expression]) -> None:
        self._slots = {node: slot for slot, node in enumerate(inputs)}
        self._sources = [1 << slot for slot in range(len(inputs))]  # a bit for each input used
        self._blank: list[Any] = []
        self._plans: dict[Expression, dict[int, Step]] = {node: {} for node in inputs}
        self._steps = tuple(self._plan_all(outputs).values())
        self._outputs = [self._slots[node] for node in outputs]
        self._ends = (inputs, outputs)

    @cached_property
    def tape(self) -> Tape | None:
        """With all inputs moving; None if it cannot be recorded."""
        with suppress(UnrecordableError):
            return on_tape(self._ends[0], [], self._ends[1])
        return None

    def _plan_all(self, nodes: Sequence[Expression]) -> dict[int, Step]:
        return {slot: step for node in nodes for slot, step in self._plan(node).items()}

    def _plan(self, node: Expression) -> dict[int, Step]:
        """The steps that `node` needs whichever way its switches go, in order."""
        if node in self._plans:
            return self._plans[node]
        plan = self._plan_all(node.args)
        args = [self._slots[arg] for arg in node.args]
        slot = self._slots[node] = len(self._sources)
        self._sources.append(0)
        for arg in args:
            self._sources[slot] |= self._sources[arg]
        self._blank.append(None if args else np.float64(node.op))
        if isinstance(node.op, ps.Switch):
            test, yes, no = (self._plans[arg] for arg in node.args)
            branches = (args[0], args[1], tuple(yes.values()), args[2], tuple(no.values()))
            plan = {**test, slot: (slot, None, branches)}
        elif args:
            fetch = itemgetter(*args) if len(args) > 1 else itemgetter(slice(args[0], args[0] + 1))
            plan[slot] = (slot, ufunc_for(node.op), fetch)
        self._plans[node] = plan
        return plan

    @np.errstate(all="ignore")
    def parts(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The outputs, each only as large as it came out, and perhaps one of `arrays` itself."""
        slots = [*arrays, *self._blank]
        _run(self._steps, slots)
        return [slots[slot] for slot in self._outputs]

    def __call__(self, arrays: Sequence[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
        """The outputs as new arrays of `shape`, to which all of `arrays` must broadcast."""
        if prod(shape) > _BLOCK:
            return self._in_blocks(arrays, shape)
        results = self.parts(arrays)
        taken = set(map(id, arrays))
        for position, result in enumerate(results):
            if result.shape != shape or id(result) in taken:
                results[position] = np.full(shape, result)
            taken.add(id(result))
        return results

    @np.errstate(all="ignore")
    def _in_blocks(self, arrays: Sequence[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
        long = [i for i, array in enumerate(arrays) if array.ndim == len(shape) and len(array) > 1]
        bits = sum(1 << i for i in long)
        stale = [slot for slot, sources in enumerate(self._sources) if sources & bits]
        results = [np.empty(shape) for _ in self._outputs]
        slots = [*arrays, *self._blank]
        rows = max(1, _BLOCK // prod(shape[1:]))
        for start in range(0, shape[0], rows):
            for slot in stale:  # the other slots are the same in every block
                slots[slot] = None
            for i in long:
                slots[i] = arrays[i][start : start + rows]
            _run(self._steps, slots)
            for result, slot in zip(results, self._outputs, strict=True):
                result[start : start + rows] = slots[slot]
        return results


def on_tape(
    moving: Sequence[Expression], held: Sequence[Expression], outputs: Sequence[Expression]
) -> Tape:
    """Raises `UnrecordableError`."""

    def function(*vectors: Any) -> list[Any]:
        known = dict(zip([*moving, *held], vectors, strict=True))

        def value(node: Expression) -> Any:
            if node not in known and not node.args:
                known[node] = np.float64(node.op)
            elif node not in known:
                call: Any = np.where if isinstance(node.op, ps.Switch) else ufunc_for(node.op)
                known[node] = call(*map(value, node.args))
            return known[node]

        return [value(node) for node in outputs]

    return Tape(function, len(moving), len(held))


def for_arrays(function: Callable[..., Any]) -> Callable[..., np.ndarray]:
    """An elementwise function of tensors as one of arrays. It is traced when first called."""

    @cache
    def program() -> Program:
        inputs = {name: symbol(name) for name in signature(function).parameters}
        return Program(list(inputs.values()), [trace(function, inputs)])

    def evaluate(*values: Any) -> np.ndarray:
        arrays = [np.asarray(value, dtype=float) for value in values]
        return program()(arrays, np.broadcast_shapes(*map(np.shape, arrays)))[0]

    return evaluate
