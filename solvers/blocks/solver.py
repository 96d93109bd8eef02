"""The solver of independent rows from any family.

Near a point, each row's log-likelihood is about quadratic in one parameter's predictor: it is that
of a weighted regression with the working response eta + score / weight. All of that parameter's
terms form a block, whose precision is Z'WZ plus their penalties. Its factor gives a step of Fisher
scoring, and the Gaussian that guides the sampler.

See Rigby and Stasinopoulos, Generalized additive models for location, scale and shape; and
Gamerman, Sampling from the posterior distribution in generalized linear mixed models.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...priors import Fixed
from ...specs.hyperparameters import Sd
from ...specs.responses.distribution import Distribution
from ...specs.spec import Spec
from ..solver import Solver
from .fitting import fit_penalised
from .model import Model

_EDF_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class BlockSolver(Solver):
    model: Model

    @classmethod
    def refusal(cls, spec: Spec) -> str | None:
        if not isinstance(spec.response, Distribution):
            return "the block solver needs independent rows from a family"
        return None

    @classmethod
    def of(cls, spec: Spec) -> Self:
        model = Model(spec)
        if any(isinstance(each, Sd) and each.edf is not None for each in spec.hyperparameters):
            model = Model(_with_sds_for_edf(model))
        return cls(model.spec, model)


def _with_sds_for_edf(model: Model) -> Spec:
    """A term's edf depends on the working weights, so finding its sd takes a fit."""
    spec, fit = model.spec, fit_penalised(model)
    for name, part in model.parts.items():
        for sd in part.smoothing.hyperparameters:
            if not isinstance(sd, Sd) or sd.edf is None:
                continue
            found = fit.edf[name] / sd.size
            if fit.converged and abs(found - sd.edf) > _EDF_TOLERANCE:
                raise ValueError(
                    f"The term {name} cannot have edf={sd.edf:g}; the nearest is {found:.3g}."
                )
            prior = Fixed(np.exp(fit.state.hyper[name][: sd.size]))
            spec = spec.with_hyperparameter(replace(sd, prior=prior, edf=None))
    return spec
