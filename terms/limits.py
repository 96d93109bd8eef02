"""Responses that are known only within bounds: `censored()`, `interval()`, `truncated()`, and two
labels."""

import ast
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._messages import count, listing
from ..weights.ids import as_index, canonical
from . import expressions
from .factors import Factor, bind

_SIGNATURES = {
    "censored": ("y", "lower", "upper"),
    "truncated": ("y", "lower", "upper"),
    "interval": ("low", "high"),
}


@dataclass(frozen=True, eq=False)
class Seen:
    """What is known of each row's response: it lies from `low` to `high`, ends included."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of_signs(cls, y: np.ndarray) -> "Seen":
        """What an outcome of 0 or 1 says of a probit's latent y."""
        return cls(np.where(y > 0, 0.0, -np.inf), np.where(y > 0, np.inf, 0.0))

    def __getitem__(self, rows: slice | np.ndarray) -> "Seen":
        return Seen(self.low[rows], self.high[rows])

    @property
    def exact(self) -> np.ndarray:
        return self.low == self.high

    @property
    def missing(self) -> np.ndarray:
        return np.isinf(self.low) & np.isinf(self.high)

    @property
    def typical(self) -> np.ndarray:
        """A value within each row's ends: their middle, the only one, or the others' median."""
        with np.errstate(invalid="ignore"):
            middle = np.where(self.exact, self.low, (self.low + self.high) / 2)
        values = np.where(
            np.isinf(self.low), self.high, np.where(np.isinf(self.high), self.low, middle)
        )
        known = values[~self.missing]
        return np.where(self.missing, np.median(known) if len(known) else 0.0, values)


@dataclass(frozen=True, eq=False)
class Limits:
    word: str
    text: str
    value: Factor
    """The response; of an interval, its lower end under the interval's name."""
    lower: Factor | None
    upper: Factor | None

    @classmethod
    def parse(cls, text: str, node: ast.expr) -> "Limits | None":
        """None for a plain response."""
        word = expressions.called(node)
        if word not in _SIGNATURES or not isinstance(node, ast.Call):
            return None
        given = bind(node, _SIGNATURES[word], required=2 if word == "interval" else 1)
        if word == "interval":
            low, high = (_end(given[name]) for name in ("low", "high"))
            named = next((x for x in (low, high) if x is not None and x.columns), None)
            if named is None:
                raise ValueError(f"{text} uses no column of the data.")
            return cls(word, text, Factor(text, named.node), low, high)
        lower, upper = (_end(given.get(name)) for name in ("lower", "upper"))
        if lower is None and upper is None:
            raise ValueError(f"{text} needs a bound, as in {word}(y, lower=0) or upper=50.")
        return cls(word, text, Factor.parse(ast.unparse(given["y"]), given["y"]), lower, upper)

    @property
    def columns(self) -> list[str]:
        """Those of the two ends."""
        ends = (each for each in (self.lower, self.upper) if each is not None)
        return list(dict.fromkeys(name for each in ends for name in each.columns))

    @property
    def open_columns(self) -> dict[str, bool]:
        """Those that may be infinite, and whether they may be missing too."""
        return dict.fromkeys(self.columns, self.word == "interval")

    def ends(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """An open one is infinite."""
        lower, upper = _numbers(self.lower, frame, -np.inf), _numbers(self.upper, frame, np.inf)
        wrong = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if self.word != "interval":
            wrong |= lower == upper
        if wrong.any():
            raise ValueError(
                f"In {self.text} the lower end is not below the upper one in "
                f"{count(int(wrong.sum()), 'row')}, with id {listing(frame.index[wrong])}. Swap the "
                "two, or correct those rows."
            )
        return lower, upper

    def seen(self, frame: pd.DataFrame) -> Seen:
        lower, upper = self.ends(frame)
        if self.word == "interval":
            return Seen(lower, upper)
        y = self.value.numbers(frame)
        if self.word == "censored":
            return censor(y, lower, upper)
        if (outside := (y < lower) | (y > upper)).any():
            raise ValueError(
                f"{self.text} has values outside its bounds in {count(int(outside.sum()), 'row')}, "
                f"with id {listing(frame.index[outside])}. Leave them out, or write censored()."
            )
        return Seen(y, y)


def censor(y: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Seen:
    """A value at or beyond a bound says only that."""
    clipped = np.clip(y, lower, upper)
    return Seen(np.where(y <= lower, -np.inf, clipped), np.where(y >= upper, np.inf, clipped))


def _end(node: ast.expr | None) -> Factor | None:
    if node is None or ast.unparse(node) == "None":
        return None
    expressions.columns_of(node)  # it refuses what is outside the grammar
    return Factor(ast.unparse(node), node)


def _numbers(end: Factor | None, frame: pd.DataFrame, open_end: float) -> np.ndarray:
    if end is None:
        return np.full(len(frame), open_end)
    with np.errstate(all="ignore"):
        values = expressions.numbers(end.node, frame, end.learnt)
    is_blank = frame[list(dict.fromkeys(end.columns))].isna().any(axis=1).to_numpy()
    if (undefined := np.isnan(values) & ~is_blank).any():
        raise ValueError(
            f"{end.text} is not defined in {count(int(undefined.sum()), 'row')}, with id "
            f"{listing(frame.index[undefined])}. Look there for negative values."
        )
    return np.where(is_blank, open_end, values)


@dataclass(eq=False)
class Labelled(Factor):
    """A response with two labels, of which the second counts as 1."""

    def numbers(self, frame: pd.DataFrame) -> np.ndarray:
        plain = Factor(self.text, self.node, True, levels=self.levels, learnt=self.learnt)
        return plain.categories(frame).codes.astype(float)


def as_binary(factor: Factor, frame: pd.DataFrame) -> Factor:
    """One whose numbers are 0 and 1."""
    if factor.is_text(frame):
        labels = frame[factor.columns[0]].cat.remove_unused_categories().cat.categories
    else:
        labels = as_index(map(canonical, np.unique(factor.numbers(frame)).tolist()))
    if len(labels) == 1:
        raise ValueError(
            f"The response {factor.text} is {listing(labels)} in every row, so nothing explains it. "
            "Check the column, and which rows the table has."
        )
    if len(labels) > 2:
        raise ValueError(
            f"A probit needs two outcomes, but {factor.text} has {len(labels):,}: {listing(labels)}. "
            f"Write a condition, such as I({factor.source} == {labels.tolist()[-1]!r})."
        )
    if labels.tolist() == [0, 1]:
        return factor
    text = f"I({factor.source} == {labels.tolist()[1]!r})"
    return Labelled(text, factor.node, levels=labels, learnt=factor.learnt)
