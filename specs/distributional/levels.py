"""What a field's sums to zero are taken over, and the levels that free its components from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._choices import learnt, option
from ...terms.predictor import Predictor
from ...terms.regions import RegionTerm
from ...terms.requests import SmoothRequest
from ...terms.smooths import Smooth

_SPANNED = 1e-9  # the share of a column's squares that rounding may leave outside a span


def with_levels(
    predictor: Predictor, columns: np.ndarray, frame: pd.DataFrame, case_weights: np.ndarray | None
) -> Predictor:
    """`columns` are those of the predictor's linear terms."""
    requests = {request.name: request for request in predictor.formula.smooths}
    groups = [term.positions(frame) for term in predictor.regional if term.kind == "re"]
    regional = []
    for term in predictor.regional:
        if _wants_levels(term, requests[term.name]) and not _is_grouped(term, frame, groups):
            term = _add_levels(term, frame, case_weights, np.ones(len(frame)), columns)
        regional.append(term)
    scales = {}
    for smooth in predictor.smooths:
        if smooth.name in predictor.scales:
            term = _centre_on_rows(predictor.scales[smooth.name], frame, case_weights)
            if _wants_levels(term, smooth.request):
                term = _add_levels(term, frame, case_weights, *_slopes(smooth, frame, columns))
            scales[smooth.name] = term
    return replace(predictor, regional=tuple(regional), scales=scales)


def _centre_on_rows(
    term: RegionTerm, frame: pd.DataFrame, case_weights: np.ndarray | None
) -> RegionTerm:
    """Factors of empty regions could meet the constraint alone, and leave the curve's size free."""
    rows = np.bincount(term.positions(frame), case_weights, len(term.ids))
    if rows.all() or not option("factors_centred_on_rows", True):
        return term
    group = term.component + 1
    is_empty = np.bincount(group, rows)[group] == 0
    if term.field is not None:
        return replace(term, weights=np.where(is_empty, 1.0, rows))
    return replace(term, weights=rows.astype(float))


def _wants_levels(term: RegionTerm, request: SmoothRequest) -> bool:
    if term.field is None:
        return False
    wanted = request.component_levels
    if wanted is None:
        wanted = option("component_levels", True)
    return wanted and term.field.pieces.max() > 0 and not term.field.islands.all()


def _is_grouped(term: RegionTerm, frame: pd.DataFrame, groups: list[np.ndarray]) -> bool:
    """Whether a random effect has the components as its groups, and so gives their levels."""
    assert term.field is not None
    piece = pd.factorize(term.field.pieces[term.positions(frame)])[0]
    return any(np.array_equal(piece, pd.factorize(group)[0]) for group in groups)


def _slopes(
    smooth: Smooth, frame: pd.DataFrame, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What a scale's level multiplies, and the columns that could stand in for it."""
    if smooth.request.kind == "linear":
        line = (smooth.basis(frame) @ smooth.transform)[:, 0]
        return line, np.column_stack([columns, line])
    # Linear terms cannot stretch a spline; only its own size can.
    ones = np.ones(len(frame))
    return ones, ones[:, None]


def _add_levels(
    term: RegionTerm,
    frame: pd.DataFrame,
    case_weights: np.ndarray | None,
    slope: np.ndarray,
    columns: np.ndarray,
) -> RegionTerm:
    """A level adds `slope` times itself to its rows. Those that `columns` span are held at zero."""
    assert term.field is not None
    pieces = term.field.pieces
    count, piece = pieces.max() + 1, pieces[term.positions(frame)]
    has_rows = np.bincount(piece, case_weights, count) > 0
    design = sparse.csr_array((slope, (piece, np.arange(len(frame)))), (count, len(frame)))

    def constraints() -> np.ndarray:
        return _constraints(design, has_rows, np.linalg.qr(columns)[0])

    constraint = np.asarray(learnt(f"{term.name}_level_constraints", constraints), int)
    if constraint.max() + 1 == count:
        return term
    levels = RegionTerm(
        name=f"{term.name}_level",
        text=term.text,
        kind="level",
        column=term.column,
        dim=term.dim,
        ids=pd.RangeIndex(count),
        positive=term.positive,
        constraint=constraint,
        weights=np.bincount(pieces, term.weights).astype(float),
    )
    return replace(term, levels=levels)


def _constraints(design: sparse.csr_array, has_rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The number of each level's sum to zero, or -1. A level that is alone in its sum is zero."""
    squares, inside = (design**2).sum(axis=1), design @ basis
    spanned = has_rows & ((inside**2).sum(axis=1) >= (1 - _SPANNED) * squares)
    rest = has_rows & ~spanned
    if not rest.any() and spanned.sum() > 1:
        return np.arange(len(rest))  # the formula tells the components apart, also in new rows
    constraint = np.full(len(rest), -1)
    constraint[spanned] = np.arange(spanned.sum())
    together = inside[rest].sum(axis=0)
    if together @ together >= (1 - _SPANNED) * squares[rest].sum():  # as by an intercept
        constraint[rest] = spanned.sum()
    return constraint
