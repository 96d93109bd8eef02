"""The parts of each predictor, with their priors and the defaults filled in."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._choices import learnt, option
from ...priors import Fixed, Flat, HalfNormal, InverseGamma, Normal
from ...priors.checks import choose
from ...priors.scales import HalfStudent
from ...terms.predictor import Predictor
from ...terms.regions import RegionTerm
from ...terms.smooths import Smooth
from .linear import LinearBasis
from .parts import NO_SMOOTHING, DensePart, FieldPart, Part, Smoothing

WEAK = 2.5
"""The default prior sd of the coefficient of an orthogonal column, in the predictor's unit."""
_FACTOR_UNIT = 0.5  # a large change in a scaling factor
_MOST_DISTINCT_ENTRIES = 30_000  # up to which a dense matrix of distinct rows is the quicker


def choose_priors(
    given: Any, predictors: dict[str, Predictor], linear: dict[str, LinearBasis]
) -> dict[str, Any]:
    allowed: dict[str, tuple[type, ...]] = {}
    fixed_by_edf = []
    for parameter, predictor in predictors.items():
        if linear[parameter].names:
            allowed[predictor.beta] = (Normal, Flat)
        terms = [(s.name, s.request.edf) for s in predictor.smooths if len(s.penalties)]
        for name, edf in terms + [(term.name, term.edf) for term in predictor.region_terms]:
            allowed[f"{name}_sd"] = (InverseGamma, HalfNormal, Fixed)
            if edf is not None:
                fixed_by_edf.append(f"{name}_sd")
    if isinstance(given, str) and given == "paper":
        free = [name for name in allowed if name not in fixed_by_edf]
        return {
            name: InverseGamma(0.001, 0.001) if name.endswith("_sd") else Flat() for name in free
        }
    for predictor in predictors.values():  # the paper has no levels, so its priors leave them be
        for term in predictor.region_terms:
            if term.levels is not None:
                allowed[f"{term.levels.name}_sd"] = (InverseGamma, HalfNormal, Fixed)
    chosen = choose(given, allowed)
    for name, prior in chosen.items():
        if name in fixed_by_edf:
            raise ValueError(f"priors: edf= already fixes {name!r}.")
        if isinstance(prior, Fixed) and np.min(prior.value) <= 0:
            raise ValueError(f"priors: {name!r} must be fixed above 0, not at {prior.value!r}.")
        if isinstance(prior, InverseGamma) and not prior.proper:
            raise ValueError(
                f"priors: InverseGamma(0, 0) on {name} makes the posterior improper. "
                "Use HalfNormal, or positive parameters."
            )
    return chosen


def dense_parts(
    parameter: str,
    predictor: Predictor,
    linear: LinearBasis,
    frame: pd.DataFrame,
    unit: float,
    priors: dict[str, Any],
) -> list[DensePart]:
    """The linear columns, then each smooth term."""
    parts = []
    if linear.names:
        parts.append(_linear_part(predictor.beta, parameter, linear, priors.get(predictor.beta)))
    for smooth in predictor.smooths:
        part = _smooth_part(smooth, parameter, frame, unit, priors.get(f"{smooth.name}_sd"))
        scale = predictor.scales.get(smooth.name)
        parts.append(part if scale is None else replace(part, scale=scale.name))
    return parts


def make_parts(
    parameter: str,
    predictor: Predictor,
    linear: LinearBasis,
    frame: pd.DataFrame,
    unit: float,
    priors: dict[str, Any],
) -> list[Part]:
    parts: list[Part] = [*dense_parts(parameter, predictor, linear, frame, unit, priors)]
    for term in predictor.regional:
        parts += _field_parts(parameter, term, frame, unit, priors)
    for curve, term in predictor.scales.items():
        parts += _field_parts(parameter, term, frame, _FACTOR_UNIT, priors, curve)
    return parts


def _field_parts(
    parameter: str,
    term: RegionTerm,
    frame: pd.DataFrame,
    unit: float,
    priors: dict[str, Any],
    curve: str | None = None,
) -> list[FieldPart]:
    """The term, then its levels."""
    rows = term.positions(frame)
    part = FieldPart(parameter, term, rows, _smoothing(term, unit, priors), curve)
    if term.levels is None:
        return [part]
    level_rows = term.level_of[rows]
    seen = len(np.unique(level_rows))
    # A level without rows follows its prior, whose tail would rule a mean under a log link.
    default = HalfStudent(unit) if seen == len(term.levels.ids) else HalfNormal(unit)
    prior = priors.get(f"{term.levels.name}_sd") or default
    # From a few levels the sd's estimate is often zero, which would claim that they are equal.
    smoothing = Smoothing(prior, size=1, unit=unit, least=unit / seen)
    return [part, FieldPart(parameter, term.levels, level_rows, smoothing, curve)]


def _linear_part(
    name: str, parameter: str, linear: LinearBasis, prior: Normal | Flat | None
) -> DensePart:
    size = len(linear.names)
    if prior is None:
        root, target = np.eye(size) / _weak_sd(), np.zeros(size)
    elif isinstance(prior, Flat):
        root, target = np.zeros((0, size)), np.zeros(0)
    else:
        mean, root = prior.mean_and_root(linear.names)
        root, target = root @ linear.to_beta, root @ (mean - linear.origin)
    penalties = np.zeros((0, size))
    return DensePart(
        name, parameter, linear.columns, None, None, penalties, NO_SMOOTHING, root, target
    )


def _smooth_part(
    smooth: Smooth, parameter: str, frame: pd.DataFrame, unit: float, prior: Any
) -> DensePart:
    columns = list({name for factor in smooth.request.factors for name in factor.columns})
    rows = frame[columns].reset_index(drop=True).groupby(columns, observed=True).ngroup().to_numpy()
    basis, free = smooth.basis(frame), smooth.unpenalised
    gram = (basis.T @ basis) / len(frame)
    mean_squares = np.einsum("ij,ij->j", smooth.transform, gram @ smooth.transform)
    root = np.diag(np.sqrt(mean_squares) / (_weak_sd() * unit))[free]
    smoothing = NO_SMOOTHING
    if len(smooth.penalties):
        natural = unit * (mean_squares[~free] / smooth.penalties.sum(axis=0)[~free]).sum() ** -0.5
        default = HalfStudent(learnt(f"{smooth.name}_sd", lambda: natural))
        smoothing = Smoothing(prior or default, len(smooth.penalties), natural, smooth.request.edf)
    part = DensePart(
        smooth.name,
        parameter,
        basis,
        smooth.transform,
        None,
        smooth.penalties,
        smoothing,
        root,
        np.zeros(len(root)),
    )
    if (rows.max() + 1) * part.size > _MOST_DISTINCT_ENTRIES:
        return part
    first = np.unique(rows, return_index=True)[1]
    return replace(
        part, basis=basis[first] @ smooth.transform, transform=None, rows=rows.astype(np.intp)
    )


def _smoothing(term: RegionTerm, unit: float, priors: dict[str, Any]) -> Smoothing:
    natural = unit / (1.0 if term.field is None else np.sqrt(term.field.typical_variance))
    default = HalfStudent(learnt(f"{term.name}_sd", lambda: natural))
    return Smoothing(priors.get(f"{term.name}_sd") or default, 1, natural, term.edf)


def _weak_sd() -> float:
    return option("prior sd of the coefficients", WEAK)
