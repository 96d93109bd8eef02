"""ML and REML, by the conjugate solver."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..numerics.factor import Elimination, Information
from ..priors import Fixed
from ..solvers.conjugate.absorption import warn_of_absorption
from ..solvers.conjugate.densities import Profile
from ..solvers.conjugate.model import Model
from ..solvers.conjugate.solver import ConjugateSolver
from ..solvers.parts import term_coefficients
from ..solvers.penalty import Penalty
from ..specs.variables import Draws, Role
from .errors import Errors, FieldErrors, RootErrors, WithinErrors
from .estimate import Estimate
from .information import regression_information
from .least_squares import LeastSquaresEstimate, warn_of_many_coefficients
from .regression import (
    adjusted_log_likelihood,
    admissible,
    check_stability,
    edf_by_part,
    edf_series,
    is_trustworthy,
    require_reml_flag,
)
from .variances import (
    expected_variance_information,
    inverse_root,
    observed_variance_information,
    variance_root,
)

_STEP = 1e-6


def estimate_conjugate(solver: ConjugateSolver, *, reml: bool = True) -> Estimate:
    require_reml_flag(reml)
    model, spec, design = solver.model, solver.spec, solver.model.design
    response, profile = model.response, Profile(model, reml=reml)
    mode = profile.modes[0]
    hyper = profile.coordinates.unpack(mode.point[None])
    solution, sigma = profile.solve(hyper)
    theta = solution.theta()
    groups = model.groups(solution, hyper.spatial, theta, sigma)
    draw = model.variables(hyper.spatial, sigma, hyper.smoothing, theta, groups)
    penalty = Penalty(design.penalties, design.fields, hyper.smoothing[0])
    information = model.products.information(hyper.spatial[0]).of_first(design.size)
    factor = penalty.factor(information)
    root, given, identified = _root(model, draw, information, penalty)

    mu, has_fixed_sigma = spec.predictors["mu"], isinstance(model.priors.sigma, Fixed)
    rows = len(spec.y) - mu.absorbed
    least_squares = not (model.process.parameters or mu.is_penalised or has_fixed_sigma)
    freedom = rows - design.linear_size if least_squares else np.inf
    inflation = np.sqrt(rows / freedom) if least_squares else 1.0
    root *= inflation
    if not (least_squares or profile.restricted or has_fixed_sigma):
        warn_of_many_coefficients(design.linear_size, rows)
    if design.fields is None:
        of_variances = expected_variance_information(model, penalty, factor)
    else:
        of_variances = observed_variance_information(model, mode.point, float(sigma[0]), reml=reml)
    natural = hyper.smoothing[0] + np.log(sigma) * design.smoothing.is_sd
    lam, of_variances = model.process.split(hyper.spatial[0])[1], variance_root(model, of_variances)
    roots = _root_errors(model, root, given, natural, of_variances, sigma[0], lam)
    errors: Errors = roots
    if design.fields is not None and given is not None:
        errors = FieldErrors(roots, design.fields, given, scale=float(inflation * sigma[0]))
    elif design.within is not None:
        errors = WithinErrors(roots, design.within, lam, float(inflation * sigma[0]))

    logits = mode.point[: profile.coordinates.spatial_size]
    converged = is_trustworthy(response, logits, identified, mode.converged)
    spatial_sd = np.linalg.norm(root[design.size : -1], axis=1)
    warn_of_absorption(model, hyper.spatial[0], spatial_sd)
    by_column, of_fields = penalty.edf(factor)
    edf = edf_by_part(design.dense, by_column[design.linear_size :], design.field_parts, of_fields)
    loglik = float(response.joint_log_likelihood(spec.predictors, draw)[0])
    attrs = response.log_determinant_report(hyper.spatial[0], spatial_sd)
    attrs |= adjusted_log_likelihood(spec, loglik, draw)
    if mu.is_penalised and not reml and not mu.absorbed:
        attrs["marginal_loglik"] = mode.value
    return (LeastSquaresEstimate if least_squares else Estimate)(
        method="REML" if profile.restricted else "ML",
        loglik=loglik,
        edf=edf_series(spec, edf, {}),
        converged=converged,
        attrs=attrs,
        _spec=spec,
        _values={name: values[0] for name, values in draw.items()},
        _errors=errors,
        _admissible=partial(admissible, response, stable=check_stability(response, draw)),
        _held=frozenset(spec.names(Role.HYPERPARAMETER)),
        _bulky=frozenset(spec.names(Role.VALUES)),
        _freedom=freedom,
    )


def _root(
    model: Model, draw: Draws, information: Information, penalty: Penalty
) -> tuple[np.ndarray, Elimination | None, bool]:
    """A root of the covariance of (theta, each rho, lam, sigma), the fields given those, and
    whether the data identify them."""
    size, fields, variance = model.design.size, model.design.fields, draw["sigma"][0] ** 2
    gram = information.dense + np.diag(penalty.diagonal)
    (expected, with_rho), given = regression_information(model, draw, gram), None
    if fields is not None and penalty.fields is not None:
        cross = np.zeros((fields.size, len(expected)))
        cross[:, size : size + with_rho.shape[1]] = variance * with_rho
        right_sides = fields.layout.right_sides(cross)
        right_sides[:, :size] = information.right_sides[:, :size]
        given = penalty.fields.eliminate(replace(information, right_sides=right_sides))
        expected -= given.lost / variance
    spatial = [x.free for x in model.response.spatial.values() for _ in range(x.region.axes)]
    free = np.array([*[True] * size, *spatial, not isinstance(model.priors.sigma, Fixed)])
    root = np.zeros((len(free), np.count_nonzero(free)))
    root[free], identified = inverse_root(expected[np.ix_(free, free)])
    return root, given, identified


def _root_errors(
    model: Model,
    root: np.ndarray,
    given: Elimination | None,
    hyper: np.ndarray,
    of_variances: np.ndarray,
    sigma: float,
    lam: np.ndarray,
) -> RootErrors:
    """`of_variances` is from `variance_root`, and gets standard normals of its own."""
    design, smoothing = model.design, model.design.smoothing
    smoothing_root = np.pad(of_variances[1:], ((0, 0), (root.shape[1], 0)))
    root = np.pad(root, ((0, 0), (0, of_variances.shape[1])))
    mu = model.spec.predictors["mu"]
    if mu.is_penalised:  # `root` counts every row for sigma, though the terms take their share
        rows = len(model.response.y) - mu.absorbed
        unexplained = of_variances[0] @ of_variances[0] - 1 / (2 * rows)
        root[-1, -of_variances.shape[1]] = sigma * np.sqrt(max(unexplained, 0))
    theta, spatial = root[: design.size].T, root[design.size : -1].T
    ends = np.pad(model.process.split(spatial)[0], ((0, 0), (0, 1)))  # the constant has no error
    beta = np.hstack([theta[:, : design.linear_size], ends]) @ design.basis.to_beta.T
    coefficients = {"beta": beta, **term_coefficients(design.dense, theta[:, design.linear_size :])}
    if given is not None:
        coefficients |= term_coefficients(design.field_parts, given.follow(root).T)
    if (within := design.within) is not None:
        v = np.hstack([theta, ends])
        coefficients |= within.by_term(within.effects(v, np.tile(lam, (len(v), 1)), None))
    coefficients = design.uncentred(coefficients, ends)
    roots = {name: each.T for name, each in model.response.named_spatial(spatial).items()}
    roots |= {"beta": beta.T, "sigma": root[-1:]}
    for effect in model.spec.predictors["mu"].effects[1:]:
        roots |= {name: each.T for name, each in effect.from_coefficients(coefficients).items()}
    for name, around in smoothing.named(hyper + np.array([[-_STEP], [_STEP]])).items():
        own, smoothing_root = np.split(smoothing_root, [around.shape[1]])
        roots[name] = own * np.diff(around, axis=0).T / (2 * _STEP)
    return RootErrors({name: roots[name] for name in model.spec.names()})
