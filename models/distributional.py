"""GAMLSS with Markov random fields, after De Bastiani, Rigby, Stasinopoulos and colleagues."""

from collections.abc import Mapping

import pandas as pd
import pymc as pm

from ..families import Family
from ..specs.arguments.distribution import DistributionArguments, distribution_spec
from ..weights.graphs import GraphLike
from .autoregressive import PriorsLike
from .factory import factory
from .graph import to_model


@factory
def gamlss(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike = None,
    *,
    family: str | Family = "NO",
    sigma: str = "1",
    nu: str = "1",
    tau: str = "1",
    links: Mapping[str, str] | None = None,
    trials: str | None = None,
    case_weights: str | None = None,
    priors: PriorsLike = None,
    regions: Mapping[str, GraphLike] | None = None,
    dropna: bool = False,
) -> pm.Model:
    """A distribution whose every parameter has an additive predictor.

    Parameters
    ----------
    formula
        The response and the predictor of mu, such as "rent ~ ps(area) + mrf(district)".
    data
        A table. It is copied, so later changes do not reach the model.
    graph
        The neighbours of the regions in `mrf()`: any symmetric graph, polygons, or an intrinsic
        precision matrix. Polygons are matched by the region's column if they have it, or else by
        their index. It may hold regions without data. If it has several components or islands,
        each gets its own level, unless the term is `mrf(region, component_levels=False)`.
    family
        One of `sz.families` or its name, or your own `Family`.
    sigma, nu, tau
        The predictors of the family's other parameters, such as "ps(area) + cheating".
    links
        Other links than the family's, such as {"mu": "identity"}.
    trials, case_weights
        Names of columns. Trials are for BI, BB and their kin, and default to 1. A case weight
        multiplies its row's log-likelihood.
    priors
        A dict from "mu_beta", "mu_ps_area_sd" and the like to a prior from `sz.priors`. "paper" gives
        flat coefficients and InverseGamma(0.001, 0.001) variances. "weak", single coefficients and
        PyMC distributions are as in `sar`.
    regions
        A graph for each column that `graph` does not serve, such as {"county": counties}.
    dropna
        Whether rows with missing values are left out, instead of being an error.

    Returns
    -------
    pm.Model
        With `mu_beta` (dim `mu_coef`), `sigma_beta`, ..., and for each term a variable such as
        `mu_mrf_district`, with its `mu_mrf_district_sd`. A field's variable includes its
        components' levels, whose sd is `mu_mrf_district_level_sd`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.munich()
    >>> model = sz.models.gamlss(
    ...     "rent ~ ps(area) + mrf(district)", city.frame, city.graph, family="GA", sigma="yearc"
    ... )
    >>> sz.estimate(model).converged
    True
    """
    arguments = DistributionArguments(
        formula=formula,
        data=data,
        graph=graph,
        family=family,
        sigma=sigma,
        nu=nu,
        tau=tau,
        links=links,
        trials=trials,
        case_weights=case_weights,
        priors=priors,
        regions=regions,
        dropna=dropna,
    )
    return to_model(distribution_spec(arguments))
