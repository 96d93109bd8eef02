"""The sum of some smooth surfaces, or a kriged field, on a grid of pixels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from scipy.spatial import KDTree

from ..numerics.chunks import chunks
from ..specs.effects.by_region import ByRegion
from ..specs.effects.sds import fitted_variables
from ..specs.variables import Draws
from ..terms.smooth import Smooth
from ..terms.splines import Axis
from .common import written
from .layers import Summary, titles

_PIXELS, _FEWER_PIXELS = 250, 140  # along a side; where each is kriged for many draws
_SLICES = 6  # along a third axis

type _Panels = tuple[list[tuple[int, float]], list[str]]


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
        settings, panels = _panels(widest[0], list(axes.values())[2:], frame)

        def values_at(level: int, places: np.ndarray) -> np.ndarray:
            at = dict(zip(axes, places.T, strict=False))
            return summary(np.asarray(sum(_values(term, level, at, draws) for term in terms)))

        plane, count = list(axes.values())[:2], len(draws[terms[0].name])
        return cls._on_grid(plane, frame, too_far, (settings, panels), values_at, count, _PIXELS)

    @classmethod
    def of_field(
        cls,
        effect: ByRegion,
        frame: pd.DataFrame,
        draws: Draws,
        summary: Summary,
        too_far: float,
    ) -> "Surface":
        """Of a kriged term or kriged factors."""
        term, fitted = effect.term, fitted_variables(draws, effect.name, effect.hyperparameters)
        kriging = term.kriging
        assert kriging is not None
        fitted = replace(fitted, values=effect.outer.undo(fitted.values))
        each = zip(term.regions.factors, kriging.places.points.T, strict=True)
        axes = [Axis(factor, x.min(), x.max(), intervals=0, order=0) for factor, x in each]

        def values_at(level: int, places: np.ndarray) -> np.ndarray:
            values = kriging.values(places[:, : len(axes)], fitted, term.name)
            return summary(effect.outer.apply(values))

        panels, count = _panels(None, axes[2:], frame), len(fitted.values)
        pixels = _PIXELS if count == 1 and len(axes) == 2 else _FEWER_PIXELS
        return cls._on_grid(axes[:2], frame, too_far, panels, values_at, count, pixels)

    @classmethod
    def _on_grid(
        cls,
        plane: list[Axis],
        frame: pd.DataFrame,
        too_far: float,
        panels: _Panels,
        values_at: Callable[[int, np.ndarray], np.ndarray],
        draws: int,
        side: int,
    ) -> "Surface":
        sides, (settings, names) = [axis.grid(side)[0] for axis in plane], panels
        pixels = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*sides)])
        spans = np.array([np.ptp(each) for each in sides])
        is_a_place = bool(spans.max() < 10 * spans.min())
        units = np.hypot(*spans) if is_a_place else spans * np.sqrt(2)
        rows = np.column_stack([axis.factor.numbers(frame) for axis in plane])
        near = np.flatnonzero(KDTree(rows / units).query(pixels / units)[0] <= too_far)
        values = np.full((len(settings), len(pixels)), np.nan)
        for panel, (level, third) in enumerate(settings):
            for part in chunks(len(near), draws):
                places = np.column_stack([pixels[near[part]], np.full(len(near[part]), third)])
                values[panel, near[part]] = values_at(level, places)
        return cls(plane, values.reshape(-1, side, side), names, is_a_place)

    def draw(self, ax: Axes, panel: int, colours: dict[str, Any]) -> ScalarMappable:
        across, up = (written(axis.factor.text) for axis in self.axes)
        ax.set(xlabel=across, ylabel=up, aspect="equal" if self.is_a_place else "auto")
        ax.set(facecolor="0.88")
        sides = (axis.grid(self.values.shape[1])[1] for axis in self.axes)
        shown = np.ma.masked_invalid(self.values[panel])
        return ax.pcolormesh(*sides, shown, **{"rasterized": True, **colours})


def _values(term: Smooth, level: int, at: dict[str, np.ndarray], draws: Draws) -> np.ndarray:
    basis = term.basis_at([at[axis.factor.text] for axis in term.axes])
    coefficients = draws[term.name][:, level] if term.group is not None else draws[term.name]
    return (basis @ coefficients.T).T


def _panels(term: Smooth | None, further: list[Axis], frame: pd.DataFrame) -> _Panels:
    """For each panel, its level of `by` and its value of a third axis; and their titles."""
    levels, times = [(0, "")], [(0.0, "")]
    if term is not None and term.group is not None and term.group.levels is not None:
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
