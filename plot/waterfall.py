"""One prediction, term by term."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._messages import count, listing, require_choice, require_count
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..results.fits import Fit, read_fit
from ..results.linking import graph_of_new_rows
from ..results.predictive import predictive_of
from ..results.responses import log_base
from ..specs.predictive import Request
from ..specs.spec import Spec
from ..specs.unseen import as_given
from ..weights.graphs import GraphLike
from ..weights.ids import as_index, locate
from .common import axes_or_new, label_rows, plain, written
from .palette import BLUE, VERMILION

_RISE, _FALL, _LEVEL = BLUE, VERMILION, "0.15"
_LABEL_WIDTH = 48  # characters


@shows_progress("Plotting")
def explain(
    model: pm.Model,
    fit: Fit,
    row: Any,
    graph: GraphLike = None,
    *,
    coords: Sequence[str] | None = None,
    given: str = "neighbours",
    replace: bool = False,
    offset: bool = True,
    unseen: str = "error",
    prob: float = 0.95,
    most: int = 15,
    ax: Axes | None = None,
) -> Axes:
    """A waterfall from the typical fitted row to one row's prediction, the largest terms first.

    The steps are the means of `sz.predict(kind="terms")`. For a log response or a log link they
    are in percent and in the response's unit. The percentages multiply, in any order; the amounts
    add up, and depend on the order. For a log response the end is the exponential of the mean log:
    the median price, which is below the mean.

    Parameters
    ----------
    model, fit, graph, coords, given, replace, offset
        As in `sz.predict`.
    row
        The label of a fitted row; or a new row, as a table of one row, a Series or a dict. Only a
        new one uses `coords`.
    unseen
        For a new level of a factor: "error", or "average".
    prob
        The probability of each term's interval, and of the prediction's. They are for the expected
        value; `sz.quantiles` has those of a single response. An estimate has none, but
        `estimate.sample()` does.
    most
        The most steps. The smallest terms share the last.
    ax
        The axes to draw on. By default new ones.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("log(HOVAL) ~ INC + CRIME", city.frame, city.graph)
    >>> ax = sz.plot.explain(model, sz.estimate(model), city.frame.index[0])
    >>> [label.get_text() for label in ax.get_yticklabels()][:2]
    ['typical row', 'CRIME = 15.73']
    >>> plt.close(ax.figure)
    """
    spec = require_spec(model, "plot.explain")
    require_choice("given", given, ("neighbours", "covariates"))
    require_count("most", most)
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, not {prob!r}.")
    posterior = read_fit(spec, fit)
    data, position = _read_row(spec, row)
    request = Request(
        data,
        np.random.default_rng(0),
        graph if data is None else graph_of_new_rows(spec, data, graph, coords),
        given=given,
        parameters_only=True,
        by_term=True,
        replace=replace,
        offset=offset,
        unseen=unseen,
    )
    predictive = predictive_of(spec, posterior, request)
    frame, terms = predictive.table.frame.iloc[[position]], predictive.terms
    assert terms is not None
    if request.blanks(predictive)[position]:
        raise ValueError(
            f"The id {listing(frame.index)} has an unseen level, so no prediction. Use "
            "unseen='average'."
        )
    values = terms.values(slice(position, position + 1))[:, 0]
    labels = [_label(term, as_given(frame, shown)) for term, shown in terms.columns.items()]
    steps, labels = _largest_first(values[:, 1:], labels[1:], most)
    scale = _Scale.of(spec)
    ax = axes_or_new(ax, (8.5, 1.7 + 0.36 * (len(labels) + 2)))
    _draw(ax, values[:, 0], steps, scale, prob)
    label_rows(ax, np.array(["typical row", *labels, "prediction"]), from_zero=False)
    ending = f", with {100 * prob:g}% intervals of the expected value" if len(values) > 1 else ""
    ax.set_xlabel(written(scale.name) + ending)
    ax.set_title(plain(f"Row {frame.index[0]}"))
    return ax


def _read_row(spec: Spec, row: Any) -> tuple[pd.DataFrame | None, int]:
    """New data and 0, or None and the position among the model's rows."""
    if isinstance(row, Mapping):
        row = pd.Series(row, dtype=object)
    if isinstance(row, pd.Series):
        label = "new" if row.name is None else row.name
        return pd.DataFrame([row.to_dict()], pd.Index([label])), 0
    if isinstance(row, pd.DataFrame):
        if len(row) != 1:
            raise ValueError(f"row must be one row, not {len(row):,}. Use, say, data.iloc[[0]].")
        return row, 0
    if not (np.isscalar(row) or isinstance(row, tuple | pd.Timestamp | pd.Period)):
        raise TypeError(
            "row must be the label of a fitted row, a table of one row, a Series or a dict, not "
            f"{type(row).__name__}."
        )
    index = spec.table.frame.index
    found = np.flatnonzero(locate(as_index(index), as_index([row])) == 0)
    if len(found) != 1:
        raise ValueError(
            f"The model has {count(len(found), 'row')} with the label {row!r}; its labels are "
            f"{listing(index)}. Pass the row itself, as a table of one row."
        )
    return None, int(found[0])


def _label(term: str, shown: pd.DataFrame) -> str:
    values = ", ".join(f"{name} = {_value(column.iloc[0])}" for name, column in shown.items())
    if not values:
        return textwrap.fill(term, _LABEL_WIDTH)
    is_bare = term.strip("`") in shown.columns
    return textwrap.fill(values if is_bare else f"{term}: {values}", _LABEL_WIDTH)


def _value(value: Any) -> str:
    """Whole numbers may be years or codes, and get no commas."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1_000 <= abs(float(value)) < 1e15 else f"{value:.4g}"
    return str(value)


def _largest_first(steps: np.ndarray, labels: list[str], most: int) -> tuple[np.ndarray, list[str]]:
    order = np.argsort(-np.abs(steps.mean(axis=0)), kind="stable")
    if len(order) <= most:
        return steps[:, order], [labels[i] for i in order]
    shown, rest = order[: most - 1], order[most - 1 :]
    together = np.column_stack([steps[:, shown], steps[:, rest].sum(axis=1)])
    return together, [*(labels[i] for i in shown), count(len(rest), "other term")]


@dataclass(frozen=True)
class _Scale:
    name: str
    unit: float | None = None
    """If the predictor is a logarithm, the natural one of its base."""

    @classmethod
    def of(cls, spec: Spec) -> "_Scale":
        response, base = spec.response, log_base(spec)
        text, link = response.text, response.link_name("mu")
        if link == "log":
            return cls(f"mu of {text}", 1.0)
        if link != "identity":
            return cls(f"{link}(mu) of {text}")
        if response.family.name == "LOGNO":
            return cls(f"median {text}", 1.0)
        latent = "latent " if response.is_cut or response.limits is not None else ""
        if base is None:
            return cls(latent + text)
        inner = text.partition("(")[2].removesuffix(")")
        centre = "median " if response.family.name in ("NO", "TF") else ""
        return cls(centre + latent + inner, float(np.log(base)))

    def __call__(self, predictor: np.ndarray) -> np.ndarray:
        return predictor if self.unit is None else np.exp(self.unit * predictor)


def _draw(ax: Axes, baseline: np.ndarray, steps: np.ndarray, scale: _Scale, prob: float) -> None:
    """`baseline` is by draw, and `steps` by draw and term."""
    means = steps.mean(axis=0)
    path = baseline.mean() + np.r_[0, means.cumsum()]
    levels, rows = scale(path), 1 + np.arange(len(means))
    changes, last = np.diff(levels), len(means) + 1
    ax.barh(rows, changes, 0.6, levels[:-1], color=np.where(changes < 0, _FALL, _RISE).tolist())
    ax.vlines(levels, np.arange(last), 1 + np.arange(last), color="0.6", linewidth=0.8, zorder=0)
    ax.plot(levels[[0, -1]], [0, last], "D", color=_LEVEL)
    if len(baseline) > 1:
        ends = np.column_stack([baseline, path[:-1] + steps, baseline + steps.sum(axis=1)])
        bounds = np.quantile(scale(ends), [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        ax.hlines(np.arange(last + 1), *bounds, color=_LEVEL, linewidth=1.2)
    ax.use_sticky_edges = False
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}"))

    # Three digits of the largest step. Levels are rounded first, so that the column adds up.
    size = np.abs(changes).max(initial=0) or np.abs(levels).max() or 1.0
    digits = int(np.clip(2 - np.floor(np.log10(size)), 0, 12))
    texts = [f"{change:+z,.{digits}f}" for change in np.diff(levels.round(digits))]
    if scale.unit is not None:
        shares = np.expm1(scale.unit * means)
        texts = [f"{text} ({share:+z.1%})" for text, share in zip(texts, shares, strict=True)]
    first, final = (f"{level:z,.{digits}f}" for level in levels[[0, -1]])
    amounts = ax.secondary_yaxis("right")
    amounts.set_yticks(np.arange(last + 1), [first, *texts, final])
    amounts.tick_params(length=0)
