"""The coefficients of several fits, side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from matplotlib.axes import Axes

from .._messages import listing, suggestion
from .._progress import shows_progress
from ..estimators.estimate import Estimate
from ..models.attachment import require_spec
from ..results.fits import Fit, read_fit
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import filter_of
from ..specs.variables import Role
from .common import axes_or_new, draw_intervals, label_rows, plain, written


@shows_progress("Plotting")
def coefficients(
    fits: Mapping[str, tuple[pm.Model, Fit]],
    *,
    keep: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A row for each coefficient, with a point and an interval for each fit that has it.

    They are the posterior mean and central interval, or an `Estimate`'s Wald interval. Under a lag
    of y a coefficient is not the effect of its covariate; `sz.plot.impacts` shows that.

    Parameters
    ----------
    fits
        `{name: (model, fit)}`, as in `sz.table`.
    keep
        The rows to show, in this order, such as `["INC", "rho", "sigma: age"]`. By default the
        linear coefficients of every parameter, without intercepts and eigenvectors, and those of
        dependence.
    labels
        Other names for some rows, such as `{"INC": "Income"}`.
    prob
        The probability of each interval.
    ax
        The axes to draw on. By default new ones.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> arguments = "CRIME ~ INC + HOVAL", city.frame, city.graph
    >>> models = {"lag": sz.models.sar(*arguments), "error": sz.models.sem(*arguments)}
    >>> ax = sz.plot.coefficients({name: (model, sz.estimate(model)) for name, model in models.items()})
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['INC', 'HOVAL', 'rho', 'lam']
    >>> plt.close(ax.figure)
    """
    pairs = isinstance(fits, Mapping) and len(fits) > 0
    if not pairs or not all(isinstance(p, tuple | list) and len(p) == 2 for p in fits.values()):
        raise TypeError("sz.plot.coefficients takes {name: (model, fit)}, a model with each fit.")
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, not {prob!r}.")
    specs = [require_spec(model, "plot.coefficients") for model, _ in fits.values()]
    found = [
        _intervals(spec, pair[1], prob) for spec, pair in zip(specs, fits.values(), strict=True)
    ]
    known, labels = list(dict.fromkeys(row for own in found for row in own)), labels or {}
    shown = _usual_rows(specs) if keep is None else [keep] if isinstance(keep, str) else list(keep)
    for row in (*shown, *labels):
        if row not in known:
            raise ValueError(f"No fit has a coefficient {row!r}. {suggestion(row, known)}")
    if not shown:
        raise ValueError(f"There are no slopes to show. Name some of {listing(known)} in keep=.")
    absent = np.full(3, np.nan)
    series = [np.column_stack([own.get(row, absent) for row in shown]) for own in found]
    ax = axes_or_new(ax, (6.5, min(1.6 + len(shown) * (0.15 + 0.08 * len(fits)), 20)))
    names = [plain(name) for name in fits]
    points = draw_intervals(ax, series, names)
    label_rows(ax, np.array([labels.get(row, row.replace("`", "")) for row in shown]))
    responses = " or ".join(dict.fromkeys(written(spec.response.text) for spec in specs))
    ax.set_xlabel(f"Coefficient in the model of {responses}, with {prob * 100:g}% interval")
    ax.legend(points, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _rows(spec: Spec, name: str) -> dict[str, str]:
    """From an `Estimate`'s labels of a variable to the figure's, which all factories share."""
    if not (dims := spec.dims[name]):
        return {name: name}
    levels = {f"{name}[{level}]": str(level) for level in spec.coords[dims[0]]}
    parameter = next((key for key, x in spec.predictors.items() if x.beta == name), None)
    if parameter is None:
        return {label: label if len(levels) > 1 else name for label in levels}
    if parameter != "mu":
        return {label: f"{parameter}: {level}" for label, level in levels.items()}
    # A column may be called rho or sigma too.
    return {label: label if level in spec.dims else level for label, level in levels.items()}


def _usual_rows(specs: list[Spec]) -> list[str]:
    slopes, dependence = [], []
    for spec in specs:
        for predictor in (x for x in spec.predictors.values() if x.beta in spec.dims):
            rows = list(_rows(spec, predictor.beta).values())
            if (effect := filter_of(spec)) is not None and predictor.beta == "beta":
                rows = rows[: len(effect.design.linear_names)]
            slopes += [row for row in rows if row.rpartition(": ")[2] != "Intercept"]
        if isinstance(spec.response, Regression):
            dependence += [x for name in spec.response.spatial for x in _rows(spec, name).values()]
    return list(dict.fromkeys(slopes + dependence))


def _intervals(spec: Spec, fit: Fit, prob: float) -> dict[str, np.ndarray]:
    draws, found = read_fit(spec, fit).draws, {}
    wald = fit.conf_int(1 - prob) if isinstance(fit, Estimate) else None
    for name in spec.names(Role.COEFFICIENT, Role.SCALE, Role.HYPERPARAMETER):
        rows = _rows(spec, name)
        for label, values in zip(rows, draws[name].reshape(-1, len(rows)).T, strict=True):
            tails = (1 - prob) / 2, (1 + prob) / 2
            lower, upper = np.quantile(values, tails) if wald is None else wald.loc[label]
            found[rows[label]] = np.array([lower, values.mean(), upper])
    return found
