"""The one description of a model: a response, and a predictor for each of its parameters."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.tensor import TensorVariable

from .._choices import Choices, recorded
from ..terms.formula import open_columns
from ..terms.table import Table, read_table
from .effects.effect import Effect
from .hyperparameters import Hyperparameter
from .places import in_crs_of_model
from .predictive import Predictive, Request
from .predictor import Predictors
from .region_graphs import RegionGraphs
from .responses.response import Response
from .reused_ids import warn_of_reused_ids
from .unseen import with_marks
from .variables import RESPONSE, Draws, Role, Variable

DIGEST = "spatialzoo_digest"


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    factory: str
    formula: str
    response: Response
    predictors: Predictors
    arguments: dict[str, Any]
    """Those of the factory, with copies of the table and the graphs."""
    maps: RegionGraphs = field(default_factory=RegionGraphs)
    trend: tuple[str, ...] = ()
    """The coordinates of a smooth trend that the factory added."""
    pymc_priors: dict[str, TensorVariable] = field(default_factory=dict)
    """Distributions that replace some defaults in PyMC's graph, and that no solver knows."""
    choices: Choices = field(default_factory=recorded)
    """What its defaults resolved to."""

    @property
    def name(self) -> str:
        return self.response.name_of(self.factory)

    @property
    def table(self) -> Table:
        return self.response.table

    @property
    def y(self) -> np.ndarray:
        return self.response.y

    @property
    def effects(self) -> list[Effect]:
        return [effect for predictor in self.predictors.values() for effect in predictor.effects]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [each for effect in self.effects for each in effect.hyperparameters]

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Every variable of the posterior, the auxiliary ones last."""
        variables = self.response.variables(self.predictors)
        return dict(sorted(variables.items(), key=lambda item: item[1].role is Role.AUXILIARY))

    def names(self, *roles: Role) -> list[str]:
        """Of the variables with these roles; by default, of all that results need."""
        roles = roles or tuple(role for role in Role if role is not Role.AUXILIARY)
        return [name for name, variable in self.variables.items() if variable.role in roles]

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {name: variable.dims for name, variable in self.variables.items()}

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        coords: dict[str, pd.Index] = {}
        for variable in self.variables.values():
            for dim, labels in variable.coords.items():
                if not coords.setdefault(dim, labels).equals(labels):
                    raise ValueError(f"Two terms give {dim!r} different levels. Copy that column.")
        return coords

    @cached_property
    def digest(self) -> str:
        """Tells a fit of this model from one of other data."""
        frame = self.table.frame
        arrays = self.response.fingerprint()
        if (limits := self.response.limits) is not None:
            arrays += [*limits.ends(frame), np.frombuffer(limits.word.encode(), np.uint8)]
        arrays += [predictor.formula.offset(frame) for predictor in self.predictors.values()]
        return _checksum(chain(arrays, *(effect.fingerprint(frame) for effect in self.effects)))

    def with_hyperparameter(self, changed: Hyperparameter) -> "Spec":
        predictors = {}
        for name, predictor in self.predictors.items():
            effects = tuple(effect.with_hyperparameter(changed) for effect in predictor.effects)
            predictors[name] = replace(predictor, effects=effects)
        return replace(self, predictors=predictors)

    def named_draws(self, coefficients: Draws, others: Draws) -> Draws:
        """The variables that results need, from each term's coefficients and all else, as rows."""
        values = dict(others)
        for effect in self.effects:
            if effect.name not in values:
                values |= effect.from_coefficients(coefficients)
        return {
            name: values[name].reshape(len(values[name]), *self.variables[name].shape)
            for name in self.names()
        }

    def with_auxiliary(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """With exact draws of the variables that only PyMC's graph needs."""
        if not self.names(Role.AUXILIARY):
            return draws
        sigma = self.response.typical_sigma(self.predictors, draws)
        for effect in self.effects:
            draws = draws | effect.auxiliary(draws, sigma, rng)
        return draws

    def pointwise_log_likelihood(self, draws: Draws) -> Callable[[slice], np.ndarray]:
        """A function of rows: the density of each given all others, by draw and row."""
        return self.response.pointwise_log_likelihood(self.predictors, draws)

    def deviances(self, draws: Draws) -> tuple[float, float]:
        """The posterior mean of the deviance, and the deviance at the posterior mean."""
        return self.response.deviances(self.predictors, draws)

    def residuals(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Independent standard normals, if the model is right."""
        return self.response.residuals(self.predictors, draws, rng)

    def fitted(self, draws: Draws) -> np.ndarray:
        """Each row's fitted value at the posterior mean."""
        return self.response.fitted(self.predictors, draws)

    def predictive(self, draws: Draws, request: Request) -> Predictive:
        """Each requested row's distribution under each draw."""
        for effect in self.effects:
            request = effect.prepare(request)
        predictors = self.predictors if request.offset else self._without_offset()
        table = self._rows(predictors, request)
        if request.unseen != "error":
            factors = (x for each in predictors.values() for x in each.formula.covariate_factors)
            regions = (x for each in predictors.values() for x in each.closed_regions)
            frame, shares = with_marks(table.frame, self.table.frame, factors, regions)
            table, request = replace(table, frame=frame), replace(request, shares=shares)
        predictive = self.response.predictive(predictors, draws, table, request)
        return self.response.as_recorded(predictive, request)

    def _without_offset(self) -> Predictors:
        mu = self.predictors["mu"]
        if mu.formula.offsets and self.response.matches_ids:
            raise ValueError(
                "On a graph a row's offset moves its neighbours too, so offset=False has no one "
                "meaning. Predict a copy of the data with the offset that you mean, and replace=True."
            )
        return self.predictors | {"mu": mu.without_offset()}

    def _rows(self, predictors: Predictors, request: Request) -> Table:
        if request.data is None:
            return self.table
        columns = [name for predictor in predictors.values() for name in predictor.columns]
        columns += self.response.columns_for(request)
        ids = self.arguments.get("ids") if self.arguments.get("graph") is not None else None
        data = self.response.as_frame(in_crs_of_model(request.data, self.choices))
        ends = open_columns([predictor.formula for predictor in predictors.values()])
        table = read_table(data, dict.fromkeys(columns), ids=ids, dropna=None, ends=ends)
        matches_ids = self.response.matches_ids or any(each.matches_ids for each in self.effects)
        if matches_ids and not request.replace:
            warn_of_reused_ids(self.table, request.data, table.ids)
        return self.response.predictable(table)

    def to_tree(
        self, posterior: Draws, attrs: dict[str, Any], stats: Draws | None = None
    ) -> xr.DataTree:
        """An ArviZ tree of arrays whose leading axes are chain and draw."""
        y = self.y.astype(np.int64 if self.response.discrete else float)
        if self.response.unobserved.any():
            y = np.where(self.response.unobserved, np.nan, y)
        attrs = {"inference_library": "spatialzoo", DIGEST: self.digest, **attrs}
        groups = {
            "posterior": self.to_dataset(posterior, self.dims).assign_attrs(attrs),
            "observed_data": xr.Dataset(
                {RESPONSE: ("obs", y)}, {"obs": self.table.labels.to_numpy()}
            ),
        }
        if stats:
            groups["sample_stats"] = self.to_dataset(stats, dict.fromkeys(stats, ()))
        return xr.DataTree.from_dict(groups)

    def to_dataset(self, arrays: Draws, dims: dict[str, tuple[str, ...]]) -> xr.Dataset:
        variables = {
            name: (("chain", "draw", *dims[name]), arrays[name]) for name in dims if name in arrays
        }
        sizes: dict[str, int] = {}
        for axes, values in variables.values():
            sizes.update(zip(axes, values.shape, strict=True))
        labels = {dim: self.coords.get(dim, np.arange(size)) for dim, size in sizes.items()}
        return xr.Dataset(variables, {dim: (dim, each) for dim, each in labels.items()})


def _checksum(arrays: Iterable[np.ndarray]) -> str:
    """Blind to the last bits, in which a logarithm may differ between machines."""
    value = 0
    for array in arrays:
        plain = array.astype(np.float32 if array.dtype.kind == "f" else np.int64, order="C")
        value = zlib.crc32(plain.data, value) if plain.size else value
    return f"{value:08x}"
