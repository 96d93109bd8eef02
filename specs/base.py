"""What every engine's spec offers, and how it travels with a `pm.Model`."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._choices import Choices
from ..families.catalogue import find_family
from ..families.family import Family
from ..terms.factors import Factor
from ..terms.predictor import Predictor
from ..terms.table import Table, read_table
from ..weights.graphs import GraphLike
from .places import in_crs_of_model
from .reused_ids import warn_of_reused_ids

RESPONSE = "y"
DIGEST = "spatialzoo_data"

type Draws = dict[str, np.ndarray]
"""Each variable's values, with one leading axis of draws."""


class Spec(ABC):
    alternatives: ClassVar[str] = "Use sz.effect or sz.predict."
    """What to say when a function that needs this engine is given a model of another."""

    name: str
    formula: str
    table: Table
    response: Factor
    y: np.ndarray
    arguments: dict[str, Any]
    """Those of the factory, with copies of the table and the graphs."""
    choices: Choices
    """What its defaults resolved to."""
    predictors: dict[str, Predictor]
    """By the parameter that each predicts."""

    @property
    def discrete(self) -> bool:
        """Whether the likelihood is a probability, not a density."""
        return False

    @property
    def has_student_errors(self) -> bool:
        return "nu" in self.dims

    @property
    def matches_ids(self) -> bool:
        """Whether a row to predict takes its place on the map from its id."""
        return False

    @property
    @abstractmethod
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dims of every variable of the posterior, auxiliary ones too."""

    @property
    @abstractmethod
    def coords(self) -> dict[str, pd.Index]:
        """The labels of those dims."""

    @property
    @abstractmethod
    def digest(self) -> str:
        """Tells a fit of this model from one of other data."""

    @abstractmethod
    def pointwise_log_likelihood(self, draws: Draws) -> Callable[[slice], np.ndarray]:
        """A function of rows: the density of each given all others, by draw and row."""

    @abstractmethod
    def deviances(self, draws: Draws) -> tuple[float, float]:
        """The posterior mean of the deviance, and the deviance at the posterior mean."""

    @abstractmethod
    def residuals(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Independent standard normals, if the model is right."""

    @abstractmethod
    def fitted(self, draws: Draws) -> np.ndarray:
        """Each row's fitted value at the posterior mean."""

    @property
    def term_names(self) -> set[str]:
        """The variables that hold the values of smooth terms. A column can give them any ending."""
        predictors = self.predictors.values()
        smooths = {smooth.name for each in predictors for smooth in each.smooths}
        return smooths | {term.name for each in predictors for term in each.region_terms}

    def is_auxiliary(self, name: str) -> bool:
        """Whether a variable serves the samplers alone."""
        return name.endswith("_raw") and name not in self.term_names

    def is_sd(self, name: str) -> bool:
        """Whether a variable is the standard deviation of a smooth term."""
        return name.endswith("_sd") and name not in self.term_names

    @property
    def covariates(self) -> list[str]:
        """The columns that a prediction needs."""
        predictors = self.predictors.values()
        columns = [c for p in predictors for f in p.formula.covariate_factors for c in f.columns]
        return columns + [term.column for p in predictors for term in p.region_terms]

    @abstractmethod
    def predictive(self, draws: Draws, request: "Request") -> "Predictive":
        """Each requested row's distribution under each draw."""

    def to_tree(
        self, posterior: Draws, attrs: dict[str, Any], stats: Draws | None = None
    ) -> xr.DataTree:
        """An ArviZ tree of arrays whose leading axes are chain and draw."""

        def group(arrays: Draws, dims: dict[str, tuple[str, ...]]) -> xr.Dataset:
            variables = {
                name: (("chain", "draw", *dims[name]), arrays[name])
                for name in dims
                if name in arrays
            }
            sizes: dict[str, int] = {}
            for axes, values in variables.values():
                sizes.update(zip(axes, values.shape, strict=True))
            labels = {dim: self.coords.get(dim, np.arange(size)) for dim, size in sizes.items()}
            return xr.Dataset(variables, {dim: (dim, each) for dim, each in labels.items()})

        groups = {
            "posterior": group(posterior, self.dims).assign_attrs(
                {"inference_library": "spatialzoo", DIGEST: self.digest, **attrs}
            ),
            "observed_data": xr.Dataset(
                {RESPONSE: ("obs", self.y.astype(np.int64 if self.discrete else float))},
                {"obs": self.table.labels.to_numpy()},
            ),
        }
        if stats:
            groups["sample_stats"] = group(stats, dict.fromkeys(stats, ()))
        return xr.DataTree.from_dict(groups)


@dataclass(frozen=True, eq=False)
class Request:
    """What to predict."""

    data: Any
    """None for the model's own rows."""
    rng: np.random.Generator
    graph: GraphLike = None
    given: str = "neighbours"
    with_response: bool = False
    parameters_only: bool = False
    regional: bool = True
    replace: bool = False
    """Whether rows with the ids of fitted ones are meant to stand in for them."""

    def rows(self, spec: Spec, extra: Iterable[str] = ()) -> Table:
        if self.data is None:
            return spec.table
        columns = [*spec.covariates, *extra, *(spec.response.columns if self.with_response else [])]
        ids = spec.arguments.get("ids") if spec.arguments.get("graph") is not None else None
        data = in_crs_of_model(self.data, spec.choices)
        table = read_table(data, dict.fromkeys(columns), ids=ids, dropna=None)
        if spec.matches_ids and not self.replace:
            warn_of_reused_ids(spec.table, self.data, table.ids)
        return table


@dataclass(frozen=True, eq=False)
class Predictive:
    table: Table
    family: Family
    parameters: Callable[[slice], dict[str, np.ndarray]]
    """The keywords of the family's methods for some rows, by draw and row."""
    mean: Callable[[slice], np.ndarray] | None = None
    """A quicker way to the mean, if there is one."""
    draw: Callable[[np.random.Generator], np.ndarray] | None = None
    """All rows together, if they are dependent."""
    components: int | None = None
    """If set, the distribution has no family, and `parameters` gives this many random normals
    that mix to it, over all draws."""

    @classmethod
    def normal(
        cls, table: Table, moments: Callable[[slice], tuple[np.ndarray, np.ndarray]], **rest: Any
    ) -> "Predictive":
        """From a function that gives the mean and the sd."""

        def parameters(rows: slice) -> dict[str, np.ndarray]:
            return dict(zip(("mu", "sigma"), np.broadcast_arrays(*moments(rows)), strict=True))

        return cls(table, find_family("NO"), parameters, **rest)


def draw_count(draws: Draws) -> int:
    return len(next(iter(draws.values())))


def posterior_mean(draws: Draws) -> Draws:
    """As one draw."""
    return {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}


def checksum(arrays: Iterable[np.ndarray]) -> str:
    """Blind to the last bits, in which a logarithm may differ between machines."""
    value = 0
    for array in arrays:
        plain = array.astype(np.float32 if array.dtype.kind == "f" else np.int64, order="C")
        value = zlib.crc32(plain.data, value) if plain.size else value
    return f"{value:08x}"


def attach(model: pm.Model, spec: Spec) -> pm.Model:
    model._spatialzoo = (spec, _fingerprint(model))
    return model


def _fingerprint(model: pm.Model) -> list[Any]:
    """The objects that define the model. PyMC replaces or adds one whenever a user changes it."""
    return [
        *model.named_vars.values(),
        *model.basic_RVs,
        *model.potentials,
        *model.rvs_to_values.values(),
        *model.rvs_to_transforms.values(),
        *model.coords.values(),
    ]


def find_spec(model: pm.Model) -> Spec | str:
    """The model's spec, or the reason why there is none to trust."""
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"Expected a pm.Model, as from sz.models.sar, but got {type(model).__name__}."
        )
    if not hasattr(model, "_spatialzoo"):
        return (
            "this model was not built by sz.models, or is a changed copy of one "
            "(from copy, pm.do or pm.observe)"
        )
    spec, before = model._spatialzoo
    now = _fingerprint(model)
    if len(now) != len(before) or any(a is not b for a, b in zip(now, before, strict=True)):
        return "this model was changed after it was built (a new variable, potential or dim)"
    return spec


def require_spec[S: Spec](model: pm.Model, caller: str, kind: type[S] | None = None) -> S:
    spec = find_spec(model)
    if isinstance(spec, str):
        raise ValueError(
            f"sz.{caller} needs the model's structure, but {spec}. Use a model as sz.models "
            "returns it, or work with the draws through PyMC and ArviZ."
        )
    if kind is not None and not isinstance(spec, kind):
        raise ValueError(f"sz.{caller} does not apply to a {spec.name} model. {kind.alternatives}")
    return spec  # type: ignore[return-value]
