"""A fit as a working model, whose residuals have a known distribution."""

import numpy as np

from ..specs.effects.effect import Linearised
from ..specs.spec import Spec
from ..specs.variables import Draws
from .working_model import Term, WorkingModel


def linearise(
    spec: Spec, draws: Draws, residuals: np.ndarray, *, as_selected: bool = False
) -> WorkingModel:
    """`residuals` are the spec's. With `as_selected`, a filter has only the columns that it took."""
    frame = spec.table.frame
    effects = [Linearised(np.zeros((len(residuals), 0)))]
    for parameter, slopes in spec.response.residual_slopes(spec.predictors, draws).items():
        predictor = spec.predictors[parameter]
        effects += predictor.linearised(frame, draws, slopes, as_selected=as_selected)
    return WorkingModel(residuals, [Term.of(effect) for effect in effects])
