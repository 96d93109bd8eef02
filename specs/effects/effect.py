"""What every effect offers: its variables, its values at rows, and its part of the PyMC graph."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable
from scipy import sparse

from ...dependence.lag import Lag
from ...numerics.squares import as_dense
from ...terms.fitted import Fitted
from ...terms.linear import Columns, LinearTerms
from ...terms.smooth import indicators
from ...terms.table import Table
from ...terms.term import Term
from ..graph_builder import GraphBuilder
from ..hyperparameters import Hyperparameter
from ..predictive import Request
from ..unseen import Shares, averaged_columns, spread_over_levels
from ..variables import Draws, Variable

type Rows = slice | np.ndarray
type Matrix = np.ndarray | sparse.csr_array

_MOST_GATHERED = 2  # entries a row; a spline has more, and is quicker as dense columns


@dataclass(frozen=True, eq=False)
class Site:
    """The rows at which effects are wanted, and which of them count."""

    frame: pd.DataFrame
    rng: np.random.Generator | None = None
    """With it, a new level of a random effect is drawn from its prior."""
    regional: bool | Collection[str] = True
    """Whether effects by region count. It may name their columns; a new level then has none."""
    only: Collection[str] | None = None
    """Picks effects by their variable, and linear terms by their label. It drops the offset."""
    neighbours: tuple[Lag, ...] = ()
    """The weights between the rows. Without them, lags of covariates are left out."""
    table: Table | None = None
    """The rows with their ids. Without it, a filter's eigenvectors are left out."""
    request: Request | None = None
    """The prediction that the rows are for, if they may be new."""
    own: bool = False
    """Whether these are the model's own rows, whose lags and eigenvectors are known."""
    shares: Shares = field(default_factory=dict)
    """Of the levels that stand in for unseen ones."""

    @classmethod
    def of_request(cls, frame: pd.DataFrame, request: Request, **further: Any) -> Self:
        return cls(
            frame, request.rng, request.regional, request=request, shares=request.shares, **further
        )

    def linear_columns(self, terms: LinearTerms) -> Columns:
        columns = terms(self.frame)
        if not self.shares:
            return columns
        read = [name for term in terms.terms for factor in term for name in factor.columns]
        values = averaged_columns(
            lambda frame: terms(frame).values.copy(), self.frame, self.shares, read
        )
        return replace(columns, values=values)

    def counts(self, name: str) -> bool:
        return self.only is None or name in self.only

    def counts_groups(self, term: Term) -> bool:
        """True of a term that has none."""
        columns = [x for regions in term.groupings for f in regions.factors for x in f.columns[:1]]
        if isinstance(self.regional, bool):
            return self.regional or not columns
        return all(column in self.regional for column in columns)

    def share(self, term: Term, fitted: Fitted) -> "Share":
        """That of a term that counts here."""
        if self.rng is None and isinstance(self.regional, bool):
            return Share.of_basis(term.basis(self.frame), fitted.values)
        read = [*term.columns, *(regions.column for regions in term.groupings)]
        if self.shares.keys() & read:
            frame, average = spread_over_levels(self.frame, self.shares, read)
            basis, values = term.at_new_rows(frame, fitted, self.rng)
            return Share.linear((average @ basis).__getitem__, values)
        return Share.of_basis(*term.at_new_rows(self.frame, fitted, self.rng))


@dataclass(frozen=True, eq=False)
class Share:
    """An effect at a site. Called with some of its rows, it gives the values by draw and row."""

    values: Callable[[Rows], np.ndarray]
    columns: Callable[[Rows], Matrix] | None = None
    coefficients: np.ndarray | None = None
    """If the effect is linear in them, its values are `coefficients @ columns(rows).T`."""

    @classmethod
    def linear(cls, columns: Callable[[Rows], Matrix], coefficients: np.ndarray) -> Self:
        return cls(lambda rows: coefficients @ as_dense(columns(rows)).T, columns, coefficients)

    @classmethod
    def of_sparse(cls, columns: sparse.csr_array, coefficients: np.ndarray) -> Self:
        by_column = np.ascontiguousarray(coefficients.T)
        return cls(lambda rows: (columns[rows] @ by_column).T, columns.__getitem__, coefficients)

    @classmethod
    def by_group(cls, positions: np.ndarray, coefficients: np.ndarray) -> Self:
        return cls(
            values=lambda rows: coefficients[:, positions[rows]],
            columns=lambda rows: indicators(positions[rows], coefficients.shape[1]),
            coefficients=coefficients,
        )

    @classmethod
    def of_basis(cls, basis: sparse.csr_array, coefficients: np.ndarray) -> Self:
        """For a basis whose rows are equally full."""
        rows = basis.shape[0]
        if basis.nnz == rows and (basis.data == 1).all():
            return cls.by_group(basis.indices, coefficients)
        if basis.nnz > _MOST_GATHERED * rows:
            return cls.linear(basis.__getitem__, coefficients)
        positions, slopes = basis.indices.reshape(rows, -1), basis.data.reshape(rows, -1)
        return cls(
            values=lambda rows: (coefficients[:, positions[rows]] * slopes[rows]).sum(axis=2),
            columns=basis.__getitem__,
            coefficients=coefficients,
        )

    def __call__(self, rows: Rows) -> np.ndarray:
        return self.values(rows)


@dataclass(frozen=True, eq=False)
class Linearised:
    """An effect to first order around a fit, as columns of a penalised regression."""

    columns: Matrix
    """Sparse for a value by group or region."""
    coefficients: np.ndarray | None = None
    """As fitted. Those of columns without a penalty do not matter."""
    penalties: list[sparse.csr_array] = field(default_factory=list)
    """One for each sd, over its square. If there are several, they are diagonal."""


class Effect(ABC):
    name: str
    """That of its main variable."""

    @property
    def term(self) -> Term | None:
        """None for the linear terms, which have no kind."""
        return None

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return []

    @property
    def further_columns(self) -> tuple[str, ...]:
        """Those of the table that it needs, and that the formula does not name."""
        return ()

    @property
    def matches_ids(self) -> bool:
        """Whether a row to predict takes its place on the map from its id."""
        return False

    @property
    @abstractmethod
    def variables(self) -> dict[str, Variable]: ...

    @abstractmethod
    def at(self, site: Site, draws: Draws) -> Share | None:
        """None if it does not count there."""

    @abstractmethod
    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        """Adds its variables to the current model, and gives its values at the model's rows."""

    @abstractmethod
    def priors_in_words(self) -> dict[str, str]: ...

    @abstractmethod
    def fingerprint(self, frame: pd.DataFrame) -> Iterable[np.ndarray]:
        """Numbers that differ if its data do. They must not depend on the machine."""

    @abstractmethod
    def linearised(self, frame: pd.DataFrame, draws: Draws) -> Linearised: ...

    def linearised_as_selected(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        """Without the columns that a fit could have taken and did not."""
        return self.linearised(frame, draws)

    def from_coefficients(self, coefficients: Draws) -> Draws:
        """Its main variable, from the coefficients of each term and set of levels."""
        return {self.name: coefficients[self.name]}

    def auxiliary(self, draws: Draws, sigma: np.ndarray, rng: np.random.Generator) -> Draws:
        """Exact draws of its auxiliary variables, given the others and the typical sigma."""
        return {}

    def nearest_allowed(self, draws: Draws) -> Draws:
        """Those of its variables that a normal approximation may take out of their range."""
        return {}

    def with_hyperparameter(self, changed: Hyperparameter) -> Self:
        """With `changed` in place of its own of that name, if it has one."""
        return self

    def prepare(self, request: Request) -> Request:
        """The request, as the effect needs it in order to place new rows."""
        return request
