"""A formula's text, sorted into its response, linear terms, smooth terms and offsets."""

import ast
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import formulaic
from formulaic.errors import FormulaicError

from . import expressions
from .factors import Factor, bind
from .requests import SMOOTH_KINDS, SmoothRequest

MOST_CHARACTERS = 10_000
MOST_TERMS = 2_000

type LinearTerm = tuple[Factor, ...]
"""A product of factors; the intercept has none."""


@dataclass(eq=False)
class Formula:
    response: Factor | None = None
    linear: list[LinearTerm] = field(default_factory=list)
    smooths: list[SmoothRequest] = field(default_factory=list)
    offsets: list[Factor] = field(default_factory=list)

    @property
    def covariate_factors(self) -> list[Factor]:
        factors = [factor for term in self.linear for factor in term]
        return (
            factors
            + [factor for smooth in self.smooths for factor in smooth.factors]
            + self.offsets
        )

    @property
    def columns(self) -> list[str]:
        factors = ([self.response] if self.response else []) + self.covariate_factors
        return list(dict.fromkeys(name for factor in factors for name in factor.columns))


def term_label(term: LinearTerm) -> str:
    return ":".join(factor.text for factor in term) or "Intercept"


def parse_formula(text: str, *, response: bool = True) -> Formula:
    parsed = _parse_operators(text if response else _without_tilde(text))
    formula = Formula()
    if hasattr(parsed, "lhs") != response:
        example = "needs a response, as in 'y ~ x'" if response else "must have no response"
        raise ValueError(f"The formula {text!r} {example}.")
    if response:
        if len(parsed.lhs) != 1 or len(parsed.lhs[0].factors) != 1:
            raise ValueError(
                f"The formula {text!r} must have one response. For a sum write I(a + b)."
            )
        formula.response = Factor.parse(*_syntax(parsed.lhs[0].factors[0]))
        parsed = parsed.rhs
    factors: dict[str, Factor] = {}
    for term in parsed:
        _add_term(formula, term, factors)
    for smooth in formula.smooths:
        # Curves are centred, so the level of each `by` curve is an ordinary linear term.
        if smooth.by and smooth.by.text not in map(term_label, formula.linear):
            formula.linear.append((smooth.by,))
    refuse_the_response(formula.response, formula)
    return formula


def refuse_the_response(response: Factor | None, formula: Formula) -> None:
    """As a covariate it would leak into its own prediction. A part of a ratio may be one."""
    used = {name for factor in formula.covariate_factors for name in factor.columns}
    if response and response.columns and used.issuperset(response.columns):
        raise ValueError(f"The response {response.text} is also a covariate. Remove it.")


def _without_tilde(text: str) -> str:
    return text.strip().removeprefix("~") if isinstance(text, str) else text


def _add_term(
    formula: Formula, term: formulaic.parser.types.Term, known: dict[str, Factor]
) -> None:
    if str(term) == "1":
        formula.linear.append(())
        return
    parts = [_syntax(factor) for factor in term.factors]
    for text, node in parts:
        kind = expressions.called(node)
        if isinstance(node, ast.Call) and kind in (*SMOOTH_KINDS, "offset"):
            if len(parts) > 1:
                raise ValueError(f"{text} cannot be part of an interaction. Use ps(x, by=g).")
            if kind == "offset":
                formula.offsets.append(Factor.parse(text, bind(node, ("x",))["x"]))
            else:
                formula.smooths.append(SmoothRequest.parse(text, node))
            return
    formula.linear.append(
        tuple(known.setdefault(text, Factor.parse(text, node)) for text, node in parts)
    )


def _syntax(factor: formulaic.parser.types.Factor) -> tuple[str, ast.expr]:
    plain = factor.eval_method.value == "lookup"
    text = re.sub(r"<U([0-9a-f]{6})>", lambda match: chr(int(match[1], 16)), factor.expr)
    return text, ast.Name(text) if plain else expressions.parse(text)


def _in_ascii(quoted: str) -> str:
    """Inside a call formulaic passes a name through Python, which refuses or folds some letters."""
    return re.sub(r"[^\x00-\x7f]|<", lambda match: f"<U{ord(match[0]):06x}>", quoted)


def _parse_operators(text: str) -> formulaic.Formula:
    if not isinstance(text, str):
        raise TypeError(f"A formula is text, such as 'y ~ x', not {type(text).__name__}.")
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"The formula is longer than {MOST_CHARACTERS:,} characters.")
    pieces = expressions.QUOTED.split(text)
    # To Python ^ is a bitwise or, and binds less tightly than +.
    pieces[::2] = [piece.replace("^", "**") for piece in pieces[::2]]
    pieces[1::2] = map(_in_ascii, pieces[1::2])
    _check_operators("q".join(pieces[::2]))
    try:
        return formulaic.Formula("".join(pieces))
    except (FormulaicError, SyntaxError, RecursionError, LookupError, AttributeError) as error:
        reason = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).partition("\n")[0]
        raise ValueError(f"Cannot read the formula {text!r}. {reason}") from None


def _check_operators(text: str) -> None:
    """Refuse what formulaic would misread, and what would take it too long to expand."""
    for _ in range(expressions.MOST_DEPTH):
        text = re.sub(r"(?<=\w)\([^()]*\)|\{[^{}]*\}", "_", text)
        text = re.sub(r"(?<!\w)\(([^()]*)\)", r"<\1>", text)
    if "|" in text:
        raise ValueError("A formula cannot hold '|'. For a random intercept (1|g) write re(g).")
    if text.count("~") > 1:
        raise ValueError("A formula has one '~'.")
    if bare := re.search(r"([\w.]+)\s*\*\*\s*(\w+)", text):
        raise ValueError(
            "In a formula a power crosses terms, so x**2 is just x. For the power of a column "
            f"write I(x**{bare[2]})."
        )
    if _most_terms(iter(re.findall(r"\*\*\s*[0-9]+|[-+*:/<>~]|[\w.]+", text))) > MOST_TERMS:
        raise ValueError(f"The formula could expand to more than {MOST_TERMS:,} terms.")


def _most_terms(tokens: Iterator[str]) -> float:
    """An upper bound on the number of terms, up to the end of a bracket."""
    total, product, last, crossed = 0.0, 1.0, 0.0, False
    for token in tokens:
        if token == ">":
            break
        if token.startswith("**"):
            order = min(float(token[2:]), 12)
            last = sum(math.comb(int(min(last, 1e4)), k) for k in range(1, int(order) + 1))
            last = last if float(token[2:]) <= 12 else math.inf
        elif token in "+-~":
            total, product, last, crossed = total + product * last, 1.0, 0.0, False
        elif token in "*:/":
            product, crossed = product * (last + (token != ":")), token != ":"
        else:
            last = (_most_terms(tokens) if token == "<" else 1) + crossed
    return total + product * last
