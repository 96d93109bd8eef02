"""The arguments of `spatial_filter`, as a spec."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._choices import learnt, option
from ..._messages import count, warn
from ...dependence.process import Autoregression
from ...formulas.setting import Setting
from ...numerics.robust import tamed
from ...priors import InverseGamma
from ...terms.candidates import (
    MOST_CANDIDATES,
    Candidates,
    Ingredients,
    check_candidates,
    varying_columns,
)
from ...terms.formula import Formula, parse_formula
from ...terms.linear import Columns, LinearTerms
from ...terms.names import assign_names
from ...terms.orthogonal import centred, require_independent
from ...terms.table import Table, read_table
from ...weights.graphs import GraphLike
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
from ..effects.filter import Filter
from ..effects.filter_places import FilterPlaces
from ..effects.filter_priors import resolve_priors
from ..given_priors import GivenPriors
from ..places import check_planes, remember_crs
from ..predictor import Predictor
from ..region_graphs import RegionGraphs
from ..responses.regression import Regression
from ..spec import Spec
from .errors import read_noise, read_scale_formula
from .predictors import PredictorReader, mapped_columns
from .ties import warn_of_ties

STRICT_SEARCH = "stricter stepwise level for eigenvectors"
"""The name of an option that `sz.estimate` reads."""
_NAMES = ("beta", "coef", "included", "candidate", "c", "slab", "beta_level", "included_share")

# What a kernel's default basis may add to the candidates, so that a fit takes seconds. Student
# errors and a formula for sigma take the columns' cross-products afresh for each draw.
_AFFORDABLE, _AFFORDABLE_WEIGHTED = 600, 200
_FEWEST_VECTORS = 4  # the leading ones of a regular layout come in equal pairs
_ENOUGH_VECTORS = 10  # fewer show only trends
# A candidate's prior variance follows this power of its eigenvalue, as broad patterns tend to be
# the larger ones, down to this share of the largest eigenvalue.
_DECAY = (0.5, 0.01)
_CANDIDATES_A_ROW = 2  # beyond which the 90% interval of sigma covered 80% or less


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterArguments:
    """As `spatial_filter` describes them."""

    formula: str
    data: Any
    graph: Any
    regions: Mapping[str, GraphLike] | None
    ids: str | None
    coords: Sequence[str] | None
    radius: float | None
    varying: str | Sequence[str] | None
    threshold: float | None
    max_vectors: int
    c: float | None
    inclusion: float | None
    standardize: bool
    errors: str
    sigma: str
    priors: Any
    dropna: bool


def filter_spec(given: FilterArguments) -> Spec:
    given = _with_source(given)
    formula, scale = _read_formulas(given)
    assert formula.response is not None
    data, graph, ids = as_frame(given.data), None, given.ids
    if given.graph is not None:
        (graph,), ids = graphs_of_rows([given.graph], data, ids)
    given = replace(given, data=data.copy(), graph=graph, ids=ids, varying=deepcopy(given.varying))
    columns = dict.fromkeys([*formula.columns, *scale.columns, *(given.coords or ())])
    table = read_table(data, columns, ids=ids, dropna=given.dropna)
    remember_crs(data, table)
    check_planes(data, table, [scale])

    y = formula.response.numbers(table.frame)
    outcome = y - formula.offset(table.frame)
    if not centred(outcome[:, None])[0].any():
        raise ValueError(
            f"The response {formula.response.text} is constant, so nothing explains it."
        )
    warn_of_ties(y, formula.response.text)
    priors, mapped = GivenPriors(given.priors), mapped_columns([scale])
    effect, spread = _read_filter(given, formula, table, outcome, priors, scale.is_intercept_alone)
    maps = RegionGraphs.read(given.regions, None, mapped, data, table.frame)
    reader = PredictorReader(frame=table.frame, priors=priors, maps=maps, mapped=mapped)
    noise, of_sigma = read_noise(
        given.errors, scale, reader, start=spread, sigma_prior=effect.priors.sigma
    )
    priors.require_all_taken()
    option(STRICT_SEARCH, not priors.paper)
    return Spec(
        factory="spatial_filter",
        formula=given.formula,
        response=Regression(
            factor=formula.response, table=table, y=y, noise=noise, process=Autoregression(len(y))
        ),
        predictors={"mu": Predictor("", formula, effect.terms, (effect,), spread), **of_sigma},
        arguments=vars(given) | {"priors": priors.copy} | maps.as_arguments(with_shapes=False),
        maps=maps,
        # A distribution for beta is that of a coefficient which is in.
        pymc_priors={"slab" if k == "beta" else k: prior for k, prior in priors.from_pymc.items()},
    )


def _with_source(given: FilterArguments) -> FilterArguments:
    """With the names of the coordinates, if there are any."""
    coords = given.coords
    if given.graph is None and coords is None:
        if not has_geometry(given.data):
            raise TypeError(
                "spatial_filter needs a graph, or coords= with two columns of the data."
            )
        coords = GEOMETRY
    if given.graph is not None and given.radius is not None:
        raise ValueError("radius= builds a graph from coords=. Give a graph or a radius, not both.")
    if not isinstance(given.standardize, bool | np.bool_):
        raise TypeError(f"standardize must be True or False, not {given.standardize!r}.")
    return replace(given, coords=None if coords is None else coordinate_names(coords))


def _read_formulas(given: FilterArguments) -> tuple[Formula, Formula]:
    """Those of the mean and of log sigma."""
    setting = Setting(as_frame(given.data), reserved=[given.ids, *(given.coords or ())])
    formula = parse_formula(given.formula, replace(setting, penalised=False))
    if formula.limits is not None:
        raise ValueError(
            f"spatial_filter needs every response exactly, not {formula.limits.text}. Use "
            "sz.models.ps_sem, or gamlss with te(x, y)."
        )
    if formula.smooths:
        raise ValueError(
            f"spatial_filter takes linear terms only, not {formula.smooths[0].text}: it takes or "
            "leaves single columns, which a penalty would tie together. Use poly(), or "
            "sz.models.pspline."
        )
    if formula.linear[:1] != [()]:
        raise ValueError(
            "spatial_filter needs the intercept. Remove '- 1' or '0 +' from the formula."
        )
    assert formula.response is not None
    scale = read_scale_formula(given.errors, given.sigma, formula.response, setting)
    assign_names([scale], reserved=_NAMES)
    return formula, scale


def _read_filter(
    given: FilterArguments,
    formula: Formula,
    table: Table,
    outcome: np.ndarray,
    chosen: GivenPriors,
    constant_sigma: bool,
) -> tuple[Filter, float]:
    """And the outcome's spread."""
    terms = LinearTerms.beside(formula.linear, ())
    linear = terms(table.frame, dense=True)
    is_plain = constant_sigma and given.errors == "normal"
    origins, units = _standards(linear, given.standardize)
    varying = varying_columns(given.varying, linear)
    typical = tamed(outcome) if given.errors == "student" else outcome
    level = learnt("response level", lambda: float(typical.mean()))
    spread = learnt("response scale", lambda: float(typical.std()))
    basis = _basis(table, given, _affordable_vectors(linear, varying, plain_noise=is_plain))
    design = Candidates(
        rows=Ingredients(linear.values, basis.vectors),
        linear_names=linear.names,
        vector_names=basis.names,
        varying=varying,
        origins=origins,
        units=units,
    )
    check_candidates(design)
    priors = resolve_priors(
        chosen,
        design,
        outcome,
        c=given.c,
        inclusion=given.inclusion,
        spread=spread,
        constant_sigma=constant_sigma,
        plain_noise=is_plain,
    )
    if isinstance(priors.variance, InverseGamma):
        design = replace(design, widths=_widths(design, basis.values))
        _warn_of_many_candidates(design)
    coords = None if given.coords is None else tuple(given.coords)
    effect = Filter(
        terms=terms,
        places=FilterPlaces(basis=basis, table=table, id_column=given.ids, coords=coords),
        design=design,
        priors=priors,
        level=level,
        standardised=given.standardize,
    )
    return effect, spread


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
    require_independent(deviations, [(x, "Remove it from the formula.") for x in linear.names])
    units = np.ones(width)
    if standardize:
        units[1:] = deviations[:, 1:].std(axis=0)
    return origins, units


def _warn_of_many_candidates(design: Candidates) -> None:
    """Small coefficients of very many candidates can pass for noise, and noise for them."""
    rows, width = design.rows.linear.shape
    spatial = len(design.varying) * len(design.vector_names)
    if spatial > _CANDIDATES_A_ROW * (rows - width):
        warn(
            f"The varying coefficients have {spatial:,} candidates, but the formula leaves only "
            f"{rows - width:,} degrees of freedom. The data cannot tell them from noise, so sigma "
            "may be wrong. Name fewer terms in varying=, or lower max_vectors."
        )


def _widths(design: Candidates, eigenvalues: np.ndarray) -> np.ndarray:
    """For a learnt c, which one covariate must not decide: each gets an eigenvector's length."""
    power, floor = option("decay of the prior", _DECAY)
    variances = np.maximum(eigenvalues / eigenvalues[0], floor) ** power
    of_vectors = np.sqrt(variances / variances[-1])
    rows, width = design.rows.linear.shape
    return np.r_[np.full(width - 1, rows**-0.5), np.tile(of_vectors, len(design.varying))]


def _affordable_vectors(linear: Columns, varying: list[int], *, plain_noise: bool) -> int:
    surfaces = max(len(varying), 1)
    wanted = (_AFFORDABLE if plain_noise else _AFFORDABLE_WEIGHTED) // surfaces
    allowed = (MOST_CANDIDATES - len(linear.names) + 1) // surfaces
    return max(min(max(wanted, _FEWEST_VECTORS), allowed), 1)


def _basis(table: Table, given: FilterArguments, affordable: int) -> GraphBasis | PlaceBasis:
    threshold, most = given.threshold, given.max_vectors
    kernel = given.graph is None and given.radius is None
    limit = None
    if threshold is None and given.priors == "paper":
        threshold = PAPER_THRESHOLD
    elif threshold is None:
        threshold = option("threshold", default_threshold(kernel=kernel))
        limit = learnt("eigenvector limit", lambda: affordable) if kernel else None
    if given.graph is not None:
        matrix = given.graph.aligned(table.ids)[table.kept][:, table.kept]
        return graph_basis(matrix.sorted_indices(), table.ids[table.kept], threshold, most)
    coords = coordinate_names(given.coords)
    points = read_coordinates(table.frame, coords)
    warn_unless_planar(given.data[table.kept], coords, points)
    basis = place_basis(points, given.radius, threshold, most, limit)
    if limit is not None and len(basis.values) == limit < min(most, _ENOUGH_VECTORS):
        warn(
            f"So many coefficients vary that each gets only {count(limit, 'eigenvector')}, too "
            "few for local detail. Name fewer terms in varying=, or for a slower fit pass "
            "threshold=0 and choose max_vectors."
        )
    return basis
