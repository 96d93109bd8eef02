"""The small language inside a formula's factors. It is interpreted here, never run as Python."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._messages import suggestion
from ..formulas.syntax import MOST_DEPTH, QUOTED
from .text import examples_of_text
from .times import is_time, no_number

FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "I": np.positive,
    "abs": np.abs,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
}
_STANDARDISERS = ("center", "scale", "standardize")
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def parse(text: str) -> ast.expr:
    """The syntax tree of a factor, in which every column is a plain `Name`."""
    names: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        names[placeholder := f"_quoted_{len(names)}_"] = match[0][1:-1]
        return placeholder

    class Columns(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.Name:
            # Python folds some characters of a name, such as the micro sign, so use the source.
            written = ast.get_source_segment(source, node) or node.id
            return ast.Name(names.get(written, written))

        def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
            owner = self.visit(node.value)
            return ast.Name(f"{owner.id}.{node.attr}") if isinstance(owner, ast.Name) else node

    source = QUOTED.sub(hide, text).strip()
    try:
        return Columns().visit(ast.parse(source, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"Cannot read {text!r} in the formula.") from None


def called(node: ast.expr) -> str | None:
    """The name of the function that `node` calls, if it is a call."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id.removeprefix("np.").removeprefix("numpy.")
    return None


def columns_of(node: ast.expr, depth: int = 0) -> list[str]:
    """The columns that an expression uses. Refuses anything outside the grammar."""
    if depth > MOST_DEPTH:
        raise ValueError(f"The formula nests more than {MOST_DEPTH} levels deep.")
    match node:
        case ast.Name(name):
            return [name]
        case ast.Constant(int() | float() | str()):
            return []
        case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
            parts = [operand]
        case ast.BinOp(left, operation, right) if type(operation) in _ARITHMETIC:
            parts = [left, right]
        case ast.Compare(left, [relation], [right]) if type(relation) in _COMPARISONS:
            parts = [left, right]
        case ast.Call(ast.Name(), arguments, keywords):
            name, known = str(called(node)), [*FUNCTIONS, *_STANDARDISERS]
            if name not in known:
                raise ValueError(
                    f"The function {name!r} is not allowed here in a formula. Add its values to "
                    f"the data as a column. {suggestion(name, known)}"
                )
            if len(arguments) != 1 or keywords:
                raise ValueError(f"{name}() takes one argument, in {ast.unparse(node)!r}.")
            parts = arguments
        case _:
            raise ValueError(
                f"{ast.unparse(node)!r} is not allowed in a formula, which may hold columns, "
                "numbers, arithmetic, comparisons and the listed functions."
            )
    return [name for part in parts for name in columns_of(part, depth + 1)]


def evaluate(node: ast.expr, frame: pd.DataFrame, learnt: dict[str, Any]) -> Any:
    """A checked expression's value. What it learns from its first table is kept in `learnt`."""
    match node:
        case ast.Name(name):
            values = frame[name]
            if is_time(values.dtype):
                raise no_number(values)
            return values.array if values.dtype == "category" else values.to_numpy(float)
        case ast.Constant(str() as text):
            return text
        case ast.Constant(int() | float() as number):
            return np.float64(min(number, 10**308))
        case ast.Compare(left, [relation], [right]):
            sides = [evaluate(side, frame, learnt) for side in (left, right)]
            is_first = (key := ast.unparse(node)) not in learnt
            learnt[key] = None
            return _compare(node, _COMPARISONS[type(relation)], sides, is_first)
        case ast.UnaryOp(sign, operand):
            return _ARITHMETIC[type(sign)](numbers(operand, frame, learnt))
        case ast.BinOp(left, operation, right):
            sides = [numbers(side, frame, learnt) for side in (left, right)]
            return _ARITHMETIC[type(operation)](*sides).astype(float)
    assert isinstance(node, ast.Call)
    name, values = str(called(node)), numbers(node.args[0], frame, learnt)
    if name in FUNCTIONS:
        return FUNCTIONS[name](values)
    if (key := ast.unparse(node)) not in learnt:
        finite = values[np.isfinite(values)]  # so that an error names the bad rows alone
        spread = 1.0 if name == "center" else finite.std(ddof=int(name == "scale"))
        learnt[key] = (finite.mean(), spread or 1.0)
    return (values - learnt[key][0]) / learnt[key][1]


def numbers(node: ast.expr, frame: pd.DataFrame, learnt: dict[str, Any]) -> np.ndarray:
    values = evaluate(node, frame, learnt)
    if isinstance(values, str | pd.Categorical):
        examples = [values] if isinstance(values, str) else values.categories
        raise ValueError(
            f"{ast.unparse(node)!r} must be numeric here, but is text or categorical: "
            f"{examples_of_text(examples)}. If it was read from a file, check the decimal mark, "
            "the thousands separator and the codes for missing values."
        )
    return np.broadcast_to(values, len(frame))


def _compare(
    node: ast.expr, relation: Callable[..., Any], sides: list[Any], is_first: bool
) -> np.ndarray:
    """Only the first table must have the level. New rows need not."""
    first, second = sorted(sides, key=lambda side: not isinstance(side, pd.Categorical))
    text = [isinstance(side, str | pd.Categorical) for side in sides]
    if not any(text):
        return np.where(np.isnan(first) | np.isnan(second), np.nan, relation(*sides))
    if not isinstance(first, pd.Categorical) or relation not in (operator.eq, operator.ne):
        raise ValueError(
            f"In {ast.unparse(node)!r}, text can only be compared to text, by == or !=."
        )
    if is_first and np.ndim(second) == 0 and second not in first.categories:
        raise ValueError(
            f"In {ast.unparse(node)!r}, the column has no level {str(second)!r}. "
            f"{suggestion(second, first.categories)}"
        )
    return relation(np.asarray(first), np.asarray(second)).astype(float)
