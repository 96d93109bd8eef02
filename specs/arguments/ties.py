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


def warn_of_ties(y: np.ndarray, text: str, rows: int | None = None) -> None:
    """`text` is the response as the formula has it. With bounds, y has the exact ones of all `rows`."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 2 and rows is None:
        warn(
            f"The response {text} has only two values, {values[0]:g} and {values[1]:g}. A model of "
            "a continuous response understates the dependence and the effects behind a binary "
            "one. Pass family='probit' to sar or one of its relatives, or code it as 0 and 1 for "
            "sz.models.gamlss with family='BI'."
        )
        return
    if len(values) < 2:
        return
    heaps = np.flatnonzero(_is_heap(counts, rows or len(y)))
    if not len(heaps):
        return
    largest = heaps[counts[heaps].argmax()]
    value = np.format_float_positional(values[largest], trim="-")
    side = {0: "lower", len(values) - 1: "upper"}.get(largest)
    call = f"If those are censored, write censored({text}, {side}={value}). " if side else ""
    warn(
        f"The response {text} has the same value, {values[largest]:g}, in {counts[largest]:,} of "
        f"{rows or len(y):,} rows, which biases the effects and sigma. {call}If it is a code for "
        f"missing, make it NaN and write interval({text}, {text}). For counts or true zeros use "
        "sz.models.gamlss, with a family such as 'NBI' or 'ZAGA'."
    )


def _is_heap(counts: np.ndarray, rows: int) -> np.ndarray:
    """For the counts of the sorted distinct values."""
    shares = counts / rows
    least_share = np.full(len(counts), _INNER_SHARE)
    least_share[[0, -1]] = _END_SHARE
    padded = np.pad(counts, 1)
    beside = np.maximum(padded[:-2], padded[2:])
    stands_out = (shares >= least_share) & (counts >= _STANDS_OUT * beside)
    return (counts >= _FEWEST_TIES) & (stands_out | (shares >= _DOMINANT_SHARE))
