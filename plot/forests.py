"""Impacts as points with intervals, or as paths over time."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._messages import require_count, suggestion
from ..models.attachment import require_spec
from ..results import impacts as computed
from ..results.fits import Fit
from .common import axes_or_new, draw_intervals, interval, label_rows, plain, with_draws, written
from .palette import distinct_colours

_KINDS = ("direct", "indirect", "total")
_MOST_PATHS, _PATHS_A_ROW = 12, 3


def impacts(
    model: pm.Model,
    fit: Fit,
    *,
    by: str = "column",
    covariates: Sequence[str] | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
    horizon: str | int | Iterable[int] = "short",
    scale: str = "response",
) -> Any:
    """The direct, indirect and total impacts of `sz.impacts`, with central intervals.

    Parameters
    ----------
    model, fit, by, scale
        As in `sz.impacts`. An estimate gets its intervals from the normal approximation.
    covariates
        Those to show, in this order. By default all.
    prob
        The probability of each interval.
    ax
        The axes to draw on. By default new ones.
    horizon
        "short" or "long", as in `sz.impacts`; the long run is marked at its median. A number of
        periods, or a list, shows the impacts' path over them.

    Returns
    -------
    Axes
        For the paths of several covariates, an array with one for each.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> ax = sz.plot.impacts(model, fit)
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.impacts")
    if not isinstance(horizon, Iterable):
        horizon = range(require_count("horizon", horizon, 1) + 1)
    found = computed.impacts(model, with_draws(fit), by=by, horizon=horizon, scale=scale)
    if covariates is not None:
        wanted = [covariates] if isinstance(covariates, str) else list(covariates)
        known = found["covariate"].to_numpy()
        for name in wanted:
            if name not in known:
                raise ValueError(f"There is no covariate {name!r}. {suggestion(name, known)}")
        found = found.sel(covariate=wanted)
    labels, title = found["covariate"].to_numpy(), f"on {written(spec.response.text)}"
    title += f", with {prob * 100:g}% interval"
    if "horizon" in found.dims:
        return _paths(found.sortby("horizon"), prob, f"Impact {title}", ax)
    ax = axes_or_new(ax, (6.5, min(1.6 + 0.5 * len(labels), 20)))
    series = [interval(found[kind], prob) for kind in _KINDS]
    if horizon == "long":  # near a unit root it has no mean
        for bounds, kind in zip(series, _KINDS, strict=True):
            bounds[1] = found[kind].median(("chain", "draw"))
    draw_intervals(ax, series, _KINDS)
    label_rows(ax, labels)
    ax.set_xlabel(f"Long-run impact {title}" if horizon == "long" else f"Impact {title}")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def _paths(found: xr.Dataset, prob: float, label: str, ax: Axes | None) -> Any:
    names, periods = found["covariate"].to_numpy(), found["horizon"].to_numpy()
    most = _MOST_PATHS if ax is None else 1
    if len(names) > most:
        raise ValueError(
            f"Each of the {len(names)} covariates' paths needs axes of its own, but there is room "
            f"for {most}. Choose with covariates=."
        )
    axes = _new_panels(len(names)) if ax is None else np.array([ax])
    for own, name in zip(axes, names, strict=True):
        own.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        for kind, colour in zip(_KINDS, distinct_colours(len(_KINDS)), strict=True):
            lower, middle, upper = interval(found[kind].sel(covariate=name), prob)
            own.fill_between(periods, lower, upper, color=colour, alpha=0.15, linewidth=0)
            own.plot(periods, middle, color=colour, label=kind)
        own.set(title=plain(name), xlabel="Periods since a lasting change")
        own.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    for first in axes[::_PATHS_A_ROW]:
        first.set_ylabel(label)
    axes[0].legend(frameon=False)
    return axes if len(axes) > 1 else axes[0]


def _new_panels(count: int) -> np.ndarray:
    rows, columns = int(np.ceil(count / _PATHS_A_ROW)), min(count, _PATHS_A_ROW)
    figure = plt.figure(figsize=(1 + 4.2 * columns, 3.8 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, place + 1) for place in range(count)])
