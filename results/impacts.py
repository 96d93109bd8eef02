"""Direct, indirect and total impacts (SAR thesis, sections 2.5 and 4.3)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._messages import listing, require_choice, require_count, warn
from .._progress import shows_progress
from ..dependence.lag import Lag
from ..models.attachment import require_spec
from ..numerics.squares import as_dense
from ..specs.effects.effect import Matrix
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import filter_of, refusal
from ..specs.variables import Draws
from .fits import Fit, read_fit, require_memory
from .horizons import after_periods, long_run, read_horizon
from .latent_multipliers import latent_multipliers
from .multipliers import multipliers, multipliers_by_order
from .row_impacts import row_impacts
from .shifts import Shift, shifts, terms_with_slopes
from .steps import Per, Step, steps_of

_MOST_ORDERS = 100
_MOST_DENSE_ENTRIES = 20_000_000


@shows_progress("Impacts")
def impacts(
    model: pm.Model,
    fit: Fit,
    *,
    by: str = "column",
    orders: int | Iterable[int] | None = None,
    horizon: str | int | Iterable[int] = "short",
    scale: str = "response",
    at: Mapping[str, Any] | None = None,
    per: Per = None,
    original_scale: bool = False,
) -> xr.Dataset:
    """The mean effect on y of a unit change in each covariate, for every draw.

    `direct` is the effect on the changed row itself, with the feedback through its neighbours.
    `total` is the effect on a row if all rows change, and `indirect` is the difference.

    Parameters
    ----------
    model, fit
        Any model from `sz.models`, with its draws or its estimate.
    by
        "column" takes each linear design column alone. "variable" takes each column of the data
        through all its powers, interactions and splines; a factor's levels are set against its first.
        `at`, `per` and `original_scale` imply "variable", as do `gamlss`, scaling factors and filters.
    orders
        Split the impacts by the number of links that they travel, along a dim `order`: a number for
        the orders from 0 to it, or a list of orders.
    horizon
        In a dynamic panel, when the effect of a lasting change is taken: "short" in the same period,
        "long" in the end, or after a number of further periods. A list of numbers gives a dim
        `horizon`. In any other model they are all the same.
    scale
        In a probit or beside `censored()`, "response" is the effect on the probability or on the mean
        of the recorded y, as a derivative. "latent" is that on the latent y. For a family,
        "response" is that on its mean, through all parameters, and "latent" that on mu's predictor.
    at
        Such as `{"age": [10, 20, 30]}`: the impacts of only these variables, along a dim `at`, when
        every row has each value in turn. One variable moves at a time, and has NaN at the values
        that are only another's.
    per
        The unit of the change, such as `{"area": "percent", "age": 10}`: a number, "percent" of each
        row's own value, or the column's "sd". One of these alone serves all numeric variables. The
        impact is the derivative times that unit, which a coordinate `per` records.
    original_scale
        For a model of log(y), the effect on the mean of y itself, given the covariates.

    Returns
    -------
    xarray.Dataset
        With dims (chain, draw, covariate), for `az.summary`. For intervals around an `Estimate`,
        pass its `.sample()`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> income = sz.impacts(model, fit).sel(covariate="INC")
    >>> [round(income[kind].item(), 2) for kind in ("direct", "indirect", "total")]
    [-1.12, -0.68, -1.8]
    >>> model = sz.models.sar("log(HOVAL) ~ log(INC) + CRIME", city.frame, city.graph)
    >>> units = {"INC": "percent", "CRIME": 10}
    >>> money = sz.impacts(model, sz.estimate(model), per=units, original_scale=True)
    >>> money["total"][0, 0].to_pandas().round(2).to_dict()
    {'INC': 0.1, 'CRIME': -5.9}
    """
    spec = require_spec(model, "impacts")
    require_choice("by", by, ("column", "variable"))
    require_choice("scale", scale, ("response", "latent"))
    wanted, when = _read_orders(orders), read_horizon(horizon)
    if wanted is not None and when != "short":
        raise ValueError("orders= splits the short run only. Leave out horizon=.")
    if original_scale and scale == "latent":
        raise ValueError(
            "original_scale=True is a scale of the response. Leave out scale='latent'."
        )
    posterior, response, mu = read_fit(spec, fit), spec.response, spec.predictors["mu"]
    is_regression = isinstance(response, Regression) and filter_of(spec) is None
    is_plain = isinstance(response, Regression) and not response.is_cut
    is_linear = scale == "latent" or (is_plain and not original_scale)
    is_split = wanted is not None or (when != "short" and (response.is_cut or _is_dynamic(spec)))
    if is_split and not is_regression:
        raise refusal(spec, "impacts(orders=)", "Nothing travels along links; leave out orders=.")
    if is_split and original_scale:
        raise ValueError("orders= and horizon= split the impacts on the log. Drop original_scale.")
    if is_split and not is_linear:
        raise ValueError("orders= and horizon= split the latent impacts. Pass scale='latent'.")

    steps = None
    if by == "variable" or original_scale or not is_regression or per is not None or at is not None:
        steps = _steps(spec, per, at, is_linear=is_linear, original_scale=original_scale)
    labels = _column_labels(spec) if steps is None else [step.label for step in steps]
    if not labels:
        hint = " For smooth terms pass by='variable'." if mu.curves and steps is None else ""
        raise ValueError(f"The model has no covariates to take impacts of.{hint}")
    needs_rows = not is_regression or original_scale or (at is not None and not is_linear)
    if steps is not None and (needs_rows or (not is_split and _is_wide(spec, steps))):
        found = row_impacts(
            spec, posterior.draws, steps, is_linear=is_linear, original_scale=original_scale
        )
        if isinstance(when, list):
            found = np.repeat(found[..., None], len(when), axis=-1)
    else:
        found = _through_columns(spec, posterior.draws, steps, wanted, when, is_linear=is_linear)

    further: dict[str, object] = {} if wanted is None else {"order": wanted}
    if isinstance(when, list) and isinstance(horizon, Iterable):
        further["horizon"] = when
    elif isinstance(when, list):
        found = found[..., 0]
    coords: dict[str, object] = {"covariate": labels}
    if steps is not None and at is not None:
        found, coords = _as_curves(found, steps)
    direct, total = found
    values = {"direct": direct, "indirect": total - direct, "total": total}
    result = xr.Dataset({name: posterior.label(x, coords | further) for name, x in values.items()})
    if steps is None or per is None:
        return result
    units = {step.label: step.unit for step in steps}
    return result.assign_coords(per=("covariate", [units[x] for x in result["covariate"].values]))


def _is_dynamic(spec: Spec) -> bool:
    return isinstance(spec.response, Regression) and spec.response.process.dynamics is not None


def _steps(
    spec: Spec, per: Per, at: Mapping[str, Any] | None, *, is_linear: bool, original_scale: bool
) -> list[Step]:
    predictors, response = spec.predictors, spec.response
    steps = steps_of(spec, [predictors["mu"]] if is_linear else [*predictors.values()], per, at)
    is_dependent = isinstance(response, Regression) and response.process.parameters
    if not (original_scale and is_dependent and "sigma" in predictors):
        return steps
    in_sigma = predictors["sigma"].columns
    if left_out := [name for name in dict.fromkeys(x.name for x in steps) if name in in_sigma]:
        warn(
            f"original_scale=True leaves out {listing(left_out)}: through sigma, a change moves the "
            "variance of every linked row. Take the difference of two calls of sz.predict."
        )
    return [step for step in steps if step.name not in in_sigma]


def _is_wide(spec: Spec, steps: list[Step]) -> bool:
    """Whether slopes by group or by place would make too large a dense design."""
    terms = [term for term in terms_with_slopes(spec.predictors["mu"]) if term.groupings]
    width = sum(math.prod(spec.variables[term.name].shape) for term in terms)
    points = max(1, sum(step.at is not None for step in steps))
    return len(spec.y) * width * points > _MOST_DENSE_ENTRIES


def _as_curves(found: np.ndarray, steps: list[Step]) -> tuple[np.ndarray, dict[str, object]]:
    """The axis of the steps becomes two. A variable has NaN at the values of the others."""
    rows, names = pd.factorize(pd.Index([step.label for step in steps]))
    values, places = np.unique(np.array([step.at for step in steps]), return_inverse=True)
    curves = np.full((*found.shape[:2], len(names), len(values), *found.shape[3:]), np.nan)
    curves[:, :, rows, places] = found
    return curves, {"covariate": list(names), "at": values}


def _through_columns(
    spec: Spec,
    draws: Draws,
    steps: list[Step] | None,
    orders: list[int] | None,
    when: str | list[int],
    *,
    is_linear: bool,
) -> np.ndarray:
    """By direct or total, draw, covariate, and any orders or periods."""
    response, mu = spec.response, spec.predictors["mu"]
    assert isinstance(response, Regression)
    parts = _by_column(spec, draws) if steps is None else list(shifts(spec, mu, draws, steps))
    columns, places = _side_by_side([shift.columns for own in parts for shift in own], len(spec.y))
    durbin = response.links.neighbours if response.links.lags_covariates else ()
    if is_linear:
        spread = _spread(response, durbin, response.spatial_draws(draws), columns, orders, when)
    else:
        spread = latent_multipliers(spec, draws, durbin, columns)
    found = np.zeros((*spread.shape[:2], len(parts), *spread.shape[4:]))
    for number, own in enumerate(parts):
        for shift in own:
            through = spread[:, :, shift.lag, places[id(shift.columns)]]
            found[:, :, number] += np.einsum("sc,tsc...->ts...", shift.coefficients, through)
    return found


def _side_by_side(blocks: list[Matrix], rows: int) -> tuple[np.ndarray, dict[int, slice]]:
    """Each block once, however many covariates share it; and its place, by its `id`."""
    distinct, places, end = {id(block): block for block in blocks}, {}, 0
    for key, block in distinct.items():
        places[key] = slice(end, end + block.shape[1])
        end += block.shape[1]
    remedy = "Leave out orders= and horizon=, use by='column'"
    require_memory(4 * rows * end, "The impacts by variable", remedy)
    columns = np.hstack([as_dense(each) for each in distinct.values()] or [np.ones((rows, 1))])
    # A linear column's slope is constant but for rounding, and constants need no probes.
    constant = np.ptp(columns, axis=0) <= 1e-9 * np.abs(columns).max(axis=0)
    columns[:, constant] = columns[:, constant].mean(axis=0)
    return columns, places


def _spread(
    response: Regression,
    durbin: Sequence[Lag],
    spatial: np.ndarray,
    columns: np.ndarray,
    orders: list[int] | None,
    when: str | list[int],
) -> np.ndarray:
    process, neighbours = response.process, response.links.neighbours
    if process.dynamics is not None and when == "long":
        return long_run(process, neighbours, durbin, spatial, columns)
    if process.dynamics is not None and isinstance(when, list):
        return after_periods(process, neighbours, durbin, spatial, columns, when)
    static = process.without_time()
    rho = spatial[:, : len(static.lags)]
    if orders is not None:
        return multipliers_by_order(static, durbin, rho, columns, max(orders))[..., orders]
    spread = multipliers(static, durbin, rho, columns)
    return np.repeat(spread[..., None], len(when), axis=-1) if isinstance(when, list) else spread


def _own_positions(spec: Spec) -> list[int]:
    """Of the linear columns, without the intercept and the Durbin lags."""
    assert isinstance(spec.response, Regression)
    effect, graphs = spec.predictors["mu"].coefficients, len(spec.response.links.neighbours)
    own = len(effect.design.names) - len(effect.durbin.lagged) * graphs
    return [i for i in range(own) if effect.design.terms[i] != "Intercept"]


def _column_labels(spec: Spec) -> list[str]:
    return [spec.predictors["mu"].coefficients.design.names[i] for i in _own_positions(spec)]


def _by_column(spec: Spec, draws: Draws) -> list[list[Shift]]:
    """Each linear column rises by 1, and with it its Durbin lags."""
    assert isinstance(spec.response, Regression)
    mu, graphs = spec.predictors["mu"], len(spec.response.links.neighbours)
    beta, ones = draws[mu.beta], np.ones((len(spec.y), 1))
    found = {i: [Shift(ones, beta[:, [i]])] for i in _own_positions(spec)}
    lagged = mu.coefficients.durbin.lagged
    first = beta.shape[1] - graphs * len(lagged)
    for place, (graph, position) in enumerate(product(range(graphs), lagged), first):
        if position in found:
            found[position].append(Shift(ones, beta[:, [place]], lag=1 + graph))
    return list(found.values())


def _read_orders(orders: int | Iterable[int] | None) -> list[int] | None:
    if orders is None:
        return None
    listed = list(orders) if isinstance(orders, Iterable) else [orders]
    listed = [require_count("orders", order, 0) for order in listed]
    if not listed or max(listed) > _MOST_ORDERS:
        raise ValueError(f"orders must be from 0 to {_MOST_ORDERS}, not {orders!r}.")
    return listed if isinstance(orders, Iterable) else list(range(listed[0] + 1))
