"""Compiled sweeps through a latent y, and the whole chain of a lag model without smooth terms."""

from typing import NamedTuple

import numpy as np

from ...numerics.compiling import helper, kernel

_EXPONENTIAL_FROM = 0.25  # a lower bound beyond which few plain normals would pass
_NARROW = 2.0  # the width of an interval up to which uniform proposals do well
_SLICE_WIDTH, _MOST_LOGIT = 3.0, 16.0


class Links(NamedTuple):
    """The columns of F = B A for the unseen rows, and those rows' bounds."""

    unseen: np.ndarray
    low: np.ndarray
    high: np.ndarray
    starts: np.ndarray
    rows: np.ndarray


@helper
def _cut_normal(low: float, high: float, rng: np.random.Generator) -> float:
    """By rejection, as in Robert, Simulation of truncated normal variables."""
    sign = 1.0
    if low < -high:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    while True:
        if (high - low) * (1 + nearest) < _NARROW:
            z = low + (high - low) * rng.random()
            if z * z - nearest * nearest <= 2 * rng.standard_exponential():
                return sign * z
        elif low < _EXPONENTIAL_FROM:
            z = abs(rng.standard_normal()) if low >= 0 else rng.standard_normal()
            if low <= z <= high:
                return sign * z
        else:
            rate = (low + np.sqrt(low * low + 4)) / 2
            z = low + rng.standard_exponential() / rate
            if z <= high and (z - rate) ** 2 <= 2 * rng.standard_exponential():
                return sign * z


@kernel
def sweep(
    links: Links,
    entries: np.ndarray,
    latent: np.ndarray,
    innovations: np.ndarray,
    sigma: float,
    rng: np.random.Generator,
) -> None:
    """Draws each unseen value of `latent` given the others, and keeps the innovations in step."""
    for number in range(len(links.unseen)):
        first, last = links.starts[number], links.starts[number + 1]
        length = pull = 0.0
        for at in range(first, last):
            length += entries[at] * entries[at]
            pull += entries[at] * innovations[links.rows[at]]
        row, sd = links.unseen[number], sigma / np.sqrt(length)
        mean = latent[row] - pull / length
        if not np.isfinite(mean / sd):
            raise ValueError("The latent response has overflowed. Give the coefficients a prior.")
        z = _cut_normal((links.low[number] - mean) / sd, (links.high[number] - mean) / sd, rng)
        change = mean + sd * z - latent[row]
        latent[row] += change
        for at in range(first, last):
            innovations[links.rows[at]] += entries[at] * change


class LagModel(NamedTuple):
    """The innovations are `d - rho W d - constants' (1, rho) - columns' theta`, for the latent y less
    an origin, d. The prior makes `prior_rows @ theta + prior_ends @ (1, rho)` standard normal.

    Both `columns` and `prior_rows` have diagonal cross-products.
    """

    columns: np.ndarray
    constants: np.ndarray
    prior_rows: np.ndarray
    prior_ends: np.ndarray
    is_scaled: bool
    """Whether that prior is in units of sigma."""
    sigma_prior: np.ndarray
    """The shape and the scale of sigma^2's inverse gamma; empty if sigma is fixed."""
    rescales: bool
    parts: np.ndarray
    """F's entries are the first row less rho times the second."""
    lag_starts: np.ndarray
    lag_columns: np.ndarray
    lag_weights: np.ndarray


class RhoPrior(NamedTuple):
    """With the log-determinant's series. `shape` is 0 if rho is fixed."""

    shape: float
    lower: float
    upper: float
    series: np.ndarray
    series_lower: float
    series_upper: float
    reach: float


@helper
def _rho_at(prior: RhoPrior, logit: float) -> float:
    return prior.lower + (prior.upper - prior.lower) / (1 + np.exp(-logit))


@helper
def _log_density(prior: RhoPrior, squares: np.ndarray, logit: float) -> float:
    """Of rho's logit. `squares` is the polynomial in rho of the squares over sigma^2."""
    if abs(logit) > _MOST_LOGIT:
        return -np.inf
    rho = _rho_at(prior, logit)
    own = np.log((rho - prior.series_lower) / (prior.series_upper - rho))
    x = np.arcsinh(min(max(own, -prior.reach), prior.reach) / 2) / np.arcsinh(prior.reach / 2)
    last = before = 0.0
    for order in range(len(prior.series) - 1, 0, -1):
        last, before = prior.series[order] + 2 * x * last - before, last
    value = prior.series[0] + x * last - before
    value -= prior.shape * (abs(logit) + 2 * np.log1p(np.exp(-abs(logit))))
    return value - (squares[0] + rho * (squares[1] + rho * squares[2])) / 2


@helper
def _slice(prior: RhoPrior, squares: np.ndarray, logit: float, rng: np.random.Generator) -> float:
    """Neal's slice sampler, which only shrinks its interval."""
    level = _log_density(prior, squares, logit) - rng.standard_exponential()
    left = logit - _SLICE_WIDTH * rng.random()
    right = left + _SLICE_WIDTH
    while right - left > 1e-14:
        trial = left + (right - left) * rng.random()
        if _log_density(prior, squares, trial) >= level:
            return trial
        left, right = (trial, right) if trial < logit else (left, trial)
    return logit


@helper
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for at in range(len(left)):
        total += left[at] * right[at]
    return total


@kernel
def run_lag_model(
    model: LagModel,
    prior: RhoPrior,
    links: Links,
    latent: np.ndarray,
    state: np.ndarray,
    sweeps: int,
    parameters: np.ndarray,
    unseen: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fills a row of `parameters` (theta, rho, sigma) and of `unseen` after every so many sweeps.

    It moves `latent`, and `state`, which has rho's logit, rho and sigma.
    """
    size, count = model.columns.shape
    # With theta integrated out the squares are a form in v = (g, -g rho, -1, -rho), for a scale g.
    vectors, errors = np.empty((4, count)), np.empty(count)
    cross, of_prior, form = np.empty((size, 4)), np.zeros((size, 4)), np.empty((4, 4))
    lengths, prior_lengths, theta = np.empty(size), np.zeros(size), np.empty(size)
    entries, squares, ends = np.empty(model.parts.shape[1]), np.empty(3), np.zeros((4, 4))
    for row in range(count):
        vectors[2, row], vectors[3, row] = model.constants[0, row], model.constants[1, row]
    for k in range(size):
        lengths[k] = _dot(model.columns[k], model.columns[k])
        cross[k, 2], cross[k, 3] = (
            _dot(model.columns[k], vectors[2]),
            _dot(model.columns[k], vectors[3]),
        )
    for row in range(len(model.prior_rows)):
        for a in range(2):
            for b in range(2):
                ends[2 + a, 2 + b] += model.prior_ends[row, a] * model.prior_ends[row, b]
            for k in range(size):
                of_prior[k, 2 + a] += model.prior_rows[row, k] * model.prior_ends[row, a]
        for k in range(size):
            prior_lengths[k] += model.prior_rows[row, k] ** 2

    logit, rho, sigma = state[0], state[1], state[2]
    for step in range(len(parameters) * sweeps):
        for row in range(count):
            lagged = 0.0
            for at in range(model.lag_starts[row], model.lag_starts[row + 1]):
                lagged += model.lag_weights[at] * latent[model.lag_columns[at]]
            vectors[0, row], vectors[1, row] = latent[row], lagged
        weight = 1.0 if model.is_scaled else sigma**2
        for k in range(size):
            cross[k, 0] = _dot(model.columns[k], vectors[0])
            cross[k, 1] = _dot(model.columns[k], vectors[1])
        for a in range(4):
            for b in range(a + 1):
                value = _dot(vectors[a], vectors[b]) + weight * ends[a, b]
                for k in range(size):
                    pair = (cross[k, a] + weight * of_prior[k, a]) * (
                        cross[k, b] + weight * of_prior[k, b]
                    )
                    value -= pair / (lengths[k] + weight * prior_lengths[k])
                form[a, b] = form[b, a] = value / sigma**2

        if prior.shape > 0:
            squares[0] = form[0, 0] - 2 * form[0, 2] + form[2, 2]
            squares[1] = 2 * (form[1, 2] + form[2, 3] - form[0, 1] - form[0, 3])
            squares[2] = form[1, 1] + 2 * form[1, 3] + form[3, 3]
            logit = _slice(prior, squares, logit, rng)
            rho = _rho_at(prior, logit)
        scale = 1.0
        if model.rescales:
            own = form[0, 0] - 2 * rho * form[0, 1] + rho**2 * form[1, 1]
            mixed = rho * (form[1, 2] - form[0, 3]) + rho**2 * form[1, 3] - form[0, 2]
            trial = np.sqrt(2 * rng.standard_gamma(count / 2) / own)
            scale = trial if mixed * (trial - 1) < rng.standard_exponential() else 1.0

        for row in range(count):
            latent[row] *= scale
            errors[row] = (
                latent[row] - rho * (scale * vectors[1, row] + vectors[3, row]) - vectors[2, row]
            )
        for k in range(size):
            pull = scale * (cross[k, 0] - rho * cross[k, 1]) - cross[k, 2] - rho * cross[k, 3]
            pull -= weight * (of_prior[k, 2] + rho * of_prior[k, 3])
            precision = lengths[k] + weight * prior_lengths[k]
            theta[k] = pull / precision + sigma * rng.standard_normal() / np.sqrt(precision)
            for row in range(count):
                errors[row] -= theta[k] * model.columns[k, row]
        if len(model.sigma_prior):
            shape, total = model.sigma_prior[0] + count / 2, _dot(errors, errors)
            for row in range(len(model.prior_rows) if model.is_scaled else 0):
                end = model.prior_ends[row, 0] + rho * model.prior_ends[row, 1]
                shape, total = shape + 0.5, total + (_dot(model.prior_rows[row], theta) + end) ** 2
            sigma = np.sqrt((model.sigma_prior[1] + total / 2) / rng.standard_gamma(shape))

        for at in range(len(entries)):
            entries[at] = model.parts[0, at] - rho * model.parts[1, at]
        sweep(links, entries, latent, errors, sigma, rng)
        if (step + 1) % sweeps == 0:
            draw = step // sweeps
            for k in range(size):
                parameters[draw, k] = theta[k]
            parameters[draw, size], parameters[draw, size + 1] = rho, sigma
            for number in range(len(links.unseen)):
                unseen[draw, number] = latent[links.unseen[number]]
    state[0], state[1], state[2] = logit, rho, sigma
