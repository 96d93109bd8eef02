"""The candidate columns: covariates, eigenvectors, and their products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._messages import suggestion
from ..numerics.chunks import row_blocks
from .linear import Columns

MOST_CANDIDATES = 4_000
_ROWS_AT_ONCE = 2_000


@dataclass(frozen=True, eq=False)
class Ingredients:
    """What the candidates are made of at some rows. The products are formed only in blocks."""

    linear: np.ndarray
    """The formula's columns, the intercept first."""
    vectors: np.ndarray


@dataclass(frozen=True, eq=False)
class Candidates:
    """`beta` multiplies the formula's columns, then each varying one times each eigenvector.

    In those products a covariate is centred, so that its origin has no effect on the selection.
    The working columns, to which the prior refers, are all centred and then divided by `scales`.
    """

    rows: Ingredients
    linear_names: list[str]
    vector_names: list[str]
    varying: list[int]
    origins: np.ndarray
    """The mean of each of the formula's columns, but zero for the intercept."""
    units: np.ndarray
    """What each of the formula's columns is divided by."""
    widths: np.ndarray | None = None
    """Each candidate's prior sd beside the others', if they differ."""

    @cached_property
    def names(self) -> list[str]:
        prefixes = [f"{self.linear_names[i]}:" if i else "" for i in self.varying]
        products = [a + b for a in prefixes for b in self.vector_names]
        while not set(products).isdisjoint(self.linear_names):  # a column may be called E1
            products = [name + "_" for name in products]
        return self.linear_names + products

    @property
    def size(self) -> int:
        """The number of candidates: all columns but the intercept."""
        return len(self.names) - 1

    @cached_property
    def owners(self) -> np.ndarray:
        """For each candidate, the column of the formula whose coefficient it is a part of."""
        products = np.repeat(np.array(self.varying, int), len(self.vector_names))
        return np.r_[np.arange(1, len(self.linear_names)), products]

    @cached_property
    def scales(self) -> np.ndarray:
        units = self.units[self.owners]
        return units if self.widths is None else units / self.widths

    @cached_property
    def means(self) -> np.ndarray:
        products = self.multipliers(self.rows.linear).T @ self.rows.vectors / len(self.rows.linear)
        return np.r_[self.origins[1:], products.ravel()]

    def multipliers(self, linear: np.ndarray) -> np.ndarray:
        return (linear - self.origins)[:, self.varying]

    def columns(self, rows: Ingredients, part: slice | np.ndarray) -> np.ndarray:
        """Those that `beta` multiplies."""
        linear = rows.linear[part]
        products = self.multipliers(linear)[:, :, None] * rows.vectors[part, None, :]
        return np.hstack([linear, products.reshape(len(linear), -1)])

    def mean(
        self, beta: np.ndarray, rows: Ingredients, part: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """By draw and row."""
        wanted = np.arange(len(rows.linear))[part]
        blocks = (wanted[block] for block in row_blocks(len(wanted), _ROWS_AT_ONCE))
        return np.hstack([beta @ self.columns(rows, block).T for block in blocks])

    def surfaces(self, beta: np.ndarray, *, centred: bool) -> np.ndarray:
        """Each local coefficient on (1, E1, E2, ...), by draw, coefficient and those."""
        width, count = len(self.linear_names), len(self.vector_names)
        weights = np.zeros((len(beta), width, 1 + count))
        weights[:, :, 0] = beta[:, :width]
        weights[:, self.varying, 1:] = beta[:, width:].reshape(len(beta), -1, count)
        if centred:
            weights[:, 0, 0] += beta[:, :width] @ self.origins
        else:
            weights[:, 0, 1:] -= self.origins @ weights[:, :, 1:]
        return weights

    def to_beta(self, level: np.ndarray, working: np.ndarray) -> np.ndarray:
        """From the mean of the predictor over the rows, and the working columns' coefficients."""
        slopes = working / self.scales
        return np.column_stack([level - slopes @ self.means, slopes])

    def working(self, part: slice = slice(None)) -> np.ndarray:
        return (self.columns(self.rows, part)[:, 1:] - self.means) / self.scales

    def cross_products(self, outcome: np.ndarray) -> np.ndarray:
        """Of the working columns and, last, the centred outcome."""
        total, level = np.zeros((self.size + 1,) * 2), outcome.mean()
        for part in row_blocks(len(outcome), _ROWS_AT_ONCE):
            block = np.column_stack([self.working(part), outcome[part] - level])
            total += block.T @ block
        return total


def varying_columns(varying: str | Sequence[str] | None, columns: Columns) -> list[int]:
    """A name is that of a column or of a term, and "1" is the intercept."""
    if varying is None:
        return list(range(len(columns.names)))
    names = [varying] if isinstance(varying, str) else varying
    if not hasattr(names, "__iter__") or not all(isinstance(name, str) for name in names):
        raise TypeError(f"varying must be a list of terms, as ['Intercept', 'x'], not {varying!r}.")
    spellings = [
        {_tidy(name), _tidy(term)} for name, term in zip(columns.names, columns.terms, strict=True)
    ]
    spellings[0].add("1")
    found: set[int] = set()
    for name in names:
        exact = [i for i, term in enumerate(columns.terms) if term == name]
        matches = exact or [i for i, known in enumerate(spellings) if _tidy(name) in known]
        if not matches:
            raise ValueError(
                f"varying: the formula has no term {name!r}. "
                f"{suggestion(name, dict.fromkeys(columns.terms))}"
            )
        found.update(matches)
    return sorted(found)


def _tidy(name: str) -> str:
    return name.replace(" ", "").replace("`", "").replace("^", "**")


def check_candidates(design: Candidates) -> None:
    if design.size == 0:
        raise ValueError("The model has no candidates. Add a covariate, or let the intercept vary.")
    if design.size > MOST_CANDIDATES:
        raise ValueError(
            f"The model has {design.size:,} candidates, and the limit is {MOST_CANDIDATES:,}. "
            "Name fewer terms in varying=, or lower max_vectors."
        )
