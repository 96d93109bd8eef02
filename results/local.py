"""The coefficients of a spatial filter at each place."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._progress import shows_progress
from ..models.attachment import require_spec
from ..specs.structure import require_filter
from ..weights.graphs import GraphLike
from .fits import Fit, read_fit, require_memory


@shows_progress("Local coefficients")
def local_coefficients(
    model: pm.Model,
    fit: Fit,
    data: pd.DataFrame | None = None,
    *,
    graph: GraphLike = None,
    centred: bool = False,
) -> xr.DataArray:
    """Each coefficient at each row, in the data's units, with dims (chain, draw, obs, coef).

    Quantiles over chain and draw give intervals. The formula's columns times these, plus any
    offset, are the mean of `sz.predict`.

    Parameters
    ----------
    model, fit
        From `sz.models.spatial_filter`, with its draws or its estimate.
    data
        New places, instead of the model's rows. They need only their coordinates or their ids.
    graph
        For new ids in a model built on a graph: a graph with both them and the model's.
    centred
        Whether the intercept is that at the covariates' means, as in the paper, and not at zero.
        It then maps the level of the response.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.spatial_filter("CRIME ~ INC", city.frame, city.graph, max_vectors=2)
    >>> local = sz.local_coefficients(model, sz.estimate(model))
    >>> local.sel(coef="INC").mean(["chain", "draw"]).shape
    (49,)
    """
    spec = require_spec(model, "local_coefficients")
    effect = require_filter(spec, "local_coefficients")
    posterior = read_fit(spec, fit)
    table = effect.places.read(data, spec.choices)
    names = effect.design.linear_names
    rows = len(table.frame)
    require_memory(
        posterior.size * rows * len(names), "The local coefficients", "Pass fewer rows as data="
    )
    basis = np.column_stack([np.ones(rows), effect.places.vectors_at(table, graph)])
    weights = effect.design.surfaces(posterior.draws["beta"], centred=centred)
    values = (weights.reshape(-1, basis.shape[1]) @ basis.T).reshape(-1, len(names), rows)
    labels = {"obs": table.labels, "coef": names}
    return posterior.label(values.transpose(0, 2, 1), labels).rename("local_coefficient")
