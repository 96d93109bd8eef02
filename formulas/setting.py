"""What a formula's meaning, and the advice on it, depend on besides its text."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api import types

from .syntax import Node

type ColumnKind = Literal["text", "boolean", "binary", "whole", "number"]
"""`binary` holds the numbers 0 and 1, and `whole` other integers, which may be codes."""


@dataclass(frozen=True, eq=False)
class Setting:
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    reserved: Collection[object] = ()
    """Columns that other arguments name, and that a dot therefore leaves out."""
    trend: Collection[str] = ()
    """The coordinates of a smooth trend that the factory adds."""
    penalised: bool = True
    """Whether the model can have smooth terms and random effects."""
    whole_model: bool = True
    """False for a list of terms to choose from, which may overlap."""
    subject: str = "The formula"
    """What a message calls it."""
    _kinds: dict[str, ColumnKind] = field(default_factory=dict, init=False)

    @cached_property
    def columns(self) -> dict[str, int]:
        """The position of each column, by the name that a formula has for it."""
        return {str(label): position for position, label in enumerate(self.frame.columns)}

    @property
    def covariates(self) -> list[str]:
        """What a dot stands for."""
        reserved = set(map(str, self.reserved))
        dtypes = list(self.frame.dtypes)
        return [
            name
            for name, position in self.columns.items()
            if name not in reserved and dtypes[position].name != "geometry"
        ]

    def kind(self, node: Node) -> ColumnKind | None:
        """None unless the node is a bare column of the table."""
        node = node.inside
        if node.kind != "name" or node.word not in self.columns:
            return None
        if node.word not in self._kinds:
            self._kinds[node.word] = _kind_of(self._values(node))
        return self._kinds[node.word]

    def could_be_groups(self, node: Node) -> bool:
        """Text, or whole numbers that repeat."""
        if self.kind(node) in (None, "number"):
            return False
        return self.kind(node) != "whole" or 2 * self._values(node).nunique() <= len(self.frame)

    def span(self, node: Node) -> float | None:
        """The range of a bare column of numbers."""
        if self.kind(node) not in ("whole", "number"):
            return None
        return float(self._values(node).max() - self._values(node).min())

    def unused_name(self, wanted: str) -> str:
        while wanted in self.columns:
            wanted += "_"
        return wanted

    def _values(self, node: Node) -> pd.Series:
        return self.frame.iloc[:, self.columns[node.inside.word]]


def _kind_of(values: pd.Series) -> ColumnKind:
    kind = types.infer_dtype(values, skipna=True)
    if kind == "boolean":
        return "boolean"
    if kind not in ("integer", "floating", "mixed-integer-float", "decimal"):
        return "text"
    numbers = values.dropna().to_numpy(float)
    if np.isin(numbers, (0, 1)).all():
        return "binary"
    return "whole" if (numbers == np.round(numbers)).all() else "number"
