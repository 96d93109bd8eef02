"""The spatial-filter model of Gargallo, Miguel and Salvador."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..priors import BetaBinomial
from ..priors.distributions import Improper
from ..specs.base import attach
from ..specs.selection.build import build_spec
from ..specs.selection.spec import SelectionSpec
from ..weights.graphs import GraphLike
from .autoregressive import PriorsLike
from .graph_parts import empty_model
from .noise_graph import NoiseGraph


def spatial_filter(
    formula: str,
    data: pd.DataFrame,
    graph: GraphLike = None,
    *,
    ids: str | None = None,
    coords: Sequence[str] | None = None,
    radius: float | None = None,
    varying: str | Sequence[str] | None = None,
    threshold: float = 0.25,
    max_vectors: int = 200,
    c: float = 100,
    inclusion: float = 0.5,
    standardize: bool = True,
    errors: str = "normal",
    sigma: str = "1",
    priors: PriorsLike = None,
    dropna: bool = False,
) -> pm.Model:
    """A regression whose coefficients vary over space, as sums of selected Moran eigenvectors.

    The candidates are the covariates (`x`), the eigenvectors (`E1`) and their products with the
    centred covariates (`x:E1`). Each is in the model or out of it, and the posterior averages.

    Parameters
    ----------
    formula, data, ids, errors, sigma, dropna
        As in `sar`. The formula has an intercept, and no smooth terms.
    graph, coords, radius
        The eigenvectors are those of a symmetric `graph`; or else of the band that links rows at
        most `radius` apart in the columns `coords`; or, with `coords` alone, of an exponential
        kernel. Beside a graph, `coords` only places the rows on maps.
    varying
        The terms whose coefficients vary, such as ["Intercept", "age"]. By default all do.
    threshold, max_vectors
        As in `sz.weights.eigenvectors`. A kernel's eigenvalues fall quickly, so for local detail
        lower the threshold.
    c
        An included coefficient is Normal(0, c sigma^2). The eigenvectors have unit length.
    inclusion
        Each candidate's prior probability.
    standardize
        Whether that prior is for covariates over their sd. `beta` is in the data's units anyway.
    priors
        "paper" for the improper priors of the intercept and sigma, or a dict with any of
        "beta": GPrior, "included": BetaBinomial, "sigma": InverseGamma and "Intercept": Flat.

    Returns
    -------
    pm.Model
        With `beta` (dim `coef`: the intercept and the candidates, zero when excluded), `included`
        (dim `candidate`) and `sigma`.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.spatial_filter("CRIME ~ INC", city.frame, city.graph, max_vectors=2)
    >>> print(*model.coords["candidate"])
    INC E1 E2 INC:E1 INC:E2
    """
    return to_model(build_spec(dict(locals())))


def to_model(spec: SelectionSpec) -> pm.Model:
    design, priors = spec.design, spec.priors
    with empty_model(spec) as model:
        share = priors.inclusion
        if isinstance(share, BetaBinomial):
            share = pm.Beta("inclusion_raw", np.float64(share.alpha), np.float64(share.beta))
        else:
            share = np.float64(share)
        included = pm.Bernoulli("included", share, dims="candidate")
        noise = NoiseGraph.of(spec, spec.noise)
        sigma = noise.typical
        if np.isinf(priors.level_sd):
            level = Improper("level_raw", 0.0, spec.level)
        else:
            level = pm.Normal("level_raw", np.float64(spec.level), priors.level_sd * sigma)
        slopes = sigma * _working(spec, included) / design.scales
        intercept = level - slopes @ design.means
        beta = pm.Deterministic("beta", pt.concatenate([intercept[None], slopes]), dims="coef")

        rows, width = design.rows, len(design.linear_names)
        mean = rows.offset + pt.as_tensor(rows.linear) @ beta[:width]
        if design.varying:
            surfaces = (
                pt.as_tensor(rows.vectors) @ beta[width:].reshape((len(design.varying), -1)).T
            )
            mean += (surfaces * design.multipliers(rows.linear)).sum(axis=1)
        noise.observe(spec, mean)
    return attach(model, spec)


def _working(spec: SelectionSpec, included: TensorVariable) -> TensorVariable:
    """The working coefficients over sigma. An excluded one's raw value has no effect."""
    raw = pm.Normal("beta_raw", dims="candidate")
    if spec.priors.zellner:
        mask = included.astype("float64")
        gram = pt.outer(mask, mask) * spec.products[:-1, :-1] + pt.diag(1 - mask)
        raw = pt.linalg.solve_triangular(pt.linalg.cholesky(gram).T, raw, lower=False, b_ndim=1)
    return np.sqrt(spec.priors.variance) * included * raw
