"""A positive definite guess at the curvature of the joint density, for searches and proposals."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .density import Joint
from .surrogate import Curvature, Surrogate


def location_weight(nu: float) -> float:
    """An error's expected information about its location, times sigma^2."""
    return 1 - 2 / (nu + 3)


class Weights(NamedTuple):
    """By row, in place of those of the errors' own distribution."""

    roots: np.ndarray
    """Of the information about the location."""
    shares: np.ndarray
    """Of the root of that about log sigma, which the mean leaves."""


def likelihood_information(
    joint: Joint, x: np.ndarray, weights: Weights | None = None
) -> Curvature:
    """Fisher's information, with the observed lags in place of their moments.

    A spatial parameter stretches each error by a share of itself. That part acts as log sigma does,
    the rest as a coefficient does, and the log-determinant's curvature makes up the difference.
    """
    layout, location = joint.layout, joint.location
    spatial, slopes = location.place(x[layout.logits])
    errors, lagged = location.errors(x[layout.theta], x[layout.mean_fields], spatial)
    rows, size, sigma, nu = len(errors), layout.theta.stop, layout.sigma(x), layout.nu(x)
    information, stretch = np.zeros((layout.dense_size,) * 2), np.zeros(len(slopes))
    shifts = np.hstack([location.filtered(spatial)[:, :-1], lagged])
    shifts = location.columns.chain(shifts, x[layout.theta])
    if len(slopes):
        stretch, rest = _spatial_traces(joint, x, errors)
        information[layout.logits, layout.logits] = rest
    shifts = np.hstack([shifts[:, :size], shifts[:, size:] @ slopes.T - np.outer(errors, stretch)])
    roots, shares = weights or (np.sqrt(location_weight(nu)) / sigma * np.ones(rows), np.ones(rows))
    shifts *= roots[:, None]
    information[: layout.logits.stop, : layout.logits.stop] += shifts.T @ shifts

    of_sigma = layout.scale.columns.chain(layout.scale.columns.toarray(), x[layout.gamma])
    scales = np.hstack([np.tile(stretch, (rows, 1)), of_sigma * shares[:, None]])
    place = slice(size, layout.gamma.stop)
    scale_weight, with_nu = 2 - 6 / (nu + 3), 0.0
    information[place, place] += scale_weight * scales.T @ scales
    if (tails := layout.tail_prior) is not None:
        nu = min(nu, 300.0)  # beyond which the terms cancel to rounding errors
        excess = nu - tails.lower if nu > tails.lower else nu
        own = (special.polygamma(1, nu / 2) - special.polygamma(1, (nu + 1) / 2)) / 4
        own -= (nu + 5) / (2 * nu * (nu + 1) * (nu + 3))
        information[-1, -1] = rows * own * excess**2
        with_nu = -2 * excess / ((nu + 1) * (nu + 3))
        information[-1, place] = information[place, -1] = with_nu * scales.sum(axis=0)
    if layout.fields is None:
        return Curvature(information)

    of_mean = sparse.diags_array(roots) @ location.filtered_groups(spatial)
    of_scale = sparse.diags_array(shares) @ layout.scale.groups
    cross = np.zeros((layout.size, layout.dense_size))
    cross[layout.mean_fields, : layout.logits.stop] = of_mean.T @ shifts
    cross[layout.scale_fields, place] = scale_weight * (of_scale.T @ scales)
    cross[layout.scale_fields, layout.tail] = with_nu * of_scale.sum(axis=0)[:, None]
    blocks = [of_mean.T @ of_mean, scale_weight * (of_scale.T @ of_scale)]
    return Curvature(information, cross[layout.dense_size :], sparse.block_diag(blocks, "csr"))


def _spatial_traces(joint: Joint, x: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, ...]:
    """For the logits: the share by which each stretches an error, and the curvature that is left."""
    layout, location, process = joint.layout, joint.location, joint.location.process
    logits = x[layout.logits]
    spatial, slopes = location.place(logits)
    moved = np.array(
        [location.spatial_values(logits + step) for step in 1e-4 * np.eye(len(logits))]
    )
    gradients = process.log_jacobian_gradient(np.vstack([spatial, moved])) @ slopes.T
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
    """Of all priors but the penalties, in the dense parameters."""
    layout, location = joint.layout, joint.location
    log_typical, logits, size = layout.log_typical(x), x[layout.logits], layout.theta.stop
    slopes, information = location.place(logits)[1], np.zeros((layout.dense_size,) * 2)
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
    means = layout.scale.columns.means
    information[layout.gamma, layout.gamma] = (
        typical * np.outer(means, means) + layout.root.T @ layout.root
    )
    if (tails := layout.tail_prior) is not None:
        information[-1, -1] = max(tails.beta * np.exp(x[layout.last]), tails.alpha / 2)
    return information


def observed_information(
    expected: Surrogate, joint: Joint, centre: np.ndarray, h: np.ndarray
) -> np.ndarray:
    """The information from the gradient's change over about an sd, where that is positive.

    Real errors are skewed and unequal, which the expected information does not see. It takes two
    gradients for each parameter, so it is for models without sparse fields.
    """
    given = expected.given(h)
    steps, diagonal = given.dense_directions(), given.penalty.diagonal
    with np.errstate(all="ignore"):
        ends = (*(centre - steps), *(centre + steps))
        gradients = [joint.likelihood(x)[1] + joint.prior(x, h)[1] for x in ends]
    if not np.isfinite(gradients).all():
        return expected.curvature.dense
    below, above = np.reshape(gradients, (2, *steps.shape))
    curvature = ((below - above) / 2 - steps * diagonal) @ steps.T
    eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = np.linalg.inv(steps) @ vectors * np.sqrt(np.clip(eigenvalues, 0, 4))
    return 0.95 * root @ root.T + 0.05 * expected.curvature.dense
