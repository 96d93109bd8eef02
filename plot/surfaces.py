"""The sum of some smooth surfaces, on a grid of pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from scipy.spatial import KDTree

from ..numerics.chunks import chunks
from ..specs.variables import Draws
from ..terms.smooth import Smooth
from ..terms.splines import Axis
from .common import plain
from .layers import Summary, titles

_PIXELS = 250
_SLICES = 6  # along a third axis


@dataclass(frozen=True, eq=False)
class Surface:
    axes: list[Axis]
    values: np.ndarray
    """By panel, and pixel up and across. Those far from every row are NaN."""
    panels: list[str]
    is_a_place: bool
    """Else the axes have different units."""

    @classmethod
    def of(
        cls,
        terms: list[Smooth],
        frame: pd.DataFrame,
        draws: Draws,
        summary: Summary,
        too_far: float,
    ) -> "Surface":
        """A third axis, or the levels of `by`, get a panel for each of their values."""
        widest = sorted(terms, key=lambda term: -len(term.axes))
        axes = {axis.factor.text: axis for term in widest for axis in term.axes}
        plane = list(axes.values())[:2]
        sides = [axis.grid(_PIXELS)[0] for axis in plane]
        pixels = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*sides)])
        spans = np.array([np.ptp(side) for side in sides])
        is_a_place = bool(spans.max() < 10 * spans.min())
        units = np.hypot(*spans) if is_a_place else spans * np.sqrt(2)
        rows = np.column_stack([axis.factor.numbers(frame) for axis in plane])
        near = np.flatnonzero(KDTree(rows / units).query(pixels / units)[0] <= too_far)

        settings, panels = _panels(widest[0], list(axes.values())[2:], frame)
        values, count = np.full((len(settings), len(pixels)), np.nan), len(draws[terms[0].name])
        for panel, (level, third) in enumerate(settings):
            for part in chunks(len(near), count):
                places = [*pixels[near[part]].T, np.full(len(near[part]), third)]
                at = dict(zip(axes, places, strict=False))
                total = sum(_values(term, level, at, draws) for term in terms)
                values[panel, near[part]] = summary(np.asarray(total))
        return cls(plane, values.reshape(-1, len(sides[1]), len(sides[0])), panels, is_a_place)

    def draw(self, ax: Axes, panel: int, colours: dict[str, Any]) -> ScalarMappable:
        across, up = (plain(axis.factor.text) for axis in self.axes)
        ax.set(xlabel=across, ylabel=up, aspect="equal" if self.is_a_place else "auto")
        ax.set(facecolor="0.88")
        sides = (axis.grid(_PIXELS)[1] for axis in self.axes)
        shown = np.ma.masked_invalid(self.values[panel])
        return ax.pcolormesh(*sides, shown, **{"rasterized": True, **colours})


def _values(term: Smooth, level: int, at: dict[str, np.ndarray], draws: Draws) -> np.ndarray:
    basis = term.basis_at([at[axis.factor.text] for axis in term.axes])
    coefficients = draws[term.name][:, level] if term.group is not None else draws[term.name]
    return (basis @ coefficients.T).T


def _panels(
    term: Smooth, further: list[Axis], frame: pd.DataFrame
) -> tuple[list[tuple[int, float]], list[str]]:
    """For each panel, its level of `by` and its value of a third axis; and their titles."""
    levels, times = [(0, "")], [(0.0, "")]
    if term.group is not None and term.group.levels is not None:
        levels = list(enumerate(titles(term.group.text, term.group.levels)))
    for axis in further:
        seen = np.unique(axis.factor.numbers(frame))
        seen = seen[np.unique(np.linspace(0, len(seen) - 1, _SLICES).round().astype(int))]
        clock = axis.factor.clock
        labels = pd.Index([f"{x:.6g}" for x in seen]) if clock is None else clock.times(seen)
        times = list(zip(seen.tolist(), titles(axis.factor.text, labels), strict=True))
    settings = [(level, time) for level, _ in levels for time, _ in times]
    names = [", ".join(filter(None, (a, b))) for _, a in levels for _, b in times]
    return settings, names if len(names) > 1 else []
