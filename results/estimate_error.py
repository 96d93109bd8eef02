"""What a prediction from a point estimate must not take as known.

A spline's error is small beside the noise, and is left out. A kriged field's is not, as a few rows
must tell each of its values. So the error of universal kriging is added: that of the fields, the
linear terms and the curves together, at the estimated hyperparameters. So is the prior variance of a
new level or a later time.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..numerics.chunks import chunks
from ..numerics.factor import Elimination, Factor, SparseLayout
from ..specs.effects.by_region import ByRegion
from ..specs.effects.effect import Effect
from ..specs.effects.scaling import Scaling
from ..specs.effects.sds import fitted_variables
from ..specs.predictive import Predictive
from ..specs.predictor import Predictor
from ..specs.spec import Spec
from ..specs.variables import Draws
from ..terms.kinds.gaussian_process import GaussianProcess
from ..terms.kinds.group_effects import GroupEffects
from ..terms.kriging import even_scores
from ..terms.term import Fitted

_NODES = 64
_SIMULATIONS = 4_000  # which give an sd to 1%
_STRIDES = (1, 19, 27, 11)  # through the nodes, so that the parameters' errors are uncorrelated
_RIDGE = 1e-10  # of a dense column's squares


def with_own_error(
    spec: Spec, draw: Draws, predictive: Predictive, *, of_new_levels: bool
) -> Predictive:
    frame, response, sds = predictive.table.frame, spec.response, {}
    for name, predictor in spec.predictors.items():
        variances = np.zeros(len(frame))
        if _kriged(predictor):
            variances += kriging_variances(spec, name, draw, frame)
        for effect in predictor.effects if of_new_levels else ():
            variances += _new_level_variances(effect, draw, frame)
        if variances.any():
            sds[name] = np.sqrt(variances)
    if not sds:
        return predictive
    is_normal = predictive.family.name == "NO" and response.link_name("mu") == "identity"
    if is_normal and list(sds) == ["mu"]:
        return _with_wider_normal(predictive, sds["mu"])

    def moved(rows: slice, scores: Callable[[int], np.ndarray]) -> dict[str, np.ndarray]:
        found = predictive.parameters(rows)
        for position, (name, sd) in enumerate(sds.items()):
            eta = response.link(name, found[name]) + sd[rows] * scores(position)
            found[name] = response.inverse_link(name, eta)
        return dict(zip(found, np.broadcast_arrays(*found.values()), strict=True))

    count = predictive.components or _NODES
    nodes = [even_scores(count)[np.arange(count) * step % count, None] for step in _STRIDES]

    def random(rng: np.random.Generator) -> np.ndarray:
        found = moved(slice(None), lambda _: rng.standard_normal(len(frame)))
        return predictive.family.random(rng, **{name: each[:1] for name, each in found.items()})

    return replace(
        predictive,
        parameters=lambda rows: moved(rows, nodes.__getitem__),
        draw=random,
        nodes=_NODES,
    )


def _with_wider_normal(predictive: Predictive, sd: np.ndarray) -> Predictive:
    def parameters(rows: slice) -> dict[str, np.ndarray]:
        found = predictive.parameters(rows)
        return found | {"sigma": np.hypot(found["sigma"], sd[rows])}

    joint = predictive.draw
    random = None if joint is None else lambda rng: joint(rng) + rng.normal(0, sd)
    return replace(predictive, parameters=parameters, draw=random)


def _new_level_variances(effect: Effect, draw: Draws, frame: pd.DataFrame) -> np.ndarray | float:
    """For a plain random effect they are exact, and otherwise simulated."""
    term, rng = effect.term, np.random.default_rng(0)
    if term is None or isinstance(effect, Scaling) or not set(term.columns) <= set(frame.columns):
        return 0.0
    groupings = [each for each in term.groupings if not each.is_continuous]
    if not any(len(each.reach(frame)[1]) for each in groupings):
        return 0.0
    fitted = fitted_variables(draw, effect.name, effect.hyperparameters)
    if isinstance(term, GroupEffects) and isinstance(effect, ByRegion):
        is_new = term.reach(frame)[0] >= term.size
        return is_new * (effect.slopes(frame, draw) * fitted.sds.item()) ** 2
    basis, mean = term.at_new_rows(frame, fitted, None)
    squares = np.zeros(len(frame))
    for part in chunks(_SIMULATIONS, mean.size + len(frame), least=50):
        many = {name: x.repeat(part.stop - part.start, axis=0) for name, x in vars(fitted).items()}
        values = term.at_new_rows(frame, Fitted(**many), rng)[1]
        squares += ((basis @ (values - mean).T) ** 2).sum(axis=1)
    return squares / _SIMULATIONS


def _kriged(predictor: Predictor) -> list[tuple[ByRegion, GaussianProcess]]:
    return [(x, x.term) for x in predictor.by_region if isinstance(x.term, GaussianProcess)]


def kriging_variances(spec: Spec, name: str, draw: Draws, frame: pd.DataFrame) -> np.ndarray:
    """At each row. The other parameters, and any other terms by group, count as known."""
    predictor, own = spec.predictors[name], spec.table.frame
    weights = spec.response.information_root(spec.predictors, draw, name)
    own_fields, fields, precisions, rest = [], [], [], np.zeros(len(frame))
    for effect, term in _kriged(predictor):
        sd, lengthscale = (draw[each.name].item() for each in effect.hyperparameters)
        kriging, left = term.kriging.weights(term.regions.points_of(frame), lengthscale)
        slopes = effect.slopes(frame, draw)
        fields.append(sparse.diags_array(slopes) @ kriging)
        own_fields.append(effect.linearised(own, draw, as_selected=False).columns)
        precisions.append(term.precision([lengthscale]) / sd**2)
        rest += left * (slopes * sd) ** 2
    wanted, seen = sparse.hstack(fields, "csr"), weights @ sparse.hstack(own_fields, "csr")
    precision = seen.T @ seen + sparse.block_diag(precisions, "csr")
    constraints = sparse.block_diag([term.sums.matrix for _, term in _kriged(predictor)], "csr")
    layout = SparseLayout(abs(precision) + abs(wanted).T @ abs(wanted), constraints)

    dense, penalties = _dense_columns(predictor, draw, own)
    dense = weights @ dense
    gram = dense.T @ dense
    given = Elimination(layout, layout.entries_of(precision), layout.right_sides(seen.T @ dense))
    root = Factor(gram + np.diag(penalties + _RIDGE * gram.diagonal()), given).dense_root()
    followed = _dense_columns(predictor, draw, frame)[0] @ root + wanted @ given.follow(root)
    return rest + given.variances(wanted) + (followed**2).sum(axis=1)


def _dense_columns(
    predictor: Predictor, draw: Draws, frame: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Of the linear terms and the plain curves, with the precision of each."""
    columns = [predictor.linear(frame).values]
    penalties = [np.zeros(columns[0].shape[1])]
    for curve in predictor.curves:
        smooth = curve.smooth
        if not (smooth.bend or smooth.groupings or smooth.request.scaled):
            columns.append(smooth.basis(frame, quiet=True) @ smooth.transform)
            penalties.append(draw[curve.hyperparameters[0].name].ravel() ** -2 @ smooth.penalties)
    return np.hstack(columns), np.concatenate(penalties)
