"""The PyMC model of an autoregressive spec."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..families.autoregressive import Autoregressive
from ..priors import Fixed
from ..priors.distributions import Improper, IntervalBeta, RootNormal
from ..priors.scales import HalfStudent
from ..specs.autoregressive.priors import FixedRatio
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.base import RESPONSE, attach
from .graph_parts import empty_model, fixed, shape_of, smooth_values
from .noise_graph import NoiseGraph


def to_model(spec: AutoregressiveSpec) -> pm.Model:
    with empty_model(spec) as model:
        spatial = [_spatial(spec, name) for name in spec.priors.spatial]
        noise = NoiseGraph.of(spec, spec.noise)
        mean, sigma = pt.as_tensor(spec.design.offset), noise.typical
        if spec.design.linear_size:
            rho = spatial[0] if spec.process.lags else pt.zeros(0, "float64")
            mean += pt.as_tensor(spec.design.linear.values) @ _beta(spec, rho, sigma)
        for position in range(len(spec.smooths)):
            mean += _smooth(spec, position, sigma)
        if spec.island_lags.any():
            mean += pt.as_tensor(spec.island_lags) @ spatial[0]
        if spatial:
            parameters = (spec.process, pt.concatenate(spatial), mean, noise.sigma, noise.nu)
            Autoregressive(RESPONSE, *parameters, observed=spec.y, dims="obs")
        else:
            noise.observe(spec, mean)
    return attach(model, spec)


def _spatial(spec: AutoregressiveSpec, name: str) -> TensorVariable:
    """rho or lam, as a vector."""
    prior, region = spec.priors.spatial[name].prior, spec.priors.spatial[name].region
    if isinstance(prior, Fixed):
        return pt.atleast_1d(fixed(spec, name, prior))
    if region.axes == 1:
        return IntervalBeta(name, prior.d, region.lower, region.upper)[None]
    sides = IntervalBeta("rho_raw", prior.d, region.lower, region.upper, dims=spec.dims["rho_raw"])
    return pm.Deterministic(name, sides @ np.linalg.inv(region.mixing), dims=spec.dims[name])


def _beta(spec: AutoregressiveSpec, rho: TensorVariable, sigma: TensorVariable) -> TensorVariable:
    """NUTS moves the coefficients of the orthogonal columns, which do not trade off against rho."""
    prior, size, dims = spec.priors.beta, spec.design.linear_size, spec.dims["beta_raw"]
    ends = pt.concatenate([rho, np.ones(1)])
    if prior.rows is None:
        raw = Improper("beta_raw", 0.0, dims=dims)
    else:
        target, scale = -prior.rows[:, size:] @ ends, sigma if prior.scaled else np.float64(1)
        raw = RootNormal("beta_raw", target, prior.rows[:, :size], scale, dims=dims)
    return pm.Deterministic("beta", spec.design.to_beta @ pt.concatenate([raw, ends]), dims="coef")


def _smooth(spec: AutoregressiveSpec, position: int, sigma: TensorVariable) -> TensorVariable:
    """The term's value at each row."""
    smooth, prior = spec.smooths[position], spec.priors.smooths[position].prior
    name, dims = f"{smooth.name}_sd", spec.dims[f"{smooth.name}_sd"]
    if isinstance(prior, HalfStudent):
        sd = pm.Deterministic(name, sigma * prior.to_pymc(f"{name}_raw", dims=dims), dims=dims)
    elif isinstance(prior, FixedRatio):
        ratio = np.full(shape_of(spec, name), prior.value)
        sd = pm.Deterministic(name, sigma * ratio, dims=dims)
    else:
        sd = (
            fixed(spec, name, prior) if isinstance(prior, Fixed) else prior.to_pymc(name, dims=dims)
        )
    polynomial = spec.priors.polynomial_precision[spec.design.smooth_slices[position]]
    if not spec.priors.beta.wide:
        polynomial = polynomial / sigma**2
    precision = pt.atleast_1d(sd) ** -2 @ smooth.penalties + polynomial
    return smooth_values(spec, smooth, precision)
