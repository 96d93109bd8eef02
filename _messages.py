"""Wording that errors and warnings share."""

import difflib
import operator
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

from ._progress import bar_aside

_PACKAGE = os.path.dirname(__file__) + os.sep
_COLLECTOR: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    if (collector := _COLLECTOR.get()) is not None:
        collector.append(message)
        return
    with bar_aside():
        warnings.warn(message, UserWarning, skip_file_prefixes=(_PACKAGE,), stacklevel=2)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gathers our warnings instead of giving them. Unlike `catch_warnings`, it is safe in threads."""
    messages: list[str] = []
    token = _COLLECTOR.set(messages)
    try:
        yield messages
    finally:
        _COLLECTOR.reset(token)


def listing(items: Collection[Any], most: int = 5) -> str:
    """The first few items, and how many were left out."""
    shown = ", ".join(
        repr(str(item)) if isinstance(item, str) else str(item) for item in islice(items, most)
    )
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest known name, or else lists them."""
    names = [str(item) for item in known]
    folded = {item.casefold().strip(): item for item in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f"Did you mean {folded[close[0]]!r}?" if close else f"Known: {listing(names, 25)}."


def require_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument} must be one of {listing(choices, 25)}, not {value!r}.")


def require_count(argument: str, value: Any, least: int = 1, *, most: int | None = None) -> int:
    if isinstance(value, bool) or not _is_whole(value) or value < least:
        raise ValueError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and value > most:
        raise ValueError(f"{argument} can be at most {most:,}, not {value:,}. Use a smaller one.")
    return int(value)


def _is_whole(value: Any) -> bool:
    try:
        operator.index(value)
    except TypeError:
        return False
    return True
