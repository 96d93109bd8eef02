"""Marginal likelihoods, and the posterior probabilities of models (SAR thesis, section 6.1)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp, softmax

from .._messages import listing, warn
from ..numerics.chebyshev import grid
from ..numerics.threads import one_blas_thread
from ..priors import GPrior
from ..samplers.proposals import StudentMixture
from ..specs.autoregressive.densities import Posterior
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.autoregressive.tables import log_prior_share
from ..specs.base import require_spec
from .responses import common_scale

_STEPS = {1: (0.2, 0.1, 0.05, 0.01), 2: (0.3, 0.2, 0.1, 0.05), 3: (0.45, 0.3, 0.2, 0.13)}
_REACH = {1: 8.0, 2: 6.0, 3: 4.6}  # in arcsinh of standard deviations
_NEGLIGIBLE = 30.0  # how far below the largest a node's log mass is left out
_VAGUE = 5.0  # a prior sd, in sds of the response, beyond which no effect is plausible


def log_marginal_likelihood(model: pm.Model) -> float:
    """log p(y), by quadrature over what is left when the coefficients and sigma are integrated out.

    That may be up to three parameters: rho, lam and the smoothing sds. The priors must be proper,
    and the result depends on their widths.
    """
    spec = require_spec(model, "log_marginal_likelihood", AutoregressiveSpec)
    if spec.priors.improper:
        raise ValueError(
            f"The prior of {listing(spec.priors.improper)} is improper, so the marginal likelihood "
            "has an arbitrary constant. Use the default priors, or other proper ones."
        )
    return _integrate(spec)


def model_probabilities(models: Mapping[str, pm.Model]) -> pd.Series:
    """The posterior probability of each of `{name: model}`, if all are equally likely beforehand.

    Improper priors are accepted only where their constants cancel: when all models have them for
    the same columns and the same response, as in a choice between graphs. Vague priors, such as
    the defaults, decide a choice between sets of covariates, which gets a warning.
    """
    if not isinstance(models, Mapping) or not models:
        raise TypeError("sz.model_probabilities takes {name: model}, with at least one model.")
    specs = {
        n: require_spec(m, "model_probabilities", AutoregressiveSpec) for n, m in models.items()
    }
    scales = common_scale(models)
    first = next(iter(specs.values()))
    if any(spec.priors.improper for spec in specs.values()):
        for name, spec in specs.items():
            if not _constants_cancel(first, spec, scales[name].order):
                raise ValueError(
                    f"Improper priors make this comparison meaningless: {name!r} differs from the "
                    "first model in its priors, columns or response. Use the default priors."
                )
    _warn_of_vague_priors(specs)
    evidence = [_integrate(spec) + scales[name].log_jacobian.sum() for name, spec in specs.items()]
    return pd.Series(softmax(evidence), list(specs), name="probability")


def _warn_of_vague_priors(specs: Mapping[str, AutoregressiveSpec]) -> None:
    """A prior on orthogonal columns has the same width for any columns, if they are as many."""
    vague = [name for name, spec in specs.items() if _prior_width(spec) > _VAGUE]
    counts = {np.count_nonzero(~spec.design.penalties.any(axis=0)) for spec in specs.values()}
    names = {frozenset(spec.design.linear.names) for spec in specs.values()}
    orthogonal = all(_has_orthogonal_prior(spec) for spec in specs.values())
    if vague and (len(counts) > 1 or (len(names) > 1 and not orthogonal)):
        warn(
            f"The models have different covariates, and the prior of the coefficients is vague in "
            f"{listing(vague)}. Its width then decides the answer, in favour of the smaller model. "
            "Use sz.compare, or give each model priors={'beta': sz.priors.GPrior()}."
        )


def _has_orthogonal_prior(spec: AutoregressiveSpec) -> bool:
    given = spec.arguments["priors"] or {}
    return isinstance(given, Mapping) and isinstance(given.get("beta"), GPrior | None)


def _prior_width(spec: AutoregressiveSpec) -> float:
    """The largest prior sd of a slope of an orthogonal column, over the sd of the response."""
    design, prior = spec.design, spec.priors.beta
    if prior.rows is None or prior.wide or spec.priors.polynomial_precision.any():
        return np.inf
    size = design.linear_size
    root = design.standardized_beta[:, :size] @ np.linalg.inv(prior.rows[:, :size])
    slopes = root[[term != "Intercept" for term in design.linear.terms]]
    unit = design.noise if prior.scaled else 1.0
    return float(np.linalg.norm(slopes, axis=1).max(initial=0) * unit / design.spread)


def _constants_cancel(
    first: AutoregressiveSpec, other: AutoregressiveSpec, order: np.ndarray
) -> bool:
    if first.priors.improper != other.priors.improper or not np.allclose(first.y, other.y[order]):
        return False
    if "beta" not in first.priors.improper:
        return True
    ours, theirs = first.design.linear, other.design.linear
    if first.priors.beta.scaled != other.priors.beta.scaled or set(ours.names) != set(theirs.names):
        return False
    columns = [theirs.names.index(name) for name in ours.names]
    return np.allclose(ours.values, theirs.values[order][:, columns], rtol=1e-9, atol=0)


def _integrate(spec: AutoregressiveSpec) -> float:
    spec.noise.require_plain("The marginal likelihood", "Use sz.compare, by leave-one-out.")
    posterior = Posterior(spec)
    size = posterior.coordinates.size
    if size > 3:
        raise ValueError(
            f"The marginal likelihood of this model is an integral over {size} parameters, and "
            "quadrature handles 3. Compare it by leave-one-out, with sz.compare."
        )
    if size == 0:
        return posterior.modes[0].value + float(posterior.log_share(np.zeros((1, 0)))[0])
    with one_blas_thread():
        mixture = StudentMixture.at_modes(posterior, posterior.modes)
        value = change = np.inf
        for step in _STEPS[size]:
            previous, value = value, _trapezoid(posterior, mixture, step)
            if (change := abs(value - previous)) < (1e-3 if spec.smooths else 1e-5):
                break
    if change > 0.01:
        warn(
            f"The quadrature has not settled: the log marginal likelihood may be off by {change:.2g}."
        )
    return value + log_prior_share(spec)


def _trapezoid(posterior: Posterior, mixture: StudentMixture, step: float) -> float:
    """Each mode gets a grid that widens outwards, and the share of the density that is nearest."""
    size = posterior.coordinates.size
    nodes = grid(np.arange(-_REACH[size], _REACH[size], step), size)
    nodes = nodes[(nodes**2).sum(axis=1) < 1.3 * _REACH[size] ** 2]
    volumes = np.log(step * np.cosh(nodes)).sum(axis=1)
    parts = []
    for position, (mean, root) in enumerate(zip(mixture.means, mixture.roots, strict=True)):
        points = mean + np.sinh(nodes) @ root.T
        share = mixture.log_parts(points)[position] - mixture.log_density(points)
        masses = posterior(points) + share + volumes
        matter = masses > masses.max() - _NEGLIGIBLE
        masses = masses[matter] + posterior.log_share(points[matter])
        parts.append(logsumexp(masses) + np.linalg.slogdet(root)[1])
    return float(logsumexp(parts))
