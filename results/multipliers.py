"""How a change in a column spreads through the graph.

For a column d and a matrix L (I, or a W_j for a Durbin coefficient), the effects are
inv(A) L diag(d). Each function gives the mean of their diagonal and of their row sums, with the
axes (direct or total, draw, L, column).
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..dependence.lag import Lag, one_period
from ..dependence.process import Autoregression
from ..dependence.solving import solver, spatial_filter
from ..numerics.chebyshev import through_few_points
from ..numerics.chunks import row_blocks
from ..numerics.traces import probes


def multipliers(
    process: Autoregression, durbin: Sequence[Lag], rho: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    size = process.size
    means = columns.mean(axis=0)
    if process.lag_logdet is None:
        totals = [means, *((lag.matrix @ columns).mean(axis=0) for lag in durbin)]
        direct = [means, *(0 * means for _ in durbin)]
        return np.repeat(np.array([direct, totals])[:, None], len(rho), axis=1)

    region = process.lag_logdet.region
    lagged_traces = -process.lag_logdet.gradient(rho) / size
    traces = np.column_stack(
        [1 + (rho * lagged_traces).sum(axis=1), lagged_traces[:, : len(durbin)]]
    )
    direct = traces[:, :, None] * means
    varying = bool(np.ptp(columns, axis=0).any())
    if not varying and _row_sums_persist(process.lags):
        lagged = process.lags[0].row_sums.mean() / (1 - rho.sum(axis=1))
        sums = np.column_stack([1 + rho.sum(axis=1) * lagged, *(lagged for _ in durbin)])
        return np.array([direct, sums[:, :, None] * means])

    lags, durbin, columns = _one_period(process.lags, durbin, columns)
    size = len(columns)
    scales = np.sqrt((columns**2).mean(axis=0)) + 1e-300
    matrices = [sparse.eye_array(size, format="csr"), *(lag.matrix for lag in durbin)]
    vectors = probes([lag.matrix for lag in lags]) if varying else np.zeros((size, 0))

    def exact(logit: np.ndarray) -> np.ndarray:
        transposed = spatial_filter(lags, region.from_logit(logit), size).T
        solved = solver(transposed)(np.column_stack([np.ones(size), vectors]))
        pulled = [matrix.T @ solved for matrix in matrices]
        diagonals = np.array([(vectors * each[:, 1:]).sum(axis=1) for each in pulled])
        # The trace is known exactly, so probes need only supply the covariance with each column.
        covariances = (diagonals - diagonals.mean(axis=1, keepdims=True)) @ columns
        return np.array([covariances, [each[:, 0] @ columns for each in pulled]]) / size / scales

    found = through_few_points(exact, region.to_logit(rho)) * scales
    return np.array([direct + found[:, 0], found[:, 1]])


def _one_period(
    lags: Sequence[Lag], durbin: Sequence[Lag], columns: np.ndarray
) -> tuple[Sequence[Lag], Sequence[Lag], np.ndarray]:
    """In a balanced panel, with each unit's mean of the columns."""
    own, periods = one_period([*lags, *durbin])
    if periods == 1 or (copies := [*lags, *durbin][0].copies) is None:
        return lags, durbin, columns
    return own[: len(lags)], own[len(lags) :], columns[copies.rows].mean(axis=1)


def _row_sums_persist(lags: Sequence[Lag]) -> bool:
    """Whether every W maps 1 to the same r, and r to itself; then inv(A) 1 has a closed form."""
    sums = lags[0].row_sums
    return all(
        np.allclose(found, sums, rtol=0, atol=1e-12)
        for lag in lags
        for found in (lag.row_sums, lag.matrix @ sums)
    )


def multipliers_by_order(
    process: Autoregression, durbin: Sequence[Lag], rho: np.ndarray, columns: np.ndarray, last: int
) -> np.ndarray:
    """The part that travels exactly k links, for k from 0 to `last`, along a further axis."""
    own, durbin, columns = _one_period(process.lags, durbin, columns)
    size, lags = len(columns), [lag.matrix for lag in own]
    # A power of rho_1 W_1 + rho_2 W_2 is a polynomial in rho; m counts the factors W_2.
    moments = np.zeros((2, 1 + len(durbin), last + 1, last + 1, columns.shape[1]))
    starts = [(1, 0, sparse.csr_array(np.ones((1, size))))]
    starts += [
        (0, rows.start, sparse.eye_array(rows.stop - rows.start, size, k=rows.start, format="csr"))
        for rows in row_blocks(size, max(20_000 // (1 + last // 4) ** 2, 500))
    ]
    for total, first_row, start in starts:
        for power, m, rows in _powers(start, lags, last):
            reached = [rows, *(rows @ lag.matrix for lag in durbin if power < last)]
            for position, matrix in enumerate(reached):
                weights = matrix.toarray()[0] if total else matrix.diagonal(first_row)
                part = columns[first_row : first_row + len(weights)]
                moments[total, position, power, m] += weights @ part / size
    first, second = np.pad(rho, ((0, 0), (0, 2 - rho.shape[1]))).T[:, :, None, None]
    powers = np.arange(last + 1)
    monomials = first ** np.maximum(powers[:, None] - powers, 0) * second**powers
    result = np.einsum("skm,tlkmc->tslck", monomials, moments)
    result[:, :, 1:] = np.roll(result[:, :, 1:], 1, axis=-1)  # a Durbin lag is one link more
    return result


def _powers(
    start: sparse.csr_array, lags: Sequence[sparse.csr_array], last: int
) -> Iterator[tuple[int, int, sparse.csr_array]]:
    """`start` times the sum of all products of `power` matrices, m of which are the second."""
    level = {0: start}
    for power in range(last + 1):
        yield from ((power, m, rows) for m, rows in level.items())
        following: dict[int, sparse.csr_array] = {}
        for m, rows in level.items():
            for second, matrix in enumerate(lags if power < last else ()):
                product = rows @ matrix
                following[m + second] = (
                    following[m + second] + product if m + second in following else product
                )
        level = following
