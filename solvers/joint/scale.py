"""log sigma as a function of its coefficients."""

import numpy as np

from ...priors import Fixed
from ...specs.responses.regression import Regression
from ...specs.spec import Spec
from ..parts import (
    MOST_DENSE_GROUPS,
    DensePart,
    FieldPart,
    dense_and_fields,
    field_columns,
    linear_part,
    term_parts,
)
from .columns import MixedColumns


class Scale:
    """log sigma is `offset + columns.times(gamma) + groups @ u`. The offset may be one number."""

    def __init__(self, spec: Spec) -> None:
        assert isinstance(spec.response, Regression)
        self.noise, frame = spec.response.noise, spec.table.frame
        self.ids, self.varies = frame.index, "sigma" in spec.predictors
        self.dense: list[DensePart] = []
        self.fields: list[FieldPart] = []
        self.offset: np.ndarray
        if self.varies:
            predictor = spec.predictors["sigma"]
            parts = term_parts("sigma", predictor, frame, dense_groups=MOST_DENSE_GROUPS)
            curves, self.fields = dense_and_fields(parts)
            self.dense = [linear_part("sigma", predictor.coefficients), *curves]
            self.columns = MixedColumns(predictor.coefficients.basis.orthogonal, curves)
            self.offset = predictor.at_origin(frame)
        elif isinstance(self.noise.sigma, Fixed):
            self.columns = MixedColumns(np.ones((len(frame), 0)))
            self.offset = np.log(self.noise.sigma.broadcast("sigma", 1)[0])
        else:
            self.columns = MixedColumns(np.ones((len(frame), 1)))
            self.offset = np.log(self.noise.start)
        self.groups = field_columns(self.fields, len(frame))
