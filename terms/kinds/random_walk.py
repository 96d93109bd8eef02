"""`rw(time, order=1, by=None)`: a random walk whose values have a typical variance of sd^2.

See Sorbye and Rue, Scaling intrinsic Gaussian Markov random field priors in spatial modelling.
"""

import ast
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...weights.field import Field
from ..constraints import ZeroSums
from ..fitted import Fitted
from ..grouped import Grouped, Noise
from ..regions import Regions
from ..smooth import Smooth
from ..steps import continued
from ..term import Request

MOST_SMOOTH_STEPS = 1_000
"""Of a walk of order 2. Its precision is too ill-conditioned to be factorised, so it is dense."""


class RandomWalk(Grouped, word="rw"):
    """Its differences of this order are independent, and its values sum to zero.

    Of order 2 this class serves only in a product, whose lines are constrained to zero too.
    """

    signature = ("time", "order", "by")
    in_time = True
    crossable = True
    prior_name = "Random walk"

    @classmethod
    def read(cls, word: str, text: str, call: ast.Call) -> Request:
        request = super().read(word, text, call)
        return replace(request, word="rw2") if request.options["order"] == 2 else request

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("order", 1) not in (1, 2):
            raise ValueError(f"{text} needs an order of 1 or 2.")
        return {"order": int(given.get("order", 1))}

    @classmethod
    def learn_regions(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Regions:
        (time,), steps = request.arguments, super().learn_regions(request, frame, graph)
        if request.options["order"] == 2 and len(steps.ids) > MOST_SMOOTH_STEPS:
            raise ValueError(
                f"{request.text} has {len(steps.ids):,} steps, and the limit for order 2 is "
                f"{MOST_SMOOTH_STEPS:,}. Use ps({time.text}), which is the same on fewer knots."
            )
        return steps

    @classmethod
    def constraints(cls, size: int, graph: Field | None) -> ZeroSums:
        return ZeroSums(np.zeros(size, int))

    @property
    def order(self) -> int:
        return self.request.options["order"]

    @property
    def has_further_constraints(self) -> bool:
        return self.order == 2

    @cached_property
    def _differences(self) -> sparse.csr_array:
        pattern = np.diff(np.eye(self.order + 1), self.order)[:, 0]
        shape = (self.size - self.order, self.size)
        return sparse.diags_array(pattern, offsets=range(self.order + 1), shape=shape, format="csr")

    @cached_property
    def _unscaled_eigenbasis(self) -> tuple[np.ndarray, np.ndarray]:
        _, singular, vectors = np.linalg.svd(self._differences.toarray(), full_matrices=False)
        return (vectors.T * np.sign(vectors[:, -1]))[:, ::-1], singular[::-1] ** 2

    @cached_property
    def _typical_variance(self) -> float:
        """The geometric mean of the values' variances, if the differences have the variance 1."""
        if self.order == 1:
            steps, size = np.arange(self.size), self.size
            variances = (size - 1) * (2 * size - 1) / (6 * size) - steps * (size - 1 - steps) / size
        else:
            vectors, eigenvalues = self._unscaled_eigenbasis
            variances = vectors**2 @ (1 / eigenvalues)
        return float(np.exp(np.log(variances).mean()))

    def matrices(self) -> list[sparse.csr_array]:
        return [sparse.csr_array(self._typical_variance * self._differences.T @ self._differences)]

    def eigenbasis(self) -> tuple[np.ndarray, np.ndarray]:
        vectors, eigenvalues = self._unscaled_eigenbasis
        return vectors, self._typical_variance * eigenvalues

    def unseen(
        self, values: np.ndarray, new: np.ndarray, shapes: np.ndarray, noise: Noise
    ) -> np.ndarray:
        def advance(last: np.ndarray, before: np.ndarray) -> np.ndarray:
            trend = last if self.order == 1 else 2 * last - before
            return trend + noise() / np.sqrt(self._typical_variance)

        return continued(values, new, advance)


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothWalk(Smooth, word="rw2", written=False):
    """A walk of order 2 plus its straight line, which has the wide prior of a spline's."""

    in_time = True
    crossable = True
    walk: RandomWalk

    @classmethod
    def words(cls, request: Request) -> list[str]:
        return ["rw", *super().words(request)[1:]]

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd"]

    @classmethod
    def grouped_by(cls, request: Request) -> str | None:
        return RandomWalk.grouped_by(request)

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        walk = RandomWalk.learn(request, frame, graph)
        vectors, eigenvalues = walk.eigenbasis()
        line = np.linspace(-1, 1, walk.size)
        return cls(
            request=request,
            regions=walk.regions,
            walk=walk,
            transform=np.column_stack([line / np.linalg.norm(line), vectors]),
            penalties=np.r_[0, eigenvalues][None],
        )

    @property
    def coords(self) -> dict[str, pd.Index]:
        return self.walk.coords

    def basis(self, frame: pd.DataFrame, *, quiet: bool = False) -> sparse.csr_array:
        return self.walk.basis(frame)

    def at_new_rows(
        self, frame: pd.DataFrame, fitted: Fitted, rng: np.random.Generator | None
    ) -> tuple[sparse.csr_array, np.ndarray]:
        return self.walk.at_new_rows(frame, fitted, rng)
