"""How the residuals' differences grow with distance."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from matplotlib.axes import Axes

from .._messages import require_count
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..results.fits import Fit, read_fit
from ..results.variogram import variogram_of
from .common import axes_or_new, written
from .palette import BLUE, VERMILION

_MOST_BINS = 200


@shows_progress("Plotting")
def variogram(
    model: pm.Model,
    fit: Fit,
    *,
    coords: Sequence[str] | None = None,
    bins: int = 15,
    max_distance: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Half the mean squared difference of two rows' residuals by their distance, and the model's.

    The residuals have the mean's `gp` term added back, so the points should follow its curve. In a
    model without one the line is flat, and points that rise from below it call for one.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    coords
        The columns of the rows' places. By default those of the `gp` term.
    bins
        The number of equally wide bins. A point's area grows with its pairs of rows.
    max_distance
        By default a third of the map, or four lengthscales if that is less.
    ax
        The axes to draw on. By default new ones.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.linear("CRIME ~ INC + gp(X, Y)", city.frame)
    >>> ax = sz.plot.variogram(model, sz.estimate(model), bins=8)
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.variogram")
    if require_count("bins", bins) > _MOST_BINS:
        raise ValueError(f"bins must be at most {_MOST_BINS}, not {bins}.")
    if max_distance is not None and not 0 < max_distance < np.inf:
        raise ValueError(f"max_distance must be a number above 0, not {max_distance!r}.")
    found = variogram_of(spec, read_fit(spec, fit).draws, coords, bins, max_distance)
    table, distances = found.table, np.linspace(0, found.reach, 200)
    if table.empty:
        raise ValueError(f"No two rows lie within {found.reach:g}. Raise max_distance.")
    ax = axes_or_new(ax)
    sizes = 10 + 50 * table["pairs"] / table["pairs"].max()
    ax.scatter(table["distance"], table["semivariance"], sizes, color=BLUE, label="Residuals")
    ax.plot(distances, found.fitted(distances), color=VERMILION, label="Model")
    ax.set(xlabel="Distance", xlim=(0, found.reach))
    ax.set_ylabel(f"Semivariance of the residuals of {written(spec.response.text)}")
    ax.set_ylim(0, 1.1 * ax.dataLim.ymax)
    ax.legend(frameon=False, loc="lower right")
    return ax
