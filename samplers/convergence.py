"""R-hat and effective sample sizes, for many columns of draws at once.

They are those of Vehtari, Gelman, Simpson, Carpenter and Buerkner, and equal ArviZ's. It takes a
second to import and milliseconds for a column, which is longer than many of our fits.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import fft, special

from ..numerics.chunks import chunks

LEAST_DRAWS = 4
"""In a chain, for each of its halves to have a variance."""
_TAILS = (1 - 0.89, 0.89)  # the ends of ArviZ's default interval
_CACHED_ENTRIES = 2**17  # so that the working arrays stay in the processor's cache
_PRECISION = np.float32  # of the scores; it is quicker, and gives R-hat to six digits
_DIRECT_LAGS = 24  # most sums of correlations end sooner; for the rest a Fourier transform pays


@dataclass(frozen=True, eq=False)
class Convergence:
    """A value for each column, which is NaN if the column is constant, too short or has a NaN."""

    rhat: np.ndarray
    """The larger of the rank-normalised and the folded one. A single chain has its two halves."""
    bulk_size: np.ndarray
    tail_size: np.ndarray


@np.errstate(divide="ignore", invalid="ignore")
def convergence(draws: np.ndarray) -> Convergence:
    """`draws` has the axes chain and draw, and any others, which are flattened into columns."""
    chains, length = draws.shape[:2]
    table = draws.reshape(chains * length, -1)
    results = np.full((3, table.shape[1]), np.nan)
    for part in chunks(table.shape[1], len(table), entries=_CACHED_ENTRIES, least=8):
        columns = np.ascontiguousarray(table[:, part].T)
        varies = np.flatnonzero(columns.max(axis=1) > columns.min(axis=1))
        if not len(varies) or length < LEAST_DRAWS:
            continue
        columns = columns[varies].reshape(-1, chains, length)
        binary = columns.dtype.kind in "biu" and columns.min() == 0 and columns.max() == 1
        results[:, part.start + varies] = (
            _of_indicators(columns) if binary else _of_numbers(columns)
        )
    return Convergence(*results)


def _of_numbers(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    halves = _split(columns.astype(float, copy=False))
    transformed = np.empty((4, *halves.shape), _PRECISION)
    scores, folded, low, high = transformed.reshape(4, len(halves), -1)
    for j, values in enumerate(halves.reshape(len(halves), -1)):
        distinct, which, counts = _distinct(values)
        scores[j] = _normal_scores(counts, len(values)).take(which)
        ordered = distinct.repeat(counts)
        middle = len(values) // 2
        median = (ordered[middle - 1] + ordered[middle]) / 2
        # The distances fall and then rise, so a merging sort needs only one pass.
        _, place, ties = _tally(np.abs(distinct - median), counts, "stable")
        folded[j] = _normal_scores(ties, len(values)).take(place).take(which)
        if halves.size < columns.size:  # the quantiles count the middle draw of an odd number
            cuts = np.quantile(columns[j], _TAILS)
        else:  # no draw lies between a quantile and the draw below it
            cuts = ordered[[int(share * (len(values) - 1)) for share in _TAILS]]
        low[j], high[j] = values <= cuts[:, None]
    bulk, spread, *tails = map(_Series, transformed)
    tail_size = np.minimum(*(tail.effective_size() for tail in tails))
    return np.fmax(bulk.rhat(), spread.rhat()), bulk.effective_size(), tail_size


def _of_indicators(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ranking, folding or cutting zeros and ones only relabels them, or leaves a constant."""
    halves = _split(columns)
    series = _Series(halves)
    size = series.effective_size()
    return series.rhat(), size, np.minimum(size, halves[0].size)


def _split(columns: np.ndarray) -> np.ndarray:
    """By column, half of a chain, and draw."""
    half, odd = divmod(columns.shape[2], 2)
    even = np.delete(columns, half, axis=2) if odd else columns
    return even.reshape(len(columns), -1, half)


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `np.unique`, but it sorts only one of the zeros, which fill most of a filter's draws."""
    others = np.flatnonzero(values != 0)
    counts = np.ones(len(others) + 1, np.intp)
    counts[-1] = len(values) - len(others)
    if not counts[-1]:
        return _tally(values, counts[:-1], "quicksort")
    distinct, place, counts = _tally(np.append(values[others], 0), counts, "quicksort")
    which = np.full(len(values), place[-1])
    which[others] = place[:-1]
    return distinct, which, counts


def _tally(
    values: np.ndarray, counts: np.ndarray, kind: Literal["quicksort", "stable"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct values in order, each value's place among them, and their total counts."""
    order = values.argsort(kind=kind)
    ordered = values.take(order)
    is_new = np.ones(len(values), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    place = np.empty_like(order)
    place[order] = is_new.cumsum() - 1
    return ordered[is_new], place, np.bincount(place, counts).astype(np.intp)


def _normal_scores(counts: np.ndarray, size: int) -> np.ndarray:
    """The normal quantile of the mean rank of each distinct value, given how often each occurs."""
    return _scores_of_ranks(size).take(2 * counts.cumsum() - counts - 1)


@lru_cache(maxsize=1)
def _scores_of_ranks(size: int) -> np.ndarray:
    """For the ranks 1, 1.5, 2, ..., `size`."""
    ranks = np.arange(2, 2 * size + 1) / 2
    return special.ndtri((ranks - 3 / 8) / (size + 1 / 4)).astype(_PRECISION)


class _Series:
    """Values by column, half of a chain, and draw."""

    def __init__(self, values: np.ndarray) -> None:
        self._deviations = values.astype(_PRECISION)
        means = self._deviations.mean(axis=2)
        self._deviations -= means[..., None]
        self._length, self._size = values.shape[2], values[0].size
        variance = self._covariance(self._deviations, 0)
        self._within = variance * self._length / (self._length - 1)
        self._total = variance + means.var(axis=1, ddof=1)

    def _covariance(self, deviations: np.ndarray, lag: int) -> np.ndarray:
        products = np.vecdot(deviations[..., lag:], deviations[..., : self._length - lag])
        return products.sum(axis=1) / self._size

    def rhat(self) -> np.ndarray:
        return np.sqrt(self._total / self._within)

    def effective_size(self) -> np.ndarray:
        """By Geyer's initial monotone sequence. A constant counts as independent draws."""
        correlations = self._correlations()
        even = correlations[:, ::2]
        pairs = even + correlations[:, 1::2]
        counted = np.logical_and.accumulate(pairs > 0, axis=1)
        counted[:, -1] = False
        end = (np.arange(len(pairs)), counted.sum(axis=1))
        last = np.where(pairs[end] >= 0, even[end], np.maximum(even[end], 0))
        time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=counted) - 1 + last
        time = np.maximum(time, 1 / np.log10(self._size))
        return np.where(self._total > 0, self._size / time, self._size)

    def _correlations(self) -> np.ndarray:
        """By column and lag, at least until an even lag and the next sum to zero or less."""
        lags = max((self._length - 1) // 2, 1) * 2
        result = np.zeros((len(self._total), lags))
        result[:, 0] = 1
        unfinished, deviations = np.arange(len(result)), self._deviations
        for lag in range(1, min(lags, _DIRECT_LAGS)):
            shortfall = self._within[unfinished] - self._covariance(deviations, lag)
            result[unfinished, lag] = 1 - shortfall / self._total[unfinished]
            if lag % 2:
                positive = result[unfinished, lag - 1] + result[unfinished, lag] > 0
                if not positive.any():
                    return result[:, : lag + 3]
                if not positive.all():
                    unfinished, deviations = unfinished[positive], deviations[positive]
        padded = fft.next_fast_len(2 * self._length, real=True)
        power = (np.abs(fft.rfft(deviations, padded)) ** 2).sum(axis=1)
        covariances = fft.irfft(power, padded)[:, 1:lags] / self._size
        shortfall = self._within[unfinished, None] - covariances
        result[unfinished, 1:] = 1 - shortfall / self._total[unfinished, None]
        return result
