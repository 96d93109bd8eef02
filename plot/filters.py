"""Figures of a spatial filter: inclusion probabilities, and maps of local coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from matplotlib.axes import Axes

from .._messages import require_count, suggestion
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..priors import BetaBinomial
from ..results.fits import Fit, read_fit
from ..specs.spec import Spec
from ..specs.structure import require_filter
from .common import axes_or_new, label_rows, written
from .palette import DIVERGING, SEQUENTIAL, distinct_colours
from .regions import draw_places, row_locations


@shows_progress("Plotting")
def inclusion(model: pm.Model, fit: Fit, n: int = 30, *, ax: Axes | None = None) -> Axes:
    """The posterior inclusion probabilities of the `n` likeliest candidates.

    Bars are coloured by the coefficient that a candidate belongs to. Ticks mark each chain's own
    estimate, and the dashed line is the prior probability of those that can be left out.

    Parameters
    ----------
    model, fit
        From `sz.models.spatial_filter`, with its draws.
    n
        The most bars to draw.
    ax
        The axes to draw on. By default new ones.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.spatial_filter("CRIME ~ INC", city.frame, city.graph, max_vectors=2)
    >>> idata = sz.sample(model, random_seed=1)
    >>> ax = sz.plot.inclusion(model, idata)
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.inclusion")
    effect = require_filter(spec, "plot.inclusion")
    posterior = read_fit(spec, fit)
    design = effect.design
    by_chain = posterior.draws["included"].reshape(*posterior.shape, -1).mean(axis=1)
    shares = by_chain.mean(axis=0)
    shown = np.argsort(-shares, kind="stable")[: require_count("n", n)]
    ax = axes_or_new(ax, (6.5, min(1.6 + 0.17 * len(shown), 12)))
    places = np.arange(len(shown))
    owners = design.owners[shown]
    present = np.unique(owners)
    bars = [
        ax.barh(places[owners == i], shares[shown][owners == i], color=colour)
        for i, colour in zip(present, distinct_colours(len(present)), strict=True)
    ]
    if len(by_chain) > 1:
        ax.plot(by_chain[:, shown].ravel(), np.tile(places, len(by_chain)), "|", color="0.15", ms=5)
    prior = effect.priors.inclusion
    share = prior.alpha / (prior.alpha + prior.beta) if isinstance(prior, BetaBinomial) else prior
    ax.axvline(share, color="0.3", linestyle="--", linewidth=0.8)
    label_rows(ax, spec.coords["candidate"].to_numpy()[shown], from_zero=False)
    ax.set(xlim=(0, 1.01), xlabel="Posterior inclusion probability")
    names = [written(design.linear_names[i]) for i in present]
    ax.legend(bars, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def map_coefficient(
    spec: Spec,
    fit: Fit,
    name: str | None,
    shapes: Any,
    coords: Sequence[str] | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """The posterior mean at each row. The intercept is that at the covariates' means."""
    design = require_filter(spec, "plot.map").design
    names = [known.replace(" ", "") for known in design.linear_names]
    if name is not None and str(name).replace(" ", "") not in names:
        raise ValueError(
            f"The model has no coefficient {name!r}. {suggestion(name, design.linear_names)}"
        )
    which = min(design.varying, default=0) if name is None else names.index(name.replace(" ", ""))
    beta = read_fit(spec, fit).draws["beta"].mean(axis=0, keepdims=True)
    weights = design.surfaces(beta, centred=True)[0, which]
    values = weights[0] + design.rows.vectors @ weights[1:]
    if shapes is None and coords is None:
        coords = spec.arguments["coords"]
    table = row_locations(spec, shapes, coords)
    ax = axes_or_new(ax, (6.5, 4.8))
    # A few rows at the edge of the map often have extreme values, which would take all the colours.
    low, high = np.quantile(values, [0.01, 0.99] if len(values) > 500 else [0, 1])
    cmap = SEQUENTIAL
    if which and low < 0 < high:  # a slope that changes its sign
        reach = max(-low, high)
        cmap, low, high = DIVERGING, -reach, reach
    limits = {} if "norm" in style else {"vmin": low, "vmax": high}
    drawn = draw_places(ax, table, coords, values, {"cmap": cmap, **limits, **style})
    label = (
        f"Coefficient of {design.linear_names[which]}" if which else "Intercept, at mean covariates"
    )
    below, above = values.min() < drawn.norm.vmin, values.max() > drawn.norm.vmax
    if below and above:
        extend = "both"
    elif below:
        extend = "min"
    else:
        extend = "max" if above else "neither"
    ax.figure.colorbar(
        drawn, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=written(label), extend=extend
    )
    ax.locator_params(nbins=4)
    return ax
