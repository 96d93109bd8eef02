"""The axes of one map or of several, with the colour bar that they share."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import NullLocator

from .common import axes_or_new, plain

MOST_PANELS = 60
_RATIO_TICKS = 5


def panel_axes(ax: Any, titles: list[str]) -> list[Axes]:
    if not titles:
        return [axes_or_new(ax, (6.5, 4.8))]
    if len(titles) > MOST_PANELS:
        raise ValueError(
            f"This map would have {len(titles)} panels, from {titles[0]}, and the limit is "
            f"{MOST_PANELS}. Map a term without them, or take the values from sz.effect."
        )
    if ax is None:
        columns = len(titles) if len(titles) <= 3 else math.ceil(math.sqrt(1.4 * len(titles)))
        rows, side = math.ceil(len(titles) / columns), min(3.6, 14 / columns)
        size = (columns * side + 1, 0.85 * rows * side)
        figure = plt.figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(rows, columns, number + 1) for number in range(len(titles))]
    axes = np.ravel(ax).tolist()
    if len(axes) != len(titles):
        raise ValueError(f"This map has {len(titles)} panels. Pass as many axes as ax=, or none.")
    for each, title in zip(axes, titles, strict=True):
        each.set_title(plain(title), fontsize="medium")
    return axes


def add_colour_bar(axes: list[Axes], drawn: ScalarMappable, label: str, *, of_ratios: bool) -> None:
    figure = axes[0].figure
    if len(axes) == 1:
        bar = figure.colorbar(drawn, cax=axes[0].inset_axes((1.03, 0, 0.035, 1)), label=label)
    else:
        bar = figure.colorbar(drawn, ax=axes, label=label, shrink=0.7, aspect=30)
    if of_ratios:
        low, high = drawn.get_clim()
        digits = max(2, 1 - math.floor(math.log10(np.log(high / low) / _RATIO_TICKS)))
        inner = np.geomspace(low, high, 2 * _RATIO_TICKS + 1)[1::2]
        labels = [f"{float(f'{tick:.{digits}g}'):g}" for tick in inner]
        bar.set_ticks(list(map(float, labels)), labels=labels)
        bar.ax.yaxis.set_minor_locator(NullLocator())
    for each in axes:
        each.locator_params(nbins=5)
