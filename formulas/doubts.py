"""Formulas that have one meaning to R and to Python, but may not have their writer's."""

from collections.abc import Iterator

from .expansion import GROUPED_WORDS, Term
from .groups import FACTORS
from .overlaps import identity
from .setting import Setting
from .spelling import shown
from .syntax import Node, parse
from .term_operators import algebra
from .value_operators import is_condition


def doubts(right: Node, terms: list[Term], setting: Setting) -> Iterator[str]:
    # Only a dot can bring in a column whose name has a back-quote, and the parser cannot take it.
    sources = {source for term in terms for source in term}
    nodes = {s: parse(s) for s in sources if not (s.startswith("`") and "`" in s[1:-1])}
    terms = [term for term in terms if nodes.keys() >= set(term)]
    yield from _nested_numbers(right, setting)
    yield from _codes_as_numbers(right, terms, setting)
    if setting.whole_model:
        yield from _conditions_without_margins(terms, nodes, setting)


def _nested_numbers(right: Node, setting: Setting) -> Iterator[str]:
    for node in algebra(right):
        if "/" not in node.operators:
            continue
        outer = node.parts[node.operators.index("/")]
        columns = [each for each in outer.walk() if each.kind == "name"]
        is_coded = any(each.function in FACTORS for each in outer.walk())
        is_quantity = all(setting.kind(each) in ("number", "whole") for each in columns)
        if is_quantity and not is_coded and not is_condition(outer, setting):
            yield (
                f"Between terms '/' nests, so {node.source} has a product and no ratio. For the "
                f"ratio write I({node.source}). For the product write a + a:b."
            )


def _codes_as_numbers(right: Node, terms: list[Term], setting: Setting) -> Iterator[str]:
    calls = [node for node in right.walk() if node.kind == "call" and node.parts]
    grouped = [call.parts[0] for call in calls if call.function in (*FACTORS, "re", "mrf")]
    codes = {identity(group) for group in grouped if setting.kind(group) == "whole"}
    for call in calls:
        by = call.keywords.get("by")
        is_curve = call.function not in GROUPED_WORDS
        if is_curve and by is not None and by.kind == "name" and identity(by) in codes:
            yield (
                f"{call.source} multiplies one curve by the codes of {by.source}. For a curve in "
                f"each group write by=C({by.source}); for the product write by=I({by.source})."
            )
    for term in terms:
        if len(codes.intersection(term)) > 1:
            names = [shown(source) for source in term]
            yield (
                f"{':'.join(names)} multiplies the codes of groups. For their interaction write "
                f"{':'.join(f'C({name})' for name in names)}; for the product, I({' * '.join(names)})."
            )


def _conditions_without_margins(
    terms: list[Term], nodes: dict[str, Node], setting: Setting
) -> Iterator[str]:
    """R and patsy then give both values a column. Here a condition is the number 0 or 1."""
    present = {frozenset(term) for term in terms}
    curves = [node for node in nodes.values() if node.function in ("ps", "te") and node.positional]
    present |= {frozenset([identity(axis)]) for curve in curves for axis in curve.positional}
    has_factor = any(
        len(term) == 1
        and (setting.kind(nodes[term[0]]) == "text" or nodes[term[0]].function in FACTORS)
        for term in terms
    )
    present |= {frozenset()} if has_factor else set()
    for term in terms:
        for source in term:
            if is_condition(nodes[source], setting) and frozenset(term) - {source} not in present:
                yield (
                    f"In {':'.join(map(shown, term))}, {shown(source)} is 0 or 1, so the rows where "
                    f"it is false get no coefficient. R would give them one: for that write "
                    f"C({shown(source)}). To keep this model write I(1 * {shown(source)})."
                )
                return
