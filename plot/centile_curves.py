"""The centiles of the response along one covariate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.axes import Axes
from scipy.special import ndtr

from .._messages import suggestion
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..results.fits import Fit, read_fit
from ..results.grids import grid_values, is_categorical, typical_rows
from ..results.prediction import read_levels
from ..results.predictive import Mixture
from ..specs.predictive import Request
from ..specs.spec import Spec
from ..specs.structure import require_distribution
from ..specs.variables import Draws, posterior_mean
from .common import axes_or_new, plain, written
from .palette import ordered_colours

_MOST_DRAWS = 400
_LEAST_TAIL = 1e-6  # a row farther out is drawn there, as a heavy tail would leave the page


@shows_progress("Plotting")
def centiles(
    model: pm.Model,
    fit: Fit,
    x: str,
    *,
    q: Sequence[float] = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97),
    ax: Axes | None = None,
) -> Axes:
    """Predictive quantiles along the column `x`, over the data.

    The other covariates are at their mean or mode, in a region with no effects of its own. So are the
    points: each row is drawn at the centile that it has in its own fitted distribution. If the model
    is right, 3% of them lie below the 3% curve. With `x` as the only covariate they are the data.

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
    grid = pd.DataFrame(grid_values(spec, [x]))
    draws = read_fit(spec, fit).thinned(_MOST_DRAWS).draws
    mixture = _typical(spec, draws, grid)
    points, label = spec.y, written(spec.response.text)
    if set(frame.columns) - {x, *spec.response.factor.columns}:
        points = _at_own_centiles(spec, draws, x)
        label += ", adjusted to typical other covariates"
    ax = axes_or_new(ax)
    ax.scatter(frame[x][observed], points[observed], 5, color="0.7", linewidths=0, rasterized=True)
    for level, colour in zip(levels, ordered_colours(len(levels))[::-1], strict=True):
        width = 2 if level == 0.5 else 1.2
        ax.plot(grid[x], mixture.quantile(level), color=colour, lw=width, label=f"{100 * level:g}%")
    ax.set(xlabel=plain(x), ylabel=label)
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _typical(spec: Spec, draws: Draws, varying: pd.DataFrame) -> Mixture:
    request = Request(typical_rows(spec, varying), np.random.default_rng(0), regional=False)
    predictive = spec.predictive(draws, request)
    return Mixture(predictive.family, predictive.parameters(slice(None)))


def _at_own_centiles(spec: Spec, draws: Draws, x: str) -> np.ndarray:
    """For each row, the response that has its centile among typical rows with its x."""
    centile = ndtr(spec.residuals(draws, np.random.default_rng(0)))
    typical = _typical(spec, posterior_mean(draws), spec.table.frame[[x]].reset_index(drop=True))
    centile = np.clip(centile, _LEAST_TAIL, 1 - _LEAST_TAIL)
    return typical.family.quantile(centile[None], **typical.parameters)[0]
