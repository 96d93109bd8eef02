"""Predicted probabilities against observed shares."""

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.axes import Axes
from scipy import stats

from .._messages import require_count
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..results.fits import Fit
from ..results.scoring import scores_by_row
from ..specs.structure import refusal
from ..weights.graphs import GraphLike
from .common import axes_or_new, written
from .palette import BLUE

_MOST_BINS = 200


@shows_progress("Plotting")
def calibration(
    model: pm.Model,
    fit: Fit,
    data: pd.DataFrame | None = None,
    *,
    graph: GraphLike = None,
    bins: int = 10,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """For a binary response: the share of ones among rows with about the same predicted probability.

    If the probabilities are right, the points lie on the diagonal, within their intervals.

    Parameters
    ----------
    model, fit, data, graph
        As in `sz.scores`. The model's own rows flatter it.
    bins
        The number of groups, which have about equally many rows.
    prob
        The probability of each share's Jeffreys interval.
    ax
        The axes to draw on. By default new ones.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> shops = sz.data.katrina()
    >>> model = sz.models.linear("y1 ~ flood_depth + log_medinc", shops.frame, family="probit")
    >>> ax = sz.plot.calibration(model, sz.estimate(model))
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.calibration")
    if require_count("bins", bins) > _MOST_BINS:
        raise ValueError(f"bins must be at most {_MOST_BINS}, not {bins}.")
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, not {prob!r}.")
    trials = spec.response.trials
    is_binary = trials is not None and (trials == 1).all()
    if not is_binary or "brier" not in (rows := scores_by_row(spec, fit, data, graph)):
        raise refusal(spec, "plot.calibration", "It needs a binary response. Use sz.plot.worm.")
    # Equal probabilities share a rank, and so a bin.
    groups = rows.groupby(np.ceil(rows["prediction"].rank(pct=True).to_numpy() * bins))
    chance, ones, size = groups["prediction"].mean(), groups["observed"].sum(), groups.size()
    lower, upper = stats.beta.interval(prob, ones + 0.5, size - ones + 0.5)
    ax = axes_or_new(ax, (4.8, 4.6))
    ax.plot([0, 1], [0, 1], color="0.6", linewidth=0.8)
    ax.vlines(chance, lower, upper, color=BLUE)
    ax.plot(chance, ones / size, "o", color=BLUE, markersize=4)
    ax.set_xlabel(f"Predicted probability of {written(spec.response.text)}")
    ax.set_ylabel(f"Observed share, with {prob * 100:g}% interval")
    ax.set_aspect("equal")
    return ax
