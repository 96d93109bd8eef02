"""`mrf(zone):rw(year)`: a value for each pair, with the Kronecker product of the two precisions.

See Knorr-Held, Bayesian modelling of inseparable space-time variation in disease risk.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...weights.field import Field
from ..constraints import ZeroSums
from ..fitted import Fitted
from ..grouped import Grouped, Noise, Shape, independent_noise
from ..regions import Regions
from ..smooth import indicators
from ..term import Request
from .markov_field import MarkovField
from .random_walk import RandomWalk, SmoothWalk

MOST_VALUES = 2_000_000
MOST_ENTRIES = 20_000_000
"""The values times the size of the smaller side, if a side has constraints."""


@dataclass(frozen=True, eq=False)
class Side:
    """One of the two terms. In its eigenbasis it needs no constraints, but is dense."""

    term: Grouped
    rotated: bool

    @cached_property
    def _eigenbasis(self) -> tuple[np.ndarray, np.ndarray]:
        return self.term.eigenbasis()

    @cached_property
    def sums(self) -> ZeroSums:
        return ZeroSums.none(len(self._eigenbasis[1])) if self.rotated else self.term.sums

    @property
    def to_values(self) -> sparse.csr_array:
        if self.rotated:
            return sparse.csr_array(self._eigenbasis[0])
        return sparse.eye_array(self.term.size, format="csr")

    def matrices(self) -> list[sparse.csr_array]:
        if self.rotated:
            return [sparse.diags_array(self._eigenbasis[1], format="csr")]
        return self.term.matrices()

    def draws(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Its values at an sd of 1, for each row of `shapes`."""
        if not self.rotated:
            return np.array([self.term.draw(own, rng) for own in shapes.tolist()])
        vectors, eigenvalues = self._eigenbasis
        return rng.standard_normal((len(shapes), len(eigenvalues))) / eigenvalues**0.5 @ vectors.T


@dataclass(frozen=True, eq=False, kw_only=True)
class Product(Grouped, word="product", written=False):
    """Along each side the values meet all of that side's constraints. An `mrf` is scaled here."""

    sides: tuple[Side, Side]

    @classmethod
    def request_of(cls, first: Request, second: Request) -> Request:
        text = f"{first.text}:{second.text}"
        for part in (first, second):
            if not part.kind.crossable:
                instead = (
                    part.text.replace(part.word, "mrf", 1) if part.kind.needs_graph else "re()"
                )
                raise ValueError(
                    f"{text}: a product takes mrf, leroux, re, rw and ar1. For {part.text} use "
                    f"{instead}."
                )
            if part.by is not None or part.edf is not None:
                raise ValueError(f"{text}: the terms of a product take neither by nor edf.")
        if first.kind.grouped_by(first) == second.kind.grouped_by(second):
            raise ValueError(f"{text} crosses a column with itself. Join the terms with '+'.")
        arguments = (*first.arguments, *second.arguments)
        return Request("product", text, arguments, parts=(first, second))

    @classmethod
    def words(cls, request: Request) -> list[str]:
        return [word for part in request.parts for word in part.kind.words(part)]

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd", "_phi", "_rho", "_axis"]

    @classmethod
    def grouped_by(cls, request: Request) -> str | None:
        """Its parts have the dims."""
        return None

    @classmethod
    def of(cls, request: Request, frame: pd.DataFrame, graphs: list[Field | None]) -> Self:
        terms = [
            _learn_side(replace(part, text=request.text), frame, graph)
            for part, graph in zip(request.parts, graphs, strict=True)
        ]
        _require_few_values(request, terms)
        first, second = map(Side, terms, _which_to_rotate(terms))
        members = np.full((len(first.sums.member_of), len(second.sums.member_of)), -1)
        for side, view in ((first, members), (second, members.T)):
            is_bound, copies = side.sums.member_of >= 0, view.shape[1]
            view[is_bound] = side.sums.member_of[is_bound, None] * copies + np.arange(copies)
        sums = ZeroSums(members.ravel())
        return cls(request=request, regions=terms[0].regions, sums=sums, sides=(first, second))

    @property
    def _terms(self) -> list[Grouped]:
        return [side.term for side in self.sides]

    @property
    def prior_name(self) -> str:  # type: ignore[override]
        return " times ".join(term.prior_name for term in self._terms)

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:  # type: ignore[override]
        first, second = (term.shapes for term in self._terms)
        if not first or first != second:
            return (*first, *second)
        axes = pd.Index([term.regions.text for term in self._terms])
        return (replace(first[0], coords={f"{self.name}_axis": axes}),)

    @property
    def is_independent(self) -> bool:
        return all(term.is_independent for term in self._terms)

    def _split[T: (Sequence[Any], np.ndarray)](self, shapes: T) -> tuple[T, T]:
        """Along the first axis."""
        count = len(self._terms[0].shapes)
        return shapes[:count], shapes[count:]

    def matrices(self) -> list[sparse.csr_array]:
        first, second = (side.matrices() for side in self.sides)
        return [sparse.kron(a, b, format="csr") for a in first for b in second]

    def weights(self, shapes: Sequence[Any]) -> list[Any]:
        pairs = zip(self._terms, self._split(shapes), strict=True)
        first, second = (term.weights(own) for term, own in pairs)
        return [a * b for a in first for b in second]

    def log_determinant(self, shapes: Sequence[Any], log: Callable[[Any], Any]) -> Any:
        each = zip(self._terms, self._split(shapes), reversed(self.sides), strict=True)
        return sum(other.sums.rank * term.log_determinant(own, log) for term, own, other in each)

    @cached_property
    def to_values(self) -> sparse.csr_array | None:
        if not any(side.rotated for side in self.sides):
            return None
        return sparse.kron(*(side.to_values for side in self.sides), format="csr")

    @property
    def groupings(self) -> tuple[Regions, ...]:
        return tuple(term.regions for term in self._terms)

    @property
    def closed_regions(self) -> list[Regions]:
        return [regions for term in self._terms for regions in term.closed_regions]

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {regions.dim: regions.labels for regions in self.groupings}

    def basis(self, frame: pd.DataFrame) -> sparse.csr_array:
        positions = [regions.positions(frame) for regions in self.groupings]
        return _cells(positions, [term.size for term in self._terms])

    def at_new_rows(
        self, frame: pd.DataFrame, fitted: Fitted, rng: np.random.Generator | None
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """A side goes on as it would alone, with innovations that are draws of the other side."""
        first, second = self._terms
        (rows, new_rows), (columns, new_columns) = first.reach(frame), second.reach(frame)
        of_first, of_second = (each.T for each in self._split(fitted.shapes.T))
        values = fitted.values.reshape(-1, first.size, second.size)
        if len(new_rows):
            noise = _noise(self.sides[1], np.zeros(0, int), of_second, fitted.sds, rng)
            values = np.concatenate(
                [values, first.unseen(values.mT, new_rows, of_first, noise).mT], 1
            )
        if len(new_columns):
            noise = _noise(self.sides[0], new_rows, of_first, fitted.sds, rng)
            values = np.concatenate(
                [values, second.unseen(values, new_columns, of_second, noise)], 2
            )
        return _cells([rows, columns], values.shape[1:]), values.reshape(len(values), -1)


def _cells(positions: list[np.ndarray], sizes: Sequence[int]) -> sparse.csr_array:
    return indicators(positions[0] * sizes[1] + positions[1], sizes[0] * sizes[1])


def _noise(
    side: Side,
    new: np.ndarray,
    shapes: np.ndarray,
    sds: np.ndarray,
    rng: np.random.Generator | None,
) -> Noise:
    """Draws of a side at its own regions and at the `new` ones."""
    if rng is None:
        return independent_noise(np.zeros((len(sds), side.term.size + len(new))), None)

    def noise() -> np.ndarray:
        values = side.draws(shapes, rng)
        if len(new):
            standard = independent_noise(np.ones_like(sds), rng)
            values = np.hstack(
                [values, side.term.unseen(values[:, None], new, shapes, standard)[:, 0]]
            )
        return sds * values

    return noise


def _learn_side(request: Request, frame: pd.DataFrame, graph: Field | None) -> Grouped:
    kind = RandomWalk if request.kind is SmoothWalk else request.kind
    if kind is MarkovField and graph is not None:
        graph = graph.scaled()
    assert issubclass(kind, Grouped)
    return kind.learn(request, frame, graph)


def _which_to_rotate(terms: list[Grouped]) -> list[bool]:
    """A side's constraints come once for each region of the other, so the smaller side's are many.

    Those of a walk of order 2 overlap, and the constraints that remain must not.
    """
    rotated = [term.has_further_constraints for term in terms]
    smaller = 0 if terms[0].size < terms[1].size else 1
    if not any(rotated):
        rotated[smaller] = terms[smaller].sums.count > 0
    return rotated


def _require_few_values(request: Request, terms: list[Grouped]) -> None:
    sizes = [term.size for term in terms]
    values, is_constrained = sizes[0] * sizes[1], any(term.sums.count for term in terms)
    dense = [term.size for term, turn in zip(terms, _which_to_rotate(terms), strict=True) if turn]
    most = MOST_VALUES
    if is_constrained:
        most = min(most, MOST_ENTRIES // max(min(sizes), int(np.prod(dense))))
    if values > most:
        raise ValueError(
            f"{request.text} has {sizes[0]:,} by {sizes[1]:,} values, and the limit for such a "
            f"product is {most:,}. Use longer periods or larger regions."
        )
