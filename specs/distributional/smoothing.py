"""Local choices of the smoothing sds: on the working linear model of one block."""

from dataclasses import dataclass

import numpy as np

from ...numerics.search import find_modes
from .block import Block, Prior
from .factor import Factor, Information

LIMIT = 12.0  # how far a log sd may stray from its natural unit


@dataclass(frozen=True, eq=False)
class Freedom:
    """Effective degrees of freedom."""

    by_part: dict[str, float]
    by_sd: np.ndarray
    """Those of the columns that each sd penalises."""


def freedom(block: Block, prior: Prior, factor: Factor) -> Freedom:
    covariance, _, field_squares = factor.variances()
    shrunk = prior.diagonal * covariance.diagonal()
    shares = block.penalties * np.exp(-2 * prior.log_sd[: len(block.penalties), None])
    shares /= np.maximum(prior.diagonal, 1e-300)
    of_fields = block.ranks - field_squares * prior.field_precisions
    of_dense = [float((1 - shrunk[place]).sum()) for place in block.places[: len(block.dense)]]
    by_part = dict(zip((part.name for part in block.parts), [*of_dense, *of_fields], strict=True))
    return Freedom(by_part, np.concatenate([shares @ (1 - shrunk), of_fields]))


class Smoother:
    """Moves the log sds of one block, a step for each cycle of the fit."""

    def __init__(self, block: Block, owned: set[str], criterion: str, k: float) -> None:
        self._block, self._criterion, self._k = block, criterion, k
        each = [part for part in block.parts for _ in range(part.smoothing.size)]
        self.free = np.array([part.smoothing.free and part.name in owned for part in each], bool)
        self._centres = np.log([part.smoothing.unit for part in each])
        least = np.array([part.smoothing.least / part.smoothing.unit for part in each])
        self._lowest = self._centres + np.log(np.maximum(least, np.exp(-LIMIT)))
        self._targets = np.array(
            [np.nan if p.smoothing.edf is None else p.smoothing.edf for p in each]
        )
        lines = {p.name: (~p.penalties.any(axis=0)).sum() for p in block.dense}
        self._lines = np.array([lines.get(part.name, 0) / part.smoothing.size for part in each])
        weights = block.spec.case_weights
        self._rows = len(block.spec.y) if weights is None else weights.sum()
        self._gains, self._last = np.ones(len(each)), np.zeros(len(each))

    def step(
        self, log_sd: np.ndarray, information: Information, working: np.ndarray, squares: float
    ) -> np.ndarray:
        """`working` is Z'Wz and `squares` is z'Wz, for the working response z."""
        block, prior = self._block, Prior(self._block, log_sd)
        factor = prior.factor(information)
        x, used = factor.solve(working + block.shift), freedom(block, prior, factor)
        edf, dispersion = used.by_sd, 1.0
        left = self._rows - sum(used.by_part.values())
        if not block.spec.discrete and left > 1:
            # The working residuals get a free scale, which makes up for a sigma fitted by plain ML.
            dispersion = max((squares - working @ x + x @ prior.at(x)[1]) / left, 1e-3)
        roughness = block.penalties @ x[: block.dense_size] ** 2
        if block.layout is not None:
            fields = x[block.dense_size :]
            roughness = np.r_[
                roughness, np.bincount(block.layout.owner, fields * (block.layout.prior @ fields))
            ]
        fixed = ~np.isnan(self._targets)
        # Schall's update is the fixed point of the local likelihood. A zero edf leaves no signal.
        likelihood = (
            np.log(np.maximum(roughness / dispersion, 1e-300) / np.maximum(edf, 1e-300)) / 2
            - log_sd
        )
        to_target = np.log(np.maximum(self._targets - self._lines, 1e-6) / np.maximum(edf, 1e-12))
        change = np.where(fixed, to_target, np.where(edf > 1e-7, likelihood, 0))
        change *= self.free & (fixed | (self._criterion == "ml"))
        # It crawls where an sd heads for zero, so steps grow while they point the same way.
        self._gains = np.where(
            change * self._last > 0,
            np.minimum(1.6 * self._gains, 50),
            np.where(change * self._last < 0, np.maximum(self._gains / 4, 0.5), 1),
        )
        self._last = change
        moved = log_sd + np.clip(self._gains * change, -1.5, 1.5)
        moved = np.where(self.free, np.clip(moved, self._lowest, self._centres + LIMIT), log_sd)
        if self._criterion == "ml" or not (self.free & ~fixed).any():
            return moved
        return self._search(moved, self.free & ~fixed, information, working, squares)

    def _search(
        self,
        log_sd: np.ndarray,
        chosen: np.ndarray,
        information: Information,
        working: np.ndarray,
        squares: float,
    ) -> np.ndarray:
        block, rows = self._block, self._rows

        def placed(point: np.ndarray) -> np.ndarray:
            trial = log_sd.copy()
            trial[chosen] = np.maximum(self._centres[chosen] + point, self._lowest[chosen])
            return trial

        def merit(point: np.ndarray) -> float:
            prior = Prior(block, placed(point))
            try:
                factor = prior.factor(information)
            except np.linalg.LinAlgError:
                return -np.inf
            x, edf = factor.solve(working), sum(freedom(block, prior, factor).by_part.values())
            residual = squares - working @ x + x @ prior.at(x)[1]
            if self._criterion == "gaic":
                return -(residual + self._k * edf) / 2
            return (
                -rows / 2 * np.log(residual / (rows - edf) ** 2)
                if edf < rows and residual > 0
                else -np.inf
            )

        limits = np.full(np.count_nonzero(chosen), LIMIT - 3)
        best = find_modes(lambda points: np.array([merit(point) for point in points]), limits, 0)[0]
        stay = (log_sd - self._centres)[chosen]
        return placed(best.point) if best.value > merit(stay) + 1e-5 else log_sd
