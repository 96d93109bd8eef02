"""From the arguments of `spatial_filter` to a spec. All input is checked here."""

from copy import deepcopy
from typing import Any

import numpy as np

from ..._choices import recording
from ...terms.formula import parse_formula
from ...terms.linear import Columns, centred, require_independent
from ...terms.predictor import Predictor
from ...terms.table import Table, read_table
from ...weights.graphs import as_adjacency
from ...weights.moran import GraphBasis, PlaceBasis, graph_basis, place_basis
from ...weights.points import GEOMETRY, as_frame, coordinate_names, has_geometry, read_points
from ..noise.model import Noise, read_scale_formula
from ..ties import warn_of_ties
from .design import Design, Rows, check_candidates, varying_columns
from .priors import build_target, resolve_priors
from .spec import SelectionSpec


@recording()
def build_spec(given: dict[str, Any]) -> SelectionSpec:
    """`given` holds every argument of the factory."""
    if given["graph"] is None and given["coords"] is None and has_geometry(given["data"]):
        given = given | {"coords": GEOMETRY}
    _check_source(given)
    parsed = parse_formula(given["formula"])
    if parsed.smooths:
        raise ValueError(
            f"spatial_filter takes linear terms only, not {parsed.smooths[0].text}. Use poly(), "
            "or sz.models.pspline."
        )
    if parsed.linear[:1] != [()]:
        raise ValueError(
            "spatial_filter needs the intercept. Remove '- 1' or '0 +' from the formula."
        )
    assert parsed.response is not None
    scale = read_scale_formula(given["errors"], given["sigma"], parsed.response)
    coords = None if given["coords"] is None else coordinate_names(given["coords"])
    names = dict.fromkeys([*parsed.columns, *scale.columns, *(coords or ())])
    table = read_table(given["data"], names, ids=given["ids"], dropna=given["dropna"])
    copies = {
        "data": as_frame(given["data"]).copy(),
        "graph": None if given["graph"] is None else as_adjacency(given["graph"]),
        "coords": coords,
    }
    arguments = deepcopy({k: v for k, v in given.items() if k not in copies}) | copies

    y, predictor = parsed.response.numbers(table.frame), Predictor.learn(parsed, table.frame)
    linear, offset = predictor.linear(table.frame), predictor.offset(table.frame)
    if not centred((y - offset)[:, None])[0].any():
        raise ValueError(
            f"The response {parsed.response.text} is constant, so nothing explains it."
        )
    warn_of_ties(y, parsed.response.text)
    origins, units = _standards(linear, given["standardize"])
    varying = varying_columns(given["varying"], linear)
    noise = Noise.learn(given["errors"], scale, table.frame, y, float(np.std(y - offset)))
    priors = resolve_priors(given["priors"], given["c"], given["inclusion"], noise)
    basis = _basis(table, arguments)
    rows = Rows(linear.values, basis.vectors, offset)
    design = Design(rows, linear.names, basis.names, varying, origins, units)
    check_candidates(design)
    products = design.cross_products(y - offset)
    return SelectionSpec(
        "spatial_filter",
        given["formula"],
        table,
        parsed.response,
        y,
        {"mu": predictor} | noise.predictors,
        basis,
        design,
        priors,
        noise.with_priors(given["priors"], priors.sigma),
        products,
        build_target(priors, products, len(y), design.names[1:]),
        arguments,
    )


def _check_source(given: dict[str, Any]) -> None:
    if given["graph"] is None and given["coords"] is None:
        raise TypeError("spatial_filter needs a graph, or coords= with two columns of the data.")
    if given["graph"] is not None and given["radius"] is not None:
        raise ValueError("radius= builds a graph from coords=. Give a graph or a radius, not both.")
    if not isinstance(given["standardize"], bool | np.bool_):
        raise TypeError(f"standardize must be True or False, not {given['standardize']!r}.")


def _standards(linear: Columns, standardize: bool) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the unit of each of the formula's columns."""
    rows, width = linear.values.shape
    if rows < width + 2:
        raise ValueError(
            f"The formula has {width} columns, which need at least {width + 2} rows, but the data "
            f"have {rows}. Use fewer terms."
        )
    deviations, origins = centred(linear.values)
    deviations[:, 0], origins[0] = 1, 0
    require_independent(deviations, linear.names, ["Remove it from the formula."] * width)
    units = np.ones(width)
    if standardize:
        units[1:] = deviations[:, 1:].std(axis=0)
    return origins, units


def _basis(table: Table, arguments: dict[str, Any]) -> GraphBasis | PlaceBasis:
    limits = arguments["threshold"], arguments["max_vectors"]
    if arguments["graph"] is None:
        points = read_points(table.frame, arguments["coords"], "euclidean")
        return place_basis(points, arguments["radius"], *limits)
    matrix = arguments["graph"].aligned(table.ids)[table.kept][:, table.kept]
    return graph_basis(matrix.sorted_indices(), table.ids[table.kept], *limits)
