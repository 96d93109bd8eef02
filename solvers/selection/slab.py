"""A learnt c, the variance of an included coefficient over sigma's: its draws and its integral."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import logsumexp, softmax

from ...numerics.compiling import kernel
from ...priors import InverseGamma
from .solutions import draw_coefficients
from .target import MOST_C, Target

_REACH = 50  # below its prior's scale over this, c has no mass
_REFINEMENT = 20  # of the grid, for draws, whose density is constant within a cell


def typical_c(prior: InverseGamma, size: float = 0, squares: float = 0) -> float:
    """The mode of log c, given `size` coefficients and the sum of their squares over sigma's."""
    return (prior.beta + squares / 2) / (prior.alpha + size / 2)


def move_c(
    prior: InverseGamma, c: float, size: int, squares: float, rng: np.random.Generator
) -> float:
    """A Gibbs step, given what `typical_c` is given."""
    proposal = (prior.beta + squares / 2) / rng.gamma(prior.alpha + size / 2)
    return proposal if proposal < MOST_C else c


def move_c_given_model(
    target: Target, prior: InverseGamma, c: float, model: np.ndarray, rng: np.random.Generator
) -> float:
    """`move_c` after an exact draw of sigma and the coefficients."""
    noise, sigma = rng.standard_normal((1, len(model))), rng.gamma(target.shape, size=1)
    working = np.zeros((1, len(model)))
    draw_coefficients(target, model[None], np.array([1 / c]), noise, sigma, working, np.empty(1))
    return move_c(prior, c, int(model.sum()), float(((working / sigma) ** 2).sum()), rng)


def integrated_scores(target: Target, prior: InverseGamma, models: np.ndarray) -> np.ndarray:
    """Each model's log posterior. The trapezoid rule is all but exact for so smooth a peak."""
    grids = (_on_grid(target, prior, model, 1) for model in models)
    return np.array([logsumexp(scores) + np.log(logs[1] - logs[0]) for logs, scores in grids])


def draw_c(
    target: Target, prior: InverseGamma, models: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Independent draws, one given each model."""
    distinct, which = np.unique(models, axis=0, return_inverse=True)
    values = np.empty(len(models))
    for number, model in enumerate(distinct):
        logs, scores = _on_grid(target, prior, model, _REFINEMENT)
        rows = np.flatnonzero(which == number)
        within = (logs[1] - logs[0]) * (rng.random(len(rows)) - 0.5)
        values[rows] = np.exp(rng.choice(logs, len(rows), p=softmax(scores)) + within)
    return values


def _on_grid(
    target: Target, prior: InverseGamma, model: np.ndarray, refinement: int
) -> tuple[np.ndarray, np.ndarray]:
    """Values of log c, and the joint log posterior of the model and each."""
    size = int(model.sum())
    step = 1 / np.sqrt(size + 16) / refinement  # the sd of log c is at least sqrt(2 / (size + 2))
    logs = np.arange(np.log(prior.beta / _REACH), np.log(MOST_C), step)
    # With the outcome first, the reduction rotates the columns alone, so one serves every c.
    members = np.r_[len(model), np.flatnonzero(model)]
    _, diagonal, beside, *_ = lapack.dsytrd(target.matrix[np.ix_(members, members)], lower=1)
    scores = _tridiagonal_scores(diagonal, beside, np.exp(logs), target.shape)
    of_log_sd = prior.log_density(logs / 2)
    return logs, target.by_size[size] + scores + of_log_sd - np.log(2)


@kernel
def _tridiagonal_scores(
    diagonal: np.ndarray, beside: np.ndarray, values: np.ndarray, shape: float
) -> np.ndarray:
    """By elimination from the last row up, for each c in `values`."""
    scores = np.zeros(len(values))
    for point, c in enumerate(values):
        explained = 0.0
        for i in range(len(diagonal) - 1, 0, -1):
            pivot = max(diagonal[i] - explained, 0.0) + 1 / c
            scores[point] -= math.log(c * pivot) / 2
            explained = beside[i - 1] ** 2 / pivot
        residual = diagonal[0] - explained
        scores[point] += -shape * math.log(residual) if residual > 0 else -np.inf
    return scores
