"""Local choices of the smoothing sds: on the working linear model of one block."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...numerics.costly_search import find_costly_mode, step_towards_mode
from ...numerics.factor import Factor, Information
from ...numerics.search import find_modes
from .block import Block, Prior

LIMIT = 12.0  # how far a log sd may stray from its natural unit


@dataclass(frozen=True, eq=False)
class Freedom:
    """Effective degrees of freedom."""

    by_part: dict[str, float]
    by_sd: np.ndarray
    """Those of the columns that each sd penalises."""


def freedom(block: Block, prior: Prior, factor: Factor) -> Freedom:
    by_column, of_fields = prior.penalty.edf(factor)
    of_dense = [float(by_column[place].sum()) for place in block.places[: len(block.dense)]]
    by_part = dict(zip((part.name for part in block.parts), [*of_dense, *of_fields], strict=True))
    if block.sparse is not None:
        of_fields = np.repeat(of_fields / block.sparse.sd_counts, block.sparse.sd_counts)
    return Freedom(by_part, np.concatenate([prior.penalty.shares() @ by_column, of_fields]))


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The weighted regression of a working response z on a block's columns Z."""

    information: Information
    pull: np.ndarray
    """Z'Wz."""
    squares: float
    """z'Wz."""

    def residual_squares(self, x: np.ndarray, prior: Prior) -> float:
        """At its penalised fit x."""
        return self.squares - self.pull @ x + x @ prior.at(x)[1]


class Smoother:
    """Moves the hyperparameters of one block, a step for each cycle of the fit."""

    def __init__(
        self, block: Block, owned: set[str], criterion: str, k: float, *, rough: bool = False
    ) -> None:
        """A `rough` one leaves the shapes at their start, and so needs no search."""
        self._block, self._criterion, self._k = block, criterion, k
        smoothing, self.free = block.smoothing, block.owned(owned)
        self._lowest = np.maximum(smoothing.lowest, smoothing.centres - LIMIT)
        self._has_target = ~np.isnan(smoothing.edf)
        each = [part for part in block.parts for _ in range(part.smoothing.size)]
        lines = {p.name: (~p.penalties.any(axis=0)).sum() for p in block.dense}
        self._lines = np.array([lines.get(part.name, 0) / part.smoothing.size for part in each])
        # Schall's update serves a lone sd under local ML. Anything else takes a search.
        has_shapes = np.array([not part.smoothing.is_sd.all() for part in each], bool)
        self._searched = self.free & ~self._has_target & (has_shapes | (criterion != "ml"))
        if rough:
            self.free, self._searched = self.free & smoothing.is_sd, np.zeros(len(each), bool)
        self._has_searched = False
        self._gains, self._last = np.ones(len(each)), np.zeros(len(each))

    def step(self, hyper: np.ndarray, working: WorkingModel) -> np.ndarray:
        block, prior = self._block, Prior(self._block, hyper)
        factor = prior.factor(working.information)
        x, used = factor.solve(working.pull + block.shift), freedom(block, prior, factor)
        response, dispersion = block.model.response, 1.0
        left = response.row_count - sum(used.by_part.values())
        if not response.discrete and left > 1:
            # The working residuals get a free scale, which makes up for a sigma fitted by plain ML.
            dispersion = max(working.residual_squares(x, prior) / left, 1e-3)
        change = np.zeros(len(hyper))
        change[block.smoothing.is_sd] = self._sd_changes(x, prior, used.by_sd, dispersion)
        change *= self.free & ~self._searched
        # It crawls where an sd heads for zero, so steps grow while they point the same way.
        self._gains = np.where(
            change * self._last > 0,
            np.minimum(1.6 * self._gains, 50),
            np.where(change * self._last < 0, np.maximum(self._gains / 4, 0.5), 1),
        )
        self._last = change
        moved = hyper + np.clip(self._gains * change, -1.5, 1.5)
        highest = block.smoothing.centres + LIMIT
        moved = np.where(self.free, np.clip(moved, self._lowest, highest), hyper)
        return self._search(moved, working, dispersion) if self._searched.any() else moved

    def _sd_changes(
        self, x: np.ndarray, prior: Prior, edf: np.ndarray, dispersion: float
    ) -> np.ndarray:
        """Of each log sd: towards its target edf, or else by Schall's fixed point."""
        block, is_sd = self._block, self._block.smoothing.is_sd
        dense, fields = x[: block.dense_size], prior.penalty.fields
        squares = prior.penalty.shares() @ (prior.penalty.diagonal * dense**2)
        if fields is not None:
            squares = np.r_[squares, fields.squares(x[block.dense_size :])]
        by_likelihood = (
            np.log(np.maximum(squares / dispersion, 1e-300) / np.maximum(edf, 1e-300)) / 2
        )
        by_likelihood[edf <= 1e-7] = 0  # no signal is left
        wanted = np.maximum(block.smoothing.edf - self._lines, 1e-6)[is_sd]
        to_target = np.log(wanted / np.maximum(edf, 1e-12))
        return np.where(self._has_target[is_sd], to_target, by_likelihood)

    def _search(self, hyper: np.ndarray, working: WorkingModel, dispersion: float) -> np.ndarray:
        chosen, centres = self._searched, self._block.smoothing.centres

        def placed(point: np.ndarray) -> np.ndarray:
            trial = hyper.copy()
            trial[chosen] = np.maximum(centres[chosen] + point, self._lowest[chosen])
            return trial

        merit = partial(self._merit, working=working, dispersion=dispersion)
        fields, limits = self._block.sparse, np.full(np.count_nonzero(chosen), LIMIT - 3)

        def merits(points: np.ndarray) -> np.ndarray:
            return np.array([merit(placed(point)) for point in points])

        if fields is not None and fields.is_costly:
            costly, tolerance = np.ones(len(limits), bool), fields.tolerance
            if self._has_searched:
                near = (hyper - centres)[chosen].clip(-limits, limits)
                return placed(step_towards_mode(merits, near, limits, tolerance))
            self._has_searched, scanned = True, ~self._block.smoothing.is_sd[chosen]
            found = find_costly_mode(merits, limits, costly, tolerance=tolerance, scanned=scanned)
            return placed(found.point)
        best = find_modes(merits, limits, 0)[0]
        staying = merits((hyper - centres)[None, chosen])[0]
        return placed(best.point) if best.value > staying + 1e-5 else hyper

    def _merit(self, hyper: np.ndarray, working: WorkingModel, dispersion: float) -> float:
        block, prior = self._block, Prior(self._block, hyper)
        try:
            factor = prior.factor(working.information)
        except np.linalg.LinAlgError:
            return -np.inf
        x = factor.solve(working.pull)
        if self._criterion == "ml":
            volume = prior.penalty.log_constant - factor.half_log_determinant
            return volume + working.pull @ x / dispersion / 2
        edf, rows = (
            sum(freedom(block, prior, factor).by_part.values()),
            block.model.response.row_count,
        )
        residual = working.residual_squares(x, prior)
        if self._criterion == "gaic":
            return -(residual + self._k * edf) / 2
        if edf >= rows or residual <= 0:
            return -np.inf
        return -rows / 2 * np.log(residual / (rows - edf) ** 2)
