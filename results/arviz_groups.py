"""The groups of a fit that ArviZ's checks read: the log-likelihood, and replicates to match it."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._messages import count, require_choice, warn
from .._progress import shows_progress
from ..models.attachment import find_spec
from ..specs.spec import Spec
from ..specs.structure import refusal
from ..specs.variables import RESPONSE
from .fits import posterior_group, read_fit, require_draws
from .pointwise import Pointwise, autoregressive_pointwise, is_autoregressive, pointwise

_TOO_LARGE = ("The predictive draws", "Use sz.scores or sz.residuals")


@shows_progress("Log-likelihood")
def compute_log_likelihood(
    model: pm.Model, idata: xr.DataTree, *, kind: str = "conditional"
) -> xr.DataTree:
    """Add to `idata` the group `log_likelihood`, in place of any that it has, and return it.

    `sz.loo` and `sz.compare` do not need the group, which takes 8 bytes for each draw of each row.

    Parameters
    ----------
    model, idata
        A model from `sz.models` or your own, with its posterior draws.
    kind
        "conditional" gives each row's density given all the other rows, for `az.loo`, `az.compare`
        and all else that leaves a row out. "joint" gives that of all rows together, for `az.psense`.
        Under dependence the first do not sum to the second, so neither can stand for the other.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> idata = sz.sample(model, random_seed=1)
    >>> sz.compute_log_likelihood(model, idata).log_likelihood["y"].shape
    (4, 1000, 49)
    >>> sz.compute_log_likelihood(model, idata, kind="joint").log_likelihood["y"].shape
    (4, 1000)
    """
    require_choice("kind", kind, ("conditional", "joint"))
    require_draws(idata, "compute_log_likelihood")
    spec, group = find_spec(model), xr.Dataset()
    if isinstance(spec, Spec) and kind == "joint":
        idata["log_likelihood"] = xr.Dataset({RESPONSE: _joint(spec, idata)})
        return idata
    if isinstance(spec, Spec):
        parts = [pointwise(model, idata)]
    else:
        posterior = posterior_group(idata)
        ours = [rv for rv in model.observed_RVs if is_autoregressive(rv) and kind != "joint"]
        parts = [autoregressive_pointwise(model, rv, posterior) for rv in ours]
        if others := [rv.name for rv in model.observed_RVs if rv not in ours]:
            group = pm.compute_log_likelihood(
                idata, var_names=others, model=model, extend_inferencedata=False, progressbar=False
            )
    too_large = ("The log-likelihood", "Use sz.loo or sz.compare")
    idata["log_likelihood"] = group.assign({x.name: _labelled(x, *too_large) for x in parts})
    return idata


def _joint(spec: Spec, idata: xr.DataTree) -> xr.DataArray:
    if not spec.response.has_likelihood:
        raise refusal(
            spec,
            "compute_log_likelihood(kind='joint')",
            "Its likelihood is an integral over latent values. az.psense(group='prior') needs only "
            "pm.stats.compute_log_prior; or refit with other priors, by sz.update.",
        )
    posterior = read_fit(spec, idata)
    values = spec.response.log_likelihood_by_draw(spec.predictors, posterior.draws)
    return posterior.label(values, {})


def _labelled(part: Pointwise, what: str, remedy: str) -> xr.DataArray:
    return part.posterior.label(part.in_full(what, remedy), {part.dim: part.labels})


@shows_progress("Predicting")
def compute_predictive(
    model: pm.Model, idata: xr.DataTree, *, random_seed: Any = None
) -> xr.DataTree:
    """Add to `idata` the `posterior_predictive` that pairs with `sz.compute_log_likelihood`.

    Each row is drawn from the distribution whose density that function gives: under autoregression
    given all the other rows, and with a new value of any effect that is integrated out there. That
    is what `az.loo_metrics`, `az.loo_r2`, `az.loo_pit` and the plots of single rows need. For whole
    new data sets, as a statistic of several rows needs, use `pm.sample_posterior_predictive`.

    Parameters
    ----------
    model, idata
        A model from `sz.models` or your own, with its posterior draws. Rows that no criterion
        counts, such as those without a response, are left out, and leave `observed_data` too.
    random_seed
        The same seed gives the same draws.

    Returns
    -------
    xarray.DataTree
        `idata`.

    Examples
    --------
    >>> import arviz as az, spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("log(HOVAL) ~ DISCBD", city.frame, city.graph)
    >>> idata = sz.compute_log_likelihood(model, sz.sample(model, random_seed=1))
    >>> idata = sz.compute_predictive(model, idata, random_seed=1)
    >>> round(float(az.loo_metrics(idata, kind="rmse").mean), 1)
    0.4
    """
    require_draws(idata, "compute_predictive")
    spec, rng = find_spec(model), np.random.default_rng(random_seed)
    if not isinstance(spec, Spec):
        idata["posterior_predictive"] = _of_own_model(model, idata, rng)
        return idata
    response, posterior = spec.response, read_fit(spec, idata)
    every_row = Pointwise(
        name=RESPONSE,
        dim="obs",
        labels=spec.table.labels,
        posterior=posterior,
        rows=response.pointwise_replicates(spec.predictors, posterior.draws, rng),
    )
    values = response.censor(every_row.in_full(*_TOO_LARGE))
    kept = ~response.unscored if response.unscored.any() else slice(None)
    values, y, labels = values[:, kept], spec.y[kept], spec.table.labels[kept]
    if response.discrete:  # ArviZ tells counts by their type
        values, y = values.astype(np.int64), y.astype(np.int64)
    _warn_of_intervals(spec)
    replicates = posterior.label(values, {"obs": labels})
    idata["posterior_predictive"] = xr.Dataset({RESPONSE: replicates})
    idata["observed_data"] = xr.Dataset({RESPONSE: ("obs", y)}, {"obs": replicates["obs"]})
    return idata


def _warn_of_intervals(spec: Spec) -> None:
    limits, seen = spec.response.limits, spec.response.seen
    if limits is None or seen is None or limits.word != "interval":
        return
    if inexact := int((~seen.exact & ~seen.missing).sum()):
        warn(
            f"{limits.text} gives only a range for {count(inexact, 'row')}, where observed_data has "
            "a stand-in. ArviZ would take that for the response, so use sz.residuals and sz.loo."
        )


def _of_own_model(model: pm.Model, idata: xr.DataTree, rng: np.random.Generator) -> xr.Dataset:
    posterior, group = posterior_group(idata), xr.Dataset()
    ours = [rv for rv in model.observed_RVs if is_autoregressive(rv)]
    parts = [autoregressive_pointwise(model, rv, posterior, rng) for rv in ours]
    if others := [rv.name for rv in model.observed_RVs if rv not in ours]:
        drawn = pm.sample_posterior_predictive(
            idata, model=model, var_names=others, random_seed=rng, progressbar=False
        )
        group = drawn["posterior_predictive"].to_dataset()
    return group.assign({part.name: _labelled(part, *_TOO_LARGE) for part in parts})
