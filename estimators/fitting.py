"""`sz.estimate`: the classical fit of each solver."""

import inspect
from collections.abc import Callable
from typing import Any

import pymc as pm

from .._messages import listing
from ..models.attachment import require_solver
from ..numerics.threads import one_blas_thread
from ..solvers.blocks.solver import BlockSolver
from ..solvers.conjugate.solver import ConjugateSolver
from ..solvers.joint.solver import JointSolver
from ..solvers.latent.solver import LatentSolver
from ..solvers.selection.solver import SelectionSolver
from ..solvers.solver import Solver
from .blocks import estimate_by_blocks
from .conjugate import estimate_conjugate
from .estimate import Estimate
from .joint import estimate_jointly
from .kriged import with_fields_integrated
from .latent import estimate_latent
from .outliers import warn_of_outliers
from .selection import estimate_filter

_ESTIMATORS: dict[type[Solver], Callable[..., Estimate]] = {
    ConjugateSolver: estimate_conjugate,
    JointSolver: estimate_jointly,
    LatentSolver: estimate_latent,
    BlockSolver: estimate_by_blocks,
    SelectionSolver: estimate_filter,
}


def estimate(model: pm.Model, **options: Any) -> Estimate:
    """The classical fit. Priors are ignored, except `Fixed` ones and the interval of rho or lam.

    Without smooth terms it is maximum likelihood. With them it is REML in an autoregressive model
    with normal errors and one sigma, and otherwise penalised likelihood. For a spatial filter it is
    Griffith's stepwise fit.

    Parameters
    ----------
    model
        From `sz.models`. A potential that you added counts as a prior.
    options
        `reml=False` gives maximum likelihood where REML is the default, as textbooks have it for
        random effects. A distributional model takes `smoothing`, which chooses the sds by local
        "ml" (the default), "gaic" or "gcv", and `k`, GAIC's penalty. A spatial filter takes the
        p-values `enter` and `remove`. By default they are 0.05 and 0.10, and stricter for
        eigenvectors that are many for the rows.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> fit = sz.estimate(sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph))
    >>> print(f"{fit.params['rho']:.4f} ({fit.std_errors['rho']:.4f})")
    0.4039 (0.1207)
    """
    solver = require_solver(model, "estimate", of_posterior=False)
    spec, estimator = solver.spec, _ESTIMATORS[type(solver)]
    if unknown := set(options) - set(list(inspect.signature(estimator).parameters)[1:]):
        raise TypeError(
            f"sz.estimate has no option {listing(sorted(unknown))} for a {spec.name} model."
        )
    with one_blas_thread():
        fit = with_fields_integrated(estimator(solver, **options))
    warn_of_outliers(spec, {name: values[None] for name, values in fit._values.items()})
    return fit
