"""Which hyperparameters trade off against each other, so that their posterior has a ridge."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .parts import FieldPart, Part
from .smoothing import slices


def competing_pairs(parts: Sequence[Part], moved: np.ndarray) -> list[tuple[int, int]]:
    """Among the parts' hyperparameters, in which `moved` picks some. None is in two pairs.

    They are a term's shape and its sd, or the sds of two terms on the same groups.
    """
    places = slices(part.smoothing.size for part in parts)
    fields = [(p, at) for p, at in zip(parts, places, strict=True) if isinstance(p, FieldPart)]
    candidates = [(at.stop - 1, at.start) for part, at in fields if part.shapes]
    for (first, of_first), (second, of_second) in combinations(fields, 2):
        if _groups(first) == _groups(second):
            candidates.append((of_second.start, of_first.start))
    pairs, left = [], moved.copy()
    for pair in candidates:
        if left[list(pair)].all():
            pairs.append(pair)
            left[list(pair)] = False
    return pairs


def _groups(part: FieldPart) -> tuple[object, ...]:
    dims = frozenset(regions.dim for regions in part.term.groupings)
    return part.parameter, part.curve, part.term.request.slope, dims
