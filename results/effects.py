"""The curve, surface or group effects of one term."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._messages import listing, require_choice
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..specs.effects.curve import Curve
from ..specs.effects.effect import Site
from ..specs.effects.scaling import Scaling
from ..specs.effects.sds import fitted_variables
from ..specs.places import in_crs_of_model
from ..specs.spec import Spec
from ..terms.fitted import Fitted
from ..terms.places import Places
from ..terms.regions import Regions
from ..terms.table import read_table, storable
from .fits import Fit, Posterior, effect_dim, read_fit, require_memory
from .grids import crossed, grid_values, regional_values, typical_rows, with_columns
from .term_lookup import NamedTerm, find_term

_GRID_POINTS = {1: 100, 2: 50, 3: 15}


@shows_progress("Effect")
def effect(
    model: pm.Model,
    fit: Fit,
    name: str,
    *,
    at: Any = None,
    scale: str = "link",
    parameter: str | None = None,
    regions: Sequence[Any] | str | None = None,
) -> xr.DataArray:
    """A term's effect, for every draw. Under a spatial lag it is the effect before it spreads.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    name
        The term's variable ("mu_ps_area"), its text in the formula, or its covariate. A linear term
        or an interaction, such as "kitchen:area", stands for all the terms in its columns together.
    at
        None for a grid over the covariate's range, or for the levels or regions. Values of the
        term's column. Or a table, for the term at each of its rows, along `obs`; if that holds the
        region, each row is in its own region, as under `regions`. Times after the data are
        forecast, and new places are kriged.
    scale
        "link" is the term's share of the predictor. "response" is the parameter itself, with the
        other covariates at their mean or mode, and unless regions are named, in a region with no
        effects of its own.
    parameter
        Whose term, if several parameters have one of that name. By default the first.
    regions
        The curve of each of these regions, or of "all", instead of the average. On the link scale
        that is a scaled term times the region's factor. On the response scale any term will do,
        and the curve has all of the region's fields, random effects and factors.

    Returns
    -------
    xarray.DataArray
        With the dims chain and draw, and then the term's covariates, its regions, or `obs`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> curve = sz.effect(model, fit, "INC", at=[10, 20])
    >>> print(curve.diff("INC").round(1).item())
    -10.7
    """
    spec = require_spec(model, "effect")
    require_choice("scale", scale, ("link", "response"))
    return term_effect(
        spec, find_term(spec, name, parameter), read_fit(spec, fit), at, scale, regions
    )


def term_effect(
    spec: Spec,
    named: NamedTerm,
    posterior: Posterior,
    at: Any = None,
    scale: str = "link",
    regions: Any = None,
) -> xr.DataArray:
    is_table = isinstance(at, Mapping) or hasattr(at, "columns")
    if scale == "response" and named.regions is None:
        return _on_the_response_scale(spec, named, posterior, at, is_table, regions)
    if scale == "response" and named.term is not None and (by := named.term.request.by):
        raise ValueError(
            f"{named.text} holds slopes, which have no response scale. For each group's line use "
            f"the name {by.text!r} with regions='all'."
        )
    scaling = named.predictor.scalings.get(named.name)
    in_own_regions = scaling is not None and is_table and all(x in at for x in scaling.term.columns)
    if at is not None and not is_table and named.regions and named.regions.is_continuous:
        if len(named.regions.factors) > 1 or len(named.regions.factor.columns) > 1:
            raise ValueError(f"at= must be a table with the columns of {named.text}.")
        at, is_table = {named.regions.column: np.atleast_1d(at)}, True
    frame = None
    if isinstance(named.effect, Curve) and named.axes and at is None:
        values = _over_the_basis(named.effect, posterior)
    elif named.regions is not None and not is_table:
        values, frame = _of_regions(spec, named, posterior, at)
    else:
        further = scaling.further_columns if scaling and in_own_regions else ()
        frame, coords = _rows(spec, named, at, is_table, list(further))
        flat = _at_rows(spec, named, posterior, frame, in_own_regions=in_own_regions)
        values = posterior.label(flat.reshape(len(flat), *map(len, coords.values())), coords)
    if regions is not None:
        if scaling is None or in_own_regions:
            raise ValueError(
                "regions= needs a scaled term, or a covariate with scale='response', and no region "
                f"in at=; got {named.text}."
            )
        known = scaling.term.regions
        positions = _chosen_regions(known, regions)
        require_memory(values.size * len(positions), "These curves", "Ask for fewer regions")
        labels = {known.dim: known.labels[positions]}
        values = posterior.label(posterior.draws[scaling.name][:, positions], labels) * values
    if scale == "link" or named.is_factor:  # a factor is the same on any scale
        return values.rename(named.name)
    assert frame is not None
    rest = named.predictor.at(Site(typical_rows(spec, frame), regional=False), posterior.draws)()
    return _to_parameter(spec, named, values + rest.reshape(values.shape))


def _to_parameter(spec: Spec, named: NamedTerm, eta: xr.DataArray) -> xr.DataArray:
    values = spec.response.inverse_link(named.parameter, eta.to_numpy())
    return eta.copy(data=values).rename(named.parameter)


def _of_regions(
    spec: Spec, named: NamedTerm, posterior: Posterior, ids: Any
) -> tuple[xr.DataArray, pd.DataFrame]:
    """The term's values, and a table with a row for each. `ids` picks some along its first dim."""
    assert named.term is not None
    (first, *others), values = named.term.groupings, posterior.draws[named.name]
    chosen = (
        first.ids if ids is None else pd.Index(np.atleast_1d(ids) if np.ndim(ids) == 0 else ids)
    )
    if ids is not None and first.is_ordered and first.is_column and not others:
        rows = read_table({first.column: chosen}, [first.column], dropna=None).frame
        values = _at_times(named, posterior, rows)
    elif ids is not None:
        positions = first.find(np.atleast_1d(ids))
        chosen, values = first.ids[positions], values[:, positions]
    coords = named.term.coords | {first.dim: storable(chosen)}
    names = {x.dim: x.column for x in named.term.groupings if not x.crossed_with}
    labelled = posterior.label(values, {names.get(dim, dim): x for dim, x in coords.items()})
    if isinstance(first, Places):
        axes = zip(first.factors, first.points.T, strict=True)
        labelled = labelled.assign_coords({effect_dim(x.text): (first.dim, at) for x, at in axes})
    if not all(regions.is_column for regions in named.term.groupings):
        return labelled, pd.DataFrame(index=range(values[0].size))
    grids = {first.column: np.asarray(chosen)} | {x.column: np.asarray(x.ids) for x in others}
    return labelled, read_table(crossed(spec, grids), list(grids), dropna=None).frame


def _at_times(named: NamedTerm, posterior: Posterior, rows: pd.DataFrame) -> np.ndarray:
    """The values, or the slopes, of a term in time. Later times are forecast."""
    assert named.term is not None
    if (by := named.term.request.by) is not None:
        rows = with_columns(rows, dict.fromkeys(by.columns, 1.0))
    basis, values = named.term.at_new_rows(
        rows, _fitted(named, posterior), np.random.default_rng(0)
    )
    return values[:, basis.indices]


def _fitted(named: NamedTerm, posterior: Posterior) -> Fitted:
    assert named.effect is not None
    return fitted_variables(posterior.draws, named.name, named.effect.hyperparameters)


def _on_the_response_scale(
    spec: Spec, named: NamedTerm, posterior: Posterior, at: Any, is_table: bool, regions: Any
) -> xr.DataArray:
    """The parameter along a term's covariates, in the regions that `at` or `regions` name."""
    places = (x for each in named.predictor.regions if each.is_continuous for x in each.factors)
    columns = dict.fromkeys(each.column for each in named.predictor.regions)
    columns |= dict.fromkeys(name for axis in places for name in axis.columns)
    held = [column for column in columns if is_table and column in at]
    frame, coords = _rows(spec, named, at, is_table, held)
    if regions is not None:
        known = _meant_by_regions(named)
        if known.column in frame:
            raise ValueError(f"Name the regions once: {known.column!r} is in at= or in the term.")
        positions = _chosen_regions(known, regions)
        ids = known.ids[positions].repeat(len(frame))
        frame = frame.iloc[np.tile(np.arange(len(frame)), len(positions))]
        frame = with_columns(frame, {known.column: ids})
        coords = {known.dim: known.labels[positions]} | coords
        held.append(known.column)
    require_memory(posterior.size * len(frame), "This effect", "Ask for fewer rows or regions")
    eta = np.empty((posterior.size, len(frame)))
    for rows, settled in regional_values(spec, frame.reset_index(drop=True), held):
        site = Site(typical_rows(spec, settled), regional=list(settled.columns) if held else False)
        eta[:, rows] = named.predictor.at(site, posterior.draws)()
    shaped = eta.reshape(len(eta), *map(len, coords.values()))
    return _to_parameter(spec, named, posterior.label(shaped, coords))


def _meant_by_regions(named: NamedTerm) -> Regions:
    """Those of scaling factors, or else of a term on a graph, or else of any grouped term."""
    grouped = (each.term for each in named.predictor.by_region)
    terms = [term for term in grouped if term.regions.is_column and not term.regions.is_ordered]
    of_factors = [each.term for each in named.predictor.scalings.values()]
    for rank in (of_factors, [term for term in terms if term.needs_graph], terms):
        columns = [term.regions.column for term in rank]
        if len(set(columns)) > 1:
            raise ValueError(
                f"regions= could mean {listing(columns)}. "
                "Pass a table with the column that you mean as at= of sz.effect."
            )
        if rank:
            return rank[0].regions
    raise ValueError(
        f"regions= needs a scaled term, a field or group effects in {named.parameter}."
    )


def _rows(
    spec: Spec, named: NamedTerm, at: Any, is_table: bool, extra: list[str]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table with the term's columns, and the dims that its rows stand for."""
    if is_table:
        data = dict(at) if isinstance(at, Mapping) else in_crs_of_model(at, spec.choices)
        table = read_table(data, [*named.columns, *extra], dropna=None)
        return table.frame, {"obs": table.labels}
    grids = grid_values(spec, named.columns)
    if at is not None:
        if np.ndim(at) > 1 or len(named.axes) > 1:
            raise ValueError(f"at= must be a table with the columns of {named.text}.")
        grids[next(iter(grids))] = np.atleast_1d(at)
    by = None if named.term is None else named.term.request.by
    if by is not None and by.columns[0] != named.columns[0]:
        levels = grids.pop(by.columns[0])
        if by.levels is None:  # the curve that multiplies `by`
            rows = with_columns(crossed(spec, grids), {by.columns[0]: 1.0})
            return read_table(rows, named.columns).frame, grids
        grids = {by.columns[0]: levels} | grids
    frame = read_table(crossed(spec, grids), list(grids), dropna=None).frame
    return frame, {column: _grid_labels(pd.Index(values)) for column, values in grids.items()}


def _grid_labels(values: pd.Index) -> pd.Index:
    """Times keep their order along an axis, as plain dates."""
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp()
    return values.tz_localize(None) if isinstance(values, pd.DatetimeIndex) else storable(values)


def _at_rows(
    spec: Spec, named: NamedTerm, posterior: Posterior, frame: pd.DataFrame, *, in_own_regions: bool
) -> np.ndarray:
    draws = posterior.draws
    require_memory(posterior.size * len(frame), "This effect", "Ask for fewer rows")
    if isinstance(named.effect, Scaling):
        return named.effect.factors(frame, draws)(slice(None))
    if named.term is not None and any(
        x.is_ordered or x.is_continuous for x in named.term.groupings
    ):
        basis, values = named.term.at_new_rows(
            frame, _fitted(named, posterior), np.random.default_rng(0)
        )
        return values @ basis.T
    if named.term is None:
        site = Site(typical_rows(spec, frame), regional=False, only=named.members)
        return named.predictor.at(site, draws)()
    values = draws[named.name].reshape(posterior.size, -1) @ named.term.basis(frame).T
    if in_own_regions:
        values *= named.predictor.scalings[named.name].factors(frame, draws)(slice(None))
    return values


def _over_the_basis(curve: Curve, posterior: Posterior) -> xr.DataArray:
    """On an even grid in the spline's own argument, such as log(area)."""
    axes = curve.term.axes
    coefficients = posterior.draws[curve.name]
    points = _GRID_POINTS[len(axes)]
    grids = {axis.factor.text: axis.grid(points) for axis in axes}
    mesh = np.meshgrid(*(values for values, _ in grids.values()), indexing="ij")
    basis = curve.term.basis_at([values.ravel() for values in mesh])
    coords: dict[str, Any] = curve.term.level_coords | {text: x[1] for text, x in grids.items()}
    values = coefficients.reshape(-1, basis.shape[1]) @ basis.T
    return posterior.label(values.reshape(len(coefficients), *map(len, coords.values())), coords)


def _chosen_regions(known: Regions, regions: Any) -> np.ndarray:
    everywhere = isinstance(regions, str) and regions == "all"
    return known.find(known.ids if everywhere else np.atleast_1d(regions))
