"""One factor of a formula: a number for each row, a category, or a polynomial."""

import ast
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import poly

from .._messages import count, listing, require_count, suggestion
from ..formulas.spelling import quoted
from ..weights.ids import as_index, canonical, locate
from . import expressions
from .text import refuse_numbers_as_text
from .times import Clock, times_in

MOST_LEVELS = 2_000
MOST_DEGREE = 20


def bind(call: ast.Call, names: tuple[str, ...], required: int = 1) -> dict[str, ast.expr]:
    """A call's arguments by name."""
    given = dict(zip(names, call.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    if len(given) < len(call.args) + len(call.keywords) or not set(names[:required]) <= set(
        given
    ) <= set(names):
        raise ValueError(
            f"Cannot read {ast.unparse(call)!r}: the arguments are {', '.join(names)}."
        )
    return given


def literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise ValueError(f"{ast.unparse(node)!r} in the formula must be a constant.") from None


@dataclass(eq=False)
class Factor:
    """It learns its levels or its scaling from the first table that it sees."""

    text: str
    node: ast.expr
    categorical: bool = False
    reference: Any = None
    degree: int | None = None
    levels: pd.Index | None = None
    learnt: dict[str, Any] = field(default_factory=dict)
    clock: Clock | None = None
    """How its times count as numbers, for a term that takes times."""

    @classmethod
    def of_column(cls, name: str) -> "Factor":
        return cls(str(name), ast.Name(name))

    @classmethod
    def parse(cls, text: str, node: ast.expr) -> "Factor":
        name = expressions.called(node)
        factor = cls(text, node)
        if isinstance(node, ast.Call) and name in ("C", "factor"):
            given = bind(node, ("data", "contrasts", "levels"))
            levels = as_index(np.ravel(literal(given["levels"]))) if "levels" in given else None
            factor = cls(
                text, given["data"], True, _reference(given.get("contrasts")), None, levels
            )
        elif isinstance(node, ast.Call) and name == "poly":
            given = bind(node, ("x", "degree"), required=2)
            factor = cls(text, given["x"], degree=require_count("degree", literal(given["degree"])))
            if (factor.degree or 0) > MOST_DEGREE:
                raise ValueError(f"The degree of {text} is over {MOST_DEGREE}. Use ps() instead.")
        if not factor.columns:
            raise ValueError(f"{text!r} in the formula uses no column of the data.")
        return factor

    @property
    def source(self) -> str:
        """What a formula needs to have this factor."""
        if isinstance(self.node, ast.Name) and self.node.id == self.text:
            return quoted(self.text)
        is_atom = isinstance(expressions.parse(self.text), ast.Call | ast.Name)
        return self.text if is_atom else f"{{{self.text}}}"

    @property
    def columns(self) -> list[str]:
        return expressions.columns_of(self.node)

    def allow_times(self, frame: pd.DataFrame, *, calendar: bool = False) -> None:
        """If it is a column of dates or periods, `numbers` counts them from now on."""
        if isinstance(self.node, ast.Name) and (times := times_in(frame[self.node.id])) is not None:
            self.clock = Clock.of(times, calendar=calendar)

    def numbers(self, frame: pd.DataFrame) -> np.ndarray:
        if self.clock is not None:
            return self.clock.numbers(frame[self.columns[0]])
        with np.errstate(all="ignore"):
            values = expressions.numbers(self.node, frame, self.learnt)
        if not np.isfinite(values).all():
            rows = frame.index[~np.isfinite(values)]
            raise ValueError(
                f"{self.text} is not finite in {count(len(rows), 'row')}, with id {listing(rows)}. "
                f"Look there for zero or negative values of {listing(set(self.columns))}."
            )
        return np.array(values)

    def is_text(self, frame: pd.DataFrame) -> bool:
        return isinstance(self.node, ast.Name) and frame[self.node.id].dtype == "category"

    def is_coded(self, frame: pd.DataFrame) -> bool:
        """Whether it is a factor. New data cannot change that, whatever their dtype."""
        return self.learnt.setdefault("coded", self.categorical or self.is_text(frame))

    def __call__(self, frame: pd.DataFrame) -> Any:
        if self.degree is not None:
            values = self.numbers(frame)
            if "poly" not in self.learnt and len(np.unique(values)) <= self.degree:
                raise ValueError(f"{self.text} needs more than {self.degree} distinct values.")
            return poly(values, self.degree, _state=self.learnt.setdefault("poly", {}))
        if self.is_coded(frame):
            return self.categories(frame)
        return self.numbers(frame)

    def categories(self, frame: pd.DataFrame) -> pd.Categorical:
        if self.is_text(frame):
            values = frame[self.columns[0]].array.remove_unused_categories()
            if not self.categorical and self.levels is None:
                refuse_numbers_as_text(self.text, values)
        else:
            plain = isinstance(self.node, ast.Name)  # kept as integers, which may pass 2^53
            values = pd.Categorical(frame[self.columns[0]] if plain else self.numbers(frame))
            values = values.rename_categories([canonical(level) for level in values.categories])
        if self.levels is None or self.reference is not None:
            self.levels = self._learn_levels(as_index(values.categories))
            self.reference = None
        positions = locate(as_index(values.categories), self.levels)
        if (positions < 0).any():
            raise ValueError(
                f"{self.text} has levels that the model does not know: "
                f"{listing(values.categories[positions < 0])}. Known: {listing(self.levels, 25)}."
            )
        return pd.Categorical.from_codes(positions[values.codes], self.levels)

    def _learn_levels(self, seen: pd.Index) -> pd.Index:
        levels = seen if self.levels is None else self.levels
        if not 2 <= len(levels) <= MOST_LEVELS:
            remedy = "Remove it from the formula, or merge its levels."
            if len(levels) > MOST_LEVELS:
                group = ast.unparse(self.node)
                remedy += f" fe({group}) and re({group}) take any number."
            raise ValueError(
                f"{self.text} has {count(len(levels), 'level')}, but a factor needs from 2 to "
                f"{MOST_LEVELS:,}. {remedy}"
            )
        if self.reference is None:
            return levels
        first = int(locate(as_index([self.reference]), levels)[0])
        if first < 0:
            raise ValueError(
                f"{self.text}: no level {self.reference!r}. {suggestion(self.reference, levels)}"
            )
        return levels[[first]].append(levels.delete(first))


def _reference(contrasts: ast.expr | None) -> Any:
    if contrasts is None:
        return None
    name = expressions.called(contrasts)
    if not isinstance(contrasts, ast.Call) or name not in ("contr.treatment", "Treatment"):
        raise ValueError("C() takes treatment contrasts only, as in C(g, contr.treatment('b')).")
    (level,) = bind(contrasts, ("base" if name == "contr.treatment" else "reference",)).values()
    return literal(level)
