"""A spatial-filter model: its arrays, its variables, and its likelihood at given draws."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._choices import Choices, recorded
from ..._messages import listing
from ...priors import BetaBinomial
from ...terms.factors import Factor
from ...terms.predictor import Predictor
from ...terms.table import Table, read_table
from ...weights.graphs import GraphLike
from ...weights.ids import locate
from ...weights.moran import GraphBasis, PlaceBasis
from ...weights.points import as_frame, read_points
from ..base import Draws, Predictive, Request, Spec, checksum
from ..noise.model import Noise
from .design import Design, Rows
from .priors import Priors
from .solutions import draw_coefficients
from .target import Target


@dataclass(frozen=True, eq=False)
class SelectionSpec(Spec):
    name: str
    formula: str
    table: Table
    response: Factor
    y: np.ndarray
    predictors: dict[str, Predictor]
    basis: GraphBasis | PlaceBasis
    design: Design
    priors: Priors
    noise: Noise
    products: np.ndarray
    """Of the working columns and the centred outcome."""
    target: Target
    arguments: dict[str, Any]
    choices: Choices = field(default_factory=recorded)

    @cached_property
    def level(self) -> float:
        """The mean of the outcome, which is the response less its offset."""
        return float((self.y - self.design.rows.offset).mean())

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        dims: dict[str, tuple[str, ...]] = {"beta": ("coef",), **self.noise.dims}
        dims |= {"included": ("candidate",), "beta_raw": ("candidate",), "level_raw": ()}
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
    def coordinate_columns(self) -> tuple[str, ...]:
        """Those that the eigenvectors come from."""
        return tuple(self.arguments["coords"]) if isinstance(self.basis, PlaceBasis) else ()

    @property
    def covariates(self) -> list[str]:
        return [*super().covariates, *self.coordinate_columns]

    def complete(self, models: np.ndarray, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        """Exact draws of every variable given each row of `models`, and the models' scores."""
        priors, count = self.priors, len(models)
        noise, sigma = rng.standard_normal(models.shape), rng.gamma(self.target.shape, size=count)
        working, scores = np.zeros(models.shape), np.empty(count)
        draw_coefficients(self.target, models, noise, sigma, working, scores)
        # An excluded candidate's raw coefficient keeps its prior, the standard normal.
        standard = (
            noise / np.sqrt(1 + priors.variance)
            if priors.zellner
            else working / (np.sqrt(priors.variance) * sigma[:, None])
        )
        spread = sigma / np.sqrt(len(self.y) + priors.level_sd**-2.0)
        level = self.level + spread * rng.standard_normal(count)
        raw = np.where(models, standard, noise)
        return self.variables(models, level, working, raw, rng) | {"sigma": sigma}, scores

    def variables(
        self,
        models: np.ndarray,
        level: np.ndarray,
        working: np.ndarray,
        raw: np.ndarray,
        rng: np.random.Generator,
    ) -> Draws:
        """All but those of the noise."""
        draws = {
            "beta": self.design.to_beta(level, working),
            "included": models,
            "beta_raw": raw,
            "level_raw": level,
        }
        if isinstance(prior := self.priors.inclusion, BetaBinomial):
            sizes = models.sum(axis=1)
            draws["inclusion_raw"] = rng.beta(
                prior.alpha + sizes, prior.beta + self.design.size - sizes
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
        table = read_table(data, self.coordinate_columns, ids=ids, dropna=None)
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
            return self.basis.extend(table.ids, graph)
        points = read_points(table.frame, self.coordinate_columns, "euclidean")
        return self.basis.extend(points, table.ids)

    def predictive(self, draws: Draws, request: Request) -> Predictive:
        table, predictor = request.rows(self), self.predictors["mu"]
        self._refuse_moved_ids(request.data, table)
        vectors = self.vectors_at(table, request.graph)
        rows = Rows(predictor.linear(table.frame).values, vectors, predictor.offset(table.frame))
        sigmas = self.noise.sigmas(draws, table.frame, request.rng)
        return self.noise.predictive(
            draws, table, lambda part: (self.design.mean(draws["beta"], rows, part), sigmas(part))
        )
