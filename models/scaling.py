"""Spatially correlated random scaling factors, after Razen, Lang and Santer."""

from collections.abc import Mapping, Sequence

import pandas as pd
import pymc as pm

from ..families import Family
from ..specs.arguments.distribution import DistributionArguments, distribution_spec
from ..weights.graphs import GraphLike
from .autoregressive import PriorsLike
from .factory import factory
from .graph import to_model


@factory
def scaling_factors(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike = None,
    *,
    region: str | None = None,
    coords: Sequence[str] | None = None,
    smoothness: float = 1.5,
    correlated: bool = True,
    positive: bool = False,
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
    """A `gamlss` in which each term `scaled(f)` is stretched region by region: (1 + alpha) f.

    `f` is `ps(x)`, `te(x, y)` or a numeric column. It has mean zero over the rows, or with
    `scaled(ps(x), anchor=50)` is zero there; all regions agree where it is zero. The variable
    `mu_scale_x` holds the factors, which average 1 over the regions, or over the rows if a region
    has none. Their mean may differ between the graph's components, unless the term is
    `scaled(f, component_levels=False)`.

    Parameters
    ----------
    formula, data, graph
        As in `gamlss`.
    family, sigma, nu, tau, links, trials, case_weights, priors, regions, dropna
        As in `gamlss`.
    region
        The column with the graph's ids.
    coords
        In place of `region` and `graph`, one to three columns of coordinates. Then alpha is a Matern
        field, as from `gp()`, with a factor for each `place`, and kriged ones at new places.
    smoothness
        That field's nu: 0.5, 1.5 or 2.5.
    correlated
        Whether alpha is a Markov random field on `graph`, or independent.
    positive
        Use the factor exp(alpha), which cannot flip the curve. Its geometric mean is 1.

    Returns
    -------
    pm.Model
        As from `gamlss`, with the factors of each scaled term.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.munich()
    >>> model = sz.models.scaling_factors(
    ...     "rent ~ scaled(ps(area))", city.frame, city.graph, region="district"
    ... )
    >>> model.named_vars_to_dims["mu_scale_area"]
    ('district',)
    """
    if (region is None) == (coords is None):
        raise TypeError("Say where the factors vary: by region=, or over coords=, and not by both.")
    if coords is not None:
        coords = (coords,) if isinstance(coords, str) else tuple(coords)
        if not 1 <= len(set(coords)) == len(coords) <= 3 or not correlated:
            raise ValueError(
                f"coords must name one to three columns, not {coords!r}, and its factors are "
                "always correlated."
            )
    elif not isinstance(region, str):
        raise TypeError(f"region must be the name of a column, not {type(region).__name__}.")
    arguments = DistributionArguments(
        formula=formula,
        data=data,
        graph=graph,
        region=region,
        coords=coords,
        smoothness=smoothness,
        correlated=correlated,
        positive=positive,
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
