"""Each engine's fit as a working model, whose residuals have a known distribution."""

import numpy as np
from scipy import sparse, special

from ..numerics.chunks import row_blocks
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.base import Draws, Spec
from ..specs.distributional.spec import DistributionalSpec
from ..specs.noise.model import Noise
from ..specs.selection.spec import SelectionSpec
from ..terms.regions import RegionTerm
from ..terms.smooths import Smooth
from .working_model import Matrix, Term, WorkingModel

# Normal scores for a quadrature. They are evenly spaced, as a count is a step function of them.
_NODES = np.linspace(-4.2, 4.2, 24)
_MASSES = special.softmax(-(_NODES**2) / 2)
_LEAST_SHARE = 0.05  # of a parameter's information that lies in the residuals' mean
_MOST_ENTRIES = 50_000_000  # of a filter's candidates at all rows
_ROWS_AT_ONCE = 2_000


def linearise(
    spec: Spec, draws: Draws, residuals: np.ndarray, *, candidates: bool = True
) -> WorkingModel:
    """`residuals` are the spec's. Without `candidates`, a filter has only those that it took."""
    if isinstance(spec, AutoregressiveSpec):
        terms = _autoregressive_terms(spec, draws)
    elif isinstance(spec, SelectionSpec):
        terms = _filter_terms(spec, draws, candidates)
    else:
        assert isinstance(spec, DistributionalSpec)
        terms = _distributional_terms(spec, draws)
    return WorkingModel(residuals, [Term.unpenalised(np.zeros((len(residuals), 0))), *terms])


def error_slopes(noise: Noise, draws: Draws) -> np.ndarray:
    """The mean derivative of each row's residual in its error."""
    centre = noise.centre(draws)
    slopes = np.ones(len(noise.frame)) / noise.sigmas(centre)(slice(None))[0]
    if not noise.student:
        return slopes
    nu = centre["nu"][0]
    errors = special.stdtrit(nu, special.ndtr(_NODES))
    return slopes * (_MASSES @ (_NODES * (nu + 1) * errors / (nu + errors**2)))


def _autoregressive_terms(spec: AutoregressiveSpec, draws: Draws) -> list[Term]:
    error_filter = spec.process.filters(spec.spatial(draws).mean(axis=0))[1]
    whiten = sparse.diags_array(error_slopes(spec.noise, draws)) @ error_filter
    design = spec.design
    terms = [Term.unpenalised(whiten @ design.working[:, : design.linear_size])]
    for smooth, place in zip(spec.smooths, design.smooth_slices, strict=True):
        columns = design.working[:, place] if smooth.axes else smooth.basis(spec.table.frame)
        terms.append(_smooth_term(smooth, whiten @ columns, draws))
    return terms


def _smooth_term(smooth: Smooth, columns: Matrix, draws: Draws) -> Term:
    free = draws[smooth.name].mean(axis=0).ravel()
    if smooth.axes:
        free = np.linalg.lstsq(smooth.transform, free)[0]
    sds = _typical_sds(draws, smooth.name) if len(smooth.penalties) else np.zeros(0)
    penalties = [
        sparse.diags_array(penalty / sd**2, format="csr")
        for penalty, sd in zip(smooth.penalties, sds, strict=True)
    ]
    return Term(columns, free, penalties)


def _typical_sds(draws: Draws, name: str) -> np.ndarray:
    return np.median(draws[f"{name}_sd"], axis=0).ravel()


def _filter_terms(spec: SelectionSpec, draws: Draws, candidates: bool) -> list[Term]:
    """Selection takes the candidates that fit the noise best, so it absorbs more than their number.

    With all candidates in the working model, it does not matter which were taken. Where they are
    too many, those of varying slopes, which have the least spatial pattern, count only if taken.
    """
    design, rows = spec.design, len(spec.y)
    used = draws["included"].mean(axis=0) >= 0.5
    if candidates:
        used |= (design.owners == 0) | (design.size <= min(rows / 2, _MOST_ENTRIES / rows))
        used[: len(design.linear_names) - 1] = True
    blocks = (design.working(part)[:, used] for part in row_blocks(rows, _ROWS_AT_ONCE))
    columns = np.column_stack([np.ones(rows), np.vstack(list(blocks))])
    return [Term.unpenalised(columns * error_slopes(spec.noise, draws)[:, None])]


def _distributional_terms(spec: DistributionalSpec, draws: Draws) -> list[Term]:
    frame, terms = spec.table.frame, []
    for parameter, slope in _predictor_slopes(spec, draws).items():
        predictor = spec.predictors[parameter]
        terms.append(Term.unpenalised(spec.linear[parameter].columns * slope[:, None]))
        for term in predictor.regional:
            terms.append(_region_term(term, term.positions(frame), slope, draws))
        for smooth in predictor.smooths:
            stretch = slope
            if (scale := predictor.scales.get(smooth.name)) is not None:
                regions = scale.positions(frame)
                curve = smooth.basis(frame) @ draws[smooth.name].mean(axis=0).ravel()
                terms.append(_region_term(scale, regions, slope * curve, draws))
                stretch = slope * draws[scale.name].mean(axis=0)[regions]
            terms.append(_smooth_term(smooth, smooth.design(frame) * stretch[:, None], draws))
    return terms


def _region_term(term: RegionTerm, regions: np.ndarray, slope: np.ndarray, draws: Draws) -> Term:
    """Without its constraints, so that each component of a field has a free level."""
    values = draws[term.name].mean(axis=0)
    if term.positive:
        slope = slope * values[regions]
        values = np.log(values)
    elif term.kind == "scale":
        values = values - 1
    shape = len(regions), len(values)
    columns = sparse.csr_array((slope, (np.arange(len(regions)), regions)), shape)
    return Term.regional(columns, values, term.precision, _typical_sds(draws, term.name)[0])


def _predictor_slopes(spec: DistributionalSpec, draws: Draws) -> dict[str, np.ndarray]:
    """How far each predictor lowers each quantile residual, which is its covariance with the score.

    Parameters that leave the residuals' mean alone, such as a normal's sigma, are left out.
    """
    etas = spec.mean_etas(draws)
    parameters = spec.natural(etas, spec.trials)
    slopes = {name: np.zeros(len(spec.y)) for name in etas}
    information = dict.fromkeys(etas, 0.0)
    for node, mass in zip(_NODES, _MASSES, strict=True):
        y = spec.family.quantile(special.ndtr(node), **parameters)
        for name in etas:
            score = spec.likelihood.score_and_weight(name, y, etas, spec.trials)[0]
            slopes[name] += mass * node * score
            information[name] += mass * score @ score
    return {
        name: slope
        for name, slope in slopes.items()
        if slope @ slope > _LEAST_SHARE * information[name]
    }
