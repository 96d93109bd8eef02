"""The predictive distribution of some rows: an equal mixture of the family over the draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import elementwise
from scipy.special import ndtri

from ..families.bounded import Law
from ..families.family import Family
from ..families.numerics import count_quantile
from ..numerics.chunks import chunks
from ..specs.predictive import Predictive, Request
from ..specs.spec import Spec
from .estimate_error import with_own_error
from .fits import Posterior

_ENTRIES = 500_000  # a search for quantiles holds several such arrays
_BRACKETING_DRAWS = 12
_TOLERANCE = 1e-9  # of a quantile's level, relative to the nearer tail
_MOST_SECANTS = 8  # four usually do


@dataclass(frozen=True, eq=False)
class Mixture:
    family: Law
    parameters: dict[str, np.ndarray]
    """By draw and row."""

    @property
    def draws(self) -> int:
        return len(self.parameters["mu"])

    def thinned(self, most: int) -> "Mixture":
        kept = np.linspace(0, self.draws - 1, min(most, self.draws)).astype(int)
        return Mixture(
            self.family, {name: values[kept] for name, values in self.parameters.items()}
        )

    def of_rows(self, rows: slice | np.ndarray) -> "Mixture":
        return Mixture(self.family, {name: x[:, rows] for name, x in self.parameters.items()})

    def _at(self, rows: Any, y: np.ndarray) -> dict[str, np.ndarray]:
        extra = (1,) * (y.ndim - 1)
        return {
            name: v[:, rows].reshape(self.draws, -1, *extra) for name, v in self.parameters.items()
        }

    def cdf(self, y: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """`y` has a row for each row, and may have further axes."""
        return self.family.cdf(y, **self._at(rows, y)).mean(axis=0)

    def log_pdf(self, y: np.ndarray) -> np.ndarray:
        each = self.family.log_pdf(y[None], **self._at(slice(None), y))
        top = np.maximum(each.max(axis=0), -1e300)
        with np.errstate(divide="ignore"):
            return top + np.log(np.exp(each - top).mean(axis=0))

    def quantile(self, q: float) -> np.ndarray:
        """The least y whose cdf reaches q."""
        few = self.family.quantile(q, **self.thinned(_BRACKETING_DRAWS).parameters)
        if self.draws == 1:
            return few[0]
        found = np.full(few.shape[1], np.nan)
        if isinstance(self.family, Family):  # bounds would give the cdf steps or kinks
            search = self._step_to_count if self.family.support.discrete else self._by_secants
            found = search(q, few.mean(axis=0))
        if len(left := np.flatnonzero(~np.isfinite(found))):
            found[left] = self.of_rows(left)._within_brackets(q, few[:, left])
        return found

    def _step_to_count(self, q: float, guess: np.ndarray) -> np.ndarray:
        most = self.parameters["trials"][0] if "trials" in self.parameters else np.inf
        least, rows = self.family.support.lower, {"rows": np.arange(len(guess))}
        return count_quantile(self.cdf, np.array(q), guess, least, most, rows)

    @np.errstate(all="ignore")
    def _by_secants(self, q: float, guess: np.ndarray) -> np.ndarray:
        """On the scale of normal scores, where a cdf is nearly straight. NaN where that fails."""
        found, rows, y, score = np.full(len(guess), np.nan), np.arange(len(guess)), guess, ndtri(q)
        density = np.exp(self.thinned(_BRACKETING_DRAWS).log_pdf(y))
        slope = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / density
        before = None
        for _ in range(_MOST_SECANTS):
            is_open = np.isfinite(y) & np.isfinite(slope) & (slope > 0)
            if not is_open.any():
                break
            rows, y, slope = rows[is_open], y[is_open], slope[is_open]
            reached = self.cdf(y, rows)
            gap = ndtri(reached) - score
            if before is not None:
                slope = (y - before[0, is_open]) / (gap - before[1, is_open])
            is_done = np.abs(reached - q) <= _TOLERANCE * min(q, 1 - q)
            found[rows[is_done]] = y[is_done]
            before, y = np.array([y, gap]), np.where(is_done, np.nan, y - slope * gap)
        return found

    def _within_brackets(self, q: float, few: np.ndarray) -> np.ndarray:
        """It lies among the draws' own quantiles, of which these are a `few`."""
        low, high = few.min(axis=0), few.max(axis=0)
        missed = np.flatnonzero((self.cdf(low) >= q) | (self.cdf(high) < q))
        every = self.family.quantile(q, **self._at(missed, low))
        low[missed], high[missed] = every.min(axis=0), every.max(axis=0)
        rows = np.flatnonzero(self.cdf(low) < q)
        if self.family.support.discrete:
            wide = rows[high[rows] - low[rows] > 1]
            while len(wide):
                middle = (low[wide] + high[wide]) // 2
                reached = self.cdf(middle, wide) >= q
                high[wide[reached]], low[wide[~reached]] = middle[reached], middle[~reached]
                wide = rows[high[rows] - low[rows] > 1]
            low[rows] = high[rows]
        elif len(rows):
            found = elementwise.find_root(
                lambda y, at: self.cdf(y, at.astype(int)) - q,
                (low[rows], high[rows]),
                args=(rows,),
                tolerances={"fatol": _TOLERANCE * min(q, 1 - q)},
            )
            low[rows] = np.where(found.success, found.x, high[rows])
            for atom in self.family.support.atoms:
                low[np.abs(low - atom) <= 1e-14 * atom] = atom
            if (upper := self.parameters.get("upper")) is not None:
                low = np.where(np.isclose(low, upper[0], rtol=1e-12, atol=1e-300), upper[0], low)
        return low


def predictive_of(
    spec: Spec, posterior: Posterior, request: Request, *, jointly: bool = False
) -> Predictive:
    """For random responses `jointly`, the rows of a new level share one value, even in an estimate."""
    if not posterior.is_estimate:
        return spec.predictive(posterior.draws, request)
    predictive = spec.predictive(posterior.draws, replace(request, random_levels=jointly))
    if request.parameters_only:
        return predictive
    return with_own_error(spec, posterior.draws, predictive, of_new_levels=not jointly)


def row_slices(predictive: Predictive, draws: int) -> list[slice]:
    draws = predictive.components or draws * predictive.nodes
    return chunks(len(predictive.table.frame), draws, entries=_ENTRIES, least=4)


def mixtures(predictive: Predictive, draws: int) -> Iterator[tuple[slice, Mixture]]:
    for rows in row_slices(predictive, draws):
        yield rows, Mixture(predictive.family, predictive.parameters(rows))
