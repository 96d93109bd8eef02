"""Work on large arrays in pieces, which bounds the memory that it takes."""

from collections.abc import Iterator

import numpy as np

from .._progress import counted

ENTRIES = 1_000_000
"""8 MB of numbers: enough to hide the cost of a call, and little beside a posterior."""
CACHED_ENTRIES = 50_000
"""As many as stay in the processor's cache between two steps."""


class _Pieces(list[slice]):
    """A loop over them fills the progress bar."""

    def __iter__(self) -> Iterator[slice]:
        return counted(self.copy()) if len(self) > 1 else super().__iter__()


def row_blocks(size: int, step: int) -> list[slice]:
    """Slices that cover `size` items, `step` at a time."""
    return _Pieces(slice(start, min(start + step, size)) for start in range(0, size, step))


def chunks(size: int, width: int, *, entries: int = ENTRIES, least: int = 1) -> list[slice]:
    """Slices that cover `size` items of `width` numbers each, about `entries` numbers at a time.

    A slice has at least `least` items, however wide they are.
    """
    return row_blocks(size, max(entries // max(width, 1), least))


def add_product(total: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """`total += left @ right`, without a second array of that size."""
    for rows in chunks(len(total), total.shape[1], entries=CACHED_ENTRIES):
        total[rows] += left[rows] @ right
