"""Impacts as points with intervals."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from matplotlib.axes import Axes

from .._messages import suggestion
from ..models.attachment import require_spec
from ..results import impacts as computed
from ..results.fits import Fit
from .common import axes_or_new, draw_intervals, interval, label_rows, plain, with_draws


def impacts(
    model: pm.Model,
    fit: Fit,
    *,
    by: str = "column",
    covariates: Sequence[str] | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The direct, indirect and total impacts of `sz.impacts`, with central intervals.

    Parameters
    ----------
    model, fit, by
        As in `sz.impacts`. An estimate gets its intervals from the normal approximation.
    covariates
        Those to show, in this order. By default all.
    prob
        The probability of each interval.
    ax
        The axes to draw on. By default new ones.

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
    found = computed.impacts(model, with_draws(fit), by=by)
    if covariates is not None:
        wanted = [covariates] if isinstance(covariates, str) else list(covariates)
        known = found["covariate"].to_numpy()
        for name in wanted:
            if name not in known:
                raise ValueError(f"There is no covariate {name!r}. {suggestion(name, known)}")
        found = found.sel(covariate=wanted)
    labels = found["covariate"].to_numpy()
    ax = axes_or_new(ax, (6.5, min(1.6 + 0.5 * len(labels), 20)))
    for position, kind in enumerate(("direct", "indirect", "total")):
        rows = np.arange(len(labels)) + 0.22 * (position - 1)
        draw_intervals(ax, rows, interval(found[kind], prob), f"C{position}", kind)
    label_rows(ax, labels)
    ax.set_xlabel(f"Impact on {plain(spec.response.text)}, with {prob * 100:g}% interval")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
