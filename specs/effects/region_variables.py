"""The PyMC variable of a term with a value for each region. NUTS sees it non-centred."""

from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from ...priors.mapped import Mapping, mapped
from ...priors.structured import structured_normal
from ...terms.constraints import ZeroSums
from ...terms.grouped import Grouped
from ...terms.kinds.gaussian_process import GaussianProcess
from .matern_density import matern_log_kernel


class Outer(Enum):
    """A function from a term's values to its variable, for arrays or for tensors."""

    IDENTITY, ONE_PLUS, EXP = range(3)

    def apply(self, values: Any, exp: Any = np.exp) -> Any:
        if self is Outer.EXP:
            return exp(values)
        return 1 + values if self is Outer.ONE_PLUS else values

    def undo(self, variable: Any, log: Any = np.log) -> Any:
        if self is Outer.EXP:
            return log(abs(variable))  # a normal approximation may cross zero
        return variable - 1 if self is Outer.ONE_PLUS else variable


def region_variable(
    term: Grouped,
    sd: TensorVariable,
    shapes: Sequence[TensorVariable],
    shift: TensorVariable,
    outer: Outer = Outer.IDENTITY,
    width: Any = 1.0,
) -> TensorVariable:
    """`outer(values + shift)`, in the current model. Independent values may be `width` sds wide."""
    if not shapes and term.pattern.nnz == term.size and (term.entries(()) == 1).all():
        base = pm.Normal.dist(np.float64(0), np.float64(width), shape=term.sums.rank)
    else:
        base = structured_normal(_AtUnitSd(term), shapes)
    return mapped(term.name, base, _FromFree(term, outer), [sd, shift], dims=tuple(term.coords))


def at_rows(basis: sparse.csr_array, variable: TensorVariable) -> TensorVariable:
    """The basis, whose rows are equally full, times the flattened variable."""
    rows = basis.shape[0]
    # As a tensor: PyTensor would inspect a NumPy index element by element.
    if basis.nnz == rows and (basis.data == 1).all():
        return variable.ravel()[pt.as_tensor(basis.indices)]
    touched = variable.ravel()[pt.as_tensor(basis.indices.reshape(rows, -1))]
    return (basis.data.reshape(rows, -1) * touched).sum(axis=1)


def _times(matrix: sparse.sparray, vector: TensorVariable) -> TensorVariable:
    entries = matrix.tocoo()
    products = entries.data * vector[pt.as_tensor(entries.col)]
    return pt.zeros(matrix.shape[0], dtype="float64")[pt.as_tensor(entries.row)].inc(products)


def _reflect(sums: ZeroSums, values: TensorVariable) -> TensorVariable:
    normal = sums.mirror[1]
    if sums.count == 1:
        return values - normal * (normal * values).sum()
    member_of = pt.as_tensor(sums.member_of + 1)
    totals = pt.zeros(sums.count + 1, dtype="float64")[member_of].inc(normal * values)
    return values - normal * totals[member_of]


def _constrained(sums: ZeroSums, free: TensorVariable) -> TensorVariable:
    """An isometry onto the values that meet the constraints."""
    if not sums.count:
        return free
    padded = pt.zeros(len(sums.member_of), dtype="float64")[pt.as_tensor(sums.mirror[0])].set(free)
    return _reflect(sums, padded)


class _FromFree(Mapping):
    """Its parameters are the sd and the shift. The term's `to_values` must keep lengths."""

    def __init__(self, term: Grouped, outer: Outer) -> None:
        self._sums, self._to_values, self._outer = term.sums, term.to_values, outer
        self._shape = tuple(map(len, term.coords.values()))

    def value(self, z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        (sd, shift), values = parameters, _constrained(self._sums, z)
        if self._to_values is not None:
            values = _times(self._to_values, values)
        if len(self._shape) > 1:
            values = values.reshape(self._shape)
        return self._outer.apply(sd * values + shift, pt.exp)

    def inverse(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        sd, shift = parameters
        values = ((self._outer.undo(value, pt.log) - shift) / sd).ravel()
        if self._to_values is not None:
            values = _times(self._to_values.T, values)
        if not self._sums.count:
            return values
        return _reflect(self._sums, values)[pt.as_tensor(self._sums.mirror[0])]

    def log_volume(self, z: TensorVariable, *parameters: TensorVariable) -> Any:
        """Of the values, before `outer`: the measure to which the density refers."""
        return self._sums.rank * pt.log(parameters[0]).mean()


class _AtUnitSd:
    """A term's prior, in the free coordinates."""

    def __init__(self, term: Grouped) -> None:
        self._term, self.rank = term, term.sums.rank

    def draw(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        sums = self._term.sums
        return sums.reflect(self._term.draw(shapes.tolist(), rng))[sums.mirror[0]]

    def log_density(self, free: TensorVariable, shapes: TensorVariable) -> TensorVariable:
        term, values = self._term, _constrained(self._term.sums, free)
        each_shape = [shapes[position] for position in range(len(term.middle))]
        constant = np.float64(term.log_determinant_constant - self.rank * np.log(2 * np.pi))
        if isinstance(term, GaussianProcess):
            return constant / 2 + matern_log_kernel(term, values, shapes[0])
        pairs = zip(term.weights(each_shape), term.matrices(), strict=True)
        squares = sum(weight * _quadratic_form(matrix, values) for weight, matrix in pairs)
        return (constant + term.log_determinant(each_shape, pt.log) - squares) / 2


def _quadratic_form(matrix: sparse.csr_array, values: TensorVariable) -> TensorVariable:
    total = (matrix.diagonal() * values**2).sum()
    links = sparse.triu(matrix, k=1, format="coo")
    if links.nnz:
        products = values[pt.as_tensor(links.row)] * values[pt.as_tensor(links.col)]
        total += 2 * (links.data * products).sum()
    return total
