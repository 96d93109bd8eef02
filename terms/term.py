"""What every kind of term offers, and the register of the words that formulas know them by.

A kind subclasses one of the two forms, `Smooth` or `Grouped`, and names its word:
`class GroupEffects(Grouped, word="re")`. Formulas, solvers and results need no change; only the advice
on a refused formula, in `formulas/`, knows single words.
"""

import ast
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..formulas.expansion import GROUPED_WORDS, TERM_WORDS
from ..numerics.chunks import chunks
from ..weights.field import Field
from .factors import Factor, bind, literal
from .fitted import Fitted
from .kriging import Kriging
from .regions import Regions
from .splines import Axis

_SIMULATIONS = 4_000  # which give an sd to 1%

KINDS: dict[str, type["Term"]] = {}


@dataclass(frozen=True, eq=False)
class Request:
    """A term as the formula asks for it, before it has seen any data."""

    word: str
    text: str
    arguments: tuple[Factor, ...]
    options: Mapping[str, Any] = field(default_factory=dict)
    """The constants among its arguments, such as `k`."""
    edf: float | None = None
    by: Factor | None = None
    scaled: bool = False
    prefix: str = ""
    """Names the parameter, as "sigma_" does."""
    suffix: str = ""
    """Tells its variables from those of another term that would have the same name."""
    level_dim: str = ""
    """The dim of its groups, or of the regions by which it is scaled."""
    in_steps: bool = False
    """Whether that dim is one of times, whose gaps are filled for every term that has it."""
    parts: tuple["Request", ...] = ()
    """The two terms of a product."""

    @property
    def kind(self) -> type["Term"]:
        return KINDS[self.word]

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self.arguments if self.by is None else (*self.arguments, self.by)

    @property
    def slope(self) -> str | None:
        """The text of `by`."""
        return None if self.by is None else self.by.text

    @cached_property
    def name(self) -> str:
        """The model's variable, such as `te_x_y`, `ps_log_area` or `ps_age_by_wall`."""
        return self._named(self.kind.words(self))

    @property
    def scale_name(self) -> str:
        """The variable of a scaled term's factors, such as `mu_scale_area`."""
        return self._named(["scale", *self.kind.words(self)[1:]])

    def _named(self, words: list[str]) -> str:
        stem = "_".join(re.sub(r"\W+", "_", each).strip("_") for each in words)
        return self.prefix + stem + self.suffix


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """Its values at some rows are `basis(frame) @ coefficients`, and those have a normal prior."""

    signature: ClassVar[tuple[str, ...]]
    """The names of its arguments in a formula: columns first, then `by` and constants."""
    column_count: ClassVar[int] = 1
    """How many of those are the columns that it needs."""
    by_groups: ClassVar[bool] = False
    """Whether it has a value for each group, which a formula may multiply by a column."""
    needs_graph: ClassVar[bool] = False
    """Whether its column holds the regions of a graph."""
    scalable: ClassVar[bool] = False
    """Whether it may stand inside `scaled()`."""
    in_time: ClassVar[bool] = False
    """Whether its column holds evenly spaced times."""
    crossable: ClassVar[bool] = False
    """Whether it may be one side of a product."""

    request: Request
    axes: tuple[Axis, ...] = ()
    """The covariates along which it is a curve."""
    regions: Regions | None = None
    """The groups of rows that each have one of its values."""

    def __init_subclass__(cls, word: str | None = None, written: bool = True) -> None:
        """A word that is not `written` only names variables."""
        if word is not None:
            KINDS[word] = cls
            if written:
                TERM_WORDS.add(word)
            if written and cls.by_groups:
                GROUPED_WORDS.add(word)

    @classmethod
    def read(cls, word: str, text: str, call: ast.Call) -> Request:
        given = bind(call, cls.signature, required=cls.column_count)
        columns = cls.signature[: cls.column_count]
        factors = {
            name: Factor.parse(ast.unparse(node), node)
            for name, node in given.items()
            if name in (*columns, "by") and ast.unparse(node) != "None"
        }
        if not all(name in factors for name in columns):
            raise ValueError(f"{text} needs a column for each of {', '.join(columns)}.")
        options = {name: literal(given[name]) for name in given.keys() - {*columns, "by"}}
        edf = options.pop("edf", None)
        if edf is not None and not isinstance(edf, int | float):
            raise ValueError(f"{text}: edf must be a number.")
        return Request(
            word=word,
            text=text,
            arguments=tuple(factors[name] for name in columns),
            options=cls.checked_options(text, options),
            edf=edf,
            by=factors.get("by"),
        )

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        """The constants that the formula gives, with their defaults filled in."""
        return given

    @classmethod
    def words(cls, request: Request) -> list[str]:
        """Those that its name joins."""
        words = [request.word, *(factor.text for factor in request.arguments)]
        return words if request.by is None else [*words, "by", request.by.text]

    @classmethod
    @abstractmethod
    def endings(cls, request: Request) -> list[str]:
        """What it may add to its name for further variables and dims."""

    @classmethod
    @abstractmethod
    def grouped_by(cls, request: Request) -> str | None:
        """The text of the factor whose levels are one of its dims."""

    @classmethod
    @abstractmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        """Fixes its knots, levels and constraints from the table. Some kinds need a `graph`."""

    @property
    def name(self) -> str:
        return self.request.name

    @property
    def text(self) -> str:
        return self.request.text

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the table that it reads."""
        names = (name for factor in self.request.factors for name in factor.columns)
        return tuple(dict.fromkeys(names))

    @property
    def groupings(self) -> tuple[Regions, ...]:
        """Those along its leading dims."""
        return () if self.regions is None else (self.regions,)

    @property
    def kriging(self) -> Kriging | None:
        """What gives its values between its places, if it has any."""
        return None

    @property
    @abstractmethod
    def coords(self) -> dict[str, pd.Index]:
        """The dims of its coefficients."""

    @abstractmethod
    def basis(self, frame: pd.DataFrame) -> sparse.csr_array:
        """A row for each row of `frame`, all with the same number of entries."""

    def at_new_rows(
        self, frame: pd.DataFrame, fitted: Fitted, rng: np.random.Generator | None
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """A basis and its coefficients by draw, for rows whose groups or times may be new.

        Those get draws from the prior given the fitted values, or without `rng` its means.
        """
        return self.basis(frame), fitted.values

    def variances_at_new_rows(self, frame: pd.DataFrame, fitted: Fitted) -> np.ndarray:
        """Of those draws, given one `fitted` draw. By default they are simulated."""
        (basis, mean), rng = self.at_new_rows(frame, fitted, None), np.random.default_rng(0)
        squares = np.zeros(len(frame))
        for part in chunks(_SIMULATIONS, mean.size + len(frame), least=50):
            count = part.stop - part.start
            many = Fitted(**{name: x.repeat(count, axis=0) for name, x in vars(fitted).items()})
            values = self.at_new_rows(frame, many, rng)[1]
            squares += ((basis @ (values - mean).T) ** 2).sum(axis=1)
        return squares / _SIMULATIONS
