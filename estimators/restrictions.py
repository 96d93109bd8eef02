"""Linear restrictions, read from text such as "2 * INC - HOVAL = 1"."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable

from .._messages import suggestion

CONSTANT = ""
"""Stands for the label of a restriction's constant."""

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SIGN = re.compile(r"==?|[-+*/]")

type Restriction = dict[str, float]
"""The weights of parameters and of the constant, whose sum is zero."""


def read_restrictions(text: str, labels: Iterable[str]) -> list[Restriction]:
    """One for each equals sign. A coefficient may be named without its `beta[...]`."""
    known = {label: label for label in labels}
    for label in list(known):
        if found := re.fullmatch(r"(?:mu_)?beta\[(.*)\]", label, re.DOTALL):
            known.setdefault(found[1], label)
    sides: list[list[tuple[str, str]]] = [[]]
    for kind, token in _tokens(text, known):
        if kind == "=":
            sides.append([])
        else:
            sides[-1].append((kind, token))
    sums = [_sum(side, text) for side in sides]
    restrictions = [
        {name: left.get(name, 0.0) - right.get(name, 0.0) for name in left | right}
        for left, right in itertools.pairwise(sums)
    ]
    if not restrictions or not all(
        any(weight for name, weight in each.items() if name != CONSTANT) for each in restrictions
    ):
        raise ValueError(f"{text!r} restricts no parameter. Write it like 'x = 2 * z'.")
    return restrictions


def _tokens(text: str, known: dict[str, str]) -> list[tuple[str, str]]:
    """Names may hold any character, so the longest that fits is taken first."""
    tokens, rest = [], text.strip()
    while rest:
        names = [x for x in known if rest.startswith(x) and not re.match(r"[\w.]", rest[len(x) :])]
        if names:
            source = max(names, key=len)
            tokens.append(("name", known[source]))
        elif found := _NUMBER.match(rest):
            source = found[0]
            tokens.append(("number", source))
        elif found := _SIGN.match(rest):
            source = found[0]
            tokens.append((source[0], source))
        elif rest[0] in "()^<>":
            raise _not_linear(text)
        else:
            word = re.split(r"[\s=+*/-]", rest)[0]
            raise ValueError(f"The estimate has no parameter {word!r}. {suggestion(word, known)}")
        rest = rest[len(source) :].lstrip()
    return tokens


def _sum(tokens: list[tuple[str, str]], text: str) -> Restriction:
    total: Restriction = defaultdict(float)
    name, weight, operator = CONSTANT, 1.0, "*"
    for kind, token in [*tokens, ("+", "+")]:
        if kind in ("+", "-"):
            if not operator:  # it ends a term; otherwise it is a sign
                total[name] += weight
                name, weight, operator = CONSTANT, 1.0, "*"
            weight *= -1 if kind == "-" else 1
        elif kind in ("*", "/") and not operator:
            operator = kind
        elif kind == "number" and (operator == "*" or (operator == "/" and float(token))):
            weight *= float(token) if operator == "*" else 1 / float(token)
            operator = ""
        elif kind == "name" and operator == "*" and name == CONSTANT:
            name, operator = token, ""
        else:
            raise _not_linear(text)
    if not tokens or tokens[-1][0] not in ("name", "number"):
        raise _not_linear(text)
    return dict(total)


def _not_linear(text: str) -> ValueError:
    return ValueError(
        f"{text!r} is no linear restriction. Each side is a sum of numbers and of parameters times "
        "numbers, without brackets, as in '2 * x - z = 1'."
    )
