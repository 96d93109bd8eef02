"""Rewriting a formula piece by piece, and telling its writer how."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from .setting import Setting
from .spelling import quoted
from .syntax import Level, Node, parse

_MOST_REASONS = 3


@dataclass(frozen=True, eq=False)
class Fix:
    node: Node
    replacement: str
    reason: str = ""
    """Empty where the meaning is clear, so that the formula is taken as it is."""
    preparation: tuple[str, ...] = ()
    """Lines of Python that add the columns which the replacement uses."""
    arguments: tuple[str, ...] = ()
    """What sz.models.gamlss needs beside the formula."""


type Rule = Callable[[Node, Setting], Fix | None]
"""It raises a ValueError where nothing can be written instead."""


def first_fix(rules: Iterable[Rule], node: Node, setting: Setting) -> Fix | None:
    return next((fix for rule in rules if (fix := rule(node, setting))), None)


def rewritten(text: str, root: Node, fixes: Sequence[Fix]) -> str:
    """The text with each replacement, in brackets where its place needs them."""
    parents = {part: node for node in root.walk() for part in node.parts}
    for fix in sorted(fixes, key=lambda fix: -fix.node.start):
        piece = fix.replacement
        if _needs_brackets(fix, parents.get(fix.node)):
            piece = f"({piece})"
        text = text[: fix.node.start] + piece + text[fix.node.end :]
    return text


def _needs_brackets(fix: Fix, parent: Node | None) -> bool:
    if parent is None or parent.level == Level.ATOM or parent.is_chain(Level.TILDE):
        return False
    level = parse(fix.replacement).level
    if level != parent.level or level == Level.COMPARISON:
        return level <= parent.level
    position = parent.parts.index(fix.node)
    return position > 0 and parent.operators[position - 1] != "+"


def message(fixes: Sequence[Fix], formula: str, subject: str) -> str:
    """Why the formula is refused, and all that it takes to get a model."""
    replacements: dict[str, str] = {}
    for fix in fixes:
        replacements.setdefault(fix.reason, fix.replacement)
    sentences = [
        reason if piece in ("", formula) else f"{reason} Write {piece}."
        for reason, piece in list(replacements.items())[:_MOST_REASONS]
    ]
    if lines := dict.fromkeys(line for fix in fixes for line in fix.preparation):
        sentences.append(f"First run: {'; '.join(lines)}.")
    arguments = dict.fromkeys(argument for fix in fixes for argument in fix.arguments)
    call = f", in sz.models.gamlss with {', '.join(arguments)}" if arguments else ""
    return " ".join([*sentences, f"{subject} is then {formula!r}{call}."])


def new_column(wanted: str, code: str, setting: Setting) -> tuple[str, str]:
    """A free name, as a formula spells it, and the line that adds the column."""
    name = setting.unused_name(wanted)
    return quoted(name), f"data[{name!r}] = {code}"


def in_pandas(node: Node) -> str:
    """The Python that computes a piece of arithmetic from the table `data`."""
    parts = [in_pandas(part) for part in node.parts]
    match node.kind:
        case "name":
            return f"data[{node.word!r}]"
        case "call" if node.function in ("I", "C", "factor") and parts:
            return f"({parts[0]})"
        case "call":
            return f"np.{node.function}({', '.join(parts)})"
        case "bracket" if node.word == "(":
            return f"({', '.join(parts)})"
        case "prefix":
            return node.word + parts[0]
        case "chain":
            operators = ["", *(f" {sign.replace('^', '**')} " for sign in node.operators)]
            return "".join(sign + part for sign, part in zip(operators, parts, strict=True))
    return node.source
