"""Direct, indirect and total impacts (SAR thesis, sections 2.5 and 4.3)."""

from collections.abc import Iterable, Sequence

import numpy as np
import pymc as pm
import xarray as xr

from .._messages import require_choice, require_count
from ..dependence.lag import Lag
from ..models.attachment import require_spec
from ..specs.effects.coefficients import Coefficients
from ..specs.responses.latent import LatentRegression
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import require_regression
from ..specs.variables import side_by_side
from .fits import Fit, read_fit
from .horizons import after_periods, long_run, read_horizon
from .latent_multipliers import latent_multipliers
from .multipliers import multipliers, multipliers_by_order
from .slopes import terms_with_slopes, variable_slopes

_MOST_ORDERS = 100


def impacts(
    model: pm.Model,
    fit: Fit,
    *,
    by: str = "column",
    orders: int | Iterable[int] | None = None,
    horizon: str | int | Iterable[int] = "short",
    scale: str = "response",
) -> xr.Dataset:
    """The mean effect on y of a unit change in each covariate, for every draw.

    `direct` is the effect on the changed row itself, with the feedback through its neighbours.
    `total` is the effect on a row if all rows change, and `indirect` is the difference.

    Parameters
    ----------
    model, fit
        A regression from `sz.models`, such as `sar`, with its draws or its estimate.
    by
        "column" takes each linear design column alone. "variable" takes each column of the data
        through all its powers, interactions and splines; a factor's levels are set against its first.
    orders
        Split the impacts by the number of links that they travel, along a dim `order`: a number for
        the orders from 0 to it, or a list of orders.
    horizon
        In a dynamic panel, when the effect of a lasting change is taken: "short" in the same period,
        "long" in the end, or after a number of further periods. A list of numbers gives a dim
        `horizon`. In any other model they are all the same.
    scale
        In a probit or beside `censored()`, "response" is the effect on the probability or on the mean
        of the recorded y, as a derivative. "latent" is that on the latent y.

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
    """
    spec = require_spec(model, "impacts")
    response = require_regression(spec, "impacts")
    mu = spec.predictors["mu"]
    require_choice("by", by, ("column", "variable"))
    require_choice("scale", scale, ("response", "latent"))
    wanted, when = _read_orders(orders), read_horizon(horizon)
    if wanted is not None and when != "short":
        raise ValueError("orders= splits the short run only. Leave out horizon=.")
    posterior = read_fit(spec, fit)
    labels, columns, parts = (
        _by_column(mu.coefficients, len(response.links.neighbours))
        if by == "column"
        else _by_variable(spec)
    )
    if not labels:
        hint = " For smooth terms pass by='variable'." if mu.curves and by == "column" else ""
        raise ValueError(f"The model has no covariates to take impacts of.{hint}")

    durbin = response.links.neighbours if response.links.lags_covariates else ()
    spatial = response.spatial_draws(posterior.draws)
    if scale == "response" and isinstance(response, LatentRegression) and response.is_cut:
        if wanted is not None or when != "short":
            raise ValueError("orders= and horizon= split the latent impacts. Pass scale='latent'.")
        spread = latent_multipliers(spec, posterior.draws, durbin, columns)
    else:
        spread = _spread(response, durbin, spatial, columns, wanted, when)
    is_path = isinstance(when, list) and isinstance(horizon, Iterable)
    if isinstance(when, list) and not is_path:
        spread = spread[..., 0]
    flat = side_by_side(posterior.draws, [mu.beta, *(term.name for term in terms_with_slopes(mu))])
    coefficients = _coefficients_by_matrix(mu.coefficients, flat, len(durbin))
    direct, total = np.stack(
        [
            np.einsum("slc,tslc...->ts...", coefficients[:, :, positions], spread[:, :, :, own])
            for positions, own in parts
        ],
        axis=2,
    )
    coords: dict[str, object] = {"covariate": labels}
    if wanted is not None:
        coords["order"] = wanted
    if is_path:
        coords["horizon"] = when
    values = {"direct": direct, "indirect": total - direct, "total": total}
    return xr.Dataset({name: posterior.label(each, coords) for name, each in values.items()})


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


type _Covariates = tuple[list[str], np.ndarray, list[tuple[np.ndarray, np.ndarray]]]
"""Labels; columns of slopes; and for each label, its coefficients and its columns."""


def _by_column(effect: Coefficients, graphs: int) -> _Covariates:
    linear = effect.design
    own = len(linear.names) - len(effect.durbin.lagged) * graphs
    positions = [i for i in range(own) if linear.terms[i] != "Intercept"]
    parts = [(np.array([position]), np.array([0])) for position in positions]
    return [linear.names[i] for i in positions], np.ones((len(linear.values), 1)), parts


def _by_variable(spec: Spec) -> _Covariates:
    slopes = list(variable_slopes(spec))
    ends = np.cumsum([len(each.positions) for each in slopes], dtype=int)
    parts = [
        (each.positions, np.arange(end - len(each.positions), end))
        for each, end in zip(slopes, ends, strict=True)
    ]
    columns = np.hstack([np.zeros((len(spec.y), 0)), *(each.values for each in slopes)])
    return [each.label for each in slopes], columns, parts


def _coefficients_by_matrix(effect: Coefficients, draws: np.ndarray, lags: int) -> np.ndarray:
    """By draw, matrix (I, then each W_j) and column; the last column is the offset."""
    lagged = effect.durbin.lagged
    end = effect.basis.size
    coefficients = np.zeros((len(draws), 1 + lags, draws.shape[1] + 1))
    coefficients[:, 0, :-1] = draws
    coefficients[:, 0, -1] = 1
    durbin = draws[:, end - lags * len(lagged) : end]
    coefficients[:, 1:, lagged] = durbin.reshape(len(draws), lags, len(lagged))
    return coefficients


def _read_orders(orders: int | Iterable[int] | None) -> list[int] | None:
    if orders is None:
        return None
    listed = list(orders) if isinstance(orders, Iterable) else [orders]
    listed = [require_count("orders", order, 0) for order in listed]
    if not listed or max(listed) > _MOST_ORDERS:
        raise ValueError(f"orders must be from 0 to {_MOST_ORDERS}, not {orders!r}.")
    return listed if isinstance(orders, Iterable) else list(range(listed[0] + 1))
