"""What every solver offers. What only one of them can compute, the others refuse."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..specs.spec import Spec
from ..specs.structure import refusal
from ..specs.variables import Draws


@dataclass(frozen=True, eq=False)
class Solver(ABC):
    spec: Spec

    @classmethod
    @abstractmethod
    def refusal(cls, spec: Spec) -> str | None:
        """Why it cannot solve the model, if it cannot."""

    @classmethod
    @abstractmethod
    def of(cls, spec: Spec) -> Self:
        """Its `spec` is complete: what takes a fit, such as the sd for an edf, is settled."""

    def log_marginal_likelihood(self) -> float:
        raise refusal(self.spec, "log_marginal_likelihood", "Use sz.compare, by leave-one-out.")

    def model_scores(self, models: np.ndarray) -> np.ndarray:
        """For each row of a filter's free candidates, its log marginal likelihood plus log prior."""
        raise refusal(self.spec, "top_models", "Use sz.compare.")

    def draw_given(self, models: np.ndarray, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        """An exact draw of every variable given each such row, and that row's score."""
        raise refusal(self.spec, "select", "Use sz.sample.")
