"""From the arguments of `spatial_filter` to a spec. All input is checked here."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from ..._choices import learnt, option, recording
from ..._messages import count, warn
from ...formulas.setting import Setting
from ...numerics.robust import tamed
from ...priors import InverseGamma
from ...terms.formula import parse_formula
from ...terms.linear import Columns, centred, require_independent
from ...terms.names import assign_names
from ...terms.predictor import Predictor
from ...terms.table import Table, read_table
from ...weights.matching import graphs_of_rows
from ...weights.moran import (
    PAPER_THRESHOLD,
    GraphBasis,
    PlaceBasis,
    default_threshold,
    graph_basis,
    place_basis,
)
from ...weights.points import as_frame, coordinate_names, read_coordinates, warn_unless_planar
from ...weights.projections import GEOMETRY, has_geometry
from ..noise.model import Noise, read_scale_formula
from ..places import remember_crs
from ..ties import warn_of_ties
from .design import MOST_CANDIDATES, Design, Rows, check_candidates, varying_columns
from .priors import build_target, keep_columns, resolve_priors
from .spec import STRICT_SEARCH, SelectionSpec

# What a kernel's default basis may add to the candidates, so that a fit takes seconds. Student
# errors and a formula for sigma take the columns' cross-products afresh for each draw.
_AFFORDABLE, _AFFORDABLE_WEIGHTED = 600, 200
_FEWEST_VECTORS = 4  # the leading ones of a regular layout come in equal pairs
_ENOUGH_VECTORS = 10  # fewer show only trends
# A candidate's prior variance follows this power of its eigenvalue, as broad patterns tend to be
# the larger ones, down to this share of the largest eigenvalue.
_DECAY = (0.5, 0.01)
_CANDIDATES_A_ROW = 2  # beyond which the 90% interval of sigma covered 80% or less


@recording()
def build_spec(given: dict[str, Any]) -> SelectionSpec:
    """`given` holds every argument of the factory."""
    if given["graph"] is None and given["coords"] is None and has_geometry(given["data"]):
        given = given | {"coords": GEOMETRY}
    _check_source(given)
    coords = None if given["coords"] is None else coordinate_names(given["coords"])
    setting = Setting(as_frame(given["data"]), reserved=[given["ids"], *(coords or ())])
    parsed = parse_formula(given["formula"], replace(setting, penalised=False))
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
    scale = read_scale_formula(given["errors"], given["sigma"], parsed.response, setting)
    assign_names([scale], reserved=("beta", "coef", "included", "candidate", "c"))
    names = dict.fromkeys([*parsed.columns, *scale.columns, *(coords or ())])
    graph, ids = None, given["ids"]
    if given["graph"] is not None:
        (graph,), ids = graphs_of_rows([given["graph"]], as_frame(given["data"]), ids)
    table = read_table(given["data"], names, ids=ids, dropna=given["dropna"])
    remember_crs(given["data"], table)
    copies = {
        "data": as_frame(given["data"]).copy(),
        "graph": graph,
        "ids": ids,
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
    outcome = y - offset
    typical = tamed(outcome) if given["errors"] == "student" else outcome
    level = learnt("response level", lambda: float(typical.mean()))
    spread = learnt("response scale", lambda: float(typical.std()))
    noise = Noise.learn(given["errors"], scale, table.frame, spread)
    basis = _basis(table, arguments, _affordable_vectors(linear, varying, noise))
    rows = Rows(linear.values, basis.vectors, offset)
    design = Design(rows, linear.names, basis.names, varying, origins, units)
    check_candidates(design)
    priors = resolve_priors(given["priors"], given["c"], given["inclusion"], noise, design, outcome)
    if isinstance(priors.variance, InverseGamma):
        design = replace(design, widths=_widths(design, basis.values))
        _warn_of_many_candidates(design)
    products = design.cross_products(typical)
    kept = keep_columns(products, priors.kept, design.names[1:])
    option(STRICT_SEARCH, not isinstance(given["priors"], str))
    return SelectionSpec(
        name="spatial_filter",
        formula=given["formula"],
        table=table,
        response=parsed.response,
        y=y,
        level=level,
        predictors={"mu": predictor} | noise.predictors,
        basis=basis,
        design=design,
        priors=priors,
        noise=noise.with_priors(given["priors"], priors.sigma),
        products=products,
        kept=kept,
        target=build_target(priors, kept.rest, len(y), design.names[1 + priors.kept :]),
        arguments=arguments,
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


def _warn_of_many_candidates(design: Design) -> None:
    """Small coefficients of very many candidates can pass for noise, and noise for them."""
    rows, width = design.rows.linear.shape
    spatial = len(design.varying) * len(design.vector_names)
    if spatial > _CANDIDATES_A_ROW * (rows - width):
        warn(
            f"The varying coefficients have {spatial:,} candidates, but the formula leaves only "
            f"{rows - width:,} degrees of freedom. The data cannot tell them from noise, so sigma "
            "may be wrong. Name fewer terms in varying=, or lower max_vectors."
        )


def _widths(design: Design, eigenvalues: np.ndarray) -> np.ndarray:
    """For a learnt c, which one covariate must not decide: each gets an eigenvector's length."""
    power, floor = option("decay of the prior", _DECAY)
    variances = np.maximum(eigenvalues / eigenvalues[0], floor) ** power
    of_vectors = np.sqrt(variances / variances[-1])
    rows, width = design.rows.linear.shape
    return np.r_[np.full(width - 1, rows**-0.5), np.tile(of_vectors, len(design.varying))]


def _affordable_vectors(linear: Columns, varying: list[int], noise: Noise) -> int:
    surfaces = max(len(varying), 1)
    wanted = (_AFFORDABLE if noise.plain else _AFFORDABLE_WEIGHTED) // surfaces
    allowed = (MOST_CANDIDATES - len(linear.names) + 1) // surfaces
    return max(min(max(wanted, _FEWEST_VECTORS), allowed), 1)


def _basis(table: Table, arguments: dict[str, Any], affordable: int) -> GraphBasis | PlaceBasis:
    threshold, most = arguments["threshold"], arguments["max_vectors"]
    kernel = arguments["graph"] is None and arguments["radius"] is None
    limit = None
    if threshold is None and isinstance(arguments["priors"], str):
        threshold = PAPER_THRESHOLD
    elif threshold is None:
        threshold = option("threshold", default_threshold(kernel=kernel))
        limit = learnt("eigenvector limit", lambda: affordable) if kernel else None
    if arguments["graph"] is not None:
        matrix = arguments["graph"].aligned(table.ids)[table.kept][:, table.kept]
        return graph_basis(matrix.sorted_indices(), table.ids[table.kept], threshold, most)
    points = read_coordinates(table.frame, arguments["coords"])
    warn_unless_planar(arguments["data"][table.kept], arguments["coords"], points)
    basis = place_basis(points, arguments["radius"], threshold, most, limit)
    if limit is not None and len(basis.values) == limit < min(most, _ENOUGH_VECTORS):
        warn(
            f"So many coefficients vary that each gets only {count(limit, 'eigenvector')}, too "
            "few for local detail. Name fewer terms in varying=, or for a slower fit pass "
            "threshold=0 and choose max_vectors."
        )
    return basis
