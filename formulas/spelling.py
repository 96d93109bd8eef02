"""One spelling for each factor, however it was spaced and quoted."""

import ast
import keyword
import re

from .syntax import Node

CONSTANTS = ("True", "False", "None")


def is_plain(name: str) -> bool:
    """Whether a column needs no back-quotes."""
    return all(part.isidentifier() and not keyword.iskeyword(part) for part in name.split("."))


def quoted(name: str) -> str:
    return name if is_plain(name) else f"`{name}`"


def factor_source(node: Node, *, quote_all: bool = False) -> str:
    """A column as `name`, a call as it is, and other arithmetic in braces.

    With `quote_all`, two spellings of one factor give the same text.
    """
    node = node.inside
    if node.kind == "bracket" and node.word == "{" and len(node.parts) == 1:
        return factor_source(node.parts[0], quote_all=quote_all)
    if node.kind == "name":
        return f"`{node.word}`"
    text = _normalised(node, quote_all)
    return text if node.kind == "call" else f"{{{text}}}"


def shown(source: str) -> str:
    """A factor's source as a person would write it."""
    return quoted(source[1:-1]) if source.startswith("`") else source


def _normalised(node: Node, quote_all: bool) -> str:
    """Python spaces it. Names and texts are hidden from it, as it refuses or folds some."""
    hidden: list[str] = []

    def hide(text: str) -> str:
        hidden.append(text)
        return f"_{len(hidden) - 1}_"

    def python(node: Node) -> str:
        parts = [python(part) for part in node.parts]
        match node.kind:
            case "name" if node.source in CONSTANTS:
                return node.source
            case "name":
                keep_quotes = quote_all or node.source.startswith("`")
                return hide(f"`{node.word}`" if keep_quotes else quoted(node.word))
            case "text":
                return hide(repr(ast.literal_eval(node.source)))
            case "call":
                return f"{hide(node.word)}({', '.join(parts)})"
            case "keyword":
                return f"{hide(node.word)}={parts[0]}"
            case "bracket" if node.word == "[":
                return f"[{', '.join(parts)}]"
            case "bracket":
                return f"({', '.join(parts)})"
            case "prefix":
                return f"{node.word} {parts[0]}"
            case "chain":
                # To Python ^ is a bitwise or, and binds less tightly than +.
                operators = ["", *(sign.replace("^", "**") for sign in node.operators)]
                return " ".join(f"{o} {part}" for o, part in zip(operators, parts, strict=True))
        return node.source

    try:
        text = ast.unparse(ast.parse(python(node).strip(), mode="eval"))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"Cannot read {node.source!r} in the formula.") from None
    return re.sub(r"\b_([0-9]+)_\b", lambda match: hidden[int(match[1])], text)
