"""The parts of B (A y - mu) = e, which a regression's likelihood and its predictions share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...dependence.conditionals import Conditionals
from ...dependence.process import Autoregression
from ...families.family import Family
from ...terms.table import Table
from ...weights.periods import with_levels_as_columns
from ..effects.effect import Rows, Site
from ..predictive import Request
from ..predictor import Predictors
from ..variables import Draws, Role, Variable, side_by_side
from .noise import Noise
from .response import Response
from .scenes import Links, Scene, find_panel_scene, find_scene
from .spatial import TIME_NAMES, SpatialPrior


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation(Response):
    noise: Noise
    process: Autoregression
    links: Links = field(default_factory=Links)
    spatial: dict[str, SpatialPrior] = field(default_factory=dict)
    series_error: float = 0.0

    @property
    def family(self) -> Family:
        return self.noise.family

    @property
    def is_normal(self) -> bool:
        return not self.noise.student

    @property
    def matches_ids(self) -> bool:
        return bool(self.process.parameters) or self.links.lags_covariates

    def columns_for(self, request: Request) -> list[str]:
        panel = self.links.panel
        of_panel = [panel.unit, panel.time] if panel is not None and self.matches_ids else []
        return super().columns_for(request) + of_panel

    @property
    def unscored(self) -> np.ndarray:
        panel = self.links.panel
        return self.unobserved if panel is None or panel.late is None else panel.late

    def as_frame(self, data: Any) -> Any:
        panel = self.links.panel
        return data if panel is None else with_levels_as_columns(data, [panel.unit, panel.time])

    def predictable(self, table: Table) -> Table:
        return table if self.links.panel is None else self.links.panel.without_starts(table)

    def link_name(self, parameter: str) -> str:
        return "identity" if parameter == "mu" else "log"

    def link(self, parameter: str, values: np.ndarray) -> np.ndarray:
        return values if parameter == "mu" else np.log(values)

    def inverse_link(self, parameter: str, eta: np.ndarray) -> np.ndarray:
        return eta if parameter == "mu" else np.exp(eta)

    def variables(self, predictors: Predictors) -> dict[str, Variable]:
        of_mu = predictors["mu"].variables
        variables = {name: x for name, x in of_mu.items() if x.role is Role.COEFFICIENT}
        variables |= {name: each.variable for name, each in self.spatial.items()}
        variables |= self.noise.variable("sigma") or predictors["sigma"].variables
        return variables | self.noise.variable("nu") | of_mu

    def priors_in_words(self) -> dict[str, str]:
        spatial = {name: each.in_words() for name, each in self.spatial.items()}
        for name in spatial.keys() & TIME_NAMES:
            spatial[name] += ", where the process is stable" if self.spatial[name].free else ""
        return spatial | self.noise.priors_in_words()

    def fingerprint(self) -> list[np.ndarray]:
        graphs = [lag.matrix for lag in (*self.process.lags, *self.process.error_lags)]
        return [self.y, self.island_lags, *(a for w in graphs for a in (w.data, w.indices))]

    @cached_property
    def island_lags(self) -> np.ndarray:
        """For each lag of y, a column with its constant part: at islands, and from first periods."""
        zeros = np.zeros(len(self.y))
        constants = [lag.of_response(zeros, self.links.response_mean) for lag in self.process.lags]
        return np.reshape(constants, (-1, len(self.y))).T

    def spatial_draws(self, draws: Draws) -> np.ndarray:
        """A row for each draw, with each rho and lam."""
        return side_by_side(draws, list(self.spatial))

    def named_spatial(self, spatial: np.ndarray) -> Draws:
        """The reverse, along the last axis."""
        ends = np.cumsum([each.region.axes for each in self.spatial.values()], dtype=int)
        return dict(zip(self.spatial, np.split(spatial, ends, axis=-1), strict=False))

    @property
    def _site(self) -> Site:
        return Site(self.table.frame, own=True)

    def sigmas(
        self, predictors: Predictors, draws: Draws, site: Site | None = None
    ) -> Callable[[Rows], np.ndarray]:
        """A function of rows: sigma by draw and row, or as one column if it is constant."""
        if "sigma" not in predictors:
            return lambda rows: self.typical_sigma(predictors, draws)[:, None]
        logs = predictors["sigma"].at(site or self._site, draws)
        return lambda rows: np.exp(logs(rows))

    def typical_sigma(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        if "sigma" not in predictors:
            return draws["sigma"]
        logs = predictors["sigma"].at(self._site, draws)
        means = logs.columns(slice(None)).mean(axis=0)
        return np.exp(logs.offset.mean() + logs.coefficients @ means)

    def conditionals(
        self, predictors: Predictors, draws: Draws, process: Autoregression, site: Site, y: Any
    ) -> Conditionals:
        mu, spatial = predictors["mu"].at(site, draws), self.spatial_draws(draws)
        lags = [lag.of_response(y, self.links.response_mean) for lag in process.lags]
        columns = mu.columns(slice(None), further=[*lags, y - mu.offset])
        weights = np.column_stack([-mu.coefficients, -process.split(spatial)[0], np.ones(mu.count)])
        if sparse.issparse(columns):  # SciPy would otherwise copy them for each product
            weights = np.asfortranarray(weights)
        sigmas = self.sigmas(predictors, draws, site)
        return Conditionals(process, spatial, columns, weights, sigmas, draws.get("nu"))

    def _own_conditionals(self, predictors: Predictors, draws: Draws) -> Conditionals:
        return self.conditionals(predictors, draws, self.process, self._site, self.y)

    def mean_fitted(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """By draw, the mean over the rows of y less its innovation."""
        return self.y.mean() - self._own_conditionals(predictors, draws).mean_innovation()

    @property
    def known_y(self) -> np.ndarray:
        """On the scale of the lags."""
        return self.y

    def scene(self, table: Table, request: Request) -> Scene:
        if self.links.panel is None:
            return find_scene(self.table, table, request, self.process, self.links)
        return find_panel_scene(self.table, self.known_y, table, request, self.process, self.links)
