"""Keeps BLAS to one thread during work on many small matrices, where more are slower.

A BLAS has its limit either for each thread, or for the whole process. With the latter, of two calls
that overlap in threads the later finds one thread, and would leave that behind.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from threading import Lock, Thread
from typing import Any

from threadpoolctl import ThreadpoolController


@dataclass
class _Overlap:
    """The calls that hold the limit now."""

    calls: int = 0
    first: Any = None
    """The limiter of the earliest, which alone saw the user's setting."""
    lock: Lock = field(default_factory=Lock)


_OVERLAP = _Overlap()


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it loads a BLAS of its own, which must be found too)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    limit = partial(_controller().limit, limits=1, user_api="blas")
    with _OVERLAP.lock:
        own = limit().__enter__()
        if _OVERLAP.calls == 0:
            _OVERLAP.first = own
        _OVERLAP.calls += 1
    try:
        yield
    finally:
        with _OVERLAP.lock:
            _OVERLAP.calls -= 1
            own.__exit__(None, None, None)
            if own is _OVERLAP.first and _OVERLAP.calls > 0:
                _for_the_process(limit)
            elif own is not _OVERLAP.first and _OVERLAP.calls == 0:
                _for_the_process(_OVERLAP.first.restore_original_limits)


def _for_the_process(change: Callable[[], object]) -> None:
    """Made in a thread that then ends, a change leaves the limits of single threads alone."""
    thread = Thread(target=change)
    thread.start()
    thread.join()
