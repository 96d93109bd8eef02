"""The spatial-filter model of Gargallo, Miguel and Salvador."""

from collections.abc import Mapping, Sequence

import pandas as pd
import pymc as pm

from ..specs.arguments.selection import FilterArguments, filter_spec
from ..weights.graphs import GraphLike
from .autoregressive import PriorsLike
from .factory import factory
from .graph import to_model


@factory
def spatial_filter(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike = None,
    *,
    ids: str | None = None,
    coords: Sequence[str] | None = None,
    radius: float | None = None,
    varying: str | Sequence[str] | None = None,
    threshold: float | None = None,
    max_vectors: int = 200,
    c: float | None = None,
    inclusion: float | None = None,
    standardize: bool = True,
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    regions: Mapping[str, GraphLike] | None = None,
    dropna: bool = False,
) -> pm.Model:
    """A regression whose coefficients vary over space, as sums of selected Moran eigenvectors.

    The candidates are the covariates (`x`), the eigenvectors (`E1`) and their products with the
    centred covariates (`x:E1`). Each is in the model or out of it, and the posterior averages.
    By default the covariates are always in, and the data decide how many others are, and how large.

    Parameters
    ----------
    formula, data, ids, errors, sigma, regions, dropna
        As in `sar`. The formula has an intercept, and no smooth terms; that of sigma may.
    graph, coords, radius
        The eigenvectors are those of a symmetric `graph`; or else of the band that links rows at
        most `radius` apart in the columns `coords`; or, with `coords` alone, of an exponential
        kernel. Beside a graph, `coords` only places the rows on maps.
    varying
        The terms whose coefficients vary, such as ["Intercept", "age"]. By default all do.
    threshold, max_vectors
        As in `sz.weights.eigenvectors`. Without a threshold, a kernel gives a wide formula only
        as many of its vectors as make 600 candidates, or 200 beside `errors` or `sigma`.
    c
        An included coefficient is Normal(0, c sigma^2). The eigenvectors have unit length.
        None learns c, and gives the broader patterns a wider prior.
    inclusion
        Each candidate's prior probability. None learns it. If both are learnt, the formula's own
        columns are in every model, with a prior as good as flat.
    standardize
        Whether that prior is for covariates over their sd. `beta` is in the data's units anyway.
    priors
        "paper" for improper priors of the intercept and sigma, and the defaults `c=100`,
        `inclusion=0.5` and `threshold=0.25`. Or a dict with any of "beta": GPrior,
        "included": BetaBinomial, "sigma": InverseGamma and "Intercept": Flat. "weak" puts the
        priors on the scale of the data, and so lets selection drop the formula's columns too.

    Returns
    -------
    pm.Model
        With `beta` (dim `coef`: the intercept and the candidates, zero when excluded), `included`
        (dim `candidate`), `sigma`, and `c` if that is learnt.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.spatial_filter("CRIME ~ INC", city.frame, city.graph, max_vectors=2)
    >>> print(*model.coords["candidate"])
    INC E1 E2 INC:E1 INC:E2
    """
    arguments = FilterArguments(
        formula=formula,
        data=data,
        graph=graph,
        ids=ids,
        coords=coords,
        radius=radius,
        varying=varying,
        threshold=threshold,
        max_vectors=max_vectors,
        c=c,
        inclusion=inclusion,
        standardize=standardize,
        errors=errors,
        sigma=sigma,
        priors=priors,
        regions=regions,
        dropna=dropna,
    )
    return to_model(filter_spec(arguments))
