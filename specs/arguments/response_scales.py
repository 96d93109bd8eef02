"""A regression's spread and noise, by which its default priors are set."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ..._choices import learnt
from ...dependence.lag import Lag
from ...numerics.factored import Tall, joined
from ...numerics.robust import ridge_noise, robust_noise, tamed
from ...terms.kinds.fixed_effects import FixedEffects
from ...terms.orthogonal import Orthogonal
from ...terms.smooth import Smooth
from ...terms.term import Term
from ..yardstick import ResponseScales

_MOST_DUMMIES = 100


def measure_scales(
    found: Orthogonal,
    terms: Sequence[Term],
    frame: pd.DataFrame,
    lags: Sequence[Lag],
    *,
    outcome: np.ndarray,
    intercept: bool,
    robust: bool,
    absorbed: int = 0,
) -> ResponseScales:
    """The last columns of `found` are the lags of y, and `outcome`. So many fixed effects may have
    been `absorbed` from them."""
    terms = [term for term in terms if not isinstance(term, FixedEffects)]
    rows, outcomes = len(frame), slice(-len(lags) - 1, None)
    lengths = np.linalg.norm(found.root, axis=0) / np.sqrt(rows)
    spread = lengths[-1]
    noise = abs(found.root[-1, -1]) / np.sqrt(rows - absorbed - len(found.root) + 1)
    if terms or robust:
        columns, groups = _columns(found, terms, frame)
        if terms:
            noise = min(noise, ridge_noise(joined([columns, found.centred[:, outcomes]]), groups))
        if robust:
            spread, calm_noise = _robust_scales(outcome, columns, noise, intercept)
            noise = calm_noise if groups is None else min(noise, calm_noise)
    spread, noise = learnt("spread and noise", lambda: (float(spread), float(noise)))
    reach = max(lengths[outcomes] / [*(lag.radius for lag in lags), 1])
    reach = learnt("reach of the coefficients", lambda: float(reach))
    return ResponseScales(spread=spread, noise=noise, reach=reach)


def _columns(
    found: Orthogonal, terms: Sequence[Term], frame: pd.DataFrame
) -> tuple[Tall, sparse.csr_array | None]:
    """Those of all terms but the large grouped ones, and the indicators of the largest of these."""
    blocks, large = [found.columns], []
    for term in terms:
        if isinstance(term, Smooth):
            blocks.append(term.design(frame))
        elif (basis := term.basis(frame)).shape[1] <= _MOST_DUMMIES:
            blocks.append(basis.toarray())
        elif term.request.by is None:
            large.append(basis)
    return joined(blocks), max(large, key=lambda basis: basis.shape[1], default=None)


def _robust_scales(
    outcome: np.ndarray, columns: np.ndarray, noise: float, intercept: bool
) -> tuple[float, float]:
    """The spread and the noise."""
    calm = tamed(outcome)
    spread = calm.std() if intercept else np.sqrt(np.mean(calm**2))
    if not 0 < 2 * columns.shape[1] < len(outcome):  # a median residual would say nothing
        return spread, min(noise, spread)
    return spread, robust_noise(columns, outcome, noise)
