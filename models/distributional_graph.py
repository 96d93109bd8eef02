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
    if term.kind == "mrf" and term.levels is None:
        sd = part_sd(spec, spec.parts[term.name])
        values = IntrinsicField(term.name, term.field, sd, dims=term.dim)
    else:
        values = _constrained(spec, term)
        if term.levels is not None:
            values += _constrained(spec, term.levels)[pt.as_tensor(term.level_of)]
        if term.kind == "scale":
            values = pt.exp(values) if term.positive else 1 + values
        values = pm.Deterministic(term.name, values, dims=term.dim)
    return values[pt.as_tensor(term.positions(spec.table.frame))]


def _constrained(spec: DistributionalSpec, term: RegionTerm) -> TensorVariable:
    """The term without its levels, from a free variable of its own."""
    sd, raw = part_sd(spec, spec.parts[term.name]), f"{term.name}_raw"
    dims = spec.dims[raw]
    if term.field is not None:
        field = IntrinsicField(raw, term.field, sd, dims=dims)
        return field if term.weights is None else field - _sums(term, term.shares * field)
    if term.is_reflected:
        kept, normal = term.mirror
        padded = pt.zeros(len(normal), dtype="float64")[kept].set(pm.Normal(raw, dims=dims))
        return sd * (padded - normal * _sums(term, normal * padded))
    return sd * (pm.Normal if term.kind == "re" else pm.ZeroSumNormal)(raw, dims=dims)


def _sums(term: RegionTerm, values: TensorVariable) -> TensorVariable:
    """`term.sums`, for values that are zero outside the components."""
    group = pt.as_tensor(term.component + 1)
    return pt.zeros(int(term.component.max()) + 2, dtype="float64")[group].inc(values)[group]
