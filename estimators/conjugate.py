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
from .errors import Errors, FieldErrors, RootErrors
from .estimate import Estimate
from .information import expected_information
from .least_squares import LeastSquaresEstimate, warn_of_many_coefficients
from .regression import admissible, edf_by_part, edf_series, is_trustworthy
from .variances import (
    expected_variance_information,
    inverse_root,
    observed_variance_information,
    variance_root,
)

_STEP = 1e-6


def estimate_conjugate(solver: ConjugateSolver) -> Estimate:
    model, spec, design = solver.model, solver.spec, solver.model.design
    response, profile = model.response, Profile(model)
    mode = profile.modes[0]
    hyper = profile.coordinates.unpack(mode.point[None])
    solution, sigma = profile.solve(hyper)
    theta = solution.theta()
    draw = model.variables(
        hyper.spatial, sigma, hyper.smoothing, theta, solution.groups(theta, sigma)
    )
    penalty = Penalty(design.penalties, design.fields, hyper.smoothing[0])
    information = _of_coefficients(model, hyper.spatial[0])
    factor = penalty.factor(information)
    root, given, identified = _root(model, draw, information, penalty)

    has_fixed_sigma, rows = isinstance(model.priors.sigma, Fixed), len(spec.y)
    least_squares = not (model.process.parameters or profile.restricted or has_fixed_sigma)
    freedom = rows - design.size if least_squares else np.inf
    if least_squares:
        root *= np.sqrt(rows / freedom)
    elif not profile.restricted and not has_fixed_sigma:
        warn_of_many_coefficients(design.size, rows)
    if design.fields is None:
        of_variances = expected_variance_information(model, penalty, factor)
    else:
        of_variances = observed_variance_information(model, mode.point, float(sigma[0]))
    natural = hyper.smoothing[0] + np.log(sigma) * design.smoothing.is_sd
    roots = _root_errors(model, root, given, natural, variance_root(model, of_variances), sigma[0])
    errors: Errors = roots
    if design.fields is not None and given is not None:
        errors = FieldErrors(roots, design.fields, given, scale=float(sigma[0]))

    logits = mode.point[: profile.coordinates.spatial_size]
    converged = is_trustworthy(response, logits, identified, mode.converged)
    spatial_sd = np.linalg.norm(root[design.size : -1], axis=1)
    warn_of_absorption(model, hyper.spatial[0], spatial_sd)
    by_column, of_fields = penalty.edf(factor)
    edf = edf_by_part(design.dense, by_column[design.linear_size :], design.field_parts, of_fields)
    return (LeastSquaresEstimate if least_squares else Estimate)(
        method="REML" if profile.restricted else "ML",
        loglik=float(response.joint_log_likelihood(spec.predictors, draw)[0]),
        edf=edf_series(spec, edf, {}),
        converged=converged,
        attrs=response.log_determinant_report(hyper.spatial[0], spatial_sd),
        _spec=spec,
        _values={name: values[0] for name, values in draw.items()},
        _errors=errors,
        _admissible=partial(admissible, response),
        _held=frozenset(spec.names(Role.HYPERPARAMETER)),
        _bulky=frozenset(spec.names(Role.VALUES)),
        _freedom=freedom,
    )


def _of_coefficients(model: Model, spatial: np.ndarray) -> Information:
    """The cross-products without the outcomes."""
    whole, size = model.products.information(spatial), model.design.size
    right_sides = np.delete(whole.right_sides, slice(size, model.products.width), axis=1)
    return Information(whole.dense[:size, :size], right_sides, whole.entries)


def _root(
    model: Model, draw: Draws, information: Information, penalty: Penalty
) -> tuple[np.ndarray, Elimination | None, bool]:
    """A root of the covariance of (theta, each rho, lam, sigma), the fields given those, and
    whether the data identify them."""
    size, fields, variance = model.design.size, model.design.fields, draw["sigma"][0] ** 2
    gram = information.dense + np.diag(penalty.diagonal)
    (expected, with_rho), given = expected_information(model, draw, gram), None
    if fields is not None and penalty.fields is not None:
        cross = np.zeros((fields.size, len(expected)))
        cross[:, size : size + with_rho.shape[1]] = variance * with_rho
        right_sides = fields.layout.right_sides(cross)
        right_sides[:, :size] = information.right_sides[:, :size]
        given = penalty.fields.eliminate(replace(information, right_sides=right_sides))
        expected -= given.cross.T @ given.cross / variance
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
) -> RootErrors:
    """`of_variances` is from `variance_root`, and gets standard normals of its own."""
    design, smoothing = model.design, model.design.smoothing
    smoothing_root = np.pad(of_variances[1:], ((0, 0), (root.shape[1], 0)))
    root = np.pad(root, ((0, 0), (0, of_variances.shape[1])))
    if smoothing.size:  # `root` counts every row for sigma, though the terms take their share
        unexplained = of_variances[0] @ of_variances[0] - 1 / (2 * len(model.response.y))
        root[-1, -of_variances.shape[1]] = sigma * np.sqrt(max(unexplained, 0))
    rho, lam = np.split(root[design.size : -1], [len(model.process.lags)])
    roots = {
        "beta": design.basis.to_beta[:, :-1] @ np.vstack([root[: design.linear_size], rho]),
        "rho": rho,
        "lam": lam,
        "sigma": root[-1:],
    }
    coefficients = term_coefficients(design.dense, root[design.linear_size : design.size].T)
    if given is not None:
        coefficients |= term_coefficients(design.field_parts, given.follow(root).T)
    for effect in model.spec.predictors["mu"].effects[1:]:
        roots |= {name: each.T for name, each in effect.from_coefficients(coefficients).items()}
    for name, around in smoothing.named(hyper + np.array([[-_STEP], [_STEP]])).items():
        own, smoothing_root = np.split(smoothing_root, [around.shape[1]])
        roots[name] = own * np.diff(around, axis=0).T / (2 * _STEP)
    return RootErrors({name: roots[name] for name in model.spec.names()})
