"""The effect of a monotone spline, whose normal prior is that of its increments' logarithms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse
from scipy.optimize import isotonic_regression

from ..._choices import learnt
from ...priors.mapped import Mapping
from ...terms.kinds.monotone_spline import SIGNS
from ...terms.smooth import Smooth
from ..given_priors import GivenPriors
from ..variables import Draws
from ..yardstick import Yardstick
from .curve import Curve
from .effect import Linearised
from .sds import choose_sd, typical_value

_LOG_RISE_SD = 2.5
"""Of the mean log increment, so that a curve may move by a hundredth of the spread, or by a hundred."""
_WEAK_LOG_RISE_SD, _WEAK_LOG_SCALE = 0.75, 0.25  # under priors="weak", by a few spreads at most


def _log_rise_sd(yardstick: Yardstick) -> float:
    return _WEAK_LOG_RISE_SD if yardstick.weak else _LOG_RISE_SD


@dataclass(frozen=True, eq=False)
class MonotoneCurve(Curve):
    @classmethod
    def of(
        cls, smooth: Smooth, frame: pd.DataFrame, yardstick: Yardstick, priors: GivenPriors
    ) -> "MonotoneCurve":
        rise = learnt(f"typical rise of {smooth.name}", lambda: float(yardstick.spread))
        smooth = replace(smooth, transform=rise * smooth.transform)
        of_logs = replace(
            yardstick.for_terms_of(1.0), polynomial_in_sigmas=False, terms_in_sigmas=False
        )
        if yardstick.weak:
            of_logs = replace(of_logs, term_scale=_WEAK_LOG_SCALE)
        size = len(smooth.unpenalised)
        typical_sd = float(np.sqrt((1 / smooth.penalties[0, 1:]).sum() / size))
        sd = choose_sd(smooth, typical_sd, of_logs, priors, {})
        return cls(smooth, sd, smooth.unpenalised / (size * _log_rise_sd(yardstick) ** 2), of_logs)

    @property
    def _sums(self) -> np.ndarray:
        """From the increments to the coefficients."""
        assert self.smooth.bend is not None
        return self.smooth.transform @ self.smooth.bend.vectors.T

    def _mapping(self, shape: tuple[int, ...]) -> Mapping:
        assert self.smooth.bend is not None
        return _ThroughIncrements(self._sums, self.smooth.bend.vectors)

    def priors_in_words(self) -> dict[str, str]:
        assert self.sd is not None
        text = (
            f"{self.smooth.request.options['shape'].capitalize()}; its increments' logarithms are a "
            f"random walk with the sd {self.sd.name}, whose mean has the sd "
            f"{_log_rise_sd(self.yardstick):g}"
        )
        return super().priors_in_words() | {self.name: text}

    def nearest_allowed(self, draws: Draws) -> Draws:
        is_increasing = SIGNS[self.smooth.request.options["shape"]] > 0
        rows = [isotonic_regression(row, increasing=is_increasing).x for row in draws[self.name]]
        return {self.name: np.array(rows)}

    def fingerprint(self, frame: pd.DataFrame) -> list[np.ndarray]:
        return [*super().fingerprint(frame), np.sign(self._sums[-1] - self._sums[0])]

    def linearised(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        smooth, bend = self.smooth, self.smooth.bend
        assert bend is not None
        assert self.sd is not None
        free = bend.inverse(np.linalg.lstsq(smooth.transform, draws[self.name].mean(axis=0))[0])
        penalty = smooth.penalties[0] / typical_value(draws, self.sd) ** 2
        return Linearised(
            bend.chain(smooth.design(frame), free),
            free,
            [sparse.diags_array(penalty, format="csr")],
        )


class _ThroughIncrements(Mapping):
    """From standard normals to the coefficients, given the free ones' precision."""

    def __init__(self, sums: np.ndarray, vectors: np.ndarray) -> None:
        self._sums, self._vectors, self._step = sums, vectors, sums[1, 0] - sums[0, 0]

    def _logs(self, z: TensorVariable, precision: TensorVariable) -> TensorVariable:
        return pt.as_tensor(self._vectors) @ (z / pt.sqrt(precision))

    def value(self, z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.as_tensor(self._sums) @ pt.exp(self._logs(z, *parameters))

    def inverse(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.log(pt.diff(value) / self._step) @ self._vectors * pt.sqrt(parameters[0])

    def log_volume(self, z: TensorVariable, *parameters: TensorVariable) -> Any:
        of_sums = np.linalg.slogdet(self._sums.T @ self._sums)[1] / 2
        return of_sums + self._logs(z, *parameters).sum() - pt.log(parameters[0]).sum() / 2
