"""Held-out rows that a fold cannot predict, for want of a level or of a lag in time."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from .folds import Split

_NOTHING = 1e-12  # the share of a direction's squares that rounding may leave in some rows


@dataclass(frozen=True, eq=False)
class Fold:
    train: np.ndarray
    test: np.ndarray
    """The held-out rows that can be predicted."""
    unscored: np.ndarray
    """Those with a level that the training rows lack."""
    without_lag: np.ndarray
    """In a dynamic panel, those whose row in the period before is neither fitted nor predicted."""
    spare: np.ndarray
    """The fewest further rows with which the training rows settle every coefficient."""


def as_folds(spec: Spec, splits: list[Split]) -> list[Fold]:
    bases = _unpenalised_bases(spec)
    regions = _unmapped_regions(spec)
    earlier = _earlier_rows(spec)
    folds = []
    for train, test in splits:
        unknown = np.zeros(len(spec.y), bool)
        spare = [np.zeros(0, int)]
        for basis in bases:
            unsettled = _unsettled(basis, train)
            if size := unsettled.shape[1]:
                unknown |= (unsettled**2).sum(axis=1) > _NOTHING * size
                spare.append(linalg.qr(unsettled.T, mode="r", pivoting=True)[1][:size])
        for region in regions:
            unknown |= ~np.isin(region, region[train])
        lost = unknown[test]
        rest = test[~lost]
        has_lag = _has_lag(spec, earlier, train, rest)
        spare_rows = np.unique(np.concatenate(spare))
        fold = Fold(
            train=train,
            test=rest[has_lag],
            unscored=test[lost],
            without_lag=rest[~has_lag],
            spare=spare_rows,
        )
        folds.append(fold)
    return folds


def _earlier_rows(spec: Spec) -> np.ndarray | None:
    panel = spec.response.links.panel if isinstance(spec.response, Regression) else None
    return None if panel is None or panel.steps is None else panel.earlier(spec.table.frame)


def _has_lag(
    spec: Spec, earlier: np.ndarray | None, train: np.ndarray, test: np.ndarray
) -> np.ndarray:
    """Whether each test row leads back, through test rows, to a training row or a starting one."""
    if earlier is None:
        return np.ones(len(test), bool)
    assert isinstance(spec.response, Regression) and spec.response.process.dynamics is not None
    rows = np.arange(len(earlier))
    is_known, is_wanted = np.isin(rows, train), np.isin(rows, test)
    follows_start = earlier >= len(rows)
    follows_row = (earlier >= 0) & ~follows_start
    is_known |= is_wanted & follows_start
    for period in spec.response.process.dynamics.periods:
        wanted = period[is_wanted[period] & follows_row[period]]
        is_known[wanted] = is_known[earlier[wanted]]
    return is_known[test]


def _unsettled(basis: np.ndarray, train: np.ndarray) -> np.ndarray:
    """The combinations of the columns that are zero in every training row."""
    shares, directions = np.linalg.eigh(basis[train].T @ basis[train])
    return basis @ directions[:, shares < _NOTHING]


def _unpenalised_bases(spec: Spec) -> list[np.ndarray]:
    """For each predictor, orthonormal columns for the coefficients that data alone must settle."""
    frame = spec.table.frame
    bases = []
    for predictor in spec.predictors.values():
        curves = [curve.term for curve in predictor.curves if curve.term.group]
        lines = [curve.basis(frame) @ curve.transform[:, curve.unpenalised] for curve in curves]
        bases.append(np.linalg.qr(np.hstack([predictor.linear(frame).values, *lines]))[0])
    return bases


def _unmapped_regions(spec: Spec) -> list[np.ndarray]:
    """Fixed effects have only the levels of the model's rows. Without a graph, so have scaling
    factors."""
    scalings = [each for p in spec.predictors.values() for each in p.scalings.values()]
    closed = [each.term.regions for each in scalings if not each.term.regions.is_continuous]
    unmapped = [regions for regions in closed if spec.maps.of(regions.column) is None]
    fixed = [
        x.regions for p in spec.predictors.values() if p.absorption for x in p.absorption.terms
    ]
    return [regions.positions(spec.table.frame) for regions in (*unmapped[:1], *fixed)]
