"""The numbers that summaries and tables report of parameters and impacts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import linalg, stats

from .._messages import collected_warnings
from ..estimators.estimate import Estimate
from ..models.attachment import require_spec
from ..numerics.traces import random_signs
from ..specs.effects.coefficients import Coefficients
from ..specs.spec import Spec
from ..specs.structure import filter_of
from ..specs.variables import Role
from .fits import Fit, Posterior, read_fit
from .impacts import impacts

NUMBERS = ["estimate", "std_error", "lower", "upper", "p_value"]
KINDS_OF_IMPACT = ("direct", "indirect", "total")
_NUDGE = 0.01  # standard errors, over which an impact is as good as linear
_MOST_MIXTURES = 200  # they give the groups' part of a standard error to 5%


@dataclass(frozen=True, eq=False)
class Reported:
    """A fit of any kind. Its frames have the `NUMBERS`, and three columns that name each row:
    its `variable`, its `element` of that, and the formula's `term` from which that comes."""

    model: pm.Model
    spec: Spec
    fit: Fit
    posterior: Posterior
    prob: float

    @classmethod
    def of(cls, model: pm.Model, fit: Fit, prob: float, caller: str) -> "Reported":
        spec = require_spec(model, caller)
        return cls(model, spec, fit, read_fit(spec, fit), prob)

    @property
    def estimate(self) -> Estimate | None:
        return self.fit if isinstance(self.fit, Estimate) else None

    @property
    def tree(self) -> xr.DataTree:
        return self.fit._as_one_draw() if isinstance(self.fit, Estimate) else self.fit

    @property
    def has_draws(self) -> bool:
        return self.posterior.size > 1

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """All but the many values of splines and fields."""
        spec, parts = self.spec, []
        for name in spec.names(Role.COEFFICIENT, Role.SCALE, Role.HYPERPARAMETER):
            dims = spec.dims[name]
            elements = [str(level) for level in spec.coords[dims[0]]] if dims else [""]
            labels = [f"{name}[{element}]" for element in elements] if dims else [name]
            draws = self.posterior.draws[name].reshape(-1, len(labels))
            rows = _of_draws(draws, self.prob).set_axis(labels)
            if self.estimate is not None:
                rows = self._wald.loc[labels]
            if spec.variables[name].role is not Role.COEFFICIENT:
                rows = rows.assign(p_value=np.nan)
            parts.append(rows.assign(variable=name, element=elements))
        return self._with_terms(pd.concat(parts) if parts else _no_rows())

    @cached_property
    def _wald(self) -> pd.DataFrame:
        fit = self.estimate
        assert fit is not None
        rows = pd.concat([fit.params, fit.std_errors, fit.conf_int(1 - self.prob)], axis=1)
        ratios = rows["estimate"] / rows["std_error"].where(rows["std_error"] > 0)
        return rows.assign(p_value=2 * stats.t.sf(ratios.abs(), fit._freedom))

    def _with_terms(self, rows: pd.DataFrame) -> pd.DataFrame:
        terms: dict[str, str] = {}
        for effect in self.spec.effects:
            if isinstance(effect, Coefficients):
                terms |= zip(effect.design.names, effect.design.terms, strict=True)
        return rows.assign(term=[terms.get(element, element) for element in rows["element"]])

    @property
    def eigenvector_labels(self) -> list[str]:
        """A filter's coefficients that belong to its surfaces."""
        if (effect := filter_of(self.spec)) is None:
            return []
        return [f"beta[{name}]" for name in effect.design.names[len(effect.design.linear_names) :]]

    @property
    def has_covariates(self) -> bool:
        """Whether its mean has linear terms, of which `sz.impacts` takes any."""
        return any(self.spec.predictors["mu"].formula.linear)

    def impacts(self, options: Mapping[str, Any]) -> pd.DataFrame:
        """An estimate has those at its values, with errors by the delta method."""
        found = impacts(self.model, self.fit, **options)
        if any(found[kind].dims != ("chain", "draw", "covariate") for kind in KINDS_OF_IMPACT):
            raise ValueError(
                "A table has room for one impact of each kind for each covariate. Leave out "
                "orders=, at= and a list of horizons, or call sz.impacts."
            )
        moved = None
        if self.estimate is not None and self.estimate.converged:
            with collected_warnings():  # they repeat those of the estimate itself
                moved = impacts(self.model, _nudged(self.estimate), **options)
        elements = [str(label) for label in found["covariate"].to_numpy()]
        parts = []
        for kind in KINDS_OF_IMPACT:
            rows = _of_draws(found[kind].to_numpy().reshape(-1, len(elements)), self.prob)
            if moved is not None:
                ahead, behind = moved[kind].to_numpy()
                rows = self._with_errors(
                    rows, np.linalg.norm(ahead - behind, axis=0) / (2 * _NUDGE)
                )
            rows = rows.set_axis([f"{kind}[{element}]" for element in elements])
            parts.append(rows.assign(variable=kind, element=elements))
        return self._with_terms(pd.concat(parts))

    def _with_errors(self, rows: pd.DataFrame, errors: np.ndarray) -> pd.DataFrame:
        """And with the intervals and the tests that follow from them."""
        assert self.estimate is not None
        law, values = stats.t(self.estimate._freedom), rows["estimate"]
        margin = law.isf((1 - self.prob) / 2) * errors
        return rows.assign(
            std_error=errors,
            lower=values - margin,
            upper=values + margin,
            p_value=2 * law.sf(np.abs(values) / np.where(errors > 0, errors, np.nan)),
        )


def _nudged(fit: Estimate) -> xr.DataTree:
    """Two chains: a small step forwards along each independent error, and one backwards.

    The errors that belong to groups may be thousands, and are then mixed into fewer at random.
    """
    shared, width = fit._errors.shared_width, fit._errors.width
    if width - shared <= _MOST_MIXTURES:
        steps = np.eye(width)
    else:
        signs = random_signs(np.random.default_rng(0), (_MOST_MIXTURES, width - shared))
        steps = linalg.block_diag(np.eye(shared), signs / np.sqrt(_MOST_MIXTURES))
    deviations, draws = fit._errors.deviations(_NUDGE * steps), {}
    for name, value in fit._values.items():
        shift = np.zeros((len(steps), *value.shape))
        if name not in fit._held:
            shift = deviations[name].reshape(shift.shape)
        draws[name] = np.stack([value + shift, value - shift])
    return fit._tree(draws)


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=NUMBERS, dtype=float).assign(variable="", element="")


def _of_draws(draws: np.ndarray, prob: float) -> pd.DataFrame:
    """A row for each column. Its `p_value` is what the widest interval without zero leaves out."""
    rows = pd.DataFrame(np.nan, range(draws.shape[1]), NUMBERS)
    rows["estimate"] = draws.mean(axis=0)
    if len(draws) == 1:
        return rows
    varies = np.ptp(draws, axis=0) > 0
    rows["std_error"] = np.where(varies, draws.std(axis=0, ddof=1), 0)
    rows["lower"], rows["upper"] = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    tail = np.minimum((draws >= 0).mean(axis=0), (draws <= 0).mean(axis=0))
    rows["p_value"] = np.where(varies, np.minimum(2 * tail, 1), np.nan)
    return rows


def significant(value: float, digits: int) -> str:
    """With its trailing zeros, and an exponent only where it would take more than eight places."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    if value == 0:
        return "0"
    rounded = f"{value:.{digits - 1}e}"
    exponent = int(rounded.partition("e")[2])
    if not -6 < exponent < 9:
        return rounded
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"
