"""The changes in the data whose impacts are taken: which columns, from where, and by how much."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, suggestion, warn
from ..specs.predictor import Predictor
from ..specs.spec import Spec
from ..terms.factors import Factor
from ..terms.times import is_time

type Per = str | float | Mapping[str, str | float] | None

_STEP = 1e-5
_MOST_POINTS = 1_000


@dataclass(frozen=True, eq=False)
class Step:
    """The column `name` goes from `low` to `high`. A single value stands for all rows."""

    label: str
    name: str
    low: pd.Series
    high: pd.Series
    weights: np.ndarray | None = None
    """By row, what makes the small change a derivative in the wanted unit. None between levels."""
    unit: str = ""
    at: float | None = None
    """The value that every row is given first."""


def steps_of(
    spec: Spec, predictors: Sequence[Predictor], per: Per, at: Mapping[str, Any] | None
) -> list[Step]:
    """Derivatives for a numeric variable; for a factor, each level less the first."""
    frame, users = spec.table.frame, _users(spec, predictors)
    levels = {name: list(_between_levels(name, frame[name], users[name])) for name in users}
    numeric = [name for name in users if not levels[name] and not any(map(_jumps, users[name]))]
    units = per if isinstance(per, Mapping) else dict.fromkeys(numeric, 1 if per is None else per)
    _require_numeric("per", units, numeric, users)
    if per is not None:
        _warn_of_long_steps(units, frame)
    if at is not None:
        if not isinstance(at, Mapping) or not at:
            raise TypeError(
                "at= takes values for one column or more, such as {'age': [10, 20, 30]}."
            )
        _require_numeric("at", at, numeric, users)
        return [
            _derivative(name, frame[name], units.get(name, 1), value)
            for name, grid in at.items()
            for value in _read_grid(name, grid, frame[name])
        ]
    steps = []
    for name in users:
        if name in numeric:
            steps.append(_derivative(name, frame[name], units.get(name, 1), None))
        elif levels[name]:
            steps += levels[name]
        else:
            warn(f"{name!r} enters through a step, so it has no marginal effect and is left out.")
    return steps


def _users(spec: Spec, predictors: Sequence[Predictor]) -> dict[str, list[Factor]]:
    """The factors that read each column. Groups, times and a trend are not something to change."""
    users: dict[str, list[Factor]] = {}
    for predictor in predictors:
        groups = [factor for regions in predictor.regions for factor in regions.factors]
        for factor in predictor.formula.covariate_factors:
            for name in () if factor in groups else factor.columns:
                if name not in spec.trend and not is_time(spec.table.frame[name].dtype):
                    users.setdefault(name, []).append(factor)
    return users


def _require_numeric(
    argument: str, given: Mapping[str, Any], numeric: list[str], users: Mapping[str, Any]
) -> None:
    for name in given:
        if name not in users:
            raise ValueError(
                f"{argument}= takes columns of the data that are covariates, and {name!r} is none. "
                f"{suggestion(name, numeric)}"
            )
        if name not in numeric:
            raise ValueError(
                f"{argument}= is for slopes, but {name!r} changes in steps or between levels. Leave "
                f"it out; those with slopes are {listing(numeric) or 'none'}."
            )


def _warn_of_long_steps(units: Mapping[str, Any], frame: pd.DataFrame) -> None:
    for name, unit in units.items():
        low, high = frame[name].min(), frame[name].max()
        if isinstance(unit, Real) and abs(float(unit)) > max(high - low, 1):
            warn(
                f"per= asks for a change of {float(unit):g} in {name!r}, which only runs from {low:g} "
                f"to {high:g}. Check the column's unit."
            )


def _read_grid(name: str, grid: Any, seen: pd.Series) -> list[float]:
    values = np.atleast_1d(grid)
    is_numbers = values.ndim == 1 and values.dtype.kind in "iuf" and np.isfinite(values).all()
    if not is_numbers or not 0 < len(values) <= _MOST_POINTS:
        raise ValueError(f"at= needs from 1 to {_MOST_POINTS:,} finite numbers for {name!r}.")
    if values.min() < seen.min() or values.max() > seen.max():
        warn(
            f"at= goes beyond the data's {name!r}, which runs from {seen.min():g} to {seen.max():g}. "
            "The impacts there are extrapolated."
        )
    return np.unique(values).astype(float).tolist()


def _between_levels(name: str, values: pd.Series, users: list[Factor]) -> Iterator[Step]:
    coded = [f for f in users if f.levels is not None and isinstance(f.node, ast.Name)]
    if coded or values.dtype == "category":
        first, *levels = _levels(values, coded)
        reference = _single(values, first)
        for level in levels:
            yield Step(f"{name}[T.{level}]", name, reference, _single(values, level))
    elif set(values.unique()) == {0, 1}:
        yield Step(name, name, _single(values, 0), _single(values, 1))


def _levels(values: pd.Series, coded: list[Factor]) -> list[object]:
    known = coded[0].levels if coded else None
    return list(values.cat.remove_unused_categories().cat.categories if known is None else known)


def _single(values: pd.Series, level: object) -> pd.Series:
    return pd.Series([level], dtype=values.dtype)


def _jumps(factor: Factor) -> bool:
    steps = ast.Compare | ast.FloorDiv | ast.Mod | ast.BitAnd | ast.BitOr
    return factor.categorical or any(isinstance(node, steps) for node in ast.walk(factor.node))


def _derivative(name: str, column: pd.Series, per: object, at: float | None) -> Step:
    seen = column.to_numpy(float)
    values, spread = seen if at is None else np.full(len(seen), at), seen.std() or 1.0
    # A positive variable may be under a log or a root, so no step may take it past zero.
    is_positive = min(seen.min(), values.min()) >= 0
    step = _STEP * np.where(is_positive & (values > 0), np.minimum(values, spread), spread)
    above, below = values + step, np.maximum(values - step, 0 if is_positive else -np.inf)
    size, unit = _read_unit(name, per, seen, values)
    return Step(name, name, pd.Series(below), pd.Series(above), size / (above - below), unit, at)


def _read_unit(
    name: str, per: object, seen: np.ndarray, values: np.ndarray
) -> tuple[float | np.ndarray, str]:
    """Its size, for all rows or for each, and its name."""
    if isinstance(per, str) and per == "sd":
        return float(seen.std(ddof=1)), "sd"
    if isinstance(per, str) and per == "percent":
        if min(seen.min(), values.min()) < 0:
            raise ValueError(
                f"{name!r} has negative values, so a percent of it means nothing. Give it a number "
                "or 'sd' in per=."
            )
        return values / 100, "percent"
    if isinstance(per, Real) and not isinstance(per, bool) and 0 < abs(float(per)) < np.inf:
        return float(per), f"{float(per):g}"
    raise ValueError(
        f"per= takes 'percent', 'sd' or a number other than zero, not {per!r} for {name!r}."
    )
