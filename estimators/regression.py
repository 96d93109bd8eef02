"""What the classical fits of a regression share, whichever solver found them."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._messages import warn
from ..dependence.dynamics import UNSTABLE_REMEDY
from ..priors import Fixed
from ..solvers.parts import DensePart, FieldPart
from ..solvers.smoothing import slices
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws, draw_count

_EDGE = 10.5  # a logit beyond this is at the end of its interval


def require_reml_flag(reml: object) -> None:
    if not isinstance(reml, bool | np.bool_):
        raise TypeError(f"reml must be True or False, not {reml!r}.")


def is_trustworthy(
    response: Regression, logits: np.ndarray, identified: bool, converged: bool
) -> bool:
    """If not, a warning says why."""
    at_edge = bool((np.abs(logits) > _EDGE).any())
    spatial_names = " or ".join(response.spatial) or "every parameter"
    if at_edge:
        remedy = (
            "With two graphs the process is then barely stable; they may be too alike."
            if len(response.process.spatial_lags) == 2
            else "If that is the lower end, try ScaledBeta(lower='eigenvalue')."
        )
        if response.process.dynamics is not None:
            remedy = "y may have a unit root: model its change from one period to the next."
        warn(
            f"The likelihood is highest at an end of the interval of {spatial_names}, so standard "
            f"errors do not apply. {remedy}"
        )
    elif not identified:
        warn(f"The information matrix is singular: the data do not identify {spatial_names}.")
    elif not converged:
        warn("The search for the maximum of the likelihood did not converge.")
    return converged and identified and not at_edge


def edf_by_part(
    dense: list[DensePart],
    by_column: np.ndarray,
    fields: Iterable[FieldPart],
    of_fields: np.ndarray,
) -> dict[str, float]:
    places = slices(part.size for part in dense)
    edf = {p.name: float(by_column[place].sum()) for p, place in zip(dense, places, strict=True)}
    return edf | {p.name: float(each) for p, each in zip(fields, of_fields, strict=True)}


def noise_edf(response: Regression, of_scale: dict[str, float]) -> dict[str, float]:
    """`of_scale` has those of the terms of log sigma, if it has any."""
    free = {name: float(not isinstance(x, Fixed)) for name, x in response.noise.priors.items()}
    return of_scale | free


def edf_series(spec: Spec, of_terms: dict[str, float], of_scale: dict[str, float]) -> pd.Series:
    response = spec.response
    assert isinstance(response, Regression)
    absorption = spec.predictors["mu"].absorption
    fixed = () if absorption is None else absorption.terms
    rows: list[tuple[str, float]] = [
        *Counter(spec.predictors["mu"].coefficients.design.terms).items(),
        *(of_terms | {term.name: term.size for term in fixed}).items(),
        *((name, each.region.axes if each.free else 0) for name, each in response.spatial.items()),
        *noise_edf(response, of_scale).items(),
    ]
    return pd.Series([float(edf) for _, edf in rows], [name for name, _ in rows], name="edf")


def adjusted_log_likelihood(spec: Spec, plain: float, draw: Draws) -> dict[str, float]:
    """As an attr, if there are fixed effects. It has one row fewer for each, and their Jacobian."""
    response, absorbed = spec.response, spec.predictors["mu"].absorbed
    assert isinstance(response, Regression)
    if not absorbed:
        return {}
    process, spatial = response.process, response.spatial_draws(draw)
    change = process.log_jacobian(spatial, of_errors=True) - process.log_determinant(spatial)
    variance = response.typical_sigma(spec.predictors, draw) ** 2
    return {
        "adjusted_loglik": plain + float((change + absorbed * np.log(2 * np.pi * variance) / 2)[0])
    }


def check_stability(response: Regression, draw: Draws) -> bool:
    """Whether the estimate is stable over time. If not, it warns."""
    dynamics, spatial = response.process.dynamics, response.spatial_draws(draw)
    if dynamics is None or dynamics.is_stable(spatial)[0]:
        return True
    warn(
        "The fitted process is not stable: some pattern of y is multiplied by "
        f"{dynamics.fastest_growth(spatial)[0]:.4g} in each period. It has no long run, and the "
        f"correction for a short panel may fail. {UNSTABLE_REMEDY}"
    )
    return False


def admissible(response: Regression, draws: Draws, *, stable: bool = False) -> np.ndarray:
    """Which draws have every parameter in its range; and if `stable`, are so over time."""
    inside = np.ones(draw_count(draws), bool)
    if stable:
        inside &= response.process.is_stable(response.spatial_draws(draws))
    inside &= (draws.get("sigma", 1) > 0) & (draws.get("nu", 1) >= 1)
    for name, each in response.spatial.items():
        inside &= each.region.contains(draws[name].reshape(len(inside), -1))
    return inside
