"""The density of a `gp` term in PyTensor, where the lengthscale has a gradient."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...numerics.chebyshev import coefficients, nodes
from ...numerics.exact_field import ExactField
from ...numerics.kriging import matern
from ...terms.kinds.gaussian_process import GaussianProcess

_REACH, _NODES = 16.0, 193  # of a table over the log lengthscale, which is then good to 1e-7


def matern_log_kernel(
    term: GaussianProcess, values: TensorVariable, lengthscale: TensorVariable
) -> TensorVariable:
    """At an sd of 1, and without constants."""
    field = term.field
    is_exact = isinstance(field, ExactField)
    members = np.arange(term.size) if isinstance(field, ExactField) else field.members
    points = field.points[members]
    distances = np.linalg.norm(points[..., None, :] - points[..., None, :, :], axis=-1)
    identity, is_present = np.eye(members.shape[-1]), members >= 0
    are_tied = is_present[..., None] & is_present[..., None, :] & (identity == 0)
    correlations = matern(pt.as_tensor(distances), lengthscale, field.nu, pt.exp)
    root = pt.linalg.cholesky(pt.switch(are_tied, correlations, identity))
    whitened = pt.linalg.solve_triangular(root, values[pt.as_tensor(members)], lower=True, b_ndim=1)
    logs = pt.log(pt.diagonal(root, axis1=-2, axis2=-1)) + whitened**2 / 2
    # Each of Vecchia's sets gives its last place given the others.
    total = -(logs if is_exact else logs[:, -1]).sum()
    return total + _log_variance_of_sum(term, lengthscale) / 2 if term.sums.count else total


def _log_variance_of_sum(term: GaussianProcess, lengthscale: TensorVariable) -> TensorVariable:
    """From a table, as it would take a sparse solve."""
    (middle,), shares = term.middle, term.sums.shares
    grid = middle * np.exp(_REACH * nodes(_NODES))
    series = coefficients(np.log([term.field.variance_of(shares, each) for each in grid]))
    angle = pt.arccos(pt.clip(pt.log(lengthscale / middle) / _REACH, -0.9999, 0.9999))
    return (series * pt.cos(angle * np.arange(_NODES))).sum()
