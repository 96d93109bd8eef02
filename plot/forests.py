"""Impacts as points with intervals, or as paths over time or along a covariate."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._messages import require_count, suggestion
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..results import impacts as computed
from ..results.fits import Fit, posterior_group
from ..results.steps import Per
from ..specs.spec import Spec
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
from .palette import distinct_colours

_KINDS = ("direct", "indirect", "total")
_MOST_PATHS, _PATHS_A_ROW = 12, 3
_DASHES = ("--", ":", "-")
_CURVE_DRAWS = 1_000


@shows_progress("Plotting")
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
    at: Mapping[str, Any] | None = None,
    per: Per = None,
    original_scale: bool = False,
) -> Any:
    """The direct, indirect and total impacts of `sz.impacts`, with central intervals.

    In a model without spillovers only the total is drawn.

    Parameters
    ----------
    model, fit, by, scale, per, original_scale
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
    at
        Such as `{"age": range(0, 100, 5)}`: a curve of each variable's impacts over these values.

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
    if at is not None and not isinstance(horizon, str):
        raise ValueError(
            "A figure runs along at= or along periods. Pass horizon='short' or 'long'."
        )
    fit = with_draws(fit)
    found = computed.impacts(
        model,
        fit if at is None else _thinned(fit),
        by=by,
        horizon=horizon,
        scale=scale,
        at=at,
        per=per,
        original_scale=original_scale,
    )
    if covariates is not None:
        wanted = [covariates] if isinstance(covariates, str) else list(covariates)
        known = found["covariate"].to_numpy()
        for name in wanted:
            if name not in known:
                raise ValueError(f"There is no covariate {name!r}. {suggestion(name, known)}")
        found = found.sel(covariate=wanted)
    is_long = isinstance(horizon, str) and horizon == "long"
    label = (
        f"{'Long-run impact' if is_long else 'Impact'} on {_target(spec, scale, original_scale)}"
    )
    label += f", with {prob * 100:g}% interval"
    if "horizon" in found.dims or "at" in found.dims:
        return _paths(found, prob, label, ax, at_median=is_long)
    names = [_with_unit(found.isel(covariate=i)) for i in range(found.sizes["covariate"])]
    ax = axes_or_new(ax, (6.5, min(1.6 + 0.5 * len(names), 20)))
    kinds = _kinds(found)
    draw_intervals(ax, [interval(found[kind], prob, at_median=is_long) for kind in kinds], kinds)
    label_rows(ax, np.array(names))
    ax.set_xlabel(label)
    if len(kinds) > 1:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def _thinned(fit: Fit) -> Fit:
    sizes = posterior_group(fit).sizes
    assert isinstance(fit, xr.DataTree)
    step = sizes["chain"] * sizes["draw"] // _CURVE_DRAWS
    return fit.isel(draw=slice(None, None, step)) if step > 1 else fit


def _target(spec: Spec, scale: str, original_scale: bool) -> str:
    response, text = spec.response, written(spec.response.text)
    if original_scale:
        return text.partition("(")[2].removesuffix(")")
    if scale == "latent":
        return f"latent {text}" if response.is_cut else parameter_label(spec, "mu", "link")
    return text


def _kinds(found: xr.Dataset) -> tuple[str, ...]:
    """Where nothing spills over, the three would be one number twice and a zero."""
    spilt, total = (float(abs(found[kind]).max()) for kind in ("indirect", "total"))
    return _KINDS if spilt > 1e-12 * total else ("total",)


def _with_unit(found: xr.Dataset) -> str:
    name, unit = found["covariate"].item(), found["per"].item() if "per" in found.coords else ""
    return f"{name}, per {unit}" if unit not in ("", "1") else str(name)


def _paths(found: xr.Dataset, prob: float, label: str, ax: Axes | None, *, at_median: bool) -> Any:
    count, most = found.sizes["covariate"], _MOST_PATHS if ax is None else 1
    if count > most:
        raise ValueError(
            f"Each of the {count} covariates' paths needs axes of its own, but there is room "
            f"for {most}. Choose with covariates=."
        )
    axes = _new_panels(count) if ax is None else np.array([ax])
    along, kinds = "at" if "at" in found.dims else "horizon", _kinds(found)
    for number, own in enumerate(axes):
        path = found.isel(covariate=number).dropna(along).sortby(along)
        x = path[along].to_numpy()
        own.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        for kind, colour, dashes in zip(
            kinds, distinct_colours(3), _DASHES[-len(kinds) :], strict=False
        ):
            lower, middle, upper = interval(path[kind], prob, at_median=at_median)
            own.fill_between(x, lower, upper, color=colour, alpha=0.15, linewidth=0)
            own.plot(x, middle, dashes if len(x) > 1 else "o", color=colour, label=kind)
        own.set_title(plain(_with_unit(path)))
        if along == "at":
            own.set_xlabel(plain(path["covariate"].item()))
        else:
            own.set_xlabel("Periods since a lasting change")
            own.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    for first in axes[::_PATHS_A_ROW]:
        first.set_ylabel(label)
    if len(kinds) > 1:
        axes[0].legend(frameon=False)
    return axes if len(axes) > 1 else axes[0]


def _new_panels(count: int) -> np.ndarray:
    rows, columns = int(np.ceil(count / _PATHS_A_ROW)), min(count, _PATHS_A_ROW)
    figure = plt.figure(figsize=(1 + 4.2 * columns, 3.8 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, place + 1) for place in range(count)])
