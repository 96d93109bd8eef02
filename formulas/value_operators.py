"""Operators inside a call that R and Python read differently, or that only one of them has."""

from itertools import pairwise

from .advice import Fix, Rule
from .setting import Setting
from .spelling import quoted
from .syntax import Level, Node

_SPELLINGS = {"and": "&", "&&": "&", "or": "|", "||": "|", "%%": "%", "%/%": "//"}
_LONGEST_RANGE = 100  # values, for advice that lists each


def is_condition(node: Node, setting: Setting) -> bool:
    """Whether R would hold its values as TRUE and FALSE."""
    node = node.inside
    if (node.function == "I" or node.word == "{") and len(node.parts) == 1:
        return is_condition(node.parts[0], setting)
    return node.is_chain(Level.OR, Level.AND, Level.COMPARISON) or setting.kind(node) == "boolean"


def _joined(node: Node, parts: list[str]) -> str:
    operators = ["", *(f" {_SPELLINGS.get(sign, sign)} " for sign in node.operators)]
    return "".join(sign + part for sign, part in zip(operators, parts, strict=True))


def _logic(node: Node, setting: Setting) -> Fix | None:
    if not node.is_chain(Level.OR, Level.AND):
        return None
    counts = [part for part in node.parts if setting.kind(part) == "whole"]
    bare = [part for part in node.parts if part.is_chain(Level.COMPARISON)]
    pieces = [
        f"({part.source} != 0)"
        if part in counts
        else part.bracketed
        if part in bare
        else part.source
        for part in node.parts
    ]
    if bare:
        reason = "R applies & and | after comparisons, and Python before them."
    elif counts:
        reason = f"{counts[0].source} is not 0 or 1, so R and Python differ on & and |."
    elif _SPELLINGS.keys() & node.operators:
        reason = "Conditions are joined by & and |."
    else:
        return None
    return Fix(node, _joined(node, pieces), reason)


def _negation(node: Node, setting: Setting) -> Fix | None:
    if node.kind != "prefix" or node.word in "+-":
        return None
    return Fix(node, f"{node.parts[0].bracketed} == 0", f"A formula has no {node.word!r}.")


def _membership(node: Node, setting: Setting) -> Fix | None:
    if node.operators not in (("in",), ("%in%",)):
        return None
    value, among = node.parts
    options = among.parts if among.kind == "bracket" else (among,)
    if among.is_chain(Level.COLON):
        return Fix(among, _range(among), "A range of numbers is a list.")
    if not options:
        raise ValueError(f"{node.source!r} in the formula lists no values.")
    tests = " | ".join(f"({value.bracketed} == {option.source})" for option in options)
    return Fix(node, tests, f"Inside a call there is no {node.operators[0]!r}.")


def _range(node: Node) -> str:
    ends = [part.source for part in node.parts]
    if (
        len(ends) != 2
        or not all(map(str.isdecimal, ends))
        or not 0 <= int(ends[1]) - int(ends[0]) < _LONGEST_RANGE
    ):
        raise ValueError(f"Cannot read {node.source!r} in the formula. List the values, as [1, 2].")
    return str(list(range(int(ends[0]), int(ends[1]) + 1)))


def _chained_comparison(node: Node, setting: Setting) -> Fix | None:
    if not node.is_chain(Level.COMPARISON) or len(node.parts) == 2:
        return None
    tests = [
        f"({left.source} {operator} {right.source})"
        for operator, (left, right) in zip(node.operators, pairwise(node.parts), strict=True)
    ]
    return Fix(node, " & ".join(tests), "Comparisons cannot be chained.")


def _percent(node: Node, setting: Setting) -> Fix | None:
    if not node.is_chain(Level.PERCENT):
        return None
    if "%*%" in node.operators:
        raise ValueError(
            "A formula has no matrix product. For the neighbours' values of a covariate pass "
            "durbin=['x'], and for those of the response use sz.models.sar."
        )
    if "%in%" in node.operators:
        raise ValueError(f"Cannot read {node.source!r} in the formula. Add brackets.")
    pieces = [part.source for part in node.parts]
    return Fix(node, _joined(node, pieces), "R's %% is % here, and its %/% is //.")


def _colon(node: Node, setting: Setting) -> Fix | None:
    if not node.is_chain(Level.COLON):
        return None
    if not node.names:
        return Fix(node, _range(node), "A range of numbers is a list.")
    product = " * ".join(part.source for part in node.parts)
    return Fix(node, product, "':' stands between terms, not inside a call.")


def _exclusive_or(node: Node, setting: Setting) -> Fix | None:
    if node.operators != ("^",):
        return None
    if not all(
        is_condition(part, setting) or setting.kind(part) == "binary" for part in node.parts
    ):
        return None
    reason = "Between conditions ^ is a power to R, and 'one but not both' to Python."
    return Fix(node, " != ".join(part.bracketed for part in node.parts), reason)


def member(node: Node, setting: Setting) -> Fix | None:
    """`data$x`, `data['x']` and `package::f(x)`."""
    if node.is_chain(Level.MEMBER):
        return Fix(node, node.parts[-1].source, "A formula names columns and functions directly.")
    if node.kind != "index":
        return None
    if len(node.parts) == 2 and node.parts[1].kind == "text":
        return Fix(node, quoted(node.parts[1].word), "A formula names columns directly.")
    raise ValueError(
        f"{node.source!r} is not allowed in a formula. Add it to the data as a column."
    )


def _tilde(node: Node, setting: Setting) -> Fix | None:
    if node.is_chain(Level.TILDE):
        raise ValueError("A formula has one '~'.")
    return None


RULES: tuple[Rule, ...] = (
    _tilde,
    _logic,
    _negation,
    _membership,
    _chained_comparison,
    _percent,
    _colon,
    _exclusive_or,
    member,
)
