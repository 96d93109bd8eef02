"""A spatial-filter model: its arrays, its variables, and its likelihood at given draws."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._choices import Choices, recorded
from ..._messages import listing
from ...priors import BetaBinomial, InverseGamma
from ...terms.factors import Factor
from ...terms.predictor import Predictor
from ...terms.table import Table, read_table
from ...weights.graphs import GraphLike, as_adjacency
from ...weights.ids import locate
from ...weights.moran import GraphBasis, PlaceBasis
from ...weights.points import as_frame, read_points
from ...weights.projections import warn_of_distant_rows
from ..base import Draws, Predictive, Request, Spec, checksum
from ..noise.model import Noise
from ..places import in_crs_of_model
from .design import Design, Rows
from .kept import Kept
from .priors import Priors
from .slab import draw_c, integrated_scores
from .solutions import draw_coefficients, log_posteriors
from .target import Target

STRICT_SEARCH = "stricter stepwise level for eigenvectors"
"""The name of an option that `sz.estimate` reads."""


@dataclass(frozen=True, eq=False)
class SelectionSpec(Spec):
    name: str
    formula: str
    table: Table
    response: Factor
    y: np.ndarray
    level: float
    """The mean of the outcome: the response less its offset, tamed under Student errors."""
    predictors: dict[str, Predictor]
    basis: GraphBasis | PlaceBasis
    design: Design
    priors: Priors
    noise: Noise
    products: np.ndarray
    """Of the working columns and the centred outcome."""
    kept: Kept
    target: Target
    """Over the candidates that are not kept. The `models` of the methods are of those too."""
    arguments: dict[str, Any]
    choices: Choices = field(default_factory=recorded)

    @property
    def selectable(self) -> int:
        """The number of candidates that a model may leave out."""
        return self.design.size - self.priors.kept

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        dims: dict[str, tuple[str, ...]] = {"beta": ("coef",), **self.noise.dims}
        dims |= {"included": ("candidate",), "beta_raw": ("candidate",), "level_raw": ()}
        if isinstance(self.priors.variance, InverseGamma):
            dims["c"] = ()
        if isinstance(self.priors.inclusion, BetaBinomial):
            dims["inclusion_raw"] = ()
        return dims

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        names = pd.Index(self.design.names)
        return {"coef": names, "candidate": names[1:], **self.noise.coords}

    @cached_property
    def digest(self) -> str:
        rows, basis = self.design.rows, self.basis
        # The eigenvectors' last digits depend on the machine, so this takes what they come from.
        source = (
            [basis.matrix.data, basis.matrix.indices]
            if isinstance(basis, GraphBasis)
            else [basis.points, np.array([basis.radius or 0.0, basis.knots])]
        )
        return checksum([self.y, rows.linear, rows.offset, *source, *self.noise.fingerprint])

    @property
    def matches_ids(self) -> bool:
        return isinstance(self.basis, GraphBasis)

    @property
    def coordinate_columns(self) -> tuple[str, ...]:
        """Those that the eigenvectors come from."""
        return tuple(self.arguments["coords"]) if isinstance(self.basis, PlaceBasis) else ()

    @property
    def covariates(self) -> list[str]:
        return [*super().covariates, *self.coordinate_columns]

    def target_at(self, c: float) -> Target:
        """`c` counts only if it is learnt."""
        learns_c = isinstance(self.priors.variance, InverseGamma)
        return self.target.given(c) if learns_c else self.target

    def scores(self, models: np.ndarray) -> np.ndarray:
        """The log of each model's marginal likelihood times its prior."""
        if isinstance(prior := self.priors.variance, InverseGamma):
            return integrated_scores(self.target, prior, models)
        return log_posteriors(self.target, models)

    def complete(
        self, models: np.ndarray, rng: np.random.Generator, c: np.ndarray | None = None
    ) -> tuple[Draws, np.ndarray]:
        """Exact draws of every variable given each row of `models`, and the models' scores at c.

        A learnt c is drawn too, unless it is given.
        """
        prior, count = self.priors.variance, len(models)
        if isinstance(prior, InverseGamma):
            c = draw_c(self.target, prior, models, rng) if c is None else c
            ridges = 1 / c
        else:
            c, ridges = np.full(count, prior), np.zeros(count)
        noise, sigma = rng.standard_normal(models.shape), rng.gamma(self.target.shape, size=count)
        working, scores = np.zeros(models.shape), np.empty(count)
        draw_coefficients(self.target, models, ridges, noise, sigma, working, scores)
        if self.priors.zellner:
            standard = noise / np.sqrt(1 + c)[:, None]
        else:
            standard = working / (np.sqrt(c) * sigma)[:, None]
        # An excluded candidate's raw coefficient keeps its prior, the standard normal.
        raw = np.where(models, standard, noise)
        return self.draw_rest(models, working, raw, sigma, c, rng), scores

    def draw_rest(
        self,
        models: np.ndarray,
        working: np.ndarray,
        raw: np.ndarray,
        sigma: np.ndarray,
        c: np.ndarray,
        rng: np.random.Generator,
    ) -> Draws:
        """Every variable, with the level and the kept coefficients drawn given the others."""
        spread = sigma / np.sqrt(len(self.y) + self.priors.level_sd**-2.0)
        level = self.level + spread * rng.standard_normal(len(models))
        working = np.hstack([self.kept.draw(working, sigma, rng), working])
        return self.variables(models, level, working, raw, c, rng) | {"sigma": sigma}

    def variables(
        self,
        models: np.ndarray,
        level: np.ndarray,
        working: np.ndarray,
        raw: np.ndarray,
        c: np.ndarray,
        rng: np.random.Generator,
    ) -> Draws:
        """All but those of the noise. `working` has the kept candidates too, and `raw` has not."""
        priors = self.priors
        whitened = working[:, : priors.kept] @ self.kept.lower
        draws = {
            "beta": self.design.to_beta(level, working),
            "included": np.hstack([np.ones((len(models), priors.kept), np.int8), models]),
            "beta_raw": np.hstack([whitened / (priors.wide_unit * np.sqrt(len(self.y))), raw]),
            "level_raw": level,
        }
        if isinstance(priors.variance, InverseGamma):
            draws["c"] = c
        if isinstance(prior := priors.inclusion, BetaBinomial):
            sizes = models.sum(axis=1)
            draws["inclusion_raw"] = rng.beta(
                prior.alpha + sizes, prior.beta + self.selectable - sizes
            )
        return draws

    def errors(self, draws: Draws, rows: slice) -> np.ndarray:
        return self.y[rows] - self.design.mean(draws["beta"], self.design.rows, rows)

    def pointwise_log_likelihood(self, draws: Draws) -> Callable[[slice], np.ndarray]:
        sigmas = self.noise.sigmas(draws)
        return lambda rows: self.noise.log_density(draws, self.errors(draws, rows), sigmas(rows))

    def joint_log_likelihood(self, draws: Draws) -> np.ndarray:
        return self.noise.total_log_density(draws, partial(self.errors, draws))

    def deviances(self, draws: Draws) -> tuple[float, float]:
        if not self.noise.plain:
            return self.noise.deviances(draws, self.joint_log_likelihood)
        beta, log_sigma = (
            np.concatenate([values, values.mean(axis=0, keepdims=True)])
            for values in (draws["beta"], np.log(draws["sigma"]))
        )
        design, rows = self.design, len(self.y)
        weights = np.column_stack([beta[:, 1:] * design.scales, -np.ones(len(beta))])
        squares = (weights @ self.products * weights).sum(axis=1)
        squares += rows * (beta[:, 0] + beta[:, 1:] @ design.means - self.level) ** 2
        deviance = rows * (np.log(2 * np.pi) + 2 * log_sigma) + squares * np.exp(-2 * log_sigma)
        return float(deviance[:-1].mean()), float(deviance[-1])

    def fitted(self, draws: Draws) -> np.ndarray:
        return self.design.mean(draws["beta"].mean(axis=0, keepdims=True), self.design.rows)[0]

    def residuals(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return self.noise.normalised(draws, self.y - self.fitted(draws))

    def read_places(self, data: Any) -> Table:
        """Rows with no more than what locates them."""
        if data is None:
            return self.table
        ids = self.arguments["ids"] if isinstance(self.basis, GraphBasis) else None
        table = read_table(
            in_crs_of_model(data, self.choices), self.coordinate_columns, ids=ids, dropna=None
        )
        self._refuse_moved_ids(data, table)
        return table

    def _refuse_moved_ids(self, data: Any, table: Table) -> None:
        """New rows that are numbered from zero again would silently get old rows' coefficients."""
        coords, basis = self.arguments["coords"], self.basis
        if data is None or coords is None or not isinstance(basis, GraphBasis):
            return
        frame = as_frame(data)
        if not set(coords) <= set(frame.columns) or not basis.ids.is_unique:
            return
        known = locate(table.ids, basis.ids)
        before = self.table.frame[list(coords)].to_numpy(float)
        shifts = np.abs(frame[list(coords)].to_numpy(float) - before[known])
        moved = (known >= 0) & (shifts > 1e-4 * np.ptp(before, axis=0).max()).any(axis=1)
        if moved.any():
            raise ValueError(
                f"The ids {listing(table.ids[moved])} are the model's, but have other coordinates. "
                "Give new rows new ids, and pass graph= with both the old and the new."
            )

    def vectors_at(self, table: Table, graph: GraphLike) -> np.ndarray:
        if graph is not None and isinstance(self.basis, PlaceBasis):
            raise ValueError("This model's eigenvectors come from coordinates. Leave out graph=.")
        if table is self.table:
            if graph is not None:
                raise ValueError("graph= locates new rows. Pass them as data=, or leave it out.")
            return self.basis.vectors
        if isinstance(self.basis, GraphBasis):
            links = None if graph is None else as_adjacency(graph, self.arguments["ids"])
            return self.basis.extend(table.ids, links)
        points = read_points(table.frame, self.coordinate_columns, "euclidean")
        warn_of_distant_rows(
            self.table.frame[list(self.coordinate_columns)].to_numpy(float), points
        )
        return self.basis.extend(points, table.ids)

    def predictive(self, draws: Draws, request: Request) -> Predictive:
        if request.graph is not None:
            request = replace(request, graph=as_adjacency(request.graph, self.arguments["ids"]))
        if request.graph is not None and request.graph.ids is None:
            request = replace(request, replace=True)  # a matrix places new rows, whatever their ids
        table, predictor = request.rows(self), self.predictors["mu"]
        if not request.replace:
            self._refuse_moved_ids(request.data, table)
        vectors = self.vectors_at(table, request.graph)
        rows = Rows(predictor.linear(table.frame).values, vectors, predictor.offset(table.frame))
        sigmas = self.noise.sigmas(draws, table.frame, request.rng)
        return self.noise.predictive(
            draws, table, lambda part: (self.design.mean(draws["beta"], rows, part), sigmas(part))
        )
