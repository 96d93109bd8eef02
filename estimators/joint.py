"""Estimates and their errors at the peak of the joint solver's density."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._messages import warn
from ..priors import Fixed, ShiftedGamma
from ..solvers.conjugate.absorption import warn_of_absorption
from ..solvers.joint.fitting import Peak
from ..solvers.joint.solver import JointSolver
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws, Role
from .errors import Errors, FieldErrors, RootErrors
from .estimate import Estimate
from .least_squares import warn_of_many_coefficients
from .regression import (
    adjusted_log_likelihood,
    admissible,
    check_stability,
    edf_by_part,
    edf_series,
    is_trustworthy,
)

_NORMAL_FROM = 200.0  # degrees of freedom
_ROWS_FOR_TAILS = 10  # for each fixed effect; with 6, a nu of 4 came out as 5 or far more
_STEP = 1e-3  # standard deviations


def estimate_jointly(solver: JointSolver) -> Estimate:
    spec, response, design = solver.spec, solver.normal.response, solver.normal.design
    peak, layout = solver.find_peaks(with_priors=False)[0], solver.joint.layout
    fit = JointFit.at(spec, peak, solver.variables)
    spatial = response.spatial_draws(fit.draw)[0]
    sds = (np.linalg.norm(fit.roots[name], axis=1) for name in response.spatial)
    spatial_sd = np.concatenate([[], *sds])
    warn_of_absorption(solver.normal, spatial, spatial_sd)
    if not design.smoothing.size and not isinstance(response.noise.sigma, Fixed):
        warn_of_many_coefficients(design.size, len(spec.y))
    _warn_of_small_groups(spec, response)
    of_fields = fit.of_fields[: len(design.field_parts)]
    of_mean = edf_by_part(
        design.dense, fit.by_column[design.linear_size :], design.field_parts, of_fields
    )
    loglik = float(response.joint_log_likelihood(spec.predictors, fit.draw)[0])
    attrs = response.log_determinant_report(spatial, spatial_sd)
    is_penalised = any(each.is_penalised for each in spec.predictors.values())
    return Estimate(
        method="penalised ML" if is_penalised else "ML",
        loglik=loglik,
        edf=edf_series(spec, of_mean, fit.edf_of_scale),
        converged=is_trustworthy(response, peak.x[layout.logits], fit.identified, peak.converged),
        attrs=attrs | adjusted_log_likelihood(spec, loglik, fit.draw),
        _spec=spec,
        _values=fit.values,
        _errors=fit.errors,
        _admissible=partial(admissible, response, stable=check_stability(response, fit.draw)),
        _held=fit.held,
        _bulky=frozenset(spec.names(Role.VALUES)),
    )


def _warn_of_small_groups(spec: Spec, response: Regression) -> None:
    effects = spec.predictors["mu"].absorbed
    if isinstance(response.noise.nu, ShiftedGamma) and len(spec.y) < _ROWS_FOR_TAILS * effects:
        warn(
            f"With {len(spec.y) / effects:.2g} rows for each fixed effect, the effects take up the "
            "outliers, so this estimate of nu and sigma is too large. Use sz.sample."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class JointFit:
    values: dict[str, np.ndarray]
    roots: dict[str, np.ndarray]
    """Each variable's error as a linear map of standard normals. A smoothing sd has none."""
    errors: Errors
    by_column: np.ndarray
    of_fields: np.ndarray
    """The effective degrees of freedom of each dense element of `x`, and of each field."""
    edf_of_scale: dict[str, float]
    identified: bool
    held: frozenset[str]

    @classmethod
    def at(
        cls, spec: Spec, peak: Peak, variables: Callable[[np.ndarray, np.ndarray], Draws]
    ) -> "JointFit":
        """By the observed information, which exists even if the errors have no variance."""
        layout, given = peak.surrogate.layout, peak.surrogate.given(peak.h)
        at_limit = _nu_is_at_a_limit(peak)
        # The factor is triangular and nu is last, so the other directions leave it alone.
        # Along them the fields follow, and given the rest they keep their expected information.
        directions = given.dense_directions()[: layout.dense_size - int(at_limit)]
        slopes = [
            peak.objective(peak.x - step)[1] - peak.objective(peak.x + step)[1]
            for step in _STEP * directions
        ]
        curvature = np.reshape(slopes, directions.shape) @ directions.T / (2 * _STEP)
        eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        identified = bool((eigenvalues > 1e-6).all())
        lengths = np.maximum(eigenvalues, 1e-6) ** -0.5

        steps = _STEP * vectors.T @ directions
        points = peak.x + np.vstack([np.zeros(layout.size), steps, -steps])
        found = variables(points, np.tile(peak.h, (len(points), 1)))
        held = {*spec.names(Role.HYPERPARAMETER), *(["nu"] if at_limit else [])}
        roots = {}
        for name, array in found.items():
            above, below = array[1:].reshape(2, len(steps), array[0].size)
            roots[name] = (above - below).T * lengths / (2 * _STEP)
            roots[name] += np.nan if name in held else 0
        errors: Errors = RootErrors(roots)
        if layout.fields is not None and given.factor.sparse is not None:
            errors = FieldErrors(RootErrors(roots), layout.fields, given.factor.sparse)
        by_column, of_fields = given.penalty.edf(given.factor)
        scale, of_mean = layout.scale, len(of_fields) - len(layout.scale.fields)
        return cls(
            values={name: array[0] for name, array in found.items()},
            roots=roots,
            errors=errors,
            by_column=by_column,
            of_fields=of_fields,
            edf_of_scale=edf_by_part(
                scale.dense, by_column[layout.gamma], scale.fields, of_fields[of_mean:]
            ),
            identified=identified,
            held=frozenset(held),
        )

    @property
    def draw(self) -> Draws:
        return {name: value[None] for name, value in self.values.items()}


def _nu_is_at_a_limit(peak: Peak) -> bool:
    layout = peak.surrogate.layout
    if layout.tail_prior is None:
        return False
    if layout.nu(peak.x) > _NORMAL_FROM:
        reason = "so large that the errors are as good as normal. Use errors='normal'"
    elif layout.nu(peak.x) < layout.tail_prior.lower + 0.01:
        reason = (
            f"at its lower bound, {layout.tail_prior.lower:g}. Look for outliers, or use sz.sample"
        )
    else:
        return False
    warn(f"The estimate of nu has no standard error, as it is {reason}.")
    return True
