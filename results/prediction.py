"""Predictions and predictive quantiles, at the model's rows or at new ones."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._messages import count, listing, require_choice, warn
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..numerics.chunks import chunks
from ..specs.predictive import Predictive, Request
from ..weights.graphs import GraphLike
from .fits import Fit, Posterior, read_fit, require_memory
from .linking import graph_of_new_rows
from .original_scale import Unlogged
from .predictive import mixtures, predictive_of, row_slices


@shows_progress("Predicting")
def predict(
    model: pm.Model,
    fit: Fit,
    data: pd.DataFrame | None = None,
    *,
    graph: GraphLike = None,
    coords: Sequence[str] | None = None,
    kind: str = "mean",
    given: str = "neighbours",
    original_scale: bool = False,
    replace: bool = False,
    offset: bool = True,
    unseen: str = "error",
    random_seed: Any = None,
) -> xr.DataArray | xr.Dataset:
    """For each draw and each row of `data` (by default the model's own), with dims (chain, draw, obs).

    A new level of `re()` is drawn from its prior, and later times of `rw()` and `ar1()` are forecast.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    data
        A table with the covariates of the rows to predict.
    graph
        For new rows of an autoregressive model: a graph with both them and the observed rows.
    coords
        In place of `graph`, two columns that both the model's table and `data` have. New rows are
        then linked to the fitted ones by the graph's own rule, as by `sz.weights.extend`, and not
        to each other. A loaded model needs them from `sz.save(keep=)`.
    kind
        "mean" (of the response), "response" (a random one), "parameters" (a Dataset of mu, sigma,
        ... on their natural scales) or "terms". Those have a further dim `term`, and sum to mu's
        predictor, on its link or latent scale: a "baseline", which is the typical fitted row, and
        each term's departure from its mean over the model's rows. Under autoregression the term
        "neighbours" makes them sum to the mean.
    given
        Under autoregression, "neighbours" conditions on all other observed responses, and
        "covariates" on none.
    original_scale
        For a model of log(y), the mean or a draw of y itself.
    replace
        On a graph, rows of `data` with the model's own ids take those rows' places. If their values
        differ there is a warning, unless this says that a what-if is meant. `given="covariates"`
        then shows how the change spreads.
    offset
        False leaves out mu's offset. With `offset(log(expected))` that gives relative risks.
    unseen
        For a row with a new level of a factor, or a region outside the graph: "error"; "nan"; or
        "average", which gives it the mean effect of that column over the model's rows.
    random_seed
        For a random response, and for the effects of new levels.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        A Dataset only for `kind="parameters"`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> richer = city.frame.assign(INC=city.frame["INC"] + 1)
    >>> before = sz.predict(model, fit, given="covariates")
    >>> after = sz.predict(model, fit, richer, given="covariates", replace=True)
    >>> round(float((after - before).mean()), 1)
    -1.8
    >>> terms = sz.predict(model, fit, kind="terms")
    >>> terms[0, 0, 0].to_pandas().round(1).to_dict()
    {'baseline': 35.1, 'INC': -5.5, 'HOVAL': -11.3, 'neighbours': -4.9}
    """
    spec = require_spec(model, "predict")
    require_choice("kind", kind, ("mean", "response", "parameters", "terms"))
    require_choice("given", given, ("neighbours", "covariates"))
    if original_scale and kind == "terms":
        raise ValueError(
            "Terms add up only on the scale of the predictor, so leave out original_scale. For a "
            "log response np.exp(terms) are factors, and sz.plot.explain shows them in money."
        )
    posterior = read_fit(spec, fit)
    rng = np.random.default_rng(random_seed)
    request = Request(
        data,
        rng,
        graph=graph_of_new_rows(spec, data, graph, coords),
        given=given,
        parameters_only=kind in ("parameters", "terms"),
        by_term=kind == "terms",
        replace=replace,
        offset=offset,
        unseen=unseen,
    )
    predictive = predictive_of(spec, posterior, request, jointly=kind == "response")
    if kind == "terms":
        return _by_term(predictive, posterior, request.blanks(predictive))
    unlogged = Unlogged.of(spec) if original_scale else None
    if unlogged and kind == "parameters":
        raise ValueError("The parameters belong to the logarithm. Leave out original_scale.")
    if predictive.components and kind == "parameters":
        raise ValueError(
            "With Student errors and rows that depend on each other, the prediction has no mu and "
            "sigma. Use kind='mean' or sz.quantiles, or link new rows by sz.weights.extend."
        )
    if unlogged and kind == "mean":
        predictive = unlogged.predictive(predictive)
    family = predictive.family
    table = predictive.table
    names = list(family.links) if kind == "parameters" else [kind]
    shape = (posterior.size, len(table.frame))
    require_memory(
        len(names) * shape[0] * shape[1], "The prediction", "Predict fewer rows at a time"
    )

    def of_rows(rows: slice) -> dict[str, np.ndarray]:
        if kind == "mean" and predictive.mean is not None:
            return {kind: predictive.mean(rows)}
        found = predictive.parameters(rows)
        if kind == "parameters":
            return found
        if predictive.nodes > 1:
            return {kind: family.mean(**found).mean(axis=0)}
        found = {name: v[:: len(v) // posterior.size] for name, v in found.items()}
        return {kind: family.mean(**found) if kind == "mean" else family.random(rng, **found)}

    if kind == "response" and predictive.draw is not None:
        values = {kind: np.array(predictive.draw(rng), float)}
    else:
        values = {name: np.empty(shape) for name in names}
        for rows in row_slices(predictive, posterior.size):
            for name, block in of_rows(rows).items():
                values[name][:, rows] = block
    if unlogged and kind == "response":
        values[kind] = unlogged.values(values[kind])
    if kind == "mean":
        warn_of_no_mean(values["mean"], table.frame.index, family.name)
    for each in values.values():
        each[:, request.blanks(predictive)] = np.nan
    labelled = xr.Dataset(
        {name: posterior.label(v, {"obs": table.labels}) for name, v in values.items()}
    )
    return labelled if kind == "parameters" else labelled[kind]


def _by_term(predictive: Predictive, posterior: Posterior, blanks: np.ndarray) -> xr.DataArray:
    terms, table = predictive.terms, predictive.table
    assert terms is not None
    shape = (posterior.size, len(table.frame), len(terms.columns))
    require_memory(math.prod(shape), "The terms", "Predict fewer rows at a time")
    values = np.empty(shape)
    for rows in chunks(shape[1], max(terms.width, predictive.components or 0), least=4):
        values[:, rows] = terms.values(rows)
    values[:, blanks] = np.nan
    labels = {"obs": table.labels, "term": list(terms.columns)}
    return posterior.label(values, labels).rename("terms")


def warn_of_no_mean(means: np.ndarray, index: pd.Index, family: str) -> None:
    rows = index[~np.isfinite(means).all(axis=0)]
    if len(rows):
        warn(
            f"In some draws the tail of {family} is too heavy for a finite mean, in "
            f"{count(len(rows), 'row')}: {listing(rows)}. Use the median, from sz.quantiles."
        )


@shows_progress("Quantiles")
def quantiles(
    model: pm.Model,
    fit: Fit,
    q: float | Sequence[float],
    data: pd.DataFrame | None = None,
    *,
    graph: GraphLike = None,
    coords: Sequence[str] | None = None,
    original_scale: bool = False,
    replace: bool = False,
    offset: bool = True,
    unseen: str = "error",
) -> pd.DataFrame:
    """Quantiles of each row's predictive distribution, a column for each `q`.

    For posterior draws they hold the uncertainty of the parameters too.

    Parameters
    ----------
    model, fit, data, graph, coords, replace, offset, unseen
        As in `predict`.
    q
        One level or several, strictly between 0 and 1.
    original_scale
        For a model of log(y), the quantiles of y.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> sz.quantiles(model, fit, [0.05, 0.95]).iloc[0].round(1).to_dict()
    {0.05: -2.8, 0.95: 29.5}
    """
    spec = require_spec(model, "quantiles")
    levels = read_levels(q)
    posterior = read_fit(spec, fit)
    rescale = Unlogged.of(spec).values if original_scale else np.asarray
    graph = graph_of_new_rows(spec, data, graph, coords)
    request = Request(
        data, np.random.default_rng(0), graph, replace=replace, offset=offset, unseen=unseen
    )
    predictive = predictive_of(spec, posterior, request)
    blocks = (mixture for _, mixture in mixtures(predictive, posterior.size))
    values = [np.column_stack([mixture.quantile(level) for level in levels]) for mixture in blocks]
    found = np.where(request.blanks(predictive)[:, None], np.nan, rescale(np.vstack(values)))
    return pd.DataFrame(found, predictive.table.frame.index, levels)


def read_levels(q: float | Sequence[float]) -> list[float]:
    levels = np.atleast_1d(np.asarray(q, dtype=float))
    if levels.ndim > 1 or not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"Quantile levels must lie strictly between 0 and 1, not {q!r}.")
    return levels.tolist()
