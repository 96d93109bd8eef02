"""The size of a response and of its noise, which a few wild values cannot inflate."""

import numpy as np
from scipy import linalg, sparse, special

from .factored import Factored, Tall

_FENCE = 25  # robust sds; the long tail of prices or incomes lies within
_HUBER = 2  # robust sds, beyond which a residual counts no further
_ROUNDS = 30
_SLACK = 3  # heavy tails alone put the sd this far above the robust one
_ROUNDING = 1e-11  # of a column's squares
_LEAST_FREEDOM = 10  # for a residual sd that means anything


def robust_sd(values: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values))) / special.ndtri(0.75))


def tamed(y: np.ndarray) -> np.ndarray:
    """`y` with its wild values pulled in to far fences. Without any, it is unchanged."""
    reach = _FENCE * robust_sd(y)
    if reach == 0:
        return y
    return np.clip(y, np.median(y) - reach, np.median(y) + reach)


def robust_noise(columns: np.ndarray, y: np.ndarray, noise: float) -> float:
    """The least-squares `noise`, unless Huber's regression on `columns` leaves far less."""
    lengths = np.linalg.norm(columns, axis=0) + 1e-300
    gram = columns.T @ columns / lengths / lengths[:, None]
    factor = linalg.cho_factor(gram + 1e-10 * np.eye(len(gram)))
    outcome, scale = tamed(y), np.inf
    for _ in range(_ROUNDS):
        fitted = columns @ (linalg.cho_solve(factor, outcome @ columns / lengths) / lengths)
        before, scale = scale, robust_sd(y - fitted)
        if scale > 0.9 * before:
            break
        outcome = fitted + np.clip(y - fitted, -_HUBER * scale, _HUBER * scale)
    return min(noise, _SLACK * scale) if scale > 1e-12 * robust_sd(y) else noise


def ridge_noise(columns: Tall, groups: sparse.csr_array | None = None) -> float:
    """The residual sd of the last column on the others, with next to no penalty.

    `groups` has the indicators of groups that each get a mean. With too few rows it is infinite.
    """
    rows, size = columns.shape
    freedom = rows - size + 1
    of_groups = None
    if groups is not None:
        counts = groups.sum(axis=0)
        freedom -= np.count_nonzero(counts)
        if isinstance(columns, Factored):  # which would not be sparse once demeaned
            sums = sparse.diags_array(np.maximum(counts, 1) ** -0.5) @ groups.T @ columns.basis
            between = Factored(sums, columns.transform)
            of_groups = between.T @ between
        else:
            columns = columns - groups @ (groups.T @ columns / np.maximum(counts, 1)[:, None])
    if freedom <= _LEAST_FREEDOM:
        return np.inf
    gram = columns.T @ columns
    if of_groups is not None:
        # Of a column that the groups span, the difference leaves only rounding, of either sign.
        gram = gram - of_groups + np.diag(_ROUNDING * np.diag(gram))
    scales = np.sqrt(np.diag(gram)) + 1e-300
    root = np.linalg.cholesky(gram / scales / scales[:, None] + 1e-12 * np.eye(size))
    return float(root[-1, -1] * scales[-1] / np.sqrt(freedom))
