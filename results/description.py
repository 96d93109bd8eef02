"""What a model is, in words."""

import numpy as np

from .._messages import count
from ..dependence.lag import Lag
from ..specs.responses.latent import LatentRegression
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import filter_of
from ..terms.limits import Labelled

_DEPENDENCE = {
    "rho": "a spatial lag (rho)",
    "rho_time": "a lag in time (rho_time)",
    "rho_spacetime": "the neighbours' lag in time (rho_spacetime)",
    "lam": "spatial errors (lam)",
}


def title(spec: Spec) -> str:
    response = spec.response
    if not isinstance(response, Regression):
        kind = f"Distributional regression in the family {response.family.name}"
        has_factors = any(predictor.scalings for predictor in spec.predictors.values())
        return f"{spec.factory}: {kind}" + (", with scaling factors" if has_factors else "")
    kind = "Regression"
    if isinstance(response, LatentRegression) and not response.is_only_missing:
        kind = "Probit" if response.is_probit else "Censored regression"
    parts = [_DEPENDENCE[name] for name in response.spatial]
    if response.links.lags_covariates:
        parts.append("lagged covariates")
    if spec.trend:
        parts.append("a smooth trend")
    if filter_of(spec) is not None:
        parts.append("a filter of Moran eigenvectors")
    if response.noise.student:
        parts.append("Student errors")
    if "sigma" in spec.predictors:
        parts.append("a formula for sigma")
    return f"{spec.factory}: {kind}" + (f" with {_joined(parts)}" if parts else "")


def _joined(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def facts(spec: Spec) -> list[tuple[str, str]]:
    """Its formulas, its data and its graphs, each under a word."""
    response = spec.response
    ones = f", where 1 is {response.text}" if isinstance(response.factor, Labelled) else ""
    found = [("Formula", spec.formula + ones)]
    if isinstance(response, Regression) and "sigma" in spec.predictors:
        found.append(("Sigma", str(spec.arguments["sigma"])))
    if not isinstance(response, Regression) or len(spec.predictors) > 1:
        links = (f"{response.link_name(name)} for {name}" for name in spec.predictors)
        found.append(("Links", ", ".join(links)))
    found.append(("Data", _data(spec)))
    if isinstance(response, Regression):
        found += _graphs(response)
    return found


def _data(spec: Spec) -> str:
    response, frame = spec.response, spec.table.frame
    parts = [count(len(spec.y), "row")]
    if isinstance(response, Regression) and (panel := response.links.panel) is not None:
        cells = panel.cells(frame)
        units, periods = cells.units.nunique(), cells.periods.nunique()
        parts.append(f"{count(units, 'unit')} ({panel.unit}) in {count(periods, 'period')}")
    if isinstance(response, LatentRegression) and response.is_probit:
        parts.append(f"{np.count_nonzero(spec.y[~response.unobserved]):,} of them ones")
    elif (seen := response.seen) is not None and (cut := (~seen.exact & ~seen.missing).sum()):
        parts.append(f"{cut:,} censored")
    if missing := np.count_nonzero(response.unobserved):
        parts.append(f"{missing:,} without a response")
    if response.case_weights is not None:
        parts.append(f"weights that sum to {response.row_count:,.6g}")
    return ", ".join(parts)


def _graphs(response: Regression) -> list[tuple[str, str]]:
    if not response.matches_ids:
        return []
    lags, error = response.links.neighbours, response.process.error
    names = ["Graph"] if len(lags) == 1 else [f"Graph W{i + 1}" for i in range(len(lags))]
    found = [(name, _graph(lag)) for name, lag in zip(names, lags, strict=True)]
    if error is not None and (not lags or (error.matrix != lags[0].matrix).nnz):
        found.append(("Error graph", _graph(error)))
    return found


def _graph(lag: Lag) -> str:
    degrees = (lag.matrix != 0).sum(axis=1)
    parts = [f"{degrees.mean():.1f} neighbours a row"]
    parts.append("row-standardised" if lag.standardized else "weights as given")
    if islands := np.count_nonzero(degrees == 0):
        parts.append(f"{count(int(islands), 'row')} with none")
    return ", ".join(parts)
