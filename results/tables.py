"""Models side by side, for a report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm

from .._messages import require_count
from ..estimators.estimate import Estimate
from ..models.attachment import require_spec
from ..specs.spec import Spec
from ..specs.variables import Role
from .criteria import dic, loo
from .fits import Fit, read_fit

_CRITERIA = ["response", "n", "method", "loglik", "AIC", "BIC", "elpd_loo", "DIC"]


def table(
    fits: Mapping[str, tuple[pm.Model, Fit]], *, prob: float = 0.95, digits: int = 3
) -> pd.DataFrame:
    """A column of text for each of `{name: (model, fit)}`, for `to_csv` or `to_latex(escape=True)`.

    A cell is `estimate [lower, upper]`, with `digits` significant digits: the posterior mean and
    central interval, or an `Estimate`'s Wald interval. The coefficients of splines and fields are
    left out. The criteria refer to each model's own `response`; `sz.compare` has them on one scale.

    Parameters
    ----------
    fits
        Models from `sz.models` by name, each with its draws or its estimate.
    prob
        The probability of each interval.
    digits
        The significant digits of the estimates and their intervals.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> arguments = "CRIME ~ INC + HOVAL", city.frame, city.graph
    >>> models = {"lag": sz.models.sar(*arguments), "error": sz.models.sem(*arguments)}
    >>> table = sz.table({name: (model, sz.estimate(model)) for name, model in models.items()})
    >>> table.loc["beta[INC]"].to_dict()
    {'lag': '-1.07 [-1.68, -0.464]', 'error': '-0.995 [-1.66, -0.335]'}
    """
    pairs = isinstance(fits, Mapping) and len(fits) > 0
    if not pairs or not all(isinstance(p, tuple | list) and len(p) == 2 for p in fits.values()):
        raise TypeError("sz.table takes {name: (model, fit)}, a model with each fit.")
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, not {prob!r}.")
    require_count("digits", digits)
    columns = {}
    for name, (model, fit) in fits.items():
        rows = _intervals(require_spec(model, "table"), fit, prob)
        cells = {label: _cell(row, digits) for label, row in rows.items()}
        columns[name] = cells | _criteria(model, fit)
    labels = dict.fromkeys(label for cells in columns.values() for label in cells)
    # Coefficients first, then the other parameters, then the criteria.
    order = sorted((x for x in labels if x not in _CRITERIA), key=lambda x: "beta[" not in x)
    return pd.DataFrame(columns, order + [x for x in _CRITERIA if x in labels]).fillna("")


def _intervals(spec: Spec, fit: Fit, prob: float) -> dict[str, np.ndarray]:
    draws = read_fit(spec, fit).draws
    rows = {}
    wald = fit.conf_int(1 - prob) if isinstance(fit, Estimate) else None
    for name in spec.names(Role.COEFFICIENT, Role.SCALE, Role.HYPERPARAMETER):
        dims = spec.dims[name]
        labels = [f"{name}[{level}]" for level in spec.coords[dims[0]]] if dims else [name]
        for label, values in zip(labels, draws[name].reshape(-1, len(labels)).T, strict=True):
            tails = (1 - prob) / 2, (1 + prob) / 2
            ends = np.quantile(values, tails) if wald is None else wald.loc[label]
            rows[label] = np.r_[values.mean(), ends]
    return rows


def _cell(row: np.ndarray, digits: int) -> str:
    centre, lower, upper = (
        np.format_float_positional(value, digits, fractional=False, trim="-") for value in row
    )
    return f"{centre} [{lower}, {upper}]" if np.isfinite(row).all() else centre


def _criteria(model: pm.Model, fit: Fit) -> dict[str, str]:
    spec = require_spec(model, "table")
    if isinstance(fit, Estimate):
        method = fit.method + ("" if fit.converged else ", not converged")
        values = {"loglik": fit.loglik, "AIC": fit.aic, "BIC": fit.bic}
    else:
        method = "posterior"
        values = {"elpd_loo": loo(model, fit).elpd}
        values |= {"DIC": dic(model, fit)["dic"]} if spec.response.has_likelihood else {}
    rows = np.count_nonzero(~spec.response.unobserved)
    described = {"response": spec.response.text, "n": str(rows), "method": method}
    return described | {name: f"{value:.1f}" for name, value in values.items()}
