"""Marginal likelihoods, and the posterior probabilities of models (SAR thesis, section 6.1)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import softmax

from .._messages import listing, warn
from .._progress import shows_progress
from ..models.attachment import require_solver, require_spec
from ..priors import GPrior, InverseGamma
from ..specs.effects.coefficients import Coefficients
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.structure import require_regression
from .responses import common_scale

_VAGUE = 5.0  # a prior sd, in sds of the response, beyond which no effect is plausible


@shows_progress("Integrating")
def log_marginal_likelihood(model: pm.Model) -> float:
    """log p(y), by quadrature over what is left when the coefficients and sigma are integrated out.

    That may be up to three parameters: rho, lam and the smoothing sds. The priors must be proper,
    and the result depends on their widths.

    Parameters
    ----------
    model
        A regression from `sz.models`, such as `sar` or `pspline`. It needs no fit.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC + HOVAL", city.frame, city.graph)
    >>> round(sz.log_marginal_likelihood(model))
    -212
    """
    spec = require_spec(model, "log_marginal_likelihood")
    require_regression(spec, "log_marginal_likelihood")
    if _improper(spec):
        raise ValueError(
            f"The prior of {listing(_improper(spec))} is improper, so the marginal likelihood "
            "has an arbitrary constant. Use the default priors, or other proper ones."
        )
    return require_solver(
        model, "log_marginal_likelihood", of_posterior=True
    ).log_marginal_likelihood()


@shows_progress("Integrating")
def model_probabilities(models: Mapping[str, pm.Model]) -> pd.Series:
    """The posterior probability of each of `{name: model}`, if all are equally likely beforehand.

    Improper priors are accepted only where their constants cancel: when all models have them for
    the same columns and the same response, as in a choice between graphs. Vague priors, such as
    the defaults, decide a choice between sets of covariates, which gets a warning.

    Parameters
    ----------
    models
        Models that `sz.log_marginal_likelihood` takes, on the same rows, by name. They need no fits.

    Returns
    -------
    pd.Series
        By name. They sum to 1.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> arguments = "CRIME ~ INC + HOVAL", city.frame, city.graph
    >>> models = {"lag": sz.models.sar(*arguments), "error": sz.models.sem(*arguments)}
    >>> sz.model_probabilities(models).round(1).to_dict()
    {'lag': 0.4, 'error': 0.6}
    """
    if not isinstance(models, Mapping) or not models:
        raise TypeError("sz.model_probabilities takes {name: model}, with at least one model.")
    specs = {name: require_spec(model, "model_probabilities") for name, model in models.items()}
    for spec in specs.values():
        require_regression(spec, "model_probabilities")
    solvers = [require_solver(x, "model_probabilities", of_posterior=True) for x in models.values()]
    scales = common_scale(models)
    first = next(iter(specs.values()))
    if any(_improper(spec) for spec in specs.values()):
        for name, spec in specs.items():
            if not _constants_cancel(first, spec, scales[name].order):
                raise ValueError(
                    f"Improper priors make this comparison meaningless: {name!r} differs from the "
                    "first model in its priors, columns or response. Use the default priors."
                )
    _warn_of_vague_priors(specs)
    evidence = np.array([solver.log_marginal_likelihood() for solver in solvers])
    evidence += [scales[name].log_jacobian.sum() for name in specs]
    return pd.Series(softmax(evidence), list(specs), name="probability")


def _coefficients(spec: Spec) -> Coefficients:
    return spec.predictors["mu"].coefficients


def _improper(spec: Spec) -> list[str]:
    """The variables whose prior is."""
    assert isinstance(spec.response, Regression)
    names = [] if _coefficients(spec).prior.proper else ["beta"]
    sigma = spec.response.noise.sigma
    return [*names, "sigma"] if isinstance(sigma, InverseGamma) and not sigma.proper else names


def _polynomials(spec: Spec) -> int:
    """How many columns of the splines have no penalty."""
    return sum(int(curve.term.unpenalised.sum()) for curve in spec.predictors["mu"].curves)


def _warn_of_vague_priors(specs: Mapping[str, Spec]) -> None:
    """A prior on orthogonal columns has the same width for any columns, if they are as many."""
    vague = [name for name, spec in specs.items() if _prior_width(spec) > _VAGUE]
    counts = {_coefficients(spec).basis.size + _polynomials(spec) for spec in specs.values()}
    names = {frozenset(_coefficients(spec).design.names) for spec in specs.values()}
    orthogonal = all(_has_orthogonal_prior(spec) for spec in specs.values())
    if vague and (len(counts) > 1 or (len(names) > 1 and not orthogonal)):
        warn(
            f"The models have different covariates, and the prior of the coefficients is vague in "
            f"{listing(vague)}. Its width then decides the answer, in favour of the smaller model. "
            "Use sz.compare, or give each model priors={'beta': sz.priors.GPrior()}."
        )


def _has_orthogonal_prior(spec: Spec) -> bool:
    given = spec.arguments["priors"] or {}
    return isinstance(given, Mapping) and isinstance(given.get("beta"), GPrior | None)


def _prior_width(spec: Spec) -> float:
    """The largest prior sd of a slope of an orthogonal column, over the sd of the response."""
    basis = _coefficients(spec).basis
    prior = _coefficients(spec).prior
    if prior.flat or prior.default or _polynomials(spec):
        return np.inf
    root = basis.standardised[:, : basis.size] @ np.linalg.inv(prior.rows[:, : basis.size])
    slopes = root[[term != "Intercept" for term in basis.design.terms]]
    assert isinstance(spec.response, Regression)
    unit = spec.response.noise.start if prior.scaled else 1.0
    return float(np.linalg.norm(slopes, axis=1).max(initial=0) * unit / spec.predictors["mu"].unit)


def _constants_cancel(first: Spec, other: Spec, order: np.ndarray) -> bool:
    if _improper(first) != _improper(other) or not np.allclose(first.y, other.y[order]):
        return False
    if "beta" not in _improper(first):
        return True
    ours, theirs = _coefficients(first).design, _coefficients(other).design
    same_scaling = _coefficients(first).prior.scaled == _coefficients(other).prior.scaled
    if not same_scaling or set(ours.names) != set(theirs.names):
        return False
    columns = [theirs.names.index(name) for name in ours.names]
    return np.allclose(ours.values, theirs.values[order][:, columns], rtol=1e-9, atol=0)
