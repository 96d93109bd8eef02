"""Elementwise PyTensor graphs as plain expressions, which are quick to simplify and differentiate.

Equal expressions are one object, so common parts are shared. Sums and products keep the order in
which they were written, because that order is how a density avoids cancellation.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from threading import Lock
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from .ufuncs import ufunc_for


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """`op` is a scalar Op applied to `args`, or else a number or the name of an input."""

    op: Any
    args: tuple["Expression", ...]
    inputs: frozenset[str]


_known: WeakValueDictionary[Any, Expression] = WeakValueDictionary()
_lock = Lock()


def _shared(op: Any, args: tuple[Expression, ...], inputs: frozenset[str]) -> Expression:
    with _lock:
        return _known.setdefault((type(op), op, args), Expression(op, args, inputs))


def symbol(name: str) -> Expression:
    return _shared(name, (), frozenset([name]))


def number(value: Any) -> Expression:
    return _shared(float(value), (), frozenset())


ZERO, ONE = number(0), number(1)


def apply(op: Any, *args: Expression) -> Expression:
    """The simplest known form of `op(*args)`."""
    inputs = frozenset[str]().union(*(arg.inputs for arg in args))
    if not inputs:
        with np.errstate(all="ignore"):
            return number(ufunc_for(op)(*(np.float64(arg.op) for arg in args)))
    return _shorter(op, args) or _stabler(op, args) or _shared(op, args, inputs)


def _shorter(op: Any, args: tuple[Expression, ...]) -> Expression | None:
    E = Expression
    match op, *args:
        case (ps.Add() | ps.Sub(), x, E(0.0)) | (ps.Add(), E(0.0), x):
            return x
        case (ps.Mul() | ps.TrueDiv() | ps.Pow(), x, E(1.0)) | (ps.Mul(), E(1.0), x):
            return x
        case (ps.Mul(), _, E(0.0)) | (ps.Mul() | ps.TrueDiv(), E(0.0), _):
            return ZERO
        case (ps.Sub(), E(0.0), x) | (ps.Mul(), x, E(-1.0)) | (ps.Mul(), E(-1.0), x):
            return apply(ps.neg, x)
        case ps.Neg(), E(ps.Neg(), [x]):
            return x
        case (ps.Add(), x, E(ps.Neg(), [y])) | (ps.Add(), E(ps.Neg(), [y]), x):
            return apply(ps.sub, x, y)
        case ps.Sub(), x, E(ps.Neg(), [y]):
            return apply(ps.add, x, y)
        case ps.Sub(), E(ps.Neg(), [x]), y:
            return apply(ps.neg, apply(ps.add, x, y))
        case (ps.Mul() | ps.TrueDiv(), E(ps.Neg(), [x]), y) | (ps.Mul(), x, E(ps.Neg(), [y])):
            return apply(ps.neg, apply(op, x, y))
        case ps.TrueDiv(), x, y if x is y:
            return ONE
        case ps.TrueDiv(), E(ps.Mul(), [x, y]), z if z in (x, y):
            return y if z is x else x
        case ps.Pow(), x, E(2.0):
            return apply(ps.sqr, x)
        case ps.Pow(), x, E(0.5):
            return apply(ps.sqrt, x)
        case ps.Pow(), x, E(3.0 | 4.0 | 5.0 | 6.0 as power):
            return apply(ps.mul, x, apply(op, x, number(power - 1)))
        case ps.Pow(), x, E(float(power)) if power < 0:
            return apply(ps.true_div, ONE, apply(op, x, number(-power)))
        case ps.Switch(), E(float(condition)), x, y:
            return x if condition else y
        case ps.Switch(), _, x, y if x is y:
            return x
    return None


def _stabler(op: Any, args: tuple[Expression, ...]) -> Expression | None:
    """Undo an inverse link where a density would lose its tails."""
    E = Expression
    match op, *args:
        case (ps.Log(), E(ps.Exp(), [x])) | (ps.Log1p(), E(ps.Expm1(), [x])):
            return x
        case ps.Log1p(), E(ps.Exp(), [x]):
            return apply(ps.softplus, x)
        case ps.Log(), E(ps.Sigmoid(), [x]):
            return apply(ps.neg, apply(ps.softplus, apply(ps.neg, x)))
        case ps.Log1p(), E(ps.Neg(), [E(ps.Sigmoid(), [x])]):
            return apply(ps.neg, apply(ps.softplus, x))
        case ps.Sub(), E(1.0), E(ps.Sigmoid(), [x]):
            return apply(ps.sigmoid, apply(ps.neg, x))
        case ps.Add(), E(1.0), E(ps.Expm1(), [x]):
            return apply(ps.exp, x)
    return None


_AS_NUMBER = ps.Cast(ps.float64)


def translate(variable: Any, bindings: Mapping[Any, Expression]) -> Expression:
    """A PyTensor graph of scalars as an expression, given one for each of its inputs."""

    @cache
    def visit(variable: Any) -> Expression:
        if variable in bindings:
            return bindings[variable]
        if isinstance(variable, Constant) and np.ndim(variable.data) == 0:
            return number(variable.data)
        node = variable.owner
        op = node.op if node else variable
        if isinstance(op, ViewOp | CheckAndRaise | DimShuffle):
            return visit(node.inputs[0])
        if isinstance(op, OpFromGraph):
            inner = dict(zip(op.inner_inputs, map(visit, node.inputs), strict=True))
            return translate(op.inner_outputs[variable.index], inner)
        if not isinstance(op, Elemwise):
            raise TypeError(f"A family must use only elementwise operations, which {op} is not.")
        op, args = op.scalar_op, [visit(argument) for argument in node.inputs]
        if isinstance(op, ps.Second | ps.Identity):
            return args[-1]
        if variable.dtype != "bool":  # NumPy does no arithmetic on booleans
            for position, argument in enumerate(node.inputs):
                if argument.dtype == "bool" and (position or not isinstance(op, ps.Switch)):
                    args[position] = apply(_AS_NUMBER, args[position])
        if isinstance(op, ps.Cast) and variable.dtype.startswith("float"):
            return args[0]
        if isinstance(op, ps.Add | ps.Mul):
            return reduce(lambda left, right: apply(op, left, right), args)
        return apply(op, *args)

    return visit(pt.as_tensor(variable))


def trace(function: Callable[..., Any], arguments: Mapping[str, Expression]) -> Any:
    """Call a function of tensors on expressions. It may return one tensor, or a dict of them."""
    tensors = {name: pt.dscalar(name) for name in arguments}
    bindings = {tensors[name]: argument for name, argument in arguments.items()}
    result = function(**tensors)
    if isinstance(result, Mapping):
        return {name: translate(value, bindings) for name, value in result.items()}
    return translate(result, bindings)


@cache
def _partial(op: Any, arity: int, position: int) -> tuple[Any, list[Any]]:
    inputs = [pt.dscalar() for _ in range(arity)]
    output = Elemwise(op)(*inputs)
    if not output.dtype.startswith("float"):
        return 0.0, inputs
    return pytensor.grad(output, inputs[position], disconnected_inputs="ignore"), inputs


def derivative(expression: Expression, name: str) -> Expression:
    """The chain rule runs forwards, over PyTensor's derivative of each Op.

    So the derivative of a switch is a switch, and a branch that no row takes is never evaluated.
    """

    @cache
    def slope(node: Expression) -> Expression:
        if name not in node.inputs:
            return ZERO
        match node.op, *node.args:
            case [str()]:
                return ONE
            case ps.Add() | ps.Sub() | ps.Neg(), *args:
                return apply(node.op, *map(slope, args))
            case ps.Switch(), condition, x, y:
                return apply(node.op, condition, slope(x), slope(y))
            case ps.Mul(), x, y:
                return apply(ps.add, apply(ps.mul, slope(x), y), apply(ps.mul, x, slope(y)))
            case ps.TrueDiv(), x, y:
                shrinkage = apply(ps.mul, node, apply(ps.true_div, slope(y), y))
                return apply(ps.sub, apply(ps.true_div, slope(x), y), shrinkage)
            case ps.Log(), x:
                return apply(ps.true_div, slope(x), x)
        total = ZERO
        for position, arg in enumerate(node.args):
            if slope(arg) is not ZERO:
                partial, inputs = _partial(node.op, len(node.args), position)
                factor = translate(partial, dict(zip(inputs, node.args, strict=True)))
                total = apply(ps.add, total, apply(ps.mul, factor, slope(arg)))
        return total

    return slope(expression)


def without_constants(expression: Expression, names: frozenset[str]) -> Expression:
    """The expression, less the additive terms that do not depend on the inputs `names`."""

    @cache
    def visit(node: Expression) -> Expression:
        if names.isdisjoint(node.inputs):
            return ZERO
        match node.op, *node.args:
            case ps.Add() | ps.Sub() | ps.Neg(), *args:
                return apply(node.op, *map(visit, args))
            case ps.Mul() | ps.TrueDiv(), x, y if names.isdisjoint(y.inputs):
                return apply(node.op, visit(x), y)
            case ps.Mul(), x, y if names.isdisjoint(x.inputs):
                return apply(node.op, x, visit(y))
            case ps.Switch(), condition, x, y if names.isdisjoint(condition.inputs):
                return apply(node.op, condition, visit(x), visit(y))
        return node

    return visit(expression)


def fixed_parts(expressions: list[Expression], names: frozenset[str]) -> list[Expression]:
    """The largest parts that do not depend on the inputs `names`, bare numbers aside."""
    seen: dict[Expression, None] = {}
    pending = list(expressions)
    while pending:
        node = pending.pop()
        if node not in seen:
            seen[node] = None
            pending.extend(node.args if names & node.inputs else ())
    return [node for node in seen if node.inputs and names.isdisjoint(node.inputs)]
