"""One term with its uncertainty."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from .._messages import require_choice
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..results.effects import term_effect
from ..results.fits import Fit, Posterior, effect_dim, read_fit
from ..results.grids import is_categorical
from ..results.term_lookup import NamedTerm, find_term
from ..specs.effects.by_region import ByRegion
from ..specs.effects.region_variables import Outer
from ..specs.effects.sds import fitted_variables
from ..specs.spec import Spec
from ..terms.regions import Regions
from ..terms.splines import Axis
from . import maps
from .common import (
    axes_or_new,
    draw_intervals,
    interval,
    label_rows,
    parameter_label,
    plain,
    with_draws,
    written,
)
from .palette import BLUE, distinct_colours

_MOST_BANDS, _FIELD_POINTS = 8, 300


@shows_progress("Plotting")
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
    posterior, label = read_fit(spec, with_draws(fit)), _label(spec, named, scale)
    if isinstance(named.effect, ByRegion) and named.effect.term.regions.is_continuous:
        return _draw_field(axes_or_new(ax), named.effect, posterior, prob, scale, label)
    if isinstance(regions, str) and regions == "all":
        posterior = posterior.thinned(200)
    values = term_effect(spec, named, posterior, None, scale, regions)
    dims = [str(dim) for dim in values.dims[2:]]
    if len(dims) > 2:
        raise ValueError(
            f"A plot shows at most two covariates, but {named.text} has {dims}. Use sz.effect."
        )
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
    ax.set(xlabel=written(covariate), ylabel=label)
    return ax


def _label(spec: Spec, named: NamedTerm, scale: str) -> str:
    if named.is_factor:
        return f"Factor of {written(named.text)}"
    target = parameter_label(spec, named.parameter, scale)
    if scale == "link":
        return f"Effect of {written(named.text)} on {target}"
    return f"Fitted {target}"


def _draw_field(
    ax: Axes, effect: ByRegion, posterior: Posterior, prob: float, scale: str, label: str
) -> Axes:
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
    # Under a long lengthscale the level, which the intercept shares, would swamp the band.
    values -= alphas.mean(axis=1, keepdims=True) if effect.outer is Outer.IDENTITY else 0
    _draw_curves(ax, posterior.label(effect.outer.apply(values), {"along": labels}), prob)
    ax.set(xlabel=written(term.regions.text), ylabel=label)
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
    ax.set(xlabel=written(steps.text), ylabel=label)
    return ax


def _draw_curves(ax: Axes, values: xr.DataArray, prob: float) -> None:
    along = values[values.dims[-1]].to_numpy()
    curves = interval(values, prob).reshape(3, -1, len(along)).swapaxes(0, 1)
    if along.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    if len(curves) > _MOST_BANDS:
        ax.plot(along, curves[:, 1].T, color=BLUE, alpha=0.2, linewidth=0.7)
        return
    lines = []
    for (lower, middle, upper), colour in zip(curves, distinct_colours(len(curves)), strict=True):
        lines += ax.plot(along, middle, color=colour)
        ax.fill_between(along, lower, upper, color=colour, alpha=0.2, linewidth=0)
    if values.ndim == 4:
        _legend(ax, lines, values[values.dims[2]])


def _draw_levels(ax: Axes, values: xr.DataArray, prob: float, from_zero: bool) -> None:
    levels = values[values.dims[2]].to_numpy()
    series = interval(values, prob).reshape(3, len(levels), -1)
    points = draw_intervals(ax, list(series.transpose(2, 0, 1)), [""] * series.shape[2])
    if values.ndim == 4:
        _legend(ax, points, values[values.dims[3]])
    label_rows(ax, levels, from_zero=from_zero)
    ax.set(ylabel=plain(values.dims[2]))


def _legend(ax: Axes, lines: list[Any], levels: xr.DataArray) -> None:
    labels = [
        plain(f"{level:.6g}" if isinstance(level, float) else level)
        for level in levels.values.tolist()
    ]
    ax.legend(lines, labels, title=plain(levels.name), frameon=False)
