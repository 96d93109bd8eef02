"""Graphs that link every row to every other, or do so within groups."""

import numpy as np
from scipy.sparse import csgraph

from ...dependence.lag import Lag
from ...terms.absorption import Absorption


def refuse_complete_graph(
    lag: Lag, columns: np.ndarray, absorption: Absorption | None = None
) -> None:
    """A row's lag is then its group's total less its own value, and the formula fits the total."""
    matrix = lag.matrix
    degrees = np.diff(matrix.indptr)
    if np.ptp(degrees) > 0 or not np.allclose(matrix.data, matrix.data[0], rtol=1e-9, atol=0):
        return
    groups, group = csgraph.connected_components(matrix, directed=False)
    if groups * (degrees[0] + 1) != len(degrees):
        return
    if columns.shape[1] + (0 if absorption is None else absorption.size) < groups:
        return
    totals = np.random.default_rng(0).uniform(1, 2, groups)[group]
    if absorption is not None:
        within = absorption.dummies.within(np.column_stack([columns, totals]))
        columns, totals = within[:, :-1], within[:, -1]
    if not np.allclose(columns @ np.linalg.lstsq(columns, totals)[0], totals, rtol=1e-8):
        return
    if groups == 1:
        raise ValueError(
            "The graph is complete: it links every row to every other, with equal weights. A lag "
            "then only mirrors the row's own value, so its effect is not identified. Use a smaller "
            "radius or k, and check the unit of the coordinates."
        )
    raise ValueError(
        f"The graph is complete within {groups:,} groups of one size, and the formula gives each "
        "group a level. A lag then only mirrors the row's own value, so its effect is not "
        "identified. Remove the groups from the formula, or use another graph."
    )
