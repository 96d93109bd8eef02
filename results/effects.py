"""The curve, surface or group effects of one term."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._messages import listing, require_choice
from ..specs.base import Spec, require_spec
from ..specs.distributional.spec import DistributionalSpec
from ..specs.places import in_crs_of_model
from ..terms.predictor import PredictorRows
from ..terms.regions import RegionTerm
from ..terms.smooths import Smooth
from ..terms.splines import row_products
from ..terms.table import read_table, storable
from .fits import Fit, Posterior, read_fit, require_memory
from .grids import crossed, grid_values, regional_values, typical_rows, with_columns
from .term_lookup import NamedTerm, find_term

_GRID_POINTS = {1: 100, 2: 50}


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
    name
        The term's variable ("mu_ps_area"), its text in the formula, or its covariate. A linear term
        or an interaction, such as "kitchen:area", stands for all the terms in its columns together.
    at
        None for a grid over the covariate's range, or for the levels or regions. Values of the
        term's column. Or a table, for the term at each of its rows, along `obs`; if that holds the
        region, each row is in its own region, as under `regions`.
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
    """
    spec: Spec = require_spec(model, "effect")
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
    term, factors = named.term, named.predictor.scales.get(named.name)
    is_table = isinstance(at, Mapping) or hasattr(at, "columns")
    if isinstance(term, RegionTerm) and term.kind == "scale":
        scale = "link"  # a factor is the same on any scale
    if scale == "response" and not isinstance(term, RegionTerm):
        return _on_the_response_scale(spec, named, posterior, at, is_table, regions)
    if isinstance(term, Smooth) and term.axes and at is None and scale == "link":
        values = _over_the_basis(term, posterior)
    else:
        regional = [factors.column] if factors and is_table and factors.column in at else []
        frame, coords = _rows(spec, named, at, is_table, regional)
        flat = _at_rows(spec, named, posterior, frame, bool(regional))
        values = posterior.label(flat.reshape(len(flat), *map(len, coords.values())), coords)
        factors = None if regional else factors
    if regions is not None:
        if factors is None:
            raise ValueError(
                "regions= needs a scaled term, or a covariate with scale='response', and no region "
                f"in at=; got {named.text}."
            )
        positions = _chosen_regions(factors, regions)
        require_memory(values.size * len(positions), "These curves", "Ask for fewer regions")
        labels = {factors.dim: storable(factors.ids)[positions]}
        values = posterior.label(posterior.draws[factors.name][:, positions], labels) * values
    if scale == "link":
        return values.rename(named.name)
    rest = PredictorRows(
        named.predictor, typical_rows(spec, frame), posterior.draws, regional=False
    )()
    return _to_parameter(spec, named, values + rest.reshape(values.shape))


def _to_parameter(spec: Spec, named: NamedTerm, eta: xr.DataArray) -> xr.DataArray:
    values = eta.to_numpy()
    if isinstance(spec, DistributionalSpec):
        values = spec.likelihood.links[named.parameter].inverse(values)
    elif named.parameter == "sigma":
        values = np.exp(values)
    return eta.copy(data=values).rename(named.parameter)


def _on_the_response_scale(
    spec: Spec, named: NamedTerm, posterior: Posterior, at: Any, is_table: bool, regions: Any
) -> xr.DataArray:
    """The parameter along a term's covariates, in the regions that `at` or `regions` name."""
    columns = dict.fromkeys(term.column for term in named.predictor.region_terms)
    held = [column for column in columns if is_table and column in at]
    frame, coords = _rows(spec, named, at, is_table, held)
    if regions is not None:
        term = _term_of_regions(named)
        if term.column in frame:
            raise ValueError(f"Name the regions once: {term.column!r} is in at= or in the term.")
        positions = _chosen_regions(term, regions)
        ids = term.ids[positions].repeat(len(frame))
        frame = frame.iloc[np.tile(np.arange(len(frame)), len(positions))]
        frame = with_columns(frame, {term.column: ids})
        coords = {term.dim: storable(term.ids)[positions]} | coords
        held.append(term.column)
    require_memory(posterior.size * len(frame), "This effect", "Ask for fewer rows or regions")
    eta = np.empty((posterior.size, len(frame)))
    for rows, known in regional_values(spec, frame.reset_index(drop=True), held):
        regional = list(known.columns) if held else False
        table = typical_rows(spec, known)
        eta[:, rows] = PredictorRows(named.predictor, table, posterior.draws, regional=regional)()
    shaped = eta.reshape(len(eta), *map(len, coords.values()))
    return _to_parameter(spec, named, posterior.label(shaped, coords))


def _term_of_regions(named: NamedTerm) -> RegionTerm:
    """A term whose ids `regions` refers to: a scale, or else a field, or else a random effect."""
    for kind in ("scale", "mrf", "re"):
        terms = [term for term in named.predictor.region_terms if term.kind == kind]
        if len({term.column for term in terms}) > 1:
            raise ValueError(
                f"regions= could mean {listing([term.column for term in terms])}. "
                "Pass a table with the column that you mean as at= of sz.effect."
            )
        if terms:
            return terms[0]
    raise ValueError(
        f"regions= needs a scaled term, mrf() or re() in {named.parameter} of a gamlss or "
        "scaling_factors model."
    )


def _rows(
    spec: Spec, named: NamedTerm, at: Any, is_table: bool, extra: list[str]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table with the term's columns, and the dims that its rows stand for."""
    if is_table:
        data = dict(at) if isinstance(at, Mapping) else in_crs_of_model(at, spec.choices)
        table = read_table(data, [*named.columns, *extra], dropna=None)
        return table.frame, {"obs": table.labels}
    term = named.term
    if isinstance(term, RegionTerm):
        grids = {term.column: np.asarray(term.ids if at is None else np.atleast_1d(at))}
    else:
        grids = grid_values(spec, named.columns)
        if at is not None:
            if np.ndim(at) > 1 or (isinstance(term, Smooth) and len(term.axes) == 2):
                raise ValueError(f"at= must be a table with the columns of {named.text}.")
            grids[next(iter(grids))] = np.atleast_1d(at)
        if (
            isinstance(term, Smooth)
            and (by := term.request.by)
            and by.columns[0] != named.columns[0]
        ):
            levels = grids.pop(by.columns[0])
            if term.group is None:  # the curve that multiplies `by`
                return read_table(
                    with_columns(crossed(spec, grids), {by.columns[0]: 1.0}), named.columns
                ).frame, grids
            grids = {by.columns[0]: levels} | grids
    frame = read_table(crossed(spec, grids), list(grids), dropna=None).frame
    return frame, {column: storable(pd.Index(values)) for column, values in grids.items()}


def _at_rows(
    spec: Spec, named: NamedTerm, posterior: Posterior, frame: pd.DataFrame, regional: bool
) -> np.ndarray:
    term, draws = named.term, posterior.draws
    require_memory(posterior.size * len(frame), "This effect", "Ask for fewer rows")
    if isinstance(term, RegionTerm):
        return draws[term.name][:, term.positions(frame)]
    if isinstance(term, Smooth):
        values = draws[term.name].reshape(len(draws[term.name]), -1) @ term.basis(frame).T
        if regional:
            factors = named.predictor.scales[term.name]
            values *= draws[factors.name][:, factors.positions(frame)]
        return values
    return PredictorRows(named.predictor, typical_rows(spec, frame), draws, regional=False)(
        only=named.members
    )


def _over_the_basis(smooth: Smooth, posterior: Posterior) -> xr.DataArray:
    """On an even grid in the spline's own argument, such as log(area)."""
    points, coefficients = _GRID_POINTS[len(smooth.axes)], posterior.draws[smooth.name]
    grids = {axis.factor.text: np.linspace(axis.low, axis.high, points) for axis in smooth.axes}
    mesh = np.meshgrid(*grids.values(), indexing="ij")
    bases = [axis.basis(values.ravel()) for axis, values in zip(smooth.axes, mesh, strict=True)]
    basis = bases[0] if len(bases) == 1 else row_products(*bases)
    coords: dict[str, Any] = {**(smooth.sd_coords if smooth.group else {}), **grids}
    values = coefficients.reshape(-1, basis.shape[1]) @ basis.T
    return posterior.label(values.reshape(len(coefficients), *map(len, coords.values())), coords)


def _chosen_regions(term: RegionTerm, regions: Any) -> np.ndarray:
    everywhere = isinstance(regions, str) and regions == "all"
    return term.positions(
        pd.DataFrame({term.column: term.ids if everywhere else np.atleast_1d(regions)})
    )
