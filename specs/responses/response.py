"""What every response offers: its likelihood, each row's density given the others, predictions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from ...families.bounded import LAWS
from ...families.family import Family
from ...terms.factors import Factor
from ...terms.limits import Limits, Seen
from ...terms.table import Table
from ..breakdown import break_down
from ..effects.effect import Site
from ..graph_builder import GraphBuilder
from ..predictive import Predictive, Request, Terms
from ..predictor import Predictors
from ..variables import Draws, Variable, draw_count

NORMAL_SCORES = np.linspace(-4.2, 4.2, 24)
"""Nodes of a quadrature. They are evenly spaced, as a count is a step function of them."""
MASSES = special.softmax(-(NORMAL_SCORES**2) / 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Response(ABC):
    factor: Factor
    """What stands left of the tilde."""
    table: Table
    y: np.ndarray
    trials: np.ndarray | None = None
    case_weights: np.ndarray | None = None
    limits: Limits | None = None
    seen: Seen | None = None
    """With `limits`. Where a row is not exact, `y` has only a typical value."""

    @property
    def text(self) -> str:
        return self.factor.text

    @property
    def source(self) -> str:
        """All that stands left of the tilde."""
        return self.factor.source if self.limits is None else self.limits.text

    @property
    def row_count(self) -> float:
        """With the case weights."""
        return len(self.y) if self.case_weights is None else float(self.case_weights.sum())

    @property
    def discrete(self) -> bool:
        """Whether the likelihood is a probability, not a density."""
        return self.family.support.discrete

    @property
    def is_cut(self) -> bool:
        """Whether a rule hides a latent y, which would hide a changed one too."""
        return False

    @property
    def matches_ids(self) -> bool:
        """Whether a row to predict takes its place on the map from its id."""
        return False

    @property
    @abstractmethod
    def family(self) -> Family:
        """That of a row, or of its innovation."""

    @property
    @abstractmethod
    def is_normal(self) -> bool:
        """Whether y, or its logarithm, is mu's predictor plus normal errors."""

    def name_of(self, factory: str) -> str:
        """What messages call a model of this factory."""
        return factory

    def columns_for(self, request: Request) -> list[str]:
        """Those that new rows need besides the predictors'."""
        own = self.factor.columns if request.with_response else []
        if self.limits is None or request.parameters_only:
            return own
        is_needed = request.with_response or self.limits.word in LAWS
        return own + self.limits.columns if is_needed else own

    def observe(self, frame: pd.DataFrame) -> Seen:
        """What some rows say of their responses."""
        if self.limits is not None:
            return self.limits.seen(frame)
        y = self.factor.numbers(frame)
        return Seen(y, y)

    @property
    def unobserved(self) -> np.ndarray:
        """Which rows have no response."""
        return np.zeros(len(self.y), bool) if self.seen is None else self.seen.missing

    @property
    def unscored(self) -> np.ndarray:
        """Which rows no criterion counts, as the model does not predict a known y there."""
        return self.unobserved

    @property
    def has_likelihood(self) -> bool:
        """Whether that of all rows together needs no integral over latent values."""
        return True

    def as_recorded(self, predictive: Predictive, request: Request) -> Predictive:
        """Censored or truncated, as the model's own rows are."""
        if self.limits is None or self.limits.word not in LAWS or request.parameters_only:
            return predictive
        return predictive.within(LAWS[self.limits.word], *self.limits.ends(predictive.table.frame))

    def censor(self, y: np.ndarray) -> np.ndarray:
        """Responses of its own rows, along the last axis, as `censored()` would record them."""
        if self.limits is None or self.limits.word != "censored":
            return y
        lower, upper = self.limits.ends(self.table.frame)
        if self.discrete:
            lower, upper = np.floor(lower), np.ceil(upper)
        return np.clip(y, lower, upper)

    def as_frame(self, data: Any) -> Any:
        """New rows, with the columns that it needs."""
        return data

    def predictable(self, table: Table) -> Table:
        """Those of some rows that have a distribution under the model."""
        return table

    def site_of(self, frame: pd.DataFrame, request: Request, **further: Any) -> Site:
        site = Site.of_request(frame, request, **further)
        if request.random_levels:
            return site
        return replace(site, rng=None, regional=list(frame.columns))

    def terms_at(
        self, predictors: Predictors, draws: Draws, site: Site, wanted: np.ndarray | None = None
    ) -> Terms | None:
        """Those of mu's predictor, if the site's request asks for them. See `break_down`."""
        if site.request is None or not site.request.by_term:
            return None
        mu, own = predictors["mu"], self.table.frame
        return break_down(mu, draws, site, own, wanted=wanted, case_weights=self.case_weights)

    def priors_in_words(self) -> dict[str, str]:
        return {}

    def typical_sigma(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """By draw, the sigma to which some priors refer."""
        return np.ones(draw_count(draws))

    @abstractmethod
    def variables(self, predictors: Predictors) -> dict[str, Variable]:
        """Its own and the predictors', in the order of a summary."""

    @abstractmethod
    def link_name(self, parameter: str) -> str: ...

    @abstractmethod
    def link(self, parameter: str, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def inverse_link(self, parameter: str, eta: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def fingerprint(self) -> list[np.ndarray]:
        """Numbers that differ if its data do."""

    @abstractmethod
    def to_pymc(self, predictors: Predictors, builder: GraphBuilder) -> None:
        """Adds the predictors' variables, its own and the observed y to the current model."""

    @abstractmethod
    def pointwise_log_likelihood(
        self, predictors: Predictors, draws: Draws
    ) -> Callable[[slice], np.ndarray]: ...

    @abstractmethod
    def pointwise_replicates(
        self, predictors: Predictors, draws: Draws, rng: np.random.Generator
    ) -> Callable[[slice], np.ndarray]:
        """Random responses from the very distributions that `pointwise_log_likelihood` evaluates,
        before any censoring."""

    @abstractmethod
    def log_likelihood_by_draw(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """Of all rows together, if it `has_likelihood`. With the priors it gives the posterior."""

    @abstractmethod
    def deviances(self, predictors: Predictors, draws: Draws) -> tuple[float, float]: ...

    @abstractmethod
    def residuals(
        self, predictors: Predictors, draws: Draws, rng: np.random.Generator
    ) -> np.ndarray: ...

    @abstractmethod
    def fitted(self, predictors: Predictors, draws: Draws) -> np.ndarray: ...

    @abstractmethod
    def predictive(
        self, predictors: Predictors, draws: Draws, table: Table, request: Request
    ) -> Predictive: ...

    @abstractmethod
    def residual_slopes(self, predictors: Predictors, draws: Draws) -> dict[str, sparse.csr_array]:
        """How far a predictor at each row lowers each residual, for those that move their mean."""

    @abstractmethod
    def information_root(
        self, predictors: Predictors, draw: Draws, parameter: str
    ) -> sparse.csr_array:
        """R, where R'R is the information about a predictor's values at the rows."""
