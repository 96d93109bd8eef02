"""The algebra of terms: sums, removals, interactions, nesting and crossing."""

from collections.abc import Iterable
from functools import reduce

from .._messages import suggestion
from .setting import Setting
from .spelling import factor_source, shown
from .syntax import Level, Node, summands

MOST_TERMS = 2_000
_MOST_PAIRS = 100 * MOST_TERMS
TERM_WORDS = {"scaled"}
"""The calls that are penalised terms. Each kind of term adds its own word."""
GROUPED_WORDS: set[str] = set()
"""Those with a value for each group. They may be crossed with a column, or with each other."""

type Term = tuple[str, ...]
"""The sources of its factors. The intercept has none."""
type _Terms = dict[frozenset[str], Term]


class Expansion:
    """Terms come in formulaic's order: by their number of factors, then as they were written."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._sources: dict[str, str] = {}
        self._solitary: set[str] = set()
        self._has_dot = False
        self.doubts: list[str] = []

    def formula(self, node: Node) -> list[Term]:
        return sorted(self._sum(node, {frozenset(): ()}).values(), key=len)

    def terms(self, node: Node) -> list[Term]:
        """Of a part of a formula, which has no intercept of its own."""
        return list(self._expand(node).values())

    def _expand(self, node: Node) -> _Terms:
        if is_grouping(node):
            return self._expand(node.parts[0])
        if node.kind in ("prefix", "number") or node.is_chain(Level.SUM):
            return self._sum(node, {})
        if node.is_chain(Level.POWER):
            return self._power(self._expand(node.parts[0]), int(node.parts[1].word))
        if node.kind == "chain":
            terms = self._expand(node.parts[0])
            for operator, part in zip(node.operators, node.parts[1:], strict=True):
                terms = self._combine(operator, terms, self._expand(part), node)
            return terms
        if node.source == ".":
            self._has_dot = True
            return _distinct((f"`{name}`",) for name in self._setting.covariates)
        return _distinct([(self._source(node),)])

    def _source(self, node: Node) -> str:
        identity = factor_source(node, quote_all=True)
        source = self._sources.setdefault(identity, factor_source(node))
        if source.partition("(")[0] in (*TERM_WORDS, "offset"):
            self._solitary.add(source)
        return source

    def _sum(self, node: Node, terms: _Terms) -> _Terms:
        for sign, part in summands(node):
            if part.kind == "number":
                keeps_intercept = (sign > 0) == (part.word == "1")
                terms.pop(frozenset(), None)
                terms |= {frozenset(): ()} if keeps_intercept else {}
            elif sign > 0:
                self._add(terms, self._expand(part))
            else:
                self._remove(terms, part)
        return terms

    def _add(self, terms: _Terms, added: _Terms) -> None:
        for key, term in added.items():
            if key in terms and _is_offset(term):
                raise ValueError(
                    f"The formula has {term[0]} twice. Keep one, or add them inside one offset()."
                )
            terms.setdefault(key, term)
        _require_few(len(terms), MOST_TERMS)

    def _remove(self, terms: _Terms, node: Node) -> None:
        removed = self._expand(node)
        if any(map(_is_offset, removed.values())):
            raise ValueError(
                f"In '- {node.source}' an offset would be lost. Write it alone, as + offset(-x)."
            )
        columns = self._setting.columns
        if (
            node.kind == "name"
            and columns
            and node.word not in columns
            and not removed.keys() & terms
        ):
            raise ValueError(
                f"The data have no column {node.word!r}. {suggestion(node.word, columns)}"
            )
        if not removed.keys() & terms and not self._has_dot:
            self.doubts.append(
                f"'- {node.source}' removes nothing, as no such term stands before it, and it is "
                f"not subtracted. For a difference write I(x - {node.source}); else leave it out."
            )
        for key in removed:
            terms.pop(key, None)

    def _combine(self, operator: str, left: _Terms, right: _Terms, node: Node) -> _Terms:
        if len(left) == 1 and left.keys() == right.keys():
            self.doubts.append(
                f"Between terms, {node.source} crosses a term with itself, which changes nothing. "
                f"For the product write I({node.source.replace(':', ' * ')})."
            )
        if operator == ":":
            return self._crossed(left, right)
        if operator == "*":
            return _distinct(
                [*left.values(), *right.values(), *self._crossed(left, right).values()]
            )
        outer, inner = (left, right) if operator == "/" else (right, left)
        every_outer = tuple(dict.fromkeys(factor for term in outer.values() for factor in term))
        nested = self._crossed(_distinct([every_outer]), inner)
        return _distinct([*outer.values(), *nested.values()])

    def _power(self, terms: _Terms, order: int) -> _Terms:
        return reduce(self._crossed, [terms] * max(min(order, len(terms)), 1))

    def _crossed(self, left: _Terms, right: _Terms) -> _Terms:
        _require_few(len(left) * len(right), _MOST_PAIRS)
        pairs = ((*first, *second) for first in left.values() for second in right.values())
        crossed = _distinct(tuple(dict.fromkeys(pair)) for pair in pairs)
        for term in crossed.values():
            for source in self._solitary.intersection(term):
                _require_crossable(source, term)
        return crossed


def _require_crossable(source: str, term: Term) -> None:
    if source.partition("(")[0] not in GROUPED_WORDS:
        remedy = "Write it alone" if _is_offset((source,)) else "Use ps(x, by=g) or te(x, z)"
        raise ValueError(f"{source} cannot be part of an interaction. {remedy}.")
    if len(term) > 2:
        raise ValueError(
            f"{':'.join(map(shown, term))} has too many factors. Cross {source} with one other "
            "such term, or with one column; a product of columns goes in I()."
        )


def is_grouping(node: Node) -> bool:
    """Whether brackets hold terms. Braces hold arithmetic."""
    return node.kind == "bracket" and node.word != "{" and len(node.parts) == 1


def written(terms: Iterable[Term]) -> str:
    """The right-hand side that has these terms."""
    terms = list(terms)
    pieces = [":".join(map(shown, term)) for term in terms if term]
    return " + ".join(["0"] * (() not in terms) + pieces) or "1"


def _is_offset(term: Term) -> bool:
    return len(term) == 1 and term[0].startswith("offset(")


def _distinct(terms: Iterable[Term]) -> _Terms:
    found: _Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        _require_few(len(found), MOST_TERMS)
    return found


def _require_few(number: int, most: int) -> None:
    if number > most:
        raise ValueError(f"The formula could expand to more than {MOST_TERMS:,} terms.")
