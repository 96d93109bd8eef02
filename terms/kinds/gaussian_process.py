"""`gp(x, y, nu=1.5, by=None)`: a Matern field in one to three coordinates."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...numerics.exact_field import ExactField
from ...numerics.vecchia import VecchiaField
from ...weights.field import Field
from ...weights.projections import warn_of_distant_rows
from ..conditionals import Conditional, OfValues, markov_conditionals
from ..constraints import ZeroSums
from ..factors import Factor
from ..fitted import Fitted
from ..grouped import Grouped, Shape, learn_centre
from ..kriging import Kriging, interpolation
from ..places import Places
from ..smooth import indicators
from ..term import Request

MOST_EXACT = 500  # places
_NEIGHBOURS = {0.5: 15, 1.5: 30, 2.5: 30}  # a smooth field is screened less by the nearest places


class GaussianProcess(Grouped, word="gp"):
    signature = ("x", "nu", "by")
    shapes = (Shape("lengthscale", lower=0, upper=np.inf),)
    ridge = 0.0
    is_costly = True
    regions: Places

    @classmethod
    def read(cls, word: str, text: str, call: ast.Call) -> Request:
        """All that comes by position is a coordinate."""
        is_constant = (not any(isinstance(n, ast.Name) for n in ast.walk(x)) for x in call.args)
        if not 1 <= len(call.args) <= 3 or any(is_constant):
            raise ValueError(f"{text} takes one to three coordinates, as in gp(x, y, nu=0.5).")
        request = super().read(word, text, ast.Call(call.func, call.args[:1], call.keywords))
        axes = tuple(Factor.parse(ast.unparse(node), node) for node in call.args)
        if len({axis.text for axis in axes}) < len(axes):
            raise ValueError(f"{text} has a coordinate twice. Keep one.")
        return replace(request, arguments=axes)

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        nu = given.get("nu", 1.5)
        if not isinstance(nu, float) or nu not in _NEIGHBOURS:
            raise ValueError(f"{text}: nu, the smoothness, must be 0.5, 1.5 or 2.5, not {nu!r}.")
        return {"nu": nu}

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return [*super().endings(request), "_place"]

    @classmethod
    def grouped_by(cls, request: Request) -> str | None:
        return None

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        dim = f"{request.name}_place"
        places = Places.of(request.arguments, frame, dim=dim, owner=request.text)
        sums, centre = ZeroSums.none(len(places.ids)), learn_centre(request, frame)
        return cls(request=request, regions=places, sums=sums, centre=centre)

    @property
    def prior_name(self) -> str:  # type: ignore[override]
        return f"Matern(nu={self.field.nu:g})"

    @cached_property
    def field(self) -> ExactField | VecchiaField:
        points, nu = self.regions.points, self.request.options["nu"]
        if len(points) <= MOST_EXACT:
            return ExactField(points, nu)
        return VecchiaField(points, nu, _NEIGHBOURS[nu])

    @property
    def pattern(self) -> sparse.csr_array:
        return self.field.pattern

    @property
    def fingerprint(self) -> np.ndarray:
        return np.append(self.regions.points, self.field.nu)

    def entries(self, shapes: Sequence[float]) -> np.ndarray:
        return self.field.entries(shapes[0])

    def log_determinant(self, shapes: Sequence[Any], log: Callable[[Any], Any]) -> Any:
        """For numbers alone. A sum to zero conditions the field, which divides by its density."""
        value = self.field.log_determinant(shapes[0])
        if self.sums.count:
            value += np.log(self.field.variance_of(self.sums.shares, shapes[0]))
        return value

    @cached_property
    def log_determinant_constant(self) -> float:
        return -float(np.log(self.sums.shares @ self.sums.shares)) if self.sums.count else 0.0

    @property
    def middle(self) -> list[float]:
        """As many times the places' spacing as it goes into their extent."""
        return [float(np.sqrt(self.regions.spacing * self.regions.extent))]

    def conditionals(
        self, values: np.ndarray, sd: np.ndarray, shapes: list[np.ndarray]
    ) -> OfValues:
        """Its regressions are interpolated, as they change more gently than its precision."""
        few, shares = interpolation(shapes[0])
        precisions = [self.precision([each]) for each in few]
        diagonals = np.array([each.diagonal() for each in precisions])
        slopes = [sparse.diags_array(1 / x.diagonal(), format="csr") @ x for x in precisions]
        of_slopes = markov_conditionals(slopes, list(shares.T), values, sd)

        def conditional(positions: np.ndarray) -> Conditional:
            variance = sd[:, None] ** 2 * np.exp(-shares @ np.log(diagonals[:, positions]))
            return Conditional(of_slopes(positions).gap, variance)

        return conditional

    @property
    def takes_unseen(self) -> bool:
        return True

    @cached_property
    def kriging(self) -> Kriging:
        return Kriging(self.regions, self.field)

    def at_new_rows(
        self, frame: pd.DataFrame, fitted: Fitted, rng: np.random.Generator | None
    ) -> tuple[sparse.csr_array, np.ndarray]:
        positions, new = self.regions.match(self.regions.points_of(frame))
        if not len(new):
            return indicators(positions, self.size, self.slopes(frame)), fitted.values
        warn_of_distant_rows(self.regions.points, new)
        used, columns = np.unique(positions, return_inverse=True)
        kriged = self.kriging.values(new, fitted, None if rng is None else self.name)
        values = np.hstack([fitted.values[:, used[: -len(new)]], kriged])
        return indicators(columns, len(used), self.slopes(frame)), values
