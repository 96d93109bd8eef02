"""Terms by group that no data could tell from another term of their predictor."""

from itertools import combinations

import numpy as np
import pandas as pd

from .._messages import warn
from .grouped import Grouped
from .term import Term

_SEED = 738_201_594  # which no simulated covariate shares
_SPANNED = 1e-16  # the share of some values' squares that rounding may leave outside a span


def require_identified(terms: list[Term], columns: np.ndarray, frame: pd.DataFrame) -> None:
    """`columns` are those of the linear terms, and are orthogonal and of one length."""
    grouped = [term for term in terms if isinstance(term, Grouped)]
    for first, second in combinations(grouped, 2):
        if _is_plain(first) and _is_plain(second):
            continue
        for whole, part in ((first, second), (second, first)):
            if whole.holds(part) and _have_the_same_groups(whole, part, frame):
                raise ValueError(
                    f"{whole.text} already holds what {part.text} would add, so the data cannot "
                    f"tell them apart. Use {whole.text} alone."
                )
    for term in grouped:
        if not _is_plain(term) and _is_spanned(term, columns, frame):
            raise ValueError(
                f"The linear terms already give each group of {term.text} a value of its own, so "
                f"the data say nothing about it. Use {term.text} without the factor, or remove it."
            )


def warn_of_second_noise(terms: list[Term], frame: pd.DataFrame) -> None:
    """For the mean of independent normal errors, which look like a value for each row."""
    for term in terms:
        if not isinstance(term, Grouped) or _is_plain(term) or term.request.by is not None:
            continue
        has_noise = term.is_independent or term.field_word is not None
        if has_noise and group_codes(term, frame).max() + 1 == len(frame):
            word = term.field_word
            remedy = "Leave it out" if word is None else f"Use {word}({term.regions.text})"
            warn(
                f"{term.text} has an independent value for each row, as the normal errors have, so "
                f"only the priors part it from sigma. {remedy}."
            )


def _is_plain(term: Grouped) -> bool:
    """`re(g)` and `mrf(g)`, whose priors alone may part them from other terms."""
    is_simple = term.request.by is None and len(term.request.arguments) == 1
    return is_simple and term.is_basic


def _have_the_same_groups(first: Grouped, second: Grouped, frame: pd.DataFrame) -> bool:
    return np.array_equal(group_codes(first, frame), group_codes(second, frame))


def group_codes(term: Term, frame: pd.DataFrame) -> np.ndarray:
    """A number for each row's group or pair of groups, in the order in which they appear."""
    positions = [regions.positions(frame) for regions in term.groupings]
    sizes = [len(regions.ids) for regions in term.groupings]
    return pd.factorize(np.ravel_multi_index(positions, sizes))[0]


def _is_spanned(term: Grouped, columns: np.ndarray, frame: pd.DataFrame) -> bool:
    """A span that holds arbitrary values of the term holds them all."""
    values = term.design(frame) @ np.random.default_rng(_SEED).standard_normal(term.size)
    rest = values - columns @ (values @ columns / (columns[:, :1] ** 2).sum())
    return bool(rest @ rest <= _SPANNED * values @ values)
