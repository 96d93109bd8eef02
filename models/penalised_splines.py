"""The P-spline family of Minguez, Durban, Montero and Lee: a smooth trend beside local dependence."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pymc as pm

from .._messages import require_choice
from ..specs.autoregressive.build import build_spec
from ..terms.factors import Factor
from ..terms.requests import SmoothRequest, read_intervals
from ..weights.graphs import GraphLike
from ..weights.points import coordinate_names
from .autoregressive import PriorsLike
from .autoregressive_graph import to_model
from .habits import answering_habits


@answering_habits
def pspline(
    formula: str,
    data: pd.DataFrame,
    *,
    coords: Sequence[str] | None = None,
    knots: int | tuple[int, int] = 10,
    trend: str = "tensor",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    dropna: bool = False,
) -> pm.Model:
    """A smooth spatial trend with independent errors: y = f(x1, x2) + X beta + e.

    The arguments that are not listed are those of `sar`.

    Parameters
    ----------
    coords
        The two columns of the trend, say "x" and "y". Their units do not matter. By default the
        centroids of a GeoDataFrame, as "geometry.x" and "geometry.y".
    knots
        The intervals of the cubic basis along each axis, or a pair.
    trend
        "tensor" adds `te_x_y`, with a smoothing parameter for each axis. "additive" adds `ps_x` and
        `ps_y`. "anova" adds those and their interaction `ti_x_y`, each smoothed on its own.
    """
    return _with_trend("pspline", **locals())


@answering_habits
def ps_sar(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
    coords: Sequence[str] | None = None,
    knots: int | tuple[int, int] = 10,
    trend: str = "tensor",
    ids: str | None = None,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    logdet: str = "auto",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    dropna: bool = False,
) -> pm.Model:
    """PS-SAR: the model `sar` with the trend of `pspline`, and the arguments of both."""
    return _with_trend("ps_sar", rho=True, **locals())


@answering_habits
def ps_sem(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
    coords: Sequence[str] | None = None,
    knots: int | tuple[int, int] = 10,
    trend: str = "tensor",
    ids: str | None = None,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    logdet: str = "auto",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    dropna: bool = False,
) -> pm.Model:
    """PS-SEM: the model `sem` with the trend of `pspline`, and the arguments of both."""
    return _with_trend("ps_sem", lam=True, **locals())


@answering_habits
def ps_sac(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
    coords: Sequence[str] | None = None,
    knots: int | tuple[int, int] = 10,
    trend: str = "tensor",
    error_graph: GraphLike = None,
    ids: str | None = None,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    logdet: str = "auto",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    dropna: bool = False,
) -> pm.Model:
    """The model `sac` with the trend of `pspline`, and the arguments of both."""
    return _with_trend("ps_sac", rho=True, lam=True, **locals())


def _with_trend(
    name: str, coords: Sequence[str] | None, knots: Any, trend: str, **options: Any
) -> pm.Model:
    require_choice("trend", trend, ("tensor", "additive", "anova"))
    columns, intervals = (
        coordinate_names(coords, options["data"]),
        read_intervals("knots", knots, 2),
    )

    def term(kind: str, *axes: int) -> SmoothRequest:
        factors = tuple(Factor.of_column(columns[axis]) for axis in axes)
        text = f"{kind}({', '.join(factor.text for factor in factors)})"
        return SmoothRequest(kind, text, factors, tuple(intervals[axis] for axis in axes))

    terms = {
        "tensor": [term("te", 0, 1)],
        "additive": [term("ps", 0), term("ps", 1)],
        "anova": [term("ps", 0), term("ps", 1), term("ti", 0, 1)],
    }
    given = {"coords": columns, "knots": intervals, "trend": trend}
    return to_model(build_spec(name, trend=terms[trend], trend_arguments=given, **options))
