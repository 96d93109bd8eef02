"""What a factory's defaults resolved to, so that a saved model is built again just as it was."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Choices:
    """Values that `sz.save` can store: numbers, text, tuples and arrays."""

    options: dict[str, Any] = field(default_factory=dict)
    """Defaults that hold for any data, such as a term's options."""
    learnt: dict[str, Any] = field(default_factory=dict)
    """What came from the data, such as a spline's range."""


_REPLAYED: ContextVar[Choices | None] = ContextVar("replayed", default=None)
_RECORD: ContextVar[Choices | None] = ContextVar("record", default=None)


@contextmanager
def replaying(choices: Choices) -> Iterator[None]:
    """Models that are built inside take these choices in place of their defaults."""
    token = _REPLAYED.set(choices)
    try:
        yield
    finally:
        _REPLAYED.reset(token)


@contextmanager
def recording() -> Iterator[None]:
    """Surrounds the building of one model. It also serves as a decorator."""
    replayed = _REPLAYED.get() or Choices()
    token = _RECORD.set(Choices(dict(replayed.options), dict(replayed.learnt)))
    try:
        yield
    finally:
        _RECORD.reset(token)


def recorded() -> Choices:
    """The choices of the model that is being built, which go on filling until it is done."""
    return _RECORD.get() or Choices()


def option[T](name: str, default: T) -> T:
    """A default that a later release may change."""
    return recorded().options.setdefault(name, default)


def learnt[T](name: str, learn: Callable[[], T]) -> T:
    """Something that is derived from the data, by a rule that a later release may change."""
    known = recorded().learnt
    if name not in known:
        known[name] = learn()
    return known[name]
