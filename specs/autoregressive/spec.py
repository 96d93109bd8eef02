"""An autoregressive model: its arrays, its variables, and its likelihood at given draws."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._choices import Choices, recorded
from ..._messages import warn
from ...dependence.conditionals import Conditionals
from ...dependence.lag import Lag
from ...dependence.process import Autoregression
from ...priors import Fixed
from ...priors.scales import HalfStudent
from ...terms.factors import Factor
from ...terms.predictor import Predictor
from ...terms.smooths import Smooth
from ...terms.table import Table
from ..base import Draws, Predictive, Request, Spec, checksum, draw_count
from ..noise.model import Noise
from .algebra import CrossProducts
from .design import Design
from .priors import Priors

TOLERATED_SHIFT = 0.1
"""How far the log-determinant's error may move rho or lam, in standard deviations."""


@dataclass(frozen=True, eq=False)
class AutoregressiveSpec(Spec):
    alternatives = (
        "Use sz.effect or sz.local_coefficients for the effects of covariates, sz.moran for "
        "dependence in the residuals, and sz.compare to choose between models."
    )

    name: str
    formula: str
    table: Table
    response: Factor
    y: np.ndarray
    neighbours: tuple[Lag, ...]
    """The weights of `graph`, whether or not the model has a rho."""
    process: Autoregression
    design: Design
    priors: Priors
    noise: Noise
    products: CrossProducts
    coordinates: tuple[str, ...]
    """The columns of a P-spline model's trend."""
    arguments: dict[str, Any]
    series_error: float = 0.0
    choices: Choices = field(default_factory=recorded)

    @property
    def smooths(self) -> tuple[Smooth, ...]:
        return self.design.predictor.smooths

    @property
    def predictors(self) -> dict[str, Predictor]:  # type: ignore[override]
        return {"mu": self.design.predictor} | self.noise.predictors

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        dims: dict[str, tuple[str, ...]] = {"beta": ("coef",)} if self.design.linear_size else {}
        hidden: dict[str, tuple[str, ...]] = {"beta_raw": ("beta_raw_index",)} if dims else {}
        for name, spatial in self.priors.spatial.items():
            dims[name] = ("graph",) * (spatial.region.axes - 1)
            if dims[name] and not isinstance(spatial.prior, Fixed):
                hidden["rho_raw"] = ("rho_raw_index",)
        for name, own in self.noise.dims.items():
            (hidden if self.is_auxiliary(name) else dims)[name] = own
        for smooth, prior in zip(self.smooths, self.priors.smooths, strict=True):
            dims |= {
                f"{smooth.name}_sd": tuple(smooth.sd_coords),
                smooth.name: tuple(smooth.coords),
            }
            hidden[f"{smooth.name}_raw"] = (f"{smooth.name}_raw_index",)
            if isinstance(prior.prior, HalfStudent):
                hidden[f"{smooth.name}_sd_raw"] = tuple(smooth.sd_coords)
        return dims | hidden

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        coords = {
            "coef": pd.Index(self.design.linear.names),
            "graph": pd.Index(["W1", "W2"]),
            "beta_raw_index": pd.RangeIndex(self.design.linear_size),
            "rho_raw_index": pd.RangeIndex(2),
            **self.noise.coords,
        }
        for smooth in self.smooths:
            coords |= smooth.coords | smooth.sd_coords
            coords[f"{smooth.name}_raw_index"] = pd.RangeIndex(smooth.transform.shape[1])
        return {dim: coords[dim] for dims in self.dims.values() for dim in dims}

    @cached_property
    def digest(self) -> str:
        graphs = (*self.process.lags, *self.process.error_lags)
        arrays = [self.y, self.design.linear.values, self.design.offset]
        arrays += [self.design.working[:, place].sum(axis=1) for place in self.design.smooth_slices]
        arrays += self.noise.fingerprint
        arrays += [self.island_lags] if self.island_lags.any() else []
        return checksum(arrays + [a for w in graphs for a in (w.matrix.data, w.matrix.indices)])

    def variables(
        self,
        spatial: np.ndarray,
        sigma: np.ndarray,
        ratios: np.ndarray,
        theta: np.ndarray,
        noise: Draws | None = None,
    ) -> Draws:
        """The model's variables, from the engine's and those of a noise that is not plain."""
        design, count = self.design, len(sigma)
        rho, lam = self.process.split(spatial)
        linear = theta[:, : design.linear_size]
        values = {
            "beta": np.column_stack([linear, rho, np.ones(count)]) @ design.to_beta.T,
            "beta_raw": linear,
            "rho": rho,
            "lam": lam,
            **(noise or {"sigma": sigma}),
        }
        if "rho_raw" in self.dims:
            values["rho_raw"] = rho @ self.priors.spatial["rho"].region.mixing
        precision = ratios**-2.0 @ design.penalties + self.priors.polynomial_at(sigma)
        for smooth, place, each in zip(
            self.smooths, design.smooth_slices, self.priors.smooths, strict=True
        ):
            own, ratios = np.split(ratios, [len(smooth.penalties)], axis=1)
            values[smooth.name] = theta[:, place] @ smooth.transform.T
            values[f"{smooth.name}_raw"] = (
                theta[:, place] * np.sqrt(precision[:, place]) / sigma[:, None]
            )
            values[f"{smooth.name}_sd"] = own * sigma[:, None]
            values[f"{smooth.name}_sd_raw"] = own
            if isinstance(each.prior, Fixed):  # without the rounding errors of the ratio
                values[f"{smooth.name}_sd"][:] = each.prior.value
        return {
            name: values[name].reshape(count, *(len(self.coords[dim]) for dim in dims))
            for name, dims in self.dims.items()
        }

    def spatial(self, draws: Draws) -> np.ndarray:
        return _side_by_side(draws, list(self.priors.spatial))

    def coefficients(self, draws: Draws) -> np.ndarray:
        """beta, then each smooth term's coefficients on its basis."""
        return _side_by_side(draws, ["beta", *(smooth.name for smooth in self.smooths)])

    @property
    def matches_ids(self) -> bool:
        return bool(self.process.parameters or self.design.lagged)

    @cached_property
    def island_lags(self) -> np.ndarray:
        """For each lag of y, a column with the constant that stands in for it at the islands."""
        islands = np.array([lag.islands for lag in self.process.lags]).reshape(-1, len(self.y))
        return self.design.response_mean * islands.T

    def mean(self, draws: Draws) -> np.ndarray:
        """The mean of A y, at the posterior mean."""
        coefficients = self.coefficients(draws).mean(axis=0)
        rho = self.process.split(self.spatial(draws).mean(axis=0))[0]
        predictor = self._columns[:, : len(coefficients)] @ coefficients + self.design.offset
        return predictor + self.island_lags @ rho

    @cached_property
    def _columns(self) -> np.ndarray:
        bases = (smooth.basis(self.table.frame).toarray() for smooth in self.smooths)
        lags = (lag.of(self.y, self.design.response_mean) for lag in self.process.lags)
        return np.column_stack(
            [self.design.linear.values, *bases, *lags, self.y - self.design.offset]
        )

    def residual_weights(self, draws: Draws) -> np.ndarray:
        """A y - mean is `_columns @ weights`."""
        rho = self.process.split(self.spatial(draws))[0]
        return np.column_stack([-self.coefficients(draws), -rho, np.ones(len(rho))])

    def _conditionals(self, draws: Draws) -> Conditionals:
        sigmas, nu = self.noise.sigmas(draws), draws.get("nu")
        weights = self.residual_weights(draws)
        return Conditionals(self.process, self.spatial(draws), self._columns, weights, sigmas, nu)

    def pointwise_log_likelihood(self, draws: Draws) -> Callable[[slice], np.ndarray]:
        return self._conditionals(draws).log_density

    def log_likelihood(
        self, spatial: np.ndarray, sigma: np.ndarray, squares: np.ndarray
    ) -> np.ndarray:
        """The joint density under plain noise, given the sum of the squared innovations."""
        normal = len(self.y) * np.log(2 * np.pi * sigma**2) + squares / sigma**2
        return self.process.log_determinant(spatial) - normal / 2

    def joint_log_likelihood(self, draws: Draws) -> np.ndarray:
        total = self.noise.total_log_density(draws, self._conditionals(draws).innovations)
        return total + self.process.log_determinant(self.spatial(draws))

    def deviances(self, draws: Draws) -> tuple[float, float]:
        if not self.noise.plain:
            return self.noise.deviances(draws, self.joint_log_likelihood)
        spatial, weights, log_sigma = (
            np.concatenate([values, values.mean(axis=0, keepdims=True)])
            for values in (
                self.spatial(draws),
                self.residual_weights(draws),
                np.log(draws["sigma"]),
            )
        )
        columns = self._columns
        if self.process.error is not None:
            columns = np.hstack([columns, self.process.error.matrix @ columns])
            weights = np.hstack([weights, -spatial[:, -1:] * weights])
        squares = ((weights @ np.linalg.qr(columns, mode="r").T) ** 2).sum(axis=1)
        deviance = -2 * self.log_likelihood(spatial, np.exp(log_sigma), squares)
        return float(deviance[:-1].mean()), float(deviance[-1])

    def innovations(self, draws: Draws) -> np.ndarray:
        """At the posterior mean."""
        return self.process.innovations(self.spatial(draws).mean(axis=0), self.y, self.mean(draws))

    def residuals(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return self.noise.normalised(draws, self.innovations(draws))

    def fitted(self, draws: Draws) -> np.ndarray:
        return self.y - self.innovations(draws)

    def predictive(self, draws: Draws, request: Request) -> Predictive:
        from .prediction import predictive  # it needs this class

        return predictive(self, draws, request)

    def log_determinant_report(self, spatial: np.ndarray, sd: np.ndarray) -> dict[str, Any]:
        """The method, and the shift that its error could cause in an estimate with this `sd`."""
        tables = (self.process.lag_logdet, self.process.error_logdet)
        parts = zip(tables, self.process.split(spatial), self.process.split(sd), strict=True)
        used = [(table, at, spread) for table, at, spread in parts if table is not None]
        if not used:
            return {}
        # The series' error holds the interpolation's at the pilot estimate already.
        error = max(self.series_error, *(table.interpolation_error(*at) for table, *at in used))
        if error > TOLERATED_SHIFT >= self.series_error:
            warn_of_shift(error)
        methods = dict.fromkeys(table.method for table, *_ in used)
        return {"logdet_method": " and ".join(methods), "logdet_error": error}


def warn_of_shift(error: float) -> None:
    warn(
        f"The error of the log-determinant could move rho or lam by {error:.2g} of its standard "
        "deviation. If the series was used, logdet='sparse' is exact, but slower."
    )


def _side_by_side(draws: Draws, names: list[str]) -> np.ndarray:
    count = draw_count(draws)
    parts = (draws[name].reshape(count, -1) for name in names if name in draws)
    return np.hstack([np.zeros((count, 0)), *parts])
