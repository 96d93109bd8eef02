"""What the engines' PyMC graphs share."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..priors import Fixed, InverseGamma
from ..priors.distributions import Improper, RootNormal
from ..specs.base import Spec
from ..specs.distributional.linear import LinearBasis
from ..specs.distributional.parts import DensePart, Part
from ..specs.distributional.priors import WEAK
from ..terms.smooths import Smooth
from .starts import Magnified, small_at_first


def empty_model(spec: Spec) -> pm.Model:
    coords = {dim: labels.to_numpy() for dim, labels in spec.coords.items()}
    return pm.Model(coords={**coords, "obs": spec.table.labels.to_numpy()}, model=None)


def shape_of(spec: Spec, name: str) -> list[int]:
    return [len(spec.coords[dim]) for dim in spec.dims[name]]


def fixed(spec: Spec, name: str, prior: Fixed) -> TensorVariable:
    shape = shape_of(spec, name)
    values = prior.broadcast(name, int(np.prod(shape))).reshape(shape)
    return pm.Deterministic(name, pt.as_tensor(values), dims=spec.dims[name])


def smooth_values(
    spec: Spec, smooth: Smooth, precision: TensorVariable, **options: Any
) -> TensorVariable:
    """The term at each row, non-centred, given the prior precision of its free coefficients."""
    raw = pm.Normal(f"{smooth.name}_raw", dims=spec.dims[f"{smooth.name}_raw"], **options)
    flat = smooth.transform @ (raw / pt.sqrt(precision))
    shaped = flat.reshape(shape_of(spec, smooth.name))
    coefficients = pm.Deterministic(smooth.name, shaped, dims=spec.dims[smooth.name])
    basis, rows = smooth.basis(spec.table.frame), len(spec.y)
    # As a tensor: PyTensor would inspect a NumPy index element by element.
    touched = coefficients.ravel()[pt.as_tensor(basis.indices.reshape(rows, -1))]
    return (basis.data.reshape(rows, -1) * touched).sum(axis=1)


def linear_values(spec: Spec, basis: LinearBasis, part: DensePart) -> TensorVariable:
    """X beta, less `basis.level`. NUTS moves the coefficients of the orthogonal columns."""
    name, dims = part.name, spec.dims[f"{part.name}_raw"]
    # The columns are orthogonal and in the predictor's unit, so posterior sds are near 1/sqrt(n).
    options = {"dims": dims, "default_transform": Magnified(len(spec.y) ** 0.5)}
    if len(part.root):
        raw = RootNormal(f"{name}_raw", part.target, part.root, np.float64(1), **options)
    else:
        raw = Improper(f"{name}_raw", 0.0, **options)
    beta = pm.Deterministic(name, basis.origin + basis.to_beta @ raw, dims=spec.dims[name])
    columns = spec.predictors[part.parameter].linear(spec.table.frame).values
    return pt.as_tensor(columns) @ (beta - basis.origin)


def part_values(spec: Spec, smooth: Smooth, part: DensePart) -> TensorVariable:
    precision = pt.as_tensor((part.root**2).sum(axis=0))
    if len(smooth.penalties):
        precision += pt.atleast_1d(part_sd(spec, part)) ** -2 @ smooth.penalties
    # A small sd restrains only the penalised coefficients. The others' unit is their wide prior sd.
    factors = np.where(smooth.unpenalised, WEAK * len(spec.y) ** 0.5, 1)
    return smooth_values(spec, smooth, precision, default_transform=Magnified(factors))


def part_sd(spec: Spec, part: Part) -> TensorVariable:
    smoothing, name = part.smoothing, f"{part.name}_sd"
    if isinstance(smoothing.prior, Fixed):
        return fixed(spec, name, smoothing.prior)
    if isinstance(smoothing.prior, InverseGamma):
        return smoothing.prior.to_pymc(name, dims=spec.dims[name], start=0.2 * smoothing.unit)
    return small_at_first(name, smoothing.prior, smoothing.unit, dims=spec.dims[name])
