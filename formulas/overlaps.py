"""Terms that a smooth term already holds, so that the data could not tell them apart."""

from dataclasses import dataclass
from itertools import permutations

from .expansion import Term
from .groups import FACTORS
from .setting import Setting
from .spelling import factor_source, shown
from .syntax import Node, parse


@dataclass(frozen=True)
class _Smooth:
    kind: str
    source: str
    axes: tuple[str, ...]
    by: str | None = None
    by_factor: bool = False

    @property
    def unpenalised(self) -> list[frozenset[str]]:
        """The linear terms that it holds."""
        if self.by is not None:
            slopes = [frozenset([*self.axes, self.by])]
            return [*slopes, frozenset(self.axes)] if self.by_factor else slopes
        singles = [frozenset([axis]) for axis in self.axes]
        return [] if self.kind == "ti" else [*singles, frozenset(self.axes)]


def identity(node: Node) -> str:
    return factor_source(node, quote_all=True)


def _as_smooth(term: Term, setting: Setting) -> _Smooth | None:
    if len(term) != 1 or not term[0].startswith(("ps(", "te(", "ti(")):
        return None
    node = parse(term[0])
    count = 1 if node.word == "ps" else 2
    order = node.keywords.get("order")
    if (
        len(node.positional) != count
        or (order and order.source == "1")
        or "period" in node.keywords
    ):
        return None
    axes = tuple(map(identity, node.positional))
    by = node.keywords.get("by")
    if by is None or by.source == "None":
        return _Smooth(node.word, term[0], axes)
    by_factor = setting.kind(by) == "text" or by.function in FACTORS
    return _Smooth(node.word, term[0], axes, by=identity(by), by_factor=by_factor)


def without_overlap(terms: list[Term], setting: Setting) -> tuple[list[Term], str] | None:
    """The terms with one overlap resolved, and what it was. None if there is none."""
    smooths = {term: smooth for term in terms if (smooth := _as_smooth(term, setting))}
    trend = [frozenset([f"`{name}`"]) for name in setting.trend]
    holders = dict.fromkeys(trend, "The trend in the coordinates")
    holders |= {held: s.source for s in smooths.values() for held in s.unpenalised}
    if not holders:
        return None
    for term in terms:
        smooth = smooths.get(term)
        factors = frozenset(map(_identity_of_source, term))
        if smooth is None and factors in holders:
            label = ":".join(map(shown, term))
            reason = f"{holders[factors]} already holds {label}, so they are collinear."
            return [other for other in terms if other != term], reason
        if smooth and smooth.kind == "ps" and not smooth.by and frozenset(smooth.axes) in trend:
            reason = f"The trend in the coordinates already holds {smooth.source}."
            return [other for other in terms if other != term], reason
    for (term, smooth), (other_term, other) in permutations(smooths.items(), 2):
        shared = set(smooth.axes) & set(other.axes)
        if not shared or smooth.kind == "ti" or other.kind == "ti":
            continue
        if smooth.kind == "te" and len(shared) == 1:
            if other.by is None or other.by_factor:
                reason = f"{smooth.source} already holds a part of {other.source}. ti() has none."
                return _split_surface(terms, term, smooths), reason
        elif smooth.kind == "ps" and smooth.by is None and other.by_factor:
            reason = f"{other_term[0]} has a whole curve for each level, so it holds {term[0]}."
            return [each for each in terms if each != term], reason
    return None


def _identity_of_source(source: str) -> str:
    return source if source.startswith("`") else identity(parse(source))


def _split_surface(terms: list[Term], surface: Term, smooths: dict[Term, _Smooth]) -> list[Term]:
    """The main effects that no other curve has, and their interaction."""
    curves = {s.axes[0] for s in smooths.values() if s.kind == "ps" and (s.by_factor or not s.by)}
    axes = [axis for axis in parse(surface[0]).positional if identity(axis) not in curves]
    pieces = [(f"ps({axis.source})",) for axis in axes] + [("ti" + surface[0].removeprefix("te"),)]
    position = terms.index(surface)
    return list(dict.fromkeys([*terms[:position], *pieces, *terms[position + 1 :]]))
