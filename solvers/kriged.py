"""A predictor's terms by group as one penalised regression, around an estimate."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..numerics.factor import Elimination
from ..specs.effects.by_region import ByRegion
from ..specs.predictor import Predictor
from ..specs.spec import Spec
from ..specs.variables import Draws
from .fields import layout_of

_RIDGE = 1e-10  # of the mean weight; a fixed effect has no prior, and a field may be intrinsic


def kriged_effects(predictor: Predictor) -> list[ByRegion]:
    return [each for each in predictor.by_region if each.term.regions.is_continuous]


class GroupedRegression:
    """With the expected information, and all else held at the one `draw`."""

    def __init__(
        self, spec: Spec, parameter: str, effects: Sequence[ByRegion], draw: Draws
    ) -> None:
        self._effects, self._draw = effects, draw
        self.weights = spec.response.information_root(spec.predictors, draw, parameter)
        self._parts = [x.linearised(spec.table.frame, draw) for x in effects]
        self.columns = self.weights @ sparse.hstack([x.columns for x in self._parts], "csr")
        ridge = _RIDGE * np.mean(self.columns.data**2)
        own = [sum(x.penalties, ridge * sparse.eye_array(x.columns.shape[1])) for x in self._parts]
        self._prior = sparse.block_diag(own, "csr")

    def eliminate(self, dense: np.ndarray, links: sparse.sparray | None = None) -> Elimination:
        """Beside these weighted columns. It has covariances wherever `links` has an entry too."""
        data = self.columns.T @ self.columns
        links = abs(data) if links is None else abs(data) + links
        layout = layout_of([each.term for each in self._effects], links)
        right_sides = layout.right_sides(self.columns.T @ dense)
        return Elimination(layout, layout.entries_of(data + self._prior), right_sides)

    def log_integral(self) -> float:
        """What integrating kriged terms out adds to the log-likelihood at their best values."""
        values = np.concatenate([each.coefficients for each in self._parts])
        total = -values @ (self._prior @ values) / 2
        for effect in self._effects:
            sd, lengthscale = (self._draw[each.name].item() for each in effect.hyperparameters)
            total += effect.term.log_determinant([lengthscale], np.log) / 2
            total -= effect.term.sums.rank * np.log(sd)
        nothing = np.zeros((self.columns.shape[0], 0))
        return float(total - self.eliminate(nothing).half_log_determinant)
