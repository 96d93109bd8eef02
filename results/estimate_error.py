"""What a prediction from a point estimate must not take as known.

A spline's error is small beside the noise, and is left out. A kriged field's is not, as a few rows
must tell each of its values. So the error of universal kriging is added: that of the fields and
the other terms together, at the estimated hyperparameters. So is the prior variance of a
new level or a later time.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import warn
from ..numerics.factor import Factor
from ..solvers.kriged import GroupedRegression, kriged_effects
from ..specs.effects.by_region import ByRegion
from ..specs.effects.effect import Effect
from ..specs.effects.scaling import Scaling
from ..specs.effects.sds import fitted_variables
from ..specs.predictive import Predictive
from ..specs.predictor import Predictor
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws
from ..terms.kriging import even_scores

_NODES = 64
_STRIDES = (1, 19, 27, 11)  # through the nodes, so that the parameters' errors are uncorrelated
_RIDGE = 1e-10  # of a dense column's squares


def with_own_error(
    spec: Spec, draw: Draws, predictive: Predictive, *, of_new_levels: bool
) -> Predictive:
    frame, response, sds = predictive.table.frame, spec.response, {}
    for name, predictor in spec.predictors.items():
        variances = np.zeros(len(frame))
        if kriged_effects(predictor):
            variances += kriging_variances(spec, name, draw, frame)
        for effect in predictor.effects if of_new_levels else ():
            variances += _new_level_variances(effect, draw, frame)
        if variances.any():
            sds[name] = np.sqrt(variances)
    if not sds:
        return predictive
    if (
        isinstance(response, Regression)
        and response.spatial
        and kriged_effects(spec.predictors["mu"])
    ):
        warn(
            "Under autoregression an estimate adds the error of gp() row by row, so its intervals "
            "may be up to a third too wide or a sixth too narrow. Predict from estimate.sample()."
        )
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
    term = effect.term
    if term is None or isinstance(effect, Scaling) or not set(term.columns) <= set(frame.columns):
        return 0.0
    groupings = [each for each in term.groupings if not each.is_continuous]
    if not any(len(each.reach(frame)[1]) for each in groupings):
        return 0.0
    return term.variances_at_new_rows(
        frame, fitted_variables(draw, term.name, effect.hyperparameters)
    )


def kriging_variances(spec: Spec, name: str, draw: Draws, frame: pd.DataFrame) -> np.ndarray:
    """At each row. The other parameters count as known."""
    predictor = spec.predictors[name]
    effects = [x for x in predictor.by_region if set(x.term.columns) <= set(frame.columns)]
    regression = GroupedRegression(spec, name, effects, draw)
    blocks, rests = zip(*(_columns_at(each, draw, frame) for each in effects), strict=True)
    wanted = sparse.hstack(blocks, "csr")
    dense, penalties = _dense_columns(predictor, draw, spec.table.frame)
    dense = regression.weights @ dense
    gram, given = dense.T @ dense, regression.eliminate(dense, abs(wanted).T @ abs(wanted))
    root = Factor(gram + np.diag(penalties + _RIDGE * gram.diagonal()), given).dense_root()
    followed = _dense_columns(predictor, draw, frame)[0] @ root + wanted @ given.follow(root)
    return sum(rests) + given.variances(wanted) + (followed**2).sum(axis=1)


def _columns_at(
    effect: ByRegion, draw: Draws, frame: pd.DataFrame
) -> tuple[sparse.csr_array, np.ndarray]:
    """Those of its coefficients, and the variance that kriging leaves. A new level has neither."""
    term, rest = effect.term, np.zeros(len(frame))
    if (kriging := term.kriging) is not None:
        sd, lengthscale = (draw[each.name].item() for each in effect.hyperparameters)
        weights, left = kriging.weights(kriging.places.points_of(frame), lengthscale)
        slopes = effect.slopes(frame, draw)
        return sparse.diags_array(slopes) @ weights, left * (slopes * sd) ** 2
    is_known = np.all([x.reach(frame)[0] < len(x.ids) for x in term.groupings], axis=0)
    if not is_known.any():
        return sparse.csr_array((len(frame), term.size)), rest
    columns = effect.linearised(frame[is_known], draw).columns
    return sparse.eye_array(len(frame), format="csc")[:, is_known] @ columns, rest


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
