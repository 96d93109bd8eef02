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
from typing import Any, ClassVar, Self

import pandas as pd
from scipy import sparse

from ..formulas.expansion import TERM_WORDS
from ..weights.field import Field
from .factors import Factor, bind, literal
from .regions import Regions
from .splines import Axis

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

    @property
    def kind(self) -> type["Term"]:
        return KINDS[self.word]

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self.arguments if self.by is None else (*self.arguments, self.by)

    @property
    def name(self) -> str:
        """The model's variable, such as `te_x_y`, `ps_log_area` or `ps_age_by_wall`."""
        return self._named(self.word)

    @property
    def scale_name(self) -> str:
        """The variable of a scaled term's factors, such as `mu_scale_area`."""
        return self._named("scale")

    def _named(self, word: str) -> str:
        words = [word, *(factor.text for factor in self.arguments)]
        if self.by is not None:
            words += ["by", self.by.text]
        stem = "_".join(re.sub(r"\W+", "_", each).strip("_") for each in words)
        return self.prefix + stem + self.suffix


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """Its values at some rows are `basis(frame) @ coefficients`, and those have a normal prior."""

    signature: ClassVar[tuple[str, ...]]
    """The names of its arguments in a formula: columns first, then `by` and constants."""
    column_count: ClassVar[int] = 1
    """How many of those are the columns that it needs."""
    needs_graph: ClassVar[bool] = False
    """Whether its column holds the regions of a graph."""
    scalable: ClassVar[bool] = False
    """Whether it may stand inside `scaled()`."""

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
    @abstractmethod
    def endings(cls, request: Request) -> list[str]:
        """What it may add to its name for further variables and dims."""

    @classmethod
    @abstractmethod
    def grouped_by(cls, request: Request) -> Factor | None:
        """The factor whose levels are one of its dims."""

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
    @abstractmethod
    def coords(self) -> dict[str, pd.Index]:
        """The dims of its coefficients."""

    @abstractmethod
    def basis(self, frame: pd.DataFrame) -> sparse.csr_array:
        """A row for each row of `frame`, all with the same number of entries."""
