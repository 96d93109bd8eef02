"""One term with its uncertainty, and the centiles of the response."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from .._messages import require_choice, suggestion
from ..models.attachment import require_spec
from ..results.effects import term_effect
from ..results.fits import Fit, Posterior, effect_dim, read_fit
from ..results.grids import grid_values, is_categorical, typical_rows
from ..results.prediction import read_levels
from ..results.predictive import Mixture
from ..results.term_lookup import find_term
from ..specs.effects.by_region import ByRegion
from ..specs.effects.sds import fitted_variables
from ..specs.predictive import Request
from ..specs.structure import require_distribution
from ..terms.regions import Regions
from ..terms.splines import Axis
from . import maps
from .common import axes_or_new, draw_intervals, interval, label_rows, plain, with_draws

_MOST_BANDS, _FIELD_POINTS = 8, 300


def effect(
    model: pm.Model,
    fit: Fit,
    name: str | None = None,
    *,
    scale: str = "link",
    parameter: str | None = None,
    regions: Sequence[Any] | str | None = None,
    prob: float = 0.95,
    ax: Any = None,
) -> Any:
    """Curves with pointwise bands, levels with intervals, or a map of a surface.

    A term in time gets a curve, and its product with regions one for each region. An
    interaction gets a curve for each level, or each quartile, of its other column.

    Parameters
    ----------
    model, fit, scale, parameter, regions
        As in `sz.effect`.
    name
        As in `sz.effect`. It may be left out if there is one smooth term.
    prob
        The probability of the central bands and intervals.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        Or an array of them, for a surface with a third axis or with a factor as `by`.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> ax = sz.plot.effect(model, fit, "INC", prob=0.9)
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.effect")
    require_choice("scale", scale, ("link", "response"))
    named = find_term(spec, name, parameter)
    if (len(named.axes) >= 2 and scale == "link") or named.on_a_plane:
        return maps.map(model, fit, named.name, scale=scale, ax=ax)
    posterior = read_fit(spec, with_draws(fit))
    if isinstance(named.effect, ByRegion) and named.effect.term.regions.is_continuous:
        return _draw_field(axes_or_new(ax), named.effect, posterior, prob, scale)
    if isinstance(regions, str) and regions == "all":
        posterior = posterior.thinned(200)
    values = term_effect(spec, named, posterior, None, scale, regions)
    dims = [str(dim) for dim in values.dims[2:]]
    if len(dims) > 2:
        raise ValueError(
            f"A plot shows at most two covariates, but {named.text} has {dims}. Use sz.effect."
        )
    label = plain(named.text if scale == "link" else values.name)
    if scale == "link" and named.predictor.prefix:
        label += f" in {named.parameter}"
    axes = {axis.factor.text: axis.factor for axis in named.axes}
    numeric = [column for column in named.columns if not is_categorical(spec, column)]
    covariates = {effect_dim(name): name for name in (*numeric, *(axes if scale == "link" else ()))}
    ranges = [dim for dim in dims if dim in covariates]
    groupings = () if named.term is None else named.term.groupings
    if times := [(dim, x) for dim, x in zip(dims, groupings, strict=False) if x.is_ordered]:
        return _draw_over_time(axes_or_new(ax), values, *times[-1], prob, label)
    if not ranges or named.regions is not None:
        ax = axes_or_new(ax, (6.0, float(np.clip(1.5 + 0.2 * values[0, 0].size, 2.5, 10))))
        _draw_levels(ax, values, prob, scale == "link")
        ax.set(xlabel=label)
        return ax
    along = max(ranges, key=values.sizes.__getitem__)
    ax = axes_or_new(ax)
    _draw_curves(ax, values.transpose(..., along), prob)
    covariate = covariates[along]
    frame = spec.table.frame
    is_computed = covariate in axes and axes[covariate].clock is None
    seen = _plottable(pd.Index(axes[covariate].numbers(frame) if is_computed else frame[covariate]))
    seen = seen.unique().sort_values()
    if any(axis.cyclic for axis in named.axes) and scale == "link":
        seen = seen[seen <= values[along].to_numpy().max()]
    rug = seen[:: 1 + len(seen) // 1000]
    ax.plot(
        rug,
        np.full(len(rug), 0.015),
        "|",
        color="0.3",
        alpha=0.4,
        transform=ax.get_xaxis_transform(),
    )
    ax.set(xlabel=plain(covariate), ylabel=label)
    return ax


def _draw_field(ax: Axes, effect: ByRegion, posterior: Posterior, prob: float, scale: str) -> Axes:
    """A kriged term along its one coordinate."""
    term, fitted = (
        effect.term,
        fitted_variables(posterior.draws, effect.name, effect.hyperparameters),
    )
    assert term.kriging is not None
    if scale != "link":
        raise ValueError(f"{term.text} is drawn on the link scale. For another use sz.effect.")
    known = term.kriging.places.points
    axis = Axis(term.regions.factor, known.min(), known.max(), intervals=0, order=0)
    (grid, labels), alphas = axis.grid(_FIELD_POINTS), effect.outer.undo(fitted.values)
    values = term.kriging.values(grid[:, None], replace(fitted, values=alphas), term.name)
    _draw_curves(ax, posterior.label(effect.outer.apply(values), {"along": labels}), prob)
    ax.set(xlabel=plain(term.regions.text), ylabel=plain(term.text))
    return ax


def _plottable(values: pd.Index) -> pd.Index:
    """Matplotlib takes dates, but not periods."""
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp()
    return values.tz_localize(None) if isinstance(values, pd.DatetimeIndex) else values


def _draw_over_time(
    ax: Axes, values: xr.DataArray, dim: str, steps: Regions, prob: float, label: str
) -> Axes:
    times = _plottable(steps.ids)
    _draw_curves(ax, values.assign_coords({dim: times.to_numpy()}).transpose(..., dim), prob)
    if times.dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=plain(steps.text), ylabel=label)
    return ax


def _draw_curves(ax: Axes, values: xr.DataArray, prob: float) -> None:
    along = values[values.dims[-1]].to_numpy()
    curves = interval(values, prob).reshape(3, -1, len(along)).swapaxes(0, 1)
    if along.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    if len(curves) > _MOST_BANDS:
        ax.plot(along, curves[:, 1].T, color="C0", alpha=0.2, linewidth=0.7)
        return
    lines = []
    for lower, middle, upper in curves:
        lines += ax.plot(along, middle)
        ax.fill_between(along, lower, upper, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
    if values.ndim == 4:
        _legend(ax, lines, values[values.dims[2]])


def _draw_levels(ax: Axes, values: xr.DataArray, prob: float, from_zero: bool) -> None:
    levels = values[values.dims[2]].to_numpy()
    series = interval(values, prob).reshape(3, len(levels), -1)
    count = series.shape[2]
    for number in range(count):
        rows = np.arange(len(levels)) + 0.5 * (number - (count - 1) / 2) / count
        draw_intervals(ax, rows, series[..., number], f"C{number}")
    if values.ndim == 4:
        _legend(ax, list(ax.lines), values[values.dims[3]])
    label_rows(ax, levels, from_zero=from_zero)
    ax.set(ylabel=plain(values.dims[2]))


def _legend(ax: Axes, lines: list[Any], levels: xr.DataArray) -> None:
    labels = [
        plain(f"{level:.6g}" if isinstance(level, float) else level)
        for level in levels.values.tolist()
    ]
    ax.legend(lines, labels, title=plain(levels.name), frameon=False)


def centiles(
    model: pm.Model,
    fit: Fit,
    x: str,
    *,
    q: Sequence[float] = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97),
    ax: Axes | None = None,
) -> Axes:
    """Predictive quantiles along the column `x`, over the data.

    The other covariates are at their mean or mode, in a region with no effects of its own. The points
    vary in those too, so they scatter more widely than the curves unless `x` is the only covariate.

    Parameters
    ----------
    model, fit
        From `sz.models.gamlss` or `sz.models.scaling_factors`, with its draws or its estimate.
    x
        A numeric covariate of the model.
    q
        The levels, strictly between 0 and 1. Each gets a curve.
    ax
        The axes to draw on. By default new ones.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.gamlss("HOVAL ~ INC", city.frame, family="GA")
    >>> ax = sz.plot.centiles(model, sz.estimate(model), "INC", q=[0.1, 0.5, 0.9])
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.centiles")
    observed = ~require_distribution(spec, "plot.centiles").unobserved
    levels = sorted(read_levels(q), reverse=True)
    frame = spec.table.frame
    if x not in frame.columns or is_categorical(spec, x):
        raise ValueError(
            f"{x!r} is not a numeric covariate of the model. {suggestion(x, frame.columns)}"
        )
    grid = typical_rows(spec, pd.DataFrame(grid_values(spec, [x])))
    draws = read_fit(spec, fit).thinned(400).draws
    predictive = spec.predictive(draws, Request(grid, np.random.default_rng(0), regional=False))
    mixture = Mixture(predictive.family, predictive.parameters(slice(None)))
    ax = axes_or_new(ax)
    ax.scatter(
        frame[x][observed], spec.y[observed], s=5, color="0.7", linewidths=0, rasterized=True
    )
    for level in levels:
        ax.plot(
            grid[x],
            mixture.quantile(level),
            linewidth=2 if level == 0.5 else 1.2,
            label=f"{100 * level:g}%",
        )
    ax.set(xlabel=plain(x), ylabel=plain(spec.response.text))
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
