"""Models side by side, for a report."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from .._messages import require_choice, require_count, suggestion
from .._progress import shows_progress
from ..specs.responses.spatial import TIME_NAMES
from .criteria import dic, loo
from .fit_statistics import r_squared, term_lines
from .fits import Fit, is_gmm, posterior_group
from .reported import KINDS_OF_IMPACT, Reported, significant
from .table_formats import GROUPS, NOTES, Table
from .table_rows import named_rows, read_names, relabelled

_MOST_DIGITS = 100

_ROUNDING = 1e-14  # of the largest number in a cell, below which another is zero
_STATISTICS = (
    *("response", "fixed effects", "edf", "n", "method", "errors", "R2"),
    *("loglik", "AIC", "BIC", "elpd_loo", "DIC", "instruments"),
)
_BRIEF = ("response", "n", "method", "errors", "loglik", "AIC", "BIC", "elpd_loo", "DIC")
_IMPACT_PLACES = {kind: 3 + place for place, kind in enumerate(KINDS_OF_IMPACT)}
_LEVELS = (0.1, 0.05, 0.01)


@shows_progress("Summarising")
def table(
    fits: Mapping[str, tuple[pm.Model, Fit]],
    *,
    prob: float = 0.95,
    digits: int = 3,
    show: str = "interval",
    stars: bool | Iterable[float] = False,
    keep: str | Iterable[str] | None = None,
    drop: str | Iterable[str] | None = None,
    labels: Mapping[str, str] | None = None,
    impacts: bool | Mapping[str, Any] = False,
    statistics: str | Iterable[str] | None = None,
) -> Table:
    """A column of text for each of `{name: (model, fit)}`, ready for a paper.

    A cell has the posterior mean and central interval, or an `Estimate` and its Wald interval. The
    coefficients of splines and fields are left out. The criteria refer to each model's own
    `response`; `sz.compare` has them on one scale.

    Parameters
    ----------
    fits
        Models from `sz.models` by name, each with its draws or its estimate.
    prob
        The probability of each interval.
    digits
        The significant digits of the estimates, and of their intervals or errors.
    show
        "interval" gives `estimate [lower, upper]`. "se" gives `estimate (error)`, with the standard
        error or the posterior sd, and leaves out a filter's eigenvectors unless `keep` is given.
    stars
        True marks p-values under 0.1, 0.05 and 0.01; a list gives other levels. For draws, a star
        means that the central interval of that level excludes zero.
    keep, drop
        The only parameters and impacts to show, in this order; and rows to leave out. A name is a
        row's ("beta[INC]"), a covariate's or a factor's ("INC"), or a variable's ("beta", "total").
        In one that is none of these, `*` stands for anything.
    labels
        New names for rows or covariates. With it, `beta[x]` is called `x` unless it has a label.
    impacts
        True adds the direct, indirect and total impacts of each linear term. A dict has options for
        `sz.impacts`, such as `{"by": "variable"}`, and asks it of every model.
    statistics
        The rows at the foot: "all", or some of "response", "fixed effects", "edf", "n", "method",
        "errors", "R2", "loglik", "AIC", "BIC", "elpd_loo", "DIC" and "instruments". By default
        "se" has all, and "interval" all but "fixed effects", "edf", "R2" and "instruments". Without
        "elpd_loo", a table of large posteriors is far quicker.

    Returns
    -------
    pd.DataFrame
        Its `to_latex()`, `to_html()`, `to_markdown()` and `to_csv()` keep your names as text.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> arguments = "CRIME ~ INC + HOVAL", city.frame, city.graph
    >>> models = {"lag": sz.models.sar(*arguments), "error": sz.models.sem(*arguments)}
    >>> fits = {name: (model, sz.estimate(model)) for name, model in models.items()}
    >>> sz.table(fits).loc["beta[INC]"].to_dict()
    {'lag': '-1.07 [-1.68, -0.464]', 'error': '-0.995 [-1.66, -0.335]'}
    >>> sz.table(fits, show="se", stars=True, labels={"INC": "Income"}).loc["Income"].to_dict()
    {'lag': '-1.07*** (0.311)', 'error': '-0.995*** (0.337)'}
    """
    pairs = isinstance(fits, Mapping) and len(fits) > 0
    if not pairs or not all(isinstance(p, tuple | list) and len(p) == 2 for p in fits.values()):
        raise TypeError("sz.table takes {name: (model, fit)}, a model with each fit.")
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, not {prob!r}.")
    require_count("digits", digits, most=_MOST_DIGITS)
    require_choice("show", show, ("interval", "se"))
    if labels is not None and not isinstance(labels, Mapping):
        raise TypeError(f"labels must be a dict, such as {{'INC': 'Income'}}, not {labels!r}.")
    if not isinstance(impacts, bool | np.bool_ | Mapping):
        raise TypeError(f"impacts must be True, or options of sz.impacts, not {impacts!r}.")
    levels, wanted = _read_levels(stars), _read_statistics(statistics, show)
    columns = {name: Reported.of(*pair, prob, "table") for name, pair in fits.items()}

    numbers = {name: _numbers(each, impacts) for name, each in columns.items()}
    if show == "se" and keep is None:
        numbers = {
            name: rows.drop(columns[name].eigenvector_labels) for name, rows in numbers.items()
        }
    rows = _in_order(pd.concat(numbers.values()), show)
    if impacts and not rows["variable"].isin(KINDS_OF_IMPACT).any():
        raise ValueError(
            "impacts=True needs linear terms in the mean. For smooth ones, pass "
            "impacts={'by': 'variable'}."
        )
    kept = list(rows.index) if keep is None else named_rows("keep", keep, rows)
    kept.sort(key=lambda label: _IMPACT_PLACES.get(rows["variable"][label], 0))

    feet = {name: _statistics(each, wanted) for name, each in columns.items()}
    kinds = {x: kind for kind in wanted for foot in feet.values() for x in foot[kind]}
    foot = pd.DataFrame({"variable": kinds, "element": "", "term": ""})
    rows = pd.concat([rows, foot])
    dropped = [] if drop is None else named_rows("drop", drop, rows)
    rows = rows.loc[[label for label in (*kept, *kinds) if label not in dropped]]

    cells = {}
    for name, own in numbers.items():
        shown = own[own.index.isin(rows.index)]
        cells[name] = {label: _cell(row, show, digits, levels) for label, row in shown.iterrows()}
        for kind, texts in feet[name].items():
            absent = "no" if kind == "fixed effects" else ""
            cells[name] |= {x: texts.get(x, absent) for x in kinds if kinds[x] == kind}
    found = Table(pd.DataFrame(cells, list(rows.index)).fillna(""))
    if labels is not None:
        found.index = pd.Index(relabelled(rows, labels))
    groups = np.where(rows.index.isin(kinds), 2, rows["variable"].isin(KINDS_OF_IMPACT))
    found.attrs[GROUPS] = dict(zip(found.index, groups.tolist(), strict=True))
    found.attrs[NOTES] = _notes(list(columns.values()), show, levels, prob) + _error_notes(columns)
    return found


def _read_levels(stars: bool | Iterable[float]) -> list[float]:
    if isinstance(stars, bool | np.bool_):
        return list(_LEVELS) if stars else []
    levels = list(stars) if isinstance(stars, Iterable) else [stars]
    if not all(isinstance(level, Real) and 0 < level < 1 for level in levels):
        raise ValueError(f"stars must be True, or levels such as [0.05, 0.01], not {stars!r}.")
    return sorted(set(levels), reverse=True)


def _read_statistics(statistics: str | Iterable[str] | None, show: str) -> list[str]:
    if statistics is None:
        return list(_BRIEF if show == "interval" else _STATISTICS)
    names = read_names("statistics", statistics)
    if names == ["all"]:
        return list(_STATISTICS)
    for name in names:
        if name not in _STATISTICS:
            raise ValueError(f"statistics has no row {name!r}. {suggestion(name, _STATISTICS)}")
    return list(dict.fromkeys(names))


def _numbers(reported: Reported, impacts: bool | Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(impacts, Mapping):
        return pd.concat([reported.parameters, reported.impacts(impacts)])
    if impacts and reported.has_covariates:
        return pd.concat([reported.parameters, reported.impacts({})])
    return reported.parameters


def _in_order(rows: pd.DataFrame, show: str) -> pd.DataFrame:
    """Each label once: coefficients first, then the other parameters, then each kind of impact."""
    rows = rows[~rows.index.duplicated()]
    places = dict(_IMPACT_PLACES)
    if show == "se":
        places |= dict.fromkeys(("rho", *TIME_NAMES, "lam"), 1)
    ranks = [0 if name.endswith("beta") else places.get(name, 2) for name in rows["variable"]]
    return rows.iloc[np.argsort(np.array(ranks, int), kind="stable")]


def _cell(row: pd.Series, show: str, digits: int, levels: list[float]) -> str:
    marks = "*" * sum(row["p_value"] < level for level in levels)
    if show == "se":
        centre, error = (significant(row[name], digits) for name in ("estimate", "std_error"))
        return f"{centre}{marks} ({error})" if 0 < row["std_error"] < np.inf else centre
    values = row[["estimate", "lower", "upper"]].to_numpy(float)
    values = np.where(
        np.abs(values) < _ROUNDING * np.abs(values).max(where=np.isfinite(values), initial=0),
        0.0,
        values,
    )
    centre, lower, upper = (
        np.format_float_positional(value, digits, fractional=False, trim="-") for value in values
    )
    return f"{centre}{marks} [{lower}, {upper}]" if np.isfinite(values).all() else centre


def _statistics(reported: Reported, wanted: list[str]) -> dict[str, dict[str, str]]:
    """By kind and label. Only those that are wanted are computed."""
    return {kind: _statistic(reported, kind) for kind in wanted}


def _statistic(reported: Reported, kind: str) -> dict[str, str]:
    spec, estimate = reported.spec, reported.estimate
    attrs = dict(posterior_group(reported.fit).attrs) if estimate is None else estimate.attrs
    has_criteria = reported.has_draws and not is_gmm(reported.fit)
    match kind:
        case "response":
            return {kind: spec.response.text}
        case "n":
            return {kind: str(np.count_nonzero(~spec.response.unobserved))}
        case "method" if estimate is not None:
            return {kind: estimate.method + ("" if estimate.converged else ", not converged")}
        case "method" if is_gmm(reported.fit):
            return {kind: "GMM"}
        case "method":
            return {kind: "saved estimate" if reported.posterior.is_estimate else "posterior"}
        case "errors" if "cov" in attrs:  # a note has the rest, which would widen the column
            return {kind: attrs["cov"].split()[0].rstrip(",")}
        case "fixed effects":
            return {line.text: "yes" for line in term_lines(spec) if line.is_fixed}
        case "edf":
            lines = (x for x in term_lines(spec, reported) if not np.isnan(x.edf))
            return {f"edf of {line.text}": f"{line.edf:.1f}" for line in lines}
        case "R2" if (share := r_squared(spec, reported.posterior.draws)) is not None:
            return {"latent R2" if share.is_latent else kind: f"{share.value:.3f}"}
        case "loglik" | "AIC" | "BIC" if estimate is not None and not np.isnan(estimate.loglik):
            return {kind: f"{getattr(estimate, kind.lower()):.1f}"}
        case "elpd_loo" if has_criteria:
            return {kind: f"{loo(reported.model, reported.tree).elpd:.1f}"}
        case "DIC" if has_criteria and spec.response.has_likelihood:
            return {kind: f"{dic(reported.model, reported.tree)['dic']:.1f}"}
        case "instruments" if estimate is not None:
            found = {}
            for label, (statistic, p_value) in attrs.get("instrument_tests", {}).items():
                chance = "" if np.isnan(p_value) else f", p = {p_value:.3f}"
                found[label] = significant(statistic, 3) + chance.replace("= 0.000", "< 0.001")
            return found
    return {}


def _notes(columns: list[Reported], show: str, levels: list[float], prob: float) -> list[str]:
    """Short lines, as each must fit beneath a narrow table."""
    has_draws = any(each.has_draws for each in columns)
    has_estimates = any(each.estimate is not None for each in columns)
    notes = []
    if has_draws or has_estimates:
        errors = ["standard errors"] if has_estimates else []
        errors += ["posterior sds"] if has_draws else []
        in_parentheses = f"{' or '.join(errors).capitalize()} in parentheses."
        notes.append(in_parentheses if show == "se" else f"{100 * prob:g}% intervals in brackets.")
    marks = [("*" * (place + 1), level) for place, level in enumerate(levels)]
    if marks and has_estimates:
        notes.append(", ".join(f"{mark} p < {level:g}" for mark, level in marks) + ".")
    if marks and has_draws:
        widths = ", ".join(f"{mark} {100 * (1 - level):g}%" for mark, level in marks)
        notes.append(f"Posterior intervals without zero: {widths}.")
    return notes


def _error_notes(columns: Mapping[str, Reported]) -> list[str]:
    names: dict[str, list[str]] = {}
    for name, each in columns.items():
        if each.estimate is not None and "cov" in each.estimate.attrs:
            names.setdefault(each.estimate.attrs["cov"], []).append(str(name))
    return [f"Errors of {', '.join(own)}: {words}." for words, own in names.items()]
