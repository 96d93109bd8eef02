"""Impacts taken row by row: for a mean that is not linear in the predictor, or slopes that vary.

A row's mean response is a function of its `etas`, the predictors, where under autoregression that
of mu has been spread by inv(A). A change in a column moves row i by the i-th entry of inv(A) times
the shift if all rows change, and by the diagonal of inv(A) times its own shift if it alone does.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..numerics.chebyshev import interpolant
from ..numerics.chunks import chunks
from ..specs.effects.effect import Site
from ..specs.predictive import Predictive, Request
from ..specs.responses.distribution import Distribution
from ..specs.responses.latent import LatentRegression
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws, draw_count
from .inverses import TOLERANCE, Inverses, OfDraws, Spread, spread_mean
from .original_scale import Unlogged
from .shifts import Shift, shifts
from .steps import Step

type Etas = dict[str, np.ndarray]
"""By parameter, draw and row."""

_STEP = 1e-5  # of a predictor's size
_ENTRIES = 250_000  # a family's mean may be a quadrature, with many such arrays


def row_impacts(
    spec: Spec, draws: Draws, steps: list[Step], *, is_linear: bool, original_scale: bool
) -> np.ndarray:
    """By direct or total, draw and step. With `is_linear` they are those on mu's predictor."""
    rows = _Rows(spec, draws, is_linear, Unlogged.of(spec) if original_scale else None)
    together = groupby(steps, lambda step: None if step.at is None else (step.name, step.at))
    found = np.concatenate([rows.impacts(list(group)) for _, group in together], axis=2)
    if not np.isfinite(found).all():
        raise ValueError(
            f"In some draws {spec.response.family.name} has no finite mean, and so no impacts on it. "
            "Use scale='latent' for those on mu's predictor, or compare medians from sz.quantiles."
        )
    return found


@dataclass(frozen=True, eq=False)
class _Move:
    """What one change does to the predictors."""

    shifts: dict[str, list[Shift]]
    spread: OfDraws | None
    """Of mu's, on a graph."""


class _Graph:
    """What dependence does to the mean and the sd of each row, given the covariates alone."""

    def __init__(self, spec: Spec, draws: Draws) -> None:
        assert isinstance(spec.response, Regression)
        self._spec, self._draws, self._response = spec, draws, spec.response
        links, self._process = spec.response.links, spec.response.process
        self._durbin = links.neighbours if links.lags_covariates else ()
        self._static = self._process.without_time()
        self._spatial = spec.response.spatial_draws(draws)
        self._rho = self._spatial[:, : len(self._static.lags)]
        inverses = Inverses(self._static, self._durbin)
        self._diagonals = interpolant(inverses.diagonals, self._rho, TOLERANCE)
        self._last: tuple[object, Spread, list[Shift]] | None = None

    @cached_property
    def means(self) -> OfDraws:
        return spread_mean(self._spec, self._draws)

    @cached_property
    def _log_variances(self) -> Callable[[np.ndarray], np.ndarray]:
        return interpolant(Inverses(self._process, ()).log_variances, self._spatial, TOLERANCE)

    def log_sds(self, part: slice) -> np.ndarray:
        draws = _some(self._draws, part)
        if "sigma" in self._spec.predictors:
            request = Request(None, np.random.default_rng(0), given="covariates")
            return np.log(self._spec.predictive(draws, request).parameters(slice(None))["sigma"])
        sigma = self._response.typical_sigma(self._spec.predictors, draws)
        return np.log(sigma)[:, None] + self._log_variances(self._spatial[part]) / 2

    def diagonals(self, part: slice) -> np.ndarray:
        """Of inv(A), then of inv(A) times each Durbin lag; by draw, matrix and row."""
        return self._diagonals(self._rho[part])

    def spread(self, parts: list[Shift], *, over_time: bool) -> OfDraws | None:
        """Successive levels of a factor have the same columns, which are solved for once."""
        if not parts:
            return None
        key = (over_time, *((id(each.columns), each.lag) for each in parts))
        if self._last is None or self._last[0] != key:
            self._last = key, self._spread(parts, over_time), parts  # which keep their ids
        return self._last[1].weighted(np.hstack([each.coefficients for each in parts]))

    def _spread(self, parts: list[Shift], over_time: bool) -> Spread:
        blocks = [self._durbin[x.lag - 1].matrix @ x.columns if x.lag else x.columns for x in parts]
        if any(map(sparse.issparse, blocks)):
            columns = sparse.hstack([sparse.csr_array(each) for each in blocks], format="csr")
        else:
            columns = np.hstack(blocks)
        if over_time:
            return Spread(self._process, self._process.split(self._spatial)[0], columns)
        return Spread(self._static, self._rho, columns)


@dataclass(frozen=True, eq=False)
class _Rows:
    spec: Spec
    draws: Draws
    is_linear: bool
    unlogged: Unlogged | None

    @cached_property
    def _graph(self) -> _Graph | None:
        return _Graph(self.spec, self.draws) if self.spec.response.matches_ids else None

    @cached_property
    def _shares(self) -> np.ndarray:
        """Of each row in a mean."""
        weights = self.spec.response.case_weights
        weights = np.ones(len(self.spec.y)) if weights is None else weights
        return weights / weights.sum()

    def impacts(self, steps: list[Step]) -> np.ndarray:
        """For steps that start from the same rows."""
        first, count = steps[0], draw_count(self.draws)
        # A probit's or a Tobit's levels count as slopes, as they do in `latent_multipliers`.
        is_exact = self.unlogged or not (
            self.is_linear or isinstance(self.spec.response, Regression)
        )
        slopes, contrasts, references = {}, {}, {}
        for number, (step, move) in enumerate(zip(steps, self._moves(steps), strict=True)):
            if step.weights is not None or not is_exact:
                slopes[number] = move
                continue
            contrasts[number] = move
            if step.name not in references:
                references[step.name] = self._from_own(step.name, step.low)
        if self.is_linear and self._graph is None:
            return np.array([np.column_stack([self._mean_shift(x) for x in slopes.values()])] * 2)
        start = None
        if first.at is not None and not self.is_linear:
            start = self._from_own(first.name, pd.Series([first.at]), over_time=True)
        moved = {name for move in slopes.values() for name, own in move.shifts.items() if own}
        found = np.empty((2, count, len(steps)))
        for part in self._parts():
            diagonals = None if self._graph is None else self._graph.diagonals(part)
            etas = {} if self.is_linear else self._etas(part)
            if start is not None:
                etas = _plus(etas, _moved(start, part, diagonals)[-1])
            gradient = {name: self._gradient(etas, name) for name in moved}
            for number, move in slopes.items():
                for_each = _moved(move, part, diagonals)
                found[:, part, number] = [self._along(gradient, each, part) for each in for_each]
            starts = {
                name: [_plus(etas, each) for each in _moved(move, part, diagonals)]
                for name, move in references.items()
            }
            levels = {name: self._means(each) for name, each in starts.items()}
            for number, move in contrasts.items():
                name = steps[number].name
                after = self._means(_further(starts[name], _moved(move, part, diagonals)))
                found[:, part, number] = after - levels[name]
        return found

    def _parts(self) -> list[slice]:
        return chunks(draw_count(self.draws), len(self.spec.y), entries=_ENTRIES)

    def _moves(self, steps: list[Step], *, over_time: bool = False) -> Iterator[_Move]:
        names = ["mu"] if self.is_linear else list(self.spec.predictors)
        by_name = (shifts(self.spec, self.spec.predictors[x], self.draws, steps) for x in names)
        for own in zip(*by_name, strict=True):
            found, graph = dict(zip(names, own, strict=True)), self._graph
            spread = None if graph is None else graph.spread(found["mu"], over_time=over_time)
            yield _Move(found, spread)

    def _from_own(self, name: str, value: pd.Series, *, over_time: bool = False) -> _Move:
        """From each row's own value of a column to one for all."""
        step = Step(name, name, self.spec.table.frame[name], value)
        return next(self._moves([step], over_time=over_time))

    def _mean_shift(self, move: _Move) -> np.ndarray:
        total = np.zeros(draw_count(self.draws))
        for shift in move.shifts["mu"]:
            if shift.factors is None:
                total += shift.coefficients @ (self._shares @ shift.columns)
            else:
                total += np.concatenate([shift(part) @ self._shares for part in self._parts()])
        return total

    def _etas(self, part: slice) -> Etas:
        if self._graph is not None:
            return {"mu": self._graph.means(part), "sigma": self._graph.log_sds(part)}
        response, predictors, draws = (
            self.spec.response,
            self.spec.predictors,
            _some(self.draws, part),
        )
        site = Site(self.spec.table.frame, own=True)
        etas = {name: predictor.at(site, draws)() for name, predictor in predictors.items()}
        if isinstance(response, Regression) and "sigma" not in etas:
            etas["sigma"] = np.log(response.typical_sigma(predictors, draws))[:, None]
        return etas

    def _mean(self, etas: Etas) -> np.ndarray:
        """Of the response, by draw and row."""
        response = self.spec.response
        if isinstance(response, LatentRegression) and response.is_probit:
            return special.ndtr(etas["mu"] / np.exp(etas["sigma"]))
        if isinstance(response, Distribution):
            given = response.rows.keywords(etas)
        else:
            given = {"mu": etas["mu"], "sigma": np.exp(etas["sigma"])}
        parameters = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
        predictive = Predictive(response.table, response.family, lambda rows: parameters)
        predictive = response.as_recorded(predictive, Request(None, np.random.default_rng(0)))
        if self.unlogged is not None:
            predictive = self.unlogged.predictive(predictive)
        return predictive.family.mean(**predictive.parameters(slice(None)))

    @np.errstate(invalid="ignore")  # a mean that does not exist is reported in the end
    def _gradient(self, etas: Etas, name: str) -> np.ndarray | float:
        if self.is_linear:
            return 1.0
        step = _STEP * (np.sqrt(np.mean(etas[name] ** 2)) or 1.0)
        above, below = (self._mean(etas | {name: etas[name] + side}) for side in (step, -step))
        return (above - below) / (2 * step)

    def _along(
        self, gradient: dict[str, np.ndarray | float], move: Etas, part: slice
    ) -> np.ndarray:
        means = ((gradient[name] * values) @ self._shares for name, values in move.items())
        return sum(means, np.zeros(part.stop - part.start))

    def _means(self, for_each: list[Etas]) -> np.ndarray:
        return np.array([self._mean(each) @ self._shares for each in for_each])


def _moved(move: _Move, part: slice, diagonals: np.ndarray | None) -> list[Etas]:
    """The change if a row alone moves, and if all do. Off a graph one stands for both."""
    plain = {
        name: np.sum([shift(part) for shift in own], axis=0)
        for name, own in move.shifts.items()
        if own and (name != "mu" or move.spread is None)
    }
    if move.spread is None or diagonals is None:
        return [plain]
    alone = np.sum([diagonals[:, x.lag] * x(part) for x in move.shifts["mu"]], axis=0)
    return [plain | {"mu": alone}, plain | {"mu": move.spread(part)}]


def _plus(etas: Etas, change: Etas) -> Etas:
    return etas | {name: etas[name] + values for name, values in change.items()}


def _further(starts: list[Etas], changes: list[Etas]) -> list[Etas]:
    """In either list, one may stand for both the direct and the total."""
    count = max(len(starts), len(changes))
    return [_plus(starts[i % len(starts)], changes[i % len(changes)]) for i in range(count)]


def _some(draws: Draws, part: slice) -> Draws:
    return {name: values[part] for name, values in draws.items()}
