"""The skew normal's likelihood is stationary at nu = 0, so a fit from the wrong side stops there."""

import numpy as np

from .fitting import PenalisedFit, fit_penalised
from .model import Model, State

_NEARLY_SYMMETRIC = 0.5  # nu, at which the skewness is 0.02


def best_fit(model: Model, criterion: str = "ml", k: float = 2.0) -> PenalisedFit:
    """That from the usual start, unless the family needs another and it fits better."""
    fits = [fit_penalised(model, criterion, k)]
    may_be_stuck = model.response.family.name == "SN1" and "nu_beta" in model.parts
    if may_be_stuck and np.abs(np.mean(fits[0].state.eta["nu"])) < _NEARLY_SYMMETRIC:
        fits.append(fit_penalised(model, criterion, k, start=_mirrored_start(model)))
    return max(fits, key=lambda fit: model.response.log_likelihood(fit.state.eta))


def _mirrored_start(model: Model) -> State:
    """With the same mean and the opposite skewness, as nearly as the linear terms allow."""
    state, likelihood = model.start(), model.response.likelihood
    usual = likelihood.parameters(state.eta)
    mirrored = {"mu": 2 * likelihood.family.mean(**usual) - usual["mu"], "nu": -usual["nu"]}
    for name, values in mirrored.items():
        if (part := f"{name}_beta") in model.parts:
            columns = model.spec.predictors[name].coefficients.basis.orthogonal
            change = likelihood.links[name].forward(values) - state.eta[name]
            state.free[part] = np.linalg.lstsq(columns, np.nan_to_num(change))[0]
            state.eta[name] = model.eta(name, state.free)
    return state
