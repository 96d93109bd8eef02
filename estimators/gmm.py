"""Two-stage least squares, and its generalisation to autoregressive errors.

For y = Z delta + u and u = lam M u + e, the steps are: two-stage least squares; lam from its
residuals; the same on the data filtered with that lam; and lam again, with efficient weights.
See Arraiz, Drukker, Kelejian and Prucha, A spatial Cliff-Ord-type model with heteroskedastic
innovations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._messages import listing, require_count, warn
from ..priors import Fixed
from ..solvers.conjugate.solver import ConjugateSolver
from ..solvers.conjugate.within import Within
from ..specs.effects.fixed import AbsorbedLevels
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws, Role
from .error_moments import ErrorMoments
from .errors import Errors, RootErrors, WithinErrors
from .estimate import Estimate
from .instruments import Given, Instruments, tall_product
from .regression import admissible, edf_series
from .sandwich import Kernel, square_root

_MOST_ORDERS = 100
_SURELY_STRONG, _MOST_REACH = 30, 0.99  # an F; the size to which an unstable rho or lam is cut


@dataclass(frozen=True, eq=False)
class _Stage:
    """Two-stage least squares on the data filtered with one lam."""

    columns: np.ndarray
    delta: np.ndarray
    basis: np.ndarray
    projected: np.ndarray
    """`basis.T @ columns`."""
    inverse: np.ndarray
    """The error of delta is `e @ basis @ inverse`."""

    @classmethod
    def of(cls, data: np.ndarray, instruments: Instruments) -> "_Stage":
        columns = data[:, :-1]
        # If nothing is endogenous, the filtered columns are their own instruments.
        basis = instruments.basis if instruments.names else columns
        products = basis.T @ data
        scales = np.linalg.norm(products[:, :-1], axis=0)
        inverse = np.linalg.pinv(products[:, :-1] / scales).T / scales
        return cls(columns, products[:, -1] @ inverse, basis, products[:, :-1], inverse)

    def influence(self, further: int) -> np.ndarray:
        """Each row's on delta, and then columns of zeros for so many further parameters."""
        return tall_product(self.basis, np.pad(self.inverse, [(0, 0), (0, further)]))


@dataclass(frozen=True, eq=False)
class _Fit:
    delta: np.ndarray
    lam: np.ndarray
    """Of length one, or empty."""
    stage: _Stage
    e: np.ndarray
    covariance: np.ndarray
    """Of delta, lam and sigma, without a small-sample factor."""
    inside: bool = True


def estimate_gmm(spec: Spec, given: Given, orders: int, kernel: Kernel) -> Estimate:
    response, mu = _require_gmm(spec), spec.predictors["mu"]
    instruments = Instruments.of(spec, given, require_count("orders", orders, most=_MOST_ORDERS))
    basis, rows = mu.coefficients.basis, len(spec.y) - mu.absorbed
    data = np.vstack([basis.orthogonal.T, basis.rest[:, :-1].T, -basis.rest[:, -1]]).T
    if response.process.error is None:
        stage = _Stage.of(data, instruments)
        e = data @ np.r_[-stage.delta, 1]
        covariance = _covariance(kernel, stage.influence(further=1), e, rows)
        fit = _Fit(stage.delta, np.zeros(0), stage, e, covariance)
    else:
        fit = _with_errors(spec, response, data, instruments, kernel)

    size, sigma = len(fit.delta), np.sqrt(fit.e @ fit.e / rows)
    kernel.warn_if_few(size)
    root = square_root(kernel.factor(spec, size, small_sample=False) * fit.covariance)
    draw = _variables(spec, response, np.r_[fit.delta, fit.lam, sigma][None], constant=1.0)
    deviations = _variables(spec, response, root.T, constant=0.0)
    roots = RootErrors({name: each.reshape(len(root), -1).T for name, each in deviations.items()})
    errors: Errors = roots
    if mu.absorption is not None:
        unused = np.zeros((mu.absorbed, 0))
        within = Within(mu.absorption, unused, unused, None, 1.0)
        errors = WithinErrors(roots, within, np.zeros(0), float(sigma))

    attrs: dict[str, object] = {} if kernel.kind == "classical" else {"cov": kernel.words}
    if instruments.names:
        of_first_stage = kernel.factor(spec, instruments.basis.shape[1], small_sample=True)
        tests = instruments.strength(
            kernel, rows, of_first_stage, partial(_lag_scores, response, draw, instruments, fit.e)
        )
        of_moments = len(spec.y) / rows if kernel.kind == "robust" else 1.0
        tests |= instruments.overidentification(
            kernel, fit.stage.projected, fit.e, rows, of_moments
        )
        attrs["instrument_tests"] = tests
    return Estimate(
        method="GMM",
        loglik=np.nan,
        edf=edf_series(spec, {}, {}),
        converged=_is_in_range(response, draw, fit.inside),
        attrs=attrs,
        _spec=spec,
        _values={name: values[0] for name, values in draw.items()},
        _errors=errors,
        _admissible=partial(admissible, response),
        _bulky=frozenset(spec.names(Role.VALUES)),
        _freedom=kernel.freedom(np.inf),
        _clusters=kernel.clusters,
    )


def _lag_scores(
    response: Regression,
    draw: Draws,
    instruments: Instruments,
    e: np.ndarray,
    position: int,
    usual: float,
) -> np.ndarray | None:
    """The first stage of W y has the errors W inv(A) inv(B) e. Their dependence inflates the usual F,
    and the solves are spared where even its most could not make the instruments weak."""
    process, spatial = response.process, response.spatial_draws(draw)[0]
    which = position - len(instruments.names) + len(process.lags)
    radii = np.array([lag.radius for lag in (*process.lags, *process.error_lags)])
    reaches = np.array([each.sum() for each in process.split(np.abs(spatial) * radii)])
    if which < 0 or not usual * np.prod(np.maximum(1 - reaches, 0)) ** 2 < _SURELY_STRONG:
        return None
    spatial = spatial * _MOST_REACH / max(reaches.max(), _MOST_REACH)
    pulled = process.lags[which].matrix.T @ instruments.excluded
    pulled = process.undo_lags(spatial, transposed=True)(pulled)
    return process.undo_errors(spatial, transposed=True)(pulled) * e[:, None]


def _require_gmm(spec: Spec) -> Regression:
    if (obstacle := _obstacle(spec)) is not None:
        raise ValueError(f"method='gmm' does not apply to this {spec.name} model: {obstacle}.")
    assert isinstance(spec.response, Regression)
    return spec.response


def _obstacle(spec: Spec) -> str | None:
    response, mu = spec.response, spec.predictors["mu"]
    if ConjugateSolver.refusal(spec) is not None or mu.is_penalised:
        return (
            "it takes linear, sar, sem and sac with linear terms and fe(), every response exactly, "
            "and no errors= or sigma=, which it does not need. Write fe() for re() and poly() for "
            "ps(), or leave out method="
        )
    assert isinstance(response, Regression)
    if response.process.dynamics is not None:
        return "the lag in time of dynamic= would be biased. Leave out method=: ML corrects it"
    fixed = [name for name, each in response.spatial.items() if not each.free]
    fixed += ["sigma"] if isinstance(response.noise.sigma, Fixed) else []
    if fixed:
        return f"it cannot hold {listing(fixed)} fixed. Leave out that prior, or method="
    error = response.process.error
    if error and mu.absorption and mu.absorption.dummies.carried(error.matrix) is None:
        return (
            "lam needs fixed effects that the graph does not mix, as those of a balanced panel. "
            "Leave out method=, or use linear or sar with cov='cluster' or cov='conley'"
        )
    return None


def _covariance(
    kernel: Kernel,
    influence: np.ndarray,
    e: np.ndarray,
    rows: int,
    quadratic: np.ndarray | None = None,
) -> np.ndarray:
    """It overwrites `influence`, whose last column is left for sigma. `quadratic` is added to the
    scores of the parameter before that."""
    squares = e @ e
    if kernel.kind == "classical":
        products = influence.T @ influence
        products[-1, -1] = 0.5 / rows
        return products * squares / len(e)
    scores = np.multiply(influence, e[:, None], out=influence)
    scores[:, -1] = (e**2 - squares / len(e)) / (2 * np.sqrt(squares * rows))
    if quadratic is not None:
        scores[:, -2] += quadratic
    return kernel.meat(scores)


def _with_errors(
    spec: Spec, response: Regression, data: np.ndarray, instruments: Instruments, kernel: Kernel
) -> _Fit:
    assert response.process.error is not None
    weights, absorption = response.process.error.matrix, spec.predictors["mu"].absorption
    dummies = None if absorption is None else absorption.dummies
    within: Callable[..., np.ndarray] = np.asarray if dummies is None else dummies.within
    moments = ErrorMoments.of(weights, response.spatial["lam"].region, dummies)
    lagged = within(np.asfortranarray(weights @ data))

    def residuals(delta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u and M u."""
        return data @ np.r_[-delta, 1], lagged @ np.r_[-delta, 1]

    def spread(stage: _Stage, e: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How e moves the moments through delta, their variance without that, and with it."""
        variances = np.full(len(e), np.mean(e**2)) if kernel.kind == "classical" else e**2
        linear, own = np.zeros((len(e), 2)), moments.variance(variances)
        if instruments.names:
            linear = stage.basis @ (-2 * stage.inverse @ (stage.columns.T @ moments.times(e)))
        return linear, own, own + linear.T @ (linear * variances[:, None])

    first = moments.solve(*residuals(_Stage.of(data, instruments).delta), np.eye(2))[0]
    stage = _Stage.of(data - first * lagged, instruments)
    delta = stage.delta
    u, lagged_u = residuals(delta)
    lam, inside = moments.solve(u, lagged_u, np.linalg.pinv(spread(stage, u - first * lagged_u)[2]))

    stage, e = _Stage.of(data - lam * lagged, instruments), u - lam * lagged_u
    linear, own, whole = spread(stage, e)
    of_e = moments.times(e)
    slopes = 2 * lagged_u @ of_e
    shares = np.linalg.pinv(whole) @ slopes
    shares /= shares @ slopes  # lam's error is this combination of the moments
    influence = stage.influence(further=2)
    influence[:, -2] = linear @ shares
    rows = len(e) - spec.predictors["mu"].absorbed
    if kernel.groups is None:
        covariance = _covariance(kernel, influence, e, rows)
        covariance[-2, -2] += shares @ own @ shares
    else:
        links = shares[0] * moments.matrices[0] + shares[1] * moments.matrices[1]
        quadratic = kernel.quadratic_factor(links) * e * (of_e @ shares)
        covariance = _covariance(kernel, influence, e, rows, quadratic - quadratic.mean())
    return _Fit(delta, np.array([lam]), stage, e, covariance, inside)


def _variables(spec: Spec, response: Regression, rows: np.ndarray, *, constant: float) -> Draws:
    """From rows of (theta, each rho, lam, sigma). Their errors have no `constant` part."""
    mu = spec.predictors["mu"]
    basis, spatial = mu.coefficients.basis, rows[:, mu.coefficients.basis.size : -1]
    ends = np.column_stack([response.process.split(spatial)[0], np.full(len(rows), constant)])
    coefficients = {"beta": np.hstack([rows[:, : basis.size], ends]) @ basis.to_beta.T}
    for effect in mu.effects:
        if isinstance(effect, AbsorbedLevels):
            coefficients[effect.name] = (
                np.hstack([coefficients["beta"], ends]) @ effect.least_squares.T
            )
    return spec.named_draws(coefficients, {"sigma": rows[:, -1], **response.named_spatial(spatial)})


def _is_in_range(response: Regression, draw: Draws, lam_is_inside: bool) -> bool:
    """If not, a warning says why."""
    rho = response.spatial.get("rho")
    is_stable = rho is None or bool(rho.region.contains(draw["rho"].ravel()))
    if not is_stable:
        warn(
            f"GMM puts rho at {listing(draw['rho'].ravel().round(3).tolist())}, outside its "
            "interval, so impacts and predictions have no meaning. The instruments may be weak or "
            "belong in the formula: try durbin=True, or ML, which keeps rho inside."
        )
    if not lam_is_inside:
        warn(
            "GMM puts lam at an end of its interval, so standard errors do not apply. The model may "
            "lack a trend or a lag of y; or try ML."
        )
    return is_stable and lam_is_inside
