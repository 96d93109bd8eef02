"""A trend, a field, a sum of terms, risks or residuals as a map."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from .._messages import listing, require_choice
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..results.diagnostics import residuals
from ..results.fits import Fit, Posterior, read_fit
from ..results.prediction import predict
from ..results.term_lookup import NamedTerm, find_term, named_terms
from ..specs.effects.by_region import ByRegion
from ..specs.spec import Spec
from ..specs.structure import filter_of
from ..specs.variables import posterior_mean
from ..terms.regions import Regions
from ..terms.smooth import Smooth
from ..weights.ids import find_column, id_set
from . import layers
from .common import with_draws, written
from .filters import map_coefficient
from .layers import Layer, Summary
from .panels import add_colour_bar, panel_axes
from .regions import draw_regions, draw_rows
from .statistics import Quantity, Statistic
from .surfaces import Surface

_OF_ROWS = ("fitted", "risk", "residuals")
_MOST_SURFACE_DRAWS, _MOST_FIELD_DRAWS = 1_000, 500


@shows_progress("Plotting")
def map(
    model: pm.Model,
    fit: Fit,
    name: str | Sequence[str] | None = None,
    *,
    stat: str = "mean",
    scale: str = "link",
    threshold: float | None = None,
    shapes: Any = None,
    coords: Sequence[str] | None = None,
    too_far: float = 0.05,
    ax: Any = None,
    **style: Any,
) -> Any:
    """A surface, a field, scaling factors, risks or residuals, with a panel for each period.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    name
        A term, as in `sz.effect`, or a list of terms for their sum. "fitted" is the mean response,
        "risk" that without the offset, and "residuals" are those of `sz.residuals`. By default the
        whole trend of a P-spline model, or else the model's one surface or regional term. For a
        spatial filter, a coefficient.
    stat
        Of each place's draws: "mean", "median", "sd", or "exceedance", the probability of a value
        above `threshold`.
    scale
        For terms. "response" is their exponential under a log or logit link: a ratio around 1.
    threshold
        By default no effect, which is 0 on the link scale, and 1 for a ratio.
    shapes, coords
        A GeoDataFrame of polygons or points, or a table with the columns `coords`, matched by its
        index or by the region's column. With `coords` alone, the rows' own points are coloured.
        Neither is needed if the graph came as polygons, or the data as a GeoDataFrame.
    too_far
        For a surface or a kriged field: places farther from every row than this share of the
        diagonal are blank.
    ax
        The axes to draw on, one for each panel. By default new ones.
    style
        Passed on to matplotlib, such as `vmin`, `vmax` and `cmap`.

    Returns
    -------
    matplotlib.axes.Axes
        Or an array of them, if there are several panels.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.pspline("CRIME ~ INC", city.frame, coords=["X", "Y"], knots=4)
    >>> ax = sz.plot.map(model, sz.estimate(model), too_far=0.1)
    >>> plt.close(ax.figure)
    """
    spec, statistic = require_spec(model, "plot.map"), Statistic(stat, threshold)
    require_choice("scale", scale, ("link", "response"))
    if shapes is None and coords is None and layers.places_of(spec.predictors["mu"].terms) is None:
        coords = _kriged_plane(spec)
    if _is_a_coefficient(spec, name):
        if stat != "mean":
            raise ValueError("A filter's map shows the mean. For more use sz.local_coefficients.")
        return map_coefficient(spec, fit, name, shapes, coords, ax, style)  # type: ignore[arg-type]
    if stat != "mean" and name != "residuals":
        fit = with_draws(fit)
    if isinstance(name, str) and name in _OF_ROWS:
        quantity, shown = _of_rows(
            model, spec, fit, name, statistic, _outlined(spec, shapes, coords)
        )
    else:
        terms = _mapped_terms(spec, name)
        quantity = _quantity(spec, terms, scale)
        is_exponential = quantity.is_ratio

        def summary(draws: np.ndarray) -> np.ndarray:
            return statistic.of(np.exp(draws) if is_exponential else draws, quantity)

        posterior = read_fit(spec, fit)
        if stat == "mean" and not is_exponential:
            posterior = replace(posterior.thinned(1), draws=posterior_mean(posterior.draws))
        shown = _of_terms(spec, terms, posterior, summary, too_far, _outlined(spec, shapes, coords))
    colours, axes = statistic.colours(shown.values, quantity, style), panel_axes(ax, shown.panels)
    for panel, each in enumerate(axes):
        if isinstance(shown, Surface):
            drawn = shown.draw(each, panel, colours)
        elif shown.regions is None:
            drawn = draw_rows(each, spec, shown.values[panel], shapes, coords, dict(colours))
        else:
            values = shown.values[panel]
            drawn = draw_regions(each, spec, shown.regions, values, shapes, coords, dict(colours))
    of_ratios = statistic.is_logarithmic(quantity, style)
    add_colour_bar(axes, drawn, statistic.label(quantity), of_ratios=of_ratios)
    return np.array(axes) if shown.panels else axes[0]


def _kriged_plane(spec: Spec) -> list[str] | None:
    """The columns over which a field lies, which then serve for the rows' points too."""
    for named in (each for each in named_terms(spec) if each.on_a_plane and each.regions):
        names = [axis.text for axis in named.regions.factors[:2]]  # type: ignore[union-attr]
        if set(names) <= set(spec.table.frame.columns):
            return names
    return None


def _is_a_coefficient(spec: Spec, name: str | Sequence[str] | None) -> bool:
    """Of a spatial filter."""
    if (effect := filter_of(spec)) is None or not isinstance(name, str | None):
        return False
    others = [x for named in named_terms(spec) if named.term for x in (named.name, named.text)]
    return name in effect.design.linear_names or name not in (*others, *_OF_ROWS)


def _outlined(spec: Spec, shapes: Any, coords: Sequence[str] | None) -> Regions | None:
    """The regions that have places of their own, by which the values of rows are then pooled."""
    regions = layers.places_of([term for each in spec.predictors.values() for term in each.terms])
    if regions is None:
        return None
    if shapes is not None:
        is_named = find_column(shapes, regions.column) or shapes.index.name == regions.column
        has_each_row = id_set(spec.table.ids[spec.table.kept]) <= id_set(shapes.index)
        are_of_rows = len(shapes) == len(spec.table.ids) or (has_each_row and not is_named)
        return None if are_of_rows and len(shapes) != len(regions.ids) else regions
    graph = spec.maps.of(regions.column)
    return regions if coords is None and graph is not None and graph.shapes is not None else None


def _of_rows(
    model: pm.Model, spec: Spec, fit: Fit, name: str, statistic: Statistic, regions: Regions | None
) -> tuple[Quantity, Layer | Surface]:
    response = written(spec.response.text)
    if name == "residuals":
        if statistic.name != "mean":
            raise ValueError("Residuals have no draws. Leave out stat=.")
        quantity, draws = (
            Quantity(f"Residual of {response}"),
            residuals(model, fit, random_seed=0).to_numpy()[None],
        )
    else:
        if name == "risk" and not spec.predictors["mu"].formula.offsets:
            raise ValueError(
                "A risk is relative to an offset, such as offset(log(expected)), and this model has "
                "none. Map 'fitted', or a term with scale='response'."
            )
        means = predict(model, fit, offset=name == "fitted", random_seed=0).to_numpy()
        draws = means.reshape(-1, means.shape[-1])
        quantity = Quantity(f"Fitted mean of {response}", neutral=None)
        if name == "risk":
            # An offset of populations gives rates, which lie nowhere near 1.
            is_relative = spec.response.link_name("mu") == "log" and 0.2 < draws.mean() < 5
            quantity = (
                Quantity("Risk", 1.0, True) if is_relative else Quantity("Rate", neutral=None)
            )
    periods = layers.periods_of(spec.predictors["mu"].terms, regions)
    power = 0.5 if name == "residuals" else 1.0  # pooled residuals stay standard normal
    layer = layers.of_rows(
        spec, draws, regions, periods, lambda x: statistic.of(x, quantity), power=power
    )
    return quantity, layer


def _quantity(spec: Spec, terms: list[NamedTerm], scale: str) -> Quantity:
    first, label = terms[0], " + ".join(written(named.text) for named in terms)
    where = f" in {first.parameter}" if first.predictor.prefix else ""
    if first.is_factor:
        return Quantity(label + where, neutral=1.0)
    link = spec.response.link_name(first.parameter)
    if scale == "link" or link == "identity":
        return Quantity(label + where)
    if link not in ("log", "logit"):
        raise ValueError(f"Under the link {link!r} a term is no ratio. Map 'fitted' instead.")
    return Quantity(f"exp({label}){where}", neutral=1.0, is_ratio=True)


def _of_terms(
    spec: Spec,
    named: list[NamedTerm],
    posterior: Posterior,
    summary: Summary,
    too_far: float,
    outlined: Regions | None,
) -> Layer | Surface:
    if len(named) == 1 and isinstance(effect := named[0].effect, ByRegion) and named[0].on_a_plane:
        draws = posterior.thinned(_MOST_FIELD_DRAWS).draws
        return Surface.of_field(effect, spec.table.frame, draws, summary, too_far)
    terms = [each.term for each in named if each.term is not None]
    surfaces = [term for term in terms if isinstance(term, Smooth) and term.axes]
    axes = {axis.factor.text for term in surfaces for axis in term.axes}
    is_one_kind = len(terms) == len(named) and len({term.request.slope for term in terms}) == 1
    if is_one_kind and len(surfaces) == len(terms) and 2 <= len(axes) <= 3:
        draws = posterior.thinned(_MOST_SURFACE_DRAWS).draws
        return Surface.of(surfaces, spec.table.frame, draws, summary, too_far)
    regions = layers.places_of(terms)
    if is_one_kind and regions is not None and layers.share_their_regions(terms, regions):
        return layers.of_regions(terms, regions, posterior, summary)
    at_rows = layers.terms_at_rows(spec, named, posterior)
    return layers.of_rows(spec, at_rows, outlined, layers.periods_of(terms, outlined), summary)


def _mapped_terms(spec: Spec, name: str | Sequence[str] | None) -> list[NamedTerm]:
    def axes(named: NamedTerm) -> set[str]:
        return {axis.factor.text for axis in named.axes}

    def is_spatial(named: NamedTerm) -> bool:
        groupings = () if named.term is None else named.term.groupings
        has_regions = not all(x.is_ordered or x.is_continuous for x in groupings)
        return len(named.axes) >= 2 or named.on_a_plane or has_regions

    if name is None and (plane := set(spec.trend)):
        plain_terms = [x for x in named_terms(spec) if x.term and x.term.request.by is None]
        return [x for x in plain_terms if axes(x) and axes(x) <= plane and x.parameter == "mu"]
    if not isinstance(name, str | None):
        return _summands(spec, name)
    terms = list(filter(is_spatial, named_terms(spec) if name is None else [find_term(spec, name)]))
    if len(terms) != 1:
        raise ValueError(
            f"Name one of {[named.name for named in terms]}, a list of them, or 'fitted'."
            if terms
            else "sz.plot.map needs a surface or a regional term. For a curve use sz.plot.effect."
        )
    return terms


def _summands(spec: Spec, names: Sequence[str]) -> list[NamedTerm]:
    terms = [find_term(spec, name) for name in names]
    if not terms or len({named.name for named in terms}) < len(terms):
        raise ValueError(f"Name each term of the sum once, not {listing(names) or 'none'}.")
    has_factors = len(terms) > 1 and any(named.is_factor for named in terms)
    if has_factors or len({named.parameter for named in terms}) > 1:
        raise ValueError(
            f"{listing([named.name for named in terms])} do not add up in one predictor. Map them "
            "one by one."
        )
    return terms
