"""A formula's response and terms, unless someone could have meant others by it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from .._messages import warn
from . import functions, groups, smooths, term_operators, value_operators
from .advice import Fix, first_fix, message, rewritten
from .bars import Bar, as_calls
from .doubts import doubts
from .expansion import Expansion, Term, is_grouping, written
from .groups import CROSSING_WORDS, is_crossing
from .overlaps import without_overlap
from .responses import response_fix
from .setting import Setting
from .spelling import factor_source, is_plain
from .syntax import LETTER, MOST_CHARACTERS, QUOTED, Level, Node, parse

type Reading = tuple[str | None, tuple[Term, ...]]
"""The source of the response, and the terms. Files store it, so its meaning cannot change."""

_TERM_RULES = (*term_operators.RULES, smooths.interaction)
_VALUE_RULES = (groups.mangled_codes, *smooths.RULES, *functions.RULES, *value_operators.RULES)
_MOST_PASSES = 60


def read(text: str, setting: Setting, *, response: bool) -> Reading:
    """Raises a ValueError that gives the formula to write instead, where there is one."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"The formula is longer than {MOST_CHARACTERS:,} characters.")
    text = text.strip() if response else text.strip().removeprefix("~").strip()
    if not text or text.endswith("~"):
        text += " 1"
    text, fixes = _with_quoted_columns(text, setting)
    _require_sides(parse(text), response)
    text = _mended(text, partial(_respellings, setting=setting), fixes)
    text = _mended(text, partial(_fixes, setting=setting), fixes)

    root = parse(_mended(text, partial(as_calls, setting=setting), []))
    left, right = root.parts if response else (None, root)
    if left is not None:
        setting = replace(setting, reserved=[*setting.reserved, *left.names])
    expansion = Expansion(setting)
    terms = expansion.formula(right)
    while setting.whole_model and (resolved := without_overlap(terms, setting)):
        terms, reason = resolved
        text = written(terms) if left is None else f"{left.source} ~ {written(terms)}"
        fixes.append(Fix(root, "", reason))
    if refusals := [fix for fix in fixes if fix.reason]:
        raise ValueError(message(refusals, text.strip(), setting.subject))
    for doubt in dict.fromkeys([*expansion.doubts, *doubts(right, terms, setting)]):
        warn(doubt)
    return None if left is None else factor_source(left), tuple(terms)


def _require_sides(root: Node, response: bool) -> None:
    if root.is_chain(Level.TILDE) != response:
        example = "needs a response, as in 'y ~ x'" if response else "must have no response"
        raise ValueError(f"The formula {root.source!r} {example}.")
    if response and len(root.parts) > 2:
        raise ValueError("A formula has one '~'. There are no instruments, and no second equation.")


def _with_quoted_columns(text: str, setting: Setting) -> tuple[str, list[Fix]]:
    """A name such as price-per-m2 would be read as terms."""
    fixes = []
    odd = [name for name in setting.columns if name in text and not is_plain(name)]
    for name in sorted(odd, key=len, reverse=True):
        words = re.findall(rf"{LETTER}+(?!{LETTER}|\()", name)
        are_known = all(word in setting.columns or word[0].isdigit() for word in words)
        if words == [name.strip()] or "`" in name or (are_known and _parses(name)):
            continue
        pattern = rf"(?<!{LETTER}){re.escape(name)}(?!{LETTER})"
        pieces = QUOTED.split(text)
        pieces[::2] = [re.sub(pattern, lambda m: f"`{m[0]}`", piece) for piece in pieces[::2]]
        if words and (quoted := "".join(pieces)) != text:
            text = quoted
            reason = "A name with blanks or punctuation needs back-quotes."
            fixes.append(Fix(Node("name", name, 0, name), f"`{name}`", reason))
    return text, fixes


def _parses(text: str) -> bool:
    try:
        parse(text)
    except ValueError:
        return False
    return True


def _mended(text: str, find: Callable[[Node], list[Fix]], applied: list[Fix]) -> str:
    """One replacement can call for another, as (1 | a/b) does. Adds each to `applied`."""
    for _ in range(_MOST_PASSES):
        root = parse(text)
        if not (fixes := find(root)):
            return text
        applied += fixes
        text = rewritten(text, root, fixes)
        if len(text) > 4 * MOST_CHARACTERS:
            break
    raise ValueError(f"Cannot read the formula. {applied[-1].reason}")


def _respellings(node: Node, setting: Setting) -> list[Fix]:
    if fix := functions.respelling(node, setting):
        return [fix]
    return [fix for part in node.parts for fix in _respellings(part, setting)]


def _fixes(root: Node, setting: Setting) -> list[Fix]:
    right = root
    fixes: list[Fix] = []
    if root.is_chain(Level.TILDE):
        if fix := response_fix(root, setting):
            return [fix]
        fixes += _among_values(root.parts[0], setting)
        right = root.parts[1]
    if fix := groups.fixed_effects(right, setting):
        return [*fixes, fix]
    fixes += _among_terms(right, setting)
    return fixes or term_operators.missing_parents(right)


def _among_terms(node: Node, setting: Setting) -> Iterator[Fix]:
    if (bar := Bar.of(node)) is not None:
        if fix := bar.fix(setting):
            yield fix
        else:
            yield from (fix for slope in bar.slopes for fix in _among_values(slope, setting))
    elif fix := first_fix(_TERM_RULES, node, setting):
        yield fix
    elif is_grouping(node) or (node.kind in ("chain", "prefix") and node.level != Level.MEMBER):
        for part in node.parts[:1] if node.is_chain(Level.POWER) else node.parts:
            yield from _among_terms(part, setting)
    else:
        yield from _among_values(node, setting)


def _among_values(node: Node, setting: Setting) -> Iterator[Fix]:
    if fix := first_fix(_VALUE_RULES, node, setting):
        yield fix
    else:
        may_cross = node.function in CROSSING_WORDS and node.parts
        is_crossed = may_cross and is_crossing(node.parts[0], ":")
        for part in node.parts[1:] if is_crossed else node.parts:
            yield from _among_values(part, setting)
