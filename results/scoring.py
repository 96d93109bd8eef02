"""Proper scoring rules, as in Table 7 of Razen, Lang and Santer, and errors of point predictions."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp, ndtr, roots_legendre

from .._messages import count, listing, warn
from ..families.bounded import Censored, log_probability
from ..families.family import Family
from ..models.attachment import require_spec
from ..specs.predictive import Predictive, Request
from ..specs.spec import Spec
from ..terms.limits import Seen
from ..weights.graphs import GraphLike
from .fits import Fit, read_fit
from .original_scale import Unlogged
from .prediction import warn_of_no_mean
from .predictive import Mixture, mixtures

_INTEGRAL_DRAWS = 100
_INTERVAL_DRAWS = 1_000
_PANEL_LEVELS = ndtr(np.r_[-7.5, -6.5:-3:0.7, -3:3.1:0.6, 3.7:7:0.7, 7.5])
_NODES, _WEIGHTS = roots_legendre(5)
_MOST_COUNTS = 2_000


def scores(
    model: pm.Model,
    fit: Fit,
    data: pd.DataFrame | None = None,
    *,
    graph: GraphLike = None,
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
    model, fit, graph, replace, offset, unseen
        As in `predict`. With `unseen="nan"` such rows are left out, and a warning names them.
    data
        The rows to score, with their response. By default the model's own.
    original_scale
        For a model of log(y), score y itself.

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
    predictive = spec.predictive(posterior.draws, request)
    frame = predictive.table.frame
    blocks = []
    seen = spec.response.observe(frame)
    if original_scale:
        unlogged = Unlogged.of(spec)
        ends = (np.where(np.isinf(end), end, unlogged.values(end)) for end in (seen.low, seen.high))
        seen, predictive = Seen(*ends), unlogged.predictive(predictive)
    for rows, mixture in mixtures(predictive, posterior.size):
        own, trials = seen[rows], mixture.parameters.get("trials")
        exact, ids = own.exact, frame.index[rows]
        trials = None if trials is None else trials[0][exact]
        mixture.family.check_support(own.low[exact], trials, spec.response.text, ids[exact])
        is_recorded = exact.all() or isinstance(mixture.family, Censored)
        blocks.append(
            _row_scores(mixture, own.typical) if is_recorded else _in_bounds(mixture, own)
        )
    table = pd.concat(blocks).set_axis(frame.index)
    if _is_binary(predictive):
        table["brier"] = (table["observed"] - table["prediction"]) ** 2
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


def _in_bounds(mixture: Mixture, seen: Seen) -> pd.DataFrame:
    """Of a row that is not exact, only the probability of its interval can be scored."""
    assert isinstance(mixture.family, Family)
    table, bounded = _row_scores(mixture, seen.typical), ~seen.exact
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
    integrate = _sums if family.support.discrete else _integrals
    step = max(20_000 // few.draws // 8, 1)
    parts = [
        integrate(
            Mixture(family, {name: v[:, i : i + step] for name, v in few.parameters.items()}),
            y[i : i + step],
        )
        for i in range(0, len(y), step)
    ]
    squares, crps = np.concatenate(parts, axis=1)
    upto = mixture.cdf(y)
    has_mass = family.support.has_mass(y)
    if isinstance(family, Censored):
        for end in (mixture.parameters["lower"][0], mixture.parameters["upper"][0]):
            has_mass |= y == end
            is_new = np.isfinite(end) & ~family.support.has_mass(end)
            squares += np.where(is_new, np.exp(2 * few.log_pdf(np.where(is_new, end, y))), 0)
    below = np.where(has_mass, upto - np.exp(log), upto)
    return pd.DataFrame(
        {
            "observed": y,
            "prediction": family.mean(**mixture.parameters).mean(axis=0),
            "log": log,
            "crps": -crps,
            "quadratic": 2 * np.exp(log) - squares,
            "spherical": np.exp(log) / np.sqrt(squares),
            "coverage_95": (upto >= 0.025) & (below < 0.975),
            "coverage_99": (upto >= 0.005) & (below < 0.995),
            "loss_gr": interval_score(mixture.thinned(_INTERVAL_DRAWS), y),
        }
    ).astype(float)


def interval_score(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """The width of the central 95% interval, plus 2 / 0.05 times the distance by which it misses."""
    lower, upper = mixture.quantile(0.025), mixture.quantile(0.975)
    return upper - lower + 40 * np.abs(y - np.clip(y, lower, upper))


def _panel_edges(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """Points that split each row's distribution into smooth pieces, with y among them."""
    few = mixture.thinned(8).parameters
    each = mixture.family.quantile(_PANEL_LEVELS, **{name: v[..., None] for name, v in few.items()})
    # From the lowest draw's lower tail to the highest draw's upper tail.
    edges = each.min(axis=0) + np.ptp(each, axis=0) * _PANEL_LEVELS
    nearest = np.clip(y, edges[:, 0], edges[:, -1])
    bridge = nearest[:, None] + (y - nearest)[:, None] * np.array([0, 1 / 64, 1 / 8, 1])
    return np.sort(np.hstack([edges, bridge]), axis=1)


def _integrals(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """The integral of the squared density, with any point masses' squares, and the CRPS."""
    edges = _panel_edges(mixture, y)
    support = mixture.family.support
    halves = np.diff(edges)[..., None] / 2
    x = edges[:, :-1, None] + halves * (1 + _NODES)
    weights = np.where(support.has_mass(x), 0, halves * _WEIGHTS)
    squares = (weights * np.exp(2 * mixture.log_pdf(x))).sum(axis=(1, 2))
    for atom in support.atoms:
        squares += np.exp(2 * mixture.log_pdf(np.full(len(y), atom)))
    crps = (weights * (mixture.cdf(x) - (x >= y[:, None, None])) ** 2).sum(axis=(1, 2))
    return np.array([squares, crps])


def _sums(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """Over every count that matters; for a very wide distribution, over evenly spaced ones."""
    ends = mixture.family.quantile(
        np.array([1e-12, 1 - 1e-10]), **{n: v[..., None] for n, v in mixture.parameters.items()}
    )
    low, high = ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)
    count = int(min((high - low).max() + 1, _MOST_COUNTS))
    # The first half are single counts even then, since a wide distribution may peak at its start.
    single = count if count < _MOST_COUNTS else count // 2
    stride = np.maximum(np.ceil((high + 1 - low - single) / max(count - single, 1)), 1)[:, None]
    widths = np.where(np.arange(count) < single, 1, stride)
    starts = low[:, None] + np.cumsum(widths, axis=1) - widths
    counts = starts + (widths - 1) // 2
    cdf = mixture.cdf(counts)
    before = np.clip(y[:, None] - starts, 0, widths)
    outside = np.maximum(low - y, 0) + np.maximum(y - starts[:, -1] - widths[:, -1], 0)
    crps = (before * cdf**2 + (widths - before) * (1 - cdf) ** 2).sum(axis=1) + outside
    return np.array([(widths * np.exp(2 * mixture.log_pdf(counts))).sum(axis=1), crps])
