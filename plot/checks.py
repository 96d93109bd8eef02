"""Residual plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from .._messages import require_choice
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..results.diagnostics import residual_lag
from ..results.fits import Fit, read_fit
from ..results.residual_groups import absorption, split_rows, z_statistics
from ..weights.graphs import GraphLike
from .common import axes_or_new, plain, written
from .palette import BLUE


@shows_progress("Plotting")
def residuals(
    model: pm.Model,
    fit: Fit,
    *,
    kind: str = "fitted",
    graph: GraphLike = None,
    ax: Axes | None = None,
) -> Axes:
    """The residuals of `sz.residuals`.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    kind
        "fitted" (against the fitted values), "qq" (against normal quantiles) or "moran" (the
        neighbours' mean against each residual).
    graph
        The neighbours for "moran". By default the model's own.
    ax
        The axes to draw on. By default new ones.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> ax = sz.plot.residuals(model, fit, kind="moran")
    >>> plt.close(ax.figure)
    """
    require_choice("kind", kind, ("fitted", "qq", "moran"))
    spec = require_spec(model, "plot.residuals")
    draws = read_fit(spec, fit).draws
    values = spec.residuals(draws, np.random.default_rng(0))
    response = written(spec.response.text)
    residual = f"Residual of {response}"
    if kind == "fitted":
        x, y = spec.fitted(draws), values
        slope = 0.0
        labels = f"Fitted {response}", residual
    elif kind == "qq":
        x, y = ndtri((np.arange(len(values)) + 0.5) / len(values)), np.sort(values)
        slope = 1.0
        labels = "Normal quantile", residual
    else:
        x, y = values, residual_lag(spec, graph, "plot.residuals").matrix @ values
        slope = x @ y / (x @ x)
        labels = residual, "Spatial lag of the residuals"
    ax = axes_or_new(ax)
    many = len(values) > 1000
    size, alpha = (4, 0.4) if many else (14, 0.9)
    ax.scatter(x, y, size, color=BLUE, alpha=alpha, linewidths=0, rasterized=many)
    ends = np.array([x.min(), x.max()])
    ax.plot(ends, slope * ends, color="0.3", linewidth=1)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.locator_params(axis="x", nbins=6)
    return ax


@shows_progress("Plotting")
def worm(
    model: pm.Model,
    fit: Fit,
    by: str | Sequence[str] | None = None,
    *,
    bins: int = 4,
    random_seed: Any = 0,
    ax: Any = None,
) -> Any:
    """Van Buuren and Fredriks's worm plot: a normal Q-Q plot of the residuals, less its diagonal.

    A right model gives a flat worm, mostly between the dashed 95% bands. An offset points to the
    mean, a slope to the variance, a U to the skewness and an S to the kurtosis; each panel prints
    those four Z statistics, which `sz.q_statistics` tabulates.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    by, bins
        `by` splits the rows by one or two columns, a numeric one into `bins` groups of equal size.
    random_seed
        For the residuals that are randomised, at point masses.
    ax
        The axes to draw on; with `by`, an array with axes for each group. By default new ones.

    Returns
    -------
    Axes or numpy.ndarray
        With `by`, an array with the axes of each group.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> ax = sz.plot.worm(model, fit)
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.worm")
    draws = read_fit(spec, fit).draws
    values = spec.residuals(draws, np.random.default_rng(random_seed))
    variance = absorption(spec, draws, values)[0]
    across, *others = split_rows(spec, by, bins)
    down = others[0] if others else {"": np.ones(len(values), bool)}
    if ax is None:
        size = (6.0, 4.0) if by is None else (1 + 2.3 * len(across), 0.9 + 2 * len(down))
        ax = plt.subplots(
            len(down), len(across), figsize=size, sharex=True, sharey=True, layout="constrained"
        )[1]
    if np.size(ax) != len(down) * len(across):
        raise ValueError(f"ax must hold {len(down)} by {len(across)} axes, one for each group.")
    panels = np.reshape(ax, (len(down), len(across)))
    deviation = f"Deviation of {written(spec.response.text)}"
    for row, (side, in_row) in enumerate(down.items()):
        for column, (top, in_column) in enumerate(across.items()):
            panel = panels[row, column]
            _draw_worm(panel, values[in_row & in_column], variance)
            panel.set_title(plain(top) if by is not None and row == 0 else "", fontsize=9)
            panel.set_xlabel("Normal quantile" if row == len(down) - 1 else "", fontsize=9)
            label = f"{plain(side)}\n{deviation}".strip()
            panel.set_ylabel(label if column == 0 else "", fontsize=9)
    reach = 12 / np.sqrt(len(values) / panels.size)
    for panel in panels.flat:
        shown = np.abs(np.asarray(panel.collections[0].get_offsets())[:, 1])
        reach = max(reach, 1.05 * shown.max(initial=0))
    for panel in panels.flat:
        panel.set(xlim=(-4, 4), ylim=(-reach, reach))
    return panels[0, 0] if by is None else panels.squeeze()


def _draw_worm(ax: Axes, values: np.ndarray, variance: float) -> None:
    n = len(values)
    expected = ndtri((np.arange(n) + 0.5) / n)
    deviations = np.sort(values) - expected
    ax.scatter(expected, deviations, s=6, color=BLUE, linewidths=0, rasterized=n > 1000)
    ax.axhline(0, color="0.6", linewidth=0.8)
    z = np.linspace(-4, 4, 161)
    band = 1.96 * np.sqrt(2 * np.pi * ndtr(z) * ndtr(-z) / max(n, 1)) * np.exp(z**2 / 2)
    ax.plot(z, np.column_stack([band, -band]), "--", color="0.3", linewidth=0.8)
    statistics = z_statistics(values, variance)
    if np.isfinite(statistics).all():
        text = "Z: " + "  ".join(f"{value:.1f}" for value in statistics)
        ax.text(0.5, 0.97, text, transform=ax.transAxes, ha="center", va="top", fontsize=8)
