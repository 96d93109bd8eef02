"""Random effects as lme4 writes them: `(1 | g)`, `(x | g)`, `(x || g)`, `(1 | a/b)`, `re(a:b)`."""

from dataclasses import dataclass

from .advice import Fix
from .expansion import Expansion
from .groups import CROSSING_WORDS, as_factor, is_crossing, without_factor
from .setting import Setting
from .spelling import shown
from .syntax import Level, Node, parse, summands


@dataclass(frozen=True, eq=False)
class Bar:
    node: Node
    has_intercept: bool
    slopes: list[Node]
    group: Node
    correlated: bool

    @classmethod
    def of(cls, node: Node) -> "Bar | None":
        """None unless the node is a bracket that holds `terms | group`."""
        bar = node.inside
        if bar is node or not bar.is_chain(Level.OR) or "or" in bar.operators:
            return None
        parts = summands(bar.parts[0])
        numbers = [(sign, part) for sign, part in parts if part.kind == "number"]
        return cls(
            node=node,
            has_intercept=all((sign > 0) == (part.word == "1") for sign, part in numbers),
            slopes=[part for sign, part in parts if part.kind != "number" and sign > 0],
            group=without_factor(bar.parts[-1]),
            correlated=bar.operators[0] == "|",
        )

    @property
    def size(self) -> int:
        return self.has_intercept + len(self.slopes)

    def fix(self, setting: Setting) -> Fix | None:
        """None if it can be taken as it is."""
        node, bar, group = self.node, self.node.inside, self.group
        if bar.parts[0].inside.is_chain(Level.AND, Level.COMPARISON):
            return Fix(node, f"I({bar.source})")
        if not self.size or len(bar.parts) > 2 or not is_crossing(group, "/", ":", "+", "*"):
            raise ValueError(
                f"Cannot read {node.source} in the formula. Random effects are written (1 | g), "
                "(x | g) or (1 | a/b), with columns as the groups."
            )
        if any(sign < 0 and part.kind != "number" for sign, part in summands(bar.parts[0])):
            raise ValueError(
                f"In {node.source} only the intercept can be removed. Leave the term out."
            )
        if not setting.penalised:
            factor = as_factor(group, setting)
            terms = [factor] * self.has_intercept + [f"{factor}:{x.source}" for x in self.slopes]
            return Fix(node, " + ".join(terms), "This model has no random effects, only factors.")
        if all(setting.kind(part) in ("binary", "boolean") for part in bar.parts):
            reason = f"{node.source} could be a condition. For 'or' use I({bar.source})."
            return Fix(node, f"(1 + {bar.source})", reason)
        for slope in self.slopes:
            kinds = ("text",) if self.has_intercept else ("text", "boolean")  # as lme4 reads them
            if setting.kind(slope) in kinds or without_factor(slope) is not slope.inside:
                return self._without_factor(slope)
            if slope.inside.kind not in ("name", "call", "bracket"):
                raise ValueError(f"In {node.source} a slope is one column. Use I({slope.source}).")
        if self.correlated and (len(self.slopes) > 1):
            reason = "Only an intercept and one slope can be correlated."
            return Fix(node, f"({bar.parts[0].source} || {bar.parts[1].source})", reason)
        return None

    def _without_factor(self, slope: Node) -> Fix:
        others = [each.source for each in self.slopes if each is not slope]
        group, terms = self.group.source, []
        if self.has_intercept or others:
            left = " + ".join(["1" if self.has_intercept else "0", *others])
            terms.append(f"({left} {self.node.inside.operators[0]} {group})")
        terms.append(f"(1 | {self.group.bracketed}:{without_factor(slope).source})")
        reason = f"A slope needs a number, but {slope.source} is a factor."
        return Fix(self.node, " + ".join(terms), reason)

    def as_calls(self, setting: Setting) -> str:
        calls = []
        for group in _groups(self.group, setting):
            if self.correlated and self.size == 2:
                calls.append(f"re({group}, by={self.slopes[0].source}, correlated=True)")
                continue
            calls += [f"re({group})"] if self.has_intercept else []
            calls += [f"re({group}, by={slope.source}, centre=False)" for slope in self.slopes]
        return " + ".join(calls)


def _groups(node: Node, setting: Setting) -> list[str]:
    """`a/b` is the groups "a" and "a, crossed=[b]"."""
    terms = Expansion(setting).terms(node)
    columns = ([without_factor(parse(shown(source))).source for source in term] for term in terms)
    return [f"{first}, crossed=[{', '.join(rest)}]" if rest else first for first, *rest in columns]


def as_calls(node: Node, setting: Setting) -> list[Fix]:
    """The spellings that terms read. They come last, so that advice keeps the writer's own."""
    if (bar := Bar.of(node)) is not None:
        return [Fix(node, bar.as_calls(setting))]
    if (
        node.function in CROSSING_WORDS
        and node.positional
        and node.positional[0].inside.is_chain(Level.COLON)
    ):
        return [Fix(node.positional[0], _groups(node.positional[0], setting)[0])]
    is_algebra = node.kind in ("chain", "prefix") or (node.kind == "bracket" and node.word != "{")
    parts = node.parts[1:] if node.is_chain(Level.TILDE) else node.parts
    return [fix for part in parts if is_algebra for fix in as_calls(part, setting)]
