"""The scores that are integrals over a predictive distribution: its squared density, and the CRPS.

A cdf costs many times a density, so it is built up from the density. A row whose mass does not then
come to 1 has something that the nodes miss, such as a pole, and gets its family's own cdf.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, roots_legendre

from ..numerics.chunks import chunks
from .predictive import Mixture

_PANEL_LEVELS = ndtr(np.r_[-7.5, -6.5:-3:0.7, -3:3.1:0.6, 3.7:7:0.7, 7.5])
_NODES, _WEIGHTS = roots_legendre(5)
_UP_TO_NODES = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)), lbnd=-1)
)
"""Takes a function's values at the nodes to its integrals from -1 to each."""
_LOST_MASS = 1e-7
_BOUNDING_DRAWS = 8
_TAILS = np.array([1e-12, 1 - 1e-10])
_MOST_COUNTS = 2_000  # at which the cdf is taken
_SINGLE_COUNTS = 16  # at the start of a wide distribution, where it may bend sharply
_SPACED_COUNTS = 80  # beyond them
_LONGEST_SUM = 200_000
_ROWS_TIMES_DRAWS = 2_500  # at a time


def squares_and_crps(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """By row: the integral of the squared density, with point masses' squares, and the CRPS."""
    integrate = _sums if mixture.family.support.discrete else _integrals
    parts = chunks(len(y), mixture.draws, entries=_ROWS_TIMES_DRAWS)
    return np.hstack([integrate(mixture.of_rows(rows), y[rows]) for rows in parts])


def _panel_edges(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """Points that split each row's distribution into smooth pieces, with y among them."""
    few = mixture.thinned(_BOUNDING_DRAWS).parameters
    each = mixture.family.quantile(_PANEL_LEVELS, **{name: v[..., None] for name, v in few.items()})
    # From the lowest draw's lower tail to the highest draw's upper tail.
    edges = each.min(axis=0) + np.ptp(each, axis=0) * _PANEL_LEVELS
    nearest = np.clip(y, edges[:, 0], edges[:, -1])
    bridge = nearest[:, None] + (y - nearest)[:, None] * np.array([0, 1 / 64, 1 / 8, 1])
    return np.sort(np.hstack([edges, bridge]), axis=1)


def _integrals(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    edges = _panel_edges(mixture, y)
    support = mixture.family.support
    halves = np.diff(edges)[..., None] / 2
    x = edges[:, :-1, None] + halves * (1 + _NODES)
    weights = np.where(support.has_mass(x), 0, halves * _WEIGHTS)
    density = np.exp(mixture.log_pdf(x))
    squares = (weights * density**2).sum(axis=(1, 2))
    for atom in support.atoms:
        squares += np.exp(2 * mixture.log_pdf(np.full(len(y), atom)))
    with np.errstate(invalid="ignore"):  # an infinite density fails the check
        masses = (weights * density).sum(axis=2)
        cdf = (masses.cumsum(axis=1) - masses)[..., None] + halves * (density @ _UP_TO_NODES)
    if len(doubtful := np.flatnonzero(~_is_whole(masses.sum(axis=1)))):
        cdf[doubtful] = mixture.cdf(x[doubtful], doubtful)
    crps = (weights * (cdf - (x >= y[:, None, None])) ** 2).sum(axis=(1, 2))
    return np.array([squares, crps])


def _is_whole(mass: np.ndarray) -> np.ndarray:
    return np.abs(mass - 1) < _LOST_MASS


def _count_ends(mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    parameters = {name: values[..., None] for name, values in mixture.parameters.items()}
    ends = mixture.family.quantile(_TAILS, **parameters)
    return ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)


def _sums(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """Over every count that matters."""
    low, high = _count_ends(mixture.thinned(_BOUNDING_DRAWS))
    spans = np.where(high - low < _LONGEST_SUM, high - low, 0)
    steps = _steps(spans)
    logs = mixture.log_pdf(low[:, None] + steps)
    found = np.full((2, len(y)), np.nan)
    for row, span in enumerate(spans.astype(int)):
        masses = np.exp(_filled_in(steps[row], logs[row], span))
        if _is_whole(masses.sum()):
            counts = low[row] + np.arange(span + 1)
            outside = max(low[row] - y[row], 0) + max(y[row] - counts[-1] - 1, 0)
            gaps = masses.cumsum() - (counts >= y[row])
            found[:, row] = masses @ masses, gaps @ gaps + outside
    if len(doubtful := np.flatnonzero(np.isnan(found[0]))):
        found[:, doubtful] = _sums_by_cdf(mixture.of_rows(doubtful), y[doubtful])
    return found


def _steps(spans: np.ndarray) -> np.ndarray:
    """By row, the rising distances from its lowest count at which its masses are taken."""
    single = np.arange(min(_SINGLE_COUNTS + _SPACED_COUNTS, spans.max() + 1))
    shares = np.maximum(single + 1 - _SINGLE_COUNTS, 0) / _SPACED_COUNTS
    skipped = np.maximum(spans - single[-1], 0)
    return single + np.round(skipped[:, None] * shares**3)


def _filled_in(steps: np.ndarray, logs: np.ndarray, span: int) -> np.ndarray:
    """The log masses at all steps up to `span`. They are smooth where a distribution is wide."""
    if span < len(steps):
        return logs[: span + 1]
    if not np.isfinite(logs).all():
        return np.array([np.nan])
    return np.minimum(make_interp_spline(steps, logs, k=7)(np.arange(span + 1)), 0)


def _sums_by_cdf(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """Over every count that matters; for a very wide distribution, over evenly spaced ones."""
    low, high = _count_ends(mixture)
    count = int(min((high - low).max() + 1, _MOST_COUNTS))
    # The first half are single counts even then, since a wide distribution may peak at its start.
    single = count if count < _MOST_COUNTS else count // 2
    stride = np.maximum(np.ceil((high + 1 - low - single) / max(count - single, 1)), 1)[:, None]
    widths = np.where(np.arange(count) < single, 1, stride)
    starts = low[:, None] + np.cumsum(widths, axis=1) - widths
    counts = starts + (widths - 1) // 2
    cdf = mixture.cdf(counts)
    before = np.clip(y[:, None] - starts, 0, widths)
    outside = np.maximum(low - y, 0) + np.maximum(y - starts[:, -1] - widths[:, -1], 0)
    crps = (before * cdf**2 + (widths - before) * (1 - cdf) ** 2).sum(axis=1) + outside
    return np.array([(widths * np.exp(2 * mixture.log_pdf(counts))).sum(axis=1), crps])
