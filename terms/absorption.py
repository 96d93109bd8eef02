"""All the fixed effects of a predictor together, and what they leave of other columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from .._messages import listing
from ..numerics.dummies import Dummies
from .grouped import Grouped
from .kinds.fixed_effects import FixedEffects
from .term import Term

_ABSORBED = 1e-9  # of a column's spread, which rounding may leave
_ROUNDING = 1e-13  # of its size, likewise


@dataclass(frozen=True, eq=False)
class Absorption:
    """The term with the most levels has them all. Each other term has its first level at zero, in
    each set of rows that the levels of the two connect."""

    terms: tuple[FixedEffects, ...]
    """In the order of the `dummies`."""
    dummies: Dummies

    @classmethod
    def of(cls, terms: Sequence[Term], frame: pd.DataFrame) -> "Absorption | None":
        fixed = [term for term in terms if isinstance(term, FixedEffects)]
        if not fixed:
            return None
        first, *others = sorted(fixed, key=lambda x: (x.given_name is not None, -x.size))
        ordered = [first]
        for term in others:
            ordered.append(term.with_references(_references(term, ordered, frame)))
        try:
            return cls(tuple(ordered), Dummies([term.design(frame) for term in ordered]))
        except np.linalg.LinAlgError:
            raise ValueError(
                f"{listing([term.text for term in fixed])} repeat each other in more than their "
                "levels, so the effects are not identified. Leave one out."
            ) from None

    @property
    def size(self) -> int:
        return self.dummies.size

    @property
    def text(self) -> str:
        return " and ".join(term.text for term in self.terms)

    def among(self, terms: Sequence[Term]) -> list[Term]:
        """The terms, with its own in the places of the fixed effects."""
        own = {term.name: term for term in self.terms}
        return [own.get(term.name, term) for term in terms]

    def within(self, columns: np.ndarray, names: Sequence[tuple[str, str]]) -> np.ndarray:
        """The columns less their fit by the effects. `names` has each one's name and remedy."""
        centred = columns - columns.mean(axis=0)
        left = self.dummies.within(centred)
        for position in np.flatnonzero(_are_absorbed(columns, centred, left))[:1]:
            name, remedy = names[position]
            raise ValueError(
                f"{name!r} is absorbed by {self._culprit(centred[:, [position]])}: it does not vary "
                f"once the fixed effects are taken out. {remedy}"
            )
        return left

    def _culprit(self, centred: np.ndarray) -> str:
        for term, block in zip(self.terms, self.dummies.blocks, strict=True):
            others = np.column_stack([centred, np.ones(len(centred))])
            left = Dummies([block]).within(others)  # the ones stand in for its references
            rest = left[:, :1] - left[:, 1:] * np.linalg.lstsq(left[:, 1:], left[:, :1])[0]
            if _are_absorbed(centred, centred, rest)[0]:
                return term.text
        return self.text

    def refuse_absorbed_terms(self, terms: Sequence[Term], frame: pd.DataFrame) -> None:
        """A span that holds arbitrary values of a term holds them all."""
        rng = np.random.default_rng(0)
        for term in terms:
            if isinstance(term, Grouped) and not isinstance(term, FixedEffects):
                values = term.design(frame) @ rng.standard_normal((term.size, 1))
                self.within(values, [(term.text, "Keep one of the two.")])


def _are_absorbed(columns: np.ndarray, centred: np.ndarray, left: np.ndarray) -> np.ndarray:
    size, spread, rest = (np.linalg.norm(each, axis=0) for each in (columns, centred, left))
    return rest <= _ABSORBED * spread + _ROUNDING * size


def _references(
    term: FixedEffects, earlier: Sequence[FixedEffects], frame: pd.DataFrame
) -> np.ndarray:
    """By the earlier term with which it falls into the most sets."""
    best = np.zeros(0, int)
    for other in earlier:
        links = term.basis(frame).T @ other.basis(frame)
        both = sparse.block_array([[None, links], [links.T, None]])
        sets = csgraph.connected_components(both, directed=False)[1][: term.size]
        firsts = np.unique(sets, return_index=True)[1]
        if len(firsts) == term.size and term.given_name is None:
            raise ValueError(
                f"{term.text} is absorbed by {other.text}, whose groups each lie within one of its "
                f"own. Remove {term.text}."
            )
        best = max(best, firsts, key=len)
    return np.isin(np.arange(term.size), best)
