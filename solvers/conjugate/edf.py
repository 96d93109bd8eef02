"""The ratio of a term's sd to sigma that gives it a wanted edf, beside the unpenalised columns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from ...numerics.factor import Information
from ...priors import Fixed
from ...specs.hyperparameters import Sd
from ..fields import Fields
from ..parts import DensePart, FieldPart, Part
from ..penalty import Penalty
from .model import Model

type _Edf = Callable[[float], float]
"""A function of the log of the ratio over its natural value."""

_DENSE_RANGE = (-16.0, 12.0)
_SPARSE_RANGE = (-8.0, 8.0)  # beyond it a sparse factor's ridge would count
_TOLERANCE = 1e-3


def with_sds_for_edf(model: Model) -> Model:
    spec, design = model.spec, model.design
    if np.isnan(design.smoothing.edf).all():
        return model
    unpenalised = np.linalg.qr(design.working[:, np.flatnonzero(~design.penalties.any(axis=0))])[0]
    texts = {term.name: term.text for term in spec.predictors["mu"].terms}
    parts: list[Part] = [*design.dense, *design.field_parts]
    for part in parts:
        sd = part.smoothing.hyperparameters[0]
        if not isinstance(sd, Sd) or sd.edf is None:
            continue
        unit = sd.unit / model.response.noise.start
        if isinstance(part, DensePart):
            found = _solve(
                _dense_edf(part, unit, unpenalised), _DENSE_RANGE, sd.edf, texts[part.name]
            )
        else:
            edf = _sparse_edf(part, unit, unpenalised)
            found = _solve(edf, _SPARSE_RANGE, sd.edf, texts[part.name])
        prior = Fixed(unit * float(np.exp(found)))
        spec = spec.with_hyperparameter(replace(sd, prior=prior, relative=True, edf=None))
    return Model.of(spec)


def _solve(edf: _Edf, ends: tuple[float, float], wanted: float, text: str) -> float:
    least, most = map(edf, ends)
    if not least - _TOLERANCE <= wanted <= most + _TOLERANCE:
        raise ValueError(f"{text}: edf must be from {least:.3g} to {most:.3g}.")
    wanted = float(np.clip(wanted, least, most))
    return optimize.brentq(lambda x: edf(x) - wanted, *ends)


def _dense_edf(part: DensePart, unit: float, unpenalised: np.ndarray) -> _Edf:
    penalty = part.penalties.sum(axis=0)
    wiggly = part.design()[:, penalty > 0] / np.sqrt(penalty[penalty > 0])
    wiggly -= unpenalised @ (unpenalised.T @ wiggly)
    eigenvalues = linalg.eigvalsh(wiggly.T @ wiggly) * unit**2
    eigenvalues = eigenvalues[eigenvalues > 1e-13 * eigenvalues.max()]

    def edf(log_ratio: float) -> float:
        shrunk = eigenvalues / (eigenvalues + np.exp(-2 * log_ratio))
        return float((penalty == 0).sum() + shrunk.sum()) / len(part.penalties)

    return edf


def _sparse_edf(part: FieldPart, unit: float, unpenalised: np.ndarray) -> _Edf:
    gram, size = part.basis.T @ part.basis, unpenalised.shape[1]
    fields = Fields([part], gram)
    right_sides = fields.layout.right_sides(part.basis.T @ unpenalised)
    information = Information(np.eye(size), right_sides, fields.layout.entries_of(gram))

    def edf(log_ratio: float) -> float:
        hyper = np.r_[np.log(unit) + log_ratio, part.smoothing.centres[1:]]
        penalty = Penalty(np.zeros((0, size)), fields, hyper)
        return float(penalty.edf(penalty.factor(information))[1][0])

    return edf
