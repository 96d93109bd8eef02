"""Evenly spaced times, some of which may have no rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import count, listing
from .factors import Factor
from .regions import Regions
from .table import plain_column

MOST_STEPS = 100_000
_MOST_EMPTY_SHARE = 0.9  # of the steps; beyond it the times share a step only by chance
_FEW_STEPS = 50  # up to which any share may be empty
_OFF_STEP = 1e-4  # steps, which rounding may leave
_TICKS = 86_400_000  # in a day


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps(Regions):
    """Its ids are all times from the first to the last. Step 0 is the first."""

    first: float
    step: float

    @classmethod
    def of(
        cls, factor: Factor, frame: pd.DataFrame, *, dim: str, owner: str, is_term: bool = True
    ) -> "Steps":
        """If the `owner` is a term, errors also name the terms that could replace it."""
        factor.allow_times(frame, calendar=True)
        seen = np.unique(_numbers(factor, frame, owner, is_term=is_term))
        if len(seen) < 3:
            instead = f" Use C({factor.text})." if is_term else ""
            raise ValueError(f"{owner} needs at least three values of {factor.text!r}.{instead}")
        _refuse_coded_dates(seen, factor, owner)
        step = _greatest_step(seen, exact=factor.clock is not None)
        numbers = (seen - seen[0]) / step
        size = round(numbers[-1]) + 1
        is_sparse = size > _FEW_STEPS and len(seen) < (1 - _MOST_EMPTY_SHARE) * size
        if is_sparse or size > MOST_STEPS or np.abs(numbers - np.rint(numbers)).max() > _OFF_STEP:
            remedy = f"Use ps({factor.text}), or round" if is_term else "Round"
            raise ValueError(
                f"{owner} needs up to {MOST_STEPS:,} evenly spaced times, but the "
                f"{count(len(seen), 'value')} of {factor.text!r} are not. {remedy} "
                "them to periods, as with .dt.to_period('M')."
            )
        grid = seen[0] + step * np.arange(size)
        grid[np.rint(numbers).astype(int)] = seen
        if factor.clock is not None:
            ids = factor.clock.times(grid)
        else:
            ids = pd.Index(grid.astype(int) if (grid == np.rint(grid)).all() else grid)
        return cls(factor, ids, dim, owner, first=float(seen[0]), step=step)

    @property
    def is_ordered(self) -> bool:
        return True

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        return self._known(self.numbers(frame))

    def reach(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The number of a new time is its step: negative, or beyond the last."""
        steps, size = self.numbers(frame), len(self.ids)
        is_new = (steps < 0) | (steps >= size)
        new, among_new = np.unique(steps[is_new], return_inverse=True)
        if len(new) and max(-new[0], new[-1] - size) > MOST_STEPS:
            raise ValueError(
                f"{self.owner} cannot go more than {MOST_STEPS:,} steps from its data."
            )
        steps[is_new] = size + among_new
        return steps, new

    def find(self, ids: Any) -> np.ndarray:
        positions = self.labels.get_indexer(pd.Index(ids))
        if (positions >= 0).all():
            return positions
        if not self.is_column:
            return super().find(ids)
        return self.positions(pd.DataFrame({self.column: plain_column(pd.Series(ids))}))

    def numbers(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's step, which may lie outside the known ones."""
        steps = (_numbers(self.factor, frame, self.owner) - self.first) / self.step
        if (is_off := np.abs(steps - np.rint(steps)) > _OFF_STEP).any():
            raise ValueError(
                f"{self.text!r} lies between the steps of {self.owner} in the rows with id "
                f"{listing(frame.index[is_off])}. Its steps are {listing(self.ids)}."
            )
        return np.rint(steps.clip(-1e15, 1e15)).astype(int)

    def _known(self, steps: np.ndarray) -> np.ndarray:
        if steps.min() < 0 or steps.max() >= len(self.ids):
            raise ValueError(
                f"{self.text!r} has values outside those of {self.owner}, {self.ids[0]} to "
                f"{self.ids[-1]}. Use sz.predict for a forecast."
            )
        return steps


def continued(
    values: np.ndarray, new: np.ndarray, advance: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """A process along the last axis at the `new` steps. It looks alike forwards and backwards.

    `advance` gives a value from the one before it and the one before that.
    """
    size, found = values.shape[-1], np.empty((*values.shape[:-1], len(new)))
    for known, distances in ((values, new - size + 1), (values[..., ::-1], -new)):
        place_of = {distance: place for place, distance in enumerate(distances.tolist())}
        last, before = known[..., -1], known[..., -2]
        for distance in range(1, distances.max() + 1):
            last, before = advance(last, before), last
            if distance in place_of:
                found[..., place_of[distance]] = last
    return found


def _numbers(
    factor: Factor, frame: pd.DataFrame, owner: str, *, is_term: bool = True
) -> np.ndarray:
    if factor.clock is not None or not factor.is_text(frame):
        return factor.numbers(frame)
    values = frame[factor.columns[0]]
    numbers = pd.to_numeric(values.cat.categories, errors="coerce").to_numpy(float)
    if np.isnan(numbers[values.cat.codes]).any():
        instead = f", or use re({factor.text})" if is_term else ""
        raise ValueError(
            f"{owner} needs numbers, dates or periods, but {factor.text!r} is text. Convert it, "
            f"as with pd.to_datetime{instead}."
        )
    return numbers[values.cat.codes]


def _greatest_step(seen: np.ndarray, *, exact: bool) -> float:
    """Whole numbers and dates have a greatest common one. For others it is the least gap."""
    gaps = np.diff(seen)
    if (gaps == np.rint(gaps)).all() and gaps.max() < 2**53:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    if exact:
        return float(np.gcd.reduce(np.rint(gaps * _TICKS).astype(np.int64)) / _TICKS)
    return float((seen[-1] - seen[0]) / np.rint(gaps / gaps.min()).sum())


def _refuse_coded_dates(seen: np.ndarray, factor: Factor, owner: str) -> None:
    """From 201912 to 202001 is one step, and would count as 89."""
    for width, least, most in ((10, 1, 4), (100, 1, 53), (10_000, 101, 1231)):
        years, rest = np.divmod(seen, width)
        is_coded = (years >= 1800) & (years <= 2200) & (rest >= least) & (rest <= most)
        if factor.clock is None and is_coded.all() and np.ptp(years) > 0:
            raise ValueError(
                f"{owner} would count {factor.text!r} as numbers, but it looks like dates: years "
                "with their quarters, months, weeks or days. Convert it to dates or periods, as "
                "with pd.to_datetime(..., format='%Y%m')."
            )
