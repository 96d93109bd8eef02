"""A positive definite guess at the curvature of the joint density, for searches and proposals."""

import numpy as np
from scipy import special

from ...priors import ShiftedGamma
from .density import Joint
from .surrogate import Surrogate


def location_weight(nu: float) -> float:
    """An error's expected information about its location, times sigma^2."""
    return 1 - 2 / (nu + 3)


def likelihood_information(joint: Joint, x: np.ndarray) -> np.ndarray:
    """Fisher's information, with the observed lags in place of their moments.

    A spatial parameter stretches each error by a share of itself. That part acts as log sigma does,
    the rest as a coefficient does, and the log-determinant's curvature makes up the difference.
    """
    layout, location = joint.layout, joint.location
    spatial, slopes = location.place(x[layout.logits])
    errors, lagged = location.errors(x[layout.theta], spatial)
    rows, size, sigma, nu = len(errors), layout.theta.stop, layout.sigma(x), layout.nu(x)
    information, stretch = np.zeros((len(x), len(x))), np.zeros(len(slopes))
    shifts = np.hstack([location.filtered(spatial)[:, :-1], lagged])
    if len(slopes):
        stretch, rest = _spatial_traces(joint, x, errors)
        information[layout.logits, layout.logits] = rest
    shifts = np.hstack([shifts[:, :size], shifts[:, size:] @ slopes.T - np.outer(errors, stretch)])
    shifts *= np.reshape(np.sqrt(location_weight(nu)) / sigma, (-1, 1))
    information[: layout.logits.stop, : layout.logits.stop] += shifts.T @ shifts

    scales = np.hstack([np.tile(stretch, (rows, 1)), layout.scale_columns.toarray()])
    place = slice(size, layout.gamma.stop)
    information[place, place] += (2 - 6 / (nu + 3)) * scales.T @ scales
    if isinstance(layout.noise.nu, ShiftedGamma):
        nu = min(nu, 300.0)  # beyond which the terms cancel to rounding errors
        excess = nu - layout.noise.nu.lower if nu > layout.noise.nu.lower else nu
        own = (special.polygamma(1, nu / 2) - special.polygamma(1, (nu + 1) / 2)) / 4
        own -= (nu + 5) / (2 * nu * (nu + 1) * (nu + 3))
        information[-1, -1] = rows * own * excess**2
        cross = -2 * excess / ((nu + 1) * (nu + 3)) * scales.sum(axis=0)
        information[-1, place] = information[place, -1] = cross
    return information


def _spatial_traces(joint: Joint, x: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, ...]:
    """For the logits: the share by which each stretches an error, and the curvature that is left."""
    layout, location, process = joint.layout, joint.location, joint.location.process
    logits = x[layout.logits]
    spatial, slopes = location.place(logits)
    moved = np.array(
        [location.spatial_values(logits + step) for step in 1e-4 * np.eye(len(logits))]
    )
    gradients = process.log_determinant_gradient(np.vstack([spatial, moved])) @ slopes.T
    curvature, stretch = (gradients[0] - gradients[1:]) / 1e-4, -gradients[0] / len(errors)
    if process.lags and process.error is not None:
        precision, nu = layout.sigma(x) ** -2, layout.nu(x)
        pulls = errors * precision * (1 + 1 / nu) / (1 + errors**2 * precision / nu)
        by_both = (location.error_transposed @ pulls) @ location.outcomes[:, :-1]
        curvature += 2 * np.outer(slopes[:, :-1] @ by_both, slopes[:, -1])
    rest = (curvature + curvature.T) / 2 - len(errors) * np.outer(stretch, stretch)
    eigenvalues, vectors = np.linalg.eigh(rest)
    return stretch, (vectors * np.maximum(eigenvalues, 0)) @ vectors.T


def prior_information(joint: Joint, x: np.ndarray) -> np.ndarray:
    """Of all priors but the penalties."""
    layout, location = joint.layout, joint.location
    log_typical, logits, size = layout.log_typical(x), x[layout.logits], layout.theta.stop
    slopes, information = location.place(logits)[1], np.zeros((len(x), len(x)))
    rows = location.rows[:, :-1] * np.exp(-log_typical * location.scaled)[:, None]
    by_logit = rows[:, size:] @ slopes[:, : len(location.process.lags)].T
    rows = np.hstack([rows[:, :size], by_logit])
    information[: layout.logits.stop, : layout.logits.stop] = rows.T @ rows
    information[layout.logits, layout.logits] += np.diag(
        np.maximum(location.shapes / 2 / np.cosh(logits / 2) ** 2, 0.1)
    )
    below, at, above = joint.scale_priors(np.zeros(0), log_typical + np.array([-0.01, 0, 0.01]))
    standard = location.rows @ np.r_[x[:size], location.ends(location.spatial_values(logits))]
    typical = 2 * standard**2 @ location.scaled * np.exp(-2 * log_typical)
    typical += max((2 * at - below - above) / 0.01**2, 0)
    means = layout.scale_columns.means
    information[layout.gamma, layout.gamma] = (
        typical * np.outer(means, means) + layout.root.T @ layout.root
    )
    if isinstance(tails := layout.noise.nu, ShiftedGamma):
        information[-1, -1] = max(tails.beta * np.exp(x[-1]), tails.alpha / 2)
    return information


def observed_information(
    expected: Surrogate, joint: Joint, centre: np.ndarray, h: np.ndarray
) -> np.ndarray:
    """The information from the gradient's change over about an sd, where that is positive.

    Real errors are skewed and unequal, which the expected information does not see.
    """
    given, diagonal = expected.given(h), expected.layout.precision(h, expected.log_typical)
    origin = given.point(np.zeros(len(centre)))
    steps = np.array([given.point(z) - origin for z in np.eye(len(centre))])
    with np.errstate(all="ignore"):
        ends = (*(centre - steps), *(centre + steps))
        gradients = [joint.likelihood(x)[1] + joint.prior(x, h)[1] for x in ends]
    if not np.isfinite(gradients).all():
        return expected.information
    below, above = np.reshape(gradients, (2, *steps.shape))
    curvature = ((below - above) / 2 - steps * diagonal) @ steps.T
    eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = given.factor @ vectors * np.sqrt(np.clip(eigenvalues, 0, 4))
    return 0.95 * root @ root.T + 0.05 * expected.information
