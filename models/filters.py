"""The spatial-filter model of Gargallo, Miguel and Salvador."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..priors import BetaBinomial, InverseGamma
from ..priors.distributions import Improper
from ..specs.base import attach
from ..specs.selection.build import build_spec
from ..specs.selection.priors import WIDE
from ..specs.selection.spec import SelectionSpec
from ..weights.graphs import GraphLike
from .autoregressive import PriorsLike
from .graph_parts import empty_model
from .habits import answering_habits
from .noise_graph import NoiseGraph


@answering_habits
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
    dropna: bool = False,
) -> pm.Model:
    """A regression whose coefficients vary over space, as sums of selected Moran eigenvectors.

    The candidates are the covariates (`x`), the eigenvectors (`E1`) and their products with the
    centred covariates (`x:E1`). Each is in the model or out of it, and the posterior averages.
    By default the covariates are always in, and the data decide how many others are, and how large.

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
        "included": BetaBinomial, "sigma": InverseGamma and "Intercept": Flat.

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
    return to_model(build_spec(dict(locals())))


def to_model(spec: SelectionSpec) -> pm.Model:
    design, priors = spec.design, spec.priors
    with empty_model(spec) as model:
        share = priors.inclusion
        if isinstance(share, BetaBinomial):
            share = pm.Beta("inclusion_raw", np.float64(share.alpha), np.float64(share.beta))
        else:
            share = np.float64(share)
        if priors.kept:
            share = pt.where(np.arange(design.size) < priors.kept, 1.0, share)
        included = pm.Bernoulli("included", share, dims="candidate")
        noise = NoiseGraph.of(spec, spec.noise)
        sigma = noise.typical
        if priors.wide_level:
            wide_sd = np.float64(WIDE * priors.wide_unit)
            level = pm.Normal("level_raw", np.float64(spec.level), wide_sd)
        elif np.isinf(priors.level_sd):
            level = Improper("level_raw", 0.0, spec.level)
        else:
            level = pm.Normal("level_raw", np.float64(spec.level), priors.level_sd * sigma)
        slopes = _working(spec, included, sigma) / design.scales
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


def _working(
    spec: SelectionSpec, included: TensorVariable, sigma: TensorVariable
) -> TensorVariable:
    """The working coefficients. An excluded one's raw value has no effect."""
    priors, kept = spec.priors, spec.priors.kept
    raw = pm.Normal(
        "beta_raw", sigma=np.r_[np.full(kept, WIDE), np.ones(spec.selectable)], dims="candidate"
    )
    if isinstance(prior := priors.variance, InverseGamma):
        c = pm.InverseGamma("c", np.float64(prior.alpha), np.float64(prior.beta))
    else:
        c = np.float64(prior)
    if priors.zellner:
        mask = included.astype("float64")
        gram = pt.outer(mask, mask) * spec.products[:-1, :-1] + pt.diag(1 - mask)
        raw = pt.linalg.solve_triangular(pt.linalg.cholesky(gram).T, raw, lower=False, b_ndim=1)
    working = sigma * pt.sqrt(c) * included * raw
    if not kept:
        return working
    from_orthogonal = priors.wide_unit * np.sqrt(len(spec.y)) * np.linalg.inv(spec.kept.lower.T)
    return pt.concatenate([pt.as_tensor(from_orthogonal) @ raw[:kept], working[kept:]])
