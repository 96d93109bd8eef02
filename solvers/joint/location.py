"""The errors as a function of a regression's coefficients and its spatial parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...dependence.process import Autoregression
from ...priors import Fixed, ScaledBeta
from ...specs.responses.spatial import SpatialPrior
from ..parts import DensePart, FieldPart, field_columns
from ..smoothing import LOGIT_LIMIT, slices
from .columns import MixedColumns


@dataclass(frozen=True, eq=False, kw_only=True)
class Location:
    """e = B r, with the residual r = -(columns @ theta + groups @ u + outcomes @ (rho, 1))."""

    columns: MixedColumns
    outcomes: np.ndarray
    process: Autoregression
    rows: np.ndarray
    """`rows @ (theta, rho, 1)` is standard normal, times sigma where `scaled`."""
    scaled: np.ndarray
    spatial: dict[str, SpatialPrior] = field(default_factory=dict)
    dense: Sequence[DensePart] = ()
    """The penalised parts at the end of theta."""
    fields: Sequence[FieldPart] = ()
    """Those of u."""

    @classmethod
    def plain(cls, columns: np.ndarray, outcome: np.ndarray) -> "Location":
        """A regression without lags or a prior."""
        return cls(
            columns=MixedColumns(columns),
            outcomes=-outcome[:, None],
            process=Autoregression(len(outcome)),
            rows=np.zeros((0, columns.shape[1] + 1)),
            scaled=np.zeros(0, bool),
        )

    @cached_property
    def groups(self) -> sparse.csr_array:
        return field_columns(self.fields, len(self.outcomes))

    @cached_property
    def _groups_transposed(self) -> sparse.csc_array:
        return self.groups.T

    @cached_property
    def shapes(self) -> np.ndarray:
        """The d of the Beta prior of each free logit."""
        free = (each for each in self.spatial.values() if isinstance(each.prior, ScaledBeta))
        return np.array([each.prior.d for each in free for _ in each.region.sides])  # type: ignore[union-attr]

    def spatial_values(self, logits: np.ndarray) -> np.ndarray:
        """Each rho and lam, from the free logits along the last axis."""
        inner = np.minimum(np.maximum(logits, -LOGIT_LIMIT), LOGIT_LIMIT)
        values = np.empty((*logits.shape[:-1], self.process.parameters))
        for name, each, own, free in self._places:
            if isinstance(each.prior, Fixed):
                values[..., own] = each.prior.broadcast(name, each.region.axes)
            else:
                values[..., own] = each.region.from_logit(inner[..., free])
        return values

    def place(self, logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`spatial_values` at one point, and their derivatives, with a row for each logit."""
        slopes = np.zeros((len(logits), self.process.parameters))
        for _, each, own, free in self._places:
            if not isinstance(each.prior, Fixed):
                region, inside = each.region, np.abs(logits[free]) < LOGIT_LIMIT
                widths = inside * (region.upper - region.lower) / 4 / np.cosh(logits[free] / 2) ** 2
                unmix = 1.0 if region.axes == 1 else linalg.inv(region.mixing)
                slopes[free, own] = widths[:, None] * unmix
        return self.spatial_values(logits), slopes

    @cached_property
    def _places(self) -> list[tuple[str, SpatialPrior, slice, slice]]:
        """Where rho and lam lie among the values, and among the logits."""
        priors = self.spatial.values()
        among_values = slices(each.region.axes for each in priors)
        among_logits = slices(each.region.axes if each.free else 0 for each in priors)
        return list(zip(self.spatial, priors, among_values, among_logits, strict=True))

    def ends(self, spatial: np.ndarray) -> np.ndarray:
        return np.append(spatial[: len(self.process.lags)], 1.0)

    def errors(
        self, theta: np.ndarray, u: np.ndarray, spatial: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """e, and minus its derivative in lam, as a column if there is a lam."""
        residuals = self.outcomes @ -self.ends(spatial)
        if len(theta):
            residuals -= self.columns.times(theta)
        if len(u):
            residuals -= self.groups @ u
        if self.process.error is None:
            return residuals, np.zeros((len(residuals), 0))
        lagged = self.process.error.matrix @ residuals
        return residuals - spatial[-1] * lagged, lagged[:, None]

    def pull(
        self, pulls: np.ndarray, spatial: np.ndarray, lagged: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`pulls` times minus the derivative of e in (theta, each rho, lam), and in u."""
        inner = pulls
        if self.process.error is not None:
            inner = pulls - spatial[-1] * (self.error_transposed @ pulls)
        by_rho = inner @ self.outcomes[:, :-1]
        by_groups = self._groups_transposed @ inner if self.fields else np.zeros(0)
        return np.concatenate([self.columns.pull(inner), by_rho, pulls @ lagged]), by_groups

    def filtered(self, spatial: np.ndarray) -> np.ndarray:
        """B times the columns and the outcomes."""
        values = np.hstack([self.columns.toarray(), self.outcomes])
        if self.process.error is not None:
            values -= spatial[-1] * (self.process.error.matrix @ values)
        return values

    def filtered_groups(self, spatial: np.ndarray) -> sparse.csr_array:
        if self.process.error is None:
            return self.groups
        return self.groups - spatial[-1] * (self.process.error.matrix @ self.groups)

    @property
    def reach(self) -> sparse.csr_array:
        """It has an entry wherever `filtered_groups` can."""
        if self.process.error is None:
            return abs(self.groups)
        return abs(self.groups) + abs(self.process.error.matrix) @ abs(self.groups)

    @cached_property
    def error_transposed(self) -> sparse.csc_array:
        return self.process.error_lags[0].matrix.T
