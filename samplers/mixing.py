"""A warning for chains that mix poorly.

The statistics are ArviZ's bulk ones. Importing it would add a second to a process's first fit.
"""

import numpy as np
from scipy import fft, special

from .._messages import warn

_COLUMNS_A_VARIABLE = 12  # a field is judged by a sample


def warn_of_poor_mixing(draws: dict[str, np.ndarray], method: str) -> None:
    worst_size, worst_rhat = (np.inf, ""), (1.0, "")
    for name, values in draws.items():
        chains, length = values.shape[:2]
        if name.endswith("_raw") or length < 100:
            continue
        columns = values.reshape(chains, length, -1).transpose(2, 0, 1)
        columns = columns[np.ptp(columns, axis=(1, 2)) > 0]
        for column in columns[:: max(len(columns) // _COLUMNS_A_VARIABLE, 1)]:
            size, rhat = size_and_rhat(column)
            worst_size = min(worst_size, (size, name))
            worst_rhat = max(worst_rhat, (rhat if chains > 1 else 1.0, name))
    if worst_size[0] < min(100, chains * length / 10) or worst_rhat[0] > 1.05:
        remedy = "Leave out method='paper', or raise" if method == "paper" else "Raise"
        more = f", and {worst_rhat[1]!r} an R-hat of {worst_rhat[0]:.2f}" * (worst_rhat[0] > 1.01)
        warn(
            f"The chains mix poorly: {worst_size[1]!r} has an effective sample size of "
            f"{worst_size[0]:.0f}{more}. {remedy} tune and thin, or simplify the model."
        )


@np.errstate(all="ignore")
def size_and_rhat(chains: np.ndarray) -> tuple[float, float]:
    """Of the normal scores of the chains' halves, after Vehtari, Gelman, Simpson, Carpenter and
    Buerkner, with Geyer's initial monotone sequence."""
    length = chains.shape[1] // 2
    halves = np.vstack([chains[:, :length], chains[:, -length:]])
    _, which, ties = np.unique(halves, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[which].reshape(halves.shape)
    scores = special.ndtri((ranks - 3 / 8) / (halves.size + 1 / 4))
    spectrum = np.abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = fft.irfft(spectrum.mean(axis=0))[:length] / length
    within = covariances[0] * length / (length - 1)
    total = covariances[0] + scores.mean(axis=1).var(ddof=1)
    correlations = np.r_[1, 1 - (within - covariances[1:]) / total]
    pairs = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    time = max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(halves.size))
    return float(halves.size / time), float(np.sqrt(total / within))
