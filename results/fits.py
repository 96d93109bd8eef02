"""Any kind of fit as checked arrays of draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .. import _memory
from .._messages import listing
from ..estimators.estimate import Estimate
from ..specs.responses.spatial import TIME_NAMES
from ..specs.spec import DIGEST, Spec
from ..specs.variables import RESPONSE, Draws, Role

_LARGEST_RESULT = 8 * 2**30  # bytes

type Fit = xr.DataTree | Estimate
"""From `sz.sample`, `pm.sample` or `sz.estimate`."""


@dataclass(frozen=True, eq=False)
class Posterior:
    draws: Draws
    coords: dict[str, np.ndarray]
    """Of chain and draw."""
    is_estimate: bool = False
    """Whether its one draw is a point estimate, perhaps from a file."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def thinned(self, most: int) -> "Posterior":
        """Evenly spaced draws, as one chain."""
        kept = np.linspace(0, self.size - 1, min(most, self.size)).astype(int)
        draws = {name: values[kept] for name, values in self.draws.items()}
        return Posterior(draws, {"chain": np.arange(1), "draw": np.arange(len(kept))})

    def label(self, values: np.ndarray, coords: Mapping[str, Any]) -> xr.DataArray:
        """`values`, whose first axis runs over all draws, with chain and draw apart again."""
        labels = self.coords | {effect_dim(dim): np.asarray(index) for dim, index in coords.items()}
        return xr.DataArray(values.reshape(*self.shape, *values.shape[1:]), labels, tuple(labels))


def effect_dim(column: str) -> str:
    """The dim along a column's values, in an array that has chains and draws too."""
    return f"{column}_" if column in ("chain", "draw") else column


def posterior_group(fit: Fit) -> xr.Dataset:
    if isinstance(fit, Estimate):
        fit = fit._as_one_draw()
    if not isinstance(fit, xr.DataTree) or "posterior" not in fit.children:
        raise TypeError(
            "Expected a fit from sz.sample, pm.sample or sz.estimate, with a posterior group, "
            f"but got {type(fit).__name__}."
        )
    posterior = fit["posterior"].to_dataset()
    return posterior.expand_dims([dim for dim in ("chain", "draw") if dim not in posterior.dims])


def sample_coords(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    return {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}


def read_fit(spec: Spec, fit: Fit) -> Posterior:
    """Refuses the fit of another model, which would give plausible and wrong numbers."""
    posterior = posterior_group(fit)
    names = spec.names()
    if missing := [name for name in names if name not in posterior]:
        raise _lacking(spec, fit, missing)
    if extra := [
        name
        for name in ("rho", *TIME_NAMES, "lam", "nu")
        if name in posterior and name not in names
    ]:
        raise _another_model(f"it has the variable {listing(extra)}")
    for name in names:
        for dim in spec.dims[name]:
            found = posterior.get_index(dim).tolist() if dim in posterior[name].dims else []
            if found != spec.coords[dim].tolist():
                raise _another_model(f"its {dim!r} are {listing(found)}")
    if posterior.attrs.get(DIGEST, spec.digest) != spec.digest or not _same_response(spec, fit):
        raise _another_model("it comes from other data, rows in another order, or another graph")
    draws = {}
    for name in names:
        values = posterior[name].transpose("chain", "draw", *spec.dims[name]).to_numpy()
        flat = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        draws[name] = (
            flat if spec.variables[name].role is Role.LATENT else flat.copy()
        )  # it is large
    is_single = posterior.sizes["chain"] == posterior.sizes["draw"] == 1
    is_estimate = is_single and posterior.attrs.get("sampler") == "normal_approximation"
    return Posterior(draws, sample_coords(posterior), is_estimate)


def _same_response(spec: Spec, fit: Fit) -> bool:
    if isinstance(fit, Estimate) or "observed_data" not in fit.children:
        return True
    seen = fit["observed_data"].get(RESPONSE)
    if seen is None:
        return True
    response = spec.response
    # sz.compute_predictive leaves only the rows that are scored.
    kept = slice(None) if seen.shape == spec.y.shape else ~response.unscored
    if seen.shape != spec.y[kept].shape:
        return False
    return bool(
        (np.isclose(seen, spec.y[kept], rtol=1e-9, atol=0) | response.unobserved[kept]).all()
    )


def _lacking(spec: Spec, fit: Fit, missing: list[str]) -> ValueError:
    """A fit whose every variable and response are the model's has only been cut down."""
    posterior = posterior_group(fit)
    is_ours = posterior.attrs.get(DIGEST, spec.digest) == spec.digest and _same_response(spec, fit)
    if not is_ours or not set(posterior.data_vars) <= spec.dims.keys():
        return _another_model(f"it has no variable {listing(missing)}")
    return ValueError(
        f"The fit has no variable {listing(missing)}. If var_names= left it out, sample without "
        "that argument. Otherwise the fit does not belong to this model."
    )


def _another_model(reason: str) -> ValueError:
    return ValueError(
        f"This fit does not belong to this model: {reason}. Pass each model with its own fit."
    )


def is_gmm(fit: Fit) -> bool:
    """Also of its draws, and after loading."""
    if isinstance(fit, Estimate):
        return fit._is_gmm
    return (
        isinstance(fit, xr.DataTree)
        and "posterior" in fit.children
        and fit["posterior"].attrs.get("method") == "GMM"
    )


def require_draws(fit: Fit, caller: str) -> None:
    if is_gmm(fit):
        raise TypeError(f"sz.{caller} needs a likelihood, which a GMM fit lacks. Use sz.wald_test.")
    if isinstance(fit, Estimate):
        raise TypeError(
            f"sz.{caller} needs posterior draws, from sz.sample. An Estimate has .aic and .bic."
        )


def require_memory(numbers: int, what: str, remedy: str) -> None:
    _memory.require_memory(numbers, what, f"{remedy}, or keep fewer draws.", most=_LARGEST_RESULT)
