"""The predictive distribution of some rows: an equal mixture of the family over the draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import elementwise

from ..families.bounded import Law
from ..numerics.chunks import chunks
from ..specs.predictive import Predictive, Request
from ..specs.spec import Spec
from .estimate_error import with_own_error
from .fits import Posterior

_ENTRIES = 500_000  # a search for quantiles holds several such arrays
_BRACKETING_DRAWS = 12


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
        """The least y whose cdf reaches q. It lies among the draws' own quantiles."""
        few = self.family.quantile(q, **self.thinned(_BRACKETING_DRAWS).parameters)
        low, high = few.min(axis=0), few.max(axis=0)
        if self.draws == 1:
            return low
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
                tolerances={"fatol": 1e-9 * min(q, 1 - q)},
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
