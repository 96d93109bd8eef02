"""What the classical fits of a regression share, whichever solver found them."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._messages import warn
from ..priors import Fixed
from ..solvers.parts import DensePart, FieldPart
from ..solvers.smoothing import slices
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws, draw_count

_EDGE = 10.5  # a logit beyond this is at the end of its interval


def is_trustworthy(
    response: Regression, logits: np.ndarray, identified: bool, converged: bool
) -> bool:
    """If not, a warning says why."""
    at_edge = bool((np.abs(logits) > _EDGE).any())
    spatial_names = " or ".join(response.spatial) or "every parameter"
    if at_edge:
        remedy = (
            "With two graphs the process is then barely stable; they may be too alike."
            if len(response.process.lags) == 2
            else "If that is the lower end, try ScaledBeta(lower='eigenvalue')."
        )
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
    rows: list[tuple[str, float]] = [
        *Counter(spec.predictors["mu"].coefficients.design.terms).items(),
        *of_terms.items(),
        *((name, each.region.axes if each.free else 0) for name, each in response.spatial.items()),
        *noise_edf(response, of_scale).items(),
    ]
    return pd.Series([float(edf) for _, edf in rows], [name for name, _ in rows], name="edf")


def admissible(response: Regression, draws: Draws) -> np.ndarray:
    """Which draws have every parameter in its range."""
    inside = np.ones(draw_count(draws), bool)
    inside &= (draws.get("sigma", 1) > 0) & (draws.get("nu", 1) >= 1)
    for name, each in response.spatial.items():
        inside &= each.region.contains(draws[name].reshape(len(inside), -1))
    return inside
