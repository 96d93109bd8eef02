"""The syntax tree of a formula. It takes R's and Python's operators, so that both can be answered."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple, NoReturn

MOST_CHARACTERS = 10_000
MOST_DEPTH = 50


class Level(IntEnum):
    """How tightly an operator binds, as in R."""

    TILDE = 0
    OR = 1
    AND = 2
    COMPARISON = 3
    SUM = 4
    PRODUCT = 5
    PERCENT = 6
    COLON = 7
    POWER = 8
    MEMBER = 9
    ATOM = 10


_OPERATORS = {
    Level.TILDE: "~",
    Level.OR: "| || or",
    Level.AND: "& && and",
    Level.COMPARISON: "== != < <= > >= in",
    Level.SUM: "+ -",
    Level.PRODUCT: "* / // %",
    Level.PERCENT: "%in% %% %/% %*%",
    Level.COLON: ":",
    Level.POWER: "** ^",
    Level.MEMBER: "$ ::",
}
_LEVELS = {sign: level for level, signs in _OPERATORS.items() for sign in signs.split()}
_PREFIXES = dict.fromkeys("+-~", Level.PRODUCT) | dict.fromkeys(["!", "not"], Level.COMPARISON)
_CLOSING = {"(": ")", "[": "]", "{": "}"}

LETTER = r"[^\s!-\-/:-@\[-^`{-~]"
"""Anything but a blank or ASCII punctuation, of which only the dot and the underscore count."""
QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")
_TOKEN = re.compile(
    rf"""(?P<quoted>`[^`]*`)
    | (?P<text>"[^"]*"|'[^']*')
    | (?P<number>(?>([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)(?!{LETTER}))
    | (?P<word>{LETTER}+)
    | (?P<sign>%in%|%[/*]?%|\*\*|//|&&|\|\||::|[=!<>]=|\S)""",
    re.VERBOSE,
)

type Kind = Literal[
    "name", "number", "text", "call", "keyword", "bracket", "index", "prefix", "chain"
]


@dataclass(frozen=True, eq=False)
class Node:
    kind: Kind
    source: str
    """As it was written."""
    start: int
    word: str = ""
    """The column, function, keyword, opening bracket or prefix, or a text without its quotes."""
    parts: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    """Between the parts of a chain. All have one level."""

    @property
    def end(self) -> int:
        return self.start + len(self.source)

    @property
    def level(self) -> Level:
        if self.kind == "chain":
            return _LEVELS[self.operators[0]]
        return _PREFIXES[self.word] if self.kind == "prefix" else Level.ATOM

    def is_chain(self, *levels: Level) -> bool:
        return self.kind == "chain" and self.level in levels

    @property
    def function(self) -> str | None:
        if self.kind != "call":
            return None
        return self.word.removeprefix("np.").removeprefix("numpy.")

    @property
    def positional(self) -> list["Node"]:
        return [part for part in self.parts if part.kind != "keyword"]

    @property
    def keywords(self) -> dict[str, "Node"]:
        return {part.word: part.parts[0] for part in self.parts if part.kind == "keyword"}

    @property
    def inside(self) -> "Node":
        """Without the round brackets around it."""
        grouped = self.kind == "bracket" and self.word == "(" and len(self.parts) == 1
        return self.parts[0].inside if grouped else self

    @property
    def bracketed(self) -> str:
        """The source, safe beside any operator."""
        return self.source if self.level == Level.ATOM else f"({self.source})"

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def names(self) -> list[str]:
        return [node.word for node in self.walk() if node.kind == "name"]


def parse(text: str) -> Node:
    return _Parser(text).whole()


def summands(node: Node) -> list[tuple[int, Node]]:
    """The parts of a sum, each with its sign, 1 or -1."""
    if node.kind == "prefix" and node.word in "+-":
        sign = 1 if node.word == "+" else -1
        return [(sign * inner, part) for inner, part in summands(node.parts[0])]
    if not node.is_chain(Level.SUM):
        return [(1, node)]
    signs = [1, *(1 if operator == "+" else -1 for operator in node.operators)]
    return [
        (sign * inner, summand)
        for sign, part in zip(signs, node.parts, strict=True)
        for inner, summand in summands(part)
    ]


class _Token(NamedTuple):
    kind: str
    source: str
    start: int


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
        self._tokens += [_Token("end", "", len(text))] * 2
        self._position = self._depth = 0

    def whole(self) -> Node:
        node = self._expression(Level.TILDE)
        if self._peek().kind != "end":
            self._fail()
        return node

    def _expression(self, lowest: int) -> Node:
        """Up to the first operator that binds less tightly than `lowest`."""
        node = self._operand(lowest)
        while (level := _LEVELS.get(self._peek().source, -1)) >= lowest:
            parts, operators = [node], []
            while _LEVELS.get(self._peek().source) == level:
                operators.append(self._take().source)
                parts.append(self._expression(level + 1))
            node = self._node("chain", node.start, "", parts, operators)
        return node

    def _operand(self, lowest: int) -> Node:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise ValueError(f"The formula nests more than {MOST_DEPTH} levels deep.")
        token = self._peek()
        if token.source in _PREFIXES and not self._is_column_called_not():
            self._take()
            operand = self._expression(max(lowest, _PREFIXES[token.source]))
            node = self._node("prefix", token.start, token.source, [operand])
        else:
            node = self._atom()
            if self._peek().source == "[":
                node = self._node("index", token.start, "", [node, *self._listed()])
        self._depth -= 1
        return node

    def _is_column_called_not(self) -> bool:
        following = self._peek(1)
        starts_operand = following.kind not in ("sign", "end") or following.source == "("
        return self._peek().source == "not" and not starts_operand

    def _atom(self) -> Node:
        kind, source, start = self._peek()
        if source in _CLOSING:
            return self._node("bracket", start, source, self._listed())
        if kind in ("sign", "end"):
            self._fail()
        self._take()
        if kind == "word" and self._peek().source == "(":
            return self._node("call", start, source, self._listed())
        if kind == "number":
            return self._node("number", start, source)
        if kind == "text":
            return self._node("text", start, source[1:-1])
        return self._node("name", start, source.strip("`"))

    def _listed(self) -> list[Node]:
        """What stands between the next bracket and its partner, split at commas."""
        closing = _CLOSING[self._take().source]
        items = []
        while self._peek().source != closing:
            items.append(self._item())
            if self._peek().source == ",":
                self._take()
            elif self._peek().source != closing:
                self._fail()
        self._take()
        return items

    def _item(self) -> Node:
        if self._peek().kind != "word" or self._peek(1).source != "=":
            return self._expression(Level.TILDE)
        name = self._take()
        self._take()
        return self._node("keyword", name.start, name.source, [self._expression(Level.TILDE)])

    def _node(
        self,
        kind: Kind,
        start: int,
        word: str,
        parts: list[Node] | None = None,
        operators: list[str] | None = None,
    ) -> Node:
        last = self._peek(-1)
        source = self._text[start : last.start + len(last.source)]
        return Node(
            kind,
            source,
            start,
            word=word,
            parts=tuple(parts or ()),
            operators=tuple(operators or ()),
        )

    def _peek(self, ahead: int = 0) -> _Token:
        return self._tokens[self._position + ahead]

    def _take(self) -> _Token:
        self._position += 1
        return self._peek(-1)

    def _fail(self) -> NoReturn:
        kind, source, start = self._peek()
        if kind == "end":
            cause = "It ends too soon: a term or a closing bracket is missing."
        elif source in ("`", "'", '"'):
            cause = f"The quote {source} is not closed."
        elif source == "=":
            cause = "A formula has '~' after its response, and '==' in a comparison."
        else:
            place = f"after {self._text[:start].rstrip()[-30:]!r}" if start else "at its start"
            cause = f"{source!r} is not allowed {place}."
        raise ValueError(f"Cannot read the formula {self._text!r}. {cause}")
