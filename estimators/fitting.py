"""`sz.estimate`: the classical fit of each engine."""

import inspect
from collections.abc import Callable
from typing import Any

import pymc as pm

from .._messages import listing
from ..numerics.threads import one_blas_thread
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.base import Spec, require_spec
from ..specs.distributional.spec import DistributionalSpec
from ..specs.outliers import warn_of_outliers
from ..specs.selection.spec import SelectionSpec
from .autoregressive import estimate_autoregression
from .distributional import estimate_distribution
from .estimate import Estimate
from .filters import estimate_filter

_ESTIMATORS: dict[type[Spec], Callable[..., Estimate]] = {
    AutoregressiveSpec: estimate_autoregression,
    DistributionalSpec: estimate_distribution,
    SelectionSpec: estimate_filter,
}


def estimate(model: pm.Model, **options: Any) -> Estimate:
    """The classical fit. Priors are ignored, except `Fixed` ones and the interval of rho or lam.

    Without smooth terms it is maximum likelihood. With them it is REML in an autoregressive model
    with normal errors and one sigma, and otherwise penalised likelihood. A distributional model takes
    two options: `smoothing` chooses the sds by local "ml" (the default), "gaic" or "gcv", and `k` is
    GAIC's penalty.
    For a spatial filter it is Griffith's stepwise fit, with the p-values `enter` and `remove`.
    By default they are 0.05 and 0.10, and stricter for eigenvectors that are many for the rows.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> fit = sz.estimate(sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph))
    >>> print(f"{fit.params['rho']:.4f} ({fit.std_errors['rho']:.4f})")
    0.4039 (0.1207)
    """
    spec: Spec = require_spec(model, "estimate")
    estimator = _ESTIMATORS[type(spec)]
    if unknown := set(options) - set(inspect.signature(estimator).parameters):
        raise TypeError(
            f"sz.estimate has no option {listing(sorted(unknown))} for a {spec.name} model."
        )
    with one_blas_thread():
        fit = estimator(spec, **options)
    warn_of_outliers(spec, {name: values[None] for name, values in fit._values.items()})
    return fit
