"""The linear columns of a formula."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor as Lookup
from formulaic.parser.types import Term as Product

from .._memory import require_memory
from .._messages import listing
from ..numerics.factored import MOST_FILLED, WIDE_REMEDY, Factored, Tall
from .formula import LinearTerm, term_label
from .term import Term

MOST_COLUMNS = 5_000
# Columns that are mostly zero stay sparse, if they are so many and have so many entries in all.
_WIDE_FROM = 100
_LARGE_FROM = 20_000_000


@dataclass(frozen=True, eq=False)
class Columns:
    values: Tall
    names: list[str]
    terms: list[str]
    """The term that each column belongs to."""


@dataclass(frozen=True, eq=False)
class LinearTerms:
    """Called with a table, it gives their columns."""

    terms: list[LinearTerm]
    implied: dict[str, LinearTerm]
    """Main effects that a spline holds, so that `g:x` beside `ps(x)` gets contrasts."""

    @classmethod
    def beside(cls, terms: list[LinearTerm], others: Iterable[Term]) -> "LinearTerms":
        labels = set(map(term_label, terms))
        crossed = {factor.text for term in terms if len(term) > 1 for factor in term} - labels
        implied: dict[str, LinearTerm] = {
            axis.factor.text: (axis.factor,)
            for other in others
            for axis in other.axes
            if axis.factor.text in crossed and other.request.by is None and not axis.cyclic
        }
        return cls(terms, implied)

    def without_intercept(self) -> "LinearTerms":
        """For a predictor whose fixed effects hold it. Factors still get contrasts."""
        return LinearTerms([term for term in self.terms if term], {"Intercept": ()} | self.implied)

    @property
    def has_intercept(self) -> bool:
        return () in self.terms

    def may_have_minus_zeros(self, frame: pd.DataFrame) -> bool:
        """A negative number times a zero dummy is one. Sparse columns lose its sign."""
        for term in self.terms:
            for factor in (each for each in term if each.degree or not each.is_coded(frame)):
                values = np.asarray(factor(frame))
                if np.signbit(values if len(term) > 1 else values[values == 0]).any():
                    return True
        return False

    def __call__(self, frame: pd.DataFrame, *, dense: bool = False) -> Columns:
        """Unless `dense`, the many columns of a factor on many rows are `Factored`."""
        if not self.implied:
            return _columns(self.terms, frame, dense)
        columns = _columns(sorted([*self.terms, *self.implied.values()], key=len), frame, dense)
        kept = [i for i, term in enumerate(columns.terms) if term not in self.implied]
        return Columns(
            values=columns.values[:, kept],
            names=[columns.names[i] for i in kept],
            terms=[columns.terms[i] for i in kept],
        )


def _columns(terms: list[LinearTerm], frame: pd.DataFrame, dense: bool) -> Columns:
    """The factors are evaluated here; formulaic only codes and multiplies the results."""
    if not terms:
        return Columns(np.zeros((len(frame), 0)), [], [])
    factors = {factor.text: factor for term in terms for factor in term}
    values = {text: factor(frame) for text, factor in factors.items()}
    widths = {
        text: factor.degree or (1 if factor.levels is None else len(factor.levels))
        for text, factor in factors.items()
    }
    width = sum(math.prod(widths[factor.text] for factor in term) for term in terms)
    if width > MOST_COLUMNS:
        raise ValueError(
            f"The formula makes more than {MOST_COLUMNS:,} columns: about {width:,}. {WIDE_REMEDY}"
        )
    filled = sum(math.prod(factor.degree or 1 for factor in term) for term in terms)
    is_large = width > _WIDE_FROM and width * len(frame) > _LARGE_FROM
    is_sparse = is_large and filled <= MOST_FILLED * width and not dense
    if not is_sparse:
        what = f"A design of {len(frame):,} rows and {width:,} columns"
        require_memory(2 * len(frame) * width, what, f"Use fewer terms. {WIDE_REMEDY}")
    lookups = [
        Product(
            [Lookup(f.text, eval_method="lookup") for f in term]
            or [Lookup("1", eval_method="literal")]
        )
        for term in terms
    ]
    table = {text: value for text, value in values.items() if not factors[text].degree}
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = formulaic.Formula(lookups, _ordering="none").get_model_matrix(
            pd.DataFrame(table, index=pd.RangeIndex(len(frame))),
            context=values,
            output="sparse" if is_sparse else "numpy",
            na_action="ignore",
        )
    spec = matrix.model_spec
    owners = [
        term_label(term)
        for term, lookup in zip(terms, lookups, strict=True)
        for _ in spec.term_indices[lookup]
    ]
    coded = Factored(matrix.tocsr().astype(float)) if is_sparse else np.asarray(matrix, dtype=float)
    columns = Columns(coded, list(spec.column_names), owners)
    if len(set(columns.names)) < columns.values.shape[1]:
        raise ValueError(f"Two columns get the same name, among {listing(columns.names, 25)}.")
    return columns
