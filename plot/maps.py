"""A spatial trend, a field or scaling factors as a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from scipy.spatial import KDTree

from ..models.attachment import require_spec
from ..results.fits import Fit, read_fit
from ..results.term_lookup import NamedTerm, find_term, named_terms
from ..specs.effects.curve import Curve
from ..specs.spec import Spec
from ..specs.structure import filter_of
from ..specs.variables import Draws
from .common import axes_or_new, plain
from .filters import map_coefficient
from .regions import draw_regions

_PIXELS = 250


def map(
    model: pm.Model,
    fit: Fit,
    name: str | None = None,
    *,
    shapes: Any = None,
    coords: Sequence[str] | None = None,
    too_far: float = 0.05,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The mean of a surface, of a field, or of scaling factors.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    name
        A term, as in `sz.effect`. By default the whole trend of a P-spline model, or else the
        model's one surface or regional term. For a spatial filter, a coefficient.
    shapes, coords
        For regions: a GeoDataFrame of polygons or points, or a table with the columns `coords`,
        matched by its index or by the region's column. With `coords` alone, each region is at the
        mean place of its rows. Neither is needed if the graph came as polygons.
    too_far
        For a surface: places farther from every row than this share of the diagonal are blank.
    ax
        The axes to draw on. By default new ones.
    style
        Passed on to matplotlib, such as `vmin`, `vmax` and `cmap`.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.pspline("CRIME ~ INC", city.frame, coords=["X", "Y"], knots=4)
    >>> ax = sz.plot.map(model, sz.estimate(model), too_far=0.1)
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.map")
    of_terms = [(named.name, named.text) for named in named_terms(spec) if named.term is not None]
    if filter_of(spec) is not None and not any(name in names for names in of_terms):
        return map_coefficient(spec, fit, name, shapes, coords, ax, style)
    terms = _mapped_terms(spec, name)
    draws = read_fit(spec, fit).draws
    label = " + ".join(plain(named.text) for named in terms)
    if terms[0].predictor.prefix:
        label += f" in {terms[0].parameter}"
    ax = axes_or_new(ax, (6.5, 4.8))
    if (regions := terms[0].regions) is not None:
        values = draws[terms[0].name].mean(axis=0)
        colours = _colours(values, 1.0 if terms[0].is_factor else 0.0, style)
        drawn = draw_regions(ax, spec, terms[0].name, regions, values, shapes, coords, colours)
    else:
        curves = [named.effect for named in terms if isinstance(named.effect, Curve)]
        drawn = _draw_surface(ax, spec, curves, draws, too_far, style)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)
    ax.locator_params(nbins=5)
    return ax


def _colours(values: np.ndarray, neutral: float, style: dict[str, Any]) -> dict[str, Any]:
    reach = np.abs(values - neutral).max()
    limits = {} if "norm" in style else {"vmin": neutral - reach, "vmax": neutral + reach}
    return {"cmap": "RdBu_r", **limits, **style}


def _mapped_terms(spec: Spec, name: str | None) -> list[NamedTerm]:
    def axes(named: NamedTerm) -> set[str]:
        has_by = named.term is not None and named.term.request.by is not None
        return set() if has_by else {axis.factor.text for axis in named.axes}

    terms = named_terms(spec) if name is None else [find_term(spec, name)]
    if name is None and (plane := set(spec.trend)):
        return [named for named in terms if axes(named) and axes(named) <= plane]
    terms = [named for named in terms if len(axes(named)) == 2 or named.regions is not None]
    if len(terms) != 1:
        raise ValueError(
            f"Name one of {[named.name for named in terms]}."
            if terms
            else "sz.plot.map needs a surface or a regional term. For a curve use sz.plot.effect."
        )
    return terms


def _draw_surface(
    ax: Axes, spec: Spec, curves: list[Curve], draws: Draws, too_far: float, style: dict[str, Any]
) -> ScalarMappable:
    terms = [curve.term for curve in curves]
    axes = {axis.factor.text: axis for term in terms for axis in term.axes}
    sides = [np.linspace(axis.low, axis.high, _PIXELS) for axis in axes.values()]
    pixels = dict(zip(axes, (mesh.ravel() for mesh in np.meshgrid(*sides)), strict=True))
    surface = np.zeros(_PIXELS**2)
    for term in terms:
        basis = term.basis_at([pixels[axis.factor.text] for axis in term.axes])
        surface += basis @ draws[term.name].mean(axis=0)

    spans = np.ptp(sides, axis=1)
    is_a_place = spans.max() < 10 * spans.min()  # else the axes have different units
    units = np.hypot(*spans) if is_a_place else spans * np.sqrt(2)
    rows = np.column_stack([axis.factor.numbers(spec.table.frame) for axis in axes.values()])
    distance = KDTree(rows / units).query(np.column_stack(list(pixels.values())) / units)[0]
    shown = np.ma.masked_where(distance > too_far, surface).reshape(_PIXELS, _PIXELS)
    across, up = (plain(text) for text in axes)
    ax.set(xlabel=across, ylabel=up, aspect="equal" if is_a_place else "auto", facecolor="0.88")
    return ax.pcolormesh(*sides, shown, **{"rasterized": True, **_colours(shown, 0, style)})
