"""A model and its fit on one screen."""

import json

import numpy as np
import pandas as pd
import pymc as pm

from .._messages import collected_warnings, count, warn
from .._progress import shows_progress
from ..models.attachment import require_spec
from ..samplers.bounds import warn_of_bounds
from ..samplers.convergence import convergence
from ..samplers.mixing import warn_of_poor_mixing
from ..specs.responses.latent import LatentRegression
from ..specs.responses.regression import Regression
from ..specs.structure import filter_of
from ..specs.variables import Role
from .criteria import dic, loo
from .description import facts, title
from .fit_statistics import TermLine, r_squared, term_lines
from .fits import Fit, is_gmm, posterior_group
from .prior_summary import prior_summary
from .report import Block, Report
from .reported import KINDS_OF_IMPACT, NUMBERS, Reported, significant

_MOST_COEFFICIENTS = 20  # beyond which a factor with more than `_MOST_LEVELS` takes one line
_MOST_LEVELS = 4
_MOST_JUDGED = 200  # elements along a dim of a field, whose mixing is judged
_CHEAP_CRITERIA = 4_000_000  # rows times draws; leave-one-out then takes about a second
_WEAK_F = 10  # Staiger and Stock's rule
_LEAST_DRAWS = 25  # that leave-one-out needs

type _Statistics = dict[str, tuple[float, str]]
"""Each one's value, and how it is printed."""


@shows_progress("Summarising")
def summary(model: pm.Model, fit: Fit | None = None, *, prob: float = 0.95) -> Report:
    """What the model is, its parameters, terms, impacts and fit, and any reason to doubt them.

    The result prints as text and displays in a notebook. A smooth or a field takes one line, with
    its effective degrees of freedom. Leave-one-out is included only where it is quick.

    Parameters
    ----------
    model
        From `sz.models`.
    fit
        Its draws or its estimate. Without one, the summary describes the model and its priors.
    prob
        The probability of each interval.

    Returns
    -------
    Report
        Its `table` has a row of numbers for each parameter and impact, its `statistics` are those
        of the fit, and its `warnings` are a list. `to_html()` gives what a notebook shows.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> report = sz.summary(model, sz.estimate(model))
    >>> print(report)  # doctest: +ELLIPSIS
    sar: Regression with a spatial lag (rho)
    ...
    >>> report.table.loc[["rho", "total[INC]"], "estimate"].round(2).tolist()
    [0.4, -1.8]
    """
    spec = require_spec(model, "summary")
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, not {prob!r}.")
    observed = float(np.count_nonzero(~spec.response.unobserved))
    described = [list(pair) for pair in facts(spec)]
    if fit is None:
        priors = [[str(name), text] for name, text in prior_summary(model).items()]
        terms = [[line.text, line.size] for line in term_lines(spec)]
        blocks = [Block("", [], described), Block("Terms", [], terms), Block("Priors", [], priors)]
        return Report(
            table=pd.DataFrame(columns=NUMBERS, dtype=float),
            statistics=pd.Series({"n": observed}, dtype=float),
            warnings=[],
            _title=title(spec),
            _blocks=[block for block in blocks if block.rows],
        )

    reported = Reported.of(model, fit, prob, "summary")
    with collected_warnings() as warnings:
        _warn_of_doubts(reported)
        parameters, impacts = _parameters(reported), _impacts(reported)
        lines, statistics = term_lines(spec, reported), _statistics(reported)
    shown, folded = _folded(parameters)
    blocks = [
        Block("", [], described + _method(reported)),
        _parameter_block(reported, shown),
        _term_block(lines + folded),
        *(_impact_block(reported, name, rows, folded) for name, rows in impacts.items()),
        Block("Fit", [], [[name, text] for name, (_, text) in statistics.items()]),
    ]
    numbers = {"n": observed} | {name: value for name, (value, _) in statistics.items()}
    numbers |= {f"edf[{line.name}]": line.edf for line in lines}
    table = pd.concat([parameters, *impacts.values()]).drop(columns=["variable", "element", "term"])
    return Report(
        table=table.drop(columns="p_value") if reported.estimate is None else table,
        statistics=pd.Series(numbers, dtype=float).dropna(),
        warnings=list(dict.fromkeys(warnings)),
        _title=title(spec),
        _blocks=[block for block in blocks if block.rows],
    )


def _sampler(reported: Reported) -> str:
    """A tree from `pm.sample` names none."""
    return str(posterior_group(reported.fit).attrs.get("sampler", "pymc"))


def _is_chain(reported: Reported) -> bool:
    return reported.has_draws and _sampler(reported) != "normal_approximation"


def _method(reported: Reported) -> list[list[str]]:
    if (estimate := reported.estimate) is not None:
        errors = [["Errors", estimate.attrs["cov"]]] if "cov" in estimate.attrs else []
        selected = "; standard errors ignore the selection" if filter_of(reported.spec) else ""
        return [["Method", estimate.method + selected], *errors]
    chains, draws = reported.posterior.shape
    kind = "a GMM estimate" if is_gmm(reported.fit) else "an estimate"
    if reported.posterior.is_estimate:
        saved = f"{kind} as saved, without standard errors; the same call of sz.estimate gives them"
        return [["Method", saved]]
    if not _is_chain(reported) and reported.has_draws:
        return [["Method", f"{count(chains * draws, 'draw')} of {kind}'s normal approximation"]]
    size = f"{count(chains, 'chain')} of {count(draws, 'draw')}"
    return [["Method", f"posterior, {size} ({_sampler(reported)})"]]


def _warn_of_doubts(reported: Reported) -> None:
    """Those that the fit gave when it was made, which a saved or a shared one has lost."""
    fit = reported.fit
    if reported.estimate is not None and not reported.estimate.converged:
        warn("The fit has not converged: do not rely on these figures.")
    tests = json.loads(posterior_group(fit).attrs["instrument_tests"]) if is_gmm(fit) else {}
    for label, (statistic, _) in tests.items():
        if label.startswith("first-stage F") and statistic < _WEAK_F:
            warn(
                f"The instruments are weak: {label!r} is under {_WEAK_F}. The estimates may be "
                "biased and their errors too small. Find stronger ones."
            )
    if not _is_chain(reported):
        return
    posterior = posterior_group(fit)[reported.spec.names()].transpose("chain", "draw", ...)
    listed = reported.spec.names(Role.COEFFICIENT, Role.SCALE, Role.HYPERPARAMETER)
    whole = {"chain", "draw", *(dim for name in listed for dim in reported.spec.dims[name])}
    strides = {
        dim: slice(None, None, 1 + size // _MOST_JUDGED)
        for dim, size in posterior.sizes.items()
        if dim not in whole
    }
    method = "pymc" if _sampler(reported) == "pymc" else "auto"
    warn_of_poor_mixing(posterior.isel(strides), reported.model, method)
    warn_of_bounds(reported.spec, posterior)
    stats = reported.tree.children.get("sample_stats")
    if stats is not None and "diverging" in stats and (divergent := int(stats["diverging"].sum())):
        warn(f"{count(divergent, 'draw')} diverged. Raise target_accept, or simplify the model.")


def _parameters(reported: Reported) -> pd.DataFrame:
    rows, draws = reported.parameters, reported.posterior.draws
    names = list(dict.fromkeys(rows["variable"]))
    if (effect := filter_of(reported.spec)) is not None:
        shares = np.r_[1, draws["included"].mean(axis=0)]
        rows = rows.assign(included=pd.Series(shares, rows.index[: len(effect.design.names)]))
    kept = ~rows.index.isin(reported.eigenvector_labels)
    rows = rows[kept]
    if _is_chain(reported) and names:
        shape = (*reported.posterior.shape, -1)
        columns = np.concatenate([draws[name].reshape(shape) for name in names], axis=2)
        mixing = convergence(columns[..., kept])
        rows = rows.assign(ess_bulk=mixing.bulk_size, r_hat=mixing.rhat)
    return rows


def _folded(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[TermLine]]:
    """The rows to print, and a line for each large factor among the others."""
    if rows["variable"].str.endswith("beta").sum() <= _MOST_COEFFICIENTS:
        return rows, []
    lines, hidden = [], []
    for (variable, term), own in rows.groupby(["variable", "term"], sort=False):
        if len(own) > _MOST_LEVELS:
            parameter = str(variable).removesuffix("beta").strip("_")
            text = str(term) if parameter in ("", "mu") else f"{term} in {parameter}"
            lines.append(TermLine(str(term), text, f"{len(own):,} coefficients, in .table"))
            hidden += list(own.index)
    return rows.drop(hidden), lines


def _parameter_block(reported: Reported, rows: pd.DataFrame) -> Block:
    def numbers(name: str, digits: int = 4) -> list[str]:
        return [significant(value, digits) for value in rows[name]]

    def decimals(values: pd.Series, places: int) -> list[str]:
        return ["" if np.isnan(value) else f"{value:.{places}f}" for value in values]

    columns = {"mean" if reported.has_draws else "estimate": numbers("estimate")}
    if reported.estimate is not None:
        ratios = (rows["estimate"] / rows["std_error"]).where(rows["p_value"].notna())
        p_values = decimals(rows["p_value"], 4)
        columns["std_error"] = ["" if text == "0" else text for text in numbers("std_error", 3)]
        columns["z" if np.isinf(reported.estimate._freedom) else "t"] = decimals(ratios, 2)
        columns["p_value"] = ["<0.0001" if text == "0.0000" else text for text in p_values]
    elif reported.has_draws:
        columns["sd"] = numbers("std_error", 3)
        columns[f"{50 * (1 - reported.prob):.4g}%"] = numbers("lower")
        columns[f"{50 * (1 + reported.prob):.4g}%"] = numbers("upper")
    if "included" in rows and (rows["included"] < 1).any():
        columns["included"] = decimals(rows["included"], 2)
    if "r_hat" in rows:
        columns["ess_bulk"] = decimals(rows["ess_bulk"], 0)
        columns["r_hat"] = decimals(rows["r_hat"], 3)
    columns = {name: texts for name, texts in columns.items() if any(texts)}
    cells = [list(each) for each in zip(rows.index, *columns.values(), strict=True)]
    return Block("Parameters", list(columns), cells)


def _term_block(lines: list[TermLine]) -> Block:
    if all(np.isnan(line.edf) for line in lines):
        return Block("Terms", [], [[line.text, line.size] for line in lines])
    rows = [[x.text, x.size, "" if np.isnan(x.edf) else f"{x.edf:,.1f}"] for x in lines]
    return Block("Terms", ["size", "edf"], rows)


def _impacts(reported: Reported) -> dict[str, pd.DataFrame]:
    """By heading. There are none where they would only repeat the coefficients."""
    response = reported.spec.response
    if not reported.has_covariates or not isinstance(response, Regression):
        return {}
    if not (response.is_cut or response.process.lags or response.links.lags_covariates):
        return {}
    wanted: dict[str, dict[str, str]] = {"Impacts": {}}
    if isinstance(response, LatentRegression) and response.is_cut:
        wanted = {f"Impacts on the {'probability' if response.is_probit else 'recorded mean'}": {}}
    elif response.process.dynamics is not None:
        wanted = {"Short-run impacts": {}, "Long-run impacts": {"horizon": "long"}}
    found = {}
    for heading, options in wanted.items():
        try:
            rows = reported.impacts(options)
        except ValueError as error:  # such as an unstable process; the rest still stands
            warn(f"{heading} are left out. {error}")
            continue
        found[heading] = rows.rename(index="long_run_{}".format) if options else rows
    return found


def _impact_block(
    reported: Reported, heading: str, rows: pd.DataFrame, folded: list[TermLine]
) -> Block:
    rows = rows[~rows["term"].isin([line.name for line in folded])]
    spills = (rows.loc[rows["variable"] == "indirect", "estimate"].abs() > 1e-14).any()
    kinds = KINDS_OF_IMPACT if spills else ("total",)
    columns, cells = [], []
    for kind in kinds:
        own = rows[rows["variable"] == kind]
        columns.append(kind)
        cells.append([significant(value, 4) for value in own["estimate"]])
        if own["std_error"].notna().any():
            columns.append("(sd)" if reported.has_draws else "(se)")
            cells.append([f"({significant(value, 3)})" for value in own["std_error"]])
    return Block(heading, columns, [list(x) for x in zip(own["element"], *cells, strict=True)])


def _statistics(reported: Reported) -> _Statistics:
    found: _Statistics = {"R2": (np.nan, "none, as the rows have no fitted mean to set beside y")}
    if (share := r_squared(reported.spec, reported.posterior.draws)) is not None:
        found["R2"] = share.value, f"{share.value:.3f}, {share.meaning}"
    if (estimate := reported.estimate) is None:
        return found | (_criteria(reported) if _is_chain(reported) else {})
    if not np.isnan(estimate.loglik):
        found["loglik"] = estimate.loglik, f"{estimate.loglik:.2f}, on {estimate._degrees:,.4g} edf"
        found["AIC"] = estimate.aic, f"{estimate.aic:.2f}"
        found["BIC"] = estimate.bic, f"{estimate.bic:.2f}"
    for label, (statistic, p_value) in estimate.attrs.get("instrument_tests", {}).items():
        chance = "" if np.isnan(p_value) else f", p = {p_value:.3g}"
        found[label] = statistic, significant(statistic, 4) + chance
    return found


def _criteria(reported: Reported) -> _Statistics:
    model, fit, size = reported.model, reported.tree, reported.posterior.size
    if size < _LEAST_DRAWS:
        return {}
    if size * len(reported.spec.y) > _CHEAP_CRITERIA:
        return {"elpd_loo": (np.nan, "not computed at this size; sz.loo(model, fit) gives it")}
    found = loo(model, fit)
    text = f"{found.elpd:.1f}, with the se {found.se:.1f} and {found.p:.1f} effective parameters"
    criteria = {"elpd_loo": (found.elpd, text)}
    if reported.spec.response.has_likelihood:
        value = dic(model, fit)["dic"]
        criteria["DIC"] = value, f"{value:.1f}"
    return criteria
