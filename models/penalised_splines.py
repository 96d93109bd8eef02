"""The P-spline family of Minguez, Durban, Montero and Lee: a smooth trend beside local dependence."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Literal

import pandas as pd
import pymc as pm

from .._messages import require_choice
from ..specs.arguments.regression import RegressionArguments, Trend, regression_spec
from ..terms.factors import Factor
from ..terms.splines import read_intervals
from ..terms.term import Request
from ..weights.graphs import GraphLike
from ..weights.points import coordinate_names
from .autoregressive import PriorsLike
from .factory import factory
from .graph import to_model

_MOST_TIME_INTERVALS = 4


@factory
def pspline(
    formula: str,
    data: pd.DataFrame,
    *,
    coords: Sequence[str] | None = None,
    knots: int | tuple[int, ...] = 10,
    trend: str = "tensor",
    family: str = "normal",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    regions: Mapping[str, GraphLike] | None = None,
    dropna: bool = False,
) -> pm.Model:
    """A smooth spatial trend with independent errors: y = f(x1, x2) + X beta + e.

    Parameters
    ----------
    formula, data, family, errors, sigma, priors, regions, dropna
        As in `sar`.
    coords
        The two columns of the trend, say "x" and "y", or with a time as the third. Their units do
        not matter. By default the centroids of a GeoDataFrame, as "geometry.x" and "geometry.y".
    knots
        The intervals of the cubic basis along each axis, or one number for all. A time then gets at
        most 4, as the coefficients multiply.
    trend
        "tensor" adds `te_x_y`, with a smoothing parameter for each axis. "additive" adds `ps_x` and
        `ps_y`. "anova" adds those and their interaction `ti_x_y`, each smoothed on its own. With
        three coordinates it has the three interactions of two, and that of all.

    Returns
    -------
    pm.Model
        As from `linear`, with the variables of the trend.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.pspline("CRIME ~ INC", city.frame, coords=["X", "Y"], knots=4)
    >>> sz.effect(model, sz.estimate(model), "te_X_Y").dims
    ('chain', 'draw', 'X', 'Y')
    """
    arguments = RegressionArguments(
        formula=formula,
        data=data,
        family=family,
        errors=errors,
        sigma=sigma,
        priors=priors,
        regions=regions,
        dropna=dropna,
    )
    added = _trend(data, coords, knots, trend)
    return to_model(regression_spec("pspline", arguments, trend=added))


@factory
def ps_sar(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
    coords: Sequence[str] | None = None,
    knots: int | tuple[int, ...] = 10,
    trend: str = "tensor",
    ids: str | None = None,
    time: str | None = None,
    dynamic: bool | Literal["time"] = False,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    logdet: str = "auto",
    family: str = "normal",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    regions: Mapping[str, GraphLike] | None = None,
    dropna: bool = False,
) -> pm.Model:
    """PS-SAR: the model `sar` with the trend of `pspline`.

    Parameters
    ----------
    formula, data, graph
        As in `sar`.
    coords, knots, trend
        As in `pspline`.
    ids, time, dynamic, durbin, row_standardize, islands
        As in `sar`.
    logdet, family, errors, sigma, priors, regions, dropna
        As in `sar`.

    Returns
    -------
    pm.Model
        As from `sar`, with the variables of the trend.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.ps_sar(
    ...     "CRIME ~ INC", city.frame, city.graph, coords=["X", "Y"], knots=4
    ... )
    >>> print(*sz.prior_summary(model).index)
    beta rho sigma te_X_Y te_X_Y_sd
    """
    arguments = RegressionArguments(
        formula=formula,
        data=data,
        graph=graph,
        ids=ids,
        time=time,
        dynamic=dynamic,
        durbin=durbin,
        row_standardize=row_standardize,
        islands=islands,
        logdet=logdet,
        family=family,
        errors=errors,
        sigma=sigma,
        priors=priors,
        regions=regions,
        dropna=dropna,
    )
    added = _trend(data, coords, knots, trend)
    return to_model(regression_spec("ps_sar", arguments, rho=True, trend=added))


@factory
def ps_sem(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
    coords: Sequence[str] | None = None,
    knots: int | tuple[int, ...] = 10,
    trend: str = "tensor",
    ids: str | None = None,
    time: str | None = None,
    dynamic: bool | Literal["time"] = False,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    logdet: str = "auto",
    family: str = "normal",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    regions: Mapping[str, GraphLike] | None = None,
    dropna: bool = False,
) -> pm.Model:
    """PS-SEM: the model `sem` with the trend of `pspline`.

    Parameters
    ----------
    formula, data, graph
        As in `sem`.
    coords, knots, trend
        As in `pspline`.
    ids, time, dynamic, durbin, row_standardize, islands
        As in `sar`.
    logdet, family, errors, sigma, priors, regions, dropna
        As in `sar`.

    Returns
    -------
    pm.Model
        As from `sem`, with the variables of the trend.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.ps_sem(
    ...     "CRIME ~ INC", city.frame, city.graph, coords=["X", "Y"], knots=4
    ... )
    >>> print(*sz.prior_summary(model).index)
    beta lam sigma te_X_Y te_X_Y_sd
    """
    arguments = RegressionArguments(
        formula=formula,
        data=data,
        graph=graph,
        ids=ids,
        time=time,
        dynamic=dynamic,
        durbin=durbin,
        row_standardize=row_standardize,
        islands=islands,
        logdet=logdet,
        family=family,
        errors=errors,
        sigma=sigma,
        priors=priors,
        regions=regions,
        dropna=dropna,
    )
    added = _trend(data, coords, knots, trend)
    return to_model(regression_spec("ps_sem", arguments, lam=True, trend=added))


@factory
def ps_sac(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
    coords: Sequence[str] | None = None,
    knots: int | tuple[int, ...] = 10,
    trend: str = "tensor",
    error_graph: GraphLike = None,
    ids: str | None = None,
    time: str | None = None,
    dynamic: bool | Literal["time"] = False,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    logdet: str = "auto",
    family: str = "normal",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    regions: Mapping[str, GraphLike] | None = None,
    dropna: bool = False,
) -> pm.Model:
    """The model `sac` with the trend of `pspline`.

    Parameters
    ----------
    formula, data, graph, error_graph
        As in `sac`.
    coords, knots, trend
        As in `pspline`.
    ids, time, dynamic, durbin, row_standardize, islands
        As in `sar`.
    logdet, family, errors, sigma, priors, regions, dropna
        As in `sar`.

    Returns
    -------
    pm.Model
        As from `sac`, with the variables of the trend.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.ps_sac(
    ...     "CRIME ~ INC", city.frame, city.graph, coords=["X", "Y"], knots=4
    ... )
    >>> print(*sz.prior_summary(model).index)
    beta rho lam sigma te_X_Y te_X_Y_sd
    """
    arguments = RegressionArguments(
        formula=formula,
        data=data,
        graph=graph,
        error_graph=error_graph,
        ids=ids,
        time=time,
        dynamic=dynamic,
        durbin=durbin,
        row_standardize=row_standardize,
        islands=islands,
        logdet=logdet,
        family=family,
        errors=errors,
        sigma=sigma,
        priors=priors,
        regions=regions,
        dropna=dropna,
    )
    added = _trend(data, coords, knots, trend)
    return to_model(regression_spec("ps_sac", arguments, rho=True, lam=True, trend=added))


def _trend(data: Any, coords: Sequence[str] | None, knots: Any, trend: str) -> Trend:
    require_choice("trend", trend, ("tensor", "additive", "anova"))
    is_in_time = coords is not None and not isinstance(coords, str) and len(coords) == 3
    columns = tuple(coords or ()) if is_in_time else coordinate_names(coords, data)
    axes = range(len(columns))
    intervals = read_intervals("knots", knots, len(columns))
    if is_in_time and not isinstance(knots, tuple | list):
        intervals = (*intervals[:2], min(intervals[2], _MOST_TIME_INTERVALS))

    def term(word: str, *axes: int) -> Request:
        factors = tuple(Factor.of_column(columns[axis]) for axis in axes)
        text = f"{word}({', '.join(factor.text for factor in factors)})"
        options = {"k": tuple(intervals[axis] for axis in axes), "order": 2}
        return Request(word, text, factors, options)

    curves = tuple(term("ps", axis) for axis in axes)
    subsets = (subset for size in axes[1:] for subset in combinations(axes, size + 1))
    terms = {
        "tensor": (term("te", *axes),),
        "additive": curves,
        "anova": (*curves, *(term("ti", *subset) for subset in subsets)),
    }
    return Trend(terms[trend], {"coords": columns, "knots": intervals, "trend": trend})
