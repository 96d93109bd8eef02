"""The right-hand side of a formula, once it has learnt from a table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from .formula import Formula, LinearTerm, term_label
from .linear import Columns, linear_columns
from .regions import RegionTerm
from .smooths import Smooth, indicators, learn_smooth


@dataclass(frozen=True, eq=False)
class Predictor:
    formula: Formula
    smooths: tuple[Smooth, ...]
    prefix: str = ""
    """What its variables' names begin with, such as "mu_"."""
    regional: tuple[RegionTerm, ...] = ()
    scales: dict[str, RegionTerm] = field(default_factory=dict)
    """By the name of the smooth term that each multiplies."""

    @classmethod
    def learn(cls, formula: Formula, frame: pd.DataFrame) -> "Predictor":
        return cls(formula, tuple(learn_smooth(request, frame) for request in formula.smooths))

    @property
    def beta(self) -> str:
        return f"{self.prefix}beta"

    @property
    def region_terms(self) -> tuple[RegionTerm, ...]:
        return (*self.regional, *self.scales.values())

    def linear(self, frame: pd.DataFrame) -> Columns:
        """A spline holds its covariate's main effect, so `g:x` beside `ps(x)` gets contrasts."""
        terms = self.formula.linear
        labels = set(map(term_label, terms))
        crossed = {factor.text for term in terms if len(term) > 1 for factor in term} - labels
        implied: dict[str, LinearTerm] = {
            axis.factor.text: (axis.factor,)
            for smooth in self.smooths
            for axis in smooth.axes
            if axis.factor.text in crossed and smooth.request.by is None
        }
        if not implied:
            return linear_columns(terms, frame)
        columns = linear_columns(sorted([*terms, *implied.values()], key=len), frame)
        kept = [i for i, term in enumerate(columns.terms) if term not in implied]
        return Columns(
            columns.values[:, kept],
            [columns.names[i] for i in kept],
            [columns.terms[i] for i in kept],
        )

    def offset(self, frame: pd.DataFrame) -> np.ndarray:
        return sum((term.numbers(frame) for term in self.formula.offsets), np.zeros(len(frame)))


class PredictorRows:
    """A predictor at the rows of a table, for draws of its variables."""

    def __init__(
        self,
        predictor: Predictor,
        frame: pd.DataFrame,
        draws: Mapping[str, np.ndarray],
        *,
        rng: np.random.Generator | None = None,
        regional: bool | Collection[str] = True,
    ) -> None:
        """With `rng`, a new level of `re` is drawn from its prior. Without `regional`, fields and
        random effects are zero and scaling factors one. It may name the columns whose effects
        count; a new level of `re` then has none."""
        self._predictor, self.draws = predictor, dict(draws)
        self._count = len(next(iter(draws.values())))
        self.linear, self.offset = predictor.linear(frame), predictor.offset(frame)
        self.bases: dict[str, sparse.csr_array] = {}
        for smooth in predictor.smooths:
            if smooth.group is not None and not smooth.axes and rng is not None:
                self.bases[smooth.name] = indicators(smooth.group.categories(frame, allow_new=True))
                self._draw_new_levels(smooth.name, self.bases[smooth.name].shape[1], rng)
            else:
                self.bases[smooth.name] = smooth.basis(frame)
        self._positions: dict[str, np.ndarray] = {}
        terms = predictor.region_terms if regional else ()
        if not isinstance(regional, bool):
            terms = tuple(term for term in terms if term.column in regional)
        allow_new = rng is not None or not isinstance(regional, bool)
        for term in terms:
            self._positions[term.name] = term.positions(frame, allow_new=allow_new)
            if allow_new:
                self._draw_new_levels(term.name, self._positions[term.name].max() + 1, rng)

    def _draw_new_levels(self, name: str, levels: int, rng: np.random.Generator | None) -> None:
        if (new := levels - self.draws[name].shape[1]) > 0:
            values = np.zeros((self._count, new))
            if rng is not None:
                values = self.draws[f"{name}_sd"][:, None] * rng.standard_normal(values.shape)
            self.draws[name] = np.hstack([self.draws[name], values])

    def __call__(
        self, rows: slice | np.ndarray = slice(None), only: Collection[str] | None = None
    ) -> np.ndarray:
        """By draw and row. `only` picks terms, by their variable or their linear term's label."""
        predictor, draws = self._predictor, self.draws
        total = np.tile(self.offset[rows] * (only is None), (self._count, 1))
        kept = [i for i, term in enumerate(self.linear.terms) if only is None or term in only]
        if kept:
            total += draws[predictor.beta][:, kept] @ self.linear.values[rows][:, kept].T
        for name, basis in self.bases.items():
            if only is None or name in only:
                values = draws[name].reshape(self._count, -1) @ basis[rows].toarray().T
                if (scale := predictor.scales.get(name)) and scale.name in self._positions:
                    values *= draws[scale.name][:, self._positions[scale.name][rows]]
                total += values
        for term in predictor.regional:
            if term.name in self._positions and (only is None or term.name in only):
                total += draws[term.name][:, self._positions[term.name][rows]]
        return total
