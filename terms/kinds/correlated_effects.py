"""`(x | group)`: a random intercept and a random slope for each level, which are correlated."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._messages import warn
from ...weights.field import Field
from ..constraints import ZeroSums
from ..fitted import Fitted
from ..grouped import Grouped, Shape, independent_noise
from ..smooth import indicators
from ..splines import row_products
from ..term import Request
from .group_effects import refuse_measurements

_FARTHEST_ORIGIN = 5  # sds of the column, from its mean


class CorrelatedEffects(Grouped, word="re_correlated", written=False):
    """Each level's pair is bivariate normal. As in lme4, the intercept is the value at x = 0."""

    shapes = (Shape("corr", lower=-1, upper=1),)
    prior_name = "Bivariate normal"

    @classmethod
    def words(cls, request: Request) -> list[str]:
        return ["re", *(factor.text for factor in request.arguments)]

    @classmethod
    def endings(cls, request: Request) -> list[str]:
        return ["_sd", "_corr", "_coef"]

    @classmethod
    def constraints(cls, size: int, graph: Field | None) -> ZeroSums:
        return ZeroSums.none(2 * size)

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        refuse_measurements(request, frame)
        term = super().learn(request, frame, graph)
        values, text = term._columns(frame)[:, 1], term._labels[1]
        if abs(values.mean()) > _FARTHEST_ORIGIN * values.std():
            warn(
                f"In {request.text} the intercepts are the values at {text} = 0, far from the "
                f"data, so their correlation with the slopes is near 1 or -1. Use center({text})."
            )
        return term

    def holds(self, other: Grouped) -> bool:
        is_alike = other.is_independent or isinstance(other, CorrelatedEffects)
        return is_alike and other.request.slope in (None, self.request.slope)

    def matrices(self) -> list[sparse.csr_array]:
        each_level = sparse.eye_array(len(self.regions.ids))
        pairs = (np.eye(2), 1 - np.eye(2))
        return [sparse.kron(each_level, sparse.csr_array(pair), format="csr") for pair in pairs]

    def weights(self, shapes: Sequence[Any]) -> list[Any]:
        (correlation,) = shapes
        return [1 / (1 - correlation**2), -correlation / (1 - correlation**2)]

    def log_determinant(self, shapes: Sequence[Any], log: Callable[[Any], Any]) -> Any:
        (correlation,) = shapes
        return -len(self.regions.ids) * log(1 - correlation**2)

    @property
    def _labels(self) -> pd.Index:
        assert self.request.by is not None
        return pd.Index(["Intercept", self.request.by.text])

    @property
    def sd_coords(self) -> dict[str, pd.Index]:
        return {f"{self.name}_coef": self._labels}

    @property
    def sd_numbers(self) -> np.ndarray:
        return np.arange(self.size) % 2

    @property
    def coords(self) -> dict[str, pd.Index]:
        return super().coords | self.sd_coords

    def _columns(self, frame: pd.DataFrame) -> np.ndarray:
        return np.column_stack([np.ones(len(frame)), self.slopes(frame)])  # type: ignore[list-item]

    def typical_sds(self, frame: pd.DataFrame) -> float | np.ndarray:
        """Intercepts far from the data must also make up for what the slopes add on the way."""
        values = self._columns(frame)[:, 1]
        return np.array([values.std() / np.sqrt(np.mean(values**2)), values.std()])

    def basis(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self._basis(frame, self.regions.positions(frame), len(self.regions.ids))

    def _basis(self, frame: pd.DataFrame, positions: np.ndarray, size: int) -> sparse.csr_array:
        rows = len(frame)
        places = (np.tile([0, 1], rows), 2 * np.arange(rows + 1))
        pairs = sparse.csr_array((self._columns(frame).ravel(), *places), (rows, 2))
        return row_products(indicators(positions, size), pairs)

    @property
    def takes_unseen(self) -> bool:
        return True

    def at_new_rows(
        self, frame: pd.DataFrame, fitted: Fitted, rng: np.random.Generator | None
    ) -> tuple[sparse.csr_array, np.ndarray]:
        positions, new = self.regions.reach(frame)
        noise = independent_noise(np.ones((len(fitted.values), len(new))), rng)
        intercepts, correlation = noise(), fitted.shapes
        slopes = correlation * intercepts + np.sqrt(1 - correlation**2) * noise()
        pairs = np.stack([intercepts, slopes], axis=-1) * fitted.sds[:, None]
        values = np.hstack([fitted.values, pairs.reshape(len(pairs), -1)])
        return self._basis(frame, positions, values.shape[1] // 2), values
