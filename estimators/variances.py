"""REML's information about log sigma and the terms' hyperparameters, in that order."""

import numpy as np

from ..numerics.factor import Factor
from ..priors import Fixed
from ..solvers.conjugate.densities import Profile
from ..solvers.conjugate.model import Model
from ..solvers.penalty import Penalty

_LEAST_EDF = 0.01  # of an sd that is not estimated as zero
LEAST_CURVATURE = 0.15  # in a log sd or a logit whose likelihood has a peak


def expected_variance_information(model: Model, penalty: Penalty, factor: Factor) -> np.ndarray:
    """Each entry is 2 tr(P V_a P V_b). An sd that is estimated as zero has NaN."""
    shrunk = np.sqrt(penalty.diagonal)[:, None] * factor.dense_root()
    kept, shares = np.eye(len(shrunk)) - shrunk @ shrunk.T, penalty.shares()
    edf, squares = kept.diagonal(), kept**2
    information = np.empty((1 + len(shares),) * 2)
    information[0, 0] = (
        len(model.response.y) - model.design.absorbed - 2 * edf.sum() + squares.sum()
    )
    information[0, 1:] = information[1:, 0] = shares @ (edf - squares.sum(axis=1))
    information[1:, 1:] = shares @ squares @ shares.T
    # An sd that is a fixed multiple of sigma moves with it.
    smoothing, moves = model.design.smoothing, np.eye(len(information))
    moves[0, 1:] = smoothing.relative & ~smoothing.free
    information = 2 * moves @ information @ moves.T
    at_zero = 1 + np.flatnonzero(shares @ edf <= _LEAST_EDF)
    information[at_zero, at_zero] = np.nan
    return information


def observed_variance_information(
    model: Model, mode: np.ndarray, sigma: float, *, reml: bool
) -> np.ndarray:
    """From the restricted likelihood's curvature: the expected one would need a dense inverse."""
    profile, smoothing = Profile(model, explicit_sigma=True, reml=reml), model.design.smoothing
    first = profile.coordinates.spatial_size
    if len(mode) < profile.coordinates.size:  # sigma was profiled out
        mode = np.insert(mode, first, np.log(sigma / model.response.noise.start))
    free, information = _free(model), np.zeros((1 + smoothing.size,) * 2)
    if free.any():
        information[np.ix_(free, free)] = np.linalg.inv(profile.covariance(mode))[first:, first:]
    # The profile has each sd over sigma, so holding an sd means lowering that ratio.
    moves = np.eye(len(information))
    moves[0, 1:] = -1.0 * (smoothing.is_sd & smoothing.free)
    information = moves @ information @ moves.T
    flat = np.flatnonzero(information.diagonal() < LEAST_CURVATURE)
    information[flat, flat] = np.nan
    return information


def _free(model: Model) -> np.ndarray:
    return np.r_[not isinstance(model.priors.sigma, Fixed), model.design.smoothing.free]


def variance_root(model: Model, information: np.ndarray) -> np.ndarray:
    """A root of their covariance. A fixed one has zeros, and one at its boundary NaN."""
    free = _free(model)
    interior = free & np.isfinite(information.diagonal())
    root, block = np.zeros_like(information), np.ix_(interior, interior)
    root[block] = inverse_root(information[block])[0]
    root[free & ~interior] = np.nan
    return root


def inverse_root(information: np.ndarray) -> tuple[np.ndarray, bool]:
    """R with R R' the inverse, and whether there is one. Flat directions get huge errors."""
    scales = np.sqrt(np.abs(np.diag(information)))
    eigenvalues, vectors = np.linalg.eigh(information / scales / scales[:, None])
    root = vectors / np.sqrt(np.maximum(eigenvalues, 1e-13)) / scales[:, None]
    return root, bool((eigenvalues > 1e-13).all())
