"""A first guess at a latent y, whose mean is the spatial lag of an island."""

import numpy as np
from scipy import stats

from ...families.bounded import normal_log_probability
from ...terms.limits import Seen

_STEPS = 60  # of EM, which is slow only where a covariate nearly separates the outcomes


def expected_latent(
    columns: np.ndarray, offset: np.ndarray, bounds: Seen, start: np.ndarray, *, is_probit: bool
) -> np.ndarray:
    """Each row's mean given its bounds, in a regression with an intercept and independent errors."""
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    design = np.column_stack([np.ones(len(start)), centred[:, lengths > 0] / lengths[lengths > 0]])
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    y, unseen, hidden_squares = start.copy(), ~bounds.exact, 0.0
    for _ in range(_STEPS):
        mean = offset + design @ (inverse @ (design.T @ (y - offset)))
        sd = 1.0 if is_probit else np.sqrt((((y - mean) ** 2).sum() + hidden_squares) / len(y))
        if sd == 0:  # such a response is refused later
            return start
        low, high = ((end - mean)[unseen] / sd for end in (bounds.low, bounds.high))
        shift, variance = _truncated_moments(low, high)
        y[unseen], hidden_squares = mean[unseen] + sd * shift, sd**2 * variance.sum()
    return y if np.isfinite(y).all() else start


@np.errstate(all="ignore")
def _truncated_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of a standard normal; SciPy's take a Python call for each row."""
    within = normal_log_probability(low, high)
    first, last = (np.exp(stats.norm.logpdf(end) - within) for end in (low, high))
    mean = first - last
    variance = 1 + np.nan_to_num(low * first) - np.nan_to_num(high * last) - mean**2
    return mean, np.clip(variance, 0, 1)
