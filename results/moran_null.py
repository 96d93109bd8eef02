"""The null distribution of Moran's I, given all that a fit has absorbed.

With residuals z of covariance C, the statistic is z'S z over z'z. The coefficients enter through C.
The smoothing sds, rho and lam were each fitted to a quadratic form that resembles z'S z, so the test
uses only the part of z'S z that those forms do not explain, as in Neyman's C(alpha) test.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..dependence.solving import Solve
from ..numerics.factored import Tall, sparse_times
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import filter_of
from ..specs.variables import Draws
from ..terms.identification import group_codes
from .linearisation import linearise
from .working_model import WorkingModel, operator

_LEAST_FREEDOM = 3.0  # with fewer, the residuals' pattern is fixed by the model's columns
_REDUNDANT = 1e-9  # an eigenvalue of the forms' correlations below this is a rounding error
_SECOND_ORDER = 0.1
"""The working model's error in the statistic's mean, as a share of it. That much was measured for
small counts beside fields and group effects. It matters only beyond some thousands of rows."""


@dataclass(frozen=True, eq=False)
class _Form:
    """A quadratic form with a matrix O: its mean is tr(O), and a covariance is 2 tr(O_a O_b)."""

    value: float
    right: np.ndarray
    """O times the probes."""
    left: np.ndarray
    """Likewise its transpose."""


def projection_moments(working: WorkingModel, weights: sparse.csr_array) -> tuple[float, float]:
    """Cliff and Ord's exact mean and variance of z'W z over z'z, for a model without penalties."""
    symmetric = (weights + weights.T) / 2
    freedom = working.residual_traces()[0]
    if working.has_groups:
        left_over = working.leave(working.probes)
        lagged = working.leave(symmetric @ left_over)
        trace, square_trace = np.vdot(left_over, lagged), np.vdot(lagged, lagged)
    else:
        lagged = sparse_times(symmetric, working.dense)
        inner = working.solve(working.dense.T @ lagged)
        trace = -np.trace(inner)
        square_trace = (symmetric.data**2).sum() - 2 * np.trace(working.solve(lagged.T @ lagged))
        square_trace += np.vdot(inner, inner.T)
    return _ratio_moments(freedom, trace, square_trace)


def least_squares_moments(basis: Tall, weights: sparse.csr_array) -> tuple[float, float]:
    """The same for orthonormal columns, which need no factorisation."""
    symmetric = (weights + weights.T) / 2
    lagged = sparse_times(symmetric, basis)
    inner = basis.T @ lagged
    square_trace = (symmetric.data**2).sum() - 2 * np.trace(lagged.T @ lagged) + (inner**2).sum()
    return _ratio_moments(len(basis) - basis.shape[1], -np.trace(inner), square_trace)


def _ratio_moments(freedom: float, trace: float, square_trace: float) -> tuple[float, float]:
    """From the traces of I - H, of its product with the weights, and of that one's square."""
    if freedom < _LEAST_FREEDOM:
        return np.nan, np.nan
    mean = trace / freedom
    return mean, (2 * square_trace + trace**2) / (freedom * (freedom + 2)) - mean**2


def moran_score(spec: Spec, draws: Draws, errors: np.ndarray, weights: sparse.csr_array) -> float:
    """Standard normal if the model is right, and NaN if it leaves nothing to test."""
    working = linearise(spec, draws, errors)
    z = working.residuals
    if working.penalised or working.has_groups or _free_spatial_names(spec):
        gap, variance = _unexplained(spec, draws, working, (weights + weights.T) / 2)
    else:
        mean, variance = projection_moments(working, weights)
        gap = z @ (weights @ z) / (z @ z) - mean
    return float(gap / np.sqrt(variance)) if variance > 0 else np.nan


def _free_spatial_names(spec: Spec) -> list[str]:
    if not isinstance(spec.response, Regression) or not spec.response.has_likelihood:
        return []
    return [name for name, each in spec.response.spatial.items() if each.free]


def _unexplained(
    spec: Spec, draws: Draws, working: WorkingModel, symmetric: sparse.csr_array
) -> tuple[float, float]:
    """The ratio less its regression on the other forms' ratios, and the variance of that."""
    z = working.residuals
    probes = working.probes
    left_over = working.leave(probes)
    freedom = np.vdot(probes, left_over)
    if freedom < _LEAST_FREEDOM:
        return np.nan, np.nan

    def form_of(matrix: LinearOperator) -> _Form:
        return _Form(z @ (matrix @ z), matrix @ left_over, working.leave(matrix @ probes))

    forms = [form_of(aslinearoperator(symmetric))]
    smoothing = working.smoothing()
    forms += [_Form(value, part @ probes, part.T @ probes) for value, part in smoothing]
    for predictor in () if isinstance(spec.response, Regression) else spec.predictors.values():
        for effect in predictor.by_region:
            is_level = effect not in predictor.scalings.values() and effect.term.request.by is None
            if is_level and not effect.term.regions.is_continuous:
                groups = group_codes(effect.term, spec.table.frame)
                forms.append(form_of(_within_groups(symmetric, groups)))
    lag_forms: list[_Form] = []
    if free := _free_spatial_names(spec):
        process = _Process(spec, draws)
        if "lam" in free:
            forms.append(form_of((process.by_lam + process.by_lam.T) / 2))
        if set(free) - {"lam"}:
            lag_forms, correction = _lag_forms(process, working, [h for _, h in smoothing])
    forms += lag_forms

    means = np.array([np.vdot(probes, form.right) for form in forms]) / freedom
    gaps = np.array([form.value for form in forms]) / (z @ z) - means
    centred = [
        replace(form, right=form.right - mean * left_over, left=form.left - mean * left_over)
        for form, mean in zip(forms, means, strict=True)
    ]
    traces = np.array([[np.vdot(a.left, b.right) for b in centred] for a in centred])
    covariance = traces + traces.T
    if lag_forms:
        covariance[-len(lag_forms) :, -len(lag_forms) :] += correction
    covariance /= freedom**2 + 2 * np.vdot(left_over, left_over)
    contrast = np.r_[1.0, -_regression(covariance)]
    is_exact = spec.response.is_normal and filter_of(spec) is None
    doubt = 0.0 if is_exact else _SECOND_ORDER * means[0]
    return contrast @ gaps, contrast @ covariance @ contrast + doubt**2


def _within_groups(symmetric: sparse.csr_array, groups: np.ndarray) -> LinearOperator:
    """The part of the statistic that comes from the squares of the groups' mean residuals.

    For small counts the working model misjudges those by a little, which adds up over many groups.
    """
    sizes = np.bincount(groups)[groups]
    means = sparse.csr_array((1 / sizes, (groups, range(len(groups)))))
    links = symmetric.tocoo()
    inside = groups[links.row] == groups[links.col]
    totals = np.bincount(groups[links.row], links.data * inside, means.shape[0])
    return aslinearoperator(means.T @ sparse.diags_array(totals)) @ aslinearoperator(means)


def _regression(covariance: np.ndarray) -> np.ndarray:
    """The slopes of the first variable on the others, some of which may repeat or be constant."""
    variances = covariance.diagonal()[1:]
    scales = np.where(variances > 0, variances, np.inf) ** -0.5
    correlation = covariance[1:, 1:] * np.outer(scales, scales)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    kept = eigenvalues > _REDUNDANT
    inverse = vectors[:, kept] / eigenvalues[kept] @ vectors[:, kept].T
    return scales * (inverse @ (scales * covariance[1:, 0]))


class _Process:
    """How the residuals move with rho and lam, at the fit."""

    def __init__(self, spec: Spec, draws: Draws) -> None:
        response = spec.response
        predictors = spec.predictors
        assert isinstance(response, Regression)
        process = response.process
        slopes = response.innovation_slopes(predictors, draws)
        spatial = response.spatial_draws(draws).mean(axis=0)
        error_filter = process.filters(spatial)[1]
        scale = sparse.diags_array(slopes, format="csr")
        whiten = scale @ error_filter
        colour = _inverse(process.undo_errors, spatial, process.size) @ aslinearoperator(
            sparse.diags_array(1 / slopes)
        )
        if process.error is not None:
            self.by_lam = aslinearoperator(scale @ process.error.matrix) @ colour
        self.by_rho: list[LinearOperator] = []
        self.lags: list[np.ndarray] = []
        if process.lags:
            undo_lag = _inverse(process.undo_lags, spatial, process.size)
            # Student errors are replaced by their normal scores, which have a variance.
            normalised = response.residuals(predictors, draws)
            y = undo_lag @ (response.mean(predictors, draws) + colour @ normalised)
            for lag in process.lags:
                self.by_rho.append(aslinearoperator(whiten @ lag.matrix) @ undo_lag @ colour)
                self.lags.append(whiten @ lag.of_response(y, response.links.response_mean))


def _lag_forms(
    process: _Process, working: WorkingModel, hat_parts: list[LinearOperator]
) -> tuple[list[_Form], np.ndarray]:
    """Each rho's form z'(lag of y), and what its covariances need beyond 2 tr(O_a O_b).

    The lag is D y, and y holds the penalised terms as well as the errors. So its covariance with z
    is not C but L, which adds each penalty's part of H.
    """
    z = working.residuals
    probes = working.probes
    with_y = sum(hat_parts, operator(working.rows, working.leave, working.leave))
    left_over = working.leave(probes)
    through = with_y @ probes
    of_y = through + with_y.T @ probes - left_over  # its covariance, less that of the fitted values
    forms, spread, signals = [], [], []
    for matrix, lag in zip(process.by_rho, process.lags, strict=True):
        forms.append(_Form(z @ lag, matrix @ through, with_y.T @ (matrix.T @ probes)))
        spread.append((working.leave(matrix @ probes), matrix @ of_y))
        signals.append(lag - matrix @ z)
    scale = np.vdot(probes, left_over) / (z @ z)
    correction = np.empty((len(forms),) * 2)
    for a, b in np.ndindex(correction.shape):
        of_signal = scale * signals[a] @ working.leave(signals[b])
        of_errors = np.vdot(spread[a][0], spread[b][1])
        correction[a, b] = of_signal + of_errors - np.vdot(forms[a].left, forms[b].right)
    return forms, (correction + correction.T) / 2


def _inverse(undo: Callable[..., Solve], spatial: np.ndarray, size: int) -> LinearOperator:
    return operator(size, undo(spatial), undo(spatial, transposed=True))
