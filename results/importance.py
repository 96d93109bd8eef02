"""Pareto-smoothed importance sampling, for many rows at once.

It follows Vehtari, Simpson, Gelman, Yao and Gabry (2024), with the constants that ArviZ uses. Only a
row's largest weights change, so only those are sorted.
"""

import numpy as np
from scipy import special

from ..numerics.chunks import chunks

_LEAST_TAIL = 5
_PRIOR_SHAPE, _PRIOR_DRAWS = 0.5, 10  # the estimate of k is shrunk to the one, as by the other
_CACHED_ENTRIES = 100_000


def leave_out(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """From values by row and draw: each row's log density given the other rows, and its Pareto k.

    `efficiency` is the effective share of the draws.
    """
    count = log_likelihood.shape[1]
    size = int(3 * np.sqrt(count / efficiency)) if count * efficiency > 225 else count // 5
    size = min(max(size, _LEAST_TAIL), count - 1)
    ordered = np.partition(log_likelihood, size, axis=1)
    ordered[:, :size] = np.sort(ordered[:, :size], axis=1)[:, ::-1]
    lowest = ordered[:, size - 1].copy()
    logs = lowest[:, None] - ordered  # of the weights, of which the largest is 1
    raw, cutoff = logs[:, :size], np.exp(logs[:, size, None])
    smoothed, shapes = _smoothed(raw, cutoff)
    total = np.exp(logs[:, size:]).sum(axis=1) + np.exp(smoothed).sum(axis=1)
    # A weight that is not smoothed cancels its draw's likelihood.
    changes = np.column_stack([smoothed - raw, np.full(len(raw), np.log(count - size))])
    elpd = lowest + special.logsumexp(changes, axis=1) - np.log(total)
    shapes[raw[:, 0] == 0] = np.inf  # a chain that stands still leaves a row no tail to fit
    shapes[logs.min(axis=1) >= -1e-12] = 0
    return elpd, shapes


@np.errstate(all="ignore")
def _smoothed(logs: np.ndarray, cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending log weights become the fitted distribution's quantiles, where it could be fitted."""
    size = logs.shape[1]
    excess = np.exp(logs) - cutoff
    parts = chunks(len(logs), size * _candidate_count(size), entries=_CACHED_ENTRIES)
    shapes, scales = np.hstack([_fit(excess[rows]) for rows in parts])[..., None]
    depths = -np.log1p(-(np.arange(size) + 0.5) / size)
    quantiles = cutoff + scales * depths * special.exprel(shapes * depths)
    return np.where(np.isfinite(shapes), np.minimum(np.log(quantiles), 0), logs), shapes[:, 0]


def _candidate_count(size: int) -> int:
    return 30 + int(size**0.5)


def _fit(excess: np.ndarray) -> np.ndarray:
    """The shape and the scale of a generalised Pareto distribution, by Zhang and Stephens (2009)."""
    size = excess.shape[1]
    count, quartile = _candidate_count(size), excess[:, int(size / 4 - 0.5), None]
    offsets = 1 - np.sqrt(count / (np.arange(count) + 0.5))
    candidates = 1 / excess[:, -1:] + offsets / (3 * quartile)
    shapes = np.log1p(-candidates[:, :, None] * excess[:, None]).mean(axis=2)
    profile = size * (np.log(-candidates / shapes) - shapes - 1)
    best = (candidates * special.softmax(profile, axis=1)).sum(axis=1)
    shape = np.log1p(-best[:, None] * excess).mean(axis=1)
    shrunk = (size * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (size + _PRIOR_DRAWS)
    shrunk[np.isnan(shrunk)] = np.inf
    shrunk[quartile[:, 0] <= excess[:, 0]] = np.nan  # ties: it is no such distribution
    return np.array([shrunk, -shape / best])
