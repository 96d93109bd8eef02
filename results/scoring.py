"""Proper scoring rules, as in Table 7 of Razen, Lang and Santer, and errors of point predictions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp

from .._messages import count, listing, warn
from .._progress import shows_progress
from ..families.bounded import Bounded, Censored, log_probability
from ..families.family import Family
from ..models.attachment import require_spec
from ..specs.predictive import Predictive, Request
from ..specs.spec import Spec
from ..terms.limits import Seen
from ..weights.graphs import GraphLike
from .fits import Fit, read_fit
from .linking import graph_of_new_rows
from .original_scale import Unlogged, is_student
from .prediction import warn_of_no_mean
from .predictive import Mixture, mixtures, predictive_of
from .score_integrals import squares_and_crps

_INTEGRAL_DRAWS = 100
_INTERVAL_DRAWS = 1_000


@shows_progress("Scoring")
def scores(
    model: pm.Model,
    fit: Fit,
    data: pd.DataFrame | None = None,
    *,
    graph: GraphLike = None,
    coords: Sequence[str] | None = None,
    original_scale: bool = False,
    replace: bool = False,
    offset: bool = True,
    unseen: str = "error",
) -> pd.Series:
    """Mean scores of the predictive distribution, on the model's rows or on `data` with a response.

    `log`, `quadratic`, `spherical` and `crps` are signed so that higher is better. `rmse` is that of
    the predictive mean, and `coverage_95` and `coverage_99` are the shares of rows in the central
    intervals. Scores on the model's own rows flatter it. Case weights are not used.

    The criteria of Gargallo, Miguel and Salvador are `rmse`, the coverages, `pmad` (the absolute
    errors' sum, in percent of that of |y|), `lpred` (the sum of the log densities) and `loss_gr`
    (Gneiting and Raftery's interval score at 95%, for which lower is better).

    A binary response also has `brier`, the mean squared error of the probability, and `auc`. Rows
    without a response are left out. An interval has only a `log` score, and makes the others NaN.

    Parameters
    ----------
    model, fit, graph, coords, replace, offset, unseen
        As in `predict`. With `unseen="nan"` such rows are left out, and a warning names them.
    data
        The rows to score, with their response. By default the model's own.
    original_scale
        For a model of log(y), score y itself. With Student errors y has no mean, so `rmse`, `pmad`
        and `crps` are NaN. The integral of its squared density is infinite, so `quadratic` is -inf
        and `spherical` 0.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> train, test = city.frame.iloc[:40], city.frame.iloc[40:]
    >>> model = sz.models.linear("CRIME ~ INC + HOVAL", train)
    >>> sz.scores(model, sz.estimate(model), test)[["rmse", "crps"]].round(1).tolist()
    [8.1, -4.8]
    """
    spec = require_spec(model, "scores")
    graph = graph_of_new_rows(spec, data, graph, coords)
    options = {"replace": replace, "offset": offset, "unseen": unseen}
    return summarise(scores_by_row(spec, fit, data, graph, original_scale, **options))


def scores_by_row(
    spec: Spec,
    fit: Fit,
    data: pd.DataFrame | None,
    graph: GraphLike,
    original_scale: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """`options` are for the `Request`."""
    posterior = read_fit(spec, fit)
    request = Request(data, np.random.default_rng(0), graph, with_response=True, **options)
    predictive = predictive_of(spec, posterior, request)
    frame = predictive.table.frame
    blocks = []
    seen = spec.response.observe(frame)
    # The exponential of a Student variate is no family, so its scores come from the logarithm's.
    log_student = Unlogged.of(spec) if original_scale and is_student(predictive) else None
    if original_scale and not log_student:
        unlogged = Unlogged.of(spec)
        ends = (np.where(np.isinf(end), end, unlogged.values(end)) for end in (seen.low, seen.high))
        seen, predictive = Seen(*ends), unlogged.predictive(predictive)
    for rows, mixture in mixtures(predictive, posterior.size):
        own, trials = seen[rows], mixture.parameters.get("trials")
        exact, ids = own.exact, frame.index[rows]
        trials = None if trials is None else trials[0][exact]
        mixture.family.check_support(own.low[exact], trials, spec.response.text, ids[exact])
        is_recorded = exact.all() or isinstance(mixture.family, Censored)
        if log_student:
            block = _log_student_scores(mixture, own.typical, log_student)
        else:
            block = _row_scores(mixture, own.typical)
        blocks.append(block if is_recorded else _in_bounds(block, mixture, own))
    table = pd.concat(blocks).set_axis(frame.index)
    if _is_binary(predictive):
        table["brier"] = (table["observed"] - table["prediction"]) ** 2
    if not log_student:
        warn_of_no_mean(table["prediction"].to_numpy()[None], frame.index, predictive.family.name)
    if (blank := request.blanks(predictive)).any():
        warn(
            f"The scores leave out {count(blank.sum(), 'row')} with unseen levels: "
            f"{listing(frame.index[blank])}."
        )
    if (seen.missing | blank).all():
        raise ValueError("None of these rows has a response to score.")
    return table[~blank & ~seen.missing]


def _is_binary(predictive: Predictive) -> bool:
    return predictive.trials is not None and bool((predictive.trials == 1).all())


def _in_bounds(table: pd.DataFrame, mixture: Mixture, seen: Seen) -> pd.DataFrame:
    """Of a row that is not exact, only the probability of its interval can be scored."""
    assert isinstance(mixture.family, Family)
    bounded = ~seen.exact
    table.loc[bounded, table.columns != "prediction"] = np.nan
    logs = log_probability(mixture.family, seen.low, seen.high, mixture.parameters)
    table.loc[bounded, "log"] = (logsumexp(logs, axis=0) - np.log(mixture.draws))[bounded]
    return table


def _area_under_curve(outcomes: pd.Series, chances: pd.Series) -> float:
    """The chance that a random 1 is ranked above a random 0."""
    ones, zeros = (outcomes == 1).sum(), (outcomes == 0).sum()
    if not ones or not zeros:
        return np.nan
    return (chances.rank()[(outcomes == 1).to_numpy()].mean() - (ones + 1) / 2) / zeros


def summarise(by_row: pd.DataFrame) -> pd.Series:
    means = by_row.drop(columns=["observed", "prediction"]).mean(skipna=False)
    means["rmse"] = np.sqrt(((by_row["observed"] - by_row["prediction"]) ** 2).mean(skipna=False))
    errors = by_row["observed"] - by_row["prediction"]
    size = by_row["observed"].abs().sum()
    means["pmad"] = 100 * errors.abs().sum(skipna=False) / size if size else np.nan
    means["lpred"] = by_row["log"].sum(skipna=False)
    if "brier" in by_row:
        means["auc"] = _area_under_curve(by_row["observed"], by_row["prediction"])
    return means.rename("score")


def _row_scores(mixture: Mixture, y: np.ndarray) -> pd.DataFrame:
    """The integrals take a sample of the draws."""
    family = mixture.family
    log = mixture.log_pdf(y)
    few = mixture.thinned(_INTEGRAL_DRAWS)
    squares, crps = squares_and_crps(few, y)
    if isinstance(family, Censored):
        for end in (mixture.parameters["lower"][0], mixture.parameters["upper"][0]):
            is_new = np.isfinite(end) & ~family.support.has_mass(end)
            squares += np.where(is_new, np.exp(2 * few.log_pdf(np.where(is_new, end, y))), 0)
    return pd.DataFrame(
        {
            "observed": y,
            "prediction": family.mean(**mixture.parameters).mean(axis=0),
            "log": log,
            "crps": -crps,
            "quadratic": 2 * np.exp(log) - squares,
            "spherical": np.exp(log) / np.sqrt(squares),
            **_coverages(mixture, y, log),
            "loss_gr": interval_score(mixture.thinned(_INTERVAL_DRAWS), y),
        }
    ).astype(float)


def _log_student_scores(mixture: Mixture, logs: np.ndarray, unlogged: Unlogged) -> pd.DataFrame:
    """Of y, where `mixture` is that of its logarithm.

    Tails that fall as a power of log(y) make the mean and the CRPS infinite, and at y = 0 the
    integral of the squared density. Bounds may cut those tails off; that is not worked out.
    """
    log = mixture.log_pdf(logs)
    is_bounded = isinstance(mixture.family, Bounded)
    few = mixture.thinned(_INTERVAL_DRAWS)
    return pd.DataFrame(
        {
            "observed": unlogged.values(logs),
            "prediction": np.nan,
            "log": log - np.where(_has_mass(mixture, logs), 0, unlogged.log_slope(logs)),
            "crps": np.nan,
            "quadratic": np.nan if is_bounded else -np.inf,
            "spherical": np.nan if is_bounded else 0.0,
            **_coverages(mixture, logs, log),
            "loss_gr": interval_score(few, logs, unlogged.values),
        }
    ).astype(float)


def _has_mass(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    found = mixture.family.support.has_mass(y)
    if isinstance(mixture.family, Censored):
        return found | (y == mixture.parameters["lower"][0]) | (y == mixture.parameters["upper"][0])
    return found


def _coverages(mixture: Mixture, y: np.ndarray, log_pdf: np.ndarray) -> dict[str, np.ndarray]:
    upto = mixture.cdf(y)
    below = np.where(_has_mass(mixture, y), upto - np.exp(log_pdf), upto)
    return {
        "coverage_95": (upto >= 0.025) & (below < 0.975),
        "coverage_99": (upto >= 0.005) & (below < 0.995),
    }


def interval_score(
    mixture: Mixture, y: np.ndarray, rescale: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> np.ndarray:
    """The width of the central 95% interval, plus 2 / 0.05 times the distance by which it misses."""
    lower, upper, y = map(rescale, (mixture.quantile(0.025), mixture.quantile(0.975), y))
    return upper - lower + 40 * np.abs(y - np.clip(y, lower, upper))
