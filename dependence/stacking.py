"""The weights of a panel: links within each period, and from each row to its unit's row before."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from .lag import Copies, Lag, lag_of_matrix


def stacked_lag(
    matrices: Sequence[sparse.csr_array],
    units: np.ndarray,
    periods: np.ndarray,
    *,
    row_standardize: bool,
) -> Lag:
    """`periods` has each row's place among the matrices, and `units` its place in that matrix.

    A unit without a row leaves that period's graph before the weights are standardised.
    """
    order = np.lexsort((units, periods))
    by_period = np.split(order, np.flatnonzero(np.diff(periods[order])) + 1)
    matrices, present = [matrices[periods[rows[0]]] for rows in by_period], units[by_period[0]]
    pairs = list(zip(matrices, by_period, strict=True))
    if all(x is matrices[0] and np.array_equal(units[rows], present) for x, rows in pairs):
        one = lag_of_matrix(_among(matrices[0], present), row_standardize)
        whole = _side_by_side([one.matrix] * len(by_period), order)
        return Lag(whole, None, one.standardized, copies=Copies(one, np.column_stack(by_period)))
    blocks = [_among(matrix, units[rows]) for matrix, rows in pairs]
    return lag_of_matrix(_side_by_side(blocks, order), row_standardize)


def _among(matrix: sparse.csr_array, units: np.ndarray) -> sparse.csr_array:
    return matrix if len(units) == matrix.shape[0] else matrix[units][:, units].sorted_indices()


def _side_by_side(blocks: Sequence[sparse.csr_array], order: np.ndarray) -> sparse.csr_array:
    """The blocks' rows, one after the other, are the table's rows `order`."""
    links = sparse.block_diag(blocks, format="coo")
    places = (order[links.row], order[links.col])
    return sparse.csr_array((links.data, places), links.shape).sorted_indices()


def earlier_rows(units: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each row, that of the same unit one step before, or -1. Units are numbered from 0."""
    width = np.ptp(steps) + 2
    keys = units.astype(np.int64) * width + steps - steps.min() + 1
    return pd.Index(keys).get_indexer(pd.Index(keys - 1))


def time_lag(earlier: np.ndarray, starts: np.ndarray, spatial: Lag | None = None) -> Lag:
    """The lag that gives each row its `earlier` row's y, or that row's `spatial` lag of y.

    Those rows go on beyond the modelled ones, with the rows whose y is `starts`. A row whose
    earlier one is -1 gets zero.
    """
    size, rows = len(earlier), np.flatnonzero(earlier >= 0)
    shape = (size, size + len(starts))
    matrix, known = (
        sparse.csr_array((np.ones(len(rows)), (rows, earlier[rows])), shape),
        np.zeros(size),
    )
    if spatial is not None:
        known = known if spatial.known is None else matrix @ spatial.known
        matrix = matrix @ spatial.matrix
    known = known + matrix[:, size:] @ starts
    return Lag(matrix[:, :size].sorted_indices(), None, standardized=False, known=known)


def with_island_values(lag: Lag, values: np.ndarray) -> Lag:
    """An island's lag of y gets its row's value added."""
    return replace(lag, known=values * lag.islands) if lag.islands.any() else lag
