"""Single models, and sets of them, from the draws of a spatial filter."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import softmax

from .._messages import require_choice, require_count
from .._progress import shows_progress
from ..estimators.estimate import Estimate
from ..models.attachment import require_solver, require_spec
from ..solvers.solver import Solver
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import require_filter
from .fits import Posterior, read_fit


@shows_progress("Selecting")
def top_models(model: pm.Model, idata: xr.DataTree, n: int = 10) -> pd.DataFrame:
    """The `n` most probable of the models among the draws, best first.

    `probability` is the exact posterior, renormalised over the models among the draws, so it is too
    high when those are a small part of all. `frequency` is the share of the draws. The other columns
    are `log_marginal_likelihood`, `size` and the tuple of `candidates`. A learnt c is integrated
    out.

    Parameters
    ----------
    model, idata
        From `sz.models.spatial_filter`, with its posterior draws. The errors must be normal, with one
        sigma.
    n
        The most rows that the table may have.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.spatial_filter("CRIME ~ INC", city.frame, city.graph, max_vectors=2)
    >>> idata = sz.sample(model, random_seed=1)
    >>> sz.top_models(model, idata, 3).loc[1, "candidates"]
    ('INC',)
    """
    spec = require_spec(model, "top_models")
    n = require_count("n", n)
    effect = require_filter(spec, "top_models")
    posterior = _read_draws(spec, idata, "top_models")
    solver = require_solver(model, "top_models", of_posterior=True)
    kept = effect.priors.kept
    models, scores, shares = _visited(solver, posterior, kept)
    sizes = models.sum(axis=1)
    names = spec.coords["candidate"]
    table = pd.DataFrame(
        {
            "probability": softmax(scores),
            "frequency": shares,
            "log_marginal_likelihood": scores
            - effect.priors.log_model_prior(effect.selectable)[sizes],
            "size": kept + sizes,
        }
    ).head(n)
    table["candidates"] = [(*names[:kept], *names[kept:][each == 1]) for each in models[:n]]
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))


@shows_progress("Selecting")
def select(
    model: pm.Model, idata: xr.DataTree, rule: str, *, window: float = 100, random_seed: Any = None
) -> xr.DataTree:
    """A fit of the same shape, with new and independent draws given the models that `rule` picks.

    Parameters
    ----------
    model, idata
        As in `top_models`.
    rule
        "most_probable" is the best model among the draws. "median" has the candidates with an
        inclusion probability of at least a half. "occam" mixes the models among the draws that
        are within a factor `window` of the best, by their exact probabilities.
    window
        For "occam", a number of at least 1.
    random_seed
        The same seed gives the same draws.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.spatial_filter("CRIME ~ INC", city.frame, city.graph, max_vectors=2)
    >>> idata = sz.sample(model, random_seed=1)
    >>> median = sz.select(model, idata, "median", random_seed=1)
    >>> median.posterior["included"].mean(["chain", "draw"]).values.tolist()
    [1.0, 0.0, 0.0, 0.0, 0.0]
    """
    spec = require_spec(model, "select")
    always = require_filter(spec, "select").priors.kept
    require_choice("rule", rule, ("most_probable", "median", "occam"))
    if not isinstance(window, Real) or not window >= 1:
        raise ValueError(f"window must be a number of at least 1, not {window!r}.")
    posterior = _read_draws(spec, idata, "select")
    rng = np.random.default_rng(random_seed)
    solver = require_solver(model, "select", of_posterior=True)
    if rule == "median":
        shares = posterior.draws["included"].mean(axis=0, keepdims=True)
        median = shares[:, always:] >= 0.5
        models, weights = median.astype(np.int8), np.ones(1)
    else:
        models, scores, _ = _visited(solver, posterior, always)
        kept = int((scores >= scores[0] - np.log(window)).sum()) if rule == "occam" else 1
        models, weights = models[:kept], softmax(scores[:kept])
    draws, _ = solver.draw_given(models[rng.choice(len(models), posterior.size, p=weights)], rng)
    draws = spec.with_auxiliary(draws, rng)
    shaped = {name: v.reshape(*posterior.shape, *v.shape[1:]) for name, v in draws.items()}
    return spec.to_tree(shaped, {"sampler": rule, "models": len(models)})


def _read_draws(spec: Spec, idata: xr.DataTree, caller: str) -> Posterior:
    assert isinstance(spec.response, Regression)
    spec.response.noise.require_plain(
        f"sz.{caller}, which scores single models exactly,",
        "Use the inclusion probabilities, the mean of 'included', or sz.plot.inclusion.",
    )
    if isinstance(idata, Estimate):
        raise TypeError(f"sz.{caller} needs posterior draws, from sz.sample, not an Estimate.")
    return read_fit(spec, idata)


def _visited(solver: Solver, posterior: Posterior, kept: int) -> tuple[np.ndarray, ...]:
    """The distinct models, best first, with their log posteriors and their shares of the draws."""
    included = posterior.draws["included"][:, kept:].astype(np.int8)
    packed = np.ascontiguousarray(np.packbits(included, axis=1))
    _, first, counts = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_counts=True
    )
    models = np.ascontiguousarray(included[first])
    scores = solver.model_scores(models)
    order = np.argsort(-scores, kind="stable")
    return models[order], scores[order], counts[order] / posterior.size
