"""Operators between terms that look like arithmetic, and would mean something else."""

from .advice import Fix, Rule
from .expansion import is_grouping
from .groups import combined_column
from .setting import Setting
from .syntax import Level, Node, summands

_CONDITIONS = (Level.AND, Level.COMPARISON)
_PRODUCTS = (Level.PRODUCT, Level.PERCENT, Level.COLON)
_NESTING = "R and Python read %in% differently here."


def _not_a_term(node: Node, setting: Setting) -> Fix | None:
    if node.is_chain(Level.TILDE):
        raise ValueError("A formula has one '~'.")
    if node.kind == "keyword" or (node.kind == "bracket" and len(node.parts) != 1):
        raise ValueError(f"Cannot read {node.source!r} in the formula. Join terms with '+'.")
    if node.kind == "text":
        return Fix(node, f"`{node.word}`", "A column's name goes in back-quotes.")
    if node.source == "Intercept" and setting.columns and "Intercept" not in setting.columns:
        return Fix(node, "1")
    return None


def _condition(node: Node, setting: Setting) -> Fix | None:
    inner = node.inside
    negated = inner.kind == "prefix" and inner.word not in "+-"
    worded = inner.is_chain(Level.OR) and "or" in inner.operators
    if not (negated or worded or inner.is_chain(*_CONDITIONS)):
        return None
    if inner is not node:
        return Fix(node, f"I({inner.source})")
    # A comparison binds less tightly than +, but its writer meant the terms that stand beside it.
    first, last = _edge(node, 0), _edge(node, -1)
    start = node.start if negated else first.start
    before, after = node.source[: start - node.start], node.source[last.end - node.start :]
    middle = node.source[start - node.start : last.end - node.start]
    reason = "A condition cannot stand bare between terms."
    return Fix(node, f"{before}I({middle}){after}", reason)


def _edge(node: Node, side: int) -> Node:
    """Of a condition's first or last operand, the summand that is nearest to the operator."""
    while node.is_chain(Level.OR, *_CONDITIONS) or (
        node.kind == "prefix" and node.word not in "+-"
    ):
        node = node.parts[side]
    return node.parts[-1 - side] if node.is_chain(Level.SUM) else node


def _power(node: Node, setting: Setting) -> Fix | None:
    if not node.is_chain(Level.POWER):
        return None
    base, exponent = node.parts[0], node.parts[-1]
    is_order = len(node.parts) == 2 and exponent.source.isdecimal() and int(exponent.source) > 0
    if is_order and (base.source == "." or _has_several_terms(base)):
        return None
    reason = "Between terms a power crosses them, so x**2 is just x."
    return Fix(node, f"I({node.source.replace('^', '**')})", reason)


def _has_several_terms(node: Node) -> bool:
    if not is_grouping(node) or _holds_number(node):
        return False
    inner = node.parts[0].inside
    if inner.kind != "chain":
        return inner.source == "."
    added = [part for sign, part in summands(inner) if sign > 0]
    if len(added) == 1 and added[0].level == Level.ATOM:
        return _has_several_terms(added[0]) or added[0].source == "."
    return not inner.is_chain(Level.COLON, *_CONDITIONS) or any(map(is_grouping, inner.parts))


def _holds_number(node: Node) -> bool:
    """Outside calls and exponents, where it would be taken for a term."""
    if node.is_chain(Level.POWER):
        return _holds_number(node.parts[0])
    is_algebra = is_grouping(node) or node.kind == "prefix" or node.is_chain(Level.SUM, *_PRODUCTS)
    return node.kind == "number" or (is_algebra and any(map(_holds_number, node.parts)))


def _arithmetic(node: Node, setting: Setting) -> Fix | None:
    if not node.is_chain(*_PRODUCTS):
        return None
    unknown = set(node.operators) - {"*", "/", ":", "%in%"}
    is_membership = "%in%" in node.operators and node.parts[-1].source.startswith("[")
    if not unknown and not is_membership:
        for part in node.parts:
            if is_grouping(part) and _holds_number(part):
                reason = "Between terms a number is no term, and brackets do not compute."
                return Fix(part, f"I({part.parts[0].source})", reason)
        if not any(map(_holds_number, node.parts)):
            return None
    for part in node.parts:
        if part.function == "offset" and len(part.parts) == 1:
            product = node.source.replace(part.source, part.parts[0].bracketed)
            return Fix(node, f"offset({product})", "An offset is scaled inside its brackets.")
    return Fix(node, f"I({node.source})", "Between terms, operators do not compute.")


def _signed_operand(node: Node, setting: Setting) -> Fix | None:
    if node.is_chain(*_PRODUCTS):
        for part in node.parts:
            if part.inside.kind == "prefix" and part.inside.word == "-":
                return Fix(part, f"I({part.inside.source})", "Between terms a minus removes one.")
    return None


def _number(node: Node, setting: Setting) -> Fix | None:
    bracketed = is_grouping(node)
    inner = node.parts[0] if bracketed else node
    parts = summands(inner)
    numbers = [(sign, part) for sign, part in parts if part.kind == "number"]
    for _, number in numbers:
        if number.word in ("0", "1"):
            continue
        if number.word in setting.columns:
            return Fix(number, f"`{number.word}`", "A column's name is a number.")
        if not inner.names:
            raise ValueError(f"The number {number.word} is no term. The intercept is 1.")
        reason = "Between terms a number is no term: only 0 and 1 are, for the intercept."
        position = [part for _, part in parts].index(number)
        beside = parts[position - 1 if position else 1][1]
        start, end = min(number.start, beside.start), max(number.end, beside.end)
        if bracketed:
            return Fix(node, f"I({inner.source})", reason)
        text, start, end = node.source, start - node.start, end - node.start
        return Fix(node, f"{text[:start]}I({text[start:end]}){text[end:]}", reason)
    if bracketed and any((sign > 0) != (part.word == "1") for sign, part in numbers):
        reason = (
            "Inside brackets, R removes the intercept and Python does not. For arithmetic use I()."
        )
        return Fix(node, inner.source, reason)
    return None


def _subtracted_offset(node: Node, setting: Setting) -> Fix | None:
    parts = summands(node)
    subtracted = [p for sign, p in parts if sign < 0 and p.function == "offset" and p.parts]
    if not subtracted:
        return None
    pieces = [
        f"+ offset(-{part.parts[0].bracketed})"
        if part in subtracted
        else f"{'+' if sign > 0 else '-'} {part.source}"
        for sign, part in parts
    ]
    reason = "A minus removes a term, so the offset would be lost. Its sign goes inside."
    return Fix(node, " ".join(pieces).removeprefix("+ "), reason)


def _nested_codes(node: Node, setting: Setting) -> Fix | None:
    if set(node.operators) not in ({"/"}, {"%in%"}):
        return None
    if any(setting.kind(part) != "whole" for part in node.parts):
        return None
    ratio = f"I({node.source})"
    if "/" in node.operators and not all(map(setting.could_be_groups, node.parts)):
        return Fix(node, ratio, "Between terms '/' nests groups, and does not divide.")
    name, line = combined_column([part.inside for part in node.parts], setting)
    reason = f"In {node.source} the codes would be multiplied, as they are numbers."
    if "/" in node.operators:
        reason += f" Their ratio is {ratio}, and nested groups need a column of their own."
    return Fix(node, f"C({name})", reason, (line,))


def _nested_in(node: Node, setting: Setting) -> Fix | None:
    """R applies %in% before a product, and formulaic from left to right."""
    if node.is_chain(Level.PRODUCT):
        for part in node.parts:
            if "%in%" in part.operators:
                return Fix(part, f"({_as_nesting(part)})", _NESTING)
    return None


def _as_nesting(node: Node) -> str:
    return " / ".join(part.source for part in reversed(node.parts))


def missing_parents(right: Node) -> list[Fix]:
    """Where the groups that `%in%` nests in are no terms, R leaves them out and formulaic not."""
    stated = {part.source for sign, part in summands(right) if sign > 0}
    return [
        Fix(node, _as_nesting(node), _NESTING)
        for node in algebra(right)
        if "%in%" in node.operators and (len(node.parts) > 2 or node.parts[1].source not in stated)
    ][:1]


def algebra(node: Node) -> list[Node]:
    """The nodes that stand between terms, outside every call."""
    opens = is_grouping(node) or node.kind in ("chain", "prefix")
    return [node, *(each for part in node.parts if opens for each in algebra(part))]


RULES: tuple[Rule, ...] = (
    _not_a_term,
    _condition,
    _power,
    _arithmetic,
    _signed_operand,
    _number,
    _subtracted_offset,
    _nested_codes,
    _nested_in,
)
