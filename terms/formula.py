"""A formula's text, sorted into its response, linear terms, smooth terms and offsets."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._choices import recorded
from ..formulas.expansion import TERM_WORDS, Term
from ..formulas.reading import Reading, read
from ..formulas.setting import Setting
from . import expressions, kinds  # noqa: F401 (the kinds register their words)
from .factors import Factor, bind
from .grouped import Grouped
from .kinds.product import Product
from .limits import Limits
from .scaled import read_scaled
from .smooth import Smooth
from .term import KINDS, Request

type LinearTerm = tuple[Factor, ...]
"""A product of factors; the intercept has none."""


@dataclass(eq=False)
class Formula:
    response: Factor | None = None
    linear: list[LinearTerm] = field(default_factory=list)
    smooths: list[Request] = field(default_factory=list)
    """All the terms that have a kind: splines, fields and group effects."""
    offsets: list[Factor] = field(default_factory=list)
    limits: Limits | None = None
    """The bounds within which the response is known."""

    @property
    def is_intercept_alone(self) -> bool:
        return self.linear == [()] and not self.smooths and not self.offsets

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
        names = [name for factor in factors for name in factor.columns]
        return list(dict.fromkeys(names + ([] if self.limits is None else self.limits.columns)))

    def offset(self, frame: pd.DataFrame) -> np.ndarray:
        return sum((term.numbers(frame) for term in self.offsets), np.zeros(len(frame)))


def term_label(term: LinearTerm) -> str:
    return ":".join(factor.text for factor in term) or "Intercept"


def reading_option(text: str, *, response: bool) -> str:
    """The name under which a model keeps what its formula meant."""
    return f"formula {text}" if response else f"terms {text}"


def parse_formula(text: str, setting: Setting, *, response: bool = True) -> Formula:
    if not isinstance(text, str):
        raise TypeError(f"A formula is text, such as 'y ~ x', not {type(text).__name__}.")
    options, name = recorded().options, reading_option(text, response=response)
    if name not in options:
        options[name] = read(text, setting, response=response)
    return _formula_of(options[name])


def _formula_of(reading: Reading) -> Formula:
    left, terms = reading
    formula = Formula() if left is None else _with_response(left)
    taken = _labels_that_are_no_columns(terms)
    factors: dict[str, Factor] = {}
    for term in terms:
        if _add_special_term(formula, term):
            continue
        for source in term:
            if source not in factors:
                factors[source] = _factor(source, keep_quotes=source[1:-1] in taken)
        formula.linear.append(tuple(factors[source] for source in term))
    for smooth in formula.smooths:
        if smooth.by and _needs_linear_term(smooth, formula):
            formula.linear.append((smooth.by,))
    refuse_the_response(formula.response, formula)
    return formula


def _with_response(source: str) -> Formula:
    text = _label(source)
    limits = None if _is_column(source) else Limits.parse(text, expressions.parse(text))
    return Formula(_factor(source)) if limits is None else Formula(limits.value, limits=limits)


def open_columns(formulas: Sequence[Formula]) -> dict[str, bool]:
    """Those of the first one's bounds, as `read_table` takes them, unless they are covariates."""
    limits = formulas[0].limits
    used = {name for each in formulas for x in each.covariate_factors for name in x.columns}
    if limits is not None and limits.word != "interval":
        used.update(limits.value.columns)
    own = {} if limits is None else limits.open_columns
    return {name: may_be_missing for name, may_be_missing in own.items() if name not in used}


def _needs_linear_term(smooth: Request, formula: Formula) -> bool:
    """Terms are centred, so the level of a `by` curve, or a mean slope, is a linear term."""
    if str(smooth.slope) in map(term_label, formula.linear) or not smooth.options.get(
        "centre", True
    ):
        return False
    curves = [x for x in formula.smooths if issubclass(x.kind, Smooth) and x.kind.holds_lines(x)]
    lines = [factor.text for curve in curves if curve.by is None for factor in curve.arguments]
    return not (issubclass(smooth.kind, Grouped) and smooth.slope in lines)


def refuse_the_response(response: Factor | None, formula: Formula) -> None:
    """As a covariate it would leak into its own prediction. A part of a ratio may be one."""
    used = {name for factor in formula.covariate_factors for name in factor.columns}
    if response and response.columns and used.issuperset(response.columns):
        raise ValueError(f"The response {response.text} is also a covariate. Remove it.")


def _is_column(source: str) -> bool:
    return source.startswith("`")


def _label(source: str) -> str:
    return source[1:-1] if source[0] in "`{" else source


def _labels_that_are_no_columns(terms: tuple[Term, ...]) -> set[str]:
    """A column with such a name keeps its back-quotes, so that each coefficient has its own."""
    computed = {_label(source) for term in terms for source in term if not _is_column(source)}
    others = {":".join(map(_label, term)) or "Intercept" for term in terms if len(term) != 1}
    return {"1", *computed, *others}


def _factor(source: str, *, keep_quotes: bool = False) -> Factor:
    label = _label(source)
    if _is_column(source):
        return Factor(source if keep_quotes else label, ast.Name(label))
    return Factor.parse(label, expressions.parse(label))


def _add_special_term(formula: Formula, term: Term) -> bool:
    """Whether the term is an offset or a smooth term, or has one among its factors."""
    calls = {source: call for source in term if (call := _special_call(source)) is not None}
    if not calls:
        return False
    source, call = next(iter(calls.items()))
    if expressions.called(call) == "offset":
        formula.offsets.append(Factor.parse(_label(source), bind(call, ("x",))["x"]))
        return True
    first, *others = (_request(_label(source), call) for source, call in calls.items())
    if others:
        first = Product.request_of(first, *others)
    elif len(term) > 1:
        (column,) = (_factor(each) for each in term if each not in calls)
        if first.by is not None:
            raise ValueError(f"{first.text} is a slope already. Put the product in I(), as by=.")
        first = replace(first, by=column, text=f"{first.text}:{column.source}")
    formula.smooths.append(first)
    return True


def _special_call(source: str) -> ast.Call | None:
    node = None if _is_column(source) else expressions.parse(_label(source))
    is_special = isinstance(node, ast.Call) and expressions.called(node) in (*TERM_WORDS, "offset")
    return node if is_special else None  # type: ignore[return-value]


def _request(text: str, call: ast.Call) -> Request:
    word = str(expressions.called(call))
    return read_scaled(text, call) if word == "scaled" else KINDS[word].read(word, text, call)
