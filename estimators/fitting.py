"""`sz.estimate`: the classical fit of each solver."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pymc as pm

from .._messages import listing, require_choice
from .._progress import shows_progress
from ..models.attachment import require_solver, require_spec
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
from .gmm import estimate_gmm
from .joint import estimate_jointly
from .kriged import with_fields_integrated
from .latent import estimate_latent
from .outliers import warn_of_outliers
from .robust import require_sandwich, with_sandwich
from .sandwich import KINDS, read_kernel
from .selection import estimate_filter

_ESTIMATORS: dict[type[Solver], Callable[..., Estimate]] = {
    ConjugateSolver: estimate_conjugate,
    JointSolver: estimate_jointly,
    LatentSolver: estimate_latent,
    BlockSolver: estimate_by_blocks,
    SelectionSolver: estimate_filter,
}


@shows_progress("Estimating")
def estimate(
    model: pm.Model,
    *,
    method: str = "ml",
    instruments: Mapping[str, str | Sequence[str]] | None = None,
    orders: int = 2,
    cov: str | None = None,
    clusters: str | None = None,
    coords: Sequence[str] | None = None,
    radius: float | None = None,
    **options: Any,
) -> Estimate:
    """The classical fit. Priors are ignored, except `Fixed` ones and the interval of rho or lam.

    Without smooth terms it is maximum likelihood. With them it is REML in an autoregressive model
    with normal errors and one sigma, and otherwise penalised likelihood. For a spatial filter it is
    Griffith's stepwise fit.

    Parameters
    ----------
    model
        From `sz.models`. A potential that you added counts as a prior.
    method
        "ml" for those fits. "gmm" is two-stage least squares, with moments for lam that hold under
        heteroskedasticity. It takes `linear`, `sar`, `sem` and `sac` with linear terms and `fe()`.
    instruments
        For GMM: each endogenous covariate with its instruments, which are columns or terms, as in
        `{"price": ["cost", "log(tax)"]}`. Terms and lags made from it are endogenous too.
    orders
        For GMM: how many lags of the exogenous columns, W X to W^orders X, instrument the lag of y.
    cov
        The standard errors: "classical", "robust" to heteroskedasticity, "cluster" or "conley". By
        default they are robust for GMM, and otherwise classical.
    clusters
        For `cov="cluster"`: the column within whose groups errors may be correlated.
    coords, radius
        For `cov="conley"`: two planar coordinates, by default the geometry's, and the distance in
        their unit at which Bartlett's weights reach zero.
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
    >>> model = sz.models.sem("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model, method="gmm")
    >>> print(f"{fit.params['lam']:.4f} ({fit.std_errors['lam']:.4f})")
    0.5123 (0.1459)
    """
    require_choice("method", method, ("ml", "gmm"))
    spec = require_spec(model, "estimate")
    if cov is None:
        cov = "robust" if method == "gmm" else "classical"
    if method == "gmm":
        if options:
            raise TypeError(f"sz.estimate has no option {listing(sorted(options))} for GMM.")
    elif instruments is not None or orders != 2:
        raise ValueError("instruments= and orders= apply only with method='gmm'. Add that.")
    elif cov in KINDS[1:]:
        require_sandwich(spec, cov)
    with one_blas_thread():
        kernel = read_kernel(spec, cov, clusters, coords, radius)
        if method == "gmm":
            fit = estimate_gmm(spec, {} if instruments is None else instruments, orders, kernel)
        else:
            fit = _by_likelihood(model, options)
            fit = fit if cov == "classical" else with_sandwich(fit, kernel)
    warn_of_outliers(fit._spec, {name: values[None] for name, values in fit._values.items()})
    return fit


def _by_likelihood(model: pm.Model, options: dict[str, Any]) -> Estimate:
    solver = require_solver(model, "estimate", of_posterior=False)
    spec, estimator = solver.spec, _ESTIMATORS[type(solver)]
    if unknown := set(options) - set(list(inspect.signature(estimator).parameters)[1:]):
        raise TypeError(
            f"sz.estimate has no option {listing(sorted(unknown))} for a {spec.name} model."
        )
    return with_fields_integrated(estimator(solver, **options))
