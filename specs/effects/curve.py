"""The effect of a smooth term."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from ...priors.mapped import Mapping, mapped
from ...priors.starts import Magnified
from ...terms.smooth import Smooth
from ..given_priors import GivenPriors
from ..graph_builder import GraphBuilder
from ..hyperparameters import Hyperparameter, Sd
from ..variables import Draws, Role, Variable
from ..yardstick import WEAK_ON_A_LINK, Yardstick
from .coefficients import ORTHOGONAL
from .effect import Effect, Linearised, Share, Site
from .region_variables import at_rows
from .sds import choose_sd, fitted_variables, typical_value


@dataclass(frozen=True, eq=False)
class Curve(Effect):
    smooth: Smooth
    sd: Sd | None
    """None for a straight line."""
    polynomial_precision: np.ndarray
    """The prior's, for each free coefficient that no penalty sees; zero for the others."""
    yardstick: Yardstick

    @classmethod
    def of(
        cls, smooth: Smooth, frame: pd.DataFrame, yardstick: Yardstick, priors: GivenPriors
    ) -> "Curve":
        mean_squares, penalised, sd = smooth.mean_squares(frame), ~smooth.unpenalised, None
        if len(smooth.penalties):
            variances = mean_squares[penalised] / smooth.penalties.sum(axis=0)[penalised]
            typical_sd = float(np.sqrt(variances.sum()))
            sd = choose_sd(smooth, typical_sd, yardstick, priors, smooth.sd_coords)
        precision = smooth.unpenalised * mean_squares / yardstick.polynomial_sd**2
        return cls(smooth, sd, precision, yardstick)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.smooth.name

    @property
    def term(self) -> Smooth:
        return self.smooth

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [] if self.sd is None else [self.sd]

    @property
    def variables(self) -> dict[str, Variable]:
        variables = {each.name: each.variable for each in self.hyperparameters}
        return variables | {self.name: Variable(Role.VALUES, self.smooth.coords)}

    def with_hyperparameter(self, changed: Hyperparameter) -> Self:
        if self.sd is not None and isinstance(changed, Sd) and changed.name == self.sd.name:
            return replace(self, sd=changed)
        return self

    def at(self, site: Site, draws: Draws) -> Share | None:
        if not (site.counts(self.name) and site.counts_groups(self.smooth)):
            return None
        return site.share(self.smooth, fitted_variables(draws, self.name, self.hyperparameters))

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        smooth, rows = self.smooth, len(builder.frame)
        precision = pt.as_tensor(self.polynomial_precision)
        if self.yardstick.polynomial_in_sigmas:
            precision /= builder.sigma**2
        if self.sd is not None:
            precision += pt.atleast_1d(self.sd.to_pymc(builder)).ravel() ** -2 @ smooth.penalties
        transform = None
        if not self.yardstick.terms_in_sigmas:
            # A small sd restrains only penalised coefficients. The others' unit is their prior sd.
            transform = Magnified(np.where(smooth.unpenalised, WEAK_ON_A_LINK * rows**0.5, 1))
        variable = builder.variables[self.name]
        standard = pm.Normal.dist(np.float64(0), np.float64(1), shape=smooth.transform.shape[1])
        mapping = self._mapping(variable.shape)
        mapped(self.name, standard, mapping, [precision], dims=variable.dims, transform=transform)
        return self.symbolic_values(builder)

    def _mapping(self, shape: tuple[int, ...]) -> Mapping:
        return _NonCentred(self.smooth.transform, shape)

    def symbolic_values(self, builder: GraphBuilder) -> TensorVariable:
        return at_rows(self.smooth.basis(builder.frame), builder[self.name])

    def priors_in_words(self) -> dict[str, str]:
        if self.sd is None:
            return {self.name: f"Normal(0, {self.yardstick.polynomial_sd:.3g}) {ORTHOGONAL}"}
        return {
            self.name: f"Normal, with its penalty over {self.sd.name} squared as the precision",
            self.sd.name: self.sd.prior_in_words(),
        }

    def fingerprint(self, frame: pd.DataFrame) -> list[np.ndarray]:
        basis = self.smooth.basis(frame)
        return [basis.data, basis.indices]

    def linearised(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        smooth = self.smooth
        free = np.linalg.lstsq(smooth.transform, draws[self.name].mean(axis=0).ravel())[0]
        sds = np.zeros(0) if self.sd is None else typical_value(draws, self.sd)
        penalties = [
            sparse.diags_array(penalty / sd**2, format="csr")
            for penalty, sd in zip(smooth.penalties, sds, strict=True)
        ]
        return Linearised(smooth.design(frame), free, penalties)


class _NonCentred(Mapping):
    """From standard normals to the coefficients on the basis, given the free ones' precision."""

    def __init__(self, transform: np.ndarray, shape: tuple[int, ...]) -> None:
        self._transform, self._shape = transform, shape

    @cached_property
    def _left_inverse(self) -> tuple[np.ndarray, float]:
        """And the transform's log volume. Only a log density needs them."""
        orthonormal, root = np.linalg.qr(self._transform)
        return np.linalg.solve(root, orthonormal.T), np.linalg.slogdet(root)[1]

    def value(self, z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return (pt.as_tensor(self._transform) @ (z / pt.sqrt(parameters[0]))).reshape(self._shape)

    def inverse(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.as_tensor(self._left_inverse[0]) @ value.ravel() * pt.sqrt(parameters[0])

    def log_volume(self, z: TensorVariable, *parameters: TensorVariable) -> Any:
        return self._left_inverse[1] - pt.log(parameters[0]).sum() / 2
