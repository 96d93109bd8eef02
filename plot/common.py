"""What the figures share."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..estimators.estimate import Estimate
from ..results.fits import Fit
from ..specs.spec import Spec
from .palette import distinct_colours, marker


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def plain(label: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(label).replace("$", r"\$")


def written(text: object) -> str:
    """A part of a formula, without the backticks that quote its columns."""
    return plain(text).replace("`", "")


def parameter_label(spec: Spec, parameter: str, scale: str = "response") -> str:
    """A parameter of the response, or on the link scale its predictor."""
    response, link = written(spec.response.text), spec.response.link_name(parameter)
    if scale == "link" and link != "identity":
        return f"{link}({parameter}) of {response}"
    if parameter == "mu" and spec.response.family.name == "BI" and link == "identity":
        return f"latent {response}"
    is_mean = parameter == "mu" and link == "identity" and spec.response.family.name in ("NO", "TF")
    return response if is_mean else f"{parameter} of {response}"


def with_draws(fit: Fit) -> Fit:
    """An estimate gets its intervals from the normal approximation."""
    return fit.sample(2000, random_seed=0) if isinstance(fit, Estimate) else fit


def interval(values: xr.DataArray, prob: float, *, at_median: bool = False) -> np.ndarray:
    """The lower end, the mean or the median, and the upper end, over chains and draws."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, not {prob!r}.")
    lower, upper = values.quantile([(1 - prob) / 2, (1 + prob) / 2], ("chain", "draw")).to_numpy()
    centre = values.median(("chain", "draw")) if at_median else values.mean(("chain", "draw"))
    return np.array([lower, centre.to_numpy(), upper])


def draw_intervals(ax: Axes, series: Sequence[np.ndarray], labels: Sequence[str]) -> list[Line2D]:
    """Side by side in each row. A series has the lower ends, the centres and the upper ends."""
    count, points = len(series), []
    for number, colour in enumerate(distinct_colours(count)):
        lower, middle, upper = series[number]
        rows = np.arange(len(middle)) + 0.66 * (number - (count - 1) / 2) / count
        ax.hlines(rows, lower, upper, color=colour)
        points += ax.plot(middle, rows, marker(number), color=colour, ms=4, label=labels[number])
    return points


def label_rows(ax: Axes, labels: np.ndarray, *, from_zero: bool = True) -> None:
    if from_zero:
        ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    step = 1 + len(labels) // 60
    ax.set_yticks(np.arange(len(labels))[::step], [plain(label) for label in labels[::step]])
    ax.set_ylim(len(labels) - 0.5, -0.5)
