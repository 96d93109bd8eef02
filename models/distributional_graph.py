"""The PyMC model of a distributional spec."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..families.distribution import FamilyDistribution
from ..priors.field_distributions import IntrinsicField
from ..specs.base import RESPONSE, attach
from ..specs.distributional.spec import DistributionalSpec
from ..terms.regions import RegionTerm
from .graph_parts import empty_model, linear_values, part_sd, part_values


def to_model(spec: DistributionalSpec) -> pm.Model:
    with empty_model(spec) as model:
        links = spec.likelihood.links
        parameters = {name: link.symbolic_inverse(_eta(spec, name)) for name, link in links.items()}
        observed = spec.y.astype(np.int64) if spec.discrete else spec.y
        FamilyDistribution(
            RESPONSE,
            spec.family,
            parameters,
            spec.trials,
            spec.case_weights,
            observed=observed,
            dims="obs",
        )
    return attach(model, spec)


def _eta(spec: DistributionalSpec, parameter: str) -> TensorVariable:
    predictor, eta = spec.predictors[parameter], pt.as_tensor(spec.offsets[parameter])
    if predictor.beta in spec.parts:
        eta += linear_values(spec, spec.linear[parameter], spec.dense_part(predictor.beta))
    for smooth in predictor.smooths:
        values = part_values(spec, smooth, spec.dense_part(smooth.name))
        scale = predictor.scales.get(smooth.name)
        eta += values if scale is None else values * _by_region(spec, scale)
    return sum((_by_region(spec, term) for term in predictor.regional), eta)


def _by_region(spec: DistributionalSpec, term: RegionTerm) -> TensorVariable:
    """The term's value, or its factor, at each row."""
    sd, raw = part_sd(spec, spec.parts[term.name]), f"{term.name}_raw"
    if term.kind == "mrf":
        values = IntrinsicField(term.name, term.field, sd, dims=term.dim)
    elif term.kind == "re":
        values = pm.Deterministic(term.name, sd * pm.Normal(raw, dims=term.dim), dims=term.dim)
    else:
        if term.field is None:
            alpha = sd * pm.ZeroSumNormal(raw, dims=term.dim)
        else:
            alpha = IntrinsicField(raw, term.field, sd, dims=term.dim)
        values = pm.Deterministic(
            term.name, pt.exp(alpha) if term.positive else 1 + alpha, dims=term.dim
        )
    return values[pt.as_tensor(term.positions(spec.table.frame))]
