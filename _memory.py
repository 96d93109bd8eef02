"""The one guard against work that cannot fit in memory."""

import math
import os
import sys
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

_ALWAYS_FITS = 2**26  # bytes, for which it is not worth asking the system
_UNKNOWN_MEMORY = 2**40
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(numbers: int, what: str, remedy: str, *, most: float = math.inf) -> None:
    """Refuses to hold so many floats at once, or more than `most` bytes.

    Count only what the work surely needs, so that nothing is refused that would have run.
    """
    needed = 8 * int(numbers)
    if needed <= min(most, _ALWAYS_FITS):
        return
    limit = min(most, usable_memory())
    if needed > limit:
        raise ValueError(
            f"{what} would take {_in_gib(needed)}, and the limit here is {_in_gib(limit)}. {remedy}"
        )


def usable_memory() -> int:
    """In bytes: the least of the machine's, the container's and what the process may still map."""
    if sys.platform == "win32":
        return _UNKNOWN_MEMORY
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or the word "max"
            limits.append(int(Path(name).read_text()))
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap != resource.RLIM_INFINITY:
        with suppress(OSError):
            cap -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(cap)
    return min(limits)


def _in_gib(size: float) -> str:
    gib = Decimal(size) / 2**30  # a float would overflow on an absurd count
    return f"{gib:,.1f} GiB" if gib < 10**9 else f"{gib:.1e} GiB"
