"""The likelihood of an estimate with `gp` terms.

A field and the noise share what they explain almost freely, so the likelihood given the field swings
widely between fits that are equally good. With the field integrated out it does not.
"""

from dataclasses import replace

import numpy as np

from .._messages import listing, warn
from ..solvers.kriged import GroupedRegression, kriged_effects
from .estimate import Estimate

_INTERPOLATING = 0.98  # of the degrees of freedom that the mean's other terms leave


def with_fields_integrated(fit: Estimate) -> Estimate:
    """That is exact for a mean with normal errors, and otherwise Laplace's approximation."""
    spec, draw = fit._spec, {name: values[None] for name, values in fit._values.items()}
    change = 0.0
    counts: dict[str, int] = {}
    for name, predictor in spec.predictors.items():
        if effects := kriged_effects(predictor):
            change += GroupedRegression(spec, name, effects, draw).log_integral()
            counts |= {x.name: sum(each.free for each in x.hyperparameters) for x in effects}
    if not counts:
        return fit
    mu = spec.predictors["mu"]
    others = fit.edf.reindex([term.name for term in mu.terms if term.name not in counts]).sum()
    left = spec.response.row_count - np.count_nonzero(draw.get(mu.beta, ())) - others
    if fit.edf[list(counts)].sum() > _INTERPOLATING * left:
        doubt = ", and with Student errors the likelihood is too high" if "nu" in draw else ""
        warn(
            f"{listing(counts)} passes through nearly every row, as the data cannot tell the noise "
            "from a field of so short a range. Predictions at new places hold, but sigma and the "
            f"residuals are far too small{doubt}. Use sz.sample, or a prior Fixed on sigma."
        )
    attrs = dict(fit.attrs)
    if "adjusted_loglik" in attrs:
        attrs["adjusted_loglik"] += change
    return replace(fit, loglik=fit.loglik + change, attrs=attrs, _integrated=counts)
