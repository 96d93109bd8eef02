"""The lag model of the SAR thesis by Jakobsen and Gustafsson, and the rest of its family."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import pymc as pm

from ..specs.arguments.regression import RegressionArguments, regression_spec
from ..weights.graphs import GraphLike
from .factory import factory
from .graph import to_model

type PriorsLike = Mapping[str, Any] | Literal["weak", "paper"] | None


@factory
def sar(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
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
    """The spatial lag model, y = rho W y + X beta + e, with independent e ~ Normal(0, sigma).

    Parameters
    ----------
    formula
        Such as "log(price) ~ age + I(age**2) + C(wall)". It may hold smooth terms, group effects
        and fields. Left of the tilde, `censored(y, lower=0)` gives the Tobit model. So does
        `interval(low, high)`, in which a missing end is open, and a row without either is predicted.
    data
        A table. It is copied, so later changes do not reach the model.
    graph
        A libpysal `Graph` or `W`, a matrix, a dict or list of neighbours, a table of links,
        polygons, or the path of a file that `sz.weights.read` knows by its suffix.
        A pair of them gives rho_1 W_1 + rho_2 W_2.
    ids
        The column with the graph's ids. By default rows are matched by the frame's index, or by
        the column that the graph's file names.
    time
        The column with each row's period, for a panel. `ids` is then that of its unit, and `graph`
        links the units: one graph, or a dict with one for each period. Rows may be in any order, and
        some may be missing. Write fixed effects as "fe(state) + fe(year)".
    dynamic
        True adds the unit's own y and its neighbours' y in the period before, with the variables
        `rho_time` and `rho_spacetime`. "time" adds only the first. The first period gives only lags.
    durbin
        True, or a list of terms, adds the lags W X, named like `W_INC`.
    row_standardize
        Whether each row of W is divided by its sum.
    islands
        The lag of a row without neighbours, under row-standardised weights. "mean" is the column's
        mean, so that rho does not depend on the origin of y. "zero" is spatialreg's `zero.policy`.
    logdet
        How log|I - rho W| is computed: "auto", "eigen", "sparse" or "series".
    family
        "normal", or "probit" for a response with two outcomes: 0 and 1, False and True, or two labels,
        of which the second in order counts as 1. The model then holds for a latent y, with sigma 1.
    errors
        "normal", or "student" for heavy tails, whose degrees of freedom are the variable `nu`.
    sigma
        A formula for the logarithm of the errors' scale, such as "age + ps(TLA)". Its coefficients,
        `sigma_beta`, then replace the variable `sigma`.
    priors
        A dict from a variable's name to a prior from `sz.priors`, or "paper" for those of the
        thesis. The defaults are proper, wide and indifferent to units; "weak" narrows them to the
        scale of the data, for prior predictive checks. For "beta", a dict such as
        {"age": Normal(0, 0.01)} leaves the other coefficients their defaults. Any PyMC distribution
        serves too, as `pm.Laplace.dist(0, 1)`; the model is then sampled by `pm.sample`.
    regions
        The graph of each column in an `mrf()`, such as {"district": districts}.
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
    return to_model(regression_spec("sar", arguments, rho=True))


@factory
def sem(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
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
    """The spatial error model, y = X beta + u, with u = lam W u + e.

    Parameters
    ----------
    formula, data, graph
        As in `sar`, with one graph.
    ids, time, dynamic, durbin, row_standardize, islands
        As in `sar`.
    logdet, family, errors, sigma, priors, regions, dropna
        As in `sar`.

    Returns
    -------
    pm.Model
        As from `sar`, but the variable `lam` replaces `rho`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sem("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> print(sz.estimate(model).params["lam"].round(2))
    0.52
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
    return to_model(regression_spec("sem", arguments, lam=True))


@factory
def sac(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike,
    *,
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
    """The combined model, y = rho W y + X beta + u, with u = lam M u + e.

    Parameters
    ----------
    formula, data, graph
        As in `sar`.
    error_graph
        The graph of M. By default M is W.
    ids, time, dynamic, durbin, row_standardize, islands
        As in `sar`.
    logdet, family, errors, sigma, priors, regions, dropna
        As in `sar`.

    Returns
    -------
    pm.Model
        As from `sar`, with the variable `lam` beside `rho`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sac("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> sz.estimate(model).params[["rho", "lam"]].round(2).tolist()
    [0.35, 0.13]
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
    return to_model(regression_spec("sac", arguments, rho=True, lam=True))


@factory
def linear(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike = None,
    *,
    ids: str | None = None,
    time: str | None = None,
    dynamic: bool | Literal["time"] = False,
    durbin: bool | Sequence[str] = False,
    row_standardize: bool = True,
    islands: str = "mean",
    family: str = "normal",
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    regions: Mapping[str, GraphLike] | None = None,
    dropna: bool = False,
) -> pm.Model:
    """The linear model, y = X beta + e; with `durbin`, the SLX model, which adds W X.

    Parameters
    ----------
    formula, data
        As in `sar`.
    graph
        As in `sar`. It serves `durbin`, `sz.moran` and `sz.lm_tests`.
    ids, time, dynamic, durbin, row_standardize, islands
        As in `sar`.
    family, errors, sigma, priors, regions, dropna
        As in `sar`.

    Returns
    -------
    pm.Model
        As from `sar`, without `rho`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.linear("CRIME ~ INC", city.frame, city.graph, durbin=True)
    >>> print(*model.coords["coef"])
    Intercept INC W_INC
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
        family=family,
        errors=errors,
        sigma=sigma,
        priors=priors,
        regions=regions,
        dropna=dropna,
    )
    return to_model(regression_spec("linear", arguments))
