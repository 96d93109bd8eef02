"""Leave-one-out, WAIC and DIC. Rows are taken in blocks, so memory does not grow with n."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from arviz_stats.base import array_stats

from .._messages import count, listing, warn
from .._progress import shows_progress
from ..models.attachment import find_spec, require_spec
from ..specs.spec import Spec
from ..specs.structure import refusal
from .fits import posterior_group, read_fit, require_draws
from .importance import leave_out
from .pointwise import is_autoregressive, pointwise


@shows_progress("Leave-one-out")
def loo(model: pm.Model, idata: xr.DataTree) -> az.ELPDDataLOO:
    """Leave-one-out by Pareto-smoothed importance sampling, as `az.loo` gives it.

    Parameters
    ----------
    model, idata
        A model from `sz.models`, with its posterior draws. Or your own with one observed variable;
        unless that is an `sz.families.SAR`, call `sz.compute_log_likelihood` first.

    Returns
    -------
    az.ELPDDataLOO
        With `elpd` (higher is better), its `se`, and each row's `elpd_i` and `pareto_k`. A warning
        names the rows whose k is too high to trust.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("log(HOVAL) ~ DISCBD", city.frame, city.graph)
    >>> idata = sz.sample(model, random_seed=1)
    >>> round(sz.loo(model, idata).elpd)
    -23
    """
    require_draws(idata, "loo")
    part = pointwise(model, idata)
    draws, size = part.posterior.size, len(part.labels)
    if draws < 25:
        raise ValueError(f"Leave-one-out needs at least 25 draws, but the fit has {draws}.")
    efficiency = _relative_efficiency(posterior_group(idata))
    elpd, in_sample, pareto_k = np.empty(size), np.empty(size), np.zeros(size)
    for rows, block in part.blocks():
        block = np.ascontiguousarray(block.T)
        if not np.isfinite(block).all():
            bad = part.labels[rows][~np.isfinite(block).all(axis=1)]
            raise ValueError(f"The log-likelihood is not finite for the rows {listing(bad)}.")
        elpd[rows], pareto_k[rows] = leave_out(block, efficiency)
        in_sample[rows] = _log_mean_exp(block, axis=1)
    good_k = min(1 - 1 / np.log10(draws), 0.7)
    unreliable = part.labels[pareto_k > good_k]
    if len(unreliable):
        warn(
            f"Pareto k is above {good_k:.2f} for {count(len(unreliable), 'row')}: "
            f"{listing(unreliable)}. They are influential, and their elpd is unreliable. "
            + _remedy(model)
        )
    coords = {part.dim: part.labels.to_numpy()}
    return az.ELPDDataLOO(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(size * elpd.var(ddof=1))),
        p=float((in_sample - elpd).sum()),
        n_samples=draws,
        n_data_points=size,
        scale="log",
        warning=bool(len(unreliable)),
        good_k=good_k,
        elpd_i=xr.DataArray(elpd, coords, name="elpd_i"),
        pareto_k=xr.DataArray(pareto_k, coords, name="pareto_k"),
    )


def _remedy(model: pm.Model) -> str:
    """ArviZ's moment matching takes each row's likelihood from PyMC, which has only the joint one
    under autoregression, and integrates no effect out."""
    if isinstance(find_spec(model), Spec):
        return (
            "Score the model by refitting it, with sz.cross_validate(model). ArviZ's moment "
            "matching is not valid if rows are dependent, or have effects of their own."
        )
    if any(map(is_autoregressive, model.observed_RVs)):
        return (
            "Refit with each one's response as an unknown, and score it given the others. ArviZ's "
            "moment matching is not valid for dependent rows."
        )
    return "Refit the model without each of them, as az.reloo does."


def _relative_efficiency(posterior: xr.Dataset) -> float:
    """ArviZ's mean effective size over the draws, from at most 200 elements of a variable."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    sizes = []
    for variable in posterior.data_vars.values():
        columns = variable.transpose(..., "chain", "draw").to_numpy().reshape(-1, chains, draws)
        columns = columns[:: 1 + len(columns) // 200].astype(float)
        if chains > 1 and draws >= 4:
            varying = columns[np.ptp(columns, axis=(1, 2)) > 0]
            if len(varying):
                sizes.append(array_stats.ess(varying, method="mean"))
    return float(np.concatenate(sizes).mean() / (chains * draws)) if sizes else 1.0


def _log_mean_exp(values: np.ndarray, axis: int) -> np.ndarray:
    top = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - top).mean(axis=axis)) + top.squeeze(axis)


@shows_progress("WAIC")
def waic(model: pm.Model, idata: xr.DataTree) -> pd.Series:
    """`elpd_waic` (higher is better), `p_waic` and `se`, from the same densities as `sz.loo`.

    Parameters
    ----------
    model, idata
        As in `sz.loo`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> idata = sz.sample(model, random_seed=1)
    >>> round(sz.waic(model, idata)["elpd_waic"])
    -188
    """
    require_draws(idata, "waic")
    parts = [
        (_log_mean_exp(block, axis=0), block.var(axis=0, ddof=1))
        for _, block in pointwise(model, idata).blocks()
    ]
    in_sample, penalty = (np.concatenate(values) for values in zip(*parts, strict=True))
    elpd = in_sample - penalty
    return pd.Series(
        {
            "elpd_waic": elpd.sum(),
            "p_waic": penalty.sum(),
            "se": np.sqrt(len(elpd) * elpd.var(ddof=1)),
        }
    )


@shows_progress("DIC")
def dic(model: pm.Model, idata: xr.DataTree) -> pd.Series:
    """`dic` (lower is better) and `p_d`, from the joint likelihood.

    The deviance is plugged in at the posterior means of the predictors on their link scales, and
    of rho, lam and log sigma.

    Parameters
    ----------
    model, idata
        A model from `sz.models`, with its posterior draws.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> idata = sz.sample(model, random_seed=1)
    >>> round(sz.dic(model, idata)["p_d"])
    5
    """
    require_draws(idata, "dic")
    spec = require_spec(model, "dic")
    if not spec.response.has_likelihood:
        raise refusal(spec, "dic", "Its draws have latent values. Use sz.loo or sz.compare.")
    mean, at_mean = spec.deviances(read_fit(spec, idata).draws)
    return pd.Series({"dic": 2 * mean - at_mean, "p_d": mean - at_mean})
