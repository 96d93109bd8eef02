"""Responses with equal values: all of them, or more than a continuous distribution could give."""

import numpy as np

from ..._choices import option
from ..._messages import warn
from ...terms.formula import Formula

_FEWEST_TIES = 5
_DOMINANT_SHARE = 0.25  # a heap, however often the other values repeat
_INNER_SHARE, _END_SHARE = 0.05, 0.02  # censoring does harm sooner than a favourite value
_STANDS_OUT = 5  # times the count of the values beside it; rounding alone repeats those too

VARYING_RESPONSE = "the response must vary"


def refuse_a_constant(y: np.ndarray, formula: Formula) -> None:
    """Beside an offset, equal values are different rates, unless they are all zero."""
    assert formula.response is not None
    is_constant = np.ptp(y) <= 1e-14 * abs(y[0]) and not (formula.offsets and y.any())
    if is_constant and option(VARYING_RESPONSE, True):
        raise ValueError(
            f"The response {formula.response.text} is constant, so nothing explains it. Check the "
            "column, and which rows the table has."
        )


def warn_of_ties(y: np.ndarray, text: str) -> None:
    """`text` is the response as the formula has it."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 2:
        warn(
            f"The response {text} has only two values, {values[0]:g} and {values[1]:g}. A model of "
            "a continuous response understates the dependence and the effects behind a binary "
            "one. Code it as 0 and 1, and use sz.models.gamlss with family='BI'."
        )
        return
    heaps = np.flatnonzero(_is_heap(counts))
    if len(values) == 1 or not len(heaps):
        return
    largest = heaps[counts[heaps].argmax()]
    warn(
        f"The response {text} has the same value, {values[largest]:g}, in {counts[largest]:,} of "
        f"{len(y):,} rows. If those are censored, or a code for missing, the effects and sigma are "
        "biased. Correct the code, or use sz.models.gamlss with a family for counts or for a heap "
        "of zeros, such as 'NBI' or 'ZAGA'."
    )


def _is_heap(counts: np.ndarray) -> np.ndarray:
    """For the counts of the sorted distinct values."""
    shares = counts / counts.sum()
    least_share = np.full(len(counts), _INNER_SHARE)
    least_share[[0, -1]] = _END_SHARE
    padded = np.pad(counts, 1)
    beside = np.maximum(padded[:-2], padded[2:])
    stands_out = (shares >= least_share) & (counts >= _STANDS_OUT * beside)
    return (counts >= _FEWEST_TIES) & (stands_out | (shares >= _DOMINANT_SHARE))
