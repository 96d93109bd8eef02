"""The lag model of the SAR thesis by Jakobsen and Gustafsson, and the rest of its family."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import pymc as pm

from ..specs.autoregressive.build import build_spec
from ..weights.graphs import GraphLike
from .autoregressive_graph import to_model
from .habits import answering_habits

type PriorsLike = Mapping[str, Any] | Literal["paper"] | None


@answering_habits
def sar(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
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
    """The spatial lag model, y = rho W y + X beta + e, with independent e ~ Normal(0, sigma).

    Parameters
    ----------
    formula
        Such as "log(price) ~ age + I(age**2) + C(wall)". It may hold smooth terms.
    data
        A table. It is copied, so later changes do not reach the model.
    graph
        A libpysal `Graph` or `W`, a matrix, a dict or list of neighbours, a table of links,
        polygons, or the path of a file that `sz.weights.read` knows by its suffix.
        A pair of them gives rho_1 W_1 + rho_2 W_2.
    ids
        The column with the graph's ids. By default rows are matched by the frame's index, or by
        the column that the graph's file names.
    durbin
        True, or a list of terms, adds the lags W X, named like `W_INC`.
    row_standardize
        Whether each row of W is divided by its sum.
    islands
        The lag of a row without neighbours, under row-standardised weights. "mean" is the column's
        mean, so that rho does not depend on the origin of y. "zero" is spatialreg's `zero.policy`.
    logdet
        How log|I - rho W| is computed: "auto", "eigen", "sparse" or "series".
    errors
        "normal", or "student" for heavy tails, whose degrees of freedom are the variable `nu`.
    sigma
        A formula for the logarithm of the errors' scale, such as "age + ps(TLA)". Its coefficients,
        `sigma_beta`, then replace the variable `sigma`.
    priors
        A dict from a variable's name to a prior from `sz.priors`, or "paper" for those of the
        thesis. The defaults are proper, weak and indifferent to units.
    dropna
        Whether rows with missing values leave the table and the graph, instead of being an error.

    Returns
    -------
    pm.Model
        With the variables `beta` (dim `coef`), `rho` and `sigma`, and the observed `y` (dim `obs`).

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> round(float(sz.sample(model, random_seed=1).posterior["rho"].mean()), 1)
    0.4
    """
    return to_model(build_spec("sar", rho=True, **locals()))


@answering_habits
def sem(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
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
    """The spatial error model, y = X beta + u, with u = lam W u + e.

    The arguments are those of `sar`, with one graph. The variable `lam` replaces `rho`.
    """
    return to_model(build_spec("sem", lam=True, **locals()))


@answering_habits
def sac(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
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
    """The combined model, y = rho W y + X beta + u, with u = lam M u + e.

    M comes from `error_graph`, or else is W. The other arguments are those of `sar`.
    """
    return to_model(build_spec("sac", rho=True, lam=True, **locals()))


@answering_habits
def linear(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike = None,
    *,
    ids: str | None = None,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    dropna: bool = False,
) -> pm.Model:
    """The linear model, y = X beta + e; with `durbin`, the SLX model, which adds W X.

    The graph serves `durbin`, `sz.moran` and `sz.lm_tests`. The arguments are those of `sar`.
    """
    return to_model(build_spec("linear", **locals()))
