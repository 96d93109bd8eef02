"""`sz.compare`: one table for models of any kind."""

from collections.abc import Mapping
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._messages import collected_warnings, warn
from .._progress import shows_progress
from ..models.attachment import find_spec
from ..specs.spec import Spec
from .criteria import dic, loo
from .fits import require_draws
from .responses import common_scale


@shows_progress("Comparing")
def compare(fits: Mapping[str, tuple[pm.Model, xr.DataTree]]) -> pd.DataFrame:
    """Rank models by leave-one-out, in `az.compare`'s table.

    Parameters
    ----------
    fits
        `{name: (model, idata)}`. The models must share their rows, in any order. If some model y and
        others log(y), all columns are put on the scale of y.

    Returns
    -------
    pd.DataFrame
        Unrounded, and with a column `dic`, which is NaN for a model that `sz.models` did not build.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> arguments = "log(HOVAL) ~ DISCBD", city.frame, city.graph
    >>> models = {"linear": sz.models.linear(*arguments), "lag": sz.models.sar(*arguments)}
    >>> fits = {name: (model, sz.sample(model, random_seed=1)) for name, model in models.items()}
    >>> round(sz.compare(fits).loc["lag", "elpd"])
    -23
    """
    pairs = isinstance(fits, Mapping) and all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in fits.values()
    )
    if not pairs:
        raise TypeError("sz.compare takes {name: (model, idata)}, a model with each fit.")
    if len(fits) < 2:
        raise ValueError("sz.compare needs at least two models. For one, use sz.loo.")
    for _, idata in fits.values():
        require_draws(idata, "compare")
    scales = common_scale({name: model for name, (model, _) in fits.items()})
    results = {}
    for name, pair in fits.items():
        with collected_warnings() as messages:
            results[name] = loo(*pair)
        for message in messages:
            warn(f"{message} The model is {name!r}.")
    elpds = {
        name: result.elpd_i.to_numpy()[scales[name].order] + scales[name].log_jacobian
        for name, result in results.items()
    }
    # ArviZ exponentiates for its weights, and one hopeless row would underflow in every model.
    best = np.max(list(elpds.values()), axis=0)
    table = az.compare(
        {
            name: replace(
                result,
                elpd=float(elpds[name].sum()),
                se=float(np.sqrt(len(best) * elpds[name].var(ddof=1))),
                elpd_i=xr.DataArray(elpds[name] - best, dims="obs"),
                pareto_k=xr.DataArray(result.pareto_k.to_numpy()[scales[name].order], dims="obs"),
            )
            for name, result in results.items()
        },
        round_to="none",
    )
    table["dic"] = pd.Series(
        {
            name: dic(model, idata)["dic"] - 2 * scales[name].log_jacobian.sum()
            for name, (model, idata) in fits.items()
            if isinstance(spec := find_spec(model), Spec) and spec.response.has_likelihood
        },
        dtype=float,
    )
    return table
