"""What the formulas of format 1 meant: formulaic's operators applied on both sides of the tilde."""

import re
from typing import Any

import formulaic
from formulaic.parser.types import Factor, Term

from ...formulas.reading import Reading
from ...formulas.syntax import MOST_CHARACTERS, QUOTED
from ...terms.formula import reading_option


def format_1_readings(arguments: dict[str, Any]) -> dict[str, Reading]:
    """The options that give each of a model's formulas its old meaning."""
    texts = [arguments.get(name) for name in ("sigma", "nu", "tau")]
    readings = {
        reading_option(text, response=False): _reading(text.strip().removeprefix("~"))
        for text in texts
        if isinstance(text, str)
    }
    formula = arguments["formula"]
    return readings | {reading_option(formula, response=True): _reading(formula)}


def _reading(text: str) -> Reading:
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"The formula is longer than {MOST_CHARACTERS:,} characters.")
    pieces = QUOTED.split(text)
    pieces[::2] = [piece.replace("^", "**") for piece in pieces[::2]]
    pieces[1::2] = map(_in_ascii, pieces[1::2])
    parsed = formulaic.Formula("".join(pieces))
    if not hasattr(parsed, "lhs"):
        return None, tuple(map(_sources, parsed))
    return _source(parsed.lhs[0].factors[0]), tuple(map(_sources, parsed.rhs))


def _in_ascii(quoted: str) -> str:
    """Inside a call formulaic passes a name through Python, which refuses or folds some letters."""
    return re.sub(r"[^\x00-\x7f]|<", lambda match: f"<U{ord(match[0]):06x}>", quoted)


def _sources(term: Term) -> tuple[str, ...]:
    return () if str(term) == "1" else tuple(map(_source, term.factors))


def _source(factor: Factor) -> str:
    text = re.sub(r"<U([0-9a-f]{6})>", lambda match: chr(int(match[1], 16)), factor.expr)
    return f"`{text}`" if factor.eval_method.value == "lookup" else f"{{{text}}}"
