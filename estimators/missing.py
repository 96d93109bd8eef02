"""ML and REML where some responses are missing, with errors from the observed information."""

from functools import partial

import numpy as np

from ..solvers.conjugate.algebra import Solution
from ..solvers.latent.missing import MissingProfile
from ..solvers.latent.solver import LatentSolver
from ..solvers.penalty import Penalty
from ..specs.responses.latent import LATENT
from ..specs.variables import Draws, Role
from .errors import FieldErrors, RootErrors
from .estimate import Estimate
from .least_squares import warn_of_many_coefficients
from .regression import adjusted_log_likelihood, admissible, edf_by_part, edf_series, is_trustworthy
from .variances import LEAST_CURVATURE

_STEP = 1e-3  # in standard errors
_WIDEST = 30.0  # sd of a logit or a logarithm, beyond which the likelihood counts as flat


def estimate_with_gaps(solver: LatentSolver, *, reml: bool) -> Estimate:
    spec, response, design = solver.spec, solver.response, solver.normal.design
    profile = MissingProfile(solver, reml=reml)
    mode, coordinates = profile.modes[0], profile.coordinates
    hyper = coordinates.unpack(mode.point[None])
    solution, sigma = profile.solve(hyper)
    draw = _variables(solver, profile, mode.point, solution, np.zeros((1, design.size)))

    covariance = profile.covariance(mode.point, _WIDEST) if coordinates.size else np.eye(0)
    roots = _roots(solver, profile, mode.point, covariance, solution, draw)
    errors = FieldErrors(RootErrors(roots), profile.sparse, solution.eliminations[0], sigma[0])
    own = slice(coordinates.spatial_size)
    identified = bool((covariance.diagonal()[own] < (_WIDEST / 2) ** 2).all())
    converged = is_trustworthy(response, mode.point[own], identified, mode.converged)
    mu, seen = spec.predictors["mu"], len(spec.y) - len(response.unseen)
    if not profile.restricted:
        warn_of_many_coefficients(design.linear_size, seen - mu.absorbed)

    loglik = response.observed_log_likelihood(spec.predictors, draw)
    spatial_roots = [np.zeros((0, errors.shared_width)), *(roots[x] for x in response.spatial)]
    spatial_sd = np.linalg.norm(np.vstack(spatial_roots), axis=1)
    attrs = response.log_determinant_report(hyper.spatial[0], spatial_sd)
    attrs |= adjusted_log_likelihood(spec, loglik, draw)
    if mu.is_penalised and not reml and not mu.absorbed:
        attrs["marginal_loglik"] = mode.value
    return Estimate(
        method="REML" if profile.restricted else "ML",
        loglik=loglik,
        edf=edf_series(spec, _edf(profile, hyper.spatial[0], hyper.smoothing[0]), {}),
        converged=converged,
        attrs=attrs,
        _spec=spec,
        _values={name: values[0] for name, values in draw.items()},
        _errors=errors,
        _admissible=partial(admissible, response),
        _held=frozenset(spec.names(Role.HYPERPARAMETER)),
        _bulky=frozenset(spec.names(Role.VALUES, Role.LATENT)),
    )


def _variables(
    solver: LatentSolver,
    profile: MissingProfile,
    point: np.ndarray,
    solution: Solution,
    noise: np.ndarray,
) -> Draws:
    """For each row of standard normal `noise`, with the sparse part at its best given theta."""
    hyper = profile.coordinates.unpack(np.tile(point, (len(noise), 1)))
    assert hyper.sigma is not None
    theta = solution.theta(hyper.sigma[:, None] * noise)
    dense = np.hstack([theta, solution.ends.repeat(len(noise), axis=0)])
    rows = solver.response.unseen
    u, gaps = np.split(solution.eliminations[0].follow(dense.T).T, [-len(rows)], axis=1)
    latent = {LATENT: solver.response.start[rows] + gaps}
    return solver.normal.variables(hyper.spatial, hyper.sigma, hyper.smoothing, theta, u, latent)


def _roots(
    solver: LatentSolver,
    profile: MissingProfile,
    mode: np.ndarray,
    covariance: np.ndarray,
    solution: Solution,
    draw: Draws,
) -> dict[str, np.ndarray]:
    """How each variable follows theta's own errors, and then those of the hyperparameters."""
    design = solver.normal.design
    moved = [_variables(solver, profile, mode, solution, _STEP * np.eye(design.size))]
    for point in mode + _STEP * np.linalg.cholesky(covariance).T:
        there = profile.solve(profile.coordinates.unpack(point[None]))[0]
        moved.append(_variables(solver, profile, point, there, np.zeros((1, design.size))))
    roots = {}
    for name, value in draw.items():
        changes = np.concatenate([each[name] for each in moved]) - value
        roots[name] = changes.reshape(len(changes), -1).T / _STEP
    is_flat = np.zeros(design.smoothing.size, bool)
    variances = covariance.diagonal()[profile.coordinates.smoothing_start :]
    is_flat[design.smoothing.free] = variances > 1 / LEAST_CURVATURE
    for each in design.smoothing.hyperparameters:
        if each.free:
            roots[each.name][is_flat[design.smoothing.place_of(each)]] = np.nan
    return roots


def _edf(profile: MissingProfile, spatial: np.ndarray, smoothing: np.ndarray) -> dict[str, float]:
    design, information = profile.model.design, profile.sparse.information(spatial)
    if not design.smoothing.size:
        return {}
    penalty = Penalty(design.penalties, profile.sparse.fields, smoothing)
    factor = penalty.factor(information.of_first(design.size), layout=profile.sparse.layout)
    by_column, of_fields = penalty.edf(factor)
    return edf_by_part(design.dense, by_column[design.linear_size :], design.field_parts, of_fields)
