"""What a factory checks of a response that is known only within bounds."""

import ast

import numpy as np
import pandas as pd

from ..._messages import count, listing
from ...families.family import Family
from ...terms.limits import Limits, Seen
from .ties import warn_of_ties


def require_information(seen: Seen, text: str) -> None:
    """Without a bound on each side somewhere, the likelihood rises for ever."""
    if seen.missing.all():
        raise ValueError(f"{text} is missing in every row. Check its columns.")
    for side, ends in (("below", seen.low), ("above", seen.high)):
        if np.isinf(ends).all():
            raise ValueError(
                f"{text} is censored from {side} in every row, so nothing bounds its mean. Check "
                "the bounds, and their unit."
            )


def require_a_scale(seen: Seen, text: str) -> None:
    """One threshold tells only the ratio of the coefficients to sigma."""
    ends = np.concatenate([seen.low, seen.high])
    if len(np.unique(ends[np.isfinite(ends)])) == 1 and not seen.exact.any():
        raise ValueError(
            f"{text} tells only on which side of one value each row lies, so sigma is not "
            "identified. Make that a column of False and True, and pass family='probit'."
        )


def warn_of_bounded_ties(seen: Seen, limits: Limits) -> None:
    """Among the exact rows. Unless some others are cut, they are a plain response."""
    is_cut = not (seen.exact | seen.missing).all()
    text = ast.unparse(limits.value.node) if limits.word == "interval" else limits.value.source
    warn_of_ties(seen.low[seen.exact], text, len(seen.low) if is_cut else None)


def stand_ins(
    seen: Seen, limits: Limits, family: Family, trials: np.ndarray | None, frame: pd.DataFrame
) -> np.ndarray:
    """A value in the family's support for each row, from which a fit begins."""
    support, exact = family.support, seen.exact
    own_trials = None if trials is None else trials[exact]
    family.check_support(seen.low[exact], own_trials, limits.value.text, frame.index[exact])
    most = support.upper if trials is None else trials
    low, high = np.maximum(seen.low, support.lower), np.minimum(seen.high, most)
    if support.discrete:
        low, high = np.ceil(low), np.floor(high)
    empty = ~exact & ((low > high) | ((low == high) & ~support.has_mass(low)))
    if empty.any():
        raise ValueError(
            f"{limits.text} leaves no value of the family {family.name}, which has "
            f"{support.description}, in {count(int(empty.sum()), 'row')}, with id "
            f"{listing(frame.index[empty])}. Use a family for any number, such as 'NO'."
        )
    values = np.clip(seen.typical, low, high)
    values = np.floor(values) if support.discrete else values
    inside = support.contains(values, trials)
    usual = np.median(values[inside]) if inside.any() else support.interior.inner_point
    return np.where(inside, values, np.clip(usual, low, high))


def require_a_cut(limits: Limits, family: Family, frame: pd.DataFrame) -> None:
    """For `truncated()`. R's gamlss.tr leaves its bounds out, and we keep them."""
    lower, upper = limits.ends(frame)
    if (lower <= family.support.lower).all() and (upper >= family.support.upper).all():
        hint = " For counts without zeros write lower=1." if family.support.discrete else ""
        raise ValueError(
            f"{limits.text} cuts nothing from the family {family.name}, as a bound itself is "
            f"still possible.{hint}"
        )
