"""The levels that free a field's components from their sums to zero."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from .._choices import learnt, option
from .absorption import Absorption
from .constraints import ZeroSums
from .grouped import Grouped
from .kinds.group_effects import GroupEffects
from .smooth import Smooth, indicators
from .term import Term

_SPANNED = 1e-9  # the share of a column's squares that rounding may leave outside a span


def with_levels(
    terms: list[Term],
    columns: np.ndarray,
    frame: pd.DataFrame,
    case_weights: np.ndarray | None,
    absorption: Absorption | None = None,
) -> list[Term]:
    """The terms of one predictor, whose linear terms have these `columns`."""
    completed = []
    for term in terms:
        if isinstance(term, Grouped) and _wants_levels(term) and not _repeats(term, frame, terms):
            slopes = term.slopes(frame)
            slopes = np.ones(len(frame)) if slopes is None else slopes
            spanning = columns
            if absorption is not None:
                spanning = _with_absorbed(columns, absorption, term, slopes, frame)
            term = _add_levels(term, frame, case_weights, slopes, spanning)
        completed.append(term)
    return completed


def alphas_with_levels(
    alphas: Grouped,
    curve: Smooth,
    columns: np.ndarray,
    frame: pd.DataFrame,
    case_weights: np.ndarray | None,
) -> Grouped:
    """Likewise for the field that scales `curve`."""
    if not _wants_levels(alphas):
        return alphas
    if len(curve.penalties):  # linear terms cannot stretch a spline; only its own size can
        ones = np.ones(len(frame))
        return _add_levels(alphas, frame, case_weights, ones, ones[:, None])
    line = curve.design(frame)[:, 0]
    return _add_levels(alphas, frame, case_weights, line, np.column_stack([columns, line]))


def _with_absorbed(
    columns: np.ndarray,
    absorption: Absorption,
    term: Grouped,
    slopes: np.ndarray,
    frame: pd.DataFrame,
) -> np.ndarray:
    """Independent columns, which also span what the fixed effects fit of the term's levels."""
    assert term.pieces is not None
    pieces = term.pieces[term.regions.positions(frame)]
    levels = indicators(pieces, term.pieces.max() + 1, slopes).toarray()
    fitted = levels - absorption.dummies.within(levels)
    return linalg.orth(np.column_stack([absorption.dummies.within(columns), fitted]), rcond=1e-10)


def _wants_levels(term: Grouped) -> bool:
    if term.pieces is None:
        return False
    wanted = term.request.options.get("component_levels")
    if wanted is None:
        wanted = option("component_levels", True)
    return bool(wanted and term.pieces.max() > 0)


def _repeats(term: Grouped, frame: pd.DataFrame, terms: list[Term]) -> bool:
    """Whether a random effect has the components as its groups, and so gives their levels."""
    assert term.pieces is not None
    piece = pd.factorize(term.pieces[term.regions.positions(frame)])[0]
    alike = [
        x for x in terms if isinstance(x, GroupEffects) and x.request.slope == term.request.slope
    ]
    groups = (each.regions.positions(frame) for each in alike)
    return any(np.array_equal(piece, pd.factorize(group)[0]) for group in groups)


def _add_levels(
    term: Grouped,
    frame: pd.DataFrame,
    case_weights: np.ndarray | None,
    slope: np.ndarray,
    columns: np.ndarray,
) -> Grouped:
    """A level adds `slope` times itself to its rows. Those that `columns` span are held at zero."""
    assert term.pieces is not None
    count = term.pieces.max() + 1
    piece = term.pieces[term.regions.positions(frame)]
    has_rows = np.bincount(piece, case_weights, count) > 0
    design = sparse.csr_array((slope, (piece, np.arange(len(frame)))), (count, len(frame)))

    def constraints() -> np.ndarray:
        return _constraints(design, has_rows, np.linalg.qr(columns)[0])

    member_of = np.asarray(learnt(f"{term.name}_level_constraints", constraints), int)
    if member_of.max() + 1 == count:
        return term
    levels = GroupEffects(
        request=replace(term.request, edf=None),
        given_name=f"{term.name}_level",
        regions=replace(term.regions, ids=pd.RangeIndex(count), dim=f"{term.name}_component"),
        sums=ZeroSums(member_of, np.bincount(term.pieces, term.sums.weights).astype(float)),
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
