"""What is asked of a prediction, and the form of the answer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._messages import require_choice
from ..families.bounded import Censored, Law, Truncated
from ..families.catalogue import find_family
from ..families.family import Family
from ..terms.table import Table
from ..weights.graphs import GraphLike
from .unseen import CHOICES, Shares, marked_rows


@dataclass(frozen=True, eq=False)
class Request:
    """What to predict."""

    data: Any
    """None for the model's own rows."""
    rng: np.random.Generator
    graph: GraphLike = None
    given: str = "neighbours"
    with_response: bool = False
    parameters_only: bool = False
    by_term: bool = False
    """Whether the answer is to have its `terms`."""
    random_levels: bool = True
    """Whether new levels and times get random values, rather than their means."""
    regional: bool = True
    replace: bool = False
    """Whether rows with the ids of fitted ones are meant to stand in for them."""
    offset: bool = True
    unseen: str = "error"
    shares: Shares = field(default_factory=dict)
    """The spec fills it in, if rows have unseen levels."""

    def __post_init__(self) -> None:
        require_choice("unseen", self.unseen, CHOICES)
        if not isinstance(self.offset, bool | np.bool_):
            raise TypeError(
                "offset must be True or False. For another, change its column in the data."
            )

    def blanks(self, predictive: "Predictive") -> np.ndarray:
        """The rows that are to have no prediction."""
        return marked_rows(predictive.table.frame) & (self.unseen == "nan")


@dataclass(frozen=True, eq=False)
class Terms:
    """The parts that sum to mu's predictor, or under autoregression to the mean. The first is the
    baseline."""

    columns: dict[str, tuple[str, ...]]
    """By each term's label, the columns of the table whose values describe it."""
    values: Callable[[slice], np.ndarray]
    """For some rows, by draw, row and term."""
    width: int
    """About how many numbers a row takes on the way."""


@dataclass(frozen=True, eq=False)
class Predictive:
    table: Table
    family: Law
    parameters: Callable[[slice], dict[str, np.ndarray]]
    """The keywords of the family's methods for some rows, by draw and row."""
    mean: Callable[[slice], np.ndarray] | None = None
    """A quicker way to the mean, if there is one."""
    draw: Callable[[np.random.Generator], np.ndarray] | None = None
    """All rows together, if they are dependent."""
    components: int | None = None
    """If set, the distribution has no family, and `parameters` gives this many random normals
    that mix to it, over all draws."""
    trials: np.ndarray | None = None
    terms: Terms | None = None
    nodes: int = 1
    """How many sets of `parameters` stand for each draw, if it has an error of its own."""

    def within(
        self, kind: type[Censored] | type[Truncated], lower: np.ndarray, upper: np.ndarray
    ) -> "Predictive":
        assert isinstance(self.family, Family)
        joint = self.draw

        def parameters(rows: slice) -> dict[str, np.ndarray]:
            found = self.parameters(rows)
            ends = np.broadcast_arrays(lower[rows], upper[rows], found["mu"])
            return found | {"lower": ends[0], "upper": ends[1]}

        draw = None if joint is None else lambda rng: np.clip(joint(rng), lower, upper)
        return Predictive(self.table, kind(self.family), parameters, draw=draw)

    @classmethod
    def normal(
        cls, table: Table, moments: Callable[[slice], tuple[np.ndarray, np.ndarray]], **rest: Any
    ) -> "Predictive":
        """From a function that gives the mean and the sd."""

        def parameters(rows: slice) -> dict[str, np.ndarray]:
            return dict(zip(("mu", "sigma"), np.broadcast_arrays(*moments(rows)), strict=True))

        return cls(table, find_family("NO"), parameters, **rest)
