"""Each row's log-likelihood given all the others, for our models and for users' own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.backends.arviz import dataset_to_point_list
from pymc.pytensorf import extract_obs_data
from scipy import sparse

from ..dependence.conditionals import Conditionals
from ..families.autoregressive import AutoregressiveRV
from ..models.attachment import find_spec
from ..numerics.chunks import chunks
from ..specs.spec import Spec
from ..specs.variables import RESPONSE
from .fits import Fit, Posterior, posterior_group, read_fit, require_memory, sample_coords


@dataclass(frozen=True, eq=False)
class Pointwise:
    name: str
    dim: str
    labels: pd.Index
    posterior: Posterior
    rows: Callable[[slice], np.ndarray]
    """The log-likelihood of some rows, or their replicates, by draw and row."""

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        parts = chunks(len(self.labels), self.posterior.size, least=16)
        return ((rows, self.rows(rows)) for rows in parts)

    def in_full(self, what: str, remedy: str) -> np.ndarray:
        shape = (self.posterior.size, len(self.labels))
        require_memory(shape[0] * shape[1], what, remedy)
        values = np.empty(shape)
        for rows, block in self.blocks():
            values[:, rows] = block
        return values


def pointwise(model: pm.Model, fit: Fit) -> Pointwise:
    spec = find_spec(model)
    if isinstance(spec, Spec):
        posterior = read_fit(spec, fit)
        rows = spec.pointwise_log_likelihood(posterior.draws)
        labels = spec.table.labels
        if spec.response.unscored.any():
            kept = np.flatnonzero(~spec.response.unscored)
            labels, rows = labels[kept], partial(_of_some, rows, kept)
        return Pointwise(name=RESPONSE, dim="obs", labels=labels, posterior=posterior, rows=rows)
    if len(model.observed_RVs) != 1:
        raise ValueError(
            f"This model has {len(model.observed_RVs)} observed variables, and a criterion needs "
            "one. Call sz.compute_log_likelihood, then az.loo with var_name=."
        )
    (observed,) = model.observed_RVs
    if is_autoregressive(observed):
        return autoregressive_pointwise(model, observed, posterior_group(fit))
    return _stored(fit, observed.name)


def _of_some(of_all: Callable[[Any], np.ndarray], chosen: np.ndarray, rows: slice) -> np.ndarray:
    return of_all(chosen[rows])


def is_autoregressive(observed: object) -> bool:
    return isinstance(observed.owner.op, AutoregressiveRV)  # type: ignore[attr-defined]


def observed_values(model: pm.Model, observed: object) -> np.ndarray:
    return np.asarray(extract_obs_data(model.rvs_to_values[observed]), dtype=float)


def autoregressive_pointwise(
    model: pm.Model, observed: object, posterior: xr.Dataset, rng: np.random.Generator | None = None
) -> Pointwise:
    """From the distribution's own parameters, whatever the model that gives them. With `rng` its
    rows are draws from those conditionals, in place of their densities."""
    node, name = observed.owner, observed.name  # type: ignore[attr-defined]
    process = node.op.process
    y = observed_values(model, observed)
    if y.shape != (process.size,):
        raise ValueError(f"{name!r} must be observed as one vector of {process.size} values.")
    free = [variable.name for variable in model.free_RVs]
    if missing := [variable for variable in free if variable not in posterior]:
        raise ValueError(f"The fit has no draws of {missing[0]!r}. Pass the model's own fit.")
    parameters = pm.pytensorf.compile(
        model.free_RVs, list(node.op.dist_params(node)), on_unused_input="ignore"
    )
    points, _ = dataset_to_point_list(posterior[free], ["chain", "draw"])
    spatial, mean, sigma, nu = (
        np.array(values) for values in zip(*(parameters(**point) for point in points), strict=True)
    )
    residuals = y - mean
    for position, lag in enumerate(process.lags):
        residuals -= spatial[:, position, None] * (lag.matrix @ y)
    identity = sparse.eye_array(process.size, format="csr")
    conditionals = Conditionals(
        process=process,
        spatial=spatial,
        columns=identity,
        weights=residuals,
        sigmas=lambda rows: sigma if sigma.shape[1] == 1 else sigma[:, rows],
        nu=nu if node.op.student else None,
    )

    def replicates(rows: slice) -> np.ndarray:
        assert rng is not None
        return y[rows] + conditionals.random_shifts(rows, rng)

    (dim,) = model.named_vars_to_dims.get(name) or (None,)
    labels = model.coords.get(dim) or range(process.size)
    return Pointwise(
        name=name,
        dim=dim or f"{name}_dim_0",
        labels=pd.Index(labels, tupleize_cols=False),
        posterior=Posterior({}, sample_coords(posterior)),
        rows=conditionals.log_density if rng is None else replicates,
    )


def _stored(fit: Fit, name: str) -> Pointwise:
    posterior = posterior_group(fit)
    if not isinstance(fit, xr.DataTree) or name not in fit.children.get("log_likelihood", ()):
        raise ValueError(
            "The fit of your own model needs a log_likelihood group. "
            "Call sz.compute_log_likelihood(model, fit) first."
        )
    stored = fit["log_likelihood"][name].transpose("chain", "draw", ...)
    values = stored.to_numpy().reshape(stored.shape[0] * stored.shape[1], -1)
    dim = str(stored.dims[2]) if stored.ndim == 3 else "obs"
    labels = stored.get_index(dim) if stored.ndim == 3 else pd.RangeIndex(values.shape[1])
    draws = Posterior({}, sample_coords(posterior))
    return Pointwise(
        name=name, dim=dim, labels=labels, posterior=draws, rows=lambda rows: values[:, rows]
    )
